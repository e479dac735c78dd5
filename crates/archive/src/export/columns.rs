//! The CSV columns of a reading, which follow from the table of its fields and from what the packs report.

use std::collections::BTreeMap;
use std::io::{self, Write};

use packwatch_model::{Field, FieldRef, FieldType, Name, Reading, Value};

use super::csv_row::CsvRow;

/// Empty fields cannot show where a list ends, nor tell an empty list from none. A column with this prefix does.
pub(crate) const LENGTH_PREFIX: &str = "length_of_";

/// The columns of one field.
pub(super) struct FieldColumns {
    field: &'static Field,
    /// The most cells that a reading has had.
    cells: usize,
    /// Whether the last cell of a reading has been a gap.
    ends_in_gap: bool,
    /// The names of its sensors or extras, each with its number of cells if it has a value per cell.
    names: BTreeMap<Name, Option<usize>>,
}

impl FieldColumns {
    /// Those of every field, with the measurements first.
    pub(super) fn all() -> Vec<Self> {
        let empty = |field| Self { field, cells: 0, ends_in_gap: false, names: BTreeMap::new() };
        let mut all: Vec<_> = Reading::FIELDS.iter().map(empty).collect();
        all.sort_by_key(|columns| match columns.field.field_type {
            FieldType::Number | FieldType::Count | FieldType::LongCount => 0,
            FieldType::Cells => 1,
            FieldType::Sensors => 2,
            FieldType::Switch | FieldType::Flag => 3,
            FieldType::Protections | FieldType::Code => 4,
            FieldType::Extra => 5,
        });
        all
    }

    /// The name of the field, if its columns depend on what the packs report.
    pub(super) fn surveyed_name(&self) -> Option<&'static str> {
        let varies = matches!(self.field.field_type, FieldType::Cells | FieldType::Sensors | FieldType::Extra);
        varies.then_some(self.field.name)
    }

    /// Makes room for what `reading` has.
    pub(super) fn survey(&mut self, reading: &Reading) {
        match self.field.get(reading) {
            FieldRef::Cells(cells) => {
                self.cells = self.cells.max(cells.len());
                self.ends_in_gap |= cells.last() == Some(&None);
            }
            FieldRef::Sensors(sensors) => self.names.extend(sensors.iter().map(|(name, _)| (name.clone(), None))),
            FieldRef::Extra(values) => {
                for (name, value) in values.iter() {
                    let width = self.names.entry(name.clone()).or_default();
                    if let Value::PerCell(cells) = value {
                        *width = Some(cells.len()).max(*width);
                    }
                }
            }
            _ => {}
        }
    }

    /// Whether the field holds text beyond ASCII in `reading`.
    pub(super) fn has_unicode(&self, reading: &Reading) -> bool {
        let FieldRef::Extra(values) = self.field.get(reading) else { return false };
        values.iter().any(|(_, value)| matches!(value, Value::Text(text) if !text.is_ascii()))
    }

    /// `cells_v` gives `cell_1_v` and so on, and `temperatures_c` gives `temperature_mosfet_c`.
    pub(super) fn titles(&self) -> Vec<String> {
        let suffix = self.field.unit.map_or("", |unit| unit.suffix());
        let plural = self.field.name.strip_suffix(suffix).unwrap_or(self.field.name);
        let stem = plural.strip_suffix('s').unwrap_or(plural);
        match self.field.field_type {
            FieldType::Cells => (1..=self.cells).map(|number| format!("{stem}_{number}{suffix}")).collect(),
            FieldType::Sensors | FieldType::Extra => {
                let mut titles = Vec::new();
                for (name, width) in &self.names {
                    match width {
                        Some(width) => titles.extend((1..=*width).map(|number| format!("{stem}_{name}_{number}"))),
                        None => titles.push(format!("{stem}_{name}{suffix}")),
                    }
                }
                titles
            }
            _ => vec![self.field.name.into()],
        }
    }

    /// The titles of the columns that give the length of a list.
    pub(super) fn length_titles(&self) -> Vec<String> {
        let own = self.has_own_length().then(|| format!("{LENGTH_PREFIX}{}", self.field.name));
        own.into_iter().chain(self.lists().map(|name| format!("{LENGTH_PREFIX}{}_{name}", self.field.name))).collect()
    }

    /// Puts a value under each of those.
    pub(super) fn write_lengths(&self, reading: &Reading, row: &mut CsvRow<impl Write>) -> io::Result<()> {
        match self.field.get(reading) {
            FieldRef::Cells(cells) if self.has_own_length() => row.put(Some(cells.len()))?,
            FieldRef::Protections(active) => row.put(active.as_ref().map(|active| active.iter().len()))?,
            FieldRef::Extra(values) => {
                for name in self.lists() {
                    row.put(if let Some(Value::PerCell(cells)) = values.get(name) { Some(cells.len()) } else { None })?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn has_own_length(&self) -> bool {
        self.ends_in_gap || self.field.field_type == FieldType::Protections
    }

    /// The extras that have a value per cell.
    fn lists(&self) -> impl Iterator<Item = &Name> {
        self.names.iter().filter(|(_, width)| width.is_some()).map(|(name, _)| name)
    }

    /// Puts a value under each of the titles.
    pub(super) fn write(&self, reading: &Reading, row: &mut CsvRow<impl Write>) -> io::Result<()> {
        let value = self.field.get(reading);
        match value {
            FieldRef::Number(_) | FieldRef::Count(_) | FieldRef::LongCount(_) => row.put(value.number())?,
            FieldRef::Code(code) => row.put(*code)?,
            FieldRef::Switch(_) | FieldRef::Flag(_) => row.put(value.flag())?,
            FieldRef::Cells(cells) => row.put_cells(cells, self.cells)?,
            FieldRef::Sensors(sensors) => {
                for name in self.names.keys() {
                    row.put(sensors.get(name))?;
                }
            }
            FieldRef::Protections(active) => {
                let names: Vec<_> = active.iter().flat_map(|active| active.iter().map(Name::as_str)).collect();
                row.put_text(Some(&names.join(" ")))?;
            }
            FieldRef::Extra(values) => {
                for (name, width) in &self.names {
                    write_extra(values.get(name), *width, row)?;
                }
            }
        }
        Ok(())
    }
}

fn write_extra(value: Option<&Value>, width: Option<usize>, row: &mut CsvRow<impl Write>) -> io::Result<()> {
    match (value, width) {
        (Some(Value::PerCell(cells)), Some(width)) => row.put_cells(cells, width),
        (_, Some(width)) => row.put_cells(&[], width),
        (Some(Value::Number(number)), None) => row.put(Some(number)),
        (Some(Value::Flag(flag)), None) => row.put(Some(flag)),
        (Some(Value::Text(text)), None) if looks_like_other_type(text) => row.put(Some(format_args!("'{text}"))),
        (Some(Value::Text(text)), None) => row.put_text(Some(text)),
        (_, None) => row.put_text(None),
    }
}

/// Whether a reader would take this text for a number, a flag or no value.
fn looks_like_other_type(text: &str) -> bool {
    text.is_empty() || text.parse::<f64>().is_ok() || text.to_ascii_lowercase().parse::<bool>().is_ok()
}
