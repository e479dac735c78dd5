use std::ops::Range;

use packwatch_journal::{Entry, Position};
use packwatch_model::Timestamp;

use crate::influx::line::write_line;
use crate::influx::stamp::Stamper;

/// The batch size that InfluxDB advises.
const MAX_LINES: usize = 5000;
/// Bounds memory, and compresses to what a slow uplink sends within the timeout.
const MAX_BYTES: usize = 2 << 20;

/// The lines that are delivered together.
pub(crate) struct Batch<'a> {
    measurement: &'a str,
    stamper: Stamper,
    text: String,
    lines: Vec<Line>,
}

struct Line {
    start: usize,
    time: Option<Timestamp>,
    is_reading: bool,
}

impl<'a> Batch<'a> {
    pub(crate) fn new(measurement: &'a str, stamper: Stamper) -> Self {
        Self { measurement, stamper, text: String::new(), lines: Vec::new() }
    }

    /// Adds the journal's next events, and returns where they end.
    pub(crate) fn add(&mut self, read: packwatch_journal::Batch) -> Position {
        for Entry { sequence, event } in &read.events {
            let start = self.text.len();
            write_line(&mut self.text, self.measurement, event, self.stamper.time_ns(*sequence, event));
            if self.text.len() > start {
                self.lines.push(Line { start, time: event.time, is_reading: event.reading().is_some() });
            }
        }
        read.end
    }

    /// What stamps the events after this batch.
    pub(crate) fn into_stamper(self) -> Stamper {
        self.stamper
    }

    pub(crate) fn len(&self) -> usize {
        self.lines.len()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.lines.len() >= MAX_LINES || self.text.len() >= MAX_BYTES
    }

    pub(crate) fn is_reading(&self, line: usize) -> bool {
        self.lines[line].is_reading
    }

    /// The one of `lines` with the latest time.
    pub(crate) fn newest(&self, lines: Range<usize>) -> usize {
        lines.max_by_key(|line| self.lines[*line].time).unwrap_or_default()
    }

    /// The text of some of the lines.
    pub(crate) fn text(&self, lines: Range<usize>) -> &str {
        let offset = |line: usize| self.lines.get(line).map_or(self.text.len(), |line| line.start);
        &self.text[offset(lines.start)..offset(lines.end)]
    }
}
