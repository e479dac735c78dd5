//! The rows under a header, each with its fields in the order of the titles.

use std::io::{self, Read};

use csv::ByteRecord;

use super::dialect::{self, Dialect, MAX_COLUMNS};
use super::field;
use super::source::Source;
use crate::import::refusal::Refusal;
use crate::import::summary::{Skip, Summary};

const MAX_ROW_BYTES: usize = 1 << 20;
/// After this many last values of one length, a shorter one without a line end is still being written.
const MIN_EVEN_ROWS: u64 = 5;

/// One pass over a file.
pub(in crate::import) struct Table<'a> {
    csv: csv::Reader<Meter<'a>>,
    dialect: &'a Dialect,
    /// A later header can add to them.
    pub titles: Vec<String>,
    /// What each title is in the header's main row.
    pub names: Vec<String>,
    /// Where each title's field is under the latest header, if that differs from the first.
    places: Option<Vec<Option<usize>>>,
    /// The place and the text of the first name, by which a later header is known.
    anchor: (usize, &'a [u8]),
    /// The fewest and the most fields of a whole row.
    widths: [usize; 2],
    row: ByteRecord,
    previous: ByteRecord,
    rearranged: ByteRecord,
    /// How many rows in a row have had a last value of the same length.
    even_rows: u64,
}

impl<'a> Table<'a> {
    pub(in crate::import) fn open(
        source: &'a Source,
        dialect: &'a Dialect,
        label: &'static str,
    ) -> Result<Self, Refusal> {
        let meter = Meter { text: source.text(Some(label)), row_bytes: 0, has_ended: false };
        let header = &dialect.header_rows[dialect.main_row];
        let mut table = Self {
            csv: dialect::reader(dialect.delimiter).from_reader(meter),
            dialect,
            titles: dialect.titles(),
            names: names(header),
            places: None,
            anchor: dialect::first_name(header).ok_or(Refusal::NoHeader)?,
            widths: [header.len().min(dialect.usual_width), header.len().max(dialect.usual_width)],
            row: ByteRecord::new(),
            previous: ByteRecord::new(),
            rearranged: ByteRecord::new(),
            even_rows: 0,
        };
        for _ in 0..dialect.rows_before {
            table.read()?;
        }
        table.row.clear();
        Ok(table)
    }

    /// The next whole row of values. Broken ones are counted in `summary`.
    pub(in crate::import) fn next(&mut self, summary: &mut Summary) -> Result<Option<&ByteRecord>, Refusal> {
        std::mem::swap(&mut self.row, &mut self.previous);
        loop {
            if !self.read()? {
                return Ok(None);
            }
            if field::trim(get(&self.row, self.anchor.0)) == self.anchor.1 {
                self.take_header()?;
            } else if self.has_values() {
                match self.flaw() {
                    Some(flaw) => summary.skip(flaw, line(&self.row)),
                    None => break,
                }
            }
        }
        let is_even = last(&self.row).len() == last(&self.previous).len();
        self.even_rows = if is_even { self.even_rows + 1 } else { 1 };
        let Some(places) = &self.places else { return Ok(Some(&self.row)) };
        self.rearranged.clear();
        self.rearranged.extend(places.iter().map(|place| place.map_or(&[][..], |place| get(&self.row, place))));
        self.rearranged.set_position(self.row.position().cloned());
        Ok(Some(&self.rearranged))
    }

    fn read(&mut self) -> Result<bool, Refusal> {
        self.csv.get_mut().row_bytes = 0;
        let outcome = self.csv.read_byte_record(&mut self.row);
        let meter = self.csv.get_ref();
        // The reader counts a row from the end of the one before. It stops after a lone line feed, but before that of a
        // pair.
        let mut position = self.csv.position().clone();
        let is_past_line_end = !self.dialect.is_crlf && !meter.has_ended && outcome.is_ok();
        let line = position.line().saturating_sub(is_past_line_end.into()).max(1);
        let has_swallowed_lines = meter.has_ended && last(&self.row).contains(&b'\n');
        if meter.row_bytes > MAX_ROW_BYTES || has_swallowed_lines {
            let start = self.row.position().map_or(0, csv::Position::line);
            return Err(Refusal::EndlessRow { line: start + u64::from(self.dialect.is_crlf) });
        }
        position.set_line(line);
        self.row.set_position(Some(position));
        Ok(outcome.map_err(io::Error::from)?)
    }

    fn has_values(&self) -> bool {
        let is_blank = self.row.iter().all(|field| field::trim(field).is_empty());
        !is_blank && !dialect::is_comment(&self.row) && !self.dialect.header_rows.contains(&self.row)
    }

    /// A value that was cut off could pass for a fault, as 32 for 3294 mV.
    fn flaw(&self) -> Option<Skip> {
        let [fewest, most] = self.widths;
        let width = self.row.len();
        if width > most && self.row.iter().skip(most).any(|field| !field::trim(field).is_empty()) {
            return Some(Skip::TooLong);
        }
        let lacks_line_end = self.csv.get_ref().has_ended;
        let is_last_shorter = last(&self.row).len() < get(&self.previous, width.saturating_sub(1)).len();
        let is_cut = if width < fewest {
            lacks_line_end || is_last_shorter
        } else {
            lacks_line_end && is_last_shorter && self.even_rows >= MIN_EVEN_ROWS
        };
        is_cut.then_some(Skip::CutShort)
    }

    /// A logger writes its header again when it restarts, and InfluxDB for each table. The columns may then differ.
    fn take_header(&mut self) -> Result<(), Refusal> {
        let new_names = names(&self.row);
        let first_header = &self.dialect.header_rows[self.dialect.main_row];
        if self.places.is_none() && new_names == names(first_header) {
            return Ok(());
        }
        let mut places = vec![None; self.names.len()];
        for (place, name) in new_names.into_iter().enumerate() {
            match (0..places.len()).find(|index| places[*index].is_none() && self.names[*index] == name) {
                Some(index) => places[index] = Some(place),
                None if places.len() >= MAX_COLUMNS => {
                    return Err(Refusal::TooMany { what: "columns", limit: MAX_COLUMNS });
                }
                None => {
                    places.push(Some(place));
                    self.titles.push(name.clone());
                    self.names.push(name);
                }
            }
        }
        self.places = Some(places);
        self.widths = [self.row.len(); 2];
        Ok(())
    }
}

/// A row's field, which is empty if the row ends before it.
#[inline]
pub(in crate::import) fn get(row: &ByteRecord, column: usize) -> &[u8] {
    row.get(column).unwrap_or_default()
}

pub(in crate::import) fn line(row: &ByteRecord) -> u64 {
    row.position().map_or(0, csv::Position::line)
}

fn last(row: &ByteRecord) -> &[u8] {
    get(row, row.len().saturating_sub(1))
}

fn names(header: &ByteRecord) -> Vec<String> {
    header.iter().map(|name| field::text(name).into_owned()).collect()
}

/// Stops a row that does not end, and notices the end of the text.
struct Meter<'a> {
    text: Box<dyn Read + 'a>,
    row_bytes: usize,
    has_ended: bool,
}

impl Read for Meter<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.row_bytes > MAX_ROW_BYTES {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let count = self.text.read(buffer)?;
        self.row_bytes += count;
        self.has_ended = count == 0;
        Ok(count)
    }
}
