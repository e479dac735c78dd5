//! Takes the passwords out of received bytes, for a recording.
//!
//! In a good frame they have fixed places. Anywhere else bytes may have been lost, added or changed, the header among
//! them, so no offset can be trusted. Passwords are text and measurements hardly ever look like it, so there all text
//! is blanked, and a damaged cell-info frame stays of use in a bug report.

use packwatch_sdk::{Checksums, checksum};

use crate::device_info::{PASSWORDS, TEXTS};
use crate::frame::{self, CHECKSUM_AT, COMMAND_LENGTH, Frame, HEADER, Kind};
use crate::modbus::{self, Message, TRAILER_LENGTH};

const MODULE_CHATTER: &[u8] = b"AT\r\n";
/// Text is judged in pieces of at most this length, which bounds what is held back.
const MAX_TEXT_BYTES: usize = 64;
/// No run of letters and digits in settings or cell info is this long.
const WORD_LENGTH: usize = 6;

/// See [`Driver::blank_secrets`](packwatch_sdk::Driver::blank_secrets).
pub(crate) fn blank(bytes: &mut [u8], at_end: bool) -> usize {
    let mut safe = 0;
    while let Some(rest) = bytes.get_mut(safe..).filter(|rest| !rest.is_empty()) {
        let passed = if rest.starts_with(&HEADER) { blank_frame(rest, at_end) } else { blank_stray(rest, at_end) };
        let Some(passed) = passed else { break };
        safe += passed;
    }
    safe
}

/// Returns how many bytes were dealt with, or `None` to wait for more.
fn blank_frame(bytes: &mut [u8], at_end: bool) -> Option<usize> {
    if let Some(frame) = bytes.first_chunk_mut().filter(|frame| is_sound(frame)) {
        if Kind::of(frame) == Some(Kind::DeviceInfo) {
            blank_fields(frame);
            frame[CHECKSUM_AT] = checksum::sum8(&frame[..CHECKSUM_AT]);
        }
        return Some(frame::LENGTH);
    }
    // The next header may begin in this frame's last byte.
    let reach = frame::LENGTH + HEADER.len() - 1;
    if bytes.len() < reach && !at_end {
        return None;
    }
    let end = frame::next_header(&bytes[..reach.min(bytes.len())]).unwrap_or(frame::LENGTH.min(bytes.len()));
    let before = bytes[..end].to_vec();
    blank(&mut bytes[HEADER.len()..end], true);
    if Kind::of(&before) == Some(Kind::DeviceInfo) {
        for field in PASSWORDS {
            bytes[field.start.min(end)..field.end.min(end)].fill(0);
        }
    }
    // The frame must stay bad, and its old sum would tell something about what was blanked.
    if end == frame::LENGTH && bytes[..end] != before {
        bytes[CHECKSUM_AT] = !checksum::sum8(&bytes[..CHECKSUM_AT]);
    }
    Some(end)
}

/// Whether a frame is good, and not one of the damaged ones that pass the sum by luck.
fn is_sound(frame: &Frame) -> bool {
    let holds_word = || frame.split(|byte| !byte.is_ascii_alphanumeric()).any(|run| run.len() >= WORD_LENGTH);
    frame::verify(frame, Checksums::Verify).is_ok()
        && !modbus::holds_trailer(frame)
        && (Kind::of(frame) == Some(Kind::DeviceInfo) || !holds_word())
}

fn blank_fields(device_info: &mut Frame) {
    for field in PASSWORDS {
        device_info[field].fill(0);
    }
    for field in TEXTS {
        for byte in device_info[field].iter_mut().skip_while(|byte| **byte != 0) {
            *byte = 0;
        }
    }
}

/// Passes one message, one piece of text or one other byte outside a frame, or gives `None` to wait for more.
fn blank_stray(bytes: &mut [u8], at_end: bool) -> Option<usize> {
    match Message::at_front(bytes) {
        Message::Request(length) => return Some(length),
        Message::Trailer(_) => return Some(TRAILER_LENGTH),
        _ if frame::starts_with_command(bytes) => return Some(COMMAND_LENGTH),
        _ if bytes.starts_with(MODULE_CHATTER) => return Some(MODULE_CHATTER.len()),
        _ if bytes.len() < MAX_TEXT_BYTES + HEADER.len() && !at_end => return None,
        _ => {}
    }
    // A lone character is left, because every third byte of a measurement is one.
    match text_length(bytes) {
        0 | 1 => Some(1),
        length => {
            // If the text goes on, half stays for the next piece, so that its end is not a lone character.
            let length = if length > MAX_TEXT_BYTES - 4 { length / 2 } else { length };
            bytes[..length].fill(0);
            Some(length)
        }
    }
}

/// How many bytes of text lie at the front. The `U` that starts a header is not text.
fn text_length(bytes: &[u8]) -> usize {
    let text = bytes[..bytes.len().min(MAX_TEXT_BYTES)].utf8_chunks().next().map_or("", |chunk| chunk.valid());
    let end = text.char_indices().find(|(at, it)| it.is_control() || bytes[*at..].starts_with(&HEADER));
    end.map_or(text.len(), |(at, _)| at)
}
