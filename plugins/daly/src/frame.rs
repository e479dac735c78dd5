//! The frame, always 13 bytes: `A5`, address, command, `08`, eight bytes of data, checksum.

use std::ops::RangeInclusive;

use packwatch_sdk::wire::Wire;
use packwatch_sdk::{Checksums, Scan, checksum};

pub(crate) const POWER: u8 = 0x90;
pub(crate) const CELL_EXTREMES: u8 = 0x91;
pub(crate) const TEMPERATURE_EXTREMES: u8 = 0x92;
pub(crate) const MOSFETS: u8 = 0x93;
pub(crate) const COUNTS: u8 = 0x94;
pub(crate) const CELLS: u8 = 0x95;
pub(crate) const PROBES: u8 = 0x96;
pub(crate) const BALANCING: u8 = 0x97;
pub(crate) const FAULTS: u8 = 0x98;

/// Every command that is ever sent; all of them only read. The counts come first, since they say when a burst is whole.
pub(crate) const COMMANDS: [u8; 9] =
    [COUNTS, POWER, CELL_EXTREMES, TEMPERATURE_EXTREMES, MOSFETS, CELLS, PROBES, BALANCING, FAULTS];

/// Higher addresses are those of hosts, so a frame with one is an echo.
pub(crate) const BOARDS: RangeInclusive<u8> = 1..=31;

const START: u8 = 0xA5;
const DATA_BYTES: u8 = 8;

pub(crate) fn read_request(host_address: u8, command: u8) -> [u8; 13] {
    let mut frame = [START, host_address, command, DATA_BYTES, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    frame[12] = checksum::sum8(&frame);
    frame
}

pub(crate) fn scan(bytes: &[u8], checksums: Checksums) -> Scan {
    match *bytes {
        [START, board, POWER..=FAULTS, DATA_BYTES, ..] if BOARDS.contains(&board) => {
            Scan::sized(bytes, 13, |frame| checksums.check(frame[12], checksum::sum8(&frame[..12])))
        }
        [START] | [START, _] | [START, _, POWER..=FAULTS] => Scan::MaybeHeader,
        _ => Scan::Skip(1),
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Message {
    pub(crate) board: u8,
    pub(crate) command: u8,
    /// Bytes that a command does not use hold leftovers of earlier replies.
    pub(crate) data: [u8; 8],
}

impl Message {
    /// A frame that [`scan`] found.
    pub(crate) fn of(frame: &[u8]) -> Self {
        Self { board: frame[1], command: frame[2], data: frame.array(4).unwrap_or_default() }
    }
}
