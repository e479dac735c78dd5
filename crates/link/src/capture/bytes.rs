//! The pieces of a byte stream in lines of text, as terminals, loggers, apps and people write them.
//!
//! Dumps and nRF Connect have forms of their own. In any other line, each string literal and each run of numbers is a
//! candidate, and the words around it decide whether it is data, and which way it went.

mod candidate;
mod digits;
mod dump;
mod label;
mod literal;
mod nrf_connect;
mod run;
mod word;

use std::borrow::Cow;
use std::ops::Range;

use self::candidate::{Candidate, Notation, Place, Precedent};
use self::dump::Dump;
use self::label::Label;
use self::nrf_connect::NrfConnect;
use super::chunk::Direction;
use super::error::Damage;

/// So many pairs of hex digits in one line are no accident.
const MIN_UNEXPLAINED_BYTES: usize = 8;

/// What stands between the bytes of an array in Java, Kotlin, C and Python's D-Bus module.
const CASTS: [&str; 4] = ["(byte)", ".toByte()", "(uint8_t)", "), dbus.Byte("];

type Pieces = Vec<(Direction, Vec<u8>)>;

#[derive(Default)]
pub(super) struct ByteLog {
    dump: Dump,
    nrf_connect: NrfConnect,
    /// The last data that were received. A line that is written in the same way is the rest of their frame.
    precedent: Option<Precedent>,
    has_data: bool,
    /// Whether the last line of plain hex was one byte, as from Arduino's `println`, which drops leading zeros.
    has_a_line_per_byte: bool,
}

impl ByteLog {
    pub(super) fn has_data(&self) -> bool {
        self.has_data
    }

    /// Reads a line of nothing but pairs of digits, which is what large captures hold.
    pub(super) fn parse_plain(&mut self, line: &str) -> Option<Vec<u8>> {
        let follows_decimals = self.precedent.as_ref().is_some_and(|last| last.notation == Notation::Decimal);
        if self.dump.is_open() || follows_decimals {
            return None;
        }
        let bytes = if self.has_a_line_per_byte { digits::pairs_or_single(line) } else { digits::pairs(line) }?;
        self.has_a_line_per_byte = bytes.len() == 1;
        self.has_data = true;
        Some(bytes)
    }

    pub(super) fn parse(&mut self, line: &str) -> Result<Pieces, Damage> {
        let pieces = match self.nrf_connect.parse(line).or_else(|| self.dump.parse(line, self.has_data)) {
            Some(piece) => piece?.into_iter().collect(),
            None => self.parse_free_form(line)?,
        };
        self.has_data |= !pieces.is_empty();
        Ok(pieces)
    }

    fn parse_free_form(&mut self, line: &str) -> Result<Pieces, Damage> {
        let line = literal::without_doubled_backslashes(line);
        let line = without_code(&line);
        let (line, stated_length) = split_stated_length(&line);
        let mut candidates = self.candidates(line)?.into_iter().peekable();
        let mut pieces = Pieces::new();
        let mut last_notation = None;
        let mut label_start = 0;
        while let Some(candidate) = candidates.next() {
            let Range { start, end } = candidate.span;
            let label = Label::new(&line[label_start..start]);
            let next_start = candidates.peek().map(|next| next.span.start);
            let trailer = &line[end..next_start.unwrap_or(line.len())];
            let is_commented = word::is_comment(trailer.trim_start_matches([' ', '\t', ',', ';', '}']));
            let place = Place {
                label: &label,
                trailer: if is_commented { "" } else { trailer },
                is_first: pieces.is_empty(),
                is_last: next_start.is_none(),
                stated_length,
            };
            if !candidate.is_data(&place, self.precedent.as_ref()) {
                continue;
            }
            label_start = end;
            let earlier = pieces.last();
            let direction = label.direction(place.trailer).or(earlier.map(|(direction, _)| *direction));
            let direction = direction.unwrap_or(Direction::Received);
            // Some loggers show the same bytes twice, in two notations.
            let is_other_notation = last_notation.replace(candidate.notation) != Some(candidate.notation);
            if is_other_notation
                && earlier.is_some_and(|earlier| earlier.0 == direction && earlier.1 == candidate.bytes)
            {
                continue;
            }
            if direction == Direction::Received && pieces.iter().all(|(earlier, _)| *earlier == Direction::Sent) {
                self.precedent = Some(Precedent::new(&label, &candidate, self.precedent.as_ref()));
            }
            pieces.push((direction, candidate.bytes));
        }
        if pieces.is_empty() && has_unexplained_bytes(line) {
            return Err(Damage::UnknownForm);
        }
        Ok(pieces)
    }

    /// The literals, and the runs of numbers between them, in order.
    fn candidates(&self, line: &str) -> Result<Vec<Candidate>, Damage> {
        let precedent = self.precedent.as_ref();
        let mut candidates = Vec::new();
        let mut start = 0;
        for literal in literal::find_all(line, precedent)? {
            candidates.extend(run::find_all(line, start..literal.span.start, precedent)?);
            start = literal.span.end;
            candidates.push(literal);
        }
        candidates.extend(run::find_all(line, start..line.len(), precedent)?);
        Ok(candidates)
    }
}

/// Takes the casts and the `/* comments */` out of an array in source code. In a string, such marks may be bytes.
fn without_code(line: &str) -> Cow<'_, str> {
    let mut plain = Cow::Borrowed(line);
    if line.contains('\\') {
        return plain;
    }
    if line.contains("/*") {
        let mut pieces = line.split("/*");
        let first = pieces.next();
        let others = pieces.map(|piece| piece.split_once("*/").map_or(piece, |(_, rest)| rest));
        plain = first.into_iter().chain(others).collect::<Vec<_>>().join(" ").into();
    }
    for cast in CASTS.into_iter().filter(|cast| line.contains(cast)) {
        plain = plain.replace(cast, ", ").into();
    }
    plain
}

/// Takes off the `(300)` with which ESPHome ends a line.
fn split_stated_length(line: &str) -> (&str, Option<usize>) {
    if let Some((data, count)) = line.strip_suffix(')').and_then(|line| line.rsplit_once('('))
        && let Ok(length) = count.trim_end_matches(" bytes").parse()
        && !data.contains("\\x")
    {
        return (data, Some(length));
    }
    (line, None)
}

fn has_unexplained_bytes(line: &str) -> bool {
    let words = line.split(|character: char| !character.is_ascii_alphanumeric() && !".:-".contains(character));
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    let pairs: Vec<_> = words.iter().filter(|word| word.len() == 2 && digits::is_hex(word)).collect();
    let are_many = pairs.len() >= MIN_UNEXPLAINED_BYTES && pairs.len() * 4 >= words.len();
    are_many && !pairs.iter().all(|pair| digits::is_decimal(pair))
}
