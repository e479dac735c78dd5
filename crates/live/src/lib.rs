//! The collector's present state, which the pipeline writes and the live sinks read.
//!
//! Readers get snapshots made of shared pointers, so no lock is held while a scrape or a page is rendered.

mod component;
mod metric;
mod pack;
pub mod retry;

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

pub use component::{Backlog, Component, ComponentStatus, Condition, Loss, Role};
pub use metric::{Counter, Gauge, Metric, MetricKind, Sample};
pub use pack::{ActiveAlarm, LatestReading, PackState};
use packwatch_model::{Name, Pack, PackId};
use parking_lot::Mutex;

/// The latest state of every pack, and the health of every component of the collector.
#[derive(Default)]
pub struct Live {
    packs: Mutex<BTreeMap<PackId, Arc<PackState>>>,
    components: Mutex<BTreeMap<(Role, Name), Weak<Component>>>,
}

impl Live {
    /// Makes a pack known, so that it shows as down until it reports. A known pack keeps its state.
    pub fn add_pack(&self, pack: Arc<Pack>, source: Name, stale_after: Duration) {
        let mut packs = self.packs.lock();
        let state = packs.entry(pack.id.clone()).or_insert_with(|| Arc::new(PackState::new(pack.clone())));
        let state = Arc::make_mut(state);
        state.pack = pack;
        state.source = source;
        state.stale_after = stale_after;
    }

    /// Forgets a pack.
    pub fn remove_pack(&self, id: &PackId) {
        self.packs.lock().remove(id);
    }

    /// Changes the state of a known pack.
    pub fn update_pack(&self, id: &PackId, change: impl FnOnce(&mut PackState)) {
        if let Some(state) = self.packs.lock().get_mut(id) {
            let state = Arc::make_mut(state);
            state.revision += 1;
            change(state);
        }
    }

    /// The state of one pack.
    pub fn pack(&self, id: &PackId) -> Option<Arc<PackState>> {
        self.packs.lock().get(id).cloned()
    }

    /// Every pack, by site and name. That includes collectors ([`Pack::is_collector`]), which only have alarms.
    pub fn packs(&self) -> Vec<Arc<PackState>> {
        self.packs.lock().values().cloned().collect()
    }

    /// The health record of a component. It is listed for as long as somebody holds it.
    pub fn component(&self, role: Role, id: &str) -> Arc<Component> {
        let mut components = self.components.lock();
        let entry = components.entry((role, Name::new(id))).or_default();
        entry.upgrade().unwrap_or_else(|| {
            let component = Arc::new(Component::new(role, id));
            *entry = Arc::downgrade(&component);
            component
        })
    }

    /// Every component, by role and id.
    pub fn components(&self) -> Vec<Arc<Component>> {
        let mut components = self.components.lock();
        components.retain(|_, component| component.strong_count() > 0);
        components.values().filter_map(Weak::upgrade).collect()
    }
}
