//! The measuring half of a BMS, with the errors of a real one.

use std::collections::VecDeque;
use std::time::Duration;

use fastrand::Rng;

use super::scatter::scatter;
use crate::PackSpec;

#[derive(Debug)]
pub(super) struct Meter {
    rng: Rng,
    current_gain: f64,
    current_noise_a: f64,
    current_lag: Duration,
    /// Each recent current with the time until which it flowed, oldest first.
    recent: VecDeque<(Duration, f64)>,
    pub remaining_ah: f64,
    pub discharged_ah: f64,
}

impl Meter {
    /// This step and this noise change a resting cell's reading one time in four, by 1 or 2 mV, as on a real JK board.
    const CONVERTER_STEP_V: f64 = 0.00125;
    const CELL_NOISE_V: f64 = 0.00029;
    /// The count misses this share of what goes in, so it drifts until a full charge sets it right.
    const COUNT_LOSS: f64 = 0.015;

    pub(super) fn new(spec: &PackSpec, mut rng: Rng) -> Self {
        Self {
            current_gain: 1.0 + scatter(&mut rng, 0.003),
            current_noise_a: spec.capacity_ah * 0.0003,
            current_lag: spec.current_lag,
            recent: VecDeque::new(),
            remaining_ah: spec.capacity_ah * spec.soc_percent / 100.0,
            discharged_ah: 0.0,
            rng,
        }
    }

    /// Notes a current that flowed for `hours`, up to `until`.
    pub(super) fn count(&mut self, current_a: f64, hours: f64, until: Duration, capacity_ah: f64) {
        let charge_ah = current_a * self.current_gain * hours;
        let counted_ah = charge_ah - charge_ah.max(0.0) * Self::COUNT_LOSS;
        self.remaining_ah = (self.remaining_ah + counted_ah).min(capacity_ah).max(0.0);
        self.discharged_ah -= charge_ah.min(0.0);
        self.recent.push_back((until, current_a));
        while self.recent.pop_front_if(|(ended, _)| *ended + self.current_lag < until).is_some() {}
    }

    /// Like a real board, it shows exactly 0 at rest.
    pub(super) fn current_a(&mut self) -> f64 {
        match self.recent.front().map_or(0.0, |(_, current_a)| *current_a) {
            0.0 => 0.0,
            current_a => current_a * self.current_gain + scatter(&mut self.rng, self.current_noise_a),
        }
    }

    pub(super) fn cell_v(&mut self, true_v: f64) -> f64 {
        let steps = ((true_v + scatter(&mut self.rng, Self::CELL_NOISE_V)) / Self::CONVERTER_STEP_V).round();
        (steps * Self::CONVERTER_STEP_V * 1000.0).round() / 1000.0
    }

    pub(super) fn pack_v(&mut self, true_v: f64) -> f64 {
        true_v + scatter(&mut self.rng, 0.002)
    }

    pub(super) fn temperature_c(&mut self, true_c: f64) -> f64 {
        true_c + scatter(&mut self.rng, 0.015)
    }
}
