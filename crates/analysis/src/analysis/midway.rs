//! The cells partway down each discharge, set against the top that it began from.
//!
//! A cell that was level at the top and is emptier further down holds less. One that is emptier every day leaks.

use super::alignment::{Alignment, Shift};
use super::cycle_end::CycleEnd;
use super::estimate::{Bounds, median, round, scatter};
use super::regression::student_t;

/// A gap may hide at most this share of the capacity since the top.
const MAX_HIDDEN_SHARE: f64 = 0.03;
/// Nearer to the top than this share, a small error in the shift would be a large one in the capacity.
const MIN_DEPTH_SHARE: f64 = 0.12;
/// How many discharges an estimate of capacity rests on.
pub(super) const DISCHARGES: std::ops::RangeInclusive<usize> = 3..=15;
/// Sound cells that differ in temperature seem shifted by this share of the capacity, day after day.
const SHIFT_BIAS_SHARE: f64 = 0.004;

pub(super) struct Midway<'a> {
    pub top: &'a CycleEnd,
    pub alignment: &'a Alignment,
    /// The charge taken out between the two.
    pub depth_ah: f64,
}

/// The alignments that followed one of `tops` directly.
pub(super) fn pair<'a>(tops: &[&'a CycleEnd], alignments: &'a [Alignment], capacity_ah: f64) -> Vec<Midway<'a>> {
    let midway = |top: &&'a CycleEnd| {
        let alignment = alignments.get(alignments.partition_point(|alignment| alignment.time < top.time))?;
        let depth_ah = top.count.charge_ah - alignment.count.charge_ah;
        let is_joined = alignment.count.hidden_ah - top.count.hidden_ah <= MAX_HIDDEN_SHARE * capacity_ah;
        (is_joined && depth_ah >= MIN_DEPTH_SHARE * capacity_ah).then_some(Midway { top, alignment, depth_ah })
    };
    // Of several tops before one alignment, only the last counts.
    let mut midways: Vec<_> = tops.iter().rev().filter_map(midway).collect();
    midways.dedup_by_key(|midway| midway.alignment.time);
    midways.reverse();
    midways
}

impl Midway<'_> {
    /// `None` where the curve was too flat to tell.
    pub(super) fn shift(&self, cell: usize) -> Option<Shift> {
        let shift = *self.alignment.shifts.get(cell)?;
        (shift.bounds_ah.high - shift.bounds_ah.low).is_finite().then_some(shift)
    }
}

/// How much less than the median cell a cell holds, in percent.
pub(super) fn loss_percent(midways: &[Midway], cell: usize, capacity_ah: f64) -> Option<Bounds> {
    let mut losses = Vec::new();
    let mut doubts = Vec::new();
    for midway in midways {
        let lead_ah = *midway.top.leads_ah.get(cell)?;
        let Some(shift) = midway.shift(cell) else { continue };
        // A cell that was behind at the top began emptier. One that was ahead may have been levelled by the balancer.
        let began_ah = Bounds { low: lead_ah.low.min(0.0), high: lead_ah.high.min(0.0) };
        losses.push((shift.likeliest_ah + began_ah.low.midpoint(began_ah.high)) / midway.depth_ah);
        doubts.push(((began_ah.high - began_ah.low) / 2.0).hypot(SHIFT_BIAS_SHARE * capacity_ah) / midway.depth_ah);
    }
    if losses.len() < *DISCHARGES.start() {
        return None;
    }
    let loss = median(losses.iter().copied())?;
    let noise = student_t(losses.len() - 1) * scatter(losses.iter().copied())? / (losses.len() as f64).sqrt();
    let doubt = noise.hypot(median(doubts)?);
    let bounds = Bounds { low: round(100.0 * (loss - doubt), 1), high: round(100.0 * (loss + doubt), 1) };
    (bounds.high - bounds.low).is_finite().then_some(bounds)
}
