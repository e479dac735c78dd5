//! What no battery can report. The bounds are wide on purpose: a real fault must never be filtered away.

use std::ops::RangeInclusive;

use crate::{Body, Field, FieldRef, FieldType, Fields, Name, Reading, Unit, Value};

/// The most cells in one pack.
pub const MAX_CELLS: usize = 512;
/// The most temperatures, protections, extras or settings in one event.
pub(crate) const MAX_FIELDS: usize = 256;
pub(crate) const MAX_TEXT_BYTES: usize = 1024;
const MAX_MESSAGE_BYTES: usize = 64 << 10;

/// A 12 V block counts as a cell, and a lost balance lead doubles its neighbour.
pub(crate) const CELL_V: RangeInclusive<f64> = -5.0..=32.0;
const TEMPERATURE_C: RangeInclusive<f64> = -100.0..=1000.0;
const PACK_V: RangeInclusive<f64> = -10.0..=2000.0;
const CURRENT_A: RangeInclusive<f64> = -10_000.0..=10_000.0;
/// Some boards count a little past full.
const PERCENT: RangeInclusive<f64> = 0.0..=150.0;
pub(crate) const ANY_NUMBER: RangeInclusive<f64> = -1e15..=1e15;

impl Field {
    /// The numbers that it can hold. The collector leaves out any other.
    #[inline]
    pub fn possible_range(&self) -> RangeInclusive<f64> {
        match (self.unit, self.field_type) {
            (Some(Unit::Volt), FieldType::Cells) => CELL_V,
            (Some(Unit::Volt), _) => PACK_V,
            (Some(Unit::Ampere), _) if self.name == "current_a" => CURRENT_A,
            (Some(Unit::Celsius), _) => TEMPERATURE_C,
            (Some(Unit::Percent), _) => PERCENT,
            _ => ANY_NUMBER,
        }
    }
}

/// Why an event cannot be stored.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Invalid<'a> {
    #[error("{name} cannot be {value}")]
    Number { name: &'a str, value: f64 },
    #[error("{name} has {count} cells, more than the limit of {MAX_CELLS}")]
    TooManyCells { name: &'a str, count: usize },
    #[error("{0} names in one list are more than the limit of {MAX_FIELDS}")]
    TooManyNames(usize),
    #[error("the name {:?} is not up to 64 of a-z, 0-9 and _", format!("{:.64}", .0))]
    Name(&'a str),
    #[error("{0} is longer than {MAX_TEXT_BYTES} bytes")]
    LongText(&'a str),
    #[error("a message is longer than {MAX_MESSAGE_BYTES} bytes")]
    LongMessage,
}

impl Body {
    /// Refuses physically impossible values, names that a store could not take, and sizes past the limits.
    pub fn check(&self) -> Result<(), String> {
        self.validate().map_err(|invalid| invalid.to_string())
    }

    pub(crate) fn validate(&self) -> Result<(), Invalid<'_>> {
        match self {
            Self::Reading(reading) => check_reading(reading),
            Self::Info(info) => {
                for (name, text) in info.texts() {
                    check_text(name, text)?;
                }
                check_values(&info.extra)
            }
            Self::Settings(settings) => check_values(&settings.values),
            Self::Link(change) => check_message(change.reason.as_deref().unwrap_or_default()),
            Self::Alarm(alarm) => {
                check_names([&alarm.rule].into_iter())?;
                check_number("value", alarm.value.unwrap_or_default(), &ANY_NUMBER)?;
                check_message(&alarm.message)
            }
        }
    }
}

fn check_reading(reading: &Reading) -> Result<(), Invalid<'_>> {
    for (field, value) in reading.fields() {
        match value {
            FieldRef::Cells(cells) => check_cells(field.name, cells, &field.possible_range())?,
            FieldRef::Sensors(sensors) => {
                check_names(sensors.iter().map(|(name, _)| name))?;
                for (name, value) in sensors.iter() {
                    check_number(name, *value, &field.possible_range())?;
                }
            }
            FieldRef::Protections(Some(protections)) => check_names(protections.iter())?,
            FieldRef::Extra(values) => check_values(values)?,
            _ => {
                if let Some(number) = value.number() {
                    check_number(field.name, number, &field.possible_range())?;
                }
            }
        }
    }
    Ok(())
}

fn check_values(fields: &Fields) -> Result<(), Invalid<'_>> {
    check_names(fields.iter().map(|(name, _)| name))?;
    for (name, value) in fields.iter() {
        match value {
            Value::Flag(_) => {}
            Value::Number(number) => check_number(name, *number, &ANY_NUMBER)?,
            Value::Text(text) => check_text(name, text)?,
            Value::PerCell(cells) => check_cells(name, cells, &ANY_NUMBER)?,
        }
    }
    Ok(())
}

fn check_names<'a>(mut names: impl ExactSizeIterator<Item = &'a Name>) -> Result<(), Invalid<'a>> {
    if names.len() > MAX_FIELDS {
        return Err(Invalid::TooManyNames(names.len()));
    }
    match names.find(|name| !name.is_identifier()) {
        Some(name) => Err(Invalid::Name(name)),
        None => Ok(()),
    }
}

fn check_cells<'a>(name: &'a str, cells: &[Option<f64>], range: &RangeInclusive<f64>) -> Result<(), Invalid<'a>> {
    if cells.len() > MAX_CELLS {
        return Err(Invalid::TooManyCells { name, count: cells.len() });
    }
    for value in cells.iter().flatten() {
        check_number(name, *value, range)?;
    }
    Ok(())
}

#[inline]
fn check_number<'a>(name: &'a str, value: f64, range: &RangeInclusive<f64>) -> Result<(), Invalid<'a>> {
    if range.contains(&value) { Ok(()) } else { Err(Invalid::Number { name, value }) }
}

fn check_text<'a>(name: &'a str, text: &str) -> Result<(), Invalid<'a>> {
    if text.len() <= MAX_TEXT_BYTES { Ok(()) } else { Err(Invalid::LongText(name)) }
}

fn check_message(text: &str) -> Result<(), Invalid<'static>> {
    if text.len() <= MAX_MESSAGE_BYTES { Ok(()) } else { Err(Invalid::LongMessage) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(change: impl FnOnce(&mut Reading)) -> Result<(), String> {
        let mut reading = Reading::default();
        change(&mut reading);
        Body::Reading(reading).check()
    }

    #[test]
    fn real_faults_pass() {
        assert_eq!(check(|reading| reading.cells_v = vec![Some(0.0), Some(6.6), None]), Ok(()));
        assert_eq!(check(|reading| reading.temperatures_c.set("probe1", 204.7)), Ok(()));
        assert_eq!(check(|reading| reading.current_a = Some(-2500.0)), Ok(()));
    }

    #[test]
    fn impossible_values_and_unusable_names_do_not() {
        assert_eq!(check(|reading| reading.cells_v = vec![Some(65.535)]).unwrap_err(), "cells_v cannot be 65.535");
        assert_eq!(check(|reading| reading.soc_percent = Some(255.0)).unwrap_err(), "soc_percent cannot be 255");
        assert_eq!(check(|reading| reading.extra.set("heat", f64::NAN)).unwrap_err(), "heat cannot be NaN");
        assert!(check(|reading| reading.extra.set("a b", true)).is_err());
        assert!(check(|reading| reading.cells_v = vec![None; MAX_CELLS + 1]).is_err());
    }
}
