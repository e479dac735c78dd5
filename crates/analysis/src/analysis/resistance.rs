//! The resistance of the pack, from its load steps or by regression, and each cell's share of it.

use packwatch_model::Timestamp;
use serde::Serialize;

use super::estimate::{Estimate, median, round, scatter};
use super::regression::{self, MIN_POINTS, student_t};
use super::steps::{Step, Steps};
use super::swings::{Swing, Swings, excesses_percent, larger};

pub(super) const INVERTED: &str = "the voltage falls when the current rises, so the current has the wrong sign";
const NO_CHANGES: &str =
    "there are too few clean steps or other changes in the load; it takes three, each between two readings with no gap";
const NOT_FOLLOWED: &str = "the voltage does not follow the current closely enough: the load changes too little to show, \
    or the two are measured at different moments";
const STAGGERED: &str = "the cells' voltages are not all renewed in each reading, so they do not follow the load";

const MIN_STEPS: usize = 5;
/// What no number of steps averages away: the sensor's gain, and how the result moves with temperature and charge.
const SYSTEMATIC_SHARE: f64 = 0.05;
const MAX_NOISE_SHARE: f64 = 0.15;
/// The share of the creep that is taken off a late voltage, by which that may be wrong.
const CREEP_DOUBT: f64 = 0.6;
/// A regression that is vaguer than this share of its result is not given.
const MAX_REGRESSION_DOUBT: f64 = 0.6;

/// How far the voltage moves for a step in the current. It includes the busbar between a cell's two leads.
#[derive(Clone, Debug, Serialize)]
pub struct Resistance {
    /// Of the whole pack.
    pub pack_ohm: Estimate,
    /// Of each cell, cell 1 first. Empty if the BMS does not report cells, and `None` for one that did not follow the load.
    pub cells: Vec<Option<CellResistance>>,
    /// How it was found.
    pub method: ResistanceMethod,
    /// How many steps, or other changes in the load, it rests on.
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

/// How a pack's resistance was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ResistanceMethod {
    /// From steps with a steady current on both sides.
    Steps,
    /// From all changes of the voltage and the current between readings.
    Regression,
}

/// The resistance of one cell.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct CellResistance {
    /// The resistance.
    pub ohm: Estimate,
    /// How much more it is than the median of the other cells. Errors that all cells share drop out of this.
    pub excess_percent: Option<Estimate>,
    /// The same for how far its voltage creeps on after a step. A connection adds nothing to that.
    pub polarisation_excess_percent: Option<Estimate>,
}

pub(super) fn estimate(steps: &Steps, swings: &Swings, cell_count: usize) -> Result<Resistance, &'static str> {
    let mut ratios = swings.jump_ratios(&swings.recent_jumps());
    let by_cells =
        of_mean_cell(steps, swings).and_then(|mean| if is_staggered(&ratios) { Err(STAGGERED) } else { Ok(mean) });
    // Many boards measure the pack's voltage together with the current, and the cells at leisure.
    let mut resistance = by_cells.or_else(|reason| {
        ratios.clear();
        let by_pack = by_regression(swings, |jump| jump.pack_change_v).and_then(with_systematic_error);
        by_pack.ok().filter(|_| reason != INVERTED).ok_or(reason)
    })?;
    let mean_ohm = resistance.pack_ohm;
    let excesses = excesses_percent(&ratios);
    let polarisations = excesses_percent(&swings.creep_ratios());
    let cell = |index: usize| {
        let ratio = (*ratios.get(index)?)?;
        let uncertainty = (ratio.uncertainty * mean_ohm.value).hypot(ratio.value * mean_ohm.uncertainty);
        Some(CellResistance {
            ohm: Estimate::rounded(ratio.value * mean_ohm.value, uncertainty),
            excess_percent: excesses[index],
            polarisation_excess_percent: polarisations.get(index).copied().flatten(),
        })
    };
    resistance.cells = (0..cell_count).map(cell).collect();
    let cells = cell_count.max(1) as f64;
    resistance.pack_ohm = Estimate::rounded(cells * mean_ohm.value, cells * mean_ohm.uncertainty);
    Ok(resistance)
}

/// Each cell's resistance, with only the uncertainty that it does not share with the others.
pub(super) fn cells_ohm(steps: &Steps, swings: &Swings) -> Vec<Option<Estimate>> {
    let ratios = swings.jump_ratios(&swings.recent_jumps());
    let mean = of_mean_cell(steps, swings).ok().filter(|_| !is_staggered(&ratios));
    let Some(Resistance { pack_ohm: mean_ohm, .. }) = mean else { return Vec::new() };
    let ohm = |ratio: Estimate| Estimate {
        value: ratio.value * mean_ohm.value,
        uncertainty: ratio.uncertainty * mean_ohm.value,
    };
    ratios.into_iter().map(|ratio| ratio.map(ohm)).collect()
}

/// Whether most cells stand still when their mean moves.
fn is_staggered(ratios: &[Option<Estimate>]) -> bool {
    median(ratios.iter().flatten().map(|ratio| ratio.value)).is_some_and(|ratio| ratio < 0.5)
}

/// As if the pack were its mean cell alone.
fn of_mean_cell(steps: &Steps, swings: &Swings) -> Result<Resistance, &'static str> {
    with_systematic_error(from_steps(steps).map_or_else(|| by_regression(swings, |jump| jump.change_v), Ok)?)
}

fn with_systematic_error(mut resistance: Resistance) -> Result<Resistance, &'static str> {
    let ohm = &mut resistance.pack_ohm;
    ohm.uncertainty = ohm.uncertainty.hypot(SYSTEMATIC_SHARE * ohm.value);
    if ohm.value > 0.0 { Ok(resistance) } else { Err(INVERTED) }
}

fn from_steps(steps: &Steps) -> Option<Resistance> {
    /// The mean of the cells is finer than any one of them.
    const RESOLUTION_V: f64 = 0.001;
    let used: Vec<&Step> = larger(steps.found.iter().collect(), |step| step.change_a);
    let slope =
        |get: fn(&Step) -> f64| regression::slope(used.iter().map(|step| (step.change_a, get(step))), RESOLUTION_V);
    let ohm = slope(|step| step.change_v - step.crept_v)?;
    if used.len() < MIN_STEPS || ohm.uncertainty >= MAX_NOISE_SHARE * ohm.value.abs() {
        return None;
    }
    let crept_ohm = slope(|step| step.crept_v)?.value;
    Some(Resistance {
        pack_ohm: Estimate { value: ohm.value, uncertainty: ohm.uncertainty.hypot(CREEP_DOUBT * crept_ohm) },
        cells: Vec::new(),
        method: ResistanceMethod::Steps,
        steps: used.len(),
        from: used.first()?.time,
        to: used.last()?.time,
        after_s: round(median(used.iter().map(|step| step.after_s))?, 1),
        temperature_c: median(used.iter().map(|step| step.temperature_c)).map(|celsius| round(celsius, 0)),
    })
}

/// Voltage on current gives too little if the current was measured at another moment, and current on voltage too much
/// if the voltage is noisy. The truth lies between the two.
fn by_regression(swings: &Swings, change_v: fn(&Swing) -> f64) -> Result<Resistance, &'static str> {
    let jumps = swings.jumps_since(Timestamp::MIN);
    if jumps.len() < MIN_POINTS {
        return Err(NO_CHANGES);
    }
    let ohms = jumps.iter().map(|jump| change_v(jump) / jump.change_a);
    let (rough_ohm, scatter_ohm) = median(ohms.clone()).zip(scatter(ohms)).ok_or(NOT_FOLLOWED)?;
    let limit_ohm = 3.0 * scatter_ohm + rough_ohm.abs() / 2.0;
    let used: Vec<_> =
        jumps.iter().filter(|jump| (change_v(jump) / jump.change_a - rough_ohm).abs() <= limit_ohm).collect();
    let [first, .., last] = used[..] else { return Err(NOT_FOLLOWED) };

    let products: f64 = used.iter().map(|jump| jump.change_a * change_v(jump)).sum();
    let squares_a2: f64 = used.iter().map(|jump| jump.change_a.powi(2)).sum();
    let least_ohm = products / squares_a2;
    let most_ohm = used.iter().map(|jump| change_v(jump).powi(2)).sum::<f64>() / products;
    let freedom = used.len() - 1;
    let noise_ohm = student_t(freedom) * ((least_ohm * (most_ohm - least_ohm)).abs() / freedom as f64).sqrt();
    // A restless load dithers the board's rounding, but not on the side where it comes to rest.
    let rounding_ohm = swings.resolution_v() / 8.0 / (squares_a2 / used.len() as f64).sqrt();
    let uncertainty = noise_ohm.hypot(rounding_ohm).hypot((most_ohm - least_ohm) / 2.0);
    let ohm = Estimate { value: least_ohm.midpoint(most_ohm), uncertainty };
    let is_clear = ohm.uncertainty < MAX_REGRESSION_DOUBT * ohm.value.abs();
    // At the end of a charge the current falls while the voltage rises, and that is no wrong sign.
    let is_one_way = used.iter().all(|jump| jump.change_a.signum() == first.change_a.signum());
    if !is_clear || (is_one_way && ohm.value < 0.0) {
        return Err(NOT_FOLLOWED);
    }
    Ok(Resistance {
        pack_ohm: ohm,
        cells: Vec::new(),
        method: ResistanceMethod::Regression,
        steps: used.len(),
        from: first.time,
        to: last.time,
        // On average the load changed midway between two readings.
        after_s: round(median(used.iter().map(|jump| jump.interval_s / 2.0)).unwrap_or(0.0), 1),
        temperature_c: median(used.iter().map(|jump| jump.temperature_c)).map(|celsius| round(celsius, 0)),
    })
}
