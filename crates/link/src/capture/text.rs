use std::borrow::Cow;
use std::io::BufRead;
use std::time::Duration;

use packwatch_model::Timestamp;

use crate::capture::can_line::{self, Buses, VectorLog};
use crate::capture::reader::Input;
use crate::capture::{CaptureError, Chunk, Payload, hex_line};

const MAX_LINE_BYTES: usize = 16 << 20;
const ESCAPE: char = '\x1B';

/// What a line holds: data, nothing that matters, or data that cannot be read and why.
pub(crate) type Parsed<T> = Result<Option<T>, &'static str>;

/// Reads a text capture line by line.
pub(crate) struct TextReader<'a> {
    input: Input<'a>,
    line: Vec<u8>,
    line_number: u64,
    after_carriage_return: bool,
    context: Context,
    after_warning: Option<Chunk>,
}

/// What earlier lines say about the next.
#[derive(Default)]
struct Context {
    vector_log: Option<VectorLog>,
    hex_label: Option<String>,
    buses: Buses,
}

impl<'a> TextReader<'a> {
    pub(crate) fn new(input: Input<'a>) -> Self {
        Self {
            input,
            line: Vec::new(),
            line_number: 0,
            after_carriage_return: false,
            context: Context::default(),
            after_warning: None,
        }
    }

    pub(crate) fn read(&mut self) -> Result<Option<Chunk>, CaptureError> {
        if let Some(chunk) = self.after_warning.take() {
            return Ok(Some(chunk));
        }
        while self.read_line()? {
            let line = self.line_number;
            let text = str::from_utf8(&self.line).map_or_else(|_| String::from_utf8_lossy(&self.line), Cow::Borrowed);
            match parse(&without_colours(&text), &mut self.context) {
                Ok(Some(chunk)) if self.context.buses.take_warning() => {
                    self.after_warning = Some(chunk);
                    return Err(CaptureError::SeveralBuses);
                }
                Ok(Some(chunk)) => return Ok(Some(chunk)),
                _ if is_binary(text.trim_matches('\0').as_bytes()) => return Err(CaptureError::Binary { line }),
                Ok(None) => {}
                Err(cause) => return Err(CaptureError::DamagedLine { line, cause }),
            }
        }
        Ok(None)
    }

    /// Reads up to the next LF, CRLF or CR. False at the end.
    fn read_line(&mut self) -> Result<bool, CaptureError> {
        self.line.clear();
        self.line_number += 1;
        if std::mem::take(&mut self.after_carriage_return) && self.input.fill_buf()?.starts_with(b"\n") {
            self.input.consume(1);
        }
        loop {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                return Ok(!self.line.is_empty());
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let taken = end.unwrap_or(buffer.len());
            self.line.extend_from_slice(&buffer[..taken]);
            self.after_carriage_return = buffer.get(taken) == Some(&b'\r');
            self.input.consume(taken + usize::from(end.is_some()));
            if self.line.len() > MAX_LINE_BYTES {
                return Err(CaptureError::LineTooLong { line: self.line_number });
            }
            if end.is_some() {
                return Ok(true);
            }
        }
    }
}

/// Whether there are control characters that no editor or terminal writes.
pub(crate) fn is_binary(bytes: &[u8]) -> bool {
    bytes.iter().any(|byte| *byte < 0x20 && !matches!(byte, b'\t'..=b'\r' | 0x1A | 0x1B))
}

fn parse(line: &str, Context { vector_log, hex_label, buses }: &mut Context) -> Parsed<Chunk> {
    // A power cut leaves NULs at the end of a log.
    let line = line
        .trim_matches(|character: char| character.is_whitespace() || matches!(character, '\u{feff}' | '\x1A' | '\0'));
    if line.is_empty() || line.starts_with(['#', ';']) || line.starts_with("//") {
        return Ok(None);
    }
    let (time, rest) = split_time(line);
    if vector_log.is_none() {
        if let Some(bytes) = hex_line::plain(rest) {
            return Ok(Some(Chunk { time, payload: Payload::Bytes(bytes) }));
        }
        *vector_log = VectorLog::detect(line);
    }
    if let Some(log) = vector_log {
        return log.parse(line, buses);
    }
    let payload = match can_line::candump(rest, buses) {
        Some(frame) => frame?.map(Payload::Can),
        None => hex_line::parse(rest, hex_label)?.map(Payload::Bytes),
    };
    Ok(payload.map(|payload| Chunk { time, payload }))
}

/// Takes off the `(seconds.fraction)` that candump and recordings start a line with.
fn split_time(line: &str) -> (Option<Timestamp>, &str) {
    let split = || {
        let (seconds, rest) = line.strip_prefix('(')?.split_once(')')?;
        Some((Some(Timestamp::UNIX_EPOCH.checked_add(parse_seconds(seconds)?).ok()?), rest.trim_start()))
    };
    split().unwrap_or((None, line))
}

/// Reads `12.345` exactly, which a float would not at the size of Unix times.
pub(crate) fn parse_seconds(text: &str) -> Option<Duration> {
    let (whole, fraction) = text.split_once('.')?;
    let scale = 10_u32.pow(9_u32.checked_sub(fraction.len().try_into().ok()?)?);
    Some(Duration::new(whole.parse().ok()?, fraction.parse::<u32>().ok()? * scale))
}

/// Removes terminal colour codes, whose digits are no data.
fn without_colours(line: &str) -> Cow<'_, str> {
    let Some(start) = memchr::memchr(ESCAPE as u8, line.as_bytes()) else { return line.into() };
    let (first, rest) = (&line[..start], &line[start + 1..]);
    let plain = rest.split(ESCAPE).map(|piece| piece.split_once(char::is_alphabetic).map_or("", |(_, text)| text));
    std::iter::once(first).chain(plain).collect::<String>().into()
}
