//! The envelope. A reply is `55 AA 11 01 kind 00 length data sum FF`, and a request begins with `AA 55` instead.

use std::ops::Range;

use packwatch_sdk::checksum::sum8;
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{Checksums, Scan};

use crate::values::expect_end;

pub(super) const IDENTITY: u8 = 0x01;
pub(super) const CELLS: u8 = 0x02;
pub(super) const SETTINGS: u8 = 0x04;

const HEADER: [u8; 4] = [0x55, 0xAA, 0x11, 0x01];
const END: u8 = 0xFF;
const LENGTHS: [usize; 4] = [20, 100, 150, 300];
/// Where the identity holds the password, in clear text.
const PASSWORD: Range<usize> = 76..82;

pub(super) const fn read(kind: u8) -> [u8; 20] {
    // The other bytes add up to 0x125.
    let sum = 0x25 + kind;
    [0xAA, 0x55, 0x11, 0x01, kind, 0x00, 0x14, 0x00, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, sum, END]
}

pub(super) fn scan(bytes: &[u8], checksums: Checksums) -> Scan {
    if let Some(elsewhere) = Scan::seek(bytes, &HEADER) {
        return elsewhere;
    }
    match bytes.u16_le(6).map(usize::from) {
        None => Scan::MaybeHeader,
        Some(length) if LENGTHS.contains(&length) => Scan::sized(bytes, length, |frame| {
            expect_end(frame, &[END])?;
            checksums.check(frame[length - 2], sum8(&frame[..length - 2]))
        }),
        Some(_) => Scan::Skip(1),
    }
}

/// In a good frame the password has its place. Anywhere else bytes may have been lost, so all text there is blanked.
pub(super) fn blank_password(bytes: &mut [u8], at_end: bool) -> usize {
    let mut safe = 0;
    while safe < bytes.len() {
        let rest = &mut bytes[safe..];
        safe += match scan(rest, Checksums::Verify) {
            Scan::MaybeHeader | Scan::Incomplete if !at_end => break,
            // A frame that holds another's header has passed its sum by luck.
            Scan::Frame(length) if !rest[1..length].windows(HEADER.len()).any(|window| window == HEADER) => {
                blank_frame(&mut rest[..length]);
                length
            }
            _ if rest.starts_with(&HEADER) => HEADER.len(),
            _ => {
                if !rest[0].is_ascii_control() && rest[0].is_ascii() {
                    rest[0] = 0;
                }
                1
            }
        };
    }
    safe
}

fn blank_frame(frame: &mut [u8]) {
    if frame[4] == IDENTITY && frame.len() > PASSWORD.end {
        frame[PASSWORD].fill(0);
        let sum_at = frame.len() - 2;
        frame[sum_at] = sum8(&frame[..sum_at]);
    }
}
