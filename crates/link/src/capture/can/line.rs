//! What the forms of a CAN log have in common.

use packwatch_model::Timestamp;
use packwatch_sdk::{CanFrame, CanId};

use crate::capture::error::Damage;

pub(super) const MAX_DATA_BYTES: usize = 64;
pub(super) const MAX_STANDARD_ID: u32 = 0x7FF;

/// What a line is, as far as CAN goes.
pub(in crate::capture) enum CanLine {
    Frame {
        frame: CanFrame,
        time: Option<Timestamp>,
    },
    /// A header, an error frame or a remote request.
    NoData,
    /// Not a line of a CAN log.
    Other,
}

impl CanLine {
    pub(super) fn frame(id: CanId, data: Vec<u8>, time: Option<Timestamp>) -> Self {
        Self::Frame { frame: CanFrame { id, data }, time }
    }
}

/// Drops the flags that some tools leave above an extended id. A number that is too large for a standard id is extended.
pub(super) fn can_id(number: u32, is_extended: bool) -> CanId {
    if is_extended || number > MAX_STANDARD_ID {
        CanId::Extended(number & 0x1FFF_FFFF)
    } else {
        CanId::Standard(number as u16)
    }
}

/// The first `length` of `words`, each a byte.
pub(super) fn data(words: &[&str], length: usize, byte: impl Fn(&str) -> Option<u8>) -> Result<Vec<u8>, Damage> {
    let words = words.get(..length).filter(|_| length <= MAX_DATA_BYTES).ok_or(Damage::CanData)?;
    words.iter().map(|word| byte(word).ok_or(Damage::CanData)).collect()
}

/// Exactly two digits.
pub(super) fn padded_byte(word: &str) -> Option<u8> {
    u8::from_str_radix(word, 16).ok().filter(|_| word.len() == 2)
}

/// One or two digits, with or without `0x`.
pub(super) fn any_byte(word: &str) -> Option<u8> {
    let digits = without_0x(word);
    u8::from_str_radix(digits, 16).ok().filter(|_| digits.len() <= 2)
}

pub(super) fn without_0x(word: &str) -> &str {
    word.strip_prefix("0x").or_else(|| word.strip_prefix("0X")).unwrap_or(word)
}

/// Notices a log that holds more than one bus, whose batteries would be read as one.
#[derive(Default)]
pub(super) struct Buses {
    first: Option<String>,
    has_several: bool,
    has_warned: bool,
}

impl Buses {
    pub(super) fn note(&mut self, name: &str) {
        self.has_several |= self.first.get_or_insert_with(|| name.to_owned()) != name;
    }

    pub(super) fn take_warning(&mut self) -> bool {
        self.has_several && !std::mem::replace(&mut self.has_warned, true)
    }
}
