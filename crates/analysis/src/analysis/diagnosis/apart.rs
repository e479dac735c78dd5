//! Findings from a cell's voltage beside the others' at rest. They need no cycle, and no count of the charge.

use std::collections::BTreeMap;

use super::case::Case;
use crate::analysis::capacity;
use crate::analysis::days::{DaySummary, RestLevel};
use crate::analysis::estimate::{median, scatter, weighted_median};
use crate::analysis::finding::{Finding, FindingKind};
use crate::words::date;

/// A cell drifts if it has moved this far away from the median.
const DRIFT_MV: f64 = 40.0;
/// The present is the last quarter of the days with readings, within these limits.
const RECENT_DAYS: std::ops::RangeInclusive<usize> = 2..=10;
/// No healthy cell spends most of its time this far from the others.
const FAR_MV: f64 = 60.0;
/// Nor this far at rest, for this many days, among many neighbours that keep close together.
const LONE_MV: f64 = 25.0;
const LONE_DAYS: usize = 3;
const LONE_DEVIATIONS: f64 = 6.0;
/// From this many cells on their scatter is known, and one must be this many standard deviations out.
const MANY_CELLS: usize = 12;
const DEVIATIONS: f64 = 3.0;

/// Each cell less the median, in millivolts. NaN is unknown.
pub(super) struct RestHistory<'a> {
    case: &'a Case<'a>,
    /// Under any load, and at rest.
    typical_mv: Vec<f64>,
    resting_mv: Vec<f64>,
    /// In the first third of the days and in the last few, both at the voltages that the two have in common.
    early_mv: Vec<f64>,
    recent_mv: Vec<f64>,
    early_days: &'a [DaySummary],
}

/// The summaries of some days at each level of voltage.
type Levels<'a> = BTreeMap<i32, Vec<&'a RestLevel>>;

impl<'a> RestHistory<'a> {
    pub(super) fn new(case: &'a Case) -> Self {
        let cells = 0..case.report.cell_count;
        let days = case.days;
        let recent_days = (days.len() / 4).clamp(*RECENT_DAYS.start(), *RECENT_DAYS.end());
        let (earlier, recent) = days.split_at(days.len().saturating_sub(recent_days));
        let early_days = &earlier[..earlier.len().min(recent_days.max(days.len() / 3))];
        let all = levels(case, days, LONE_DAYS);
        let early = levels(case, early_days, *RECENT_DAYS.start());
        let recent = levels(case, recent, *RECENT_DAYS.start());
        let bins = case.report.timeline.since(case.report.life_start());
        let typical_mv = |cell: usize| median(bins.iter().map(|bin| bin.deviations_mv[cell])).unwrap_or(f64::NAN);
        Self {
            case,
            typical_mv: cells.clone().map(typical_mv).collect(),
            resting_mv: cells.clone().map(|cell| deviation_mv(&all, &all, cell)).collect(),
            early_mv: cells.clone().map(|cell| deviation_mv(&early, &recent, cell)).collect(),
            recent_mv: cells.map(|cell| deviation_mv(&recent, &early, cell)).collect(),
            early_days,
        }
    }

    pub(super) fn drifting(&self, index: usize) -> Option<Finding> {
        let was_mv = self.early_mv[index];
        let is_mv = self.recent_mv[index];
        let has_left = is_mv.abs() >= DRIFT_MV && (is_mv - was_mv) * is_mv.signum() >= DRIFT_MV;
        // Where the whole pack spreads, only the cell that leads the way is named.
        let is_furthest = !self.recent_mv.iter().any(|other_mv| other_mv.abs() > is_mv.abs());
        if !has_left || !(is_furthest || stands_out(&self.recent_mv, index, DEVIATIONS)) {
            return None;
        }
        let then = date(self.early_days.get(self.early_days.len() / 2)?.from, self.case.zone);
        let summary = format!("Cell {} is drifting away from the others.", index + 1);
        let evidence = format!(
            "At rest it is now {} the median. Around {then}, at the same charge, it was {}.",
            distance(is_mv),
            distance(was_mv)
        );
        Some(Finding::new(FindingKind::CellDrifting, summary, evidence))
    }

    pub(super) fn steady(&self, index: usize) -> Option<Finding> {
        let typical_mv = self.typical_mv[index];
        let resting_mv = self.resting_mv[index];
        let is_far = typical_mv.abs() >= FAR_MV && stands_out(&self.typical_mv, index, DEVIATIONS);
        let is_lone = resting_mv.abs() >= LONE_MV
            && self.resting_mv.len() >= MANY_CELLS
            && stands_out(&self.resting_mv, index, LONE_DEVIATIONS);
        let (deviation_mv, evidence) = if is_far {
            (typical_mv, format!("For half of the time it is at least {} the median.", distance(typical_mv)))
        } else if is_lone {
            (
                resting_mv,
                format!(
                    "At rest it is usually {} the median, while most cells keep close to it.",
                    distance(resting_mv)
                ),
            )
        } else {
            return None;
        };
        let summary = format!("Cell {} stays {} the others.", index + 1, side(deviation_mv));
        Some(Finding::new(FindingKind::CellApart, summary, evidence))
    }
}

/// The levels that were seen on at least `min_days`. On a knee of the curve, a trifle of charge makes many millivolts.
fn levels<'a>(case: &Case, days: &'a [DaySummary], min_days: usize) -> Levels<'a> {
    let between_knees_v = case.report.chemistry.map_or(0.0..=f64::INFINITY, capacity::between_knees_v);
    let mut levels = Levels::new();
    for level in days.iter().flat_map(|day| &day.rest_levels) {
        if between_knees_v.contains(&level.voltage_v()) {
            levels.entry(level.level).or_default().push(level);
        }
    }
    levels.retain(|_, days| days.len() >= min_days);
    levels
}

/// A cell's usual deviation in `own`. Each level counts for as much time as `other` has at it too.
fn deviation_mv(own: &Levels, other: &Levels, cell: usize) -> f64 {
    let samples = |days: &[&RestLevel]| days.iter().map(|day| f64::from(day.samples)).sum::<f64>();
    let at_level = |(level, days): (&i32, &Vec<&RestLevel>)| {
        let weight = samples(days).min(samples(other.get(level)?));
        Some((median(days.iter().map(|day| day.deviation_mv(cell)))?, weight))
    };
    weighted_median(own.iter().filter_map(at_level)).unwrap_or(f64::NAN)
}

fn stands_out(all_mv: &[f64], index: usize, deviations: f64) -> bool {
    all_mv.len() < MANY_CELLS
        || scatter(all_mv.iter().copied()).is_some_and(|mv| all_mv[index].abs() >= deviations * mv)
}

fn side(deviation_mv: f64) -> &'static str {
    if deviation_mv > 0.0 { "above" } else { "below" }
}

/// Such as `28 mV below`.
fn distance(deviation_mv: f64) -> String {
    format!("{:.0} mV {}", deviation_mv.abs(), side(deviation_mv))
}
