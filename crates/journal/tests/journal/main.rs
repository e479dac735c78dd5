//! The journal's promises, through its public interface.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod codec;
mod damage;
mod delivery;
mod faults;
mod fixture;
mod tail;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_config::Period;
use packwatch_journal::{Entry, Journal, JournalConfig, Reader, Urgency};
use packwatch_live::{Component, Live, Role};
use packwatch_model::{Alarm, AlarmState, Body, Event, Pack, Reading, Severity, Timestamp};

const EVERY_KIND: &str = include_str!("../../../../tests/fixtures/events.jsonl");

/// An open journal, which syncs only when it is told to.
struct Opened {
    journal: Journal,
    live: Arc<Live>,
    pack: Arc<Pack>,
}

impl Opened {
    fn at(data_dir: &Path) -> Self {
        Self::with(data_dir, JournalConfig { sync_interval: Period::from_secs(3600), ..JournalConfig::default() })
    }

    fn with(data_dir: &Path, config: JournalConfig) -> Self {
        let live = Arc::<Live>::default();
        let journal = Journal::open(data_dir, &config, live.clone()).unwrap();
        Self { journal, live, pack: Arc::new(Pack::new("garage", "nw")) }
    }

    /// Appends readings that carry these numbers as their uptime, and noise that does not compress.
    fn append(&self, numbers: impl IntoIterator<Item = u64>) {
        for number in numbers {
            let mut random = fastrand::Rng::with_seed(number);
            let cells_v = (0..16).map(|_| Some(f64::from(random.u16(3000..3500)) / 1000.0)).collect();
            let reading = Reading { uptime_s: Some(number), cells_v, ..Reading::default() };
            self.journal.append(self.event(number, Body::Reading(reading)), Urgency::Batched);
        }
    }

    async fn save(&self, numbers: impl IntoIterator<Item = u64>) {
        self.append(numbers);
        self.journal.synced().await.unwrap();
    }

    fn raise(&self, message: &str) {
        let alarm = Alarm {
            rule: "low_soc".into(),
            state: AlarmState::Firing,
            severity: Severity::Warning,
            message: message.into(),
            value: None,
            quiet: false,
        };
        self.journal.append(self.event(0, Body::Alarm(alarm)), Urgency::Now);
    }

    fn event(&self, second: u64, body: Body) -> Arc<Event> {
        Arc::new(Event::new(Timestamp::from_second(1_800_000_000 + second as i64).unwrap(), self.pack.clone(), body))
    }

    fn reader(&self, sink: &str) -> (Reader, Arc<Component>) {
        let component = self.live.component(Role::Sink, sink);
        (self.journal.reader(sink, component.clone()), component)
    }

    fn conditions(&self) -> Vec<&'static str> {
        self.live.component(Role::Core, "journal").status().conditions.iter().map(|condition| condition.rule).collect()
    }

    /// Seals the journal and returns the numbers of all the readings that `sink` has not committed.
    async fn drain(&self, sink: &str) -> Vec<u64> {
        let (mut reader, _component) = self.reader(sink);
        self.journal.seal();
        let mut all = Vec::new();
        while let Some(batch) = reader.next(1000).await {
            all.extend(numbers(&batch.events));
        }
        all
    }
}

fn numbers(entries: &[Entry]) -> Vec<u64> {
    entries.iter().filter_map(|entry| entry.event.reading()?.uptime_s).collect()
}

fn metric(component: &Component, name: &str, reason: Option<&str>) -> u64 {
    let samples = component.samples().into_iter().filter(|sample| sample.metric.name == name);
    samples
        .filter(|sample| sample.label.as_ref().map(|(_, value)| value.as_str()) == reason)
        .map(|s| s.value as u64)
        .sum()
}

fn lost(component: &Component, reason: &str) -> u64 {
    metric(component, "packwatch_events_lost_total", Some(reason))
}

async fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(60), "waited in vain until {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
