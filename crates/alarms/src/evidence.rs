//! The measurement behind a protection that a BMS reports.

use packwatch_model::protection::*;

use crate::field::{Derived, Field, Sample};
use crate::policy::Finding;

/// What an active protection means, with the measurement behind it.
pub(crate) fn protection_finding(name: &str, sample: &Sample) -> Finding {
    let meaning = match SHARED.iter().find(|(shared, _)| *shared == name) {
        Some((_, meaning)) => (*meaning).to_owned(),
        None => format!("The BMS reports: {}.", name.replace('_', " ")),
    };
    if let Some(field) = evidence(name)
        && let Some(value) = field.read(sample)
    {
        return Finding::new(Some(value), format!("{meaning} {}.", field.describe(value, sample.reading)));
    }
    Finding::new(None, meaning)
}

fn evidence(protection: &str) -> Option<Field> {
    Some(match protection {
        CELL_OVERVOLTAGE => Field::Derived(Derived::CellMax),
        CELL_UNDERVOLTAGE => Field::Derived(Derived::CellMin),
        PACK_OVERVOLTAGE | PACK_UNDERVOLTAGE => Field::VOLTAGE,
        CHARGE_OVERTEMPERATURE | DISCHARGE_OVERTEMPERATURE | BATTERY_OVERTEMPERATURE => {
            Field::Derived(Derived::CellTemperatureMax)
        }
        CHARGE_UNDERTEMPERATURE | DISCHARGE_UNDERTEMPERATURE | BATTERY_UNDERTEMPERATURE => {
            Field::Derived(Derived::CellTemperatureMin)
        }
        CELL_IMBALANCE => Field::Derived(Derived::CellSpread),
        LOW_SOC => Field::SOC,
        MOSFET_OVERTEMPERATURE => Field::Sensor("mosfet".into()),
        BOARD_OVERTEMPERATURE => Field::Sensor("board".into()),
        _ => return None,
    })
}
