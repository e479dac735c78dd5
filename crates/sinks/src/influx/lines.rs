use std::ops::Range;

use packwatch_model::{Event, Timestamp};

use super::line::write_line;

/// The batch size that InfluxDB advises.
const MAX_LINES: usize = 5000;
/// Bounds memory, and compresses to what a slow uplink sends within the timeout.
const MAX_BYTES: usize = 2 << 20;

/// The lines that are delivered together.
#[derive(Default)]
pub(crate) struct Lines {
    text: String,
    lines: Vec<Line>,
}

struct Line {
    start: usize,
    time: Option<Timestamp>,
    is_reading: bool,
}

impl Lines {
    /// Adds the line of an event, if it has one.
    pub(crate) fn push(&mut self, measurement: &str, event: &Event, time_ns: i128) {
        let start = self.text.len();
        write_line(&mut self.text, measurement, event, time_ns);
        if self.text.len() > start {
            self.lines.push(Line { start, time: event.time, is_reading: event.reading().is_some() });
        }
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
