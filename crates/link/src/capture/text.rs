//! Reads a text capture, in which each line may hold bytes, a CAN frame or neither.

use std::collections::VecDeque;
use std::io::BufRead;

use super::bytes::ByteLog;
use super::can::{CanLine, CanLog};
use super::chunk::{Chunk, Direction, Payload};
use super::error::{CaptureError, Damage};
use super::lines::{Lines, is_binary};
use super::time::split_time;

type Items = VecDeque<Result<(Direction, Chunk), CaptureError>>;

pub(super) struct TextReader<R> {
    lines: Lines<R>,
    parser: LineParser,
}

/// Keeps what earlier lines say about the next.
#[derive(Default)]
struct LineParser {
    bytes: ByteLog,
    can: CanLog,
}

impl<R: BufRead> TextReader<R> {
    pub(super) fn new(input: R) -> Self {
        Self { lines: Lines::new(input), parser: LineParser::default() }
    }

    /// Adds what the next line holds to `items`, which is empty. False at the end.
    pub(super) fn read(&mut self, items: &mut Items) -> Result<bool, CaptureError> {
        if !self.lines.advance()? {
            return Ok(false);
        }
        let line = self.lines.number();
        let text = self.lines.text();
        let parsed = self.parser.parse(&text, items);
        if items.is_empty() && is_binary(text.trim_matches('\0').as_bytes()) {
            return Err(CaptureError::Binary { line });
        }
        parsed.map_err(|cause| CaptureError::DamagedLine { line, cause })?;
        Ok(true)
    }
}

impl LineParser {
    fn parse(&mut self, line: &str, items: &mut Items) -> Result<(), Damage> {
        // A power cut leaves NULs at the end of a log.
        let is_padding = |character: char| character.is_whitespace() || matches!(character, '\u{feff}' | '\x1A' | '\0');
        let line = line.trim_matches(is_padding);
        if line.is_empty() || line.starts_with(['#', ';']) || line.starts_with("//") {
            return Ok(());
        }
        let (time, rest) = split_time(line);
        if !self.can.expects_frames()
            && let Some(bytes) = self.bytes.parse_plain(rest)
        {
            items.push_back(Ok((Direction::Received, Chunk { time, payload: Payload::Bytes(bytes) })));
            return Ok(());
        }
        match self.can.parse(rest, self.bytes.has_data())? {
            CanLine::Frame { frame, time: own_time } => {
                if self.can.take_bus_warning() {
                    items.push_back(Err(CaptureError::SeveralBuses));
                }
                items.push_back(Ok((
                    Direction::Received,
                    Chunk { time: own_time.or(time), payload: Payload::Can(frame) },
                )));
            }
            CanLine::NoData => {}
            CanLine::Other => {
                for (direction, bytes) in self.bytes.parse(rest)? {
                    items.push_back(Ok((direction, Chunk { time, payload: Payload::Bytes(bytes) })));
                }
            }
        }
        Ok(())
    }
}
