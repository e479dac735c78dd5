//! The finding that a cell loses charge by itself.
//!
//! Cells in series pass the same current, so an imbalance cannot grow or come back unless one of them leaks. It grows
//! under a weak balancer. A strong one makes it up at each full charge, and then it comes back.

use packwatch_model::Timestamp;

use super::case::Case;
use crate::analysis::cycle_end::CycleEnd;
use crate::analysis::estimate::{Bounds, median};
use crate::analysis::finding::{Finding, FindingKind};
use crate::analysis::hold::Lift;
use crate::analysis::regression;
use crate::words::{count, date};

/// Over a longer time, sound cells drift apart too: they differ by up to 1 % a month.
const SPAN_DAYS: f64 = 60.0;
const MIN_SPAN_DAYS: f64 = 3.0;
const RATE_PERCENT: f64 = 0.1;
/// A balancer that is misled about a cell takes less than this from it.
const MISLED_RATE_PERCENT: f64 = 0.25;
const SURE_RATE_PERCENT: f64 = 0.05;
/// The least that a cell must have lost over the whole time.
const LOST_PERCENT: f64 = 2.0;
/// A cell is level at the top if it is surely less behind than the first of these, and late from the second.
const LEVEL_PERCENT: f64 = 1.25;
const LATE_PERCENT: f64 = 1.75;
/// Enough of a shift to tell that a cell is behind, or that it is a large one and stays fuller.
const BEHIND_PERCENT: f64 = 0.9;
const FULLER_PERCENT: f64 = 0.4;
/// How many charges stand for the present.
const RECENT: usize = 5;
/// A lift counts from this, beyond the board's rounding. A sound cell that is warmer than the others gets less.
const LIFT_MV: f64 = 14.0;
/// A balancer that drains one cell lifts all the others. A leak needs this many times what the median cell gets.
const LIFT_FACTOR: f64 = 2.5;
/// It must be needed at this share of at least this many holds, over this many days.
const LIFTED_SHARE: f64 = 0.6;
const MIN_HOLDS: usize = 6;
const MIN_LIFTED_DAYS: f64 = 7.0;
/// A cell with surely this much more resistance reads high in a charge, so a balancer drains it and must then give back.
const MISREAD_PERCENT: f64 = 8.0;
/// A cell is small if it surely holds this much less than the median.
const SMALL_PERCENT: f64 = 2.5;

pub(super) fn find(case: &Case, index: usize) -> Option<Finding> {
    let last = case.tops.last()?.time;
    let tops = &case.tops[case.tops.partition_point(|top| days_between(top.time, last) > SPAN_DAYS)..];
    let first = tops.first()?.time;
    if days_between(first, last) < MIN_SPAN_DAYS {
        return None;
    }
    let midways = case.midways.iter().filter(|midway| midway.top.time >= first);
    let shifts = midways.filter_map(|midway| Some((midway.alignment.time, midway.shift(index)?.likeliest_ah)));
    let emptier = shifts.map(|(time, shift_ah)| (days_between(first, time), 100.0 * shift_ah / case.capacity_ah));
    let cell = Cell { case, index, tops, emptier_percent: emptier.collect() };

    let summary = format!("Cell {} loses charge by itself.", index + 1);
    if let Some(evidence) = cell.falls_behind().or_else(|| cell.fell_behind()) {
        return Some(Finding::new(FindingKind::SelfDischarge, summary, evidence));
    }
    let finding = Finding::new(FindingKind::SelfDischarge, summary, cell.is_lifted_again_and_again()?);
    Some(finding.advise(
        "The balancer makes up for it so far. Watch whether it grows, as a leak can be a short inside the cell.",
    ))
}

fn days_between(earlier: Timestamp, later: Timestamp) -> f64 {
    later.duration_since(earlier).as_secs_f64() / 86_400.0
}

struct Cell<'a> {
    case: &'a Case<'a>,
    index: usize,
    tops: &'a [&'a CycleEnd],
    /// The day, and how much emptier than the median cell it was partway down a discharge.
    emptier_percent: Vec<(f64, f64)>,
}

impl Cell<'_> {
    fn behind_percent(&self, tops: &[&CycleEnd]) -> Bounds {
        let leads_ah = tops.iter().filter_map(|top| top.leads_ah.get(self.index));
        Bounds::median(leads_ah.map(|lead_ah| lead_ah.times(-100.0 / self.case.capacity_ah)))
    }

    fn behind_now_percent(&self) -> Bounds {
        self.behind_percent(&self.tops[self.tops.len().saturating_sub(RECENT)..])
    }

    fn emptier_now_percent(&self) -> Option<f64> {
        median(self.emptier_percent.iter().rev().take(RECENT).map(|(_, percent)| *percent))
    }

    /// It is emptier day by day. A small cell that is being levelled at the top is too, but is not behind there.
    fn falls_behind(&self) -> Option<String> {
        let rate = regression::trend(&self.emptier_percent)?;
        let days = self.emptier_percent.last()?.0 - self.emptier_percent.first()?.0;
        let least_percent = if self.misleads_balancer() { MISLED_RATE_PERCENT } else { RATE_PERCENT };
        let is_falling = rate.value >= least_percent
            && rate.value - rate.uncertainty >= SURE_RATE_PERCENT
            && rate.value * days >= LOST_PERCENT;
        (is_falling && self.behind_now_percent().low >= BEHIND_PERCENT).then(|| {
            let percent = rate.value;
            let rate_ah = percent * self.case.capacity_ah / 100.0;
            format!("Over {days:.0} days it fell behind the others by about {rate_ah:.2} Ah a day, or {percent:.1} % of the capacity.")
        })
    }

    /// It was level at the top, and no longer gets there.
    fn fell_behind(&self) -> Option<String> {
        let early = self.tops.get(..1).filter(|_| self.tops.len() > RECENT)?;
        let now = self.behind_now_percent();
        let has_fallen = self.behind_percent(early).high <= LEVEL_PERCENT && now.low >= LATE_PERCENT;
        // A balancer that works at the bottom drains a large cell there. That one is late to fill, but never emptier.
        let is_emptier = self.emptier_now_percent().is_none_or(|percent| percent >= BEHIND_PERCENT);
        if !has_fallen || !is_emptier || self.misleads_balancer() {
            return None;
        }
        let then = date(early[0].time, self.case.zone);
        Some(format!(
            "On {then} it filled with the others. Now it is {} behind when they are full.",
            now.percent_text()?
        ))
    }

    /// The balancer lifts it at most full charges, and it is no better off for that.
    fn is_lifted_again_and_again(&self) -> Option<String> {
        let holds: Vec<_> = self.tops.iter().filter_map(|top| Some((top.time, *top.lifts.get(self.index)?))).collect();
        let days = days_between(holds.first()?.0, holds.last()?.0);
        let lifts: Vec<_> = holds.into_iter().map(|(_, lift)| lift).collect();
        if lifts.len() < MIN_HOLDS || days < MIN_LIFTED_DAYS || self.misleads_balancer() {
            return None;
        }
        if !self.is_lifted_most() || self.has_small_neighbour() {
            return None;
        }
        let least_mv = (LIFT_MV + 1000.0 * self.case.resolution_v) as f32;
        let is_lifted = |lift: &&Lift| lift.lifted_mv >= least_mv && lift.behind_mv >= least_mv / 2.0;
        let lifted: Vec<_> = lifts.iter().filter(is_lifted).map(|lift| f64::from(lift.lifted_mv)).collect();
        let behind_mv = |lifts: &[Lift]| median(lifts.iter().map(|lift| f64::from(lift.behind_mv)));
        let (early, late) = lifts.split_at(lifts.len() / 2);
        let has_stayed = behind_mv(late)? >= f64::from(least_mv).max(0.6 * behind_mv(early)?);
        if !has_stayed || (lifted.len() as f64) < LIFTED_SHARE * lifts.len() as f64 {
            return None;
        }
        let charges = count(lifts.len() as u64, "full charge");
        Some(format!(
            "At {} of {charges} in {days:.0} days it came in low, and the balancer lifted it by about {:.0} mV. \
             A mere imbalance would not come back.",
            lifted.len(),
            median(lifted.iter().copied())?,
        ))
    }

    fn is_lifted_most(&self) -> bool {
        let usual_mv = |cell: usize| {
            let lifts = self.tops.iter().filter_map(|top| top.lifts.get(cell));
            median(lifts.map(|lift| f64::from(lift.lifted_mv))).unwrap_or(0.0)
        };
        let own_mv = usual_mv(self.index);
        let others_mv: Vec<_> =
            (0..self.case.report.cell_count).filter(|cell| *cell != self.index).map(usual_mv).collect();
        others_mv.iter().all(|other_mv| own_mv > *other_mv)
            && median(others_mv).is_some_and(|mv| own_mv >= LIFT_FACTOR * mv)
    }

    /// A balancer feeds a small cell further down, and must hand that charge back to the others at the top.
    fn has_small_neighbour(&self) -> bool {
        let cells = self.case.report.comparison.known().into_iter().flat_map(|known| known.cells.iter().enumerate());
        cells.filter(|(index, _)| *index != self.index).any(|(_, cell)| cell.capacity_loss_percent.low >= SMALL_PERCENT)
    }

    /// Whether its resistance or its size makes a balancer take charge from it at other times.
    fn misleads_balancer(&self) -> bool {
        let resistance = self.case.report.resistance.known().and_then(|known| *known.cells.get(self.index)?);
        resistance
            .and_then(|cell| cell.excess_percent)
            .is_some_and(|excess| excess.value - excess.uncertainty >= MISREAD_PERCENT)
            || self.emptier_now_percent().is_some_and(|percent| percent <= -FULLER_PERCENT)
    }
}
