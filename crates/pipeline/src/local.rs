//! The way in for the packs that this collector reads itself.

use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_journal::Urgency;
use packwatch_live::{LatestReading, PackState};
use packwatch_model::{Body, Chemistry, Event, Name, Pack, PackId, Reading, Timestamp, Totals};

use crate::{Clock, Pipeline};

/// How a pack is watched.
#[derive(Clone, Copy, Debug)]
pub struct PackOptions {
    /// How long a reading counts as current.
    pub stale_after: Duration,
    /// What its cells are made of.
    pub chemistry: Option<Chemistry>,
    /// Whether its charge and energy are counted. If not, it shows no totals, not even those of an earlier run.
    pub counts_totals: bool,
}

impl Pipeline {
    /// Makes a pack of the source `source` known, or changes how it is watched. It is down until it reports.
    pub fn add_pack(&self, pack: Arc<Pack>, source: Name, options: PackOptions) {
        let mut engine = self.alarms.lock();
        engine.watch(pack.clone(), options.chemistry, options.stale_after, Instant::now());
        self.live.add_pack(pack.clone(), source, options.stale_after);

        let mut uncounted = self.uncounted.lock();
        if options.counts_totals {
            uncounted.remove(&pack.id);
        } else {
            uncounted.insert(pack.id.clone());
        }
        let totals = self.journal.totals(&pack.id);
        self.live.update_pack(&pack.id, |state| {
            state.alarms = engine.active(&pack.id);
            state.totals = totals.filter(|_| options.counts_totals);
            state.has_reported |= totals.is_some() || engine.last_protocol(&pack.id).is_some();
        });
    }

    /// Forgets a pack and ends its alarms.
    pub fn remove_pack(&self, id: &PackId) {
        self.with_alarms(Clock::Own, |engine, alarms| engine.unwatch(id, Timestamp::now(), alarms));
        self.live.remove_pack(id);
        self.uncounted.lock().remove(id);
    }

    /// The protocol of the BMS that a known pack had when it last reported, in this run or an earlier one.
    pub fn last_protocol(&self, id: &PackId) -> Option<Name> {
        self.alarms.lock().last_protocol(id)
    }

    /// Counts the silence of a pack that has not reported yet from now, since it has not been asked so far.
    pub fn excuse_silence(&self, id: &PackId) {
        self.alarms.lock().excuse_silence(id, Instant::now());
    }

    /// Says that a replayed pack has no more to tell, so that its silence is no fault.
    pub fn end_of_input(&self, id: &PackId, time: Timestamp, clock: Clock) {
        self.with_alarms(clock, |engine, alarms| engine.end_of_input(id, time, alarms));
    }

    /// Takes an event of a known pack. `now` is the time for the rules, if that is not the present.
    pub fn publish(&self, event: Event, now: Option<Instant>, clock: Clock) {
        let received_at = Instant::now();
        let event = Arc::new(event);
        self.with_alarms(clock, |engine, alarms| {
            engine.observe(&event, now.unwrap_or(received_at), alarms);
            self.store(event, received_at, clock);
        });
    }

    /// Shows the rules a reading that is not due to be stored. It is stored all the same if it raises or clears an
    /// alarm. Says whether it was.
    pub fn observe(&self, event: Event, now: Instant, clock: Clock) -> bool {
        self.with_alarms(clock, |engine, alarms| {
            let is_evidence = engine.observe(&event, now, alarms);
            if is_evidence {
                self.store(Arc::new(event), Instant::now(), clock);
            }
            is_evidence
        })
    }

    /// Adds to a pack's charge and energy. They show once they are saved, so that no crash makes them fall.
    pub fn add_totals(&self, id: &PackId, more: Totals) {
        self.journal.add_totals(id, more);
    }

    pub(crate) fn show_saved_totals(&self) {
        let uncounted = self.uncounted.lock();
        for (id, totals) in self.journal.take_changed_totals() {
            if !uncounted.contains(&id) {
                self.live.update_pack(&id, |state| state.totals = Some(totals));
            }
        }
    }

    fn store(&self, event: Arc<Event>, received_at: Instant, clock: Clock) {
        let mut urgency = Urgency::Batched;
        self.live.update_pack(&event.pack.id, |state| urgency = show(state, &event, received_at));
        self.append(event, urgency, clock);
    }
}

/// Puts an event into a pack's live state, and says how soon it must be on disk.
fn show(state: &mut PackState, event: &Arc<Event>, received_at: Instant) -> Urgency {
    match &event.body {
        Body::Reading(reading) => {
            state.has_reported = true;
            let before = state.replace_latest(Some(LatestReading { event: event.clone(), received_at }));
            let before = before.as_ref().and_then(|before| before.event.reading());
            if before.is_some_and(|before| has_tripped(before, reading)) {
                return Urgency::Now;
            }
        }
        Body::Info(info) => state.info = Some(Arc::new(info.clone())),
        Body::Settings(settings) => state.settings = Some(Arc::new(settings.clone())),
        Body::Link(change) => state.link = Some(change.clone()),
        Body::Alarm(_) => return Urgency::Now,
    }
    Urgency::Batched
}

/// Whether a protection or switch changed. The collector may be about to lose its own power.
fn has_tripped(before: &Reading, after: &Reading) -> bool {
    before.protections != after.protections
        || before.charge_enabled != after.charge_enabled
        || before.discharge_enabled != after.discharge_enabled
}
