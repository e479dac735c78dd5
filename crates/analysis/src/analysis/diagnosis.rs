//! Turns estimates into sentences. A finding must be likely to matter, and sure not to be noise.

mod apart;
mod case;
mod charge;
mod leak;
mod limits;
mod pack;
mod resistance;

use std::cmp::Reverse;

pub(super) use case::Case;

use super::finding::{Finding, FindingKind};

/// When more than this many cells and this share of them are out of step, no single one is to blame.
const MANY_CELLS: usize = 4;
const MANY_SHARE: f64 = 1.0 / 12.0;

pub(super) fn find(case: &Case) -> Vec<Finding> {
    let rest = apart::RestHistory::new(case);
    let mut findings = Vec::new();
    for index in 0..case.report.cell_count {
        // A poor lead explains a cell that stands apart, and makes its voltage a poor witness.
        let charge = pack::poor_lead(case.report, index).or_else(|| about_charge(case, &rest, index));
        let mut of_cell: Vec<_> = resistance::find(case, index).into_iter().chain(charge).collect();
        if of_cell.iter().all(|finding| finding.kind == FindingKind::ConnectionResistance) {
            of_cell.extend(rest.steady(index));
        }
        findings.extend(of_cell.into_iter().map(|finding| Finding { cell: Some(index + 1), ..finding }));
    }
    gather_spread(&mut findings, case.report.cell_count);
    findings.extend(limits::find(case));
    findings.extend(pack::find(case));
    findings.sort_by_key(|finding| (Reverse(finding.severity), finding.kind));
    findings
}

/// The finding that explains most comes first.
fn about_charge(case: &Case, rest: &apart::RestHistory, index: usize) -> Option<Finding> {
    let now = charge::find(case.report, index);
    match leak::find(case, index) {
        Some(leak) => Some(leak),
        None if now.as_ref().is_some_and(|now| now.kind == FindingKind::LowCapacity) => now,
        None => rest.drifting(index).or(now),
    }
}

/// Puts one finding about the pack in the place of many about cells that are out of step.
fn gather_spread(findings: &mut Vec<Finding>, cell_count: usize) {
    let is_out_of_step = |finding: &Finding| matches!(finding.kind, FindingKind::OutOfBalance | FindingKind::CellApart);
    let cells = findings.iter().filter(|finding| is_out_of_step(finding)).count();
    if cells > MANY_CELLS && cells as f64 > MANY_SHARE * cell_count as f64 {
        findings.retain(|finding| !is_out_of_step(finding));
        let summary = "The pack is out of balance as a whole.".into();
        let evidence = format!("{cells} of its {cell_count} cells are clearly fuller or emptier than the median cell.");
        let finding = Finding::new(FindingKind::OutOfBalance, summary, evidence);
        findings.push(finding.advise("Give the balancer more time at the top of the charge."));
    }
}
