//! The protecting half of a BMS.

use packwatch_model::protection::*;

use crate::Limits;

/// What the limits are compared with.
pub(super) struct Stress {
    pub highest_v: f64,
    pub lowest_v: f64,
    pub pack_v: f64,
    pub current_a: f64,
    pub cells_c: f64,
    pub mosfet_c: f64,
}

/// The protections that have tripped by themselves.
#[derive(Debug, Default)]
pub(super) struct Guard {
    pub tripped: Vec<&'static str>,
    /// For how long the current has been too high, or since it tripped.
    overcurrent_s: f64,
}

impl Guard {
    /// Trips and releases after `seconds` under `stress`. Returns whether anything changed.
    pub(super) fn check(&mut self, limits: &Limits, stress: &Stress, seconds: f64) -> bool {
        let mut changed = self.check_current(limits, stress.current_a, seconds);
        // A lower limit is an upper one with the signs turned.
        let mut upper = |name, value: f64, trip: f64, release: f64| {
            if value >= trip || value <= release {
                changed |= self.set(name, value >= trip);
            }
        };
        let Stress { highest_v, lowest_v, pack_v, .. } = *stress;
        upper(CELL_OVERVOLTAGE, highest_v, limits.cell_overvoltage_trip_v, limits.cell_overvoltage_release_v);
        upper(CELL_UNDERVOLTAGE, -lowest_v, -limits.cell_undervoltage_trip_v, -limits.cell_undervoltage_release_v);
        upper(PACK_OVERVOLTAGE, pack_v, limits.pack_overvoltage_trip_v, limits.pack_overvoltage_trip_v * 0.97);
        upper(PACK_UNDERVOLTAGE, -pack_v, -limits.pack_undervoltage_trip_v, -limits.pack_undervoltage_trip_v * 1.03);
        upper(CELL_IMBALANCE, highest_v - lowest_v, limits.cell_spread_trip_v, limits.cell_spread_trip_v * 0.9);

        let ignored = limits.ignore_temperature_sensors;
        let hot_c = if ignored { f64::MIN } else { stress.cells_c };
        let cold_c = if ignored { f64::MIN } else { -stress.cells_c };
        let mosfet_c = if ignored { f64::MIN } else { stress.mosfet_c };
        #[rustfmt::skip]
        let temperatures = [
            (CHARGE_OVERTEMPERATURE, hot_c,
                limits.charge_overtemperature_trip_c, limits.charge_overtemperature_release_c),
            (DISCHARGE_OVERTEMPERATURE, hot_c,
                limits.discharge_overtemperature_trip_c, limits.discharge_overtemperature_release_c),
            (CHARGE_UNDERTEMPERATURE, cold_c,
                -limits.charge_undertemperature_trip_c, -limits.charge_undertemperature_release_c),
            (DISCHARGE_UNDERTEMPERATURE, cold_c,
                -limits.discharge_undertemperature_trip_c, -limits.discharge_undertemperature_release_c),
            (MOSFET_OVERTEMPERATURE, mosfet_c,
                limits.mosfet_overtemperature_trip_c, limits.mosfet_overtemperature_release_c),
        ];
        for (name, value, trip, release) in temperatures {
            upper(name, value, trip, release);
        }
        changed
    }

    /// An overcurrent trips after a delay and releases after a time.
    fn check_current(&mut self, limits: &Limits, current_a: f64, seconds: f64) -> bool {
        let tripped = [CHARGE_OVERCURRENT, DISCHARGE_OVERCURRENT].into_iter().find(|name| self.tripped.contains(name));
        let wait_s = if tripped.is_some() { Limits::OVERCURRENT_RELEASE_S } else { Limits::OVERCURRENT_DELAY_S };
        let name = match tripped {
            Some(name) => name,
            None if current_a > limits.charge_overcurrent_trip_a => CHARGE_OVERCURRENT,
            None if -current_a > limits.discharge_overcurrent_trip_a => DISCHARGE_OVERCURRENT,
            None => {
                self.overcurrent_s = 0.0;
                return false;
            }
        };
        self.overcurrent_s += seconds;
        if self.overcurrent_s < wait_s {
            return false;
        }
        self.overcurrent_s = 0.0;
        self.set(name, tripped.is_none())
    }

    fn set(&mut self, name: &'static str, active: bool) -> bool {
        let changes = self.tripped.contains(&name) != active;
        match (changes, active) {
            (true, true) => self.tripped.push(name),
            (true, false) => self.tripped.retain(|tripped| *tripped != name),
            (false, _) => {}
        }
        changes
    }
}

pub(super) fn stops_charging(protection: &str) -> bool {
    let discharge_only = protection.starts_with("discharge_") || protection.ends_with("_undervoltage");
    !discharge_only && protection != LOW_SOC
}

pub(super) fn stops_discharging(protection: &str) -> bool {
    let charge_only = protection.starts_with("charge_") || protection.ends_with("_overvoltage");
    !charge_only && !matches!(protection, LOW_SOC | BATTERY_UNDERTEMPERATURE)
}
