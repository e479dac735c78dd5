//! The points of one pack.

use std::io;

use packwatch_model::{Kind, Reading};

use super::grid::{Grid, HOUR_MS};
use super::point::{Point, Quantity, take};
use crate::read::{Archive, Order, Scan};

/// No energy is counted between two readings that are further apart. Some loggers take one every 15 minutes.
pub(super) const MAX_GAP_MS: i64 = 20 * 60_000;
/// Nor between two that are further apart than both this and [`GAP_INTERVALS`] usual intervals.
const MIN_GAP_MS: i64 = 30_000;
const GAP_INTERVALS: i64 = 4;
/// With many points, the last cells of a very long string are left out.
const MAX_CELL_VALUES: usize = 400_000;
const COLUMNS: [&str; 6] = ["voltage_v", "current_a", "power_w", "soc_percent", "cells_v", "temperatures_c"];
/// Where a BMS that does not list all its cells has its lowest and highest.
const EXTREMES_COLUMN: &str = "extra.numbers";

/// A point for each step of a grid.
#[derive(Debug)]
pub struct Series {
    /// The steps.
    pub grid: Grid,
    /// As many as the grid has steps.
    pub points: Vec<Point>,
    /// False if the summaries of some days are still to be made, or if the journal could not be read.
    pub is_complete: bool,
    /// The energy between one and the next has not been counted yet.
    stretches: Vec<Stretch>,
}

/// Some consecutive readings.
#[derive(Clone, Copy, Debug)]
struct Stretch {
    first: Sample,
    last: Sample,
}

#[derive(Clone, Copy, Debug)]
struct Sample {
    time_ms: i64,
    /// NaN is unknown.
    power_w: f64,
    /// The usual time between the readings up to this one; 0 is unknown.
    interval_ms: i64,
}

impl Series {
    /// Without any reading.
    pub fn new(grid: Grid) -> Self {
        Self { grid, points: vec![Point::default(); grid.count], is_complete: true, stretches: Vec::new() }
    }

    /// Adds a reading that is later than those so far.
    pub fn add(&mut self, time_ms: i64, reading: &Reading) {
        let max_cells = self.max_cells();
        if let Some(index) = self.grid.index_at(time_ms) {
            self.points[index].add(reading, max_cells);
        }
        let mut sample = Sample { time_ms, power_w: Quantity::Power.of(reading).unwrap_or(f64::NAN), interval_ms: 0 };
        match self.stretches.last_mut() {
            Some(stretch) => {
                // It shrinks slowly, since an alarm has a few readings stored out of turn.
                let gap_ms = (time_ms - stretch.last.time_ms).min(MAX_GAP_MS);
                sample.interval_ms = gap_ms.max(stretch.last.interval_ms * 7 / 8);
                let before = std::mem::replace(&mut stretch.last, sample);
                self.add_energy(before, sample);
            }
            None => self.stretches.push(Stretch { first: sample, last: sample }),
        }
    }

    /// Of the readings in `archive`.
    pub(super) fn read(archive: &mut Archive, grid: Grid) -> io::Result<Self> {
        // The extras would double the work for most packs, so they are read only for one that turns out to need them.
        match Self::read_columns(archive, grid, &COLUMNS) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {
                Self::read_columns(archive, grid, &[&COLUMNS[..], &[EXTREMES_COLUMN]].concat())
            }
            outcome => outcome,
        }
    }

    fn read_columns(archive: &mut Archive, grid: Grid, columns: &[&str]) -> io::Result<Self> {
        let filter = &archive.filter().clone();
        let scan = Scan { kind: Kind::Reading, filter, columns: Some(columns), order: Order::EachPack, progress: None };
        let has_extremes = columns.contains(&EXTREMES_COLUMN);
        let mut series = Self::new(grid);
        archive.scan(&scan, |event| {
            let (Some(time), Some(reading)) = (event.time, event.reading()) else { return Ok(()) };
            if !has_extremes && (reading.cells_v.is_empty() || reading.cells_v.contains(&None)) {
                return Err(io::ErrorKind::Interrupted.into());
            }
            series.add(time.as_millisecond(), reading);
            Ok(())
        })?;
        Ok(series)
    }

    pub(super) fn first_ms(&self) -> Option<i64> {
        self.stretches.first().map(|stretch| stretch.first.time_ms)
    }

    /// Adds other readings, whose steps each lie within one of these.
    pub(super) fn merge(&mut self, other: &Self) {
        let max_cells = self.max_cells();
        for (other_index, point) in other.points.iter().enumerate() {
            if let Some(index) = self.grid.index_at(other.grid.time_ms(other_index)) {
                self.points[index].merge(point, max_cells);
            }
        }
        self.stretches.extend(&other.stretches);
    }

    /// Counts the energy between all that has been merged.
    pub(super) fn join_stretches(&mut self) {
        let mut stretches = std::mem::take(&mut self.stretches);
        stretches.sort_by_key(|stretch| stretch.first.time_ms);
        for stretch in stretches {
            let Some(joined) = self.stretches.last_mut() else {
                self.stretches.push(stretch);
                continue;
            };
            let before = joined.last;
            if stretch.last.time_ms > before.time_ms {
                joined.last = stretch.last;
            }
            self.add_energy(before, stretch.first);
        }
    }

    /// The grid, the points and the stretches, little-endian.
    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        bytes.extend(self.grid.start_ms.to_le_bytes());
        bytes.extend(self.grid.step_ms.to_le_bytes());
        bytes.extend((self.grid.count as u32).to_le_bytes());
        for point in &self.points {
            point.write(&mut bytes);
        }
        for sample in self.stretches.iter().flat_map(|stretch| [stretch.first, stretch.last]) {
            bytes.extend(sample.time_ms.to_le_bytes());
            bytes.extend(sample.power_w.to_le_bytes());
            bytes.extend(sample.interval_ms.to_le_bytes());
        }
        bytes
    }

    pub(super) fn from_bytes(mut bytes: &[u8]) -> Option<Self> {
        let bytes = &mut bytes;
        let grid = Grid {
            start_ms: i64::from_le_bytes(take(bytes)?),
            step_ms: i64::from_le_bytes(take(bytes)?),
            count: u32::from_le_bytes(take(bytes)?) as usize,
        };
        let points = (0..grid.count).map(|_| Point::read(bytes)).collect::<Option<_>>()?;
        let mut stretches = Vec::new();
        while !bytes.is_empty() {
            stretches.push(Stretch { first: Sample::read(bytes)?, last: Sample::read(bytes)? });
        }
        Some(Self { grid, points, is_complete: true, stretches })
    }

    /// Each of the two readings stands for half of the time between them. All of it goes to the point of the later.
    fn add_energy(&mut self, before: Sample, after: Sample) {
        let gap_ms = after.time_ms - before.time_ms;
        let is_known =
            (0..=before.max_gap_ms()).contains(&gap_ms) && before.power_w.is_finite() && after.power_w.is_finite();
        let Some(index) = self.grid.index_at(after.time_ms).filter(|_| is_known) else { return };
        let half_h = gap_ms as f64 / HOUR_MS as f64 / 2.0;
        let point = &mut self.points[index];
        for power_w in [before.power_w, after.power_w] {
            if power_w > 0.0 {
                point.charged_wh += power_w * half_h;
            } else {
                point.discharged_wh -= power_w * half_h;
            }
        }
    }

    fn max_cells(&self) -> usize {
        MAX_CELL_VALUES / self.grid.count.max(1)
    }
}

impl Sample {
    /// After this long without the next reading, what flowed meanwhile is unknown.
    fn max_gap_ms(self) -> i64 {
        match self.interval_ms {
            0 => MAX_GAP_MS,
            interval_ms => interval_ms.saturating_mul(GAP_INTERVALS).clamp(MIN_GAP_MS, MAX_GAP_MS),
        }
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        Some(Self {
            time_ms: i64::from_le_bytes(take(bytes)?),
            power_w: f64::from_le_bytes(take(bytes)?),
            interval_ms: i64::from_le_bytes(take(bytes)?),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// At 3.6 kW, which is a watt-hour each second.
    fn charged_wh(times_s: impl IntoIterator<Item = i64>) -> f32 {
        let mut series = Series::new(Grid { start_ms: 0, step_ms: 2 * HOUR_MS, count: 1 });
        for time_s in times_s {
            series.add(time_s * 1000, &Reading { power_w: Some(3600.0), ..Reading::default() });
        }
        series.points[0].charged_wh().unwrap().round()
    }

    #[test]
    fn five_minutes_are_a_hole_at_one_hertz_and_not_for_a_slow_logger() {
        assert_eq!(charged_wh((0..=100).chain(400..=500)), 200.0);
        assert_eq!(charged_wh([0, 300, 600, 601, 602, 900]), 900.0);
        assert_eq!(charged_wh([0, 900, 1800, 3600]), 1800.0);
    }
}
