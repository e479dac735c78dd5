//! A metric with the way to find its series, and those series in the `prometheus` crate's model.
//!
//! The crate's `GaugeVec` is of no use here: it hashes label values without a separator, and so takes cell 12 of
//! `pack1` for cell 2 of `pack11`.

use packwatch_live::{Metric, MetricKind};
use packwatch_model::Name;
use prometheus::proto;

/// A label's name and value.
pub(super) type Label<'a> = (&'a str, &'a str);

type Collect<T> = dyn Fn(&T, &mut Series) + Send;

/// One metric, and how to find its series in the state `T` of a pack or a component.
pub(super) struct Family<T> {
    pub name: String,
    pub help: String,
    pub kind: MetricKind,
    pub collect: Box<Collect<T>>,
}

impl<T> Family<T> {
    pub(super) fn new(metric: &Metric, collect: impl Fn(&T, &mut Series) + Send + 'static) -> Self {
        Self { name: metric.name.into(), help: metric.help.into(), kind: metric.kind, collect: Box::new(collect) }
    }

    pub(super) fn gauge(name: String, help: String, collect: impl Fn(&T, &mut Series) + Send + 'static) -> Self {
        Self { name, help, kind: MetricKind::Gauge, collect: Box::new(collect) }
    }
}

/// Some series of one family. Each batch overwrites the one before, which spares most of the allocations.
#[derive(Default)]
pub(super) struct Batch {
    family: proto::MetricFamily,
    len: usize,
}

impl Batch {
    /// Empties it, for series of `family`.
    pub(super) fn restart<T>(&mut self, family: &Family<T>) {
        self.len = 0;
        self.family.set_name(family.name.clone());
        self.family.set_help(family.help.clone());
        self.family.set_field_type(match family.kind {
            MetricKind::Counter => proto::MetricType::COUNTER,
            MetricKind::Gauge => proto::MetricType::GAUGE,
        });
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// A way to add series that all start with `shared_labels`.
    pub(super) fn series<'a>(&'a mut self, shared_labels: &'a [(Name, Name)]) -> Series<'a> {
        Series { batch: self, shared_labels }
    }

    /// The series since the restart.
    pub(super) fn finish(&mut self) -> &proto::MetricFamily {
        self.family.mut_metric().truncate(self.len);
        &self.family
    }

    fn push<'a>(&mut self, label_count: usize, labels: impl Iterator<Item = Label<'a>>, value: f64) {
        let is_counter = self.family.get_field_type() == proto::MetricType::COUNTER;
        let all = self.family.mut_metric();
        if all.len() == self.len {
            all.push(proto::Metric::default());
        }
        let series = &mut all[self.len];
        self.len += 1;

        let mut pairs = series.take_label();
        pairs.resize_with(label_count, proto::LabelPair::default);
        for (pair, (name, text)) in pairs.iter_mut().zip(labels) {
            if pair.name() != name {
                pair.set_name(name.into());
            }
            if pair.value() != text {
                pair.set_value(text.into());
            }
        }
        series.set_label(pairs);

        if is_counter {
            let mut counter = proto::Counter::default();
            counter.set_value(value);
            series.set_counter(counter);
        } else {
            let mut gauge = proto::Gauge::default();
            gauge.set_value(value);
            series.set_gauge(gauge);
        }
    }
}

/// Takes the series that one pack or component has in one family.
pub(super) struct Series<'a> {
    batch: &'a mut Batch,
    shared_labels: &'a [(Name, Name)],
}

impl Series<'_> {
    /// Adds a series, unless its value is not a number.
    pub(super) fn add(&mut self, labels: &[Label], value: impl Into<f64>) {
        let value = value.into();
        if !value.is_finite() {
            return;
        }
        let shared = self.shared_labels.iter().map(|(name, text)| (name.as_str(), text.as_str()));
        let label_count = self.shared_labels.len() + labels.len();
        // Adding zero turns -0 into 0.
        self.batch.push(label_count, shared.chain(labels.iter().copied()), value + 0.0);
    }

    /// Adds a series with no label of its own, if its value is known.
    pub(super) fn add_known(&mut self, value: Option<impl Into<f64>>) {
        if let Some(value) = value {
            self.add(&[], value);
        }
    }

    /// Adds a series for each cell that has a value, with its number from 1 after `label`.
    pub(super) fn add_cells(&mut self, label: Option<Label>, cells: &[Option<f64>], convert: fn(f64) -> f64) {
        let mut digits = itoa::Buffer::new();
        for (index, value) in cells.iter().enumerate() {
            let Some(value) = value.map(convert) else { continue };
            let cell = ("cell", digits.format(index + 1));
            match label {
                Some(label) => self.add(&[label, cell], value),
                None => self.add(&[cell], value),
            }
        }
    }
}
