//! Notices a current whose sign is reversed, by the state of charge moving against it.

use super::frame::{Frame, id, signed, unsigned};

/// Below this, a sensor's offset can have either sign.
const MIN_CURRENT_A: f64 = 1.0;
/// A BMS that corrects its estimate moves it once, not again and again.
const STEPS_TO_CONVINCE: u32 = 3;

#[derive(Default)]
pub(super) struct DirectionCheck {
    soc_percent: Option<u16>,
    /// Whether the current has said "charging" or "discharging" without a break, if it has said either.
    is_charging: Option<bool>,
    contrary_steps: u32,
    is_reversed: bool,
}

impl DirectionCheck {
    pub(super) fn observe(&mut self, frame: &Frame, current_sign: f64) {
        match frame.id {
            id::MEASUREMENTS => {
                let current_a = signed(&frame.data, 2).map_or(0.0, |raw| current_sign * f64::from(raw) / 10.0);
                self.observe_current(current_a);
            }
            id::CHARGE => self.observe_charge(unsigned(&frame.data, 0)),
            _ => {}
        }
    }

    pub(super) fn is_reversed(&self) -> bool {
        self.is_reversed
    }

    fn observe_current(&mut self, current_a: f64) {
        let is_charging = (current_a.abs() >= MIN_CURRENT_A).then_some(current_a > 0.0);
        if is_charging != self.is_charging {
            self.is_charging = is_charging;
            self.contrary_steps = 0;
        }
    }

    fn observe_charge(&mut self, soc_percent: Option<u16>) {
        let before = std::mem::replace(&mut self.soc_percent, soc_percent);
        if let Some(before) = before
            && let Some(now) = soc_percent.filter(|now| *now != before)
            && let Some(is_charging) = self.is_charging
        {
            let agrees = (now > before) == is_charging;
            self.contrary_steps = if agrees { 0 } else { self.contrary_steps + 1 };
            self.is_reversed |= self.contrary_steps >= STEPS_TO_CONVINCE;
        }
    }
}
