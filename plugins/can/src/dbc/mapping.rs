//! The user's table, which says what each signal is in a reading.

use packwatch_sdk::{Name, Reading};
use serde::Deserialize;
use serde_json::Value as Json;

use super::database::Database;
use super::entry::{Entry, Source, Target, set_count};
use super::error::{MappingError, SignalError};
use crate::merger::Layout;

pub(super) const FILE_OPTION: &str = "dbc_file";
pub(super) const MAX_AGE_OPTION: &str = "max_age_s";
const MAX_ENTRIES: usize = 1024;

const FIELDS: [(&str, Target); 13] = [
    ("voltage_v", Target::Number(|reading, value| reading.voltage_v = Some(value))),
    ("current_a", Target::Number(|reading, value| reading.current_a = Some(value))),
    ("soc_percent", Target::Number(|reading, value| reading.soc_percent = Some(value))),
    ("soh_percent", Target::Number(|reading, value| reading.soh_percent = Some(value))),
    ("remaining_ah", Target::Number(|reading, value| reading.remaining_ah = Some(value))),
    ("capacity_ah", Target::Number(|reading, value| reading.capacity_ah = Some(value))),
    ("cycled_ah", Target::Number(|reading, value| reading.cycled_ah = Some(value))),
    ("cycles", Target::Number(|reading, value| set_count(&mut reading.cycles, &mut reading.suspect, value))),
    ("uptime_s", Target::Number(|reading, value| set_count(&mut reading.uptime_s, &mut reading.suspect, value))),
    ("balance_current_a", Target::Number(|reading, value| reading.balance_current_a = Some(value))),
    ("charge_enabled", Target::Switch(|reading, on| reading.charge_enabled = Some(on))),
    ("discharge_enabled", Target::Switch(|reading, on| reading.discharge_enabled = Some(on))),
    ("balancing", Target::Switch(|reading, on| reading.balancing = Some(on))),
];
const CELLS: &str = "cells_v";
type NamedTarget = fn(Name) -> Target;
const TABLES: [(&str, NamedTarget); 3] =
    [("temperatures_c", Target::Temperature), ("protections", Target::Protection), ("extra", Target::Extra)];

pub(super) struct Mapping {
    pub(super) entries: Vec<Entry>,
    cell_count: usize,
}

impl Mapping {
    pub(super) fn new<'a>(
        table: impl Iterator<Item = (&'a String, &'a Json)>,
        database: &Database,
    ) -> Result<Self, MappingError> {
        let mut mapping = Self { entries: Vec::new(), cell_count: 0 };
        for (key, value) in table {
            mapping.add_option(key, value, database)?;
        }
        if mapping.entries.is_empty() {
            return Err(MappingError::Empty);
        }
        Ok(mapping)
    }

    fn add_option(&mut self, key: &str, value: &Json, database: &Database) -> Result<(), MappingError> {
        let failed = |cause| MappingError::Option { key: key.into(), cause };
        if let Some((_, target)) = FIELDS.iter().find(|(name, _)| *name == key) {
            return self.add_signals(key, target, value, database).map_err(failed);
        }
        if key == CELLS {
            return self.add_signals(key, &Target::Cell(0), value, database).map_err(failed);
        }
        let Some((_, target)) = TABLES.iter().find(|(name, _)| *name == key) else {
            return Err(MappingError::UnknownOption { key: key.into(), nearest: nearest_option(key) });
        };
        let table = value.as_object().ok_or_else(|| MappingError::NotATable { key: key.into() })?;
        for (name, value) in table {
            let failed = |cause| MappingError::Option { key: format!("{key}.{name}"), cause };
            let name = identifier(name).map_err(failed)?;
            self.add_signals(key, &target(name), value, database).map_err(failed)?;
        }
        Ok(())
    }

    fn add_signals(
        &mut self,
        key: &str,
        target: &Target,
        value: &Json,
        database: &Database,
    ) -> Result<(), SignalError> {
        let first = self.entries.len();
        for source in value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice) {
            let source = match source {
                Json::String(signal) => Source::from(signal.as_str()),
                table => Source::deserialize(table)?,
            };
            for path in expand(&source.signal)? {
                if self.entries.len() == MAX_ENTRIES {
                    return Err(SignalError::TooMany { limit: MAX_ENTRIES });
                }
                let mut target = target.clone();
                match &mut target {
                    Target::Cell(index) => {
                        *index = self.cell_count;
                        self.cell_count += 1;
                    }
                    Target::Protection(_) => {}
                    _ if self.entries.len() > first => return Err(SignalError::SeveralSignals),
                    _ => {}
                }
                self.entries.push(Entry::new(key, target, &source, database.find(&path)?)?);
            }
        }
        Ok(())
    }
}

impl Layout for Mapping {
    type Part = u64;

    fn reading(&self, parts: &[Option<u64>]) -> Option<Reading> {
        let mut reading = Reading::default();
        for (entry, part) in self.entries.iter().zip(parts) {
            if let Some(raw) = part {
                entry.fill(&mut reading, *raw, self.cell_count);
            }
        }
        (reading != Reading::default()).then_some(reading)
    }

    fn is_urgent(&self, index: usize, old: &u64, new: &u64) -> bool {
        self.entries[index].changes_protection(*old, *new)
    }
}

fn nearest_option(key: &str) -> &'static str {
    let fields = FIELDS.map(|(name, _)| name);
    let tables = TABLES.map(|(name, _)| name);
    let options = fields.into_iter().chain(tables).chain([CELLS, FILE_OPTION, MAX_AGE_OPTION]);
    options.min_by_key(|known| strsim::levenshtein(known, key)).unwrap_or_default()
}

fn identifier(name: &str) -> Result<Name, SignalError> {
    Some(Name::new(name)).filter(Name::is_identifier).ok_or(SignalError::InvalidName)
}

/// `Cell{08..10}` stands for `Cell08`, `Cell09` and `Cell10`.
fn expand(pattern: &str) -> Result<Box<dyn Iterator<Item = String> + '_>, SignalError> {
    let Some((head, rest)) = pattern.split_once('{') else { return Ok(Box::new([pattern.to_owned()].into_iter())) };
    let invalid = || SignalError::InvalidRange { pattern: pattern.into() };
    let (range, tail) = rest.split_once('}').ok_or_else(invalid)?;
    let (first, last) = range.split_once("..").ok_or_else(invalid)?;
    let number = |digits: &str| digits.parse::<u16>().map_err(|_| invalid());
    let numbers = number(first)?..=number(last)?;
    let width = first.len();
    if numbers.is_empty() || width > 5 {
        return Err(invalid());
    }
    Ok(Box::new(numbers.map(move |number| format!("{head}{number:0width$}{tail}"))))
}
