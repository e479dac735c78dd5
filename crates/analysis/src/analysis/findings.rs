//! Turns estimates into sentences. A finding must be likely to matter, and sure not to be noise.

use std::cmp::Reverse;

use jiff::tz::TimeZone;
use packwatch_model::{Severity, protection};
use serde::Serialize;

use super::PackReport;
use super::comparison::CellComparison;
use super::estimate::{Bounds, median, scatter};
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

/// Something that needs attention.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    /// What kind of thing.
    pub kind: FindingKind,
    /// How much it matters.
    pub severity: Severity,
    /// The cell that it is about, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cell: Option<usize>,
    /// What is wrong.
    pub summary: String,
    /// How that is known.
    pub evidence: String,
    /// What to do about it.
    pub advice: &'static str,
}

/// The kinds of finding, the more urgent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FindingKind {
    /// A cell holds less than the others.
    LowCapacity,
    /// A cell or its connection has more resistance than the others.
    HighResistance,
    /// A cell stands apart, and the data cannot tell low capacity from imbalance.
    CellApart,
    /// A balance lead has a high resistance.
    PoorLead,
    /// A protection came on.
    ProtectionTrip,
    /// The pack holds far less than its BMS claims.
    CapacityBelowClaim,
    /// A cell is fuller or emptier than the others, and holds as much.
    OutOfBalance,
    /// The current has the wrong sign.
    InvertedCurrent,
}

impl Finding {
    fn new(kind: FindingKind, summary: String, evidence: String) -> Self {
        use FindingKind::*;
        let advice = match kind {
            LowCapacity => "It limits the whole pack, and balancing cannot mend that. Plan to replace it.",
            HighResistance => {
                "Check its terminals and busbar first, as a loose one gets hot. Otherwise the cell is ageing."
            }
            CellApart => "It is weak or out of balance. A full charge and a deep discharge would tell which.",
            PoorLead => {
                "Check the lead's plug and crimps. Until then the cell is balanced poorly, and may read wrongly."
            }
            ProtectionTrip => "",
            CapacityBelowClaim => {
                "Unless a cell is named here, the pack is worn or the BMS is set to the wrong capacity."
            }
            OutOfBalance => {
                "Give the balancer more time at the top of the charge. If it comes back, the cell is leaking."
            }
            InvertedCurrent => "Set invert_current for this source. Until then, charge and discharge are swapped here.",
        };
        let severity = if kind >= OutOfBalance { Severity::Info } else { Severity::Warning };
        Self { kind, severity, cell: None, summary, evidence, advice }
    }

    fn critical_if(self, is_critical: bool) -> Self {
        Self { severity: if is_critical { Severity::Critical } else { self.severity }, ..self }
    }
}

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
    let (own, more, steps) = (cell.ohm.text(1e3, "mΩ"), excess.text(1.0, "%"), resistance.steps);
    let evidence =
        format!("It has {own}, which is {more} more than the median of the others, over {steps} load steps.");
    let finding =
        Finding::new(FindingKind::HighResistance, format!("Cell {} has high resistance.", index + 1), evidence);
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

    let at_end = |lead: Bounds, end: &str, seen: String| {
        let (lead, side) = if lead.high < 0.0 { (lead.times(-1.0), "later") } else { (lead, "sooner") };
        Some(match lead.percent_text()? {
            _ if lead.low <= 0.0 => format!("is not clearly apart when {end} ({seen})"),
            percent => format!("is {end} {side} by {percent} of the capacity ({seen})"),
        })
    };
    let ends = [
        at_end(full, "full", count(comparison.charges as u64, "charge")),
        at_end(empty, "empty", count(comparison.discharges as u64, "discharge")),
    ];
    let evidence = format!("It {}.", ends.into_iter().flatten().collect::<Vec<_>>().join(", and "));
    Some(Finding::new(kind, format!("Cell {} {what}.", index + 1), evidence).critical_if(loss.low >= 20.0))
}

fn steady_deviation(report: &PackReport, index: usize) -> Option<Finding> {
    let deviation_mv = report.timeline.typical_deviation_mv(index).filter(|it| it.abs() >= STEADY_DEVIATION_MV)?;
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
        let (spoken, still) = (spoken(name), if is_active { ", and was still on at the end" } else { "" });
        let (summary, which) = match tally.count {
            1 => (format!("The {spoken} protection tripped once{still}."), "That"),
            times => (format!("The {spoken} protection tripped {times} times{still}."), "The last time"),
        };
        let last = trips.listed.iter().rfind(|trip| trip.protections.contains(name));
        let when = if last.is_some_and(|trip| trip.began_unseen) { "at or before" } else { "at" };
        let before = last.and_then(|trip| trip.circumstances()).map(|state| format!(" Just before, {state}."));
        let evidence = format!("{which} was {when} {}.{}", minute(tally.last, zone), before.unwrap_or_default());
        Finding::new(FindingKind::ProtectionTrip, summary, evidence).critical_if(is_active)
    })
}

fn below_claim(report: &PackReport) -> Option<Finding> {
    let (usable, claimed_ah) = (report.capacity.known()?.usable_ah, report.claimed_capacity_ah?);
    (usable.value + usable.uncertainty < WORN_SHARE * claimed_ah).then(|| {
        let summary = format!("The pack holds {:.0} % of what its BMS claims.", 100.0 * usable.value / claimed_ah);
        let evidence = format!("From full to empty it has {}, against {claimed_ah} Ah.", usable.text(1.0, "Ah"));
        Finding::new(FindingKind::CapacityBelowClaim, summary, evidence)
    })
}
