//! A pack's whole history in a few hundred bins, which widen as it grows.

use packwatch_model::Timestamp;
use serde::Serialize;

use super::estimate::{Sum, median, round};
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
    /// The least and the most that any cell read.
    pub cell_min_v: f64,
    pub cell_max_v: f64,
    /// Each cell's voltage less the median.
    pub deviations_mv: Vec<f64>,
}

impl Timeline {
    /// The bins that began at `time` or later. The last is always among them.
    pub(super) fn since(&self, time: Option<Timestamp>) -> &[Bin] {
        let earlier = self.bins.partition_point(|bin| Some(bin.time) < time);
        &self.bins[earlier.min(self.bins.len().saturating_sub(1))..]
    }
}

pub(super) struct TimelineBuilder {
    width_ms: i64,
    bins: Vec<Sums>,
}

#[derive(Default)]
struct Sums {
    /// Counted from 1970.
    index: i64,
    current_min_a: f64,
    current_max_a: f64,
    cell_min_v: f64,
    cell_max_v: f64,
    voltage_v: Sum,
    current_a: Sum,
    soc_percent: Sum,
    temperature_c: Sum,
    mean_cell_v: Sum,
    /// Each cell less the mean cell.
    deviations_v: Vec<Sum>,
}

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
            self.bins.push(Sums::new(index));
        }
        if let Some(bin) = self.bins.last_mut() {
            bin.add(sample);
        }
    }

    fn widen(&mut self) {
        self.width_ms *= 2;
        for bin in &mut self.bins {
            bin.index = bin.index.div_euclid(2);
        }
        self.bins.dedup_by(|later, earlier| {
            let is_same = later.index == earlier.index;
            if is_same {
                earlier.merge(later);
            }
            is_same
        });
    }

    pub(super) fn finish(self, cell_count: usize) -> Timeline {
        let bins = self.bins.iter().map(|sums| sums.means(self.width_ms, cell_count)).collect();
        Timeline { bin_s: self.width_ms as f64 / 1000.0, bins }
    }
}

impl Sums {
    fn new(index: i64) -> Self {
        Self {
            index,
            current_min_a: f64::NAN,
            current_max_a: f64::NAN,
            cell_min_v: f64::NAN,
            cell_max_v: f64::NAN,
            ..Self::default()
        }
    }

    fn add(&mut self, sample: &Sample) {
        self.current_min_a = self.current_min_a.min(sample.current_a);
        self.current_max_a = self.current_max_a.max(sample.current_a);
        self.cell_min_v = self.cell_min_v.min(sample.lowest_cell_v);
        self.cell_max_v = self.cell_max_v.max(sample.highest_cell_v);
        self.voltage_v.add(sample.voltage_v);
        self.current_a.add(sample.current_a);
        self.soc_percent.add(sample.soc_percent);
        self.temperature_c.add(sample.temperature_c);
        self.mean_cell_v.add(sample.mean_cell_v);
        self.make_room(sample.cells_v.len());
        for (sum, cell_v) in self.deviations_v.iter_mut().zip(&sample.cells_v) {
            sum.add(cell_v - sample.mean_cell_v);
        }
    }

    fn merge(&mut self, later: &Self) {
        self.current_min_a = self.current_min_a.min(later.current_min_a);
        self.current_max_a = self.current_max_a.max(later.current_max_a);
        self.cell_min_v = self.cell_min_v.min(later.cell_min_v);
        self.cell_max_v = self.cell_max_v.max(later.cell_max_v);
        self.voltage_v.merge(later.voltage_v);
        self.current_a.merge(later.current_a);
        self.soc_percent.merge(later.soc_percent);
        self.temperature_c.merge(later.temperature_c);
        self.mean_cell_v.merge(later.mean_cell_v);
        self.make_room(later.deviations_v.len());
        for (sum, more) in self.deviations_v.iter_mut().zip(&later.deviations_v) {
            sum.merge(*more);
        }
    }

    fn make_room(&mut self, cell_count: usize) {
        if self.deviations_v.len() < cell_count {
            self.deviations_v.resize(cell_count, Sum::default());
        }
    }

    fn means(&self, width_ms: i64, cell_count: usize) -> Bin {
        let deviations_v = (0..cell_count).map(|cell| self.deviations_v.get(cell).map_or(f64::NAN, Sum::mean));
        let median_v = median(deviations_v.clone()).unwrap_or(f64::NAN);
        Bin {
            time: Timestamp::from_millisecond(self.index * width_ms).unwrap_or(Timestamp::MIN),
            voltage_v: round(self.voltage_v.mean(), 3),
            current_a: round(self.current_a.mean(), 2),
            current_min_a: self.current_min_a,
            current_max_a: self.current_max_a,
            soc_percent: round(self.soc_percent.mean(), 1),
            temperature_c: round(self.temperature_c.mean(), 1),
            median_cell_v: round(self.mean_cell_v.mean() + median_v, 4),
            cell_min_v: self.cell_min_v,
            cell_max_v: self.cell_max_v,
            deviations_mv: deviations_v.map(|cell_v| round(1000.0 * (cell_v - median_v), 1)).collect(),
        }
    }
}
