//! The lines that Arduino sketches, OpenDTU, python-can and the like print for a frame.
//!
//! ```text
//! Standard ID: 0x351  DLC: 2  Data: 0x14 0x02
//! Received CAN message: 0x0351 - 14 02
//! Timestamp: 1700000000.1  ID: 351  S Rx  DL: 2  14 02  Channel: can0
//! Received CAN message: 0x0351 (2 bytes)
//! 14 02
//! ```

use packwatch_sdk::CanId;

use super::line::{CanLine, any_byte, can_id, data, without_0x};
use crate::capture::error::Damage;
use crate::capture::time::{parse_seconds, since_epoch};

const CLASSIC_DATA_BYTES: usize = 8;
const ID_WORDS: [&str; 6] = ["id", "can_id", "canid", "identifier", "msgid", "arbitration_id"];
const LENGTH_WORDS: [&str; 5] = ["dlc", "dl", "len", "length", "size"];
const DATA_WORDS: [&str; 3] = ["data", "bytes", "payload"];
/// Words that leave no doubt that a line is about CAN. In lower case, "can" is not one.
const CAN_WORDS: [&str; 9] = ["canbus", "can0", "can1", "can_id", "canid", "twai", "dlc", "dl", "standard"];
const EXTENDED_WORDS: [&str; 4] = ["extended", "ext", "extd", "is_extended_id"];
const REMOTE_WORDS: [&str; 2] = ["remote", "rtr"];

#[derive(Default)]
pub(super) struct LabelledLog {
    /// A frame whose data are on the next line.
    header: Option<Header>,
}

struct Header {
    id: CanId,
    length: Option<usize>,
}

impl LabelledLog {
    pub(super) fn awaits_data(&self) -> bool {
        self.header.is_some()
    }

    pub(super) fn parse(&mut self, line: &str, follows_bytes: bool) -> Option<Result<CanLine, Damage>> {
        let header = self.header.take();
        let words = line.split(|character: char| character.is_whitespace() || ":=,;()[]{}|'\"".contains(character));
        let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
        self.parse_frame(&words, follows_bytes).or_else(|| header?.complete(&words).map(Ok))
    }

    fn parse_frame(&mut self, words: &[&str], follows_bytes: bool) -> Option<Result<CanLine, Damage>> {
        let is_extended = is_set(words, &EXTENDED_WORDS);
        let is_sure = is_extended || words.contains(&"CAN") || position(words, &CAN_WORDS).is_some();
        let id_position = id_position(words, is_sure)?;
        let digits = without_0x(words[id_position]);
        let number = u32::from_str_radix(digits, 16).ok()?;
        if !is_sure && (follows_bytes || digits.len() < 3 || number < 0x100) {
            return None;
        }
        if is_set(words, &REMOTE_WORDS) {
            return Some(Ok(CanLine::NoData));
        }
        let rest = &words[id_position + 1..];
        // python-can marks the format with a letter. Without a mark, padding to eight digits is one.
        let is_standard = position(words, &["standard", "std"]).is_some() || rest.first() == Some(&"S");
        let id = can_id(number, is_extended || rest.first() == Some(&"X") || (digits.len() == 8 && !is_standard));
        let (length, bytes) = length_and_data(rest);
        let time = value_of(words, &["timestamp"]).and_then(parse_seconds).and_then(since_epoch);

        let found = leading_bytes(bytes);
        let data = match length {
            Some(0) if is_sure => Ok(Vec::new()),
            _ if found.is_empty() && bytes.is_empty() && (is_sure || words[id_position].starts_with("0x")) => {
                self.header = Some(Header { id, length });
                return Some(Ok(CanLine::NoData));
            }
            Some(length) if found.len() == length && (is_sure || length <= CLASSIC_DATA_BYTES) => Ok(found),
            Some(length) if is_sure => data(bytes, length, any_byte),
            None if (1..=CLASSIC_DATA_BYTES).contains(&found.len()) => Ok(found),
            _ => return None,
        };
        Some(data.map(|data| CanLine::frame(id, data, time)))
    }
}

impl Header {
    /// The data end the line, which may have a logger's prefix.
    fn complete(self, words: &[&str]) -> Option<CanLine> {
        let count = words.iter().rev().take_while(|word| any_byte(word).is_some()).count();
        let length = self.length.unwrap_or(count);
        let is_whole_line = count == words.len() || position(words, &DATA_WORDS).is_some();
        let fits = self.length.is_some() || (is_whole_line && count <= CLASSIC_DATA_BYTES);
        if !fits || !(1..=count).contains(&length) {
            return None;
        }
        let data = data(&words[words.len() - length..], length, any_byte).ok()?;
        Some(CanLine::frame(self.id, data, None))
    }
}

/// The id follows its label, or has `0x` before it and a dash or a length behind it.
fn id_position(words: &[&str], is_sure: bool) -> Option<usize> {
    if let Some(label) = position(words, &ID_WORDS) {
        return Some(label + 1).filter(|position| *position < words.len());
    }
    let position = words.iter().position(|word| word.starts_with("0x") && matches!(word.len() - 2, 3 | 4 | 7 | 8))?;
    let is_id = match &words[position + 1..] {
        ["-", ..] => true,
        [next, ..] => {
            is_sure && (any_byte(next).is_some() || is_among(next, &LENGTH_WORDS) || is_among(next, &DATA_WORDS))
        }
        [] => false,
    };
    is_id.then_some(position)
}

/// Splits the words behind the id.
fn length_and_data<'a>(mut words: &'a [&'a str]) -> (Option<usize>, &'a [&'a str]) {
    let mut length = None;
    if let Some(label) = position(words, &LENGTH_WORDS)
        && let Some(number) = words.get(label + 1).and_then(|word| without_0x(word).parse().ok())
    {
        length = Some(number);
        let data_comes_first = position(&words[..label], &DATA_WORDS).is_some();
        words = if data_comes_first { &words[..label] } else { &words[label + 2..] };
    } else if let [count, "bytes", ..] = words {
        length = count.parse().ok();
    }
    if let Some(label) = position(words, &DATA_WORDS) {
        words = &words[label + 1..];
    }
    (length, words.strip_prefix(&["-"]).unwrap_or(words))
}

/// The bytes that `words` start with: a word for each, or all in one.
fn leading_bytes(words: &[&str]) -> Vec<u8> {
    match words.first().map(|word| without_0x(word)) {
        Some(digits) if digits.len() > 2 => hex::decode(digits.replace(['.', '-'], "")).unwrap_or_default(),
        _ => words.iter().map_while(|word| any_byte(word)).collect(),
    }
}

/// Whether a flag is named, and not said to be off.
fn is_set(words: &[&str], names: &[&str]) -> bool {
    position(words, names).is_some()
        && !value_of(words, names).is_some_and(|value| is_among(value, &["0", "false", "no"]))
}

fn value_of<'a>(words: &[&'a str], names: &[&str]) -> Option<&'a str> {
    words.get(position(words, names)? + 1).copied()
}

fn position(words: &[&str], names: &[&str]) -> Option<usize> {
    words.iter().position(|word| is_among(word, names))
}

fn is_among(word: &str, names: &[&str]) -> bool {
    names.iter().any(|name| word.eq_ignore_ascii_case(name))
}
