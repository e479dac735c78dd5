//! Readings as CSV that a spreadsheet opens correctly.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{Display, Write as _};
use std::io::{self, Write};

use jiff::tz::TimeZone;
use packwatch_model::{Event, Name, Reading, Value};

type Getter<T> = (&'static str, fn(&Reading) -> Option<T>);

const NUMBERS: [Getter<f64>; 11] = [
    ("voltage_v", |it| it.voltage_v),
    ("current_a", |it| it.current_a),
    ("power_w", |it| it.power_w),
    ("soc_percent", |it| it.soc_percent),
    ("soh_percent", |it| it.soh_percent),
    ("remaining_ah", |it| it.remaining_ah),
    ("capacity_ah", |it| it.capacity_ah),
    ("cycled_ah", |it| it.cycled_ah),
    ("cycles", |it| it.cycles.map(f64::from)),
    ("uptime_s", |it| it.uptime_s.map(|seconds| seconds as f64)),
    ("balance_current_a", |it| it.balance_current_a),
];
const FLAGS: [Getter<bool>; 4] = [
    ("charge_enabled", |it| it.charge_enabled),
    ("discharge_enabled", |it| it.discharge_enabled),
    ("balancing", |it| it.balancing),
    ("suspect", |it| Some(it.suspect)),
];

/// The columns that depend on what the packs report.
#[derive(Default)]
pub(super) struct Table {
    cells: usize,
    sensors: BTreeSet<Name>,
    /// For each, how many cells it has a value for, if it is per cell.
    extras: BTreeMap<Name, Option<usize>>,
    labels: BTreeSet<Name>,
    has_unicode: bool,
}

impl Table {
    /// What [`Table::survey`] looks at.
    pub(super) const OPEN_COLUMNS: &[&str] = &["labels", "cells_v", "temperatures_c", "extra"];

    pub(super) fn survey(&mut self, event: &Event) {
        let Some(reading) = event.reading() else { return };
        self.cells = self.cells.max(reading.cells_v.len());
        self.sensors.extend(reading.temperatures_c.iter().map(|(sensor, _)| sensor.clone()));
        self.labels.extend(event.pack.labels.keys().cloned());
        self.has_unicode |= event.pack.tags().any(|(_, text)| !text.is_ascii());
        for (name, value) in reading.extra.iter() {
            let width = self.extras.entry(name.clone()).or_default();
            match value {
                Value::PerCell(cells) => *width = Some(cells.len()).max(*width),
                Value::Text(text) => self.has_unicode |= !text.is_ascii(),
                Value::Flag(_) | Value::Number(_) => {}
            }
        }
    }

    /// Writes the header.
    pub(super) fn start<W: Write>(&self, mut out: W, zone: TimeZone) -> io::Result<Writer<'_, W>> {
        // Excel needs the mark to read UTF-8. Some scripts trip over it, so it is left out where it changes nothing.
        if self.has_unicode {
            out.write_all("\u{feff}".as_bytes())?;
        }
        let mut header: Vec<_> = ["time", "local_time", "site", "pack", "protocol"].map(String::from).into();
        header.extend(NUMBERS.map(|(name, _)| name.into()));
        header.extend((1..=self.cells).map(|number| format!("cell_{number}_v")));
        header.extend(self.sensors.iter().map(|sensor| format!("temperature_{sensor}_c")));
        header.extend(FLAGS.map(|(name, _)| name.into()));
        header.extend(["protections", "protections_raw"].map(String::from));
        for (name, width) in &self.extras {
            match width {
                Some(width) => header.extend((1..=*width).map(|number| format!("extra_{name}_{number}"))),
                None => header.push(format!("extra_{name}")),
            }
        }
        header.extend(self.labels.iter().map(|label| format!("label_{label}")));
        let mut fields = Fields { csv: csv::Writer::from_writer(out), scratch: String::new() };
        header.iter().try_for_each(|name| fields.put(Some(name)))?;
        fields.end_row()?;
        Ok(Writer { table: self, fields, zone })
    }
}

pub(super) struct Writer<'a, W: Write> {
    table: &'a Table,
    fields: Fields<W>,
    zone: TimeZone,
}

impl<W: Write> Writer<'_, W> {
    pub(super) fn write(&mut self, event: &Event) -> io::Result<()> {
        let (Some(reading), Some(time)) = (event.reading(), event.time) else { return Ok(()) };
        let Self { table, fields, zone } = self;
        fields.put(Some(format_args!("{time:.3}")))?;
        // Spreadsheets take this form for a date, and the one with a zone for text.
        fields.put(Some(zone.to_datetime(time).strftime("%Y-%m-%d %H:%M:%S")))?;
        fields.put_text(event.pack.id.site.as_deref())?;
        fields.put_text(Some(&event.pack.id.name))?;
        fields.put_text(Some(&event.pack.protocol))?;
        NUMBERS.iter().try_for_each(|(_, get)| fields.put(get(reading)))?;
        fields.put_cells(&reading.cells_v, table.cells)?;
        table.sensors.iter().try_for_each(|sensor| fields.put(reading.temperatures_c.get(sensor)))?;
        FLAGS.iter().try_for_each(|(_, get)| fields.put(get(reading)))?;
        let protections: Vec<_> = reading.protections.iter().flat_map(|it| it.iter().map(Name::as_str)).collect();
        fields.put_text(Some(&protections.join(" ")))?;
        fields.put(reading.protections_raw)?;
        for (name, width) in &table.extras {
            match (reading.extra.get(name), *width) {
                (Some(Value::PerCell(cells)), Some(width)) => fields.put_cells(cells, width),
                (_, Some(width)) => fields.put_cells(&[], width),
                (Some(Value::Number(number)), None) => fields.put(Some(number)),
                (Some(Value::Flag(flag)), None) => fields.put(Some(flag)),
                (Some(Value::Text(text)), None) => fields.put_text(Some(text)),
                (_, None) => fields.put_text(None),
            }?;
        }
        table.labels.iter().try_for_each(|key| fields.put_text(event.pack.labels.get(key).map(Name::as_str)))?;
        fields.end_row()
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        self.fields.csv.flush()
    }
}

struct Fields<W: Write> {
    csv: csv::Writer<W>,
    scratch: String,
}

impl<W: Write> Fields<W> {
    fn put(&mut self, value: Option<impl Display>) -> io::Result<()> {
        self.scratch.clear();
        if let Some(value) = value {
            write!(self.scratch, "{value}").map_err(io::Error::other)?;
        }
        self.csv.write_field(&self.scratch).map_err(into_io)
    }

    fn put_text(&mut self, text: Option<&str>) -> io::Result<()> {
        self.put(text.map(Defused))
    }

    fn put_cells(&mut self, cells: &[Option<f64>], width: usize) -> io::Result<()> {
        (0..width).try_for_each(|index| self.put(cells.get(index).copied().flatten()))
    }

    fn end_row(&mut self) -> io::Result<()> {
        self.csv.write_record(None::<&[u8]>).map_err(into_io)
    }
}

/// Text with an apostrophe before what a spreadsheet would run as a formula, also one that splits at `;` or tabs.
struct Defused<'a>(&'a str);

impl Display for Defused<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.split_inclusive([';', '\t', '\r', '\n']).try_for_each(|piece| {
            let is_formula = piece.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']);
            write!(formatter, "{}{piece}", if is_formula { "'" } else { "" })
        })
    }
}

/// Keeps the kind, by which a closed pipe is known.
fn into_io(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_separator_leaves_a_formula() {
        assert_eq!(Defused("=A1;b-c; +2\t@x\n-3").to_string(), "'=A1;b-c;' +2\t'@x\n'-3");
    }
}
