//! The one way in: takes events to the alarm rules, the live state and the journal.
//!
//! | Events | Enter by | Rules | Live state | Journal |
//! |---|---|---|---|---|
//! | Of this collector's packs | [`Pipeline::publish`] | yes | yes | yes |
//! | Frames between two stored readings | [`Pipeline::observe`] | yes | if an alarm rests on it | likewise |
//! | Of another site | [`Pipeline::publish_remote`] | the site's own | yes | yes |
//!
//! Nothing here waits for a disk or a network, so every source calls it directly and none can stall another.

mod bank;
mod local;
mod log;
mod remote;
mod rename;
mod stall;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use bank::{Bank, BankConfig, Wiring};
pub use local::PackOptions;
pub use packwatch_alarms::Policy;
use packwatch_alarms::{AlarmsConfig, ConfigError, Engine, STATE_PREFIX};
use packwatch_journal::{Journal, Urgency};
use packwatch_live::Live;
use packwatch_model::{Body, Event, Name, Pack, PackId, Timestamp};
use parking_lot::Mutex;
pub use remote::{RemotePackState, SiteUpdate};

use crate::log::log_alarm;
use crate::stall::StallWatch;

/// A bank is summed at every tick, so it goes stale only if the collector does.
const BANK_STALE_AFTER: Duration = Duration::from_secs(30);

/// The one way from a source to every sink.
pub struct Pipeline {
    live: Arc<Live>,
    journal: Journal,
    collector: Arc<Pack>,
    /// Held while events are stored too, so that they reach the journal in the order in which the rules saw them.
    alarms: Mutex<Engine>,
    banks: Mutex<BTreeMap<PackId, Bank>>,
    /// The packs whose saved totals, from a time when they were counted, are not to be shown.
    uncounted: Mutex<HashSet<PackId>>,
    stalls: Mutex<StallWatch>,
}

/// Whose clock an event's time comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    /// This machine's. The journal corrects the time if that clock turns out to have been wrong.
    Own,
    /// A capture's or a simulation's.
    Foreign,
}

impl Pipeline {
    /// A pipeline with no packs yet, and with the alarms that were active when the journal was last written.
    pub fn new(
        live: Arc<Live>,
        journal: Journal,
        alarms: &AlarmsConfig,
        site: Option<Name>,
    ) -> Result<Self, ConfigError> {
        rename::adopt_totals(&journal, site.as_ref());
        let collector = Arc::new(Pack::collector(site));
        let mut engine = Engine::new(alarms, collector.clone())?;
        engine.restore(journal.states(STATE_PREFIX));
        live.add_pack(collector.clone(), Name::default(), Duration::ZERO);
        live.update_pack(&collector.id, |state| state.alarms = engine.active(&collector.id));
        let alarms = Mutex::new(engine);
        Ok(Self {
            live,
            journal,
            collector,
            alarms,
            banks: Mutex::default(),
            uncounted: Mutex::default(),
            stalls: Mutex::default(),
        })
    }

    /// The live state that it writes.
    pub fn live(&self) -> &Arc<Live> {
        &self.live
    }

    /// The journal that it writes.
    pub fn journal(&self) -> &Journal {
        &self.journal
    }

    /// Changes the alarm rules, or nothing if they are wrong.
    pub fn set_alarms(&self, alarms: &AlarmsConfig) -> Result<(), ConfigError> {
        self.alarms.lock().reconfigure(alarms)
    }

    /// Replaces the banks.
    pub fn set_banks(&self, banks: Vec<Bank>) {
        let banks: BTreeMap<_, _> = banks.into_iter().map(|bank| (bank.pack.id.clone(), bank)).collect();
        let mut current = self.banks.lock();
        for id in current.keys().filter(|id| !banks.contains_key(id)) {
            self.remove_pack(id);
        }
        for bank in banks.values() {
            let options = PackOptions { stale_after: BANK_STALE_AFTER, chemistry: None, counts_totals: false };
            self.add_pack(bank.pack.clone(), Name::default(), options);
            self.live.update_pack(&bank.pack.id, |state| state.members = bank.members.clone());
        }
        *current = banks;
    }

    /// Whether the process has only just gone on after standing still, so that what is read now is of unknown age.
    pub fn is_catching_up(&self, now: Instant) -> bool {
        self.stalls.lock().is_catching_up(now)
    }

    /// Lets time pass, for silence, hold times, totals, banks and the collector's own alarms. Call it once a second.
    pub fn tick(&self, now: Instant, time: Timestamp, clock: Clock) {
        if clock == Clock::Own {
            self.stalls.lock().tick(Instant::now());
        }
        for step in self.journal.clock_steps() {
            let event = Event::new(time, self.collector.clone(), Body::Info(step.info()));
            self.append(Arc::new(event), Urgency::Now, clock);
        }
        self.show_saved_totals();
        for bank in self.banks.lock().values_mut() {
            if let Some(reading) = bank.reading(&self.live, now) {
                self.publish(Event::new(time, bank.pack.clone(), Body::Reading(reading)), Some(now), clock);
            }
        }
        let components = self.live.components();
        self.with_alarms(clock, |engine, alarms| {
            engine.tick(now, time, alarms);
            engine.observe_components(&components, now, time, alarms);
        });
    }

    /// Runs the rules, then shows, stores and logs the alarms that they gave, together with the rules' state.
    fn with_alarms<T>(&self, clock: Clock, run: impl FnOnce(&mut Engine, &mut Vec<Event>) -> T) -> T {
        let mut engine = self.alarms.lock();
        let mut alarms = Vec::new();
        let result = run(&mut engine, &mut alarms);
        let changes = engine.take_changed_state();
        if alarms.is_empty() && changes.is_empty() {
            return result;
        }
        for change in &changes {
            self.live.update_pack(&change.pack, |state| state.alarms = engine.active(&change.pack));
        }
        let group = self.journal.atomic_group();
        for alarm in &alarms {
            self.append(Arc::new(alarm.clone()), Urgency::Now, clock);
        }
        for change in changes {
            self.journal.set_state(&change.key, change.value);
        }
        drop(group);
        // A log that blocks must not hold up other sources.
        drop(engine);
        for alarm in &alarms {
            log_alarm(alarm);
        }
        result
    }

    fn append(&self, event: Arc<Event>, urgency: Urgency, clock: Clock) {
        match clock {
            Clock::Own => self.journal.append(event, urgency),
            Clock::Foreign => self.journal.append_foreign(event, urgency),
        }
    }
}
