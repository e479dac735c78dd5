use fastrand::Rng;

use super::chemistry::Traits;
use super::scatter::scatter;
use crate::{PackSpec, Weakness};

/// The truth about one cell, which a BMS can only estimate.
///
/// Its voltage is the open-circuit voltage, plus a drop that follows the current at once, plus one that relaxes.
#[derive(Clone, Debug)]
pub struct Cell {
    /// Charge between empty and full.
    pub capacity_ah: f64,
    /// State of charge, from 0 to 1.
    pub soc: f64,
    /// The resistance that shows at once, at 25 °C. Resistance falls by 1 % for each degree above that.
    pub ohmic_ohm: f64,
    /// The resistance of its balance lead.
    pub lead_ohm: f64,
    /// The fixed error of the channel that measures it.
    pub(super) sensor_offset_v: f64,
    relaxation_v: f64,
    /// The voltage without the ohmic drop.
    inner_v: f64,
}

impl Cell {
    /// The time constant of the relaxing part.
    pub(super) const RELAXATION_S: f64 = 30.0;
    /// The relaxing resistance, as a share of the ohmic one.
    const RELAXING_SHARE: f64 = 0.4;

    pub(super) fn new(spec: &PackSpec, traits: &Traits, rng: &mut Rng) -> Self {
        let soc = (spec.soc_percent / 100.0 + scatter(rng, 0.002)).clamp(0.0, 1.0);
        Self {
            capacity_ah: spec.capacity_ah * (1.0 + scatter(rng, 0.005)),
            soc,
            ohmic_ohm: traits.resistance_ohm_ah / spec.capacity_ah * (1.0 + scatter(rng, 0.035)),
            lead_ohm: 0.07 + scatter(rng, 0.008),
            sensor_offset_v: scatter(rng, 0.001),
            relaxation_v: 0.0,
            inner_v: traits.open_circuit_v(soc),
        }
    }

    /// The resistance at 25 °C that a step in the current shows after this many seconds.
    pub fn resistance_after_ohm(&self, seconds: f64) -> f64 {
        self.ohmic_ohm * (1.0 + Self::RELAXING_SHARE * (1.0 - (-seconds / Self::RELAXATION_S).exp()))
    }

    /// `coldness` is the factor by which temperature raises resistance.
    pub(super) fn voltage_v(&self, current_a: f64, coldness: f64) -> f64 {
        self.inner_v + current_a * self.ohmic_ohm * coldness
    }

    /// The current that would bring it to `voltage_v`.
    pub(super) fn current_at_a(&self, voltage_v: f64, coldness: f64) -> f64 {
        (voltage_v - self.inner_v) / (self.ohmic_ohm * coldness)
    }

    /// `settling` is the share of its way that the relaxing part goes in these `hours`.
    pub(super) fn pass(&mut self, traits: &Traits, current_a: f64, hours: f64, coldness: f64, settling: f64) {
        self.soc += current_a * hours / self.capacity_ah;
        let settled_v = current_a * self.ohmic_ohm * coldness * Self::RELAXING_SHARE;
        // The tiny term keeps a long rest from decaying into subnormal numbers, which are slow.
        self.relaxation_v += (settled_v + 1e-12 - self.relaxation_v) * settling;
        self.inner_v = traits.open_circuit_v(self.soc) + self.relaxation_v;
    }

    /// Gives it a weakness if `direction` is 1, and takes that away again if it is -1.
    pub(super) fn weaken(&mut self, traits: &Traits, weakness: Weakness, direction: f64) {
        match weakness {
            Weakness::Resistance(factor) => self.ohmic_ohm *= factor.powf(direction),
            Weakness::Capacity(factor) => {
                self.capacity_ah *= factor.powf(direction);
                self.soc = (0.5 + (self.soc - 0.5) / factor.powf(direction)).clamp(0.0, 1.0);
            }
            Weakness::Imbalance(shift) => self.soc = (self.soc + shift * direction).clamp(0.0, 1.0),
            Weakness::Lead(more_ohm) => self.lead_ohm += more_ohm * direction,
        }
        self.inner_v = traits.open_circuit_v(self.soc) + self.relaxation_v;
    }
}
