//! Renders the live state for Prometheus.
//!
//! Every scrape is built afresh from a snapshot, so a pack that falls silent or is removed leaves nothing behind.
//! Names that users, devices and plugins choose go into label values only, never into the name of a metric.

mod catalog;
mod collector;
mod fields;
mod output;
mod pack;
mod protections;
mod subject;

use std::sync::Arc;
use std::time::{Instant, SystemTime};

use packwatch_live::Live;
use parking_lot::Mutex;
use prometheus::core::{Collector, Desc};
use prometheus::proto::MetricFamily;

use crate::prometheus::output::{Families, Output, Series, Text};
use crate::prometheus::protections::KnownProtections;
use crate::prometheus::subject::PackSubjects;

/// A Prometheus collector over every pack and over packwatch's own health.
pub struct Exporter {
    live: Arc<Live>,
    started: SystemTime,
    protections: Mutex<KnownProtections>,
}

impl Exporter {
    /// An exporter of `live`.
    pub fn new(live: Arc<Live>) -> Self {
        Self { live, started: SystemTime::now(), protections: Mutex::default() }
    }

    /// One scrape in the text format. For a large fleet this takes a while, so call it where blocking is allowed.
    ///
    /// It gives the bytes that the crate's `TextEncoder` makes of [`Collector::collect`], without the half a dozen
    /// allocations that each series costs on that way.
    pub fn render(&self) -> Vec<u8> {
        self.scrape(Text::default()).into_bytes()
    }

    fn scrape<O: Output>(&self, mut output: O) -> O {
        let (packs, now) = (self.live.packs(), Instant::now());
        let mut protections = self.protections.lock();
        protections.learn(&packs, now);
        let mut subjects = PackSubjects::default();
        for state in &packs {
            let mut series = Series::new(&mut output, subjects.next(&state.pack));
            pack::export(&mut series, state, &protections, now);
        }
        for component in self.live.components() {
            collector::export_part(&mut output, &component);
        }
        collector::export_process(&mut output, self.started);
        output
    }
}

impl Collector for Exporter {
    /// None, because the label names differ from pack to pack.
    fn desc(&self) -> Vec<&Desc> {
        Vec::new()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        self.scrape(Families::default()).into_vec()
    }
}
