//! Where a charge or a discharge ended, and how far ahead of the others each cell was there.
//!
//! A cell that is some millivolts ahead was at the others' present voltage some ampere-hours ago. That turns volts into
//! charge with no curve but the one just measured. Where that curve is flat, the bounds come out wide by themselves.

use packwatch_model::Timestamp;

use super::count::Count;
use super::estimate::{Bounds, median, rising};
use super::hold::Lift;
use super::load_drop::LoadDrop;
use super::point::Point;

/// How far the channels of a board may disagree about the same voltage.
const CHANNEL_ERROR_V: f64 = 0.005;

pub(super) struct CycleEnd {
    pub time: Timestamp,
    /// Whether a charge ended here, and not a discharge.
    pub is_top: bool,
    pub count: Count,
    /// The voltage of the cell that was furthest along, without the drop from the load.
    pub voltage_v: f64,
    /// The charge in which that cell made its last [`CycleEnd::KNEE_V`]. Infinite on a plateau.
    pub knee_ah: f64,
    /// How much sooner than the median cell each cell would reach the end that lies ahead.
    pub leads_ah: Vec<Bounds>,
    /// What the balancer then gave each cell. Empty unless the pack was held at a top.
    pub lifts: Vec<Lift>,
}

impl CycleEnd {
    pub(super) const MIN_POINTS: usize = 8;
    pub(super) const KNEE_V: f64 = 0.05;

    /// `direction` is 1 for a charge and -1 for a discharge. Voltages are multiplied by it, so that all curves rise.
    pub(super) fn new(mut points: Vec<Point>, lifts: Vec<Lift>, direction: f64, drop: &LoadDrop) -> Option<Self> {
        let usual_ohm = drop.common_ohm.low.midpoint(drop.common_ohm.high);
        let furthest_v = |point: &Point| {
            let cells_v = drop.levelled_v(point).map(|cell_v| direction * (cell_v - usual_ohm * point.current_a));
            cells_v.fold(f64::NAN, f64::max)
        };
        points.retain(|point| furthest_v(point).is_finite());
        // A float charge may follow the end, at a lower voltage.
        let peak_v = points.iter().map(furthest_v).fold(f64::NAN, f64::max);
        let last_near_peak = points.iter().rposition(|point| furthest_v(point) > peak_v - Self::KNEE_V)?;
        points.truncate(last_near_peak + 1);
        let end = points.last().filter(|_| points.len() >= Self::MIN_POINTS)?;

        let back_ah: Vec<_> = points.iter().map(|point| (end.count.charge_ah - point.count.charge_ah).abs()).collect();
        let medians_v: Vec<_> = points.iter().map(|point| median(drop.levelled_v(point))).collect::<Option<_>>()?;
        let median_curve = |ohm: f64| {
            let unloaded_v = points.iter().zip(&medians_v).map(|(point, median_v)| median_v - ohm * point.current_a);
            rising(unloaded_v.map(|volts| direction * volts))
        };
        let median_curves = [median_curve(drop.common_ohm.low), median_curve(drop.common_ohm.high)];
        let lead_ah = |cell: usize| {
            let ahead_v =
                |(point, median_v): (&Point, &f64)| direction * (drop.levelled_cell_v(point, cell) - median_v);
            let ahead_v: Vec<_> = points.iter().zip(&medians_v).map(ahead_v).collect();
            let error_v =
                CHANNEL_ERROR_V.hypot(drop.resolution_v / 2.0) + drop.own_ohm(cell).uncertainty * end.current_a.abs();
            let [one, other] = median_curves.each_ref().map(|curve| lead(&back_ah, curve, &ahead_v, error_v));
            Bounds { low: one.low.min(other.low), high: one.high.max(other.high) }
        };
        let furthest_curve = rising(points.iter().map(furthest_v));
        Some(Self {
            time: end.time,
            is_top: direction > 0.0,
            count: end.count,
            voltage_v: direction * furthest_v(end),
            knee_ah: back_for_fall(&back_ah, &furthest_curve, Self::KNEE_V).unwrap_or(f64::INFINITY),
            leads_ah: (0..end.cells_v.len()).map(lead_ah).collect(),
            lifts,
        })
    }
}

/// The lead of a cell that was `ahead_v` of the `median_curve` at each point, give or take `error_v`.
fn lead(back_ah: &[f64], median_curve: &[f64], ahead_v: &[f64], error_v: f64) -> Bounds {
    let Some(end_v) = ahead_v.last().filter(|_| ahead_v.iter().all(|volts| volts.is_finite())) else {
        return Bounds::OPEN;
    };
    let own_curve = rising(median_curve.iter().zip(ahead_v).map(|(median_v, ahead_v)| median_v + ahead_v));
    // If the points run out, the bound nearer to zero is as far as they go, and the other is open.
    let side_ah = |ahead_v: f64, open: f64| {
        let curve = if ahead_v > 0.0 { &own_curve } else { median_curve };
        let beyond = if (ahead_v > 0.0) == (open > 0.0) { open } else { back_ah[0].copysign(ahead_v) };
        back_for_fall(back_ah, curve, ahead_v.abs()).map_or(beyond, |charge_ah| charge_ah.copysign(ahead_v))
    };
    Bounds { low: side_ah(end_v - error_v, Bounds::OPEN.low), high: side_ah(end_v + error_v, Bounds::OPEN.high) }
}

/// How far before its end a rising `curve` was lower by `fall_v`.
fn back_for_fall(back_ah: &[f64], curve: &[f64], fall_v: f64) -> Option<f64> {
    let target_v = curve.last()? - fall_v;
    let below = curve.iter().rposition(|volts| *volts < target_v)?;
    let share = (target_v - curve[below]) / (curve.get(below + 1)? - curve[below]);
    Some(back_ah[below] + share * (back_ah[below + 1] - back_ah[below]))
}
