//! The metrics of packwatch's own sources, sinks and other components.

use std::collections::BTreeMap;

use packwatch_live::{Component, Metric, Sample};
use packwatch_model::Name;

use crate::prometheus::family::Family;
use crate::prometheus::subject::Subject;
use crate::prometheus::units::seconds;

static FAILING: Metric =
    Metric::gauge("packwatch_failing", "Whether the last attempt of a source, sink or other part failed.");
static BACKLOG: Metric =
    Metric::gauge("packwatch_backlog_events", "Events in the journal that a sink has yet to deliver.");
static OVERDUE: Metric =
    Metric::gauge("packwatch_backlog_overdue_seconds", "For how long a sink's delivery has been overdue.");

/// A component's health and its own series, as they are now.
pub(super) fn subject(component: &Component) -> Subject<Vec<Sample>> {
    let status = component.status();
    let mut samples = component.samples();
    samples.reserve_exact(1);
    samples.push(Sample { metric: &FAILING, label: None, value: status.failing.into() });
    if let Some(backlog) = status.backlog {
        samples.push(Sample { metric: &BACKLOG, label: None, value: backlog.events as f64 });
        samples.push(Sample { metric: &OVERDUE, label: None, value: seconds(backlog.overdue) });
    }
    let labels = vec![("role".into(), Name::new(component.role().as_str())), ("id".into(), component.id().clone())];
    Subject { labels, state: samples }
}

/// A family for each metric that one of `subjects` has.
pub(super) fn families(subjects: &[Subject<Vec<Sample>>]) -> Vec<Family<Vec<Sample>>> {
    let mut metrics = BTreeMap::new();
    for sample in subjects.iter().flat_map(|subject| &subject.state) {
        metrics.entry(sample.metric.name).or_insert(sample.metric);
    }
    metrics.into_values().map(family).collect()
}

fn family(metric: &'static Metric) -> Family<Vec<Sample>> {
    Family::new(metric, move |samples: &Vec<Sample>, series| {
        for sample in samples.iter().filter(|sample| sample.metric.name == metric.name) {
            let label = sample.label.as_ref().map(|(name, value)| (*name, value.as_str()));
            series.add(label.as_slice(), sample.value);
        }
    })
}
