//! The metrics of a reading, which follow from the table of its fields.
//!
//! A field's metric is `bms_`, its name with the base unit in place of its own, and its meaning as the help.

use std::convert::identity;

use packwatch_model::{Field, FieldRef, FieldType, Reading};

use crate::prometheus::family::{Family, Series};
use crate::prometheus::named_values::NamedValues;
use crate::prometheus::snapshot::PackSnapshot;
use crate::prometheus::units::BaseUnit;

/// The fields whose metric has another name.
const NAMES: &[(&str, &str)] = &[
    ("soc_percent", "bms_state_of_charge_ratio"),
    ("soh_percent", "bms_state_of_health_ratio"),
    ("cells_v", "bms_cell_voltage_volts"),
    ("temperatures_c", "bms_temperature_celsius"),
    ("protections", "bms_protection_active"),
    ("protections_raw", "bms_protection_code"),
    ("suspect", "bms_reading_suspect"),
];

/// The fields whose metric has another help.
const HELPS: &[(&str, &str)] = &[
    ("power_w", "Power, positive while charging."),
    ("soc_percent", "State of charge, from 0 to 1."),
    ("soh_percent", "State of health, from 0 to 1."),
    ("cycled_ah", "Charge cycled over the pack's life, as the BMS counts it."),
    ("cycles", "Cycles over the pack's life, as the BMS counts them."),
    ("cells_v", "The voltage of each cell."),
    ("temperatures_c", "The temperature at each sensor."),
    ("protections", "Whether the BMS reports a protection as active."),
    ("protections_raw", "The vendor's own code for the active protections."),
    ("extra", "A further value of the reading."),
];

pub(super) fn families() -> Vec<Family<PackSnapshot>> {
    let mut families = Vec::new();
    for field in Reading::FIELDS {
        let name = look_up(NAMES, field).map_or_else(|| usual_name(field), str::to_owned);
        let help = look_up(HELPS, field).unwrap_or(field.meaning);
        if field.field_type == FieldType::Extra {
            families.extend(extra_families(field, &name, help));
            continue;
        }
        let convert = field.unit.and_then(BaseUnit::of).map_or(identity as fn(f64) -> f64, |base| base.convert);
        families.push(Family::gauge(name, help.into(), move |pack: &PackSnapshot, series| {
            if let Some(reading) = pack.reading() {
                add_value(series, field.get(reading), convert, pack);
            }
        }));
    }
    families
}

fn look_up(table: &[(&str, &'static str)], field: &Field) -> Option<&'static str> {
    table.iter().find(|(name, _)| *name == field.name).map(|(_, text)| *text)
}

fn usual_name(field: &Field) -> String {
    match field.unit.and_then(BaseUnit::of) {
        Some(base) => format!("bms_{}_{}", field.name.trim_end_matches(base.unit.suffix()), base.name),
        None => format!("bms_{}", field.name),
    }
}

fn add_value(series: &mut Series, value: FieldRef, convert: fn(f64) -> f64, pack: &PackSnapshot) {
    match value {
        FieldRef::Number(_) | FieldRef::Count(_) | FieldRef::LongCount(_) => {
            series.add_known(value.number().map(convert));
        }
        FieldRef::Code(code) => series.add_known(code.map(|code| code as f64)),
        FieldRef::Switch(_) | FieldRef::Flag(_) => series.add_known(value.flag()),
        FieldRef::Cells(cells) => series.add_cells(None, cells, convert),
        FieldRef::Sensors(sensors) => {
            for (sensor, number) in sensors.iter() {
                series.add(&[("sensor", sensor)], convert(*number));
            }
        }
        FieldRef::Protections(Some(active)) => {
            for name in pack.protection_names() {
                series.add(&[("protection", name)], active.contains(name));
            }
        }
        // Extras have a family for each unit.
        FieldRef::Protections(None) | FieldRef::Extra(_) => {}
    }
}

fn extra_families(field: &'static Field, prefix: &str, help: &str) -> Vec<Family<PackSnapshot>> {
    let extras = NamedValues {
        prefix,
        label: "field",
        help: help.trim_end_matches('.'),
        get: move |pack| match field.get(pack.reading()?) {
            FieldRef::Extra(values) => Some(values),
            _ => None,
        },
    };
    extras.families()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_exception_names_a_field() {
        for (name, _) in NAMES.iter().chain(HELPS) {
            assert!(Field::named(name).is_some(), "{name}");
        }
    }
}
