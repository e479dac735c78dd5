//! The built-in thresholds, which follow from a pack's chemistry and from the limits that its BMS reports.

use std::time::Duration;

use packwatch_model::Severity::{Critical, Info, Warning};
use packwatch_model::{Chemistry, Fields, Severity, setting};

use crate::field::{Derived, Field};
use crate::policy::Policy;
use crate::rule::{Condition, Rule, Side};

pub(crate) const DISCHARGE_CURRENT_HIGH: &str = "discharge_current_high";

/// A built-in threshold rule. Where both the chemistry and the BMS give a threshold, the earlier one counts, so that
/// one cause raises one alarm.
pub(crate) struct Limit {
    pub(crate) id: &'static str,
    field: fn() -> Field,
    side: Side,
    /// The threshold for LFP, NMC and LTO.
    by_chemistry: [Option<f64>; 3],
    /// The setting at which the BMS trips, and how far short of it to warn.
    by_setting: Option<(&'static str, Margin)>,
    hysteresis: Margin,
    while_charging: bool,
    severity: Severity,
    hold_s: u64,
    advice: &'static str,
}

#[derive(Clone, Copy)]
enum Margin {
    Fixed(f64),
    Fraction(f64),
    /// For a low cell: 0.1 V, but less on the flat part of an LFP cell's curve, where that would be half of its charge.
    LowCell,
}

impl Margin {
    fn of(self, value: f64) -> f64 {
        match self {
            Self::Fixed(margin) => margin,
            Self::Fraction(fraction) => value.abs() * fraction,
            Self::LowCell if value <= 3.0 => 0.1,
            Self::LowCell => 0.03,
        }
    }
}

/// Cell voltages for LFP, NMC and LTO that no BMS should let pass.
const OVERCHARGED_V: [f64; 3] = [3.8, 4.3, 2.9];

pub(crate) fn overcharged_v(chemistry: Chemistry) -> f64 {
    OVERCHARGED_V[column(chemistry)]
}

fn column(chemistry: Chemistry) -> usize {
    match chemistry {
        Chemistry::Lfp => 0,
        Chemistry::Nmc => 1,
        Chemistry::Lto => 2,
    }
}

const HOT_CELLS: Limit = Limit {
    id: "temperature_high",
    field: || Field::Derived(Derived::CellTemperatureMax),
    side: Side::Above,
    by_chemistry: [Some(55.0); 3],
    by_setting: Some((setting::DISCHARGE_OVERTEMPERATURE_TRIP_C, Margin::Fixed(5.0))),
    hysteresis: Margin::Fixed(3.0),
    while_charging: false,
    severity: Warning,
    hold_s: 0,
    advice: "Reduce the current and let the pack cool.",
};

const COLD_CELLS: Limit = Limit {
    id: "temperature_low",
    field: || Field::Derived(Derived::CellTemperatureMin),
    side: Side::Below,
    by_chemistry: [None; 3],
    by_setting: Some((setting::DISCHARGE_UNDERTEMPERATURE_TRIP_C, Margin::Fixed(3.0))),
    hysteresis: Margin::Fixed(2.0),
    advice: "Warm the pack.",
    ..HOT_CELLS
};

const HIGH_CELL: Limit = Limit {
    id: "cell_voltage_high",
    field: || Field::Derived(Derived::CellMax),
    by_chemistry: [Some(3.55), Some(4.175), Some(2.625)],
    by_setting: Some((setting::CELL_OVERVOLTAGE_TRIP_V, Margin::Fixed(0.05))),
    hysteresis: Margin::Fixed(0.05),
    severity: Info,
    advice: "This is usual at the top of a charge. If the BMS often trips, lower the charger's voltage.",
    ..HOT_CELLS
};

const LOW_CELL: Limit = Limit {
    id: "cell_voltage_low",
    field: || Field::Derived(Derived::CellMin),
    side: Side::Below,
    by_chemistry: [Some(2.8), Some(3.05), Some(1.9)],
    by_setting: Some((setting::CELL_UNDERVOLTAGE_TRIP_V, Margin::LowCell)),
    hysteresis: Margin::Fixed(0.05),
    advice: "Charge the pack or reduce the load.",
    ..HOT_CELLS
};

const HIGH_CURRENT: Limit = Limit {
    id: "charge_current_high",
    field: || Field::CURRENT,
    by_chemistry: [None; 3],
    by_setting: Some((setting::CHARGE_OVERCURRENT_TRIP_A, Margin::Fraction(0.1))),
    hysteresis: Margin::Fraction(0.1),
    hold_s: 5,
    advice: "Lower the charger's current.",
    ..HOT_CELLS
};

/// The chemistry thresholds lie between the trip and the release of JK's factory presets: a quarter of the way for a
/// high cell, half of it for a low cell, and at the release for heat.
pub(crate) const LIMITS: &[Limit] = &[
    HIGH_CELL,
    LOW_CELL,
    Limit {
        id: "cell_overcharged",
        by_chemistry: [Some(OVERCHARGED_V[0]), Some(OVERCHARGED_V[1]), Some(OVERCHARGED_V[2])],
        by_setting: None,
        severity: Critical,
        advice: "Stop charging now, then check the BMS's overvoltage limit and the `chemistry` of this source.",
        ..HIGH_CELL
    },
    Limit {
        id: "pack_voltage_high",
        field: || Field::VOLTAGE,
        by_chemistry: [None; 3],
        by_setting: Some((setting::PACK_OVERVOLTAGE_TRIP_V, Margin::Fraction(0.01))),
        hysteresis: Margin::Fraction(0.01),
        ..HIGH_CELL
    },
    Limit {
        id: "pack_voltage_low",
        field: || Field::VOLTAGE,
        by_chemistry: [None; 3],
        by_setting: Some((setting::PACK_UNDERVOLTAGE_TRIP_V, Margin::Fraction(0.01))),
        hysteresis: Margin::Fraction(0.01),
        ..LOW_CELL
    },
    Limit {
        id: "cell_spread_high",
        field: || Field::Derived(Derived::CellSpread),
        by_chemistry: [None; 3],
        by_setting: Some((setting::CELL_SPREAD_TRIP_V, Margin::Fraction(0.2))),
        hysteresis: Margin::Fraction(0.2),
        hold_s: 60,
        advice: "Check the terminals of the highest and the lowest cell, and give the balancer time.",
        ..HOT_CELLS
    },
    HIGH_CURRENT,
    Limit {
        id: DISCHARGE_CURRENT_HIGH,
        side: Side::Below,
        by_setting: Some((setting::DISCHARGE_OVERCURRENT_TRIP_A, Margin::Fraction(0.1))),
        advice: "Reduce the load.",
        ..HIGH_CURRENT
    },
    HOT_CELLS,
    Limit {
        id: "charge_temperature_high",
        by_chemistry: [None; 3],
        by_setting: Some((setting::CHARGE_OVERTEMPERATURE_TRIP_C, Margin::Fixed(5.0))),
        while_charging: true,
        ..HOT_CELLS
    },
    Limit {
        id: "mosfet_temperature_high",
        field: || Field::Sensor("mosfet".into()),
        by_chemistry: [Some(70.0); 3],
        by_setting: Some((setting::MOSFET_OVERTEMPERATURE_TRIP_C, Margin::Fixed(5.0))),
        advice: "Reduce the current, and check that air reaches the BMS.",
        ..HOT_CELLS
    },
    COLD_CELLS,
    Limit {
        id: "charge_temperature_low",
        by_chemistry: [None, None, Some(-10.0)],
        by_setting: Some((setting::CHARGE_UNDERTEMPERATURE_TRIP_C, Margin::Fixed(3.0))),
        while_charging: true,
        ..COLD_CELLS
    },
    Limit {
        id: "charging_below_freezing",
        // Frost does not harm lithium titanate.
        by_chemistry: [Some(0.0), Some(0.0), None],
        by_setting: None,
        while_charging: true,
        severity: Critical,
        advice: "Stop charging until the cells are warm: charging in frost damages them for good.",
        ..COLD_CELLS
    },
];

impl Limit {
    /// The rule for one pack. If nothing gives it a threshold, that is infinite.
    pub(crate) fn rule(&self, chemistry: Option<Chemistry>, settings: &Fields) -> Rule {
        let bms_limit = self.by_setting.and_then(|(name, _)| bms_limit(name, settings));
        let by_setting = bms_limit.zip(self.by_setting);
        let by_setting = by_setting.map(|(limit, (_, margin))| self.side.short_of(limit, margin.of(limit)));
        let by_chemistry = chemistry.and_then(|chemistry| self.by_chemistry[column(chemistry)]);
        let thresholds = by_setting.into_iter().chain(by_chemistry);
        let trip = match self.side {
            Side::Above => thresholds.fold(f64::INFINITY, f64::min),
            Side::Below => thresholds.fold(f64::NEG_INFINITY, f64::max),
        };
        let release = if trip.is_finite() { self.release(trip) } else { trip };
        Rule {
            id: self.id.into(),
            condition: Condition::threshold((self.field)(), self.side, trip, release),
            gate: self.while_charging.then(|| Condition::flag(Field::Derived(Derived::Charging), true)),
            bms_limit,
            policy: Policy {
                severity: self.severity,
                hold: Duration::from_secs(self.hold_s),
                advice: self.advice.into(),
            },
        }
    }

    /// Where an alarm that began at `trip` ends.
    pub(crate) fn release(&self, trip: f64) -> f64 {
        self.side.short_of(trip, self.hysteresis.of(trip))
    }
}

/// A limit in the sign of the field that it guards. Boards write 0 for a limit that is off, which only a cold limit can
/// really be.
fn bms_limit(name: &str, settings: &Fields) -> Option<f64> {
    let limit = settings.number(name)?;
    match name {
        setting::CHARGE_UNDERTEMPERATURE_TRIP_C | setting::DISCHARGE_UNDERTEMPERATURE_TRIP_C => Some(limit),
        _ if limit <= 0.0 => None,
        setting::DISCHARGE_OVERCURRENT_TRIP_A => Some(-limit),
        _ => Some(limit),
    }
}
