//! Findings about what the BMS itself reports: its leads, its protections, its claim and its current.

use packwatch_model::protection;

use super::case::Case;
use crate::analysis::estimate::{Outcome, median};
use crate::analysis::finding::{Finding, FindingKind};
use crate::analysis::pack_report::PackReport;
use crate::analysis::resistance::INVERTED;
use crate::words::{minute, spoken};

/// Leads differ in length, so a poor one has twice the median and this much more.
const LEAD_EXCESS_OHM: f64 = 0.1;
/// The usual end of a battery's life.
const WORN_SHARE: f64 = 0.8;

pub(super) fn find(case: &Case) -> impl Iterator<Item = Finding> {
    trips(case).chain(below_claim(case.report)).chain(inverted(case.report))
}

pub(super) fn poor_lead(report: &PackReport, index: usize) -> Option<Finding> {
    let leads = &report.lead_resistances_ohm;
    // A board reports 0 for a lead that it has not measured.
    let usual_ohm = median(leads.iter().flatten().copied().filter(|ohm| *ohm > 0.0))?;
    let ohm = (*leads.get(index)?).filter(|ohm| *ohm >= usual_ohm + usual_ohm.max(LEAD_EXCESS_OHM))?;
    let evidence =
        format!("The BMS measures {:.0} mΩ in it, and {:.0} mΩ in the median lead.", ohm * 1e3, usual_ohm * 1e3);
    Some(Finding::new(FindingKind::PoorLead, format!("The balance lead of cell {} is poor.", index + 1), evidence))
}

fn trips(case: &Case) -> impl Iterator<Item = Finding> {
    let trips = &case.report.trips;
    let life_start = case.report.life_start();
    // These two are no faults. They are still listed with the trips.
    let routine = [protection::LOW_SOC, protection::SOFTWARE_LOCK];
    let faults = trips.tallies.iter().filter(move |(name, _)| !routine.contains(&name.as_str()));
    faults.filter(move |(_, tally)| Some(tally.last) >= life_start).map(|(name, tally)| {
        let is_active = trips.active.as_ref().is_some_and(|active| active.contains(name));
        let spoken = spoken(name);
        let still = if is_active { ", and was still on at the end" } else { "" };
        let how_often = if tally.count == 1 { "once".into() } else { format!("{} times", tally.count) };
        let summary = format!("The {spoken} protection tripped {how_often}{still}.");

        let which = if tally.count == 1 { "That" } else { "The last time" };
        let last = trips.listed.iter().rfind(|trip| trip.protections.contains(name));
        let when = if last.is_some_and(|trip| trip.began_unseen) { "at or before" } else { "at" };
        let before = last.and_then(|trip| trip.circumstances()).map(|state| format!(" Just before, {state}."));
        let evidence = format!("{which} was {when} {}.{}", minute(tally.last, case.zone), before.unwrap_or_default());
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

fn inverted(report: &PackReport) -> Option<Finding> {
    matches!(report.resistance, Outcome::Unknown { reason: INVERTED }).then(|| {
        let evidence = "At steps in the load, the voltage falls when the current rises.".into();
        Finding::new(FindingKind::InvertedCurrent, "The current has the wrong sign.".into(), evidence)
    })
}
