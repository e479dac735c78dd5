//! How far each cell has run ahead of the others in the upper half of a discharge.
//!
//! Each cell goes down the same curve. One that is emptier passes each slope of it sooner, and is lower while it does.
//! Even LFP has such a slope, a step of some 40 mV near two thirds of the charge. So the median cell's own curve is
//! shifted along the charge until it matches each cell's. Where it is flat, any shift matches, and the bounds are open.

use packwatch_model::Timestamp;

use super::count::Count;
use super::estimate::{Bounds, mean, median, rising};
use super::load_drop::LoadDrop;
use super::point::Point;

/// The shifts that are tried, as shares of the capacity.
const SHIFT_STEP: f64 = 0.0025;
const SHIFT_STEPS: i32 = 100;
/// A shorter stretch shows too little of the curve.
const MIN_POINTS: usize = 30;
/// Errors come from polarisation and hysteresis, and so last for about this many points.
const ALIKE_POINTS: f64 = 10.0;
/// The curve is averaged over this many points to each side, which takes out what is left of the load.
const SMOOTHED_POINTS: usize = 4;
/// The least by which two sound cells' curves differ, and the usual error of a board's channel.
const MISFIT_V: f64 = 0.0005;
const CHANNEL_OFFSET_V: f64 = 0.004;

pub(super) struct Alignment {
    /// When the stretch began.
    pub time: Timestamp,
    /// The count where the curve was steep, which is where the shifts hold.
    pub count: Count,
    /// How much emptier than the median cell each cell was there.
    pub shifts: Vec<Shift>,
}

#[derive(Clone, Copy)]
pub(super) struct Shift {
    pub likeliest_ah: f64,
    pub bounds_ah: Bounds,
}

impl Alignment {
    /// `points` are the first of a discharge.
    pub(super) fn new(points: &[Point], drop: &LoadDrop, capacity_ah: f64) -> Option<Self> {
        let first = points.first().filter(|_| points.len() >= MIN_POINTS)?;
        let medians_v: Vec<_> = points.iter().map(|point| median(drop.levelled_v(point))).collect::<Option<_>>()?;
        let curve = Curve::new(points, &medians_v, drop);
        let load = Load::new(points);
        let shifts_ah: Vec<_> =
            (-SHIFT_STEPS..=SHIFT_STEPS).map(|steps| f64::from(steps) * SHIFT_STEP * capacity_ah).collect();
        let expected: Vec<_> = shifts_ah.iter().map(|shift_ah| load.remove(curve.deviations_v(*shift_ah))).collect();
        let shift = |cell: usize| {
            let deviations = points.iter().zip(&medians_v);
            let seen = load.remove(deviations.map(|(point, median_v)| drop.levelled_cell_v(point, cell) - median_v));
            best_shift(&seen, &expected, &shifts_ah)
        };

        let mut count = points.last()?.count;
        count.charge_ah = first.count.charge_ah - curve.steep_depth_ah(SHIFT_STEP * capacity_ah)?;
        Some(Self { time: first.time, count, shifts: (0..first.cells_v.len()).map(shift).collect() })
    }
}

/// The median cell's voltage without the load, by the charge taken out.
struct Curve {
    depths_ah: Vec<f64>,
    voltages_v: Vec<f64>,
}

impl Curve {
    fn new(points: &[Point], medians_v: &[f64], drop: &LoadDrop) -> Self {
        let ohm = drop.common_ohm.low.midpoint(drop.common_ohm.high);
        let falls_v = rising(points.iter().zip(medians_v).map(|(point, median_v)| ohm * point.current_a - median_v));
        let smoothed_v = |index: usize| {
            let reach = SMOOTHED_POINTS.min(index).min(falls_v.len() - 1 - index);
            -mean(falls_v[index - reach..=index + reach].iter().copied()).unwrap_or(f64::NAN)
        };
        Self {
            depths_ah: points.iter().map(|point| points[0].count.charge_ah - point.count.charge_ah).collect(),
            voltages_v: (0..points.len()).map(smoothed_v).collect(),
        }
    }

    /// Beyond its ends, it goes on as it did near them.
    fn at_v(&self, depth_ah: f64) -> f64 {
        let last = self.depths_ah.len() - 1;
        let [from, to] = match self.depths_ah.partition_point(|known_ah| *known_ah < depth_ah) {
            0 => [0, MIN_POINTS / 2],
            next if next > last => [last, last - MIN_POINTS / 2],
            next => [next - 1, next],
        };
        let share = (depth_ah - self.depths_ah[from]) / (self.depths_ah[to] - self.depths_ah[from]);
        self.voltages_v[from] + share * (self.voltages_v[to] - self.voltages_v[from])
    }

    /// How far from the median a cell would be at each point, if it were emptier by `shift_ah`.
    fn deviations_v(&self, shift_ah: f64) -> impl Iterator<Item = f64> {
        let points = self.depths_ah.iter().zip(&self.voltages_v);
        points.map(move |(depth_ah, voltage_v)| self.at_v(depth_ah + shift_ah) - voltage_v)
    }

    /// The mean depth, weighted by how much a shift of `probe_ah` shows there.
    fn steep_depth_ah(&self, probe_ah: f64) -> Option<f64> {
        let weights: Vec<_> = self.deviations_v(probe_ah).map(|volts| volts * volts).collect();
        let depth_ah = dot(&weights, &self.depths_ah) / weights.iter().sum::<f64>();
        depth_ah.is_finite().then_some(depth_ah)
    }
}

/// The current at each point, less its mean.
struct Load(Vec<f64>);

/// Deviations from the median, without what a cell's own resistance could have caused.
struct Pattern {
    mean_v: f64,
    /// Less the mean.
    shape_v: Vec<f64>,
}

impl Load {
    fn new(points: &[Point]) -> Self {
        let mean_a = mean(points.iter().map(|point| point.current_a)).unwrap_or(0.0);
        Self(points.iter().map(|point| point.current_a - mean_a).collect())
    }

    fn remove(&self, deviations_v: impl Iterator<Item = f64>) -> Pattern {
        let mut shape_v: Vec<_> = deviations_v.collect();
        let mean_v = shape_v.iter().sum::<f64>() / shape_v.len() as f64;
        let ohm = dot(&shape_v, &self.0) / dot(&self.0, &self.0).max(f64::MIN_POSITIVE);
        for (volts, current_a) in shape_v.iter_mut().zip(&self.0) {
            *volts -= mean_v + ohm * current_a;
        }
        Pattern { mean_v, shape_v }
    }
}

/// The shift whose pattern is nearest to `seen`, and all that are within two standard errors of it.
fn best_shift(seen: &Pattern, expected: &[Pattern], shifts_ah: &[f64]) -> Shift {
    let squares_v2 = |pattern: &Pattern| {
        seen.shape_v.iter().zip(&pattern.shape_v).map(|(seen_v, expected_v)| (seen_v - expected_v).powi(2)).sum::<f64>()
    };
    let misfits_v2: Vec<_> = expected.iter().map(squares_v2).collect();
    let least_v2 = misfits_v2.iter().copied().fold(f64::INFINITY, f64::min);
    let variance_v2 = ALIKE_POINTS * (least_v2 / seen.shape_v.len() as f64).max(MISFIT_V.powi(2));
    let chi_square = |(misfit_v2, pattern): (&f64, &Pattern)| {
        misfit_v2 / variance_v2 + ((seen.mean_v - pattern.mean_v) / CHANNEL_OFFSET_V).powi(2)
    };
    let costs: Vec<_> = misfits_v2.iter().zip(expected).map(chi_square).collect();
    let best = (0..costs.len()).filter(|index| costs[*index].is_finite());
    let Some(best) = best.min_by(|one, other| costs[*one].total_cmp(&costs[*other])) else {
        return Shift { likeliest_ah: f64::NAN, bounds_ah: Bounds::OPEN };
    };

    // Each bound is the first shift that no longer fits.
    let fits = |cost: &f64| *cost <= costs[best] + 4.0;
    let low = costs.iter().position(fits).and_then(|first| shifts_ah.get(first.checked_sub(1)?));
    let high = costs.iter().rposition(fits).and_then(|last| shifts_ah.get(last + 1));
    let bounds_ah = Bounds { low: *low.unwrap_or(&Bounds::OPEN.low), high: *high.unwrap_or(&Bounds::OPEN.high) };
    Shift { likeliest_ah: shifts_ah[best], bounds_ah }
}

fn dot(one: &[f64], other: &[f64]) -> f64 {
    one.iter().zip(other).map(|(one, other)| one * other).sum()
}
