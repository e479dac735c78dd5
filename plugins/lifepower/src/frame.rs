//! The frame, which is `start address command length data... check 0D` in both directions.

use std::ops::RangeInclusive;

use packwatch_sdk::checksum::{sum8, xor8};
use packwatch_sdk::{Checksums, Rejection, Scan, tilde};

pub(crate) const USUAL_START: u8 = 0x7E;
pub(crate) const NARADA_START: u8 = 0x7C;
const END: u8 = 0x0D;
/// All but the data.
const OVERHEAD_BYTES: usize = 6;

pub(crate) const ADDRESSES: RangeInclusive<u8> = 0..=15;

pub(crate) const STATUS: u8 = 0x01;
pub(crate) const FIRMWARE: u8 = 0x33;
pub(crate) const BOARD_NAME: u8 = 0x42;

pub(crate) struct Message<'a> {
    pub(crate) start: u8,
    pub(crate) address: u8,
    pub(crate) command: u8,
    /// Empty in a request.
    pub(crate) data: &'a [u8],
}

impl<'a> Message<'a> {
    /// The content of a frame that [`scan`] has found, unless that is an ASCII one.
    pub(crate) fn of(frame: &'a [u8]) -> Option<Self> {
        let [start, address, command, _length, ref data @ .., _check, _end] = *frame else { return None };
        ADDRESSES.contains(&address).then_some(Self { start, address, command, data })
    }
}

pub(crate) fn request(start: u8, address: u8, command: u8) -> [u8; OVERHEAD_BYTES] {
    [start, address, command, 0, check_byte(&[start, address, command, 0]), END]
}

/// Finds a frame by its length, since both its start and its end occur in data. It also finds the ASCII frames that
/// these boards speak among themselves and with inverters, which have a hex digit in place of the address.
pub(crate) fn scan(bytes: &[u8], checksums: Checksums) -> Scan {
    match *bytes {
        [USUAL_START, digit, ..] if digit.is_ascii_hexdigit() => match tilde::scan(bytes, checksums) {
            Scan::Reject(_) => Scan::Skip(1),
            scan => scan,
        },
        [USUAL_START | NARADA_START, address, ..] if !ADDRESSES.contains(&address) => Scan::Skip(1),
        [USUAL_START | NARADA_START, _, _, length, ..] => {
            Scan::sized(bytes, OVERHEAD_BYTES + usize::from(length), |frame| verify(frame, checksums))
        }
        [USUAL_START | NARADA_START, ..] => Scan::MaybeHeader,
        _ => Scan::Skip(1),
    }
}

fn verify(frame: &[u8], checksums: Checksums) -> Result<(), Rejection> {
    let [body @ .., check, END] = frame else { return Err(Rejection::malformed("a frame does not end in 0D")) };
    checksums.check(*check, check_byte(body))
}

fn check_byte(body: &[u8]) -> u8 {
    xor8(body) ^ sum8(body)
}
