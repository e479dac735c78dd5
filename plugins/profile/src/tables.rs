//! The tables of a map that say where each value of a reading, the identity and the settings is.

use packwatch_model::{FieldMut, FieldType};
use packwatch_sdk::polled::Pack;
use packwatch_sdk::{Info, Name, Reading, extra};
use toml::Spanned;

use crate::block::Scope;
use crate::error::{Mistake, identifier, nearest};
use crate::registers::Registers;
use crate::syntax::{MapSyntax, NumberType, Table, ValueSyntax};
use crate::value::{Any, List, Number, Switch};

/// Leaves room for the probes and our own extras within the limit on an event's names.
const MAX_VALUES: usize = 128;
const MAX_PROBES: u16 = 64;
const PROBES: &str = "probes";

type ReadingField = &'static packwatch_model::Field;

/// The values of a reading, but for its alarms.
#[derive(Default)]
pub(crate) struct ReadingValues {
    numbers: Vec<(ReadingField, Number)>,
    switches: Vec<(ReadingField, Switch)>,
    cells: Option<List>,
    balancing_cells: Option<List>,
    probes: Option<List>,
    temperatures: Vec<(Name, Number)>,
    extra: Vec<(Name, Any)>,
}

impl ReadingValues {
    pub(crate) fn new(map: &MapSyntax, scope: Scope<'_>) -> Result<Self, Mistake> {
        let mut values = Self { extra: named_values(&map.extra, scope)?, ..Self::default() };
        for (key, syntax) in in_written_order(&map.reading)? {
            values.add_field(key, syntax, scope)?;
        }
        for (key, syntax) in in_written_order(&map.temperatures_c)? {
            if key.get_ref() != PROBES {
                values.temperatures.push((identifier(key.get_ref(), key)?, Number::new(syntax, scope, key)?));
            } else if syntax.length > Some(MAX_PROBES) {
                return Err(Mistake::at(key, format!("a pack has {MAX_PROBES} probes at most; shorten `length`")));
            } else {
                values.probes = Some(List::new(syntax, NumberType::U16, scope, key)?);
            }
        }
        Ok(values)
    }

    fn add_field(&mut self, key: &Spanned<String>, syntax: &ValueSyntax, scope: Scope<'_>) -> Result<(), Mistake> {
        let name = key.get_ref().as_str();
        if name == extra::BALANCING_CELLS {
            self.balancing_cells = Some(List::new(syntax, NumberType::Bit, scope, key)?);
            return Ok(());
        }
        let fields = || Reading::FIELDS.iter().filter(|field| is_given_by_register(field.field_type));
        let Some(field) = fields().find(|field| field.name == name) else {
            let nearest = nearest(name, fields().map(|field| field.name).chain([extra::BALANCING_CELLS]));
            let remedy = format!("use `{nearest}`, or move it to [map.temperatures_c] or [map.extra]");
            return Err(Mistake::at(key, format!("a reading has no value {name:?}; {remedy}")));
        };
        match field.field_type {
            FieldType::Cells => self.cells = Some(List::new(syntax, NumberType::U16, scope, key)?),
            FieldType::Switch => self.switches.push((field, Switch::new(syntax, scope, key)?)),
            _ => self.numbers.push((field, Number::new(syntax, scope, key)?)),
        }
        Ok(())
    }

    pub(crate) fn has_cells_and_voltage(&self) -> bool {
        self.cells.is_some() && self.numbers.iter().any(|(field, _)| field.name == "voltage_v")
    }

    /// Whether the replies hold the cells, even if there are none.
    pub(crate) fn holds_cells(&self, registers: &Registers<'_>) -> bool {
        self.cells.as_ref().is_some_and(|cells| cells.read(registers).is_some())
    }

    pub(crate) fn read(&self, registers: &Registers<'_>) -> Reading {
        let mut reading = Reading::default();
        for (field, number) in &self.numbers {
            let number = number.read(registers);
            let count = number.filter(|number| *number >= 0.0).map(f64::round);
            match field.get_mut(&mut reading) {
                FieldMut::Number(place) => *place = number,
                FieldMut::Count(place) => *place = count.map(|count| count as u32),
                FieldMut::LongCount(place) => *place = count.map(|count| count as u64),
                _ => {}
            }
        }
        reading.cells_v = self.cells.as_ref().and_then(|cells| cells.read_cells(registers)).unwrap_or_default();
        if let Some(mut cells) = self.balancing_cells.as_ref().and_then(|cells| cells.read(registers)) {
            reading.balancing = Some(cells.iter().flatten().any(|is_balancing| *is_balancing != 0.0));
            cells.truncate(reading.cells_v.len());
            reading.extra.set_known(extra::BALANCING_CELLS, Some(cells).filter(|cells| !cells.is_empty()));
        }
        for (field, switch) in &self.switches {
            if let FieldMut::Switch(place) = field.get_mut(&mut reading) {
                *place = switch.read(registers);
            }
        }

        let probes_c = self.probes.as_ref().and_then(|probes| probes.read(registers)).unwrap_or_default();
        for (probe_c, number) in probes_c.into_iter().zip(1..) {
            reading.temperatures_c.set_known(format!("probe{number}"), probe_c);
        }
        for (name, temperature) in &self.temperatures {
            reading.temperatures_c.set_known(name.clone(), temperature.read(registers));
        }
        for (name, value) in &self.extra {
            reading.extra.set_known(name.clone(), value.read(registers));
        }
        reading
    }
}

fn is_given_by_register(field_type: FieldType) -> bool {
    matches!(
        field_type,
        FieldType::Number | FieldType::Count | FieldType::LongCount | FieldType::Switch | FieldType::Cells
    )
}

/// The values that last: the identity and the settings.
pub(crate) struct DeviceValues {
    info: Vec<(Name, Any)>,
    settings: Vec<(Name, Any)>,
}

impl DeviceValues {
    pub(crate) fn new(map: &MapSyntax, scope: Scope<'_>) -> Result<Self, Mistake> {
        Ok(Self { info: named_values(&map.info, scope)?, settings: named_values(&map.settings, scope)? })
    }

    /// Notes those that `registers` hold.
    pub(crate) fn read(&self, registers: &Registers<'_>, pack: &mut Pack) {
        for (name, value) in &self.info {
            let Some(value) = value.read(registers) else { continue };
            match text_of(pack.info_mut(), name) {
                Some(text) => *text = Some(value.to_string()),
                None => pack.info_mut().extra.set(name.clone(), value),
            }
        }
        for (name, value) in &self.settings {
            if let Some(value) = value.read(registers) {
                pack.settings_mut().values.set(name.clone(), value);
            }
        }
    }
}

fn text_of<'a>(info: &'a mut Info, name: &str) -> Option<&'a mut Option<String>> {
    match name {
        "model" => Some(&mut info.model),
        "hardware_version" => Some(&mut info.hardware_version),
        "firmware_version" => Some(&mut info.firmware_version),
        "serial_number" => Some(&mut info.serial_number),
        "device_name" => Some(&mut info.device_name),
        _ => None,
    }
}

fn named_values(table: &Table<ValueSyntax>, scope: Scope<'_>) -> Result<Vec<(Name, Any)>, Mistake> {
    let mut values = Vec::new();
    for (key, syntax) in in_written_order(table)? {
        values.push((identifier(key.get_ref(), key)?, Any::new(syntax, scope, key)?));
    }
    Ok(values)
}

fn in_written_order(table: &Table<ValueSyntax>) -> Result<Vec<(&Spanned<String>, &ValueSyntax)>, Mistake> {
    let mut entries: Vec<_> = table.iter().collect();
    entries.sort_by_key(|(key, _)| key.span().start);
    match entries.get(MAX_VALUES) {
        Some((key, _)) => Err(Mistake::at(key, format!("a table has {MAX_VALUES} values at most; remove some"))),
        None => Ok(entries),
    }
}
