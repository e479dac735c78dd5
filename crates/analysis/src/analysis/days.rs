//! A small summary of each day, from which the findings that need a history are drawn.

use std::collections::{BTreeMap, VecDeque};

use packwatch_model::Timestamp;

use super::estimate::{Estimate, Sum, median, scatter};
use super::extremes::{Extremes, ExtremesWatch};
use super::sample::Sample;
use super::swings::{Swings, excesses_percent};

const MAX_DAYS: usize = 400;
const DAY_S: i64 = 86_400;
/// How far apart the cells are depends on how full they are, so it is kept for each band of voltage this wide.
const LEVEL_V: f64 = 0.05;
/// Fewer samples at one level are a passing moment.
const MIN_LEVEL_SAMPLES: u32 = 3;

/// One day by UTC.
pub(crate) struct DaySummary {
    /// The time of its first reading.
    pub from: Timestamp,
    pub extremes: Extremes,
    pub resistance: Option<DayResistance>,
    pub rest_levels: Vec<RestLevel>,
}

pub(crate) struct DayResistance {
    /// Of the median cell, over the interval between two readings.
    pub usual_ohm: f64,
    /// How much that varied from one change in the load to the next.
    pub scatter_ohm: f64,
    pub interval_s: f64,
    pub temperature_c: f64,
    /// How much more than the median of the others each cell has.
    pub excesses_percent: Vec<Option<Estimate>>,
}

/// The cells under little or no load, while their mean was in one band of voltage.
pub(crate) struct RestLevel {
    /// The band, counted from 0 V.
    pub level: i32,
    pub samples: u32,
    /// Each cell less the median.
    deviations_mv: Vec<f32>,
}

impl DaySummary {
    pub(crate) fn excess_percent(&self, cell: usize) -> Option<Estimate> {
        *self.resistance.as_ref()?.excesses_percent.get(cell)?
    }
}

impl RestLevel {
    pub(crate) fn deviation_mv(&self, cell: usize) -> f64 {
        self.deviations_mv.get(cell).map_or(f64::NAN, |mv| f64::from(*mv))
    }

    pub(crate) fn voltage_v(&self) -> f64 {
        (f64::from(self.level) + 0.5) * LEVEL_V
    }
}

#[derive(Default)]
pub(super) struct Days {
    closed: VecDeque<DaySummary>,
    /// The start of the day that still takes samples.
    from: Option<Timestamp>,
    extremes: Extremes,
    watch: ExtremesWatch,
    rest_sums: BTreeMap<i32, RestSums>,
}

#[derive(Default)]
struct RestSums {
    samples: u32,
    /// Each cell less the mean cell.
    deviations_v: Vec<Sum>,
}

impl Days {
    pub(super) fn add(&mut self, sample: &Sample, swings: &Swings) {
        let day = |time: Timestamp| time.as_second().div_euclid(DAY_S);
        if self.from.is_some_and(|from| day(from) != day(sample.time)) {
            self.close(swings);
        }
        self.from.get_or_insert(sample.time);
        self.watch.add(sample, &mut self.extremes);
    }

    /// Takes a sample, already added, in which the load is light.
    pub(super) fn add_rest(&mut self, sample: &Sample) {
        if sample.mean_cell_v.is_nan() {
            return;
        }
        let sums = self.rest_sums.entry((sample.mean_cell_v / LEVEL_V) as i32).or_default();
        sums.samples += 1;
        sums.deviations_v.resize(sample.cells_v.len(), Sum::default());
        for (sum, cell_v) in sums.deviations_v.iter_mut().zip(&sample.cells_v) {
            sum.add(cell_v - sample.mean_cell_v);
        }
    }

    /// Oldest first.
    pub(super) fn finish(mut self, swings: &Swings) -> Vec<DaySummary> {
        self.close(swings);
        self.closed.into()
    }

    fn close(&mut self, swings: &Swings) {
        let Some(from) = self.from.take() else { return };
        let rest_sums = std::mem::take(&mut self.rest_sums);
        self.closed.push_back(DaySummary {
            from,
            extremes: std::mem::take(&mut self.extremes),
            resistance: day_resistance(swings, from),
            rest_levels: rest_sums.into_iter().filter_map(|(level, sums)| rest_level(level, &sums)).collect(),
        });
        // The extremes of a day outlive it.
        if self.closed.len() > MAX_DAYS
            && let Some(oldest) = self.closed.pop_front()
        {
            self.closed[0].extremes.merge(&oldest.extremes);
        }
    }
}

fn day_resistance(swings: &Swings, from: Timestamp) -> Option<DayResistance> {
    let jumps = swings.jumps_since(from);
    let ratios = swings.jump_ratios(&jumps);
    let usual_ratio = median(ratios.iter().flatten().map(|ratio| ratio.value))?;
    let means_ohm = jumps.iter().map(|jump| jump.change_v / jump.change_a);
    Some(DayResistance {
        usual_ohm: usual_ratio * median(means_ohm.clone())?,
        scatter_ohm: scatter(means_ohm)?,
        interval_s: median(jumps.iter().map(|jump| jump.interval_s))?,
        temperature_c: median(jumps.iter().map(|jump| jump.temperature_c)).unwrap_or(f64::NAN),
        excesses_percent: excesses_percent(&ratios),
    })
}

fn rest_level(level: i32, sums: &RestSums) -> Option<RestLevel> {
    let means_v = sums.deviations_v.iter().map(Sum::mean);
    let median_v = median(means_v.clone()).filter(|_| sums.samples >= MIN_LEVEL_SAMPLES)?;
    let deviations_mv = means_v.map(|mean_v| (1000.0 * (mean_v - median_v)) as f32).collect();
    Some(RestLevel { level, samples: sums.samples, deviations_mv })
}
