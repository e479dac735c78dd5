//! The usable capacity: the charge that was counted between full and empty, both told by voltage.

use packwatch_model::{Chemistry, Timestamp};
use serde::Serialize;

use super::comparison::{MAX_USED, newest};
use super::estimate::{Estimate, median, round};
use super::turn::Turn;

const NO_CHEMISTRY: &str =
    "the cell voltages do not show whether it is LFP, NMC or LTO, which decides what is full and empty";
const NOT_DEEP: &str = "the pack did not go between full and empty; that takes one deep cycle";
const TOO_VAGUE: &str = "no cycle was deep, quick and free of gaps enough to count it to within 5 %";

/// How far the gain of a board's current sensor is taken to be off.
const GAIN_ERROR: f64 = 0.02;
/// The share of a charge that is not stored, mostly because the balancer burns it.
const CHARGE_LOSS: Estimate = Estimate { value: 0.005, uncertainty: 0.01 };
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
struct End {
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
fn ends(chemistry: Chemistry) -> [End; 2] {
    let end = |near_v, limit_v, share| End { near_v, limit_v, share };
    match chemistry {
        Chemistry::Lfp => [end(3.42, 3.55, KNEE), end(3.05, 2.5, KNEE)],
        Chemistry::Nmc => [end(4.08, 4.15, STRAIGHT), end(3.4, 3.0, KNEE)],
        Chemistry::Lto => [end(2.55, 2.7, KNEE), end(2.1, 1.7, KNEE)],
    }
}

/// The chemistry that fits the median cell's voltages. An empty cell of one can pass for another, so the highest decides.
pub(super) fn chemistry(history_v: impl Iterator<Item = f64> + Clone) -> Option<Chemistry> {
    match (history_v.clone().fold(f64::NAN, f64::max), median(history_v)?) {
        (2.0..2.9, _) => Some(Chemistry::Lto),
        (3.1..3.7, ..3.5) => Some(Chemistry::Lfp),
        (3.75..4.4, _) => Some(Chemistry::Nmc),
        _ => None,
    }
}

pub(super) fn estimate(turns: &[Turn], chemistry: Option<Chemistry>) -> Result<Capacity, &'static str> {
    let [full, empty] = ends(chemistry.ok_or(NO_CHEMISTRY)?);
    let left_ah = |turn: &Turn| {
        let (end, outwards) = if turn.is_top { (&full, 1.0) } else { (&empty, -1.0) };
        let line_ah = ((end.limit_v - turn.voltage_v) * outwards).max(0.0) / Turn::KNEE_V * turn.knee_ah;
        let left = Estimate { value: line_ah * end.share.value, uncertainty: line_ah * end.share.uncertainty };
        ((turn.voltage_v - end.near_v) * outwards >= 0.0 && line_ah.is_finite()).then_some(left)
    };
    let reached: Vec<_> = turns.iter().filter_map(|turn| Some((turn, left_ah(turn)?))).collect();
    let ways = reached.array_windows().filter(|[start, end]| start.0.is_top != end.0.is_top);
    let mut measurements: Vec<_> = ways.map(|[start, end]| measure(start, end)).collect();
    if measurements.is_empty() {
        return Err(NOT_DEEP);
    }
    measurements.retain(|it| it.usable_ah.uncertainty <= MAX_UNCERTAINTY * it.usable_ah.value);

    // Their errors are mostly the same ones, so several are no surer than one. The vaguer ones are left out.
    let recent = newest(&measurements).iter().map(|it| it.usable_ah);
    let best_ah = recent.clone().map(|it| it.uncertainty).fold(f64::INFINITY, f64::min);
    let good = recent.filter(|it| it.uncertainty <= 1.3 * best_ah);
    let value = median(good.clone().map(|it| it.value)).ok_or(TOO_VAGUE)?;
    let spread_ah = median(good.map(|it| (it.value - value).abs())).unwrap_or(0.0);
    let usable_ah = Estimate::rounded(value, best_ah.hypot(2.0 * spread_ah));
    let reached_v = |is_top| {
        let ends = reached.iter().rev().filter(|(turn, _)| turn.is_top == is_top).take(MAX_USED);
        round(median(ends.map(|(turn, _)| turn.voltage_v)).unwrap_or(f64::NAN), 2)
    };
    let (full_v, empty_v) = (full.limit_v.max(reached_v(true)), empty.limit_v.min(reached_v(false)));
    Ok(Capacity { usable_ah, full_v, empty_v, measurements })
}

fn measure((start, start_left): &(&Turn, Estimate), (end, end_left): &(&Turn, Estimate)) -> Measurement {
    let counted_ah = (end.count.charge_ah - start.count.charge_ah) * if end.is_top { 1.0 } else { -1.0 };
    let doubt_ah = end.count.doubt_since_ah(&start.count, counted_ah);
    let charged_ah = if end.is_top { counted_ah } else { 0.0 };
    let errors_ah = [
        GAIN_ERROR * counted_ah,
        CHARGE_LOSS.uncertainty * charged_ah,
        doubt_ah,
        start_left.uncertainty,
        end_left.uncertainty,
    ];
    let usable_ah = counted_ah - CHARGE_LOSS.value * charged_ah + start_left.value + end_left.value;
    let usable_ah = Estimate::rounded(usable_ah, errors_ah.into_iter().fold(0.0, f64::hypot));
    Measurement { time: end.time, counted_ah: round(counted_ah, 2), usable_ah }
}
