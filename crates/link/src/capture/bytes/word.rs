//! Cuts a line into words, and says which of them could be bytes.

use std::ops::Range;

use super::digits::{is_decimal, is_hex, pairs, pairs_or_single};

const SEPARATORS: [char; 4] = ['.', ':', '-', '_'];
/// What people put in place of bytes that they do not want to show.
const BLANKS: [&str; 4] = ["xx", "XX", "??", "**"];
/// A time has no more parts than this, nor has an IP address.
const MAX_TIME_GROUPS: usize = 4;

pub(super) struct Word<'a> {
    pub(super) span: Range<usize>,
    pub(super) text: &'a str,
    pub(super) kind: Kind,
}

#[derive(PartialEq)]
pub(super) enum Kind {
    /// Digits alone, perhaps behind a minus. Their radix depends on their neighbours.
    Number,
    /// `0x4E`, `\x4E\x57`, `$4E` or `4Eh`.
    Prefixed(Vec<u8>),
    /// `4E:57`. Few groups of decimal digits may also be a time.
    Separated {
        bytes: Vec<u8>,
        separator: char,
        may_be_time: bool,
    },
    /// Nearly hex.
    Garbled,
    Text,
}

/// The words of `line[range]`, up to a comment behind some bytes.
pub(super) fn split(line: &str, range: Range<usize>) -> Vec<Word<'_>> {
    let is_in_word = |character: char| character.is_ascii_alphanumeric() || ".:-_\\/$+?*#%".contains(character);
    let mut words = Vec::<Word>::new();
    let mut position = range.start;
    while let Some(skipped) = line[position..range.end].find(is_in_word) {
        let start = position + skipped;
        let rest = &line[start..range.end];
        let whole = &rest[..rest.find(|character| !is_in_word(character)).unwrap_or(rest.len())];
        let text = &whole[..label_length(whole).unwrap_or(whole.len())];
        position = start + text.len();

        if is_comment(text) && words.last().is_some_and(|last| last.kind != Kind::Text) {
            break;
        }
        if text != "-" {
            let text = if BLANKS.contains(&text) { text } else { text.trim_end_matches(['.', '?']) };
            words.push(Word { span: start..start + text.len(), text, kind: classify(text) });
        }
    }
    words
}

/// Whether `text` starts a comment. `#1` is a number.
pub(super) fn is_comment(text: &str) -> bool {
    text.starts_with("//") || text.strip_prefix('#').is_some_and(|rest| !rest.starts_with(char::is_numeric))
}

/// The length of `RX:` in `RX:4E:57`.
fn label_length(word: &str) -> Option<usize> {
    let is_data = |group: &str| {
        let is_garbled_pair = group.len() == 2 && group.contains(char::is_numeric);
        is_garbled_pair || BLANKS.contains(&group) || prefixed(group).is_some()
    };
    let is_label = |group: &str| {
        group.contains(|it: char| !it.is_ascii_hexdigit() && !SEPARATORS.contains(&it)) && !is_data(group)
    };
    let mut rest = word;
    while let Some((head, _)) = rest.rsplit_once(':') {
        if head.rsplit(':').next().is_some_and(is_label) {
            return Some(head.len() + 1);
        }
        rest = head;
    }
    None
}

fn classify(text: &str) -> Kind {
    if is_hex(text) || text.strip_prefix('-').is_some_and(is_decimal) {
        Kind::Number
    } else if let Some(bytes) = prefixed(text) {
        Kind::Prefixed(bytes)
    } else if let Some(kind) = separated(text) {
        kind
    } else if is_garbled(text) {
        Kind::Garbled
    } else {
        Kind::Text
    }
}

fn prefixed(text: &str) -> Option<Vec<u8>> {
    if let Some(digits) = text.strip_suffix(['h', 'H']).filter(|digits| digits.len() == 2) {
        return pairs(digits);
    }
    let prefix = ["0x", "0X", "\\x", "$"].into_iter().find(|prefix| text.starts_with(prefix))?;
    // With a colon behind it, a single number is a label.
    if text.ends_with(':') && text.matches(':').count() == 1 {
        return None;
    }
    let groups = text.split(prefix).skip(1).flat_map(|piece| piece.trim_end_matches(SEPARATORS).split(SEPARATORS));
    groups.map(pairs_or_single).collect::<Option<Vec<_>>>().map(|groups| groups.concat())
}

fn separated(text: &str) -> Option<Kind> {
    let separator = text.chars().find(|character| SEPARATORS.contains(character))?;
    let groups: Vec<_> = text.trim_end_matches(separator).split(separator).collect();
    let widths = || groups.iter().map(|group| group.len());
    let is_all_decimal = groups.iter().all(|group| is_decimal(group));
    let is_few = groups.len() <= MAX_TIME_GROUPS;
    let is_regular = if is_all_decimal || is_few {
        widths().all(|width| width == 2) || (!is_few && widths().all(|width| width <= 2))
    } else {
        // A UUID has groups of three widths.
        widths().all(|width| width <= 2) || widths().rev().skip(1).all(|width| width == groups[0].len())
    };
    if groups.len() < 2 || !is_regular {
        return None;
    }
    let bytes = groups.iter().map(|group| pairs_or_single(group)).collect::<Option<Vec<_>>>()?.concat();
    Some(Kind::Separated { bytes, separator, may_be_time: is_all_decimal && is_few })
}

fn is_garbled(text: &str) -> bool {
    let digit_count = text.bytes().filter(u8::is_ascii_hexdigit).count();
    let stray_count = text.bytes().filter(|byte| byte.is_ascii_alphabetic() && !byte.is_ascii_hexdigit()).count();
    let has_number = text.contains(|character: char| character.is_ascii_digit());
    let is_pair = text.trim_start_matches("0x").len() == 2 && stray_count > 0 && has_number;

    // A run of bytes has one separator and even groups, which tells it from a long time or a UUID.
    let separator = text.chars().find(|character| SEPARATORS.contains(character)).unwrap_or(' ');
    let group_count = text.split(separator).count();
    let pair_count = text.split(separator).filter(|group| group.len() == 2).count();
    let is_run =
        (group_count == 1 && !text.contains(['/', '\\'])) || (pair_count >= 7 && pair_count + 2 >= group_count);
    BLANKS.contains(&text) || is_pair || (is_run && digit_count >= 16 && digit_count >= stray_count * 8)
}
