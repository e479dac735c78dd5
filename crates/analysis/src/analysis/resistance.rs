//! Each cell's resistance, from the load steps.

use packwatch_model::Timestamp;
use serde::Serialize;

use super::estimate::{Estimate, mean, median, round, scatter, sorted};
use super::steps::{Step, Steps};

pub(super) const INVERTED: &str = "the voltage falls when the current rises, so the current has the wrong sign";
const NO_STEPS: &str = "there are too few clean steps in the load";
const TOO_NOISY: &str = "the steps in the load are too small to show through the noise";

const MIN_STEPS: usize = 5;
/// What no number of steps averages away: the sensor's gain, and how the result moves with temperature and charge.
const SYSTEMATIC_SHARE: f64 = 0.05;
const MAX_NOISE_SHARE: f64 = 0.15;
/// Boards report whole millivolts at best.
const RESOLUTION_V: f64 = 0.001;

/// How far the voltage moves for a step in the current. It includes the busbar between a cell's two leads.
#[derive(Clone, Debug, Serialize)]
pub struct Resistance {
    /// Of the whole pack.
    pub pack_ohm: Estimate,
    /// Of each cell, cell 1 first. Empty if the BMS does not report cells.
    pub cells: Vec<Option<CellResistance>>,
    /// How many steps it rests on.
    pub steps: usize,
    /// The time of the first of them.
    pub from: Timestamp,
    /// The time of the last.
    pub to: Timestamp,
    /// How long after a step the voltages were taken, or are reckoned for. A cell's resistance grows with this.
    pub after_s: f64,
    /// How warm the cells were.
    pub temperature_c: Option<f64>,
}

/// The resistance of one cell.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct CellResistance {
    /// The resistance.
    pub ohm: Estimate,
    /// How much more it is than the median of the other cells. Errors that all cells share drop out of this.
    pub excess_percent: Option<Estimate>,
}

pub(super) fn estimate(steps: &Steps) -> Result<Resistance, &'static str> {
    let (used, slopes) = slopes(steps)?;
    let whole = |ohm: Estimate| Estimate::rounded(ohm.value, ohm.uncertainty.hypot(SYSTEMATIC_SHARE * ohm.value));
    let total = |get: fn(&Estimate) -> f64| mean(slopes.iter().flatten().map(get)).unwrap_or(0.0) * slopes.len() as f64;
    let cell = |(index, slope): (usize, &Option<Estimate>)| {
        let slope = (*slope)?;
        let others = slopes.iter().enumerate().filter(|(other, _)| *other != index);
        let excess_percent = median(others.filter_map(|(_, other)| Some((*other)?.value))).map(|usual| {
            // The median is about as noisy as one cell, at worst.
            let uncertainty = slope.uncertainty * std::f64::consts::SQRT_2;
            Estimate::rounded(100.0 * (slope.value / usual - 1.0), 100.0 * uncertainty / usual)
        });
        Some(CellResistance { ohm: whole(slope), excess_percent })
    };
    Ok(Resistance {
        pack_ohm: whole(Estimate { value: total(|ohm| ohm.value), uncertainty: total(|ohm| ohm.uncertainty) }),
        cells: if steps.has_cells { slopes.iter().enumerate().map(cell).collect() } else { Vec::new() },
        steps: used.len(),
        from: used[0].time,
        to: used[used.len() - 1].time,
        after_s: round(median(used.iter().map(|step| step.after_s)).unwrap_or(0.0), 1),
        temperature_c: median(used.iter().map(|step| step.temperature_c)).map(|celsius| round(celsius, 0)),
    })
}

/// The steps that count, and each cell's resistance with the uncertainty that comes from noise alone.
pub(super) fn slopes(steps: &Steps) -> Result<(Vec<&Step>, Vec<Option<Estimate>>), &'static str> {
    let sizes_a = sorted(steps.found.iter().map(|step| step.change_a.abs()));
    // Small steps would add more rounding than knowledge.
    let large_a = sizes_a.iter().rev().nth((sizes_a.len() / 10).max(MIN_STEPS - 1)).ok_or(NO_STEPS)?;
    let used: Vec<_> = steps.found.iter().filter(|step| step.change_a.abs() >= large_a / 3.0).collect();
    let channels = used[0].changes_v.len();
    let points = |channel: usize| used.iter().map(move |step| (step.change_a, f64::from(step.changes_v[channel])));
    let slopes: Vec<_> = (0..channels).map(|channel| slope(points(channel))).collect();

    let typical = |get: fn(&Estimate) -> f64| median(slopes.iter().flatten().map(get)).ok_or(NO_STEPS);
    let ohm = typical(|slope| slope.value)?;
    let noise_ohm = typical(|slope| slope.uncertainty)?;
    let is_clear = noise_ohm < MAX_NOISE_SHARE * ohm.abs();
    if !is_clear {
        return Err(TOO_NOISY);
    }
    if ohm > 0.0 { Ok((used, slopes)) } else { Err(INVERTED) }
}

/// Volts per ampere by least squares, without the steps that are far from the median.
fn slope(points: impl Iterator<Item = (f64, f64)> + Clone) -> Option<Estimate> {
    let rough_ohm = median(points.clone().map(|(change_a, change_v)| change_v / change_a))?;
    let residual_v = |(change_a, change_v): (f64, f64)| change_v - rough_ohm * change_a;
    let limit_v = 2.5 * scatter(points.clone().map(residual_v))? + RESOLUTION_V;
    let is_near = |point: &(f64, f64)| residual_v(*point).abs() <= limit_v;
    let kept: Vec<_> = points.filter(is_near).collect();
    let freedom = kept.len().checked_sub(1).filter(|freedom| *freedom >= MIN_STEPS - 2)? as f64;
    let squares_a2: f64 = kept.iter().map(|(change_a, _)| change_a * change_a).sum();
    let ohm = kept.iter().map(|(change_a, change_v)| change_a * change_v).sum::<f64>() / squares_a2;

    let weighted: f64 = kept.iter().map(|(change_a, change_v)| (change_a * (change_v - ohm * change_a)).powi(2)).sum();
    let noise_ohm = (weighted * (freedom + 1.0) / freedom).sqrt() / squares_a2;
    // Under a load that always switches by the same amount, rounding errs the same way each time.
    let rounding_ohm = RESOLUTION_V / 4.0 / (squares_a2 / (freedom + 1.0)).sqrt();
    let student_t = 1.96 + 3.0 / freedom;
    Some(Estimate { value: ohm, uncertainty: (student_t * noise_ohm).hypot(rounding_ohm) })
}
