//! Strings in which printable bytes stand for themselves: Python's `b'NW\x00'`, C's `"NW\0"`, and either without quotes.

use std::borrow::Cow;

use super::candidate::{Candidate, Notation, Precedent};
use super::digits::pairs;
use crate::capture::error::Damage;

/// Python's `hexlify` gives a literal of hex digits. A shorter one is more likely text.
const MIN_HEXLIFIED_DIGITS: usize = 8;

/// Undoes the second escaping that a literal gets inside JSON or another literal.
pub(super) fn without_doubled_backslashes(line: &str) -> Cow<'_, str> {
    let doubled_count = line.matches(r"\\x").count();
    if doubled_count > 1 && doubled_count == line.matches(r"\x").count() {
        line.replace(r"\\", r"\").into()
    } else {
        line.into()
    }
}

pub(super) fn find_all(line: &str, precedent: Option<&Precedent>) -> Result<Vec<Candidate>, Damage> {
    let follows_literal = precedent.is_some_and(|last| last.notation == Notation::Literal);
    if !line.contains(['\\', '\'', '"']) {
        return Ok(Vec::new());
    }
    let literals = quoted(line, follows_literal)?;
    Ok(if literals.is_empty() { unquoted(line).into_iter().collect() } else { literals })
}

fn quoted(line: &str, follows_literal: bool) -> Result<Vec<Candidate>, Damage> {
    let mut literals = Vec::new();
    let mut position = 0;
    // A quote behind a bare escape is one of its bytes.
    while let Some(skipped) = line[position..].find(['\'', '"', '\\']) {
        let quote_at = position + skipped;
        position = quote_at + 1;
        let before = &line[..quote_at];
        let is_python = before.strip_suffix('b').is_some_and(|before| !before.ends_with(char::is_alphanumeric));
        let quote = line.as_bytes()[quote_at];
        if quote == b'\\' && literals.is_empty() && line[position..].starts_with('x') {
            break;
        }
        if quote == b'\\' || (!is_python && before.ends_with(char::is_alphanumeric)) {
            continue;
        }
        let text = Unescaped::read(&line[position..], Some(quote));
        let Some(length) = text.length else {
            if text.byte_escapes > 1 && is_python {
                return Err(Damage::Literal);
            }
            break;
        };
        let inner = &line[position..position + length - 1];
        let span = quote_at - usize::from(is_python)..position + length;
        position = span.end;

        let hexlified = pairs(inner).filter(|_| !follows_literal && inner.len() >= MIN_HEXLIFIED_DIGITS);
        if let Some(bytes) = hexlified.filter(|_| is_python) {
            literals.push(Candidate::new(span, bytes, Notation::Unspaced, false));
        } else if is_python || text.byte_escapes > 1 || (follows_literal && span.end == line.len()) {
            let is_ambiguous = text.byte_escapes == 0 || (!is_python && text.byte_escapes == 1);
            // A literal within a string, as in JSON.
            if !is_python && (inner.starts_with("b'") || inner.contains(" b'") || inner.contains("(b'")) {
                position = span.start + 1;
                continue;
            }
            literals.push(Candidate::new(span, text.bytes, Notation::Literal, is_ambiguous));
        } else if text.byte_escapes == 1 && span.end == line.len() {
            literals.push(Candidate::new(span, text.bytes, Notation::Literal, true));
        }
    }
    Ok(literals)
}

/// From the word with the first escape to the end of the line, since a space is a byte too.
fn unquoted(line: &str) -> Option<Candidate> {
    let first_escape = line.find(r"\x")?;
    let mut start = line[..first_escape].rfind([' ', '\t']).map_or(0, |space| space + 1);
    if let Some((label, _)) = line[start..first_escape].rsplit_once([':', '='])
        && label.len() > 1
    {
        start += label.len() + 1;
    }
    let last_escape = line.rfind('\\')?;
    let prose = line[last_escape..].split_once(' ').map(|(_, prose)| prose);
    let prose =
        prose.filter(|prose| prose.len() > 3 && prose.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b' ' | b'.')));
    let end = line.len() - prose.map_or(0, |prose| prose.len() + 1);

    let written = &line[start..end];
    let text = Unescaped::read(written, None);
    // Where even letters are escaped, or every escape stands apart, the spaces are only separators.
    let is_spaced =
        written.split([' ', ',']).all(|word| word.is_empty() || (word.len() == 4 && word.starts_with('\\')));
    let is_hex = text.escapes_letter || (is_spaced && text.byte_escapes > 2);
    let is_path = text.byte_escapes < 2 && !written.starts_with('\\');
    (!is_hex && !is_path).then(|| Candidate::new(start..end, text.bytes, Notation::Literal, text.byte_escapes < 2))
}

#[derive(Default)]
struct Unescaped {
    bytes: Vec<u8>,
    /// With the closing quote, if there is one.
    length: Option<usize>,
    /// How many bytes were given by their number.
    byte_escapes: usize,
    escapes_letter: bool,
}

impl Unescaped {
    fn read(text: &str, quote: Option<u8>) -> Self {
        let mut read = Self::default();
        let mut rest = text.as_bytes();
        while let [first, after @ ..] = rest {
            rest = after;
            if Some(*first) == quote {
                read.length = Some(text.len() - rest.len());
                break;
            }
            if *first != b'\\' {
                read.bytes.push(*first);
            } else if let Some((byte, length)) = numeric_escape(rest) {
                read.bytes.push(byte);
                read.byte_escapes += 1;
                read.escapes_letter |= byte.is_ascii_graphic() && !b"\\'\"".contains(&byte);
                rest = &rest[length..];
            } else if let [letter, after @ ..] = rest {
                read.bytes.push(named_escape(*letter));
                rest = after;
            }
        }
        read
    }
}

/// The byte of `\xDD`, `\u00DD` or `\335`, and how much of `text` it takes.
fn numeric_escape(text: &[u8]) -> Option<(u8, usize)> {
    let number = |digits: &[u8], radix| u8::from_str_radix(str::from_utf8(digits).ok()?, radix).ok();
    match text {
        [b'x', high, low, ..] => Some((number(&[*high, *low], 16)?, 3)),
        [b'u', b'0', b'0', high, low, ..] => Some((number(&[*high, *low], 16)?, 5)),
        _ => {
            let length = text.iter().take(3).take_while(|digit| matches!(digit, b'0'..=b'7')).count();
            Some((number(&text[..length], 8)?, length))
        }
    }
}

fn named_escape(letter: u8) -> u8 {
    match letter {
        b'a' => 0x07,
        b'b' => 0x08,
        b't' => b'\t',
        b'n' => b'\n',
        b'v' => 0x0B,
        b'f' => 0x0C,
        b'r' => b'\r',
        b'e' => 0x1B,
        itself => itself,
    }
}
