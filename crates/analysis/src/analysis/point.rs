//! The means over a short stretch of a charge or a discharge.

use packwatch_model::Timestamp;

use super::count::Count;
use super::sample::Sample;

#[derive(Clone)]
pub(super) struct Point {
    /// Of its last sample.
    pub time: Timestamp,
    pub count: Count,
    pub current_a: f64,
    pub cells_v: Vec<f64>,
}

/// A point that still takes samples.
pub(super) struct PointSums {
    /// The counted charge at its first sample.
    pub first_ah: f64,
    samples: f64,
    last_time: Timestamp,
    last_count: Count,
    charge_ah: f64,
    current_a: f64,
    cells_v: Vec<f64>,
}

impl PointSums {
    /// An empty one that starts at `sample`.
    pub(super) fn new(sample: &Sample, count: Count) -> Self {
        Self {
            first_ah: count.charge_ah,
            samples: 0.0,
            last_time: sample.time,
            last_count: count,
            charge_ah: 0.0,
            current_a: 0.0,
            cells_v: vec![0.0; sample.cells_v.len()],
        }
    }

    pub(super) fn add(&mut self, sample: &Sample, count: Count) {
        self.samples += 1.0;
        self.last_time = sample.time;
        self.last_count = count;
        self.charge_ah += count.charge_ah;
        self.current_a += sample.current_a;
        for (sum_v, cell_v) in self.cells_v.iter_mut().zip(&sample.cells_v) {
            *sum_v += cell_v;
        }
    }

    pub(super) fn finish(self) -> Point {
        let mut count = self.last_count;
        count.charge_ah = self.charge_ah / self.samples;
        Point {
            time: self.last_time,
            count,
            current_a: self.current_a / self.samples,
            cells_v: self.cells_v.into_iter().map(|sum_v| sum_v / self.samples).collect(),
        }
    }
}
