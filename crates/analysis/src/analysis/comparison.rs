//! Compares the cells at the ends of charges and discharges.
//!
//! A cell that is merely out of balance is early at one end and as late at the other. What is left of its two leads
//! together is capacity that it lacks.

use packwatch_model::Timestamp;
use serde::Serialize;

use super::cycle_end::CycleEnd;
use super::estimate::{Bounds, sorted};

const NO_ENDS: &str = "there is no charge or discharge of a tenth of the capacity";
const FLAT: &str = "the cells stayed on the flat part of their curve, where voltage says nothing about charge";

/// The newest few show the cells as they are now.
pub(super) const MAX_USED: usize = 5;
/// An end counts if its knee is no wider than this share of the capacity, nor than a few times the sharpest one.
const KNEE: std::ops::RangeInclusive<f64> = 0.03..=0.2;
const KNEE_RATIO: f64 = 3.0;
const NEAR_V: f64 = 0.15;
/// Two ends make a pair if the balancer had little time between them, and enough charge lies between them.
const MAX_PAIR_S: i64 = 4 * 86_400;
const MIN_SPAN: f64 = 0.2;

/// How each cell's charge and capacity compare with the median cell's.
#[derive(Clone, Debug, Serialize)]
pub struct Comparison {
    /// Cell 1 first.
    pub cells: Vec<CellComparison>,
    /// How many ends of a charge it rests on.
    pub charges: usize,
    /// How many ends of a discharge.
    pub discharges: usize,
    /// The time of the last of them.
    pub to: Timestamp,
}

/// One cell beside the median cell, in percent of the capacity.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct CellComparison {
    /// How much sooner it is full.
    pub full_lead_percent: Bounds,
    /// How much sooner it is empty.
    pub empty_lead_percent: Bounds,
    /// How much less it holds.
    pub capacity_loss_percent: Bounds,
}

pub(super) fn compare(cycle_ends: &[CycleEnd], capacity_ah: f64) -> Result<Comparison, &'static str> {
    let tops = telling_ends(cycle_ends, true, capacity_ah);
    let bottoms = telling_ends(cycle_ends, false, capacity_ah);
    let ends = tops.last().into_iter().chain(bottoms.last());
    let last = ends.max_by_key(|end| end.time).ok_or(if cycle_ends.is_empty() { NO_ENDS } else { FLAT })?;
    let mut pairs: Vec<_> = bottoms.iter().filter_map(|bottom| Pair::widest(bottom, &tops, capacity_ah)).collect();
    let widest_ah = pairs.iter().map(|pair| pair.span_ah).fold(0.0, f64::max);
    pairs.retain(|pair| pair.span_ah >= 0.7 * widest_ah);

    let tops = newest(&tops);
    let bottoms = newest(&bottoms);
    let pairs = newest(&pairs);
    let lead = |ends: &[&CycleEnd], cell: usize| {
        Bounds::median(ends.iter().map(|end| end.leads_ah[cell].times(100.0 / capacity_ah)))
    };
    let cell = |cell| CellComparison {
        full_lead_percent: lead(tops, cell),
        empty_lead_percent: lead(bottoms, cell),
        capacity_loss_percent: Bounds::median(pairs.iter().map(|pair| pair.loss_percent(cell))),
    };
    let cells = (0..last.leads_ah.len()).map(cell).collect();
    Ok(Comparison { cells, charges: tops.len(), discharges: bottoms.len(), to: last.time })
}

/// The tops or the bottoms that are steep enough, and about as far out as this pack gets.
fn telling_ends(cycle_ends: &[CycleEnd], is_top: bool, capacity_ah: f64) -> Vec<&CycleEnd> {
    let mut ends: Vec<_> = cycle_ends.iter().filter(|end| end.is_top == is_top).collect();
    let sharpest_ah = ends.iter().map(|end| end.knee_ah).fold(f64::INFINITY, f64::min);
    let widest_ah = (KNEE_RATIO * sharpest_ah).max(KNEE.start() * capacity_ah).min(KNEE.end() * capacity_ah);
    ends.retain(|end| end.knee_ah <= widest_ah);

    // One freak among many must not rule out all the rest.
    let outwards_v = |end: &CycleEnd| if is_top { end.voltage_v } else { -end.voltage_v };
    let far_v = sorted(ends.iter().map(|end| outwards_v(end))).into_iter().nth_back(ends.len() / 5);
    ends.retain(|end| far_v.is_some_and(|far_v| outwards_v(end) >= far_v - NEAR_V));
    ends
}

pub(super) fn newest<T>(all: &[T]) -> &[T] {
    &all[all.len().saturating_sub(MAX_USED)..]
}

struct Pair<'a> {
    top: &'a CycleEnd,
    bottom: &'a CycleEnd,
    span_ah: f64,
    /// A gap hides how far apart they are, so the span is the most that it can be.
    is_guess: bool,
}

impl<'a> Pair<'a> {
    /// The better of the two that `bottom` makes with the top before it and the one after.
    fn widest(bottom: &'a CycleEnd, tops: &[&'a CycleEnd], capacity_ah: f64) -> Option<Self> {
        let next = tops.partition_point(|top| top.time < bottom.time);
        let pair = |top: &&'a CycleEnd| {
            let span_ah = top.count.charge_ah - bottom.count.charge_ah;
            let is_guess = (top.count.hidden_ah - bottom.count.hidden_ah).abs() > 0.15 * span_ah.abs();
            Self { top, bottom, span_ah: if is_guess { capacity_ah } else { span_ah }, is_guess }
        };
        let neighbours = tops.iter().take(next + 1).skip(next.saturating_sub(1));
        let near = neighbours.filter(|top| top.time.duration_since(bottom.time).abs().as_secs() <= MAX_PAIR_S);
        let pairs = near.map(pair).filter(|pair| pair.span_ah >= MIN_SPAN * capacity_ah);
        pairs.max_by(|left, right| right.is_guess.cmp(&left.is_guess).then(left.span_ah.total_cmp(&right.span_ah)))
    }

    fn loss_percent(&self, cell: usize) -> Bounds {
        let top = self.top.leads_ah[cell];
        let bottom = self.bottom.leads_ah[cell];
        let loss = Bounds { low: top.low + bottom.low, high: top.high + bottom.high }.times(100.0 / self.span_ah);
        if self.is_guess { Bounds { high: Bounds::OPEN.high, ..loss } } else { loss }
    }
}
