//! One cell beside its neighbours, over time.

use packwatch_model::Timestamp;
use serde::Serialize;

use super::days::DaySummary;
use super::estimate::{round, weighted_median};
use super::midway::Midway;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct CellTrend {
    /// From 1.
    pub cell: usize,
    /// How far above the median it was under little or no load, on each day.
    pub rest_deviation_mv: Vec<Dated>,
    /// How much more resistance than the others it had, on each day.
    pub resistance_excess_percent: Vec<Dated>,
    /// How much emptier than the median cell it was, partway down each discharge from a top.
    pub emptier_percent: Vec<Dated>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Dated {
    pub time: Timestamp,
    pub value: f64,
}

impl Dated {
    fn new(time: Timestamp, value: f64) -> Self {
        Self { time, value: round(value, 2) }
    }
}

impl CellTrend {
    pub(super) fn new(index: usize, days: &[DaySummary], midways: &[Midway], capacity_ah: f64) -> Self {
        let deviation = |day: &DaySummary| {
            let levels = day.rest_levels.iter().map(|level| (level.deviation_mv(index), f64::from(level.samples)));
            Some(Dated::new(day.from, weighted_median(levels)?))
        };
        let excess = |day: &DaySummary| Some(Dated::new(day.from, day.excess_percent(index)?.value));
        let emptier = |midway: &Midway| {
            Some(Dated::new(midway.alignment.time, 100.0 * midway.shift(index)?.likeliest_ah / capacity_ah))
        };
        Self {
            cell: index + 1,
            rest_deviation_mv: days.iter().filter_map(deviation).collect(),
            resistance_excess_percent: days.iter().filter_map(excess).collect(),
            emptier_percent: midways.iter().filter_map(emptier).collect(),
        }
    }
}
