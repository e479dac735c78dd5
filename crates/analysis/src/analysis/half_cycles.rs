//! Cuts the counted charge into half cycles, each a charge or a discharge, and keeps the voltages near each end.

use std::collections::VecDeque;

use super::alignment::Alignment;
use super::bounded::push_bounded;
use super::count::Count;
use super::cycle_end::CycleEnd;
use super::estimate::median;
use super::hold::HoldWatch;
use super::load_drop::{Channels, LoadDrop};
use super::point::{Point, PointSums};
use super::sample::Sample;

/// A half cycle ends once the charge has gone back by this share of the capacity.
const REVERSAL_SHARE: f64 = 0.08;
/// The share of the capacity that one point stands for, and how many are kept.
const POINT_SHARE: f64 = 0.004;
const MAX_POINTS: usize = 80;
/// How many are kept of its start: enough to reach the middle of the charge.
const OPENING_POINTS: usize = 110;
/// A current below this share of the capacity may be the sensor's offset, and leads nowhere.
const IDLE_C: f64 = 0.005;
/// After a gap that may hide this share of the capacity, the points before it no longer join up.
const BREAK_SHARE: f64 = 0.01;
const SMALLEST_PACK_AH: f64 = 0.5;
/// Over a year of daily cycles.
const MAX_ENDS: usize = 800;
/// Between two points, the current must change by this share of the capacity to show a resistance.
const SLOW_STEP_C: f64 = 0.05;
const SLOW_RESISTANCES: std::ops::RangeInclusive<usize> = 15..=200;

#[derive(Default)]
pub(super) struct HalfCycles {
    /// 1 in a charge, -1 in a discharge, and 0 before either.
    direction: f64,
    /// The furthest that the count has got in this half cycle.
    furthest_ah: f64,
    /// How much of this half cycle was seen under load.
    length_ah: f64,
    /// A rough capacity: the longest half cycle, or what the BMS claims.
    pub scale_ah: f64,
    longest_ah: f64,
    open: Option<PointSums>,
    points: VecDeque<Point>,
    /// The first points of this half cycle.
    opening: Vec<Point>,
    hold: HoldWatch,
    last_hidden_ah: f64,
    /// The median cell's volts per ampere between neighbouring points, which are minutes apart and not seconds.
    slow_ohm: VecDeque<f64>,
    pub ends: VecDeque<CycleEnd>,
    pub alignments: VecDeque<Alignment>,
}

impl HalfCycles {
    /// A BMS that was never set up claims far too little, so the longest half cycle counts too.
    pub(super) fn rescale(&mut self, claimed_ah: Option<f64>) {
        self.longest_ah = self.longest_ah.max(self.length_ah);
        self.scale_ah = self.longest_ah.max(claimed_ah.unwrap_or(SMALLEST_PACK_AH));
    }

    /// `channels` is called only when a half cycle ends.
    pub(super) fn add(&mut self, sample: &Sample, count: Count, channels: impl Fn() -> Channels) {
        let hidden_ah = count.hidden_ah - self.last_hidden_ah;
        self.last_hidden_ah = count.hidden_ah;
        if hidden_ah > BREAK_SHARE * self.scale_ah {
            self.end_half_cycle(&channels);
            self.direction = 0.0;
        }
        let is_loaded = sample.current_a.abs() >= IDLE_C * self.scale_ah;
        let advance_ah = (count.charge_ah - self.furthest_ah) * self.direction;
        if self.direction == 0.0 && is_loaded {
            self.direction = sample.current_a.signum();
            self.furthest_ah = count.charge_ah;
        } else if advance_ah < -REVERSAL_SHARE * self.scale_ah {
            self.end_half_cycle(&channels);
            self.direction = -self.direction;
            self.furthest_ah = count.charge_ah;
            self.length_ah = -advance_ah;
        } else if advance_ah > 0.0 {
            self.furthest_ah = count.charge_ah;
            // Only new ground counts, so that all points have the same side of LFP's hysteresis.
            if is_loaded && sample.current_a * self.direction > 0.0 {
                self.length_ah += advance_ah;
                self.extend_point(sample, count);
            }
        }
        if self.direction > 0.0 {
            self.hold.add(sample, count.charge_ah, self.scale_ah);
        }
    }

    /// Ends the half cycle that is under way.
    pub(super) fn finish(mut self, channels: impl Fn() -> Channels) -> Self {
        self.end_half_cycle(&channels);
        self
    }

    fn extend_point(&mut self, sample: &Sample, count: Count) {
        let width_ah = POINT_SHARE * self.scale_ah;
        if self.open.as_ref().is_some_and(|open| (count.charge_ah - open.first_ah).abs() > width_ah) {
            self.close_point();
        }
        self.open.get_or_insert_with(|| PointSums::new(sample, count)).add(sample, count);
    }

    fn close_point(&mut self) {
        let Some(point) = self.open.take().map(PointSums::finish) else { return };
        if let Some(ohm) = self.resistance_since_last_point(&point) {
            push_bounded(&mut self.slow_ohm, ohm, *SLOW_RESISTANCES.end());
        }
        if self.opening.len() < OPENING_POINTS {
            self.opening.push(point.clone());
        }
        push_bounded(&mut self.points, point, MAX_POINTS);
    }

    fn resistance_since_last_point(&self, point: &Point) -> Option<f64> {
        let last = self.points.back()?;
        let change_a = point.current_a - last.current_a;
        if change_a.abs() <= SLOW_STEP_C * self.scale_ah {
            return None;
        }
        let change_v = median(point.cells_v.iter().zip(&last.cells_v).map(|(now_v, last_v)| now_v - last_v))?;
        Some(change_v / change_a)
    }

    fn end_half_cycle(&mut self, channels: &impl Fn() -> Channels) {
        self.close_point();
        self.length_ah = 0.0;
        let points = Vec::from(std::mem::take(&mut self.points));
        let opening = std::mem::take(&mut self.opening);
        let lifts = std::mem::take(&mut self.hold).finish();
        if points.len() < CycleEnd::MIN_POINTS {
            return;
        }
        let slow_ohm =
            median(self.slow_ohm.iter().copied()).filter(|_| SLOW_RESISTANCES.contains(&self.slow_ohm.len()));
        let load_drop = LoadDrop::new(channels(), slow_ohm, self.scale_ah);
        if self.direction < 0.0
            && let Some(alignment) = Alignment::new(&opening, &load_drop, self.scale_ah)
        {
            push_bounded(&mut self.alignments, alignment, MAX_ENDS / 2);
        }
        // Read backwards, the first points of all lead to an end too, as when a capacity test starts full.
        if self.ends.is_empty() {
            let backwards = opening.into_iter().take(MAX_POINTS).rev().collect();
            self.ends.extend(CycleEnd::new(backwards, Vec::new(), -self.direction, &load_drop));
        }
        if let Some(end) = CycleEnd::new(points, lifts, self.direction, &load_drop) {
            push_bounded(&mut self.ends, end, MAX_ENDS);
        }
    }
}
