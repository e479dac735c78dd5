//! Cuts the counted charge into legs, each a charge or a discharge, and keeps the voltages on the way to each end.

use std::collections::VecDeque;

use packwatch_model::Timestamp;

use super::count::Count;
use super::estimate::median;
use super::sample::Sample;
use super::steps::Steps;
use super::turn::{LoadDrop, Turn};
use super::{push_bounded, resistance};

/// A leg ends once the charge has gone back by this share of the capacity.
const REVERSAL: f64 = 0.08;
/// The share of the capacity that one point stands for, and how many are kept.
const POINT: f64 = 0.004;
const MAX_POINTS: usize = 80;
/// A current below this share of the capacity may be the sensor's offset, and leads nowhere.
const IDLE_C: f64 = 0.005;
/// After a gap that may hide this share of the capacity, the points before it no longer join up.
const BREAK: f64 = 0.01;
const SMALLEST_PACK_AH: f64 = 0.5;
/// Over a year of daily cycles.
const MAX_TURNS: usize = 800;
const SLOW_RESISTANCES: std::ops::RangeInclusive<usize> = 15..=200;

/// The means over a short stretch of a leg.
#[derive(Clone, Default)]
pub(super) struct Point {
    pub time: Timestamp,
    pub count: Count,
    pub current_a: f64,
    pub cells_v: Vec<f64>,
    samples: f64,
    first_ah: f64,
}

#[derive(Default)]
pub(super) struct Legs {
    /// 1 in a charge, -1 in a discharge, and 0 before either.
    direction: f64,
    /// The furthest that the count has got in this leg.
    furthest_ah: f64,
    /// How much of this leg was seen under load.
    length_ah: f64,
    /// A rough capacity: the longest leg, or what the BMS claims.
    pub scale_ah: f64,
    /// Holds sums until it is closed.
    open: Point,
    points: VecDeque<Point>,
    /// The first points of all. Read backwards they lead to an end too, as when a capacity test starts full.
    opening: Vec<Point>,
    last_hidden_ah: f64,
    /// The median cell's volts per ampere between neighbouring points, which are minutes apart and not seconds.
    slow_ohm: VecDeque<f64>,
    turns: VecDeque<Turn>,
}

impl Legs {
    pub(super) fn add(&mut self, sample: &Sample, count: Count, claimed_ah: Option<f64>, steps: &Steps) {
        self.scale_ah = self.scale_ah.max(self.length_ah).max(claimed_ah.unwrap_or(SMALLEST_PACK_AH));
        let hidden_ah = count.hidden_ah - std::mem::replace(&mut self.last_hidden_ah, count.hidden_ah);
        if hidden_ah > BREAK * self.scale_ah {
            self.end_leg(steps);
            self.direction = 0.0;
        }
        let is_loaded = sample.current_a.abs() >= IDLE_C * self.scale_ah;
        let advance_ah = (count.charge_ah - self.furthest_ah) * self.direction;
        if self.direction == 0.0 && is_loaded {
            (self.direction, self.furthest_ah) = (sample.current_a.signum(), count.charge_ah);
        } else if advance_ah < -REVERSAL * self.scale_ah {
            self.end_leg(steps);
            (self.direction, self.furthest_ah, self.length_ah) = (-self.direction, count.charge_ah, -advance_ah);
        } else if advance_ah > 0.0 {
            self.furthest_ah = count.charge_ah;
            // Only new ground counts, so that all points have the same side of LFP's hysteresis.
            if is_loaded && sample.current_a * self.direction > 0.0 {
                self.length_ah += advance_ah;
                self.extend_point(sample, count);
            }
        }
    }

    /// The ends of the legs, oldest first, and a rough capacity.
    pub(super) fn finish(mut self, steps: &Steps) -> (Vec<Turn>, f64) {
        self.end_leg(steps);
        (self.turns.into(), self.scale_ah)
    }

    fn extend_point(&mut self, sample: &Sample, count: Count) {
        if (count.charge_ah - self.open.first_ah).abs() > POINT * self.scale_ah {
            self.close_point();
        }
        let open = &mut self.open;
        if open.samples == 0.0 {
            *open = Point { cells_v: vec![0.0; sample.cells_v.len()], first_ah: count.charge_ah, ..Point::default() };
        }
        let sum_ah = open.count.charge_ah + count.charge_ah;
        (open.time, open.count, open.samples) = (sample.time, count, open.samples + 1.0);
        (open.count.charge_ah, open.current_a) = (sum_ah, open.current_a + sample.current_a);
        open.cells_v.iter_mut().zip(&sample.cells_v).for_each(|(sum_v, cell_v)| *sum_v += cell_v);
    }

    fn close_point(&mut self) {
        let mut point = std::mem::take(&mut self.open);
        if point.samples == 0.0 {
            return;
        }
        for sum in point.cells_v.iter_mut().chain([&mut point.current_a, &mut point.count.charge_ah]) {
            *sum /= point.samples;
        }
        if let Some(last) =
            self.points.back().filter(|last| (point.current_a - last.current_a).abs() > 0.05 * self.scale_ah)
            && let Some(change_v) =
                median(point.cells_v.iter().zip(&last.cells_v).map(|(now_v, last_v)| now_v - last_v))
        {
            push_bounded(&mut self.slow_ohm, change_v / (point.current_a - last.current_a), *SLOW_RESISTANCES.end());
        }
        if self.turns.is_empty() && self.opening.len() < MAX_POINTS {
            self.opening.push(point.clone());
        }
        push_bounded(&mut self.points, point, MAX_POINTS);
    }

    fn end_leg(&mut self, steps: &Steps) {
        self.close_point();
        self.length_ah = 0.0;
        let points = Vec::from(std::mem::take(&mut self.points));
        let opening = std::mem::take(&mut self.opening).into_iter().rev().collect();
        if points.len() < Turn::MIN_POINTS {
            return;
        }
        let slow_ohm =
            median(self.slow_ohm.iter().copied()).filter(|_| SLOW_RESISTANCES.contains(&self.slow_ohm.len()));
        let cells_ohm = resistance::slopes(steps).map(|(_, cells_ohm)| cells_ohm).unwrap_or_default();
        let load_drop = LoadDrop::new(cells_ohm, slow_ohm, self.scale_ah);
        let ends = [(opening, -self.direction), (points, self.direction)];
        for turn in ends.into_iter().filter_map(|(points, direction)| Turn::new(points, direction, &load_drop)) {
            push_bounded(&mut self.turns, turn, MAX_TURNS);
        }
    }
}
