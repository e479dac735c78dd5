//! Prometheus wants base units, spelled out at the end of a name.

use std::convert::identity;
use std::time::Duration;

use packwatch_model::Unit;

/// What Prometheus has in place of one of our units.
pub(super) struct BaseUnit {
    pub unit: Unit,
    pub name: &'static str,
    pub convert: fn(f64) -> f64,
}

pub(super) const BASE_UNITS: &[BaseUnit] = &[
    BaseUnit { unit: Unit::Volt, name: "volts", convert: identity },
    BaseUnit { unit: Unit::Ampere, name: "amperes", convert: identity },
    BaseUnit { unit: Unit::Watt, name: "watts", convert: identity },
    BaseUnit { unit: Unit::Celsius, name: "celsius", convert: identity },
    BaseUnit { unit: Unit::Second, name: "seconds", convert: identity },
    BaseUnit { unit: Unit::Ohm, name: "ohms", convert: identity },
    BaseUnit { unit: Unit::AmpereHour, name: "coulombs", convert: hours_to_seconds },
    BaseUnit { unit: Unit::WattHour, name: "joules", convert: hours_to_seconds },
    BaseUnit { unit: Unit::Percent, name: "ratio", convert: ratio },
];

impl BaseUnit {
    pub(super) fn of(unit: Unit) -> Option<&'static Self> {
        BASE_UNITS.iter().find(|base| base.unit == unit)
    }
}

/// Ampere-hours as coulombs or watt-hours as joules, rounded to a thousandth.
pub(super) fn hours_to_seconds(value: f64) -> f64 {
    (value * 3.6e6).round() / 1e3
}

/// Cut to a millisecond.
pub(super) fn seconds(duration: Duration) -> f64 {
    duration.as_millis() as f64 / 1e3
}

/// Percent as a ratio, rounded so that 87.3 gives 0.873 and no tail of nines.
fn ratio(percent: f64) -> f64 {
    (percent * 1e7).round() / 1e9
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unit_has_a_base_unit() {
        for unit in Unit::ALL {
            assert!(BaseUnit::of(*unit).is_some(), "add {unit:?} to BASE_UNITS");
        }
    }
}
