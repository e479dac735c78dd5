use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use packwatch_model::{Name, Severity, Timestamp};
use parking_lot::Mutex;

use crate::metric::Series;
use crate::{Counter, Gauge, Metric, Sample};

static FAILURES: Metric =
    Metric::counter("packwatch_failures_total", "Attempts that failed, such as to connect or deliver.");
static LOST: Metric = Metric::counter("packwatch_events_lost_total", "Events that were dropped, by reason.");

/// How often a failure that goes on is mentioned again.
const SUMMARY_INTERVAL: Duration = Duration::from_secs(600);
/// How many different errors are logged in full between two summaries.
const MAX_DISTINCT_ERRORS: usize = 4;

/// The health of one source, sink or other component of the collector: its metrics, its last error and its log.
#[derive(Debug)]
pub struct Component {
    role: Role,
    id: Name,
    series: Mutex<Vec<Series>>,
    status: Mutex<ComponentStatus>,
    log: Mutex<FailureLog>,
}

impl Component {
    /// A component that no [`Live`](crate::Live) lists, for one-off commands and tests.
    pub fn new(role: Role, id: &str) -> Self {
        Self { role, id: Name::new(id), series: Mutex::default(), status: Mutex::default(), log: Mutex::default() }
    }

    /// What kind of component it is.
    pub fn role(&self) -> Role {
        self.role
    }

    /// Its id in the configuration.
    pub fn id(&self) -> &Name {
        &self.id
    }

    /// This component's series of a counter, with an optional label such as a reason. Keep it if it is moved often.
    pub fn counter(&self, metric: &'static Metric, label: Option<(&'static str, &str)>) -> Counter {
        Counter(self.cell(metric, label))
    }

    /// This component's series of a gauge.
    pub fn gauge(&self, metric: &'static Metric, label: Option<(&'static str, &str)>) -> Gauge {
        Gauge(self.cell(metric, label))
    }

    /// Counts events that were dropped. `reason` comes from a small closed set.
    pub fn lost(&self, reason: &'static str, count: u64) {
        self.counter(&LOST, Some(("reason", reason))).add(count);
        if count > 0 {
            self.status.lock().last_loss = Some(Loss { at: Instant::now(), reason, events: count });
        }
    }

    /// Records a failed attempt. `error` gives the cause and the remedy; repeats are logged only in summary.
    pub fn failed(&self, error: impl fmt::Display) {
        let error = error.to_string();
        self.counter(&FAILURES, None).add(1);
        if let Some(line) = self.log.lock().failed(&error, Instant::now()) {
            tracing::warn!("{self}: {line}");
        }
        let mut status = self.status.lock();
        status.failing = true;
        status.last_error = Some((Timestamp::now(), error));
    }

    /// Records that the component works.
    pub fn working(&self) {
        if std::mem::take(&mut self.status.lock().failing) && self.log.lock().recovered() {
            tracing::info!("{self}: working again");
        }
    }

    /// Records what a durable sink has yet to deliver.
    pub fn set_backlog(&self, backlog: Backlog) {
        self.status.lock().backlog = Some(backlog);
    }

    /// Reports a condition that a person should hear of. It becomes an alarm of the collector until it is cleared.
    pub fn raise(&self, rule: &'static str, severity: Severity, message: impl Into<String>) {
        let conditions = &mut self.status.lock().conditions;
        conditions.retain(|condition| condition.rule != rule);
        conditions.push(Condition { rule, severity, message: message.into() });
    }

    /// Ends what [`Component::raise`] began.
    pub fn clear(&self, rule: &str) {
        self.status.lock().conditions.retain(|condition| condition.rule != rule);
    }

    /// How the component is doing.
    pub fn status(&self) -> ComponentStatus {
        self.status.lock().clone()
    }

    /// The value of each of its series.
    pub fn samples(&self) -> Vec<Sample> {
        self.series.lock().iter().map(Series::sample).collect()
    }

    fn cell(&self, metric: &'static Metric, label: Option<(&'static str, &str)>) -> Arc<AtomicU64> {
        let label = label.map(|(key, value)| (key, Name::new(value)));
        let mut all = self.series.lock();
        if let Some(series) = all.iter().find(|series| series.metric.name == metric.name && series.label == label) {
            return series.cell.clone();
        }
        let cell = Arc::<AtomicU64>::default();
        all.push(Series { metric, label, cell: cell.clone() });
        cell
    }
}

impl fmt::Display for Component {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.role {
            Role::Core => self.id.fmt(formatter),
            role => write!(formatter, "{} {}", role.as_str(), self.id.escape_debug()),
        }
    }
}

/// The kinds of component.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// A table under `sources`.
    Source,
    /// A table under `sinks`.
    Sink,
    /// A component that there is one of, such as the journal.
    Core,
}

impl Role {
    /// The name in metrics and the API.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Source => "source",
            Self::Sink => "sink",
            Self::Core => "core",
        }
    }
}

/// How a component is doing.
#[derive(Clone, Debug, Default)]
pub struct ComponentStatus {
    /// Whether its last attempt failed.
    pub failing: bool,
    /// Its last error and when that was. It stays after a recovery.
    pub last_error: Option<(Timestamp, String)>,
    /// For a durable sink, what it has yet to deliver.
    pub backlog: Option<Backlog>,
    /// The conditions that it has raised.
    pub conditions: Vec<Condition>,
    /// The last time that it dropped events.
    pub last_loss: Option<Loss>,
}

/// Events that were dropped together.
#[derive(Clone, Copy, Debug)]
pub struct Loss {
    /// When.
    pub at: Instant,
    /// Why, as in the metric's label.
    pub reason: &'static str,
    /// How many.
    pub events: u64,
}

/// What a durable sink has yet to deliver.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Backlog {
    /// How many events.
    pub events: u64,
    /// For how long delivery has been overdue. Zero for a sink that is only waiting for its turn, such as Parquet
    /// between two rotations.
    pub overdue: Duration,
}

/// A fault in a component that a person should hear of.
#[derive(Clone, Debug, PartialEq)]
pub struct Condition {
    /// The name of the alarm.
    pub rule: &'static str,
    /// How much it matters.
    pub severity: Severity,
    /// The cause and the remedy.
    pub message: String,
}

/// Decides which failures reach the log, so that neither a lasting nor a flapping fault floods it.
#[derive(Debug, Default)]
struct FailureLog {
    window_start: Option<Instant>,
    logged: Vec<String>,
    unlogged: u64,
    owes_recovery: bool,
}

impl FailureLog {
    fn failed(&mut self, error: &str, now: Instant) -> Option<String> {
        let mut line = error.to_owned();
        if self.window_start.is_none_or(|start| now - start >= SUMMARY_INTERVAL) {
            if self.unlogged > 0 {
                line += &format!(" ({} more failures since the last message)", self.unlogged);
            }
            *self = Self { window_start: Some(now), ..Self::default() };
        } else if self.logged.len() >= MAX_DISTINCT_ERRORS || self.logged.contains(&line) {
            self.unlogged += 1;
            return None;
        }
        self.logged.push(error.to_owned());
        self.owes_recovery = true;
        Some(line)
    }

    fn recovered(&mut self) -> bool {
        std::mem::take(&mut self.owes_recovery)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeated_failure_is_logged_once_and_then_in_summary() {
        let mut log = FailureLog::default();
        let start = Instant::now();
        let lines: Vec<_> =
            (0..=600).filter_map(|second| log.failed("gone", start + Duration::from_secs(second))).collect();
        assert_eq!(lines, ["gone", "gone (599 more failures since the last message)"]);
    }

    #[test]
    fn a_flapping_fault_logs_one_failure_and_one_recovery() {
        let mut log = FailureLog::default();
        let now = Instant::now();
        let cycles: Vec<_> = (0..3).map(|_| (log.failed("gone", now).is_some(), log.recovered())).collect();
        assert_eq!(cycles, [(true, true), (false, false), (false, false)]);
    }

    #[test]
    fn a_new_cause_is_logged_at_once() {
        let mut log = FailureLog::default();
        let now = Instant::now();
        log.failed("gone", now);
        assert_eq!(log.failed("denied", now).as_deref(), Some("denied"));
    }
}
