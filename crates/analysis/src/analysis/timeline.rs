//! A pack's whole history in a few hundred bins, which widen as it grows.

use packwatch_model::Timestamp;
use serde::Serialize;

use super::estimate::{mean, median, round};
use super::sample::Sample;

const MAX_BINS: i64 = 400;
const FIRST_WIDTH_MS: i64 = 125;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Timeline {
    pub bin_s: f64,
    /// Those with readings.
    pub bins: Vec<Bin>,
}

/// Means, unless named otherwise. NaN, which is null in JSON, is unknown.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Bin {
    pub time: Timestamp,
    pub voltage_v: f64,
    pub current_a: f64,
    pub current_min_a: f64,
    pub current_max_a: f64,
    pub soc_percent: f64,
    pub temperature_c: f64,
    pub median_cell_v: f64,
    /// Each cell's voltage less the median.
    pub deviations_mv: Vec<f64>,
}

impl Timeline {
    pub(crate) fn typical_deviation_mv(&self, cell: usize) -> Option<f64> {
        median(self.bins.iter().filter_map(|bin| bin.deviations_mv.get(cell).copied()))
    }
}

pub(super) struct TimelineBuilder {
    width_ms: i64,
    bins: Vec<Sums>,
}

struct Sums {
    /// Counted from 1970.
    index: i64,
    current_a: [f64; 2],
    /// Voltage, current, state of charge, temperature and mean cell; then each cell less the mean cell.
    sums: Vec<Sum>,
}

#[derive(Clone, Copy, Default)]
struct Sum {
    total: f64,
    count: f64,
}

const PLAIN_SUMS: usize = 5;

impl Default for TimelineBuilder {
    fn default() -> Self {
        Self { width_ms: FIRST_WIDTH_MS, bins: Vec::new() }
    }
}

impl TimelineBuilder {
    pub(super) fn add(&mut self, sample: &Sample) {
        let time_ms = sample.time.as_millisecond();
        while self.bins.first().is_some_and(|first| time_ms.div_euclid(self.width_ms) - first.index >= MAX_BINS) {
            self.widen();
        }
        let index = time_ms.div_euclid(self.width_ms);
        if self.bins.last().is_none_or(|last| last.index != index) {
            self.bins.push(Sums { index, current_a: [f64::NAN; 2], sums: Vec::new() });
        }
        let Some(bin) = self.bins.last_mut() else { return };
        let plain = [sample.voltage_v, sample.current_a, sample.soc_percent, sample.temperature_c, sample.mean_cell_v];
        let of_one = |value: f64| if value.is_nan() { Sum::default() } else { Sum { total: value, count: 1.0 } };
        bin.add([sample.current_a; 2], 0, plain.into_iter().map(of_one));
        bin.add([f64::NAN; 2], PLAIN_SUMS, sample.cells_v.iter().map(|cell_v| of_one(cell_v - sample.mean_cell_v)));
    }

    fn widen(&mut self) {
        self.width_ms *= 2;
        self.bins.iter_mut().for_each(|bin| bin.index = bin.index.div_euclid(2));
        self.bins.dedup_by(|later, earlier| {
            let is_same = later.index == earlier.index;
            if is_same {
                earlier.add(later.current_a, 0, later.sums.iter().copied());
            }
            is_same
        });
    }

    pub(super) fn finish(self, cell_count: usize) -> Timeline {
        let bin = |bin: &Sums| {
            let mean_of =
                |index: usize| bin.sums.get(index).and_then(|sum| mean([sum.total / sum.count])).unwrap_or(f64::NAN);
            let cells_v = (0..cell_count).map(|cell| mean_of(PLAIN_SUMS + cell));
            let median_v = median(cells_v.clone()).unwrap_or(f64::NAN);
            Bin {
                time: Timestamp::from_millisecond(bin.index * self.width_ms).unwrap_or(Timestamp::MIN),
                voltage_v: round(mean_of(0), 3),
                current_a: round(mean_of(1), 2),
                current_min_a: bin.current_a[0],
                current_max_a: bin.current_a[1],
                soc_percent: round(mean_of(2), 1),
                temperature_c: round(mean_of(3), 1),
                median_cell_v: round(mean_of(4) + median_v, 4),
                deviations_mv: cells_v.map(|cell_v| round(1000.0 * (cell_v - median_v), 1)).collect(),
            }
        };
        Timeline { bin_s: self.width_ms as f64 / 1000.0, bins: self.bins.iter().map(bin).collect() }
    }
}

impl Sums {
    fn add(&mut self, [min_a, max_a]: [f64; 2], first: usize, more: impl ExactSizeIterator<Item = Sum>) {
        self.current_a = [self.current_a[0].min(min_a), self.current_a[1].max(max_a)];
        self.sums.resize(self.sums.len().max(first + more.len()), Sum::default());
        for (sum, more) in self.sums[first..].iter_mut().zip(more) {
            (sum.total, sum.count) = (sum.total + more.total, sum.count + more.count);
        }
    }
}
