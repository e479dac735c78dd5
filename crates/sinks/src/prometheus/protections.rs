//! Which protections have a series. A reading lists only the active ones, but a graph needs the 0 as well as the 1.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use packwatch_live::PackState;
use packwatch_model::protection::SHARED;
use packwatch_model::{Name, PackId};

/// How many cleared protections of a brand's own keep their series, per pack.
const MAX_CLEARED: usize = 64;

/// The protections outside the shared names that each pack has been seen to report.
#[derive(Default)]
pub(super) struct KnownProtections(HashMap<PackId, Vec<Name>>);

impl KnownProtections {
    /// Notes what is active now, and forgets packs that are gone. `packs` is in the order of their ids.
    pub(super) fn learn(&mut self, packs: &[Arc<PackState>], now: Instant) {
        self.0.retain(|id, _| packs.binary_search_by(|state| state.pack.id.cmp(id)).is_ok());
        for state in packs {
            let Some(active) = state.reading(now).and_then(|reading| reading.protections.as_ref()) else { continue };
            let mut own = active.iter().filter(|name| SHARED.iter().all(|(shared, _)| *name != shared)).peekable();
            if own.peek().is_some() {
                let known = self.0.entry(state.pack.id.clone()).or_default();
                known.retain(|name| !active.contains(name));
                known.drain(..known.len().saturating_sub(MAX_CLEARED));
                known.extend(own.cloned());
            }
        }
    }

    /// Those that this pack has been seen to report.
    pub(super) fn of(&self, id: &PackId) -> Vec<Name> {
        self.0.get(id).cloned().unwrap_or_default()
    }
}
