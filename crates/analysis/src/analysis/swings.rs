//! How each cell's voltage answers a change in the load, clean or not: with a jump, and then with a creep.
//!
//! The jump is mostly ohmic, and the creep is the cell's polarisation. A connection adds only to the jump. Each cell is
//! set against the mean cell of the same reading, so it does not matter when the board measured the current.

use std::collections::VecDeque;

use packwatch_model::Timestamp;

use super::bounded::push_bounded;
use super::estimate::{Estimate, median, sorted};
use super::regression::{self, MIN_POINTS};
use super::sample::Sample;

const MAX_SWINGS: usize = 600;
/// A creep is followed for this long, while the current stays within this share of its change.
const CREEP_S: f64 = 120.0;
const STEADY_SHARE: f64 = 0.1;
const MIN_CREEPS: usize = 8;
/// What boards round a cell's voltage to.
const RESOLUTION_V: std::ops::RangeInclusive<f64> = 0.001..=0.02;

/// What changed between two samples.
pub(super) struct Swing {
    pub time: Timestamp,
    pub interval_s: f64,
    /// The change of the current that caused it.
    pub change_a: f64,
    /// Of the mean cell, or of the pack if it reports no cells.
    pub change_v: f64,
    /// Of the pack's own voltage, for each cell.
    pub pack_change_v: f64,
    pub temperature_c: f64,
    moved_ah: f64,
    was_balancing: bool,
    /// How much further than the mean cell each cell went.
    beyond_v: Vec<f32>,
}

impl Swing {
    fn new(from: &Sample, to: &Sample, change_a: f64) -> Self {
        let change_v = to.level_v() - from.level_v();
        let interval_s = to.time_s - from.time_s;
        let cells = to.cells_v.iter().zip(&from.cells_v);
        Self {
            time: to.time,
            interval_s,
            change_a,
            change_v,
            pack_change_v: (to.voltage_v - from.voltage_v) / to.cells_v.len().max(1) as f64,
            temperature_c: to.temperature_c,
            moved_ah: to.current_a * interval_s / 3600.0,
            was_balancing: from.is_balancing || to.is_balancing,
            beyond_v: cells.map(|(to_v, from_v)| (to_v - from_v - change_v) as f32).collect(),
        }
    }

    fn beyond_v(&self, cell: usize) -> f64 {
        self.beyond_v.get(cell).map_or(f64::NAN, |volts| f64::from(*volts))
    }
}

/// A jump whose creep is being followed.
struct Creeping {
    start: Sample,
    change_a: f64,
    jump_v: f64,
}

#[derive(Default)]
pub(super) struct Swings {
    jumps: VecDeque<Swing>,
    creeps: VecDeque<Swing>,
    last: Option<Sample>,
    creeping: Option<Creeping>,
    smallest_change_v: Option<f64>,
}

impl Swings {
    /// Takes samples that are some seconds apart, so that a board has measured all its cells in between.
    pub(super) fn add(&mut self, sample: &Sample, follows_gap: bool, min_change_a: f64) {
        let Some(last) = self.last.replace(sample.clone()) else { return };
        self.watch_resolution(&last, sample);
        let has_ended = |creeping: &mut Creeping| {
            follows_gap
                || last.time_s - creeping.start.time_s >= CREEP_S
                || (sample.current_a - creeping.start.current_a).abs() > STEADY_SHARE * creeping.change_a.abs()
        };
        if let Some(creeping) = self.creeping.take_if(has_ended) {
            let creep = Swing::new(&creeping.start, &last, creeping.change_a);
            // A larger one is a jump that the board reported late, or the knee of the curve.
            if creep.interval_s > 0.0 && creep.change_v.abs() < creeping.jump_v.abs() {
                push_bounded(&mut self.creeps, creep, MAX_SWINGS);
            }
        }

        let change_a = sample.current_a - last.current_a;
        if !follows_gap && change_a.abs() >= min_change_a && (sample.level_v() - last.level_v()).is_finite() {
            let jump = Swing::new(&last, sample, change_a);
            self.creeping = Some(Creeping { start: sample.clone(), change_a, jump_v: jump.change_v });
            push_bounded(&mut self.jumps, jump, MAX_SWINGS);
        }
    }

    fn watch_resolution(&mut self, last: &Sample, sample: &Sample) {
        if self.resolution_v() > *RESOLUTION_V.start() || self.smallest_change_v.is_none() {
            let changes_v = sample.cells_v.iter().zip(&last.cells_v).map(|(now_v, last_v)| (now_v - last_v).abs());
            self.smallest_change_v =
                changes_v.filter(|volts| *volts > 0.0).chain(self.smallest_change_v).reduce(f64::min);
        }
    }

    pub(super) fn resolution_v(&self) -> f64 {
        self.smallest_change_v.unwrap_or(0.0).clamp(*RESOLUTION_V.start(), *RESOLUTION_V.end())
    }

    pub(super) fn forget_before(&mut self, time: Timestamp) {
        self.jumps.retain(|jump| jump.time > time);
        self.creeps.retain(|creep| creep.time > time);
    }

    /// The larger jumps from `time` on.
    pub(super) fn jumps_since(&self, time: Timestamp) -> Vec<&Swing> {
        larger(self.jumps.iter().filter(|jump| jump.time >= time).collect(), |jump| jump.change_a)
    }

    /// The larger jumps that show the cells as they are now: those of the last days, or more if these are few.
    pub(super) fn recent_jumps(&self) -> Vec<&Swing> {
        const RECENT_S: i64 = 2 * 86_400;
        const ENOUGH: usize = 60;
        let mut jumps = self.jumps_since(Timestamp::MIN);
        let newest_s = jumps.last().map_or(0, |jump| jump.time.as_second());
        let old = jumps.partition_point(|jump| jump.time.as_second() < newest_s - RECENT_S);
        jumps.split_off(old.min(jumps.len().saturating_sub(ENOUGH)))
    }

    /// Each cell's resistance as a multiple of the mean cell's.
    pub(super) fn jump_ratios(&self, jumps: &[&Swing]) -> Vec<Option<Estimate>> {
        let jumps = larger(jumps.to_vec(), |jump| jump.change_v);
        let ratio = |cell: usize| {
            let points = jumps.iter().map(|jump| (jump.change_v, jump.beyond_v(cell)));
            let beyond = regression::slope(points, self.resolution_v())?;
            Some(Estimate { value: 1.0 + beyond.value, ..beyond })
        };
        (0..jumps.last().map_or(0, |jump| jump.beyond_v.len())).map(ratio).collect()
    }

    /// Each cell's polarisation as a multiple of the mean cell's. Empty if the load was too seldom steady.
    pub(super) fn creep_ratios(&self) -> Vec<Option<Estimate>> {
        // A balancer that sets in pulls the cell that stands out back towards the others, which would hide its creep.
        let mut creeps: Vec<_> = self.creeps.iter().collect();
        if creeps.iter().filter(|creep| !creep.was_balancing).count() >= MIN_CREEPS {
            creeps.retain(|creep| !creep.was_balancing);
        }
        let creeps = larger(creeps, |creep| creep.change_a);
        // The charge that moves meanwhile shifts the voltage too, and that is no polarisation.
        let causes = creeps.iter().map(|creep| [creep.change_a, creep.moved_ah, creep.change_v]);
        let mean_ohm = regression::first_factor(causes).filter(|ohm| *ohm > 0.0 && creeps.len() >= MIN_CREEPS);
        let Some(mean_ohm) = mean_ohm else { return Vec::new() };
        let ratio = |cell: usize| {
            let points = creeps.iter().map(|creep| (mean_ohm * creep.change_a, creep.beyond_v(cell)));
            let beyond = regression::slope(points, self.resolution_v())?;
            Some(Estimate { value: 1.0 + beyond.value, ..beyond })
        };
        (0..creeps.last().map_or(0, |creep| creep.beyond_v.len())).map(ratio).collect()
    }
}

/// Leaves out the small ones, which would add more rounding than knowledge.
pub(super) fn larger<T>(mut items: Vec<T>, size: impl Fn(&T) -> f64) -> Vec<T> {
    let sizes = sorted(items.iter().map(|item| size(item).abs()));
    if let Some(large) = sizes.iter().nth_back((sizes.len() / 10).max(MIN_POINTS + 1)) {
        items.retain(|item| size(item).abs() >= large / 3.0);
    }
    items
}

/// How many percent more than the median of the others each of `ratios` is.
pub(super) fn excesses_percent(ratios: &[Option<Estimate>]) -> Vec<Option<Estimate>> {
    let excess = |(index, ratio): (usize, &Option<Estimate>)| {
        let ratio = (*ratio)?;
        let others = ratios.iter().enumerate().filter(|(other, _)| *other != index);
        let usual = median(others.filter_map(|(_, other)| Some((*other)?.value))).filter(|usual| *usual > 0.0)?;
        // The median is about as noisy as one cell, at worst.
        let uncertainty = ratio.uncertainty * std::f64::consts::SQRT_2;
        Some(Estimate::rounded(100.0 * (ratio.value / usual - 1.0), 100.0 * uncertainty / usual))
    };
    ratios.iter().enumerate().map(excess).collect()
}
