//! The two forms of a scrape: the `prometheus` crate's model, and the text format.

use std::collections::BTreeMap;
use std::fmt::Write;

use packwatch_live::{Metric, MetricKind};
use prometheus::proto;

use crate::prometheus::subject::{Subject, write_label};

/// A label's name and value.
pub(crate) type Label<'a> = (&'a str, &'a str);

/// Takes the series of one scrape in any order, and groups them by metric.
pub(crate) trait Output {
    fn push(&mut self, metric: &'static Metric, subject: &Subject, labels: &[Label], value: f64);
}

/// Adds the series of one pack or component to an output.
pub(crate) struct Series<'a> {
    output: &'a mut dyn Output,
    subject: Subject,
}

impl<'a> Series<'a> {
    pub(crate) fn new(output: &'a mut dyn Output, subject: Subject) -> Self {
        Self { output, subject }
    }

    /// Adds a series, unless its value is not a number.
    pub(crate) fn add(&mut self, metric: &'static Metric, labels: &[Label], value: impl Into<f64>) {
        let value = value.into();
        if value.is_finite() {
            // Adding zero turns -0 into 0.
            self.output.push(metric, &self.subject, labels, value + 0.0);
        }
    }

    pub(crate) fn add_known(&mut self, metric: &'static Metric, value: Option<impl Into<f64>>) {
        if let Some(value) = value {
            self.add(metric, &[], value);
        }
    }
}

/// A scrape in the `prometheus` crate's model. Its `GaugeVec` is of no use here: it hashes label values without a
/// separator, and so takes cell 12 of `pack1` for cell 2 of `pack11`.
#[derive(Default)]
pub(crate) struct Families(BTreeMap<&'static str, proto::MetricFamily>);

impl Families {
    pub(crate) fn into_vec(self) -> Vec<proto::MetricFamily> {
        self.0.into_values().collect()
    }
}

impl Output for Families {
    fn push(&mut self, metric: &'static Metric, subject: &Subject, labels: &[Label], value: f64) {
        let pairs = subject.labels().chain(labels.iter().copied()).map(|(name, value)| {
            let mut pair = proto::LabelPair::default();
            pair.set_name(name.into());
            pair.set_value(value.into());
            pair
        });
        let mut series = proto::Metric::from_label(pairs.collect());
        let kind = match metric.kind {
            MetricKind::Counter => {
                let mut counter = proto::Counter::default();
                counter.set_value(value);
                series.set_counter(counter);
                proto::MetricType::COUNTER
            }
            MetricKind::Gauge => {
                let mut gauge = proto::Gauge::default();
                gauge.set_value(value);
                series.set_gauge(gauge);
                proto::MetricType::GAUGE
            }
        };
        let family = self.0.entry(metric.name).or_insert_with(|| {
            let mut family = proto::MetricFamily::default();
            family.set_name(metric.name.into());
            family.set_help(metric.help.into());
            family.set_field_type(kind);
            family
        });
        family.mut_metric().push(series);
    }
}

/// A scrape in the text format.
#[derive(Default)]
pub(crate) struct Text(BTreeMap<&'static str, String>);

impl Text {
    /// Each family is freed once it is copied, so that a large scrape is never held twice.
    pub(crate) fn into_bytes(self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.0.values().map(String::len).sum());
        self.0.into_values().for_each(|family| bytes.extend_from_slice(family.as_bytes()));
        bytes
    }
}

impl Output for Text {
    fn push(&mut self, metric: &'static Metric, subject: &Subject, labels: &[Label], value: f64) {
        let text = self.0.entry(metric.name).or_insert_with(|| heading(metric));
        text.push_str(metric.name);
        let start = text.len();
        text.push_str(subject.text());
        for (index, label) in labels.iter().enumerate() {
            write_label(text, index == 0 && subject.text().is_empty(), *label);
        }
        if text.len() > start {
            text.push('}');
        }
        // Most series are flags, and formatting a float is the slowest step here.
        match value {
            0.0 => text.push_str(" 0\n"),
            1.0 => text.push_str(" 1\n"),
            _ => _ = writeln!(text, " {value}"),
        }
    }
}

fn heading(metric: &Metric) -> String {
    let kind = match metric.kind {
        MetricKind::Counter => "counter",
        MetricKind::Gauge => "gauge",
    };
    let help = metric.help.replace('\\', r"\\").replace('\n', r"\n");
    format!("# HELP {name} {help}\n# TYPE {name} {kind}\n", name = metric.name)
}
