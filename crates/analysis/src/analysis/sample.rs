//! Readings in the form that the analysis works on, and the last two minutes of them.

use std::collections::VecDeque;

use packwatch_model::{Reading, Timestamp};
use serde::Serialize;

use super::estimate::{mean, median};

/// How far back the samples reach.
pub(super) const RECENT_S: f64 = 120.0;
/// But they are enough to know the usual interval, and no more than 10 Hz gives.
const SAMPLES: std::ops::RangeInclusive<usize> = 10..=1200;
/// A silence is a gap if it is longer than this many usual intervals, or than the end of this range, and never if it is
/// shorter than the start.
const GAP_INTERVALS: f64 = 4.0;
const GAP_S: std::ops::RangeInclusive<f64> = 30.0..=1200.0;
/// Outside this range a cell is dead, or the number is a mark for "no value". Neither belongs in a statistic.
const PLAUSIBLE_CELL_V: std::ops::RangeInclusive<f64> = 0.5..=5.5;

/// NaN is a value that the BMS did not report.
#[derive(Clone, Default)]
pub(super) struct Sample {
    pub time: Timestamp,
    pub time_s: f64,
    pub follows_gap: bool,
    pub voltage_v: f64,
    pub current_a: f64,
    pub soc_percent: f64,
    /// By the BMS's own count.
    pub remaining_ah: f64,
    pub is_balancing: bool,
    /// Of the warmest probe on the cells, or else of the board.
    pub temperature_c: f64,
    /// Of the coldest.
    pub coldest_c: f64,
    /// Whether those two are of the cells.
    pub has_probe: bool,
    pub cells_v: Vec<f64>,
    pub mean_cell_v: f64,
    pub lowest_cell_v: f64,
    pub highest_cell_v: f64,
    /// The cells that are NaN above because their voltage is not plausible.
    pub implausible_cells: Vec<CellVoltage>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct CellVoltage {
    /// From 1.
    pub cell: usize,
    pub voltage_v: f64,
}

impl Sample {
    /// The voltage of the mean cell, or of the pack if it reports no cells.
    pub(super) fn level_v(&self) -> f64 {
        if self.cells_v.is_empty() { self.voltage_v } else { self.mean_cell_v }
    }

    /// The voltage of a cell that reads about nothing.
    pub(super) fn dead_cell_v(&self, index: usize) -> Option<f64> {
        let cell = self.implausible_cells.iter().find(|cell| cell.cell == index + 1)?;
        (cell.voltage_v.abs() < *PLAUSIBLE_CELL_V.start()).then_some(cell.voltage_v)
    }
}

#[derive(Default)]
pub(super) struct Recent {
    pub samples: VecDeque<Sample>,
}

impl Recent {
    /// Returns the sample before, and the new one.
    pub(super) fn push(&mut self, time: Timestamp, reading: &Reading) -> (Option<&Sample>, &Sample) {
        let time_s = time.as_millisecond() as f64 / 1000.0;
        let follows_gap = self.samples.back().is_some_and(|last| self.is_gap(time_s - last.time_s));
        let mut cells_v = Vec::new();
        while let Some(old) = self.pop_old(time_s) {
            cells_v = old.cells_v;
        }
        let or_nan = |value: Option<f64>| value.unwrap_or(f64::NAN);
        cells_v.clear();
        cells_v.extend(reading.cells_v.iter().copied().map(or_nan));
        let mut implausible_cells = Vec::new();
        for (index, cell_v) in cells_v.iter_mut().enumerate() {
            if !PLAUSIBLE_CELL_V.contains(cell_v) && !cell_v.is_nan() {
                implausible_cells.push(CellVoltage { cell: index + 1, voltage_v: *cell_v });
                *cell_v = f64::NAN;
            }
        }

        let sensors = reading.temperatures_c.iter().filter(|(name, _)| !matches!(name.as_str(), "mosfet" | "board"));
        let mut warmest_c = f64::NAN;
        let mut coldest_c = f64::NAN;
        for (_, celsius) in sensors {
            warmest_c = warmest_c.max(*celsius);
            coldest_c = coldest_c.min(*celsius);
        }
        let has_probe = !warmest_c.is_nan();
        if !has_probe {
            warmest_c = or_nan(reading.temperatures_c.get("board").copied());
            coldest_c = warmest_c;
        }
        let by_percent_ah = || Some(reading.soc_percent? * reading.capacity_ah? / 100.0);
        self.samples.push_back(Sample {
            time,
            time_s,
            follows_gap,
            voltage_v: or_nan(reading.voltage_v),
            current_a: or_nan(reading.current_a),
            soc_percent: or_nan(reading.soc_percent),
            remaining_ah: or_nan(reading.remaining_ah.or_else(by_percent_ah)),
            is_balancing: reading.balancing == Some(true),
            temperature_c: warmest_c,
            coldest_c,
            has_probe,
            mean_cell_v: or_nan(mean(cells_v.iter().copied())),
            lowest_cell_v: cells_v.iter().copied().fold(f64::NAN, f64::min),
            highest_cell_v: cells_v.iter().copied().fold(f64::NAN, f64::max),
            implausible_cells,
            cells_v,
        });
        let newest = self.samples.len() - 1;
        (newest.checked_sub(1).map(|index| &self.samples[index]), &self.samples[newest])
    }

    fn pop_old(&mut self, now_s: f64) -> Option<Sample> {
        let count = self.samples.len();
        let is_old = |old: &mut Sample| count > *SAMPLES.start() && old.time_s < now_s - RECENT_S;
        self.samples.pop_front_if(|old| is_old(old) || count >= *SAMPLES.end())
    }

    fn is_gap(&self, silence_s: f64) -> bool {
        let pairs = self.samples.iter().zip(self.samples.iter().skip(1));
        let usual_s = || median(pairs.map(|(earlier, later)| later.time_s - earlier.time_s));
        silence_s > *GAP_S.end()
            || silence_s > *GAP_S.start() && usual_s().is_some_and(|usual_s| silence_s > GAP_INTERVALS * usual_s)
    }
}
