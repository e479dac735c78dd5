mod rename;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_live::{ActiveAlarm, Component};
use packwatch_model::{Body, Chemistry, Event, Fields, Name, Pack, PackId, Timestamp};

use crate::rulebook::{RuleSet, Rulebook};
use crate::saved::{Saved, StateChange};
use crate::tracker::{Evaluation, Trackers};
use crate::watched::Watched;
use crate::{AlarmsConfig, ConfigError, Policy, components};

/// How long the saved alarms of a pack wait for it to be watched again. Packs on a bus are found only as they answer.
const CLAIM_WITHIN: Duration = Duration::from_secs(300);
/// How long the collector's components get, after a restart, to run into the same trouble again.
const COMPONENTS_SETTLE: Duration = Duration::from_secs(60);
const UNWATCHED: &str = "the pack is no longer watched";

/// Decides when alarms begin and end. Each method that takes `events` appends the alarm events that it causes.
pub struct Engine {
    rulebook: Rulebook,
    packs: HashMap<PackId, Watched>,
    collector: Trackers,
    collector_rules: Arc<RuleSet>,
    /// Saved states of packs that are not watched yet.
    unclaimed: HashMap<PackId, Saved>,
    first_tick: Option<Instant>,
    unsaved: BTreeSet<PackId>,
}

impl Engine {
    /// An engine that watches no pack yet. The alarms of the collector itself are those of `collector`.
    pub fn new(config: &AlarmsConfig, collector: Arc<Pack>) -> Result<Self, ConfigError> {
        let mut rulebook = Rulebook::new(config)?;
        Ok(Self {
            collector_rules: rulebook.rules_for(&collector, None, &Fields::default()),
            collector: Trackers::new(collector),
            rulebook,
            packs: HashMap::new(),
            unclaimed: HashMap::new(),
            first_tick: None,
            unsaved: BTreeSet::new(),
        })
    }

    /// Changes the rules, or nothing if they are wrong. Alarms whose rule is gone end at the next tick.
    pub fn reconfigure(&mut self, config: &AlarmsConfig) -> Result<(), ConfigError> {
        self.rulebook = Rulebook::new(config)?;
        self.collector_rules = self.rulebook.rules_for(&self.collector.pack, None, &Fields::default());
        for watched in self.packs.values_mut() {
            watched.renew_rules(&mut self.rulebook);
        }
        Ok(())
    }

    /// Starts to watch a pack, or changes how it is watched. It counts as silent `stale_after` from `now`.
    pub fn watch(&mut self, pack: Arc<Pack>, chemistry: Option<Chemistry>, stale_after: Duration, now: Instant) {
        if pack.id == self.collector.pack.id {
            return;
        }
        let watched = self.packs.entry(pack.id.clone()).or_insert_with(|| Watched::new(pack.clone(), now));
        if let Some(saved) = self.unclaimed.remove(&pack.id) {
            watched.restore(saved);
        }
        watched.trackers.pack = pack;
        watched.chemistry = chemistry;
        watched.stale_after = stale_after;
        watched.renew_rules(&mut self.rulebook);
    }

    /// Counts the silence of a pack that has not reported yet from `now`, since it has not been asked until then.
    pub fn excuse_silence(&mut self, id: &PackId, now: Instant) {
        if let Some(watched) = self.packs.get_mut(id) {
            watched.excuse_silence(now);
        }
    }

    /// Forgets a pack and ends its alarms. This is not for a shutdown, which alarms are meant to survive.
    pub fn unwatch(&mut self, id: &PackId, time: Timestamp, events: &mut Vec<Event>) {
        if let Some(mut watched) = self.packs.remove(id) {
            watched.trackers.end(UNWATCHED, Some(time), events, |_, _| true);
            self.unsaved.insert(id.clone());
        }
    }

    /// Notes that a replay has ended. Alarms whose cause was seen to go end now, the others stay, and silence is none.
    pub fn end_of_input(&mut self, id: &PackId, time: Timestamp, events: &mut Vec<Event>) {
        let Some(watched) = self.packs.get_mut(id) else { return };
        let before = events.len();
        watched.stale_after = Duration::MAX;
        watched.trackers.settle_at_once(time, events);
        self.mark_unsaved(&events[before..]);
    }

    /// Looks at an event of a watched pack. Says whether it is evidence for an alarm: it raised or ended one, or shows
    /// the cause of one going away or coming back.
    pub fn observe(&mut self, event: &Event, now: Instant, events: &mut Vec<Event>) -> bool {
        let Some(watched) = self.packs.get_mut(&event.pack.id) else { return false };
        let before = events.len();
        let evaluation = &mut Evaluation::new(now, event.time, events);
        if watched.identify_bms(event, evaluation) {
            watched.renew_rules(&mut self.rulebook);
            self.unsaved.insert(event.pack.id.clone());
        }
        match &event.body {
            Body::Reading(reading) => watched.observe_reading(reading, evaluation),
            Body::Settings(settings) => {
                if watched.observe_settings(&settings.values, evaluation) {
                    watched.renew_rules(&mut self.rulebook);
                    self.unsaved.insert(event.pack.id.clone());
                }
                watched.judge_device(evaluation);
            }
            Body::Info(info) => {
                watched.factory_password = info.factory_password.or(watched.factory_password);
                watched.judge_device(evaluation);
            }
            Body::Link(change) => watched.observe_link(change.reason.as_deref()),
            Body::Alarm(_) => {}
        }
        let has_crossing = evaluation.has_crossing;
        self.mark_unsaved(&events[before..]);
        has_crossing || events.len() > before
    }

    /// Lets time pass. Call it about once a second.
    pub fn tick(&mut self, now: Instant, time: Timestamp, events: &mut Vec<Event>) {
        let before = events.len();
        let evaluation = &mut Evaluation::new(now, Some(time), events);
        for (id, watched) in &mut self.packs {
            if watched.tick(evaluation) {
                self.unsaved.insert(id.clone());
            }
        }
        if now - *self.first_tick.get_or_insert(now) >= CLAIM_WITHIN {
            for (id, saved) in std::mem::take(&mut self.unclaimed) {
                let mut trackers = Trackers::new(saved.pack);
                trackers.restore(saved.firing, None);
                trackers.end(UNWATCHED, Some(time), events, |_, _| true);
                self.unsaved.insert(id);
            }
        }
        // The order of a hash map would differ from run to run.
        events[before..].sort_by(|left, right| left.pack.id.cmp(&right.pack.id));
        self.mark_unsaved(&events[before..]);
    }

    /// Turns the conditions that components have raised, and the backlogs of sinks, into alarms of the collector.
    pub fn observe_components(
        &mut self,
        components: &[Arc<Component>],
        now: Instant,
        time: Timestamp,
        events: &mut Vec<Event>,
    ) {
        let before = events.len();
        components::observe(
            components,
            &mut self.collector,
            &self.collector_rules,
            &mut Evaluation::new(now, Some(time), events),
        );
        self.mark_unsaved(&events[before..]);
    }

    /// The alarms of a pack or of the collector that are firing, the most severe first.
    pub fn active(&self, id: &PackId) -> Vec<ActiveAlarm> {
        let firing = self.trackers(id).into_iter().flat_map(Trackers::firing);
        let mut active: Vec<_> =
            firing.map(|firing| ActiveAlarm { alarm: firing.alarm.clone(), since: firing.since }).collect();
        active.sort_by_key(|active| std::cmp::Reverse(active.alarm.severity));
        active
    }

    /// What the configuration makes of an alarm that is raised elsewhere for `pack`; `None` if it turns that off.
    pub fn policy(&self, pack: &Pack, rule: &str, default: Policy) -> Option<Policy> {
        self.rulebook.policy(pack, rule, default)
    }

    /// The protocol of the BMS that a pack had when it last reported, in this run or an earlier one.
    pub fn last_protocol(&self, id: &PackId) -> Option<Name> {
        self.packs.get(id)?.protocol.clone()
    }

    /// The states that have changed since the last call. Save them with the events.
    pub fn take_changed_state(&mut self) -> Vec<StateChange> {
        let unsaved = std::mem::take(&mut self.unsaved);
        unsaved
            .into_iter()
            .map(|pack| StateChange { key: Saved::key(&pack), value: self.encode(&pack), pack })
            .collect()
    }

    /// Takes over the states under [`STATE_PREFIX`](crate::STATE_PREFIX), before the first event is observed.
    pub fn restore(&mut self, states: Vec<(String, Vec<u8>)>) {
        let keys: BTreeSet<_> = states.iter().map(|(key, _)| key.clone()).collect();
        for (key, value) in states {
            let saved = match serde_json::from_slice::<Saved>(&value) {
                Ok(saved) => saved,
                Err(cause) => {
                    tracing::warn!("cannot read the saved state {key}: {cause}; its alarms may notify once more");
                    continue;
                }
            };
            let Some(saved) = self.adopt(saved, &keys) else { continue };
            if saved.pack.id == self.collector.pack.id {
                self.collector.restore(saved.firing, Some(COMPONENTS_SETTLE));
            } else if let Some(watched) = self.packs.get_mut(&saved.pack.id) {
                watched.restore(saved);
                watched.renew_rules(&mut self.rulebook);
            } else {
                self.unclaimed.insert(saved.pack.id.clone(), saved);
            }
        }
    }

    /// Only this collector's own packs are saved, so a state under another site is from before `site` was changed.
    fn adopt(&mut self, saved: Saved, saved_keys: &BTreeSet<String>) -> Option<Saved> {
        let site = self.collector.pack.id.site.clone();
        if saved.pack.id.site == site {
            return Some(saved);
        }
        self.unsaved.insert(saved.pack.id.clone());
        let moved = saved.moved_to(site);
        self.unsaved.insert(moved.pack.id.clone());
        Some(moved).filter(|moved| !saved_keys.contains(&Saved::key(&moved.pack.id)))
    }

    fn encode(&self, id: &PackId) -> Option<Vec<u8>> {
        if *id == self.collector.pack.id {
            return Saved::of(&self.collector).encode();
        }
        match self.packs.get(id) {
            Some(watched) => watched.to_saved().encode(),
            None => self.unclaimed.get(id)?.encode(),
        }
    }

    fn trackers(&self, id: &PackId) -> Option<&Trackers> {
        let collector = Some(&self.collector).filter(|collector| collector.pack.id == *id);
        collector.or_else(|| Some(&self.packs.get(id)?.trackers))
    }

    fn mark_unsaved(&mut self, alarms: &[Event]) {
        self.unsaved.extend(alarms.iter().map(|alarm| alarm.pack.id.clone()));
    }
}
