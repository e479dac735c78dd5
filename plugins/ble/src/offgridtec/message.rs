//! The text of requests and replies. Every byte of it is XORed with a key that comes from the battery's name.

use std::ops::RangeInclusive;

use packwatch_sdk::{Rejection, Scan};

use super::registers::Kind;

/// What each hex digit of the name's number adds to the key.
const DIGIT_VALUES: [u8; 16] = [2, 5, 4, 3, 1, 4, 1, 6, 8, 3, 7, 2, 5, 8, 9, 3];
/// The keys that four digits can give.
const KEYS: RangeInclusive<u8> = 9..=44;
const REPLY_HEAD: &[u8] = b"+RD,";
const REQUEST_BYTES: usize = 8;
const MAX_REPLY_BYTES: usize = 20;

/// What a name such as `SmartBat-B12294` tells.
#[derive(Clone, Copy)]
pub(super) struct Identity {
    pub(super) kind: Kind,
    pub(super) key: u8,
}

impl Identity {
    pub(super) fn from_name(name: &str) -> Option<Self> {
        let (letter, number) = name.trim().strip_prefix("SmartBat-")?.split_at_checked(1)?;
        let (kind, mut key) = match letter {
            "A" => (Kind::A, 5),
            "B" => (Kind::B, 8),
            _ => return None,
        };
        let number: u32 = number.parse().ok()?;
        for digit in format!("{number:04X}").chars() {
            key += DIGIT_VALUES[digit.to_digit(16)? as usize];
        }
        Some(Self { kind, key })
    }

    pub(super) fn read(self, register: u8, byte_count: u8) -> Vec<u8> {
        let device = if self.kind == Kind::A { "AA" } else { "16" };
        xored(format!("+R{device}{register:02X}{byte_count:02X}").as_bytes(), self.key)
    }
}

pub(super) enum Message {
    Request { kind: Kind, register: u8 },
    Value { register: u8, data: Vec<u8> },
    NoSuchRegister,
}

impl Message {
    pub(super) fn of(frame: &[u8]) -> Option<Self> {
        let text = xored(frame, frame.first()? ^ b'+');
        let Some(reply) = text.strip_prefix(REPLY_HEAD) else {
            return match hex::decode(text.strip_prefix(b"+R")?).ok()?[..] {
                [0xAA, register, _] => Some(Self::Request { kind: Kind::A, register }),
                [0x16, register, _] => Some(Self::Request { kind: Kind::B, register }),
                _ => None,
            };
        };
        if reply.starts_with(b"Err") {
            return Some(Self::NoSuchRegister);
        }
        let decoded = hex::decode(reply.strip_suffix(b"\r\n")?).ok()?;
        let (register, data) = decoded.split_first()?;
        (1..=3).contains(&data.len()).then(|| Self::Value { register: *register, data: data.to_vec() })
    }
}

/// Every message begins with `+`, so its first byte gives away the key.
pub(super) fn scan(bytes: &[u8], known_key: Option<u8>) -> Scan {
    let key = bytes[0] ^ b'+';
    if !known_key.map_or(KEYS.contains(&key), |known| known == key) {
        return Scan::Skip(1);
    }
    if bytes.get(1).is_some_and(|second| second ^ key != b'R') {
        return Scan::Skip(1);
    }
    if bytes.len() < REQUEST_BYTES {
        return Scan::MaybeHeader;
    }
    let text = xored(&bytes[..bytes.len().min(MAX_REPLY_BYTES)], key);
    if !text.starts_with(REPLY_HEAD) {
        return Message::of(&bytes[..REQUEST_BYTES]).map_or(Scan::Skip(1), |_| Scan::Frame(REQUEST_BYTES));
    }
    match text.iter().position(|byte| *byte == b'\n') {
        None if text.len() < MAX_REPLY_BYTES => Scan::Incomplete,
        Some(end) if Message::of(&bytes[..=end]).is_some() => Scan::Frame(end + 1),
        _ => Scan::Reject(Rejection::malformed("the reply is not a register and up to three bytes in hex digits")),
    }
}

fn xored(bytes: &[u8], key: u8) -> Vec<u8> {
    bytes.iter().map(|byte| byte ^ key).collect()
}
