//! The values that drivers name themselves: extras, settings and device details.
//!
//! The unit at the end of a name chooses the metric, and the rest becomes a label. So no name can make a metric
//! invalid or clash with another.

use std::convert::identity;

use packwatch_live::Metric;
use packwatch_model::{Fields, Value};

use crate::prometheus::catalog::{hours_to_seconds, ratio};
use crate::prometheus::output::Series;

/// The metrics for one set of named values.
pub(crate) struct Group {
    label: &'static str,
    units: [Unit; 9],
    number: Metric,
    flag: Metric,
    text: Metric,
}

struct Unit {
    suffix: &'static str,
    to_base: fn(f64) -> f64,
    metric: Metric,
}

macro_rules! group {
    ($prefix:literal, $label:literal, $what:literal) => {
        Group {
            label: $label,
            units: [
                group!($prefix, $what, "_v" => "volts", identity),
                group!($prefix, $what, "_a" => "amperes", identity),
                group!($prefix, $what, "_w" => "watts", identity),
                group!($prefix, $what, "_c" => "celsius", identity),
                group!($prefix, $what, "_s" => "seconds", identity),
                group!($prefix, $what, "_ohm" => "ohms", identity),
                group!($prefix, $what, "_ah" => "coulombs", hours_to_seconds),
                group!($prefix, $what, "_wh" => "joules", hours_to_seconds),
                group!($prefix, $what, "_percent" => "ratio", ratio),
            ],
            number: Metric::gauge(concat!($prefix, "_number"), concat!($what, " without a unit.")),
            flag: Metric::gauge(concat!($prefix, "_flag"), concat!($what, " that is on (1) or off (0).")),
            text: Metric::gauge(concat!($prefix, "_info"), concat!($what, " that is text, in the label `value`.")),
        }
    };
    ($prefix:literal, $what:literal, $suffix:literal => $unit:literal, $to_base:expr) => {
        Unit {
            suffix: $suffix,
            to_base: $to_base,
            metric: Metric::gauge(concat!($prefix, "_", $unit), concat!($what, " (", $unit, ").")),
        }
    };
}

pub(crate) static EXTRAS: Group = group!("bms_extra", "field", "A further value of the reading");
pub(crate) static SETTINGS: Group = group!("bms_setting", "setting", "A setting of the BMS");
pub(crate) static DEVICE: Group = group!("bms_device", "field", "A further detail of the device");

impl Group {
    pub(crate) fn export(&'static self, series: &mut Series, fields: &Fields) {
        for (name, value) in fields.iter() {
            let (metric, stem, to_base) = self.by_unit(name);
            match value {
                Value::Flag(flag) => series.add(&self.flag, &[(self.label, name)], *flag),
                Value::Text(text) => series.add(&self.text, &[(self.label, name), ("value", text)], 1),
                Value::Number(number) => series.add(metric, &[(self.label, stem)], to_base(*number)),
                Value::PerCell(cells) => {
                    for (cell, number) in (1_usize..).zip(cells) {
                        if let Some(number) = number {
                            series.add(metric, &[(self.label, stem), ("cell", &cell.to_string())], to_base(*number));
                        }
                    }
                }
            }
        }
    }

    fn by_unit<'a>(&'static self, name: &'a str) -> (&'static Metric, &'a str, fn(f64) -> f64) {
        let mut units = self.units.iter();
        let found = units.find_map(|unit| Some((&unit.metric, name.strip_suffix(unit.suffix)?, unit.to_base)));
        found.unwrap_or((&self.number, name, identity))
    }
}
