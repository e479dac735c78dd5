use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use packwatch_model::Name;

/// The definition of one of the collector's own metrics. Declare it as a `static` beside the code that moves it.
#[derive(Debug)]
pub struct Metric {
    /// The full Prometheus name: `packwatch_...`, in base units.
    pub name: &'static str,
    /// A sentence that says what it measures.
    pub help: &'static str,
    /// Whether it only grows.
    pub kind: MetricKind,
}

impl Metric {
    /// Defines a counter. Its name ends in `_total`.
    pub const fn counter(name: &'static str, help: &'static str) -> Self {
        Self { name, help, kind: MetricKind::Counter }
    }

    /// Defines a gauge.
    pub const fn gauge(name: &'static str, help: &'static str) -> Self {
        Self { name, help, kind: MetricKind::Gauge }
    }
}

/// Whether a metric only grows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MetricKind {
    /// It only grows.
    Counter,
    /// It moves both ways.
    Gauge,
}

/// One series of a counter.
#[derive(Clone, Debug)]
pub struct Counter(pub(crate) Arc<AtomicU64>);

impl Counter {
    /// Counts `count` more.
    pub fn add(&self, count: u64) {
        self.0.fetch_add(count, Relaxed);
    }
}

/// One series of a gauge.
#[derive(Clone, Debug)]
pub struct Gauge(pub(crate) Arc<AtomicU64>);

impl Gauge {
    /// Sets the value.
    pub fn set(&self, value: f64) {
        self.0.store(value.to_bits(), Relaxed);
    }
}

/// The value of one series at one moment.
#[derive(Clone, Debug)]
pub struct Sample {
    /// Its metric.
    pub metric: &'static Metric,
    /// Its own label, if any, apart from those that name the component.
    pub label: Option<(&'static str, Name)>,
    /// Its value.
    pub value: f64,
}

#[derive(Debug)]
pub(crate) struct Series {
    pub(crate) metric: &'static Metric,
    pub(crate) label: Option<(&'static str, Name)>,
    /// A counter's count, or the bits of a gauge's value.
    pub(crate) cell: Arc<AtomicU64>,
}

impl Series {
    pub(crate) fn sample(&self) -> Sample {
        let raw = self.cell.load(Relaxed);
        let value = match self.metric.kind {
            MetricKind::Counter => raw as f64,
            MetricKind::Gauge => f64::from_bits(raw),
        };
        Sample { metric: self.metric, label: self.label.clone(), value }
    }
}
