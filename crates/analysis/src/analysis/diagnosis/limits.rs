//! Findings about temperatures and voltages that no cell should ever have.

use packwatch_model::Chemistry;

use super::case::Case;
use crate::analysis::extremes::Peak;
use crate::analysis::finding::{Finding, FindingKind};
use crate::words::minute;

/// Data sheets end here, and the cell's protective film starts to break down not far above.
const HOT_C: f64 = 60.0;
const MAX_NAMED_CELLS: usize = 8;

/// A little beyond the data sheets' limits, at which a BMS cuts off in ordinary use.
fn safe_range_v(chemistry: Option<Chemistry>) -> [f64; 2] {
    match chemistry {
        Some(Chemistry::Lfp) => [2.0, 3.85],
        Some(Chemistry::Nmc) => [2.4, 4.35],
        Some(Chemistry::Lto) => [1.3, 3.0],
        None => [1.3, 4.35],
    }
}

pub(super) fn find(case: &Case) -> impl Iterator<Item = Finding> {
    let extremes = &case.report.extremes;
    let [low_v, high_v] = safe_range_v(case.report.chemistry);
    let too_low = out_of_range(case, &extremes.held_low_v, low_v, -1.0);
    let too_high = out_of_range(case, &extremes.held_high_v, high_v, 1.0);
    [overheating(case), too_low, too_high].into_iter().flatten()
}

fn overheating(case: &Case) -> Option<Finding> {
    let peak = case.report.extremes.held_temperature_c.filter(|peak| peak.value > HOT_C)?;
    let summary = format!("The battery overheated, to {:.0} °C.", peak.value);
    let when = minute(peak.time, case.zone);
    let evidence = format!("A probe on the cells showed that at {when}. Cells must stay under {HOT_C} °C.");
    Some(Finding::new(FindingKind::Overheating, summary, evidence))
}

/// One finding for all the cells that went beyond `limit_v`. `outwards` is 1 for an upper limit and -1 for a lower.
fn out_of_range(case: &Case, held: &[Option<Peak>], limit_v: f64, outwards: f64) -> Option<Finding> {
    let beyond: Vec<_> = held.iter().flatten().filter(|peak| (peak.value - limit_v) * outwards > 0.0).collect();
    let worst = beyond.iter().max_by(|one, other| (one.value * outwards).total_cmp(&(other.value * outwards)))?;
    let (went, side) = if outwards > 0.0 { ("rose", "above") } else { ("fell", "below") };
    let summary = format!("Cell {} {went} to {:.2} V.", worst.cell?, worst.value);
    let when = minute(worst.time, case.zone);
    let mut evidence = format!("It read that several times running at {when}, and must never be {side} {limit_v} V.");

    let others: Vec<_> = beyond.iter().filter_map(|peak| peak.cell).filter(|cell| Some(*cell) != worst.cell).collect();
    let numbers: Vec<_> = others.iter().map(usize::to_string).collect();
    match others.len() {
        0 => {}
        1 => evidence += &format!(" Cell {} was too.", others[0]),
        2..=MAX_NAMED_CELLS => evidence += &format!(" Cells {} were too.", numbers.join(", ")),
        more => evidence += &format!(" {more} more cells were too."),
    }
    Some(Finding { cell: worst.cell, ..Finding::new(FindingKind::CellOutOfRange, summary, evidence) })
}
