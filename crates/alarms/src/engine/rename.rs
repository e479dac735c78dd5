//! Moves or drops the state of a pack that its owner has renamed or given up.

use std::sync::Arc;

use packwatch_model::{Event, PackId, Timestamp};

use super::Engine;
use crate::saved::Saved;
use crate::tracker::Trackers;

impl Engine {
    /// The packs that are watched or have a saved state.
    pub fn known_packs(&self) -> impl Iterator<Item = &PackId> {
        self.packs.keys().chain(self.unclaimed.keys())
    }

    /// Lets `new` go on with the alarms of `old` once it is watched. If it has a state of its own already, they end.
    pub fn rename(&mut self, old: &PackId, new: &PackId, time: Timestamp, events: &mut Vec<Event>) {
        let Some(mut saved) = self.take_state(old) else { return };
        if self.known_packs().any(|id| id == new) {
            end_alarms(saved, &format!("the pack is called {} now", new.name), time, events);
            return;
        }
        Arc::make_mut(&mut saved.pack).id = new.clone();
        self.unclaimed.insert(new.clone(), saved);
        self.unsaved.insert(new.clone());
        // The state waits for its pack as it does after a start.
        self.first_tick = None;
    }

    /// Ends the alarms of a pack, watched or not, and drops its state.
    pub fn forget(&mut self, id: &PackId, time: Timestamp, events: &mut Vec<Event>) {
        if let Some(saved) = self.take_state(id) {
            end_alarms(saved, "the pack was forgotten", time, events);
        }
    }

    fn take_state(&mut self, id: &PackId) -> Option<Saved> {
        self.unsaved.insert(id.clone());
        let watched = self.packs.remove(id).map(|watched| watched.to_saved());
        watched.or_else(|| self.unclaimed.remove(id))
    }
}

fn end_alarms(saved: Saved, why: &str, time: Timestamp, events: &mut Vec<Event>) {
    let mut trackers = Trackers::new(saved.pack);
    trackers.restore(saved.firing, None);
    trackers.end(why, Some(time), events, |_, _| true);
}
