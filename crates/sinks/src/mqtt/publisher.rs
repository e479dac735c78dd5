//! Decides what to publish, given the live state and what the broker already has. It does no I/O.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_live::{ActiveAlarm, LatestReading, PackState};
use packwatch_model::{Info, PackId};
use serde_json::{Value, json};

use super::discovery;
use super::entity::{Entity, derived, with};
use super::topics::{OFFLINE, ONLINE, Topics};

/// How long a pack must be gone before its device is deleted, so that a reload does not cost its history.
const DELETE_AFTER: Duration = Duration::from_secs(300);

#[derive(Clone, Debug)]
pub(crate) struct Message {
    pub(crate) topic: String,
    pub(crate) payload: String,
    pub(crate) retain: bool,
}

impl Message {
    pub(crate) fn retained(topic: String, payload: impl ToString) -> Self {
        Self { topic, payload: payload.to_string(), retain: true }
    }
}

#[derive(Clone)]
pub(crate) struct Publisher {
    topics: Topics,
    interval: Duration,
    packs: BTreeMap<PackId, Published>,
}

#[derive(Clone, Default)]
struct Published {
    /// The last reading that was published, and when.
    reading: Option<(LatestReading, Instant)>,
    /// Every value that the pack has had, so that one gap does not remove an entity.
    entities: BTreeSet<Entity>,
    has_totals: bool,
    retained: Retained,
    gone_since: Option<Instant>,
}

/// What has been said on this connection.
#[derive(Clone, Default)]
struct Retained {
    discovery: Option<DiscoveryBasis>,
    is_online: Option<bool>,
    alarms: Option<Vec<ActiveAlarm>>,
}

/// What a discovery message is made from.
#[derive(Clone, PartialEq)]
struct DiscoveryBasis {
    entities: usize,
    has_totals: bool,
    info: Option<Arc<Info>>,
    stale_after: Duration,
}

impl Publisher {
    pub(crate) fn new(topics: Topics, interval: Duration) -> Self {
        Self { topics, interval, packs: BTreeMap::new() }
    }

    /// Makes everything retained due again, and lets each pack's next reading pass at once.
    pub(crate) fn start_over(&mut self) {
        for published in self.packs.values_mut() {
            published.retained = Retained::default();
        }
    }

    /// The messages that are due for one pack, in the order in which to send them.
    pub(crate) fn update(&mut self, state: &PackState, now: Instant) -> Vec<Message> {
        let topics = &self.topics;
        let id = &state.pack.id;
        let published = self.packs.entry(id.clone()).or_default();
        published.gone_since = None;
        let current = state.reading(now).zip(state.latest.as_ref());
        let due = current.filter(|(_, latest)| published.is_due(latest, now, self.interval));
        let mut messages = Vec::new();

        if let Some((reading, _)) = due {
            published.entities.extend(Entity::all_in(reading, state.totals));
            published.has_totals = state.totals.is_some();
            if !published.has_totals {
                // A reload may have stopped the counting.
                published.entities.retain(|entity| !matches!(entity, Entity::Total(_)));
            }
        }
        let basis = Some(DiscoveryBasis {
            entities: published.entities.len(),
            has_totals: published.has_totals,
            info: state.info.clone(),
            stale_after: state.stale_after,
        });
        // For a pack that reported before a restart, a device of alarms alone would replace its whole one.
        let has_only_alarms = state.pack.is_collector() || (!state.alarms.is_empty() && !state.has_reported);
        let is_known = !published.entities.is_empty() || has_only_alarms;
        if is_known && published.retained.discovery != basis {
            published.retained.discovery = basis;
            let device = || discovery::device(state, &published.entities, topics, self.interval);
            messages.extend(topics.discovery(id).map(|topic| Message::retained(topic, device())));
        }
        // The state goes before `online`, which would otherwise show the values from before the silence.
        if let Some((reading, latest)) = due {
            let payload = with(json!(latest.event), derived(reading, state.totals).collect()).to_string();
            messages.push(Message { topic: topics.state(id), payload, retain: false });
            published.reading = Some((latest.clone(), now));
        }
        if !state.pack.is_collector() {
            messages.extend(published.availability(topics, id, current.is_some()));
        }
        if published.retained.alarms.as_ref() != Some(&state.alarms) {
            published.retained.alarms = Some(state.alarms.clone());
            messages.push(Message::retained(topics.alarms(id), alarms(&state.alarms)));
        }
        messages
    }

    /// The messages for the packs that are not among `present`, which is sorted by id.
    pub(crate) fn retire(&mut self, present: &[Arc<PackState>], now: Instant) -> Vec<Message> {
        let topics = &self.topics;
        let mut messages = Vec::new();
        self.packs.retain(|id, published| {
            if present.binary_search_by(|state| state.pack.id.cmp(id)).is_ok() {
                return true;
            }
            if now - *published.gone_since.get_or_insert(now) < DELETE_AFTER {
                messages.extend(published.availability(topics, id, false));
                return true;
            }
            let retained = [topics.discovery(id), Some(topics.availability(id)), Some(topics.alarms(id))];
            messages.extend(retained.into_iter().flatten().map(|topic| Message::retained(topic, "")));
            false
        });
        messages
    }

    /// The messages that take every pack offline.
    pub(crate) fn farewell(&mut self) -> Vec<Message> {
        let mut messages = Vec::new();
        for (id, published) in &mut self.packs {
            if published.retained.is_online == Some(true) {
                messages.extend(published.availability(&self.topics, id, false));
            }
        }
        messages
    }
}

impl Published {
    fn is_due(&self, latest: &LatestReading, now: Instant, interval: Duration) -> bool {
        let Some((last, published_at)) = &self.reading else { return true };
        let differs = last.event.reading().zip(latest.event.reading()).is_some_and(|(last, new)| {
            last.protections != new.protections
                || last.charge_enabled != new.charge_enabled
                || last.discharge_enabled != new.discharge_enabled
        });
        let is_awaited = self.retained.is_online != Some(true) || self.retained.discovery.is_none();
        last.received_at != latest.received_at && (differs || is_awaited || now - *published_at >= interval)
    }

    fn availability(&mut self, topics: &Topics, id: &PackId, is_online: bool) -> Option<Message> {
        let has_changed = self.retained.is_online.replace(is_online) != Some(is_online);
        has_changed.then(|| Message::retained(topics.availability(id), if is_online { ONLINE } else { OFFLINE }))
    }
}

fn alarms(active: &[ActiveAlarm]) -> Value {
    let alarms = active.iter().map(|ActiveAlarm { alarm, since }| {
        json!({ "rule": alarm.rule, "severity": alarm.severity, "message": alarm.message, "since": since })
    });
    json!({ "severity": active.iter().map(|active| active.alarm.severity).max(), "alarms": Value::from_iter(alarms) })
}

#[cfg(test)]
mod tests {
    use packwatch_live::Live;
    use packwatch_model::{Body, Event, Pack, Reading, Timestamp};

    use super::*;

    const DISCOVERY: &str = "homeassistant/device/packwatch__shed/config";

    struct Bench {
        live: Live,
        pack: Arc<Pack>,
        start: Instant,
    }

    impl Bench {
        fn new() -> Self {
            let live = Live::default();
            let pack = Arc::new(Pack::new("shed", "nw"));
            live.add_pack(pack.clone(), "shed".into(), Duration::from_secs(30));
            Self { live, pack, start: Instant::now() }
        }

        fn read(&self, second: u64, reading: Reading) {
            let event = Arc::new(Event::new(Timestamp::UNIX_EPOCH, self.pack.clone(), Body::Reading(reading)));
            let received_at = self.start + Duration::from_secs(second);
            self.live.update_pack(&self.pack.id, |state| state.latest = Some(LatestReading { event, received_at }));
        }

        /// The topics that are due, with the payloads that are not JSON.
        fn due(&self, publisher: &mut Publisher, second: u64) -> Vec<String> {
            let packs = self.live.packs();
            let now = self.start + Duration::from_secs(second);
            let mut messages: Vec<_> = packs.iter().flat_map(|state| publisher.update(state, now)).collect();
            messages.extend(publisher.retire(&packs, now));
            let short = |Message { topic, payload, .. }| {
                let topic = topic.trim_start_matches("packwatch/shed/");
                if payload.starts_with('{') { topic.to_owned() } else { format!("{topic}={payload}") }
            };
            messages.into_iter().map(short).collect()
        }
    }

    fn topics() -> Topics {
        Topics::new(&toml::from_str("url = 'mqtt://localhost'").unwrap(), None).unwrap()
    }

    fn healthy() -> Reading {
        Reading { voltage_v: Some(53.1), charge_enabled: Some(true), ..Reading::default() }
    }

    #[test]
    fn a_reading_is_published_once_and_only_while_it_is_current() {
        let bench = Bench::new();
        let publisher = &mut Publisher::new(topics(), Duration::from_secs(5));
        assert_eq!(bench.due(publisher, 0), ["availability=offline", "alarms"]);
        bench.read(1, healthy());
        assert_eq!(bench.due(publisher, 1), [DISCOVERY, "state", "availability=online"]);
        assert_eq!(bench.due(publisher, 10), [""; 0]);
        publisher.start_over();
        assert_eq!(bench.due(publisher, 11), [DISCOVERY, "availability=online", "alarms"]);
        bench.read(12, healthy());
        assert_eq!(bench.due(publisher, 43), ["availability=offline"]);
    }

    #[test]
    fn readings_are_thinned_but_a_switch_passes_at_once() {
        let bench = Bench::new();
        let publisher = &mut Publisher::new(topics(), Duration::from_secs(5));
        let published = (0..9).filter(|second| {
            bench.read(*second, Reading { charge_enabled: Some(*second < 7), ..healthy() });
            bench.due(publisher, *second).contains(&"state".to_owned())
        });
        assert_eq!(published.collect::<Vec<_>>(), [0, 5, 7]);
    }

    #[test]
    fn a_new_value_is_announced_and_a_missing_one_keeps_its_entity() {
        let bench = Bench::new();
        let publisher = &mut Publisher::new(topics(), Duration::ZERO);
        bench.read(0, healthy());
        bench.due(publisher, 0);
        bench.read(1, Reading { soc_percent: Some(80.0), ..healthy() });
        assert_eq!(bench.due(publisher, 1), [DISCOVERY, "state"]);
        bench.read(2, healthy());
        assert_eq!(bench.due(publisher, 2), ["state"]);
    }

    #[test]
    fn an_alarm_from_before_a_restart_does_not_replace_the_retained_device() {
        let bench = Bench::new();
        let alarm = json!({ "rule": "pack_silent", "state": "firing", "severity": "warning", "message": "" });
        let active = ActiveAlarm { alarm: serde_json::from_value(alarm).unwrap(), since: Timestamp::UNIX_EPOCH };
        bench.live.update_pack(&bench.pack.id, |state| state.alarms = vec![active]);
        let is_announced = || bench.due(&mut Publisher::new(topics(), Duration::ZERO), 0).contains(&DISCOVERY.into());
        assert!(is_announced(), "a pack that never reported");
        bench.live.update_pack(&bench.pack.id, |state| state.has_reported = true);
        assert!(!is_announced());
    }

    #[test]
    fn a_pack_without_totals_has_no_counter_of_energy_or_charge() {
        let bench = Bench::new();
        let mut publisher = Publisher::new(topics(), Duration::ZERO);
        let mut counters_in_discovery_and_state = |second, totals| {
            bench.read(second, healthy());
            bench.live.update_pack(&bench.pack.id, |state| state.totals = totals);
            let messages = publisher.update(&bench.live.packs()[0], bench.start + Duration::from_secs(second));
            assert_eq!(messages[0].topic, DISCOVERY);
            let names = ["\"charged_wh\":", "\"discharged_wh\":", "\"charged_ah\":", "\"discharged_ah\":"];
            [0, 1].map(|index| names.iter().filter(|name| messages[index].payload.contains(**name)).count())
        };
        assert_eq!(counters_in_discovery_and_state(0, None), [0, 0]);
        assert_eq!(counters_in_discovery_and_state(1, Some(Default::default())), [4, 4]);
        assert_eq!(counters_in_discovery_and_state(2, None), [0, 0]);
    }

    #[test]
    fn every_field_of_a_reading_is_in_the_state() {
        let bench = Bench::new();
        bench.read(0, Reading::with_every_field());
        let messages = Publisher::new(topics(), Duration::ZERO).update(&bench.live.packs()[0], bench.start);
        let state: Reading = serde_json::from_str(&messages[1].payload).unwrap();
        assert_eq!(state, Reading::with_every_field());
    }

    #[test]
    fn a_removed_pack_goes_offline_and_later_leaves_nothing_behind() {
        let bench = Bench::new();
        let publisher = &mut Publisher::new(topics(), Duration::ZERO);
        bench.read(0, healthy());
        bench.due(publisher, 0);
        bench.live.remove_pack(&bench.pack.id);
        assert_eq!(bench.due(publisher, 1), ["availability=offline"]);
        assert_eq!(bench.due(publisher, 301), [&format!("{DISCOVERY}="), "availability=", "alarms="]);
    }
}
