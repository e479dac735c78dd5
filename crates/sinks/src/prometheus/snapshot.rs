//! One pack at the time of a scrape.

use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_live::{ActiveAlarm, PackState};
use packwatch_model::protection::SHARED;
use packwatch_model::{Name, Reading};

pub(super) struct PackSnapshot {
    state: Arc<PackState>,
    /// Those outside the shared names that it has been seen to report.
    own_protections: Vec<Name>,
    now: Instant,
    // Every family asks these two.
    is_battery: bool,
    is_current: bool,
}

impl PackSnapshot {
    pub(super) fn new(state: Arc<PackState>, own_protections: Vec<Name>, now: Instant) -> Self {
        let is_battery = !state.pack.is_collector();
        let is_current = state.reading(now).is_some();
        Self { state, own_protections, now, is_battery, is_current }
    }

    pub(super) fn alarms(&self) -> &[ActiveAlarm] {
        &self.state.alarms
    }

    /// Its state, unless it stands for a collector, which has only alarms.
    pub(super) fn battery(&self) -> Option<&PackState> {
        self.is_battery.then_some(&self.state)
    }

    /// Its current reading. A silent pack has none.
    pub(super) fn reading(&self) -> Option<&Reading> {
        let latest = self.battery()?.latest.as_ref().filter(|_| self.is_current)?;
        latest.event.reading()
    }

    pub(super) fn reading_age(&self) -> Option<Duration> {
        self.battery()?.age(self.now)
    }

    /// Each protection that has a series for this pack.
    pub(super) fn protection_names(&self) -> impl Iterator<Item = &str> {
        let shared = SHARED.iter().map(|(name, _)| -> &str { name });
        self.own_protections.iter().map(Name::as_str).chain(shared)
    }
}
