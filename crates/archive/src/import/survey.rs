//! The first pass over a file.

use std::path::Path;

use csv::ByteRecord;

use super::header::{self, Header};
use super::options::{Decimal, Options};
use super::refusal::Refusal;
use super::sample::Sampler;
use super::summary::Summary;
use super::text::dialect::Dialect;
use super::text::source::Source;
use super::text::table::{Table, get};
use super::text::{field, number};
use super::unit::{Dimension, MILLIVOLT};

/// A file, with its columns and a sample of its rows.
pub(super) struct Survey<'a> {
    pub options: &'a Options,
    /// The name of the file, without its folder and its ending.
    pub stem: String,
    source: Source,
    pub dialect: Dialect,
    pub titles: Vec<String>,
    pub headers: Vec<Header>,
    /// The titles without what further rows of the header add.
    pub names: Vec<String>,
    name_headers: Vec<Header>,
    pub rows: Vec<ByteRecord>,
    /// For each column, the mark for decimals that its own values show.
    evident_decimals: Vec<Option<Decimal>>,
}

impl<'a> Survey<'a> {
    pub(super) fn of(path: &Path, options: &'a Options) -> Result<Self, Refusal> {
        let source = Source::open(path)?;
        let dialect = Dialect::of(&source)?;
        let mut table = Table::open(&source, &dialect, "Surveying")?;
        let mut sampler = Sampler::new();
        let width = table.titles.len();
        // The second pass counts the broken rows.
        let mut uncounted = Summary::default();
        while let Some(row) = table.next(&mut uncounted)? {
            sampler.offer(row.as_slice().len() + row.len().max(width) * size_of::<usize>(), || compact(row));
        }
        let titles = std::mem::take(&mut table.titles);
        let names = std::mem::take(&mut table.names);
        drop(table);
        let rows = sampler.finish();
        if rows.is_empty() {
            return Err(Refusal::NoRows);
        }
        let evident_decimal = |column| {
            let marked = rows.iter().map(|row| get(row, column)).filter(|it| it.contains(&b'.') || it.contains(&b','));
            marked.take(200).find_map(number::evident_decimal)
        };
        Ok(Self {
            options,
            stem: path.file_stem().unwrap_or_default().to_string_lossy().into_owned(),
            source,
            dialect,
            headers: titles.iter().map(|title| Header::new(title)).collect(),
            evident_decimals: (0..titles.len()).map(evident_decimal).collect(),
            titles,
            name_headers: names.iter().map(|name| Header::new(name)).collect(),
            names,
            rows,
        })
    }

    /// Starts the second pass.
    pub(super) fn table(&self) -> Result<Table<'_>, Refusal> {
        Table::open(&self.source, &self.dialect, "Importing")
    }

    /// The sampled fields of a column that are not empty.
    pub(super) fn fields(&self, column: usize) -> impl Iterator<Item = &[u8]> {
        self.rows.iter().map(move |row| field::trim(get(row, column))).filter(|field| !field.is_empty())
    }

    /// A field that is not UTF-8, as it is read. Nothing in a file says which code page it has.
    pub(super) fn text_in_code_page(&self) -> Option<String> {
        let mut fields = self.dialect.header_rows.iter().chain(&self.rows).flatten();
        fields.find(|field| str::from_utf8(field).is_err()).map(|it| field::text(it).chars().take(40).collect())
    }

    /// The column that the user gave for `field`, or else the one with the earliest of `names`.
    pub(super) fn column(&self, field: &'static str, names: &[&str]) -> Result<Option<usize>, Refusal> {
        match self.options.column(field) {
            Some(wanted) => header::find(&self.titles, field, wanted),
            None => Ok(self.named(names)),
        }
    }

    /// The column with the earliest of `names`.
    pub(super) fn named(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|name| self.name_headers.iter().position(|header| header.is_any(&[name])))
    }

    /// The mark for decimals in a column. Where its own values leave that open, the other columns decide.
    pub(super) fn decimal(&self, column: usize) -> Result<Decimal, Refusal> {
        if let Some(decimal) = self.options.decimal.or(self.evident_decimals[column]) {
            return Ok(decimal);
        }
        let count = |decimal| self.evident_decimals.iter().filter(|evident| **evident == Some(decimal)).count();
        let commas = count(Decimal::Comma);
        let points = count(Decimal::Point);
        if commas != points {
            return Ok(if commas > points { Decimal::Comma } else { Decimal::Point });
        }
        let example =
            |mark| self.fields(column).find(|it| it.contains(&mark) && number::exact(it, Decimal::Comma).is_some());
        let unclear =
            |example| Refusal::Decimal { title: self.titles[column].clone(), example: field::text(example).into() };
        // Nobody measures a battery in thousandths of a millivolt.
        let is_millivolts = self.headers[column].unit(Dimension::Voltage) == Some(MILLIVOLT);
        match (example(b','), example(b'.')) {
            (Some(example), _) | (_, Some(example)) if is_millivolts => Err(unclear(example)),
            (None, _) => Ok(Decimal::Point),
            // Semicolons are used because the comma is taken.
            (Some(_), _) if self.dialect.delimiter == b';' => Ok(Decimal::Comma),
            (Some(example), _) => Err(unclear(example)),
        }
    }
}

/// A copy without the room that the longest row so far has left in the reader's own.
fn compact(row: &ByteRecord) -> ByteRecord {
    let mut copy = ByteRecord::with_capacity(row.as_slice().len(), row.len());
    copy.extend(row);
    copy.set_position(row.position().cloned());
    copy
}
