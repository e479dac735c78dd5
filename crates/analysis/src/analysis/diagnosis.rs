//! Turns estimates into sentences. A finding must be likely to matter, and sure not to be noise.

use std::cmp::Reverse;

use jiff::tz::TimeZone;
use packwatch_model::protection;

use super::comparison::CellComparison;
use super::estimate::{Bounds, median, scatter};
use super::finding::{Finding, FindingKind};
use super::pack_report::PackReport;
use crate::words::{count, minute, spoken};

/// Cells of one batch differ by a tenth in resistance, and by 2 or 3 % in capacity.
const RESISTANCE_EXCESS_PERCENT: f64 = 25.0;
const SURE_RESISTANCE_EXCESS_PERCENT: f64 = 15.0;
const CAPACITY_LOSS_PERCENT: f64 = 6.5;
const SURE_CAPACITY_LOSS_PERCENT: f64 = 2.5;
const LEAD_PERCENT: f64 = 4.5;
const SURE_LEAD_PERCENT: f64 = 2.0;
/// Enough of a lead to tell on which side a cell is.
const SLIGHT_PERCENT: f64 = 1.0;
/// No healthy cell spends most of its time this far from the others.
const STEADY_DEVIATION_MV: f64 = 60.0;
/// Leads differ in length, so a poor one has twice the median and this much more.
const LEAD_EXCESS_OHM: f64 = 0.1;
/// The usual end of a battery's life.
const WORN_SHARE: f64 = 0.8;

pub(super) fn find(report: &PackReport, is_inverted: bool, zone: &TimeZone) -> Vec<Finding> {
    let mut findings = Vec::new();
    for index in 0..report.cell_count {
        // A poor lead explains a cell that stands apart, and makes its voltage a poor witness.
        let charge = poor_lead(report, index).or_else(|| charge(report, index));
        let mut of_cell: Vec<_> = high_resistance(report, index).into_iter().chain(charge).collect();
        if of_cell.is_empty() {
            of_cell.extend(steady_deviation(report, index));
        }
        findings.extend(of_cell.into_iter().map(|finding| Finding { cell: Some(index + 1), ..finding }));
    }
    findings.extend(trips(report, zone).chain(below_claim(report)));
    if is_inverted {
        let evidence = "At steps in the load, the voltage falls when the current rises.".into();
        findings.push(Finding::new(FindingKind::InvertedCurrent, "The current has the wrong sign.".into(), evidence));
    }
    findings.sort_by_key(|finding| (Reverse(finding.severity), finding.kind));
    findings
}

fn high_resistance(report: &PackReport, index: usize) -> Option<Finding> {
    let resistance = report.resistance.known()?;
    let cell = (*resistance.cells.get(index)?)?;
    let excess = cell.excess_percent?;
    // In a pack of mixed cells, only one that stands out from the mix is worth naming.
    let all = resistance.cells.iter().flatten().filter_map(|cell| Some(cell.excess_percent?.value));
    let mix_percent = scatter(all).filter(|_| report.cell_count >= 6).unwrap_or(0.0);
    if excess.value < RESISTANCE_EXCESS_PERCENT.max(2.5 * mix_percent)
        || excess.value - excess.uncertainty < SURE_RESISTANCE_EXCESS_PERCENT
    {
        return None;
    }
    let own = cell.ohm.text(1e3, "mΩ");
    let more = excess.text(1.0, "%");
    let steps = resistance.steps;
    let evidence =
        format!("It has {own}, which is {more} more than the median of the others, over {steps} load steps.");
    let summary = format!("Cell {} has high resistance.", index + 1);
    let finding = Finding::new(FindingKind::HighResistance, summary, evidence);
    Some(finding.critical_if(excess.value - excess.uncertainty >= 100.0))
}

fn charge(report: &PackReport, index: usize) -> Option<Finding> {
    let comparison = report.comparison.known()?;
    let CellComparison { full_lead_percent: full, empty_lead_percent: empty, capacity_loss_percent: loss } =
        *comparison.cells.get(index)?;
    let is_early = |lead: Bounds| lead.reaches(SURE_LEAD_PERCENT, LEAD_PERCENT);
    let is_late = |lead: Bounds| is_early(lead.times(-1.0));
    let is_opposed = |early: Bounds, late: Bounds| {
        early.low >= SLIGHT_PERCENT && late.high <= -SLIGHT_PERCENT && (is_early(early) || is_late(late))
    };
    // Being late to fill is no sign of low capacity, so that end alone can tell.
    let never_left_plateau = full.low.is_infinite() && full.high <= -SLIGHT_PERCENT;
    let is_behind = (is_late(full) || never_left_plateau) && empty.high > SLIGHT_PERCENT;

    let (kind, what) = if loss.reaches(SURE_CAPACITY_LOSS_PERCENT, CAPACITY_LOSS_PERCENT) {
        (FindingKind::LowCapacity, format!("has low capacity: it holds {} less than the others", loss.percent_text()?))
    } else if is_opposed(empty, full) || is_behind {
        (FindingKind::OutOfBalance, "is out of balance: it is emptier than the others".into())
    } else if is_opposed(full, empty) {
        (FindingKind::OutOfBalance, "is out of balance: it is fuller than the others".into())
    } else if (is_early(full) || is_early(empty)) && loss.high > 1.5 * CAPACITY_LOSS_PERCENT {
        (FindingKind::CellApart, format!("is {} before the others", if is_early(full) { "full" } else { "empty" }))
    } else {
        return None;
    };

    let ends = [
        lead_text(full, "full", count(comparison.charges as u64, "charge")),
        lead_text(empty, "empty", count(comparison.discharges as u64, "discharge")),
    ];
    let evidence = format!("It {}.", ends.into_iter().flatten().collect::<Vec<_>>().join(", and "));
    Some(Finding::new(kind, format!("Cell {} {what}.", index + 1), evidence).critical_if(loss.low >= 20.0))
}

/// Such as `is full sooner by 8 to 12 % of the capacity (3 charges)`.
fn lead_text(lead: Bounds, end: &str, seen: String) -> Option<String> {
    let is_late = lead.high < 0.0;
    let distance = if is_late { lead.times(-1.0) } else { lead };
    let percent = distance.percent_text()?;
    if distance.low <= 0.0 {
        return Some(format!("is not clearly apart when {end} ({seen})"));
    }
    let side = if is_late { "later" } else { "sooner" };
    Some(format!("is {end} {side} by {percent} of the capacity ({seen})"))
}

fn steady_deviation(report: &PackReport, index: usize) -> Option<Finding> {
    let deviation_mv = report.timeline.typical_deviation_mv(index).filter(|mv| mv.abs() >= STEADY_DEVIATION_MV)?;
    let side = if deviation_mv > 0.0 { "above" } else { "below" };
    let evidence = format!("For half of the time it is {:.0} mV or more {side} the median.", deviation_mv.abs());
    Some(Finding::new(FindingKind::CellApart, format!("Cell {} stays {side} the others.", index + 1), evidence))
}

fn poor_lead(report: &PackReport, index: usize) -> Option<Finding> {
    let leads = &report.lead_resistances_ohm;
    // A board reports 0 for a lead that it has not measured.
    let usual_ohm = median(leads.iter().flatten().copied().filter(|ohm| *ohm > 0.0))?;
    let ohm = (*leads.get(index)?).filter(|ohm| *ohm >= usual_ohm + usual_ohm.max(LEAD_EXCESS_OHM))?;
    let evidence =
        format!("The BMS measures {:.0} mΩ in it, and {:.0} mΩ in the median lead.", ohm * 1e3, usual_ohm * 1e3);
    Some(Finding::new(FindingKind::PoorLead, format!("The balance lead of cell {} is poor.", index + 1), evidence))
}

fn trips(report: &PackReport, zone: &TimeZone) -> impl Iterator<Item = Finding> {
    let trips = &report.trips;
    // These two are no faults. They are still listed with the trips.
    let routine = [protection::LOW_SOC, protection::SOFTWARE_LOCK];
    trips.tallies.iter().filter(move |(name, _)| !routine.contains(&name.as_str())).map(|(name, tally)| {
        let is_active = trips.active.as_ref().is_some_and(|active| active.contains(name));
        let spoken = spoken(name);
        let still = if is_active { ", and was still on at the end" } else { "" };
        let how_often = if tally.count == 1 { "once".into() } else { format!("{} times", tally.count) };
        let summary = format!("The {spoken} protection tripped {how_often}{still}.");

        let which = if tally.count == 1 { "That" } else { "The last time" };
        let last = trips.listed.iter().rfind(|trip| trip.protections.contains(name));
        let when = if last.is_some_and(|trip| trip.began_unseen) { "at or before" } else { "at" };
        let before = last.and_then(|trip| trip.circumstances()).map(|state| format!(" Just before, {state}."));
        let evidence = format!("{which} was {when} {}.{}", minute(tally.last, zone), before.unwrap_or_default());
        Finding::new(FindingKind::ProtectionTrip, summary, evidence).critical_if(is_active)
    })
}

fn below_claim(report: &PackReport) -> Option<Finding> {
    let usable = report.capacity.known()?.usable_ah;
    let claimed_ah = report.claimed_capacity_ah?;
    (usable.value + usable.uncertainty < WORN_SHARE * claimed_ah).then(|| {
        let summary = format!("The pack holds {:.0} % of what its BMS claims.", 100.0 * usable.value / claimed_ah);
        let evidence = format!("From full to empty it has {}, against {claimed_ah} Ah.", usable.text(1.0, "Ah"));
        Finding::new(FindingKind::CapacityBelowClaim, summary, evidence)
    })
}
