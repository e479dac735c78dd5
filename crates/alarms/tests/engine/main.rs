//! The engine through its public API, on a pretend clock.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod built_in;
mod idle_rules;
mod life_cycle;
mod user_rules;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_alarms::{Engine, StateChange};
use packwatch_model::{Alarm, Body, Chemistry, Event, Name, Pack, Timestamp};
use serde_json::{Value, json};

const NONE: [&str; 0] = [];
const STALE_AFTER: Duration = Duration::from_secs(30);

/// An engine that watches one pack.
struct Bench {
    engine: Engine,
    site: Option<Name>,
    pack: Arc<Pack>,
    chemistry: Option<Chemistry>,
    start: Instant,
    second: u64,
    events: Vec<Event>,
    disk: BTreeMap<String, Vec<u8>>,
}

impl Bench {
    fn new(config: &str) -> Self {
        Self::watching(Pack::new("shed", "nw"), None, config)
    }

    fn watching(pack: Pack, chemistry: Option<Chemistry>, config: &str) -> Self {
        let mut engine = engine(config);
        let pack = Arc::new(pack);
        let start = Instant::now();
        engine.watch(pack.clone(), chemistry, STALE_AFTER, start);
        Self { engine, site: None, pack, chemistry, start, second: 0, events: Vec::new(), disk: BTreeMap::new() }
    }

    fn clocks(&self) -> (Instant, Timestamp) {
        (self.start + Duration::from_secs(self.second), Timestamp::from_second(self.second as i64).unwrap())
    }

    /// Observes an event, given as JSON, and lets no time pass.
    fn see(&mut self, kind: &str, mut body: Value) -> &mut Self {
        body["kind"] = kind.into();
        let (now, time) = self.clocks();
        let event = Event::new(time, self.pack.clone(), serde_json::from_value(body).unwrap());
        self.engine.observe(&event, now, &mut self.events);
        self
    }

    fn settings(&mut self, values: Value) -> &mut Self {
        self.see("settings", json!({ "values": values }))
    }

    /// Observes the same reading once a second.
    fn read(&mut self, seconds: u64, reading: Value) -> &mut Self {
        (0..seconds).fold(self, |bench, _| bench.see("reading", reading.clone()).wait(1))
    }

    fn protections(&mut self, seconds: u64, names: &[&str]) -> &mut Self {
        self.read(seconds, json!({ "protections": names }))
    }

    fn wait(&mut self, seconds: u64) -> &mut Self {
        for _ in 0..seconds {
            self.second += 1;
            let (now, time) = self.clocks();
            self.engine.tick(now, time, &mut self.events);
        }
        self
    }

    /// Replaces the engine by one that knows only what was saved.
    fn restart(&mut self, config: &str) -> &mut Self {
        self.save();
        self.engine = Engine::new(&toml::from_str(config).unwrap(), Pack::collector(self.site.clone()).into()).unwrap();
        self.engine.restore(self.disk.clone().into_iter().collect());
        self.engine.watch(self.pack.clone(), self.chemistry, STALE_AFTER, self.clocks().0);
        self
    }

    fn save(&mut self) {
        for StateChange { key, value, .. } in self.engine.take_changed_state() {
            match value {
                Some(value) => self.disk.insert(key, value),
                None => self.disk.remove(&key),
            };
        }
    }

    /// Takes the alarms since the last look.
    fn alarms(&mut self) -> Vec<Alarm> {
        let alarm = |event: Event| if let Body::Alarm(alarm) = event.body { alarm } else { panic!("{event:?}") };
        self.events.drain(..).map(alarm).collect()
    }

    /// The same, each as "rule state severity".
    fn changes(&mut self) -> Vec<String> {
        let line = |alarm: Alarm| format!("{} {} {}", alarm.rule, alarm.state.as_str(), alarm.severity.as_str());
        self.alarms().into_iter().map(line).collect()
    }

    fn messages(&mut self) -> Vec<String> {
        self.alarms().into_iter().map(|alarm| alarm.message).collect()
    }
}

fn engine(config: &str) -> Engine {
    Engine::new(&toml::from_str(config).unwrap(), collector()).unwrap()
}

fn collector() -> Arc<Pack> {
    Arc::new(Pack::new(Pack::COLLECTOR, Pack::COLLECTOR))
}
