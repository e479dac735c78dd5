//! The live state for Prometheus, encoded by the `prometheus` crate.
//!
//! Every scrape is built afresh from a snapshot, so a pack that falls silent or is removed leaves nothing behind.
//! Names that users, devices and plugins choose go into label values only, never into the name of a metric.

mod component;
mod encoder;
mod family;
mod named_values;
mod pack;
mod process;
mod protections;
mod reading;
mod snapshot;
mod subject;
mod units;

use std::io::Read;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use packwatch_live::{Live, Sample};
use parking_lot::Mutex;

use crate::prometheus::encoder::Encoder;
use crate::prometheus::protections::KnownProtections;
use crate::prometheus::snapshot::PackSnapshot;
use crate::prometheus::subject::{PackLabels, Subject};

/// Exports every pack, and packwatch's own health.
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

    /// One scrape of the present state, in the text format.
    ///
    /// The text is made as it is read, and no lock is held meanwhile. For a large fleet both this call and the reading
    /// take a while, so do them where blocking is allowed.
    pub fn render(&self) -> Box<dyn Read + Send> {
        let packs = Encoder::new(pack::families(), self.packs());
        let components = self.components();
        let components = Encoder::new(component::families(&components), components);
        Box::new(packs.chain(components))
    }

    fn packs(&self) -> Vec<Subject<PackSnapshot>> {
        let states = self.live.packs();
        let now = Instant::now();
        let mut protections = self.protections.lock();
        protections.learn(&states, now);

        let mut pack_labels = PackLabels::default();
        let mut subjects = Vec::with_capacity(states.len());
        for state in states {
            let labels = pack_labels.next(&state.pack);
            let own_protections = protections.of(&state.pack.id);
            subjects.push(Subject { labels, state: PackSnapshot::new(state, own_protections, now) });
        }
        subjects
    }

    /// Each component, and then the process as a whole.
    fn components(&self) -> Vec<Subject<Vec<Sample>>> {
        let mut subjects: Vec<_> = self.live.components().iter().map(|one| component::subject(one)).collect();
        subjects.push(Subject { labels: Vec::new(), state: process::samples(self.started) });
        subjects
    }
}
