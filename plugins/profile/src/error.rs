//! What is wrong with a profile, and where.

use packwatch_sdk::Name;
use toml::Spanned;

/// A mistake in a profile. The text gives the line, the cause and the remedy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct ProfileError {
    /// From 1.
    pub line: usize,
    message: String,
}

/// A mistake whose place is known in bytes.
#[derive(Debug)]
pub(crate) struct Mistake {
    offset: usize,
    message: String,
}

impl Mistake {
    pub(crate) fn at<T>(place: &Spanned<T>, message: impl Into<String>) -> Self {
        Self::at_offset(place.span().start, message)
    }

    pub(crate) fn at_offset(offset: usize, message: impl Into<String>) -> Self {
        Self { offset, message: message.into() }
    }

    pub(crate) fn locate(self, text: &str) -> ProfileError {
        let line_ends = text.bytes().take(self.offset).filter(|byte| *byte == b'\n');
        ProfileError { line: line_ends.count() + 1, message: self.message }
    }
}

/// serde's words for types, and a user's.
const PLAIN_WORDS: [(&str, &str); 9] = [
    ("expected u8", "expected a whole number from 0 to 255"),
    ("expected u16", "expected a whole number from 0 to 65535"),
    ("expected u32", "expected a whole number that is not negative"),
    ("expected i64", "expected a whole number"),
    ("expected f64", "expected a number"),
    ("map, expected a sequence", "a table, expected a list; a map or an alarm word begins with [[double brackets]]"),
    ("expected a sequence", "expected a list, like [1, 2]"),
    ("unknown field", "unknown key"),
    ("missing field", "missing key"),
];

impl From<toml::de::Error> for Mistake {
    fn from(error: toml::de::Error) -> Self {
        let mut message = error.message().trim().replace('\n', ", ");
        for (technical, plain) in PLAIN_WORDS {
            message = message.replace(technical, plain);
        }
        if message.starts_with("invalid type: string") && message.contains("number") {
            message += "; write it without quotes";
        }
        Self { offset: error.span().map_or(0, |span| span.start), message }
    }
}

/// `text` as a name that can label a metric and a column.
pub(crate) fn identifier<T>(text: &str, place: &Spanned<T>) -> Result<Name, Mistake> {
    let name = Name::new(text);
    if name.is_identifier() {
        return Ok(name);
    }
    Err(Mistake::at(place, format!("{text:?} is no name; use up to 64 of a-z, 0-9 and `_`, starting with a letter")))
}

/// The candidate that `typed` is most likely a misspelling of.
pub(crate) fn nearest<'a>(typed: &str, candidates: impl Iterator<Item = &'a str>) -> &'a str {
    let likeness = |candidate: &str| strsim::jaro_winkler(typed, candidate);
    candidates.max_by(|left, right| likeness(left).total_cmp(&likeness(right))).unwrap_or_default()
}
