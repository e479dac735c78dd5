//! Finds the scale of the pack voltage, by holding it against the battery's own charge voltage limit.

use std::ops::RangeInclusive;

use packwatch_sdk::wire::scaled;

use super::frame::{Frame, id, optional, signed};

/// Real packs lie between 0.73 and 0.99 of the limit. The range spans less than a factor of ten, so one scale at most fits.
const FITTING_RATIOS: RangeInclusive<f64> = 0.4..=1.3;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum VoltageScale {
    Hundredths,
    Tenths,
}

impl VoltageScale {
    pub(super) fn volts(self, raw: i16) -> f64 {
        match self {
            Self::Hundredths => scaled(raw, 100),
            Self::Tenths => scaled(raw, 10),
        }
    }
}

/// The charge voltage limit in the frame of limits, unless it is missing.
pub(super) fn charge_limit_v(limits: &[u8]) -> Option<f64> {
    optional(limits, 0).map(|raw| scaled(raw, 10))
}

pub(super) fn fits(voltage_v: f64, limit_v: f64) -> bool {
    FITTING_RATIOS.contains(&(voltage_v / limit_v))
}

#[derive(Default)]
pub(super) struct ScaleCheck {
    limit_v: Option<f64>,
    raw_voltage: Option<i16>,
    verdict: Option<VoltageScale>,
}

impl ScaleCheck {
    pub(super) fn observe(&mut self, frame: &Frame) {
        match frame.id {
            id::LIMITS => self.limit_v = charge_limit_v(&frame.data),
            id::MEASUREMENTS => self.raw_voltage = signed(&frame.data, 0),
            _ => return,
        }
        // Hundredths are kept for good, so that a pack that collapses to 5 V does not turn into one of 50 V.
        if self.verdict != Some(VoltageScale::Hundredths)
            && let Some(limit_v) = self.limit_v
            && let Some(raw) = self.raw_voltage
        {
            let mut scales = [VoltageScale::Hundredths, VoltageScale::Tenths].into_iter();
            self.verdict = scales.find(|scale| fits(scale.volts(raw), limit_v)).or(self.verdict);
        }
    }

    pub(super) fn has_run(&self) -> bool {
        self.verdict.is_some() || (self.limit_v.is_some() && self.raw_voltage.is_some())
    }

    /// The last scale that fitted.
    pub(super) fn verdict(&self) -> Option<VoltageScale> {
        self.verdict
    }
}
