use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_config::{ConfigError, Layers};
use packwatch_journal::{Journal, JournalConfig, OtherSinks, Urgency};
use packwatch_live::{Component, ComponentStatus, Role};
use packwatch_model::{Alarm, AlarmState, Body, Event, Pack, Reading, Severity, Timestamp, Value};
use tempfile::TempDir;
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::rig::{MARK, Rig, RigType};
use crate::context::{RunContext, SinkContext};
use crate::feed::FeedKind;
use crate::registry::{ConfiguredSink, SinkType};

const SINK_ID: &str = "tested";
/// Generous, because test machines are busy.
const WAIT_TIMEOUT: Duration = Duration::from_secs(60);

/// A sink of the type `type_name`, from the keys of its table as TOML.
pub fn configure(type_name: &str, table: &str, context: &SinkContext) -> Result<ConfiguredSink, ConfigError> {
    let mut layers = Layers::default();
    layers.add_text("test", table)?;
    SinkType::named(type_name).unwrap().configure(&layers.into_table(), context)
}

/// One sink between a real journal and its rig.
pub(super) struct Trial {
    pub(super) rig: Box<dyn Rig>,
    sink_type: &'static SinkType,
    journal: Journal,
    component: Arc<Component>,
    running: Option<(JoinHandle<()>, CancellationToken)>,
    runtime: Runtime,
    folder: TempDir,
}

impl Trial {
    pub(super) fn new(sink_type: &'static SinkType, rig_type: &RigType) -> Self {
        let folder = TempDir::new().unwrap();
        Self {
            rig: (rig_type.start)(folder.path()),
            sink_type,
            journal: open_journal(&folder),
            component: Arc::new(Component::new(Role::Sink, SINK_ID)),
            running: None,
            runtime: tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap(),
            folder,
        }
    }

    pub(super) fn start(&mut self) {
        let context = SinkContext { site: Some("cabin".into()), ..SinkContext::new(SINK_ID, self.folder.path()) };
        let sink = configure(self.sink_type.name, &self.rig.table(), &context).unwrap();
        let journal = self.journal.clone();
        let context = RunContext { live: Arc::default(), component: self.component.clone() };
        let stop = CancellationToken::new();
        let sink_stop = stop.clone();
        let task = self.runtime.spawn(async move { sink.run(&journal, &context, &sink_stop).await });
        self.running = Some((task, stop));
    }

    /// Tells the sink to stop, and fails unless it does so within `limit`.
    #[track_caller]
    pub(super) fn stop_within(&mut self, limit: Duration) {
        let (task, stop) = self.running.take().unwrap();
        stop.cancel();
        let ended = self.runtime.block_on(async { tokio::time::timeout(limit, task).await });
        ended.expect("the sink should stop").unwrap();
    }

    #[track_caller]
    pub(super) fn stop(&mut self) {
        self.stop_within(WAIT_TIMEOUT);
    }

    /// Like a new process, it knows only what is on disk. The sink must have stopped.
    pub(super) fn reopen_journal(&mut self) {
        self.runtime.block_on(self.journal.close());
        self.journal = open_journal(&self.folder);
        self.component = Arc::new(Component::new(Role::Sink, SINK_ID));
    }

    /// As at exit, waits for the sink to end by itself.
    #[track_caller]
    pub(super) fn drain(&mut self) {
        self.journal.seal();
        self.wait_for("the sink to end", |trial| trial.running.as_ref().unwrap().0.is_finished());
        self.stop();
    }

    /// Saves an event for each number.
    pub(super) fn append(&self, numbers: Range<u64>) {
        self.append_with_text(numbers, "");
    }

    pub(super) fn append_with_text(&self, numbers: Range<u64>, text: &str) {
        for number in numbers {
            self.journal.append_foreign(Arc::new(self.event(number, text)), Urgency::Batched);
        }
        self.runtime.block_on(self.journal.synced()).unwrap();
    }

    /// Waits until the destination has the event `last`, and the cursor is past everything.
    #[track_caller]
    pub(super) fn wait_until_delivered(&self, last: u64) {
        self.wait_for("the delivery", |trial| trial.rig.received().contains(&last) && trial.backlog() == Some(0));
    }

    #[track_caller]
    pub(super) fn wait_for(&self, what: &str, holds: impl Fn(&Self) -> bool) {
        let start = Instant::now();
        while !holds(self) {
            assert!(start.elapsed() < WAIT_TIMEOUT, "waited in vain for {what}; the sink says {:?}", self.status());
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    pub(super) fn status(&self) -> ComponentStatus {
        self.component.status()
    }

    pub(super) fn backlog(&self) -> Option<u64> {
        self.status().backlog.map(|backlog| backlog.events)
    }

    pub(super) fn has_raised(&self, rule: &str) -> bool {
        self.status().conditions.iter().any(|condition| condition.rule == rule)
    }

    pub(super) fn lost_events(&self) -> u64 {
        self.total("packwatch_events_lost_total")
    }

    pub(super) fn failures(&self) -> u64 {
        self.total("packwatch_failures_total")
    }

    fn total(&self, metric: &str) -> u64 {
        let samples = self.component.samples();
        samples.iter().filter(|sample| sample.metric.name == metric).map(|sample| sample.value as u64).sum()
    }

    /// All are of one pack and kind, since no order is promised among others.
    fn event(&self, number: u64, text: &str) -> Event {
        let text = format!("{MARK}{number} {text}");
        let body = if self.sink_type.feed == FeedKind::Alarms {
            Body::Alarm(Alarm {
                rule: format!("rule_{number}").into(),
                state: AlarmState::Firing,
                severity: Severity::Critical,
                message: text,
                value: None,
                quiet: false,
            })
        } else {
            let mut reading = Reading { uptime_s: Some(number), ..Reading::default() };
            reading.extra.set("note", Value::Text(text.into()));
            Body::Reading(reading)
        };
        Event::new(Timestamp::now(), Arc::new(Pack::new("garage", "nw")), body)
    }
}

fn open_journal(folder: &TempDir) -> Journal {
    let journal = Journal::open(folder.path(), &JournalConfig::default(), Arc::default()).unwrap();
    journal.keep_for([SINK_ID], OtherSinks::Removed);
    journal
}
