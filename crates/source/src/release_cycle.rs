use std::collections::BTreeSet;
use std::time::Duration;

use packwatch_model::{Body, PackId};
use tokio::time::Instant;

use crate::Outcome;

/// Some boards take this long to give their settings, one request each.
const LONG_CYCLE: Duration = Duration::from_secs(30);
const LONG_CYCLE_EVERY: Duration = Duration::from_secs(3600);

/// One connection of a source with `release = true`, which decides when to let go.
pub(crate) struct ReleaseCycle {
    packs_read: BTreeSet<PackId>,
    /// Until when to wait for settings that are new.
    stay_until: Option<Instant>,
}

impl ReleaseCycle {
    /// The first connection stays for the settings, and so does one in each hour after it.
    pub(crate) fn begin(last_long_cycle: &mut Option<Instant>) -> Self {
        let now = Instant::now();
        let is_long = last_long_cycle.is_none_or(|last| now - last >= LONG_CYCLE_EVERY);
        if is_long {
            *last_long_cycle = Some(now);
        }
        Self { packs_read: BTreeSet::new(), stay_until: is_long.then(|| now + LONG_CYCLE) }
    }

    /// A second reading of a pack shows that a whole cycle has passed, with every pack of a shared bus.
    pub(crate) fn is_done_after(&mut self, outcome: &Outcome) -> bool {
        match outcome {
            Outcome::Report(_, Body::Settings(_)) => self.stay_until = None,
            Outcome::Report(pack, Body::Reading(_)) => {
                let is_second = !self.packs_read.insert(pack.id.clone());
                return is_second && self.stay_until.is_none_or(|end| Instant::now() >= end);
            }
            _ => {}
        }
        false
    }
}
