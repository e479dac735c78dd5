//! Readings as CSV that a spreadsheet opens correctly.

use std::collections::BTreeSet;
use std::io::{self, Write};

use jiff::tz::TimeZone;
use packwatch_model::{Event, Name};

use super::columns::FieldColumns;
use super::csv_row::CsvRow;

pub(crate) const FIRST_TITLES: [&str; 5] = ["time", "local_time", "site", "pack", "protocol"];

/// The columns, some of which depend on what the packs report.
pub(super) struct Table {
    fields: Vec<FieldColumns>,
    labels: BTreeSet<Name>,
    has_unicode: bool,
}

impl Table {
    pub(super) fn new() -> Self {
        Self { fields: FieldColumns::all(), labels: BTreeSet::new(), has_unicode: false }
    }

    /// The Parquet columns that [`Table::survey`] looks at.
    pub(super) fn surveyed_columns(&self) -> Vec<&'static str> {
        self.fields.iter().filter_map(FieldColumns::surveyed_name).chain(["labels"]).collect()
    }

    /// Makes room for what `event` has.
    pub(super) fn survey(&mut self, event: &Event) {
        let Some(reading) = event.reading() else { return };
        self.labels.extend(event.pack.labels.keys().cloned());
        self.has_unicode |= event.pack.tags().any(|(_, text)| !text.is_ascii());
        for columns in self.fields.iter_mut().filter(|columns| columns.surveyed_name().is_some()) {
            columns.survey(reading);
            self.has_unicode |= columns.has_unicode(reading);
        }
    }

    /// Writes the header.
    pub(super) fn start<W: Write>(&self, mut out: W, zone: TimeZone) -> io::Result<TableWriter<'_, W>> {
        // Excel needs the mark to read UTF-8. Some scripts trip over it, so it is left out where it changes nothing.
        if self.has_unicode {
            out.write_all("\u{feff}".as_bytes())?;
        }
        let mut titles: Vec<_> = FIRST_TITLES.map(String::from).into();
        titles.extend(self.fields.iter().flat_map(FieldColumns::titles));
        titles.extend(self.labels.iter().map(|label| format!("label_{label}")));
        titles.extend(self.fields.iter().flat_map(FieldColumns::length_titles));
        let mut row = CsvRow::new(out);
        for title in titles {
            row.put(Some(title))?;
        }
        row.end()?;
        Ok(TableWriter { table: self, row, zone })
    }
}

pub(super) struct TableWriter<'a, W: Write> {
    table: &'a Table,
    row: CsvRow<W>,
    zone: TimeZone,
}

impl<W: Write> TableWriter<'_, W> {
    pub(super) fn write(&mut self, event: &Event) -> io::Result<()> {
        let (Some(reading), Some(time)) = (event.reading(), event.time) else { return Ok(()) };
        let Self { table, row, zone } = self;
        row.put(Some(format_args!("{time:.3}")))?;
        // Spreadsheets take this form for a date, and the one with a zone for text.
        row.put(Some(zone.to_datetime(time).strftime("%Y-%m-%d %H:%M:%S")))?;
        row.put_text(event.pack.id.site.as_deref())?;
        row.put_text(Some(&event.pack.id.name))?;
        row.put_text(Some(&event.pack.protocol))?;
        for columns in &table.fields {
            columns.write(reading, row)?;
        }
        for label in &table.labels {
            row.put_text(event.pack.labels.get(label).map(Name::as_str))?;
        }
        for columns in &table.fields {
            columns.write_lengths(reading, row)?;
        }
        row.end()
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        self.row.flush()
    }
}
