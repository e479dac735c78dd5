//! Dumps with an offset before each row and its text behind it: `xxd`, `hexdump`, `od`, Wireshark, and their imitations.

use super::digits::{is_decimal, is_hex, pairs};
use super::label::Label;
use crate::capture::chunk::Direction;
use crate::capture::error::Damage;

const MAX_ROW_BYTES: usize = 64;
const MAX_REPEATED_BYTES: usize = 1 << 20;
/// A logger's prefix has no more words than this.
const MAX_PREFIX_WORDS: usize = 12;
/// The offsets of `od`, and of `hexdump` without `-C`.
const TRADITIONAL_OFFSET_DIGITS: usize = 7;

type Piece = Result<Option<(Direction, Vec<u8>)>, Damage>;

#[derive(Default)]
pub(super) struct Dump {
    last: Option<LastRow>,
}

struct LastRow {
    offset: String,
    /// `od` counts in octal.
    offset_radix: u32,
    bytes: Vec<u8>,
    direction: Direction,
    /// Whether a `*` stands for further rows like it.
    is_repeated: bool,
}

struct Row {
    bytes: Vec<u8>,
    /// The digits in its first group.
    group_digits: usize,
    /// Whether the text behind the bytes is theirs.
    has_own_text: bool,
}

impl Dump {
    /// Whether the last line was a row, so that a lone number may be the closing offset.
    pub(super) fn is_open(&self) -> bool {
        self.last.is_some()
    }

    /// `None` if the line is not part of a dump.
    pub(super) fn parse(&mut self, line: &str, follows_data: bool) -> Option<Piece> {
        let last = self.last.take();
        match last {
            Some(last) if line == "*" => {
                self.last = Some(LastRow { is_repeated: true, ..last });
                Some(Ok(None))
            }
            None if line == "*" && follows_data => Some(Err(Damage::Repeats)),
            Some(last) if last.is_closed_by(line) => {
                Some(last.repeats_up_to(line).map(|bytes| (!bytes.is_empty()).then_some((last.direction, bytes))))
            }
            _ => self.parse_row(line, last.as_ref()),
        }
    }

    fn parse_row(&mut self, line: &str, last: Option<&LastRow>) -> Option<Piece> {
        let mut rest = line;
        for _ in 0..MAX_PREFIX_WORDS {
            let prefix = &line[..line.len() - rest.len()];
            let (word, after) = rest.split_once(char::is_whitespace)?;
            if let Some(piece) = self.parse_row_at_offset(prefix, word, after, last) {
                return Some(piece);
            }
            if word.len() == 2 && is_hex(word) {
                let row = Row::read(rest).filter(|row| row.has_own_text && row.bytes.len() > 1)?;
                return Some(Ok(Some((direction(prefix), row.bytes))));
            }
            rest = after.trim_start();
        }
        None
    }

    fn parse_row_at_offset(&mut self, prefix: &str, word: &str, rest: &str, last: Option<&LastRow>) -> Option<Piece> {
        let has_colon = word.ends_with(':');
        let offset = word.trim_start_matches("0x").trim_end_matches([':', 'h']);
        if !(4..=8).contains(&offset.len()) || !is_hex(offset) {
            return None;
        }
        let is_start = offset.bytes().all(|digit| digit == b'0');
        let is_next = last.is_some_and(|last| last.offset.len() == offset.len() && last.offset.as_str() < offset);
        let is_traditional = offset.len() == TRADITIONAL_OFFSET_DIGITS && !has_colon && (is_start || is_next);
        let first_group = rest.split_whitespace().next()?;
        if is_traditional && matches!(first_group.len(), 3 | 6) && is_decimal(first_group) {
            return Some(Err(Damage::OctalDump));
        }

        let mut row = Row::read(rest)?;
        // `0000 7D` may be the end of a frame that is written in 16-bit words.
        let is_last_word_and_byte = offset.len() == 4 && rest.len() == 2 && !is_next;
        let is_set_apart = has_colon || is_traditional || (row.group_digits == 2 && !is_last_word_and_byte);
        let is_likely_first_word =
            prefix.is_empty() && (has_colon || (offset.starts_with('0') && offset.ends_with('0')));
        if !is_set_apart || !(row.has_own_text || is_start || is_next || is_likely_first_word) {
            return None;
        }
        // Without `-C`, `hexdump` shows 16-bit words of a little-endian machine, and so does `od -x`.
        if is_traditional && row.group_digits == 4 {
            for pair in row.bytes.chunks_exact_mut(2) {
                pair.swap(0, 1);
            }
        }

        let last = last.filter(|_| is_next);
        let usual_radix = if is_traditional && row.group_digits == 2 { 8 } else { 16 };
        let direction = direction(prefix);
        let repeats = last.map_or(Ok(Vec::new()), |last| last.repeats_up_to(offset));
        let piece = repeats.map(|repeats| Some((direction, [&repeats[..], &row.bytes].concat())));
        self.last = Some(LastRow {
            offset: offset.into(),
            offset_radix: last.map_or(usual_radix, |last| last.radix_given(offset)),
            bytes: row.bytes,
            direction,
            is_repeated: false,
        });
        Some(piece)
    }
}

fn direction(prefix: &str) -> Direction {
    Label::new(prefix).direction("").unwrap_or(Direction::Received)
}

impl LastRow {
    fn distance_to(&self, offset: &str, radix: u32) -> Option<usize> {
        usize::from_str_radix(offset, radix).ok()?.checked_sub(usize::from_str_radix(&self.offset, radix).ok()?)
    }

    /// The step to the next row shows how the offsets count.
    fn radix_given(&self, next_offset: &str) -> u32 {
        let fits = |radix: &u32| !self.is_repeated && self.distance_to(next_offset, *radix) == Some(self.bytes.len());
        [16, 8, 10].into_iter().find(fits).unwrap_or(self.offset_radix)
    }

    /// Whether `line` is the offset of the end. A last word of 16 bits may hold one byte too many.
    fn is_closed_by(&self, line: &str) -> bool {
        let is_end =
            |radix| self.distance_to(line, radix).is_some_and(|distance| distance.abs_diff(self.bytes.len()) <= 1);
        line.len() == self.offset.len() && is_hex(line) && (self.is_repeated || [16, 8, 10].into_iter().any(is_end))
    }

    /// The bytes that a `*` stands for.
    fn repeats_up_to(&self, offset: &str) -> Result<Vec<u8>, Damage> {
        if !self.is_repeated {
            return Ok(Vec::new());
        }
        let distance = self.distance_to(offset, self.offset_radix).filter(|distance| *distance <= MAX_REPEATED_BYTES);
        let length = distance.and_then(|distance| distance.checked_sub(self.bytes.len())).ok_or(Damage::Repeats)?;
        Ok(self.bytes.iter().copied().cycle().take(length).collect())
    }
}

impl Row {
    /// Reads groups of digits up to the text column, which may itself look like hex.
    fn read(text: &str) -> Option<Self> {
        let mut rest = text.trim_start();
        let group_digits = rest.find(|character: char| !character.is_ascii_hexdigit()).unwrap_or(rest.len());
        let mut bytes = Vec::new();
        loop {
            let (group, after) = rest.split_at(rest.find([' ', '\t', '-']).unwrap_or(rest.len()));
            bytes.extend(pairs(group).filter(|_| group.len() <= group_digits && bytes.len() < MAX_ROW_BYTES)?);
            let text = after.trim_start();
            let has_own_text = !text.is_empty() && is_text_of(text, &bytes);
            // Text in another code page cannot be compared, but is known by its place.
            let gap = after.len() - text.len();
            let is_hex_next = text.split(' ').next().is_some_and(is_hex);
            let is_other_text = text.chars().count() <= bytes.len() + 3 && gap >= 2 && !is_hex_next;
            if text.is_empty() || has_own_text || is_other_text {
                return Some(Self { bytes, group_digits, has_own_text });
            }
            rest = text.strip_prefix('-').unwrap_or(text).trim_start();
        }
    }
}

/// Tools differ in how they show the unprintable, but not in the letters and digits, nor in the number of characters.
fn is_text_of(text: &str, bytes: &[u8]) -> bool {
    if text.len() > 3 * bytes.len() + 4 {
        return false;
    }
    let text = text.strip_prefix("; ").unwrap_or(text);
    let shown_count = text.chars().filter(|character| *character != ' ').count();
    let byte_count = bytes.iter().filter(|byte| **byte != b' ').count();
    let is_framed = text.starts_with(['|', '>']);
    let count_fits = shown_count == byte_count || (is_framed && (byte_count..=byte_count + 2).contains(&shown_count));
    count_fits
        && text.bytes().filter(u8::is_ascii_alphanumeric).eq(bytes.iter().copied().filter(u8::is_ascii_alphanumeric))
}
