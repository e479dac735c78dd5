//! Compares the cells at the ends of charges and discharges.
//!
//! A cell that is merely out of balance is early at one end and as late at the other. What is left of its two leads
//! together is capacity that it lacks.

use packwatch_model::Timestamp;
use serde::Serialize;

use super::cycle_end::CycleEnd;
use super::estimate::{Bounds, median, round, sorted};
use super::midway::{self, Midway};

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
/// A cycle is deep from this share of the capacity. A shallow one magnifies every error.
pub(super) const DEEP_SPAN: f64 = 0.5;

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
    /// What the cells' losses of capacity come from.
    pub loss_basis: LossBasis,
    /// How many cycles they rest on.
    pub cycles: usize,
    /// How much of the capacity those cycles spanned.
    pub depth_percent: Option<f64>,
}

/// Where the cells were compared with the top of the charge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum LossBasis {
    /// At the end of a discharge.
    Ends,
    /// At a slope partway down it.
    Midway,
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

pub(super) fn compare(
    cycle_ends: &[CycleEnd],
    midways: &[Midway],
    capacity_ah: f64,
) -> Result<Comparison, &'static str> {
    let tops = telling_ends(cycle_ends, true, capacity_ah);
    let bottoms = telling_ends(cycle_ends, false, capacity_ah);
    let ends = tops.last().into_iter().chain(bottoms.last());
    let last = ends.max_by_key(|end| end.time).ok_or(if cycle_ends.is_empty() { NO_ENDS } else { FLAT })?;
    let mut pairs: Vec<_> = bottoms.iter().filter_map(|bottom| Pair::widest(bottom, &tops, capacity_ah)).collect();
    let widest_ah = pairs.iter().map(|pair| pair.span_ah).fold(0.0, f64::max);
    pairs.retain(|pair| pair.span_ah >= 0.7 * widest_ah);

    let tops = newest(&tops);
    let bottoms = newest(&bottoms);
    let cell_count = last.leads_ah.len();
    let at_ends = Losses::at_ends(newest(&pairs), cell_count);
    let midway = Losses::midway(midways, cell_count, capacity_ah);
    // Deep cycles are the real test of capacity, even where they give wider bounds.
    let is_deep = pairs.iter().any(|pair| !pair.is_guess && pair.span_ah >= DEEP_SPAN * capacity_ah);
    let is_surer = midway.width_percent() < at_ends.width_percent();
    let is_only_repeated = midway.width_percent().is_finite() && at_ends.cycles < 2;
    let losses = if !is_deep && (is_surer || is_only_repeated) { midway } else { at_ends };
    let lead = |ends: &[&CycleEnd], cell: usize| {
        Bounds::median(ends.iter().map(|end| end.leads_ah[cell].times(100.0 / capacity_ah)))
    };
    let cell = |cell| CellComparison {
        full_lead_percent: lead(tops, cell),
        empty_lead_percent: lead(bottoms, cell),
        capacity_loss_percent: losses.cells_percent[cell],
    };
    Ok(Comparison {
        cells: (0..cell_count).map(cell).collect(),
        charges: tops.len(),
        discharges: bottoms.len(),
        to: last.time,
        loss_basis: losses.basis,
        cycles: losses.cycles,
        depth_percent: median(losses.spans_ah).map(|span_ah| round(100.0 * span_ah / capacity_ah, 0)),
    })
}

/// Each cell's loss of capacity by one of the two methods.
struct Losses {
    basis: LossBasis,
    cells_percent: Vec<Bounds>,
    cycles: usize,
    /// The charge between each two places at which the cells were compared.
    spans_ah: Vec<f64>,
}

impl Losses {
    fn at_ends(pairs: &[Pair], cell_count: usize) -> Self {
        let loss = |cell| Bounds::median(pairs.iter().map(|pair| pair.loss_percent(cell)));
        let spans_ah = pairs.iter().map(|pair| pair.span_ah).collect();
        // Two discharges on either side of one charge share its errors.
        let cycles = pairs.chunk_by(|one, other| one.top.time == other.top.time).count();
        Self { basis: LossBasis::Ends, cells_percent: (0..cell_count).map(loss).collect(), cycles, spans_ah }
    }

    fn midway(midways: &[Midway], cell_count: usize, capacity_ah: f64) -> Self {
        let midways = &midways[midways.len().saturating_sub(*midway::DISCHARGES.end())..];
        let loss = |cell| midway::loss_percent(midways, cell, capacity_ah).unwrap_or(Bounds::OPEN);
        let spans_ah = midways.iter().map(|midway| midway.depth_ah).collect();
        Self {
            basis: LossBasis::Midway,
            cells_percent: (0..cell_count).map(loss).collect(),
            cycles: midways.len(),
            spans_ah,
        }
    }

    /// How vague they are.
    fn width_percent(&self) -> f64 {
        median(self.cells_percent.iter().map(|loss| loss.high - loss.low)).unwrap_or(f64::INFINITY)
    }
}

/// The tops or the bottoms that are steep enough, and about as far out as this pack gets.
pub(super) fn telling_ends(cycle_ends: &[CycleEnd], is_top: bool, capacity_ah: f64) -> Vec<&CycleEnd> {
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
