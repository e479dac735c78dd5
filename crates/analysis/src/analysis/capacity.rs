//! The usable capacity: the charge that was counted between full and empty, both told by voltage.

use std::ops::RangeInclusive;

use packwatch_model::{Chemistry, Timestamp};
use serde::Serialize;

use super::comparison::{MAX_USED, newest};
use super::cycle_end::CycleEnd;
use super::estimate::{Estimate, median, round};

const NO_CHEMISTRY: &str = "the cell voltages do not show whether it is LFP, NMC or LTO, which decides what is full and empty; give it with --chemistry";
const NOT_DEEP: &str = "the pack did not go between full and empty; that takes one deep cycle";
const TOO_VAGUE: &str = "no cycle was deep, quick and free of gaps enough to count it to within 5 %";

/// How far the gain of a board's current sensor is taken to be off.
const GAIN_ERROR: f64 = 0.02;
/// The share of a charge that is not stored, mostly because the balancer burns it.
const CHARGE_LOSS: Estimate = Estimate { value: 0.005, uncertainty: 0.01 };
/// What a cell gives before its knee depends on the load and the temperature, by this share in ordinary use.
const CONDITIONS_SHARE: f64 = 0.035;
const MAX_UNCERTAINTY: f64 = 0.05;

/// The charge between the first cell being full and the first being empty.
#[derive(Clone, Debug, Serialize)]
pub struct Capacity {
    /// The median of the last few cycles.
    pub usable_ah: Estimate,
    /// The voltage of the highest cell at the top of that range, without the drop from the load.
    pub full_v: f64,
    /// That of the lowest cell at the bottom.
    pub empty_v: f64,
    /// Each way between full and empty that could be counted, oldest first.
    pub measurements: Vec<Measurement>,
}

/// One way from full to empty, or back.
#[derive(Clone, Debug, Serialize)]
pub struct Measurement {
    /// When it ended.
    pub time: Timestamp,
    /// The charge that was counted.
    pub counted_ah: f64,
    /// That, and what the slope of the voltage says was left at each end.
    pub usable_ah: Estimate,
}

/// One end of a chemistry's range, in volts at rest.
struct RangeEnd {
    /// From here on, little enough is left to estimate it.
    near_v: f64,
    /// What a full charge relaxes to, or where a data sheet ends a discharge.
    limit_v: f64,
    /// How much is left, as a share of what a straight line to the limit gives. A curve that steepens leaves less.
    share: Estimate,
}

const KNEE: Estimate = Estimate { value: 0.5, uncertainty: 0.5 };
const STRAIGHT: Estimate = Estimate { value: 0.85, uncertainty: 0.3 };

/// Full and empty.
fn range_ends(chemistry: Chemistry) -> [RangeEnd; 2] {
    let end = |near_v, limit_v, share| RangeEnd { near_v, limit_v, share };
    match chemistry {
        Chemistry::Lfp => [end(3.42, 3.55, KNEE), end(3.05, 2.5, KNEE)],
        Chemistry::Nmc => [end(4.08, 4.15, STRAIGHT), end(3.4, 3.0, KNEE)],
        Chemistry::Lto => [end(2.55, 2.7, KNEE), end(2.1, 1.7, KNEE)],
    }
}

/// The voltages at which a cell is neither nearly empty nor nearly full.
pub(super) fn between_knees_v(chemistry: Chemistry) -> RangeInclusive<f64> {
    let [full, empty] = range_ends(chemistry);
    empty.near_v..=full.near_v
}

/// The chemistry that fits the median cell's voltages. An empty cell of one can pass for another, so the highest decides.
pub(super) fn chemistry(history_v: impl Iterator<Item = f64> + Clone) -> Option<Chemistry> {
    let highest_v = history_v.clone().fold(f64::NAN, f64::max);
    match (highest_v, median(history_v)?) {
        (2.0..2.9, _) => Some(Chemistry::Lto),
        // LFP can be charged this far, but spends its time on the plateau.
        (3.1..3.7, ..3.5) | (3.7..3.75, ..3.42) => Some(Chemistry::Lfp),
        (3.7..4.4, _) => Some(Chemistry::Nmc),
        _ => None,
    }
}

pub(super) fn estimate(cycle_ends: &[CycleEnd], chemistry: Option<Chemistry>) -> Result<Capacity, &'static str> {
    let [full, empty] = range_ends(chemistry.ok_or(NO_CHEMISTRY)?);
    let reached: Vec<_> =
        cycle_ends.iter().filter_map(|end| Reached::new(end, if end.is_top { &full } else { &empty })).collect();
    let ways = reached.array_windows().filter(|[from, to]| from.end.is_top != to.end.is_top);
    let mut measurements: Vec<_> = ways.map(|[from, to]| measure(from, to)).collect();
    if measurements.is_empty() {
        return Err(NOT_DEEP);
    }
    measurements.retain(|way| way.usable_ah.uncertainty <= MAX_UNCERTAINTY * way.usable_ah.value);

    // Their errors are mostly the same ones, so several are no surer than one. The vaguer ones are left out.
    let recent = newest(&measurements).iter().map(|way| way.usable_ah);
    let best_ah = recent.clone().map(|ah| ah.uncertainty).fold(f64::INFINITY, f64::min);
    let good = recent.filter(|ah| ah.uncertainty <= 1.3 * best_ah);
    let value = median(good.clone().map(|ah| ah.value)).ok_or(TOO_VAGUE)?;
    let spread_ah = median(good.map(|ah| (ah.value - value).abs())).unwrap_or(0.0);
    let usable_ah = Estimate::rounded(value, best_ah.hypot(2.0 * spread_ah).hypot(CONDITIONS_SHARE * value));
    let reached_v = |is_top| {
        let ends = reached.iter().rev().map(|reached| reached.end).filter(|end| end.is_top == is_top).take(MAX_USED);
        round(median(ends.map(|end| end.voltage_v)).unwrap_or(f64::NAN), 2)
    };
    let full_v = full.limit_v.max(reached_v(true));
    let empty_v = empty.limit_v.min(reached_v(false));
    Ok(Capacity { usable_ah, full_v, empty_v, measurements })
}

/// The end of a half cycle that came near to full or empty.
struct Reached<'a> {
    end: &'a CycleEnd,
    /// What the slope of the voltage says was left.
    left_ah: Estimate,
}

impl<'a> Reached<'a> {
    fn new(end: &'a CycleEnd, range_end: &RangeEnd) -> Option<Self> {
        let outwards = if end.is_top { 1.0 } else { -1.0 };
        let is_near = (end.voltage_v - range_end.near_v) * outwards >= 0.0;
        let short_v = ((range_end.limit_v - end.voltage_v) * outwards).max(0.0);
        let line_ah = short_v / CycleEnd::KNEE_V * end.knee_ah;
        let share = range_end.share;
        let left_ah = Estimate { value: line_ah * share.value, uncertainty: line_ah * share.uncertainty };
        (is_near && line_ah.is_finite()).then_some(Self { end, left_ah })
    }
}

fn measure(from: &Reached, to: &Reached) -> Measurement {
    let direction = if to.end.is_top { 1.0 } else { -1.0 };
    let counted_ah = (to.end.count.charge_ah - from.end.count.charge_ah) * direction;
    let doubt_ah = to.end.count.doubt_since_ah(&from.end.count, counted_ah);
    let charged_ah = if to.end.is_top { counted_ah } else { 0.0 };
    let errors_ah = [
        GAIN_ERROR * counted_ah,
        CHARGE_LOSS.uncertainty * charged_ah,
        doubt_ah,
        from.left_ah.uncertainty,
        to.left_ah.uncertainty,
    ];
    let usable_ah = counted_ah - CHARGE_LOSS.value * charged_ah + from.left_ah.value + to.left_ah.value;
    let usable_ah = Estimate::rounded(usable_ah, errors_ah.into_iter().fold(0.0, f64::hypot));
    Measurement { time: to.end.time, counted_ah: round(counted_ah, 2), usable_ah }
}
