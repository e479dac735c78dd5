//! The values that a rule can watch.

use std::fmt;
use std::ops::RangeInclusive;

use packwatch_config::nearest;
use packwatch_model::{FieldType, Name, Reading, Unit, Value, extra};

use crate::catalog;
use crate::problem::RuleProblem;

/// Less current than this is taken for the offset of the sensor.
pub(crate) const IDLE_CURRENT_A: f64 = 0.2;

const LISTED_EXTRAS: [&str; 4] = [extra::EMERGENCY_TIME_S, extra::HEATING, extra::CHARGING, extra::SILENT_MEMBERS];
const LISTED_SENSORS: [&str; 5] = ["mosfet", "board", "probe1", "max", "min"];

/// A value in a reading. A flag reads as 1 or 0.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Field {
    /// A number or a flag in the table of a reading's fields.
    Reported(&'static packwatch_model::Field),
    Derived(Derived),
    /// A cell, by its number from 1.
    Cell(usize),
    Sensor(Name),
    Extra(Name),
    Protection(Name),
}

macro_rules! derived_fields {
    ($sample:ident; $($variant:ident $name:literal = $value:expr;)+) => {
        /// The values that are worked out from a reading.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub(crate) enum Derived { $($variant),+ }

        impl Derived {
            const ALL: &[Self] = &[$(Self::$variant),+];

            fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),+ }
            }

            fn read(self, $sample: &Sample) -> Option<f64> {
                match self { $(Self::$variant => $value.map(f64::from)),+ }
            }
        }
    };
}

derived_fields! { sample;
    CellMin "cell_min_v" = sample.cell_min_v;
    CellMax "cell_max_v" = sample.cell_max_v;
    CellSpread "cell_spread_v" = sample.reading.cell_spread_v();
    TemperatureMin "temperature_min_c" = sample.temperatures(|_| true).reduce(f64::min);
    TemperatureMax "temperature_max_c" = sample.temperatures(|_| true).reduce(f64::max);
    CellTemperatureMin "cell_temperature_min_c" = sample.temperatures(is_on_the_cells).reduce(f64::min);
    CellTemperatureMax "cell_temperature_max_c" = sample.temperatures(is_on_the_cells).reduce(f64::max);
    Charging "charging" = sample.flows(1.0).or_else(|| sample.reading.extra.flag(extra::CHARGING));
    Discharging "discharging" = sample.flows(-1.0);
}

impl Field {
    pub(crate) const VOLTAGE: Self = Self::reported("voltage_v");
    pub(crate) const CURRENT: Self = Self::reported("current_a");
    pub(crate) const SOC: Self = Self::reported("soc_percent");

    const fn reported(name: &str) -> Self {
        Self::Reported(packwatch_model::Field::named(name).expect("a field of a reading"))
    }

    /// The fields whose name has no variable part.
    fn fixed() -> impl Iterator<Item = Self> {
        let is_single = |field_type: FieldType| field_type.is_number() || is_on_or_off(field_type);
        let reported = Reading::FIELDS.iter().filter(move |field| is_single(field.field_type));
        reported.map(Self::Reported).chain(Derived::ALL.iter().copied().map(Self::Derived))
    }

    /// Reads a name as users write it. Unless `unlisted`, it must be one that packwatch knows.
    pub(crate) fn parse(name: &str, unlisted: bool) -> Result<Self, RuleProblem> {
        let is_probe = |sensor: &str| sensor.strip_prefix("probe").is_some_and(|number| number.parse::<u8>().is_ok());
        let field = match name.split_once('.') {
            None => Self::fixed().find(|field| field.fixed_name() == Some(name)),
            Some(("cells_v", number)) => number.parse().ok().filter(|number| *number > 0).map(Self::Cell),
            Some(("temperatures_c", sensor)) if unlisted || is_probe(sensor) || LISTED_SENSORS.contains(&sensor) => {
                Some(Self::Sensor(Name::new(sensor)))
            }
            Some(("extra", key)) if unlisted || LISTED_EXTRAS.contains(&key) => Some(Self::Extra(Name::new(key))),
            Some(("protections", protection)) => return Self::protection(protection, unlisted),
            Some(_) => None,
        };
        field.ok_or_else(|| {
            let sensors = LISTED_SENSORS.map(|sensor| Self::Sensor(sensor.into()));
            let extras = LISTED_EXTRAS.map(|key| Self::Extra(key.into()));
            let listed = Self::fixed().chain(sensors).chain(extras).chain([Self::Cell(1)]);
            let listed: Vec<_> = listed.map(|field| field.to_string()).collect();
            unknown("field", name, listed.iter().map(String::as_str))
        })
    }

    pub(crate) fn protection(name: &str, unlisted: bool) -> Result<Self, RuleProblem> {
        if unlisted || catalog::protections().any(|listed| listed == name) {
            Ok(Self::Protection(Name::new(name)))
        } else {
            Err(unknown("protection", name, catalog::protections()))
        }
    }

    /// Whether it is on or off rather than a number. An extra value can be either.
    pub(crate) fn is_flag(&self) -> Option<bool> {
        match self {
            Self::Reported(field) => Some(is_on_or_off(field.field_type)),
            Self::Derived(Derived::Charging | Derived::Discharging) | Self::Protection(_) => Some(true),
            Self::Derived(_) | Self::Cell(_) | Self::Sensor(_) => Some(false),
            Self::Extra(_) => None,
        }
    }

    pub(crate) fn read(&self, sample: &Sample) -> Option<f64> {
        let reading = sample.reading;
        match self {
            Self::Reported(field) => {
                let value = field.get(reading);
                value.number().or(value.flag().map(f64::from))
            }
            Self::Derived(derived) => derived.read(sample),
            Self::Cell(number) => *reading.cells_v.get(number - 1)?,
            Self::Sensor(sensor) => reading.temperatures_c.get(sensor).copied(),
            Self::Protection(name) => Some(reading.protections.as_ref()?.contains(name).into()),
            Self::Extra(key) => match reading.extra.get(key)? {
                Value::Number(number) => Some(*number),
                Value::Flag(flag) => Some((*flag).into()),
                Value::PerCell(cells) => cells.iter().flatten().copied().reduce(f64::max),
                Value::Text(_) => None,
            },
        }
    }

    /// Says where `value` was measured and what it is, as in "Cell 3 is at 3.65 V".
    pub(crate) fn describe(&self, value: f64, reading: &Reading) -> String {
        let cell = || reading.cells().find(|(_, voltage_v)| *voltage_v == value).map(|(number, _)| number);
        let is_of_cells = matches!(self, Self::Derived(Derived::CellTemperatureMin | Derived::CellTemperatureMax));
        let sensors = || reading.temperatures_c.iter().filter(|(name, _)| !is_of_cells || is_on_the_cells(name));
        let sensor = || sensors().find(|(_, degrees)| **degrees == value).map(|(name, _)| name);
        let subject = match self {
            _ if *self == Self::VOLTAGE => Some("The pack".to_owned()),
            _ if *self == Self::CURRENT => Some("The current".to_owned()),
            _ if *self == Self::SOC => Some("The state of charge".to_owned()),
            Self::Derived(Derived::CellSpread) => Some("The spread between the cells".to_owned()),
            Self::Derived(Derived::CellMin | Derived::CellMax) => {
                Some(cell().map_or_else(|| "A cell".to_owned(), |number| format!("Cell {number}")))
            }
            Self::Derived(_) if self.unit() == Some(Unit::Celsius) => sensor().map(|name| format!("The sensor {name}")),
            Self::Cell(number) => Some(format!("Cell {number}")),
            Self::Sensor(name) => Some(format!("The sensor {name}")),
            _ => None,
        };
        format!("{} is at {}", subject.unwrap_or_else(|| self.to_string()), self.quantity(value))
    }

    /// The values that it can have, where they are bounded.
    pub(crate) fn possible_range(&self) -> Option<RangeInclusive<f64>> {
        let range_of = |name| packwatch_model::Field::named(name).map(packwatch_model::Field::possible_range);
        match self {
            Self::Reported(field) => Some(field.possible_range()),
            Self::Derived(Derived::CellSpread) => range_of("cells_v").map(|cells| 0.0..=cells.end() - cells.start()),
            Self::Derived(Derived::CellMin | Derived::CellMax) | Self::Cell(_) => range_of("cells_v"),
            Self::Derived(_) | Self::Sensor(_) if self.unit() == Some(Unit::Celsius) => range_of("temperatures_c"),
            _ => None,
        }
    }

    /// `value` with this field's unit.
    pub(crate) fn quantity(&self, value: f64) -> String {
        match self.unit() {
            Some(unit) => format!("{value} {}", unit.symbol()),
            None => value.to_string(),
        }
    }

    fn unit(&self) -> Option<Unit> {
        let from_name = |name| Unit::split(name).map(|(_, unit)| unit);
        match self {
            Self::Reported(field) => field.unit,
            Self::Derived(derived) => from_name(derived.name()),
            Self::Cell(_) => Some(Unit::Volt),
            Self::Sensor(_) => Some(Unit::Celsius),
            Self::Extra(key) => from_name(key),
            Self::Protection(_) => None,
        }
    }

    fn fixed_name(&self) -> Option<&'static str> {
        match self {
            Self::Reported(field) => Some(field.name),
            Self::Derived(derived) => Some(derived.name()),
            _ => None,
        }
    }
}

impl fmt::Display for Field {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Reported(field) => formatter.write_str(field.name),
            Self::Derived(derived) => formatter.write_str(derived.name()),
            Self::Cell(number) => write!(formatter, "cells_v.{number}"),
            Self::Sensor(sensor) => write!(formatter, "temperatures_c.{sensor}"),
            Self::Extra(key) => write!(formatter, "extra.{key}"),
            Self::Protection(name) => write!(formatter, "protections.{name}"),
        }
    }
}

/// A reading, with the values that several rules need worked out once.
pub(crate) struct Sample<'a> {
    pub(crate) reading: &'a Reading,
    cell_min_v: Option<f64>,
    cell_max_v: Option<f64>,
}

impl<'a> Sample<'a> {
    pub(crate) fn new(reading: &'a Reading) -> Self {
        Self { reading, cell_min_v: reading.cell_min_v(), cell_max_v: reading.cell_max_v() }
    }

    fn temperatures(&self, wanted: impl Fn(&str) -> bool) -> impl Iterator<Item = f64> {
        self.reading.temperatures_c.iter().filter(move |(sensor, _)| wanted(sensor)).map(|(_, degrees)| *degrees)
    }

    fn flows(&self, sign: f64) -> Option<bool> {
        Some(self.reading.current_a? * sign > IDLE_CURRENT_A)
    }
}

fn is_on_the_cells(sensor: &str) -> bool {
    sensor.starts_with("probe") || sensor == "max" || sensor == "min"
}

fn is_on_or_off(field_type: FieldType) -> bool {
    matches!(field_type, FieldType::Switch | FieldType::Flag)
}

fn unknown<'a>(what: &'static str, name: &str, listed: impl IntoIterator<Item = &'a str>) -> RuleProblem {
    let nearest = nearest(name, listed).unwrap_or_default().to_owned();
    RuleProblem::UnknownName { what, name: name.to_owned(), nearest }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rule_can_watch_every_number_and_flag_of_a_reading() {
        let reading = Reading::with_every_field();
        let read = |name| Field::parse(name, false).unwrap().read(&Sample::new(&reading));
        for (name, number) in reading.numbers() {
            assert_eq!(read(name), Some(number), "{name}");
        }
        for (name, state) in reading.switches() {
            assert_eq!(read(name), Some(state.into()), "{name}");
        }
        assert_eq!(read("suspect"), Some(1.0));
    }
}
