//! The frame, which is `address function start end length data... crc` in both directions. It has the CRC of Modbus,
//! and nothing else of it. The other numbers are big-endian words.

use std::ops::RangeInclusive;

use packwatch_sdk::checksum::crc16_modbus;
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{Checksums, Scan};

pub(crate) const ADDRESSES: RangeInclusive<u8> = 0..=63;

pub(crate) const READ: u8 = 0x78;
const WRITE: u8 = 0x79;
/// What the master asks the other packs on their own bus.
pub(crate) const POLL: u8 = 0x45;

const HEADER_BYTES: usize = 8;
const CRC_BYTES: usize = 2;
/// Several times the longest block that is known.
const MAX_DATA_BYTES: u16 = 512;
/// From a block's start to the end that its request names.
const BLOCK_SPAN: u16 = 0xA0;

pub(crate) struct Message<'a> {
    pub(crate) address: u8,
    pub(crate) function: u8,
    pub(crate) start: u16,
    /// Empty in a request to read.
    pub(crate) data: &'a [u8],
}

impl<'a> Message<'a> {
    /// The content of a frame that [`scan`] has found.
    pub(crate) fn of(frame: &'a [u8]) -> Option<Self> {
        let [address, function, _, _, _, _, _, _, ref data @ .., _, _] = *frame else { return None };
        Some(Self { address, function, start: frame.u16_be(2)?, data })
    }
}

pub(crate) fn read_request(address: u8, start: u16) -> Vec<u8> {
    let mut frame = vec![address, READ];
    frame.extend(start.to_be_bytes());
    frame.extend((start + BLOCK_SPAN).to_be_bytes());
    frame.extend([0, 0]);
    frame.extend(crc16_modbus(&frame).to_le_bytes());
    frame
}

/// No byte marks the start of a frame, so a header counts only if all of it makes sense.
pub(crate) fn scan(bytes: &[u8], checksums: Checksums) -> Scan {
    let may_be_header = bytes.first().is_some_and(|address| ADDRESSES.contains(address))
        && bytes.get(1).is_none_or(|function| [READ, WRITE, POLL].contains(function));
    if !may_be_header {
        return Scan::Skip(1);
    }
    let [Some(start), Some(end), Some(data_bytes)] = [2, 4, 6].map(|offset| bytes.u16_be(offset)) else {
        return Scan::MaybeHeader;
    };
    if end < start || data_bytes > MAX_DATA_BYTES {
        return Scan::Skip(1);
    }
    let summed_bytes = HEADER_BYTES + usize::from(data_bytes);
    Scan::sized(bytes, summed_bytes + CRC_BYTES, |frame| {
        checksums.check(frame.u16_le(summed_bytes).unwrap_or_default(), crc16_modbus(&frame[..summed_bytes]))
    })
}
