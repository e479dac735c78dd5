//! Takes events to the alarm rules, the live state and the journal.
//!
//! Nothing here waits for a disk or a network, so every source calls it directly and none can stall another.

mod bank;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use bank::{Bank, BankConfig, Wiring};
use packwatch_alarms::{AlarmsConfig, ConfigError, Engine, STATE_PREFIX};
use packwatch_journal::{Journal, Urgency};
use packwatch_live::{LatestReading, Live, PackState};
use packwatch_model::{AlarmState, Body, Chemistry, Event, Name, Pack, PackId, Reading, Severity, Timestamp};
use parking_lot::Mutex;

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
        let collector = Arc::new(Pack::collector(site));
        let mut engine = Engine::new(alarms, collector.clone())?;
        engine.restore(journal.states(STATE_PREFIX));
        live.add_pack(collector.clone(), Name::default(), Duration::ZERO);
        live.update_pack(&collector.id, |state| state.alarms = engine.active(&collector.id));
        Ok(Self { live, journal, collector, alarms: Mutex::new(engine), banks: Mutex::default() })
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
        current.keys().filter(|id| !banks.contains_key(id)).for_each(|id| self.remove_pack(id));
        banks.values().for_each(|bank| self.add_pack(bank.pack.clone(), Name::default(), BANK_STALE_AFTER, None));
        *current = banks;
    }

    /// Makes a pack known, or changes how it is watched. It is down until it reports.
    pub fn add_pack(&self, pack: Arc<Pack>, source: Name, stale_after: Duration, chemistry: Option<Chemistry>) {
        let mut engine = self.alarms.lock();
        engine.watch(pack.clone(), chemistry, stale_after, Instant::now());
        self.live.add_pack(pack.clone(), source, stale_after);
        let (alarms, totals) = (engine.active(&pack.id), self.journal.totals(&pack.id));
        self.live.update_pack(&pack.id, |state| (state.alarms, state.totals) = (alarms, state.totals.or(totals)));
    }

    /// Forgets a pack and ends its alarms.
    pub fn remove_pack(&self, id: &PackId) {
        self.with_alarms(Clock::Own, |engine, alarms| engine.unwatch(id, Timestamp::now(), alarms));
        self.live.remove_pack(id);
    }

    /// Says that a replayed pack has no more to tell, so that its silence is no fault.
    pub fn end_of_input(&self, id: &PackId, time: Timestamp, clock: Clock) {
        self.with_alarms(clock, |engine, alarms| engine.end_of_input(id, time, alarms));
    }

    /// Takes an event of a known pack. `now` is the time for the rules, if that is not the present.
    pub fn publish(&self, event: Event, now: Option<Instant>, clock: Clock) {
        let (event, received_at) = (Arc::new(event), Instant::now());
        self.with_alarms(clock, |engine, alarms| {
            engine.observe(&event, now.unwrap_or(received_at), alarms);
            let mut urgency = Urgency::Batched;
            self.live.update_pack(&event.pack.id, |state| urgency = show(state, &event, received_at));
            self.append(event, urgency, clock);
        });
    }

    /// Lets time pass, for silence, hold times, banks and the collector's own alarms. Call it once a second.
    pub fn tick(&self, now: Instant, time: Timestamp, clock: Clock) {
        for step in self.journal.clock_steps() {
            self.append(
                Arc::new(Event::new(time, self.collector.clone(), Body::Info(step.info()))),
                Urgency::Now,
                clock,
            );
        }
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

    /// Runs the rules, then logs, shows and stores the alarms that they gave, together with the rules' state.
    fn with_alarms(&self, clock: Clock, run: impl FnOnce(&mut Engine, &mut Vec<Event>)) {
        let (mut engine, mut alarms) = (self.alarms.lock(), Vec::new());
        run(&mut engine, &mut alarms);
        let states = engine.take_changed_state();
        if alarms.is_empty() && states.is_empty() {
            return;
        }
        for id in alarms.iter().map(|alarm| &alarm.pack.id).collect::<BTreeSet<_>>() {
            self.live.update_pack(id, |state| state.alarms = engine.active(id));
        }
        let together = self.journal.together();
        alarms.iter().for_each(|alarm| self.append(Arc::new(alarm.clone()), Urgency::Now, clock));
        states.into_iter().for_each(|(key, value)| self.journal.set_state(&key, value));
        drop((together, engine));
        alarms.iter().for_each(log_alarm);
    }

    fn append(&self, event: Arc<Event>, urgency: Urgency, clock: Clock) {
        match clock {
            Clock::Own => self.journal.append(event, urgency),
            Clock::Foreign => self.journal.append_foreign(event, urgency),
        }
    }
}

/// Puts an event into a pack's live state, and says how soon it must be on disk.
pub fn show(state: &mut PackState, event: &Arc<Event>, received_at: Instant) -> Urgency {
    match &event.body {
        Body::Reading(reading) => {
            let before = state.latest.replace(LatestReading { event: event.clone(), received_at });
            if before.as_ref().and_then(|before| before.event.reading()).is_some_and(|before| tripped(before, reading))
            {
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
fn tripped(before: &Reading, after: &Reading) -> bool {
    before.protections != after.protections
        || (before.charge_enabled, before.discharge_enabled) != (after.charge_enabled, after.discharge_enabled)
}

/// Writes an alarm event to the log, on one line whatever its message holds.
pub fn log_alarm(event: &Event) {
    let Body::Alarm(alarm) = &event.body else { return };
    let line =
        format!("alarm {} {} ({}): {}", alarm.rule, alarm.state.as_str(), alarm.severity.as_str(), alarm.message);
    let line = line.replace(char::is_control, " ");
    match (alarm.state, alarm.severity) {
        (AlarmState::Firing, Severity::Critical) => tracing::error!("{line}"),
        (AlarmState::Firing, Severity::Warning) => tracing::warn!("{line}"),
        _ => tracing::info!("{line}"),
    }
}
