//! Findings about a cell's resistance: it is rising, it is in a connection, or it is simply high.

use super::case::Case;
use crate::analysis::days::DaySummary;
use crate::analysis::estimate::{Estimate, median, scatter};
use crate::analysis::finding::{Finding, FindingKind};
use crate::analysis::resistance::{CellResistance, Resistance};
use crate::words::date;

/// Cells of one batch differ by a tenth in resistance.
const EXCESS_PERCENT: f64 = 25.0;
const SURE_EXCESS_PERCENT: f64 = 15.0;
/// Twice the others' resistance makes twice their heat.
const GRAVE_EXCESS_PERCENT: f64 = 100.0;
/// A cell's own resistance shows in its polarisation too. Under this share of it, the excess is outside the cell.
const CONNECTION_SHARE: f64 = 1.0 / 3.0;
/// How many days stand for the present.
const RECENT_DAYS: usize = 3;
/// A cell that ages takes months over it, and a joint days or weeks.
const AGEING_DAYS: usize = 90;

pub(super) fn find(case: &Case, index: usize) -> Option<Finding> {
    let resistance = case.report.resistance.known()?;
    let cell = (*resistance.cells.get(index)?)?;
    let excess = cell.excess_percent.filter(|excess| stands_out(resistance, *excess))?;
    let number = index + 1;
    let own = cell.ohm.text(1e3, "mΩ");
    let more = excess.text(1.0, "%");
    let now = format!("It has {own}, which is {more} more than the median of the others");
    let is_grave = excess.value - excess.uncertainty >= GRAVE_EXCESS_PERCENT;

    // A slow rise that the polarisation shares is the cell's own ageing.
    let is_ageing = cell.polarisation_excess_percent.is_some_and(|creep| creep.value > CONNECTION_SHARE * excess.value);
    let days = if is_ageing { &case.days[case.days.len().saturating_sub(AGEING_DAYS)..] } else { case.days };
    if let Some(rise) = rise(days, index) {
        let summary = format!("The resistance at cell {number} is rising. This is urgent.");
        let since = date(rise.from.from, case.zone);
        let evidence = format!("{now}. Around {since} that was {:.0} %.{}", rise.was_percent, heat(case, cell, excess));
        return Some(Finding::new(FindingKind::RisingResistance, summary, evidence));
    }
    if is_in_connection(cell, excess) {
        let summary = format!("There is extra resistance in the connection at cell {number}, not in the cell.");
        let creep = "After a step in the load its voltage settles like theirs, so the cell itself is sound.";
        let evidence = format!("{now}. {creep}{}", heat(case, cell, excess));
        return Some(Finding::new(FindingKind::ConnectionResistance, summary, evidence).warning_if(is_grave));
    }
    let summary = format!("Cell {number} has high resistance.");
    Some(Finding::new(FindingKind::HighResistance, summary, format!("{now}.")).critical_if(is_grave))
}

/// In a pack of mixed cells, only one that stands out from the mix is worth naming.
fn stands_out(resistance: &Resistance, excess: Estimate) -> bool {
    let all = resistance.cells.iter().flatten().filter_map(|cell| Some(cell.excess_percent?.value));
    // The more cells there are, the further the furthest is by chance.
    let deviations = match resistance.cells.len() {
        ..6 => 0.0,
        6..=32 => 2.5,
        _ => 4.0,
    };
    excess.value >= EXCESS_PERCENT.max(deviations * scatter(all).unwrap_or(0.0))
        && excess.value - excess.uncertainty >= SURE_EXCESS_PERCENT
}

fn is_in_connection(cell: CellResistance, excess: Estimate) -> bool {
    cell.polarisation_excess_percent.is_some_and(|creep| {
        creep.value < CONNECTION_SHARE * excess.value && creep.value + creep.uncertainty < excess.value
    })
}

/// A sentence on the heat that the excess makes at the largest current seen.
fn heat(case: &Case, cell: CellResistance, excess: Estimate) -> String {
    let extremes = &case.report.extremes;
    let peaks = [extremes.highest_current_a, extremes.lowest_current_a];
    let current_a = peaks.into_iter().flatten().map(|peak| peak.value.abs()).fold(0.0, f64::max);
    let watts = current_a.powi(2) * cell.ohm.value * excess.value / (100.0 + excess.value);
    if watts < 0.1 { String::new() } else { format!(" At {current_a:.0} A the extra makes {watts:.1} W of heat.") }
}

struct Rise<'a> {
    /// A day from before it.
    from: &'a DaySummary,
    was_percent: f64,
}

/// Sets the last days against the first third.
fn rise(days: &[DaySummary], index: usize) -> Option<Rise<'_>> {
    let days: Vec<_> = days.iter().filter(|day| day.excess_percent(index).is_some()).collect();
    let recent_days = RECENT_DAYS.min(days.len() / 2);
    let early = &days[..recent_days.max(days.len() / 3)];
    let recent = &days[days.len() - recent_days..];
    let was = Level::new(early, index)?;
    let is = Level::new(recent, index)?;

    // With the seasons a cell's excess keeps its percentage, and a cable's its ohms. A true rise shows in both.
    let in_ohms_percent = 100.0 * (is.excess_ohm - was.excess_ohm) / is.usual_ohm;
    let rise_percent = (is.excess.value - was.excess.value).min(in_ohms_percent);
    let doubt_percent = is.excess.uncertainty.hypot(was.excess.uncertainty);
    let has_risen = rise_percent >= EXCESS_PERCENT && rise_percent - doubt_percent >= SURE_EXCESS_PERCENT;
    has_risen.then(|| Rise { from: early[early.len() / 2], was_percent: was.excess.value })
}

/// A cell's resistance over some days.
struct Level {
    excess: Estimate,
    excess_ohm: f64,
    usual_ohm: f64,
}

impl Level {
    fn new(days: &[&DaySummary], index: usize) -> Option<Self> {
        let excesses = days.iter().filter_map(|day| day.excess_percent(index));
        let value = median(excesses.clone().map(|excess| excess.value))?;
        let uncertainty =
            median(excesses.map(|excess| excess.uncertainty))? / (days.len().min(RECENT_DAYS) as f64).sqrt();
        let usual_ohm = median(days.iter().filter_map(|day| Some(day.resistance.as_ref()?.usual_ohm)))?;
        Some(Self { excess: Estimate { value, uncertainty }, excess_ohm: usual_ohm * value / 100.0, usual_ohm })
    }
}
