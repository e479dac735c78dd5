//! Cuts a text capture into lines.

use std::borrow::Cow;
use std::io::BufRead;

use super::error::CaptureError;

const MAX_LINE_BYTES: usize = 16 << 20;

/// The start of a colour code, also as it looks once a log has been saved from a web page.
const COLOUR_STARTS: [&str; 4] = ["\x1B[", "\\033[", "\\x1b[", "\u{241B}["];

pub(super) struct Lines<R> {
    input: R,
    line: Vec<u8>,
    number: u64,
    after_carriage_return: bool,
}

impl<R: BufRead> Lines<R> {
    pub(super) fn new(input: R) -> Self {
        Self { input, line: Vec::new(), number: 0, after_carriage_return: false }
    }

    /// Reads up to the next LF, CRLF or CR. False at the end.
    pub(super) fn advance(&mut self) -> Result<bool, CaptureError> {
        self.line.clear();
        self.number += 1;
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
                return Err(CaptureError::LineTooLong { line: self.number });
            }
            if end.is_some() {
                return Ok(true);
            }
        }
    }

    pub(super) fn number(&self) -> u64 {
        self.number
    }

    /// The line without a terminal's colour codes, whose digits are no data.
    pub(super) fn text(&self) -> Cow<'_, str> {
        let mut text = str::from_utf8(&self.line).map_or_else(|_| String::from_utf8_lossy(&self.line), Cow::Borrowed);
        if memchr::memchr(b'[', &self.line).is_some() {
            for start in COLOUR_STARTS {
                if text.contains(start) {
                    text = without_codes(&text, start).into();
                }
            }
        }
        text
    }
}

fn without_codes(text: &str, start: &str) -> String {
    let mut pieces = text.split(start);
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let after_numbers = piece.trim_start_matches(|character| matches!(character, '0'..='9' | ';' | '?'));
        // Written out, the start of a code may also be two bytes in a string.
        let is_end = |letter: char| if start.starts_with('\\') { letter == 'm' } else { letter.is_ascii_alphabetic() };
        match after_numbers.strip_prefix(is_end).filter(|_| !start.starts_with('\\') || after_numbers != piece) {
            Some(rest) => plain += rest,
            None => plain.extend([start, piece]),
        }
    }
    plain
}

/// Whether there are control characters that no editor or terminal writes.
pub(super) fn is_binary(bytes: &[u8]) -> bool {
    bytes.iter().any(|byte| *byte < 0x20 && !matches!(byte, b'\t'..=b'\r' | 0x1A | 0x1B))
}
