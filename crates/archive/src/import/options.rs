//! What the user says about a file, by flags or in a mapping file.

use std::collections::BTreeMap;
use std::str::FromStr;

use jiff::tz::TimeZone;
use packwatch_model::{Field, FieldType, MAX_CELLS, Name, Reading, Timestamp, extra};
use serde::Deserialize;

use super::unit::{Dimension, Unit};
use crate::time_text::{self, Edge, TimeError};

/// What `--column` takes besides the single values of a reading.
const OTHER_FIELDS: [&str; 10] = [
    "time",
    "date",
    "pack",
    "sensor",
    "value",
    "cells_v",
    "temperatures_c",
    extra::CELL_MIN_V,
    extra::CELL_MAX_V,
    extra::LEAD_RESISTANCES_OHM,
];

/// The keys of a mapping file, each of which is also a flag.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mapping {
    /// The pack's name.
    pub name: Option<String>,
    /// The zone of times that have none.
    pub timezone: Option<String>,
    /// When times without a date count from.
    pub start: Option<String>,
    /// The order of day, month and year.
    pub date_order: Option<DateOrder>,
    /// The mark before decimals.
    pub decimal: Option<Decimal>,
    /// When the current is positive.
    pub current_sign: Option<CurrentSign>,
    /// Further numbers that stand for "no value".
    pub no_value: Vec<f64>,
    /// The header of each field.
    pub columns: BTreeMap<String, String>,
    /// The unit in which each field is written.
    pub units: BTreeMap<String, String>,
}

/// The order of day, month and year in a date.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[expect(missing_docs, reason = "the names say it")]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

/// The mark before a number's decimals.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[expect(missing_docs, reason = "the names say it")]
pub enum Decimal {
    Point,
    Comma,
}

/// When a file's current is positive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[expect(missing_docs, reason = "the names say it")]
pub enum CurrentSign {
    ChargePositive,
    DischargePositive,
}

/// Why a mapping cannot be used.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum MappingError {
    #[error("{flag} {text:?}: {reason}")]
    Time { flag: &'static str, text: String, reason: TimeError },
    #[error(
        "there is no field {0:?}; there are {fields}, cell_1_v and so on, and temperature_NAME_c",
        fields = field_names().join(", ")
    )]
    UnknownField(String),
    #[error("{text:?} is no unit for {field}; write one such as mV, 0.1A, mAh, %, F, C+40 or ms")]
    Unit { field: String, text: String },
    #[error("a unit applies to all cells or to all temperatures; give it for cells_v or temperatures_c, not for {0}")]
    UnitOfOne(String),
}

impl FromStr for Mapping {
    type Err = toml::de::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        toml::from_str(text)
    }
}

/// A mapping that has been checked.
#[derive(Clone, Debug)]
pub struct Options {
    pub(super) name: Option<String>,
    pub(super) zone: Option<TimeZone>,
    zone_text: Option<String>,
    pub(super) start: Option<Timestamp>,
    pub(super) date_order: Option<DateOrder>,
    pub(super) decimal: Option<Decimal>,
    pub(super) current_sign: Option<CurrentSign>,
    pub(super) no_value: Vec<f64>,
    columns: BTreeMap<Target, String>,
    units: BTreeMap<&'static str, Unit>,
}

/// What a column can be named for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Target {
    Field(&'static str),
    /// From 1.
    Cell(usize),
    Sensor(Name),
}

impl Options {
    /// What `flags` say, and for the rest what `file` says.
    pub fn new(flags: Mapping, file: Mapping) -> Result<Self, MappingError> {
        let wrong = |flag, text: &str, reason| MappingError::Time { flag, text: text.into(), reason };
        let zone_text = flags.timezone.or(file.timezone);
        let zone = zone_text.as_deref().map(|text| time_text::zone(text).map_err(|why| wrong("--timezone", text, why)));
        let zone = zone.transpose()?;
        let now = Timestamp::now().to_zoned_datetime(zone.clone().unwrap_or_else(TimeZone::system));
        let start = flags.start.or(file.start);
        let start =
            start.map(|text| time_text::parse(&text, Edge::Start, &now).map_err(|why| wrong("--start", &text, why)));

        let mut columns = BTreeMap::new();
        for (field, header) in file.columns.into_iter().chain(flags.columns) {
            columns.insert(Target::parse(&field)?, header.trim().to_owned());
        }
        let mut units = BTreeMap::new();
        for (field, text) in file.units.into_iter().chain(flags.units) {
            let Target::Field(name) = Target::parse(&field)? else { return Err(MappingError::UnitOfOne(field)) };
            let unit = Unit::parse(&text).filter(|unit| unit.dimension == dimension(name));
            units.insert(name, unit.ok_or(MappingError::Unit { field, text })?);
        }
        Ok(Self {
            name: flags.name.or(file.name),
            zone,
            zone_text,
            start: start.transpose()?,
            date_order: flags.date_order.or(file.date_order),
            decimal: flags.decimal.or(file.decimal),
            current_sign: flags.current_sign.or(file.current_sign),
            no_value: [flags.no_value, file.no_value].concat(),
            columns,
            units,
        })
    }

    /// The zone, as it was given.
    pub fn zone_text(&self) -> Option<&str> {
        self.zone_text.as_deref()
    }

    pub(super) fn has_columns(&self) -> bool {
        !self.columns.is_empty()
    }

    /// The header that was given for a field. An empty one means that the field is to be left out.
    pub(super) fn column(&self, field: &'static str) -> Option<&str> {
        self.columns.get(&Target::Field(field)).map(String::as_str)
    }

    pub(super) fn columns(&self) -> impl Iterator<Item = (&Target, &str)> {
        self.columns.iter().map(|(target, header)| (target, header.as_str()))
    }

    pub(super) fn unit(&self, field: &str) -> Option<Unit> {
        self.units.get(field).copied()
    }
}

impl Target {
    /// Takes the names of the export, those of rules, and a field's name without its unit.
    fn parse(text: &str) -> Result<Self, MappingError> {
        let name = text.trim().to_lowercase();
        let is_meant =
            |field: &&str| *field == name || packwatch_model::Unit::split(field).is_some_and(|it| it.0 == name);
        if let Some(field) = field_names().into_iter().find(is_meant) {
            return Ok(Self::Field(field));
        }
        let between = |start, end| name.strip_prefix(start)?.strip_suffix(end);
        let cell = between("cell_", "_v").or(between("cells_v.", "")).and_then(|number| number.parse().ok());
        if let Some(number @ 1..=MAX_CELLS) = cell {
            return Ok(Self::Cell(number));
        }
        let sensor = between("temperature_", "_c").or(between("temperatures_c.", "")).map(Name::new);
        sensor.filter(Name::is_identifier).map(Self::Sensor).ok_or_else(|| MappingError::UnknownField(text.into()))
    }
}

/// The fields of a reading that one column of numbers can fill.
pub(super) fn single_fields() -> impl Iterator<Item = &'static Field> {
    Reading::FIELDS.iter().filter(|field| field.field_type.is_number() || field.field_type == FieldType::Switch)
}

fn field_names() -> Vec<&'static str> {
    OTHER_FIELDS.into_iter().chain(single_fields().map(|field| field.name)).collect()
}

/// What a field measures, by the end of its name.
pub(super) fn dimension(field: &str) -> Dimension {
    if field == "time" {
        return Dimension::Time;
    }
    let unit = field.rsplit_once('_').and_then(|(_, suffix)| Unit::named(suffix));
    unit.map_or(Dimension::Count, |unit| unit.dimension)
}
