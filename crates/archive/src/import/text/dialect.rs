//! Finds the delimiter and the header in the start of a file.

use std::cmp::Reverse;
use std::fmt;
use std::io::Read;

use csv::{ByteRecord, ReaderBuilder};

use super::source::Source;
use super::stamp::Stamp;
use super::{field, number};
use crate::import::options::Decimal;
use crate::import::refusal::Refusal;

/// The comma is last, since it also occurs within the fields of the others.
const DELIMITERS: [(u8, &str); 4] = [(b'\t', "tabs"), (b';', "semicolons"), (b'|', "bars"), (b',', "commas")];
const HEAD_BYTES: u64 = 1 << 20;
const HEAD_ROWS: usize = 200;
/// A device, a name and a unit, as in Victron's VRM.
const MAX_HEADER_ROWS: usize = 3;
pub(in crate::import) const MAX_COLUMNS: usize = 4096;

/// How a file is laid out.
pub(in crate::import) struct Dialect {
    pub delimiter: u8,
    is_utf16: bool,
    /// Whether its lines end as on Windows.
    pub is_crlf: bool,
    header_line: usize,
    /// How many rows stand above the first with values, empty lines aside.
    pub rows_before: usize,
    /// The rows of the header. They come again where files were joined.
    pub header_rows: Vec<ByteRecord>,
    /// Which of those has the names.
    pub main_row: usize,
    /// How many fields most rows have, which need not be as many as the header has.
    pub usual_width: usize,
}

impl Dialect {
    pub(in crate::import) fn of(source: &Source) -> Result<Self, Refusal> {
        let mut head = Vec::new();
        source.text(None).take(HEAD_BYTES).read_to_end(&mut head)?;
        let found = DELIMITERS.iter().find_map(|(delimiter, _)| Self::with_delimiter(&head, *delimiter));
        let dialect = found.ok_or(Refusal::NoHeader)?;
        if dialect.header_rows.iter().any(|row| row.len() > MAX_COLUMNS) {
            return Err(Refusal::TooMany { what: "columns", limit: MAX_COLUMNS });
        }
        Ok(Self { is_utf16: source.utf16.is_some(), ..dialect })
    }

    /// The name of each column, from all rows of the header.
    pub(in crate::import) fn titles(&self) -> Vec<String> {
        let title = |index| {
            let parts = self.header_rows.iter().filter_map(|row| row.get(index)).map(field::text);
            parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ")
        };
        (0..self.header_rows[self.main_row].len()).map(title).collect()
    }

    /// The header is the row with the most names, of those that have values under them.
    fn with_delimiter(head: &[u8], delimiter: u8) -> Option<Self> {
        let records = reader(delimiter).from_reader(head).into_byte_records();
        let rows: Vec<_> = records.map_while(Result::ok).take(HEAD_ROWS).map(Row::new).collect();
        let first_values = |header: usize| {
            let below = rows.iter().enumerate().skip(header + 1).filter(|(_, row)| !row.is_blank_or_comment());
            let (index, row) = below.take(MAX_HEADER_ROWS).find(|(_, row)| row.values > 0)?;
            (row.record.len() >= 2).then_some(index)
        };
        let could_be_header = |index: &usize| rows[*index].could_be_header() && first_values(*index).is_some();
        let fullest =
            (0..rows.len()).filter(could_be_header).max_by_key(|index| (rows[*index].names, Reverse(*index)))?;
        // That may be a later header, which has gained a column.
        let main = (0..=fullest).filter(could_be_header).find(|index| rows[*index].starts_like(&rows[fullest]))?;
        let values = first_values(main)?;

        let is_part = |row: &Row| row.could_continue(&rows[main]);
        let has_row_above = main > 0 && is_part(&rows[main - 1]) && rows[main - 1].names * 2 > rows[main].names;
        let first = main - usize::from(has_row_above);
        let rows_below = rows[main + 1..values].iter().take_while(|row| is_part(row)).count();
        let widths = || rows[values..].iter().filter(|row| row.values > 0).map(|row| row.record.len());
        let header_width = rows[main].record.len();
        let frequency = |width: &usize| (widths().filter(|other| other == width).count(), *width == header_width);
        Some(Self {
            delimiter,
            is_utf16: false,
            is_crlf: head.windows(2).any(|pair| pair == b"\r\n"),
            header_line: line_in(head, &rows[first].record),
            rows_before: values,
            header_rows: rows[first..=main + rows_below].iter().map(|row| row.record.clone()).collect(),
            main_row: main - first,
            usual_width: widths().max_by_key(frequency)?,
        })
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = DELIMITERS.iter().find(|(delimiter, _)| *delimiter == self.delimiter).map_or("", |(_, name)| name);
        let encoding = if self.is_utf16 { "UTF-16, " } else { "" };
        write!(formatter, "{encoding}{name} between values, the header at line {}", self.header_line)
    }
}

/// The reader counts a row from the end of the one before, and so takes in any empty lines.
fn line_in(head: &[u8], row: &ByteRecord) -> usize {
    let start = row.position().map_or(0, |position| position.byte() as usize);
    let before = head.iter().enumerate().take_while(|(at, byte)| *at < start || matches!(byte, b'\r' | b'\n'));
    1 + before.filter(|(_, byte)| **byte == b'\n').count()
}

pub(super) fn reader(delimiter: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).buffer_capacity(64 << 10);
    builder
}

/// A row, with how many of its fields are names and how many are numbers or times.
struct Row {
    record: ByteRecord,
    names: usize,
    values: usize,
    has_time: bool,
}

impl Row {
    fn new(record: ByteRecord) -> Self {
        let is_time = |field: &[u8]| Stamp::parse(field).is_some_and(|stamp| stamp.has_clock());
        let is_value = |field: &[u8]| number::exact(field, Decimal::Point).is_some() || Stamp::parse(field).is_some();
        let filled = || record.iter().take(MAX_COLUMNS).filter(|field| !field::trim(field).is_empty());
        let values = filled().filter(|field| is_value(field)).count();
        let names = filled().count() - values;
        let has_time = filled().any(is_time);
        Self { record, names, values, has_time }
    }

    fn is_blank_or_comment(&self) -> bool {
        self.names + self.values == 0 || is_comment(&self.record)
    }

    fn could_be_header(&self) -> bool {
        let first = field::trim(self.record.get(0).unwrap_or_default());
        let is_annotation = [&b"#group"[..], b"#datatype", b"#default"].contains(&first);
        self.names >= 2 && !self.has_time && !is_annotation
    }

    fn starts_like(&self, other: &Self) -> bool {
        let is_shared = |name: &&[u8]| !name.is_empty() && other.record.iter().any(|it| it == *name);
        let shared = self.record.iter().take(MAX_COLUMNS).filter(is_shared).count();
        first_name(&self.record) == first_name(&other.record) && shared * 2 > self.names
    }

    fn could_continue(&self, header: &Self) -> bool {
        self.values == 0 && !self.is_blank_or_comment() && self.record.len() == header.record.len()
    }
}

/// The place and the text of a header's first name, by which it is known when it comes again.
pub(super) fn first_name(header: &ByteRecord) -> Option<(usize, &[u8])> {
    header.iter().map(field::trim).enumerate().find(|(_, name)| !name.is_empty())
}

pub(super) fn is_comment(record: &ByteRecord) -> bool {
    let first = field::trim(record.get(0).unwrap_or_default());
    first.starts_with(b"#") && !first.starts_with(b"#N/A")
}
