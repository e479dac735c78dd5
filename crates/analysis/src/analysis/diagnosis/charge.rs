//! Findings about a cell's capacity and balance, as they are now.

use packwatch_model::Chemistry;

use crate::analysis::comparison::{CellComparison, Comparison, DEEP_SPAN, LossBasis};
use crate::analysis::estimate::Bounds;
use crate::analysis::finding::{Finding, FindingKind};
use crate::analysis::pack_report::PackReport;
use crate::words::{LEVEL, count, standing};

/// Cells of one batch differ by 2 or 3 % in capacity.
const LOSS_PERCENT: f64 = 7.0;
const SURE_LOSS_PERCENT: f64 = 2.5;
const SURE_LOSS_IN_ONE_CYCLE_PERCENT: f64 = 5.5;
const GRAVE_LOSS_PERCENT: f64 = 20.0;
const LEAD_PERCENT: f64 = 4.5;
const SURE_LEAD_PERCENT: f64 = 2.0;
/// Enough of a lead to tell on which side a cell is.
const SLIGHT_PERCENT: f64 = 1.0;

pub(super) fn find(report: &PackReport, index: usize) -> Option<Finding> {
    let comparison = report.comparison.known()?;
    let cell = *comparison.cells.get(index)?;
    let has_plateau = report.chemistry != Some(Chemistry::Nmc);
    low_capacity(comparison, cell, index + 1).or_else(|| out_of_step(comparison, cell, index + 1, has_plateau))
}

fn low_capacity(comparison: &Comparison, cell: CellComparison, number: usize) -> Option<Finding> {
    let loss = cell.capacity_loss_percent;
    let is_deep = comparison.depth_percent.is_some_and(|percent| percent >= 100.0 * DEEP_SPAN);
    let is_repeated = comparison.cycles > 1;
    let sure_percent = if is_repeated { SURE_LOSS_PERCENT } else { SURE_LOSS_IN_ONE_CYCLE_PERCENT };
    if !loss.reaches(sure_percent, LOSS_PERCENT) || !(is_deep || is_repeated) {
        return None;
    }
    let summary = format!("Cell {number} has low capacity: it holds {} less than the others.", loss.percent_text()?);
    let evidence = match comparison.loss_basis {
        LossBasis::Ends => ends_sentences(comparison, cell),
        LossBasis::Midway => {
            let discharges = count(comparison.cycles as u64, "discharge");
            format!("Its voltage starts to fall sooner than theirs on the way down from full ({discharges}).")
        }
    };
    let finding = Finding::new(FindingKind::LowCapacity, summary, evidence);
    Some(match (is_deep, is_repeated) {
        (true, true) => finding.critical_if(loss.low >= GRAVE_LOSS_PERCENT),
        (true, false) => finding.advise("This is from one cycle. Confirm it with another before you act on it."),
        (false, _) => {
            finding.advise("This is from shallow cycles. Confirm it with two deep ones before you act on it.")
        }
    })
}

fn out_of_step(comparison: &Comparison, cell: CellComparison, number: usize, has_plateau: bool) -> Option<Finding> {
    let full = cell.full_lead_percent;
    let empty = cell.empty_lead_percent;
    // Without a plateau, an open bound means only that the readings ran out.
    let is_early = |lead: Bounds| {
        let high = if has_plateau || lead.high.is_finite() { lead.high } else { lead.low };
        Bounds { high, ..lead }.reaches(SURE_LEAD_PERCENT, LEAD_PERCENT)
    };
    let is_late = |lead: Bounds| is_early(lead.times(-1.0));
    let is_opposed = |early: Bounds, late: Bounds| {
        early.low >= SLIGHT_PERCENT && late.high <= -SLIGHT_PERCENT && (is_early(early) || is_late(late))
    };
    // A large cell is late to empty too. Only the top shows that it is fuller.
    let is_ahead = is_opposed(full, empty) && full.low >= SURE_LEAD_PERCENT;
    // A small cell is early to empty too. Only the top shows that it is emptier.
    let is_merely_small = cell.capacity_loss_percent.low >= SURE_LOSS_PERCENT && full.high > -SURE_LEAD_PERCENT;
    // An open bound says nothing of how early a cell is, and any batch has some that are level and a little small.
    let is_apart = |lead: Bounds, other_end: Bounds| {
        let is_level = other_end.low >= -SLIGHT_PERCENT && other_end.high <= SLIGHT_PERCENT;
        if is_level && lead.high.is_infinite() { lead.low >= LEAD_PERCENT } else { is_early(lead) }
    };
    // Being late to fill is no sign of low capacity, so that end alone can tell.
    let never_left_plateau = has_plateau && full.low.is_infinite() && full.high <= -SLIGHT_PERCENT;
    let is_behind = (is_late(full) || never_left_plateau) && empty.high > SLIGHT_PERCENT;

    let (kind, what) = if (is_opposed(empty, full) && !is_merely_small) || is_behind {
        (FindingKind::OutOfBalance, "is out of balance: it is emptier than the others")
    } else if is_ahead {
        (FindingKind::OutOfBalance, "is out of balance: it is fuller than the others")
    } else if cell.capacity_loss_percent.high <= 1.5 * LOSS_PERCENT {
        return None;
    } else if is_apart(full, empty) {
        (FindingKind::CellApart, "is full before the others")
    } else if is_apart(empty, full) {
        (FindingKind::CellApart, "is empty before the others")
    } else {
        return None;
    };
    Some(Finding::new(kind, format!("Cell {number} {what}."), ends_sentences(comparison, cell)))
}

/// Such as `At the end of a charge it is 3 to 6 % emptier than the others (5 charges).`
fn ends_sentences(comparison: &Comparison, cell: CellComparison) -> String {
    let sentence = |fuller_percent: Bounds, end: &str, seen: usize| {
        let state = match standing(fuller_percent)? {
            state if state == LEVEL => "level with".into(),
            state => format!("{state} than"),
        };
        Some(format!("At the end of a {end} it is {state} the others ({}).", count(seen as u64, end)))
    };
    let sentences = [
        sentence(cell.full_lead_percent, "charge", comparison.charges),
        sentence(cell.empty_lead_percent.times(-1.0), "discharge", comparison.discharges),
    ];
    sentences.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    const OPEN: f64 = f64::INFINITY;

    /// Each argument is the low and the high bound, in percent.
    fn kind(full_lead: [f64; 2], empty_lead: [f64; 2], capacity_loss: [f64; 2]) -> Option<FindingKind> {
        let bounds = |[low, high]: [f64; 2]| Bounds { low, high };
        let cell = CellComparison {
            full_lead_percent: bounds(full_lead),
            empty_lead_percent: bounds(empty_lead),
            capacity_loss_percent: bounds(capacity_loss),
        };
        let comparison = Comparison {
            cells: vec![cell],
            charges: 3,
            discharges: 2,
            to: Default::default(),
            loss_basis: LossBasis::Ends,
            cycles: 1,
            depth_percent: None,
        };
        out_of_step(&comparison, cell, 1, true).map(|finding| finding.kind)
    }

    #[test]
    fn a_cell_that_is_a_little_small_is_not_out_of_balance() {
        assert_eq!(kind([-1.6, -1.3], [5.0, 7.0], [4.0, 6.0]), None);
        assert_eq!(kind([-1.6, -1.3], [5.0, 7.0], [-1.0, 6.0]), Some(FindingKind::OutOfBalance));
        assert_eq!(kind([-4.0, -3.0], [7.0, 9.0], [3.0, 6.0]), Some(FindingKind::OutOfBalance));
    }

    #[test]
    fn a_cell_that_is_level_at_the_top_must_be_surely_early_to_stand_apart() {
        assert_eq!(kind([-0.3, 0.3], [3.0, OPEN], [2.5, OPEN]), None);
        assert_eq!(kind([-0.3, 0.3], [5.0, OPEN], [4.5, OPEN]), Some(FindingKind::CellApart));
        assert_eq!(kind([-OPEN, OPEN], [3.0, OPEN], [-OPEN, OPEN]), Some(FindingKind::CellApart));
    }
}
