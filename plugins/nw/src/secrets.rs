//! The settings password, which every reply carries in clear text.
//!
//! In a frame whose layout holds, the password is found by walking the registers. In all other bytes, which may be
//! what is left of a frame, it is recognised by the register ids around it.

use packwatch_sdk::{Checksums, Scan};

use crate::frame::{self, Frame};
use crate::registers::{PASSWORD, Registers};

/// Far above any text, so that blanking does not cancel the error in a damaged frame's sum.
const BLANK: u8 = 0xFF;
const PASSWORD_BYTES: usize = 10;

/// The ids of the neighbouring registers, each with its distance from the password's first byte.
const LANDMARKS: [(isize, u8); 7] =
    [(-8, 0xAF), (-6, 0xB0), (-3, 0xB1), (-1, PASSWORD), (10, 0xB3), (12, 0xB4), (21, 0xB5)];
const REACH_BEFORE: usize = 8;
const REACH_AFTER: usize = 22;

/// Bounds the wait for a safe place to cut, in noise that resembles one password after another.
const MAX_HELD_BYTES: usize = 1024;

/// `None` if the password was blanked in a recording.
pub(crate) fn is_factory_password(field: &[u8]) -> Option<bool> {
    let password = field.split(|byte| *byte == 0).next()?;
    (password != [BLANK; PASSWORD_BYTES]).then_some(matches!(password, b"" | b"1234" | b"123456"))
}

/// See [`Driver::blank_secrets`](packwatch_sdk::Driver::blank_secrets).
pub(crate) fn blank(bytes: &mut [u8], at_end: bool) -> usize {
    let mut loose_start = 0;
    let mut position = 0;
    while position < bytes.len() {
        match frame::scan(&bytes[position..], Checksums::Ignore) {
            Scan::Frame(length) if layout_holds(Frame(&bytes[position..][..length])) => {
                blank_loose(&mut bytes[loose_start..position], true);
                blank_frame(&mut bytes[position..][..length]);
                position += length;
                loose_start = position;
            }
            Scan::MaybeHeader | Scan::Incomplete if !at_end => break,
            Scan::Skip(count) => position += count,
            _ => position += 1,
        }
    }
    loose_start + blank_loose(&mut bytes[loose_start..position], at_end)
}

fn layout_holds(frame: Frame) -> bool {
    let registers = Registers::walk(frame.payload());
    frame.sent_sum() == frame.computed_sum()
        || frame.is_password_command()
        || (registers.unread().is_empty() && registers.has(PASSWORD))
}

/// Moves the checksum along, so that it stays exactly as right or as wrong as it was.
fn blank_frame(bytes: &mut [u8]) {
    let frame = Frame(bytes);
    let error = frame.sent_sum().wrapping_sub(frame.computed_sum());
    let registers = Registers::walk(frame.payload());
    let payload_range = frame.payload_range();
    let unread = registers.unread().len();
    let password = if frame.is_password_command() { Some(0..payload_range.len()) } else { registers.place(PASSWORD) };

    let payload = &mut bytes[payload_range];
    let first_unread = payload.len() - unread;
    blank_loose(&mut payload[first_unread..], true);
    payload[password.unwrap_or_default()].fill(BLANK);

    let sum = Frame(bytes).computed_sum().wrapping_add(error);
    let sum_start = bytes.len() - 2;
    bytes[sum_start..].copy_from_slice(&sum.to_be_bytes());
}

/// Blanks bytes that belong to no whole frame, and returns how many are safe. Unless they are `complete`, it holds back
/// the last few, and never parts a password from its landmarks.
fn blank_loose(bytes: &mut [u8], complete: bool) -> usize {
    // A password may have begun before these bytes.
    let candidates = 1 - PASSWORD_BYTES as isize..bytes.len() as isize;
    let starts: Vec<isize> = candidates.filter(|start| password_may_start(bytes, *start)).collect();

    let mut safe = bytes.len();
    if !complete {
        safe = safe.saturating_sub(REACH_BEFORE + REACH_AFTER);
        for start in starts.iter().rev() {
            if REACH_AFTER.saturating_add_signed(*start) > safe && bytes.len() - safe < MAX_HELD_BYTES {
                safe = safe.min(0usize.saturating_add_signed(*start).saturating_sub(REACH_BEFORE));
            }
        }
    }
    for start in starts {
        // One byte earlier too, where the password lies if its id was lost.
        let first = 0usize.saturating_add_signed(start - 1);
        let first = first + usize::from(bytes.get(first) == Some(&PASSWORD));
        bytes[first.min(safe)..PASSWORD_BYTES.saturating_add_signed(start).min(safe)].fill(BLANK);
    }
    safe
}

/// Any two signs suffice, so that the bytes on either side may be damaged or missing.
fn password_may_start(bytes: &[u8], start: isize) -> bool {
    let at = |distance: isize| bytes.get(usize::try_from(start + distance).ok()?);
    let field = || (0..PASSWORD_BYTES as isize).filter_map(at);
    match LANDMARKS.iter().filter(|(distance, id)| at(*distance) == Some(id)).count() {
        0 => false,
        1 => field().all(|byte| matches!(byte, 0 | b' '..=b'~')) && field().any(|byte| *byte != 0),
        _ => true,
    }
}
