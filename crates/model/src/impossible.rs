//! Takes impossible values out of a report. An impossible value costs that value, and never the rest of its reading.

use std::fmt;
use std::ops::RangeInclusive;

use crate::check::{ANY_NUMBER, CELL_V, MAX_CELLS, MAX_FIELDS, MAX_TEXT_BYTES};
use crate::{Body, FieldMut, FieldRef, Fields, Info, Name, Protections, Reading, Value, extra, protection};

/// How many dropped values a reading names.
const MAX_NAMED: usize = 8;

/// A value that was left out of a report.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct DroppedValue {
    /// The field that held it, such as `cells_v`.
    pub field: &'static str,
    /// Its place within that field: a cell's number, or the name of a sensor, an extra or a setting.
    pub key: Option<Name>,
    /// The number that no battery can have. A text or a name that cannot be stored has none.
    pub number: Option<f64>,
}

impl DroppedValue {
    /// Its name as a rule would write it, such as `temperatures_c.probe2`.
    pub fn path(&self) -> String {
        match &self.key {
            Some(key) => format!("{}.{key}", self.field),
            None => self.field.to_owned(),
        }
    }
}

impl fmt::Display for DroppedValue {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.number {
            Some(number) => write!(formatter, "{} cannot be {number}", self.path()),
            None => write!(formatter, "{} has a name or a size that cannot be stored", self.path()),
        }
    }
}

impl Body {
    /// Leaves out of a reading, device info or settings whatever [`Body::check`] would refuse, and returns what that was.
    ///
    /// A reading that loses a value is marked as suspect, and names it in [`extra::IMPOSSIBLE_VALUES`].
    #[inline]
    pub fn drop_impossible(&mut self) -> Vec<DroppedValue> {
        let mut sieve = Sieve::default();
        if self.validate().is_err() || self.has_tolerated_value() {
            match self {
                Self::Reading(reading) => sieve.reading(reading),
                Self::Info(info) => sieve.info(info),
                Self::Settings(settings) => sieve.values("values", &mut settings.values),
                Self::Link(_) | Self::Alarm(_) => {}
            }
        }
        sieve.dropped
    }

    /// Values that [`Body::check`] lets pass only because stores may hold them.
    #[inline]
    fn has_tolerated_value(&self) -> bool {
        let Self::Reading(reading) = self else { return false };
        let is_all_ones = |(_, value)| matches!(value, FieldRef::Count(Some(u32::MAX)));
        let is_wild_cell = |(name, value): (&Name, &Value)| matches!(value, Value::Number(number) if !CELL_V.contains(number) && is_extreme_cell(name));
        reading.fields().any(is_all_ones) || reading.extra.iter().any(is_wild_cell)
    }
}

/// Rules take these extras for cells.
fn is_extreme_cell(name: &str) -> bool {
    name == extra::CELL_MIN_V || name == extra::CELL_MAX_V
}

#[derive(Default)]
struct Sieve {
    dropped: Vec<DroppedValue>,
}

impl Sieve {
    #[cold]
    fn reading(&mut self, reading: &mut Reading) {
        for (field, place) in reading.fields_mut() {
            let range = field.possible_range();
            match place {
                FieldMut::Number(number) => {
                    number.take_if(|number| !self.passes(field.name, None, *number, &range));
                }
                FieldMut::Count(count) => {
                    if let Some(count) = count.take_if(|count| *count == u32::MAX) {
                        self.note(field.name, None, Some(count.into()));
                    }
                }
                FieldMut::LongCount(count) => {
                    count.take_if(|count| !self.passes(field.name, None, *count as f64, &range));
                }
                FieldMut::Cells(cells) => self.cells(field.name, None, cells, &range),
                FieldMut::Sensors(sensors) => {
                    self.names(field.name, sensors);
                    sensors.retain(|name, number| self.passes(field.name, Some(name), *number, &range));
                }
                FieldMut::Protections(Some(protections)) => self.protections(field.name, protections),
                FieldMut::Extra(values) => self.values(field.name, values),
                FieldMut::Protections(None) | FieldMut::Code(_) | FieldMut::Switch(_) | FieldMut::Flag(_) => {}
            }
        }
        // The BMS works out its own power from these two.
        if self.dropped.iter().any(|dropped| matches!(dropped.field, "voltage_v" | "current_a")) {
            reading.power_w = None;
        }
        reading.suspect = true;
        reading.extra.set(extra::IMPOSSIBLE_VALUES, self.summary());
    }

    fn info(&mut self, info: &mut Info) {
        for (field, text) in info.texts_mut() {
            if text.take_if(|text| text.len() > MAX_TEXT_BYTES).is_some() {
                self.note(field, None, None);
            }
        }
        self.values("extra", &mut info.extra);
    }

    fn values(&mut self, field: &'static str, values: &mut Fields) {
        self.names(field, values);
        values.retain(|name, value| match value {
            Value::Flag(_) => true,
            Value::Number(number) if is_extreme_cell(name) => self.passes(field, Some(name), *number, &CELL_V),
            Value::Number(number) => self.passes(field, Some(name), *number, &ANY_NUMBER),
            Value::Text(text) if text.len() <= MAX_TEXT_BYTES => true,
            Value::Text(_) => {
                self.note(field, Some(name.clone()), None);
                false
            }
            Value::PerCell(cells) => {
                self.cells(field, Some(name), cells, &ANY_NUMBER);
                true
            }
        });
    }

    /// Leaves room for one more name, which is that of the list of dropped values.
    fn names<T>(&mut self, field: &'static str, values: &mut Fields<T>) {
        let mut kept = 0;
        values.retain(|name, _| {
            let is_kept = name.is_identifier() && kept < MAX_FIELDS - 1;
            if is_kept {
                kept += 1;
            } else {
                self.note(field, None, None);
            }
            is_kept
        });
    }

    /// An impossible cell becomes a gap, so that the others keep their numbers.
    fn cells(
        &mut self,
        field: &'static str,
        list: Option<&Name>,
        cells: &mut Vec<Option<f64>>,
        range: &RangeInclusive<f64>,
    ) {
        if cells.len() > MAX_CELLS {
            cells.truncate(MAX_CELLS);
            self.note(field, list.cloned(), None);
        }
        for (index, cell) in cells.iter_mut().enumerate() {
            if let Some(number) = cell.take_if(|number| !range.contains(number)) {
                let key = list.cloned().unwrap_or_else(|| (index + 1).to_string().into());
                self.note(field, Some(key), Some(number));
            }
        }
    }

    /// A fault whose name cannot be stored is still a fault.
    fn protections(&mut self, field: &'static str, protections: &mut Protections) {
        let usable = protections.iter().filter(|name| name.is_identifier());
        let mut kept: Protections = usable.take(MAX_FIELDS - 1).cloned().collect();
        if kept != *protections {
            kept.insert(protection::UNNAMED_FAULT);
            *protections = kept;
            self.note(field, None, None);
        }
    }

    fn passes(&mut self, field: &'static str, key: Option<&Name>, number: f64, range: &RangeInclusive<f64>) -> bool {
        let is_possible = range.contains(&number);
        if !is_possible {
            self.note(field, key.cloned(), Some(number));
        }
        is_possible
    }

    fn note(&mut self, field: &'static str, key: Option<Name>, number: Option<f64>) {
        self.dropped.push(DroppedValue { field, key, number });
    }

    /// Names only: the numbers of a broken sensor vary, and each new text would be a new series in Prometheus.
    fn summary(&self) -> String {
        let mut paths: Vec<_> = self.dropped.iter().map(DroppedValue::path).collect();
        paths.dedup();
        let unnamed = paths.len().saturating_sub(MAX_NAMED);
        paths.truncate(MAX_NAMED);
        let named = paths.join(", ");
        if unnamed == 0 { named } else { format!("{named} and {unnamed} more") }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value as Json, json};

    use super::*;
    use crate::Settings;

    /// What is left of `body`, and a sentence on each value that went.
    fn sieved(mut body: Body) -> (Json, Vec<String>) {
        let dropped = body.drop_impossible();
        assert_eq!(body.check(), Ok(()));
        (json!(body), dropped.iter().map(ToString::to_string).collect())
    }

    fn reading(fields: Json) -> Reading {
        serde_json::from_value(fields).unwrap()
    }

    #[test]
    fn an_impossible_value_costs_only_itself() {
        let (kept, dropped) = sieved(Body::Reading(reading(json!({
            "voltage_v": 13.2, "soc_percent": 255.0, "cells_v": [3.3, 65.535, 3.3],
            "temperatures_c": { "probe1": 20.0, "probe2": 6280.4 }, "protections": ["short_circuit"],
        }))));
        let expected = json!({
            "kind": "reading", "voltage_v": 13.2, "cells_v": [3.3, null, 3.3], "temperatures_c": { "probe1": 20.0 },
            "protections": ["short_circuit"], "suspect": true,
            "extra": { "impossible_values": "soc_percent, cells_v.2, temperatures_c.probe2" },
        });
        assert_eq!(kept, expected);
        let reasons =
            ["soc_percent cannot be 255", "cells_v.2 cannot be 65.535", "temperatures_c.probe2 cannot be 6280.4"];
        assert_eq!(dropped, reasons);
    }

    #[test]
    fn a_possible_reading_is_left_alone() {
        let mut body = Body::Reading(reading(json!({ "cells_v": [0.0, 6.6], "temperatures_c": { "probe1": 204.7 } })));
        let before = body.clone();
        assert_eq!(body.drop_impossible(), []);
        assert_eq!(body, before);
    }

    #[test]
    fn a_count_of_all_ones_is_no_count() {
        let (_, dropped) = sieved(Body::Reading(reading(json!({ "cycles": u32::MAX }))));
        assert_eq!(dropped, ["cycles cannot be 4294967295"]);
    }

    #[test]
    fn the_highest_cell_of_a_bms_that_lists_none_is_a_cell_too() {
        let (_, dropped) =
            sieved(Body::Reading(reading(json!({ "extra": { "cell_min_v": 3.3, "cell_max_v": 65.535 } }))));
        assert_eq!(dropped, ["extra.cell_max_v cannot be 65.535"]);
    }

    #[test]
    fn the_power_goes_with_an_impossible_current() {
        let fields = json!({ "voltage_v": 50.0, "current_a": -2_147_483.648, "power_w": -1e8 });
        let (kept, _) = sieved(Body::Reading(reading(fields)));
        assert_eq!(kept["voltage_v"], 50.0);
        assert_eq!(kept["power_w"], Json::Null);
    }

    #[test]
    fn whatever_cannot_be_stored_goes_and_a_fault_stays_a_fault() {
        let mut wild = reading(json!({ "protections": ["Over Heat", "low_soc"], "uptime_s": u64::MAX }));
        wild.remaining_ah = Some(f64::INFINITY);
        wild.cells_v = vec![Some(f64::NAN); MAX_CELLS + 1];
        wild.extra.set("a b", true);
        wild.extra.set("note", "x".repeat(MAX_TEXT_BYTES + 1));
        for number in 0..MAX_FIELDS {
            wild.extra.set(format!("fan{number}"), 1.0);
        }
        let (kept, _) = sieved(Body::Reading(wild));
        assert_eq!(kept["protections"], json!(["low_soc", "unnamed_fault"]));
        assert_eq!(kept["extra"]["fan0"], 1.0);
        assert!(kept["extra"]["impossible_values"].as_str().unwrap().ends_with(" more"));
    }

    #[test]
    fn settings_and_device_info_keep_their_other_values() {
        let values = Fields::from_iter([("capacity_ah", Value::Number(f64::NAN)), ("cell_count", Value::Number(4.0))]);
        let (kept, _) = sieved(Body::Settings(Settings { values }));
        assert_eq!(kept["values"], json!({ "cell_count": 4.0 }));

        let model = Some("x".repeat(MAX_TEXT_BYTES + 1));
        let (kept, _) = sieved(Body::Info(Info { model, serial_number: Some("7".into()), ..Info::default() }));
        assert_eq!(kept, json!({ "kind": "info", "serial_number": "7" }));
    }
}
