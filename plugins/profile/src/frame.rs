//! The shape of a reply, with the two departures from the standard that batteries are known for.

use packwatch_sdk::Rejection;
use packwatch_sdk::modbus::Read;
use packwatch_sdk::wire::Wire;

use crate::registers::reads_bits;

/// Enough to tell any reply's length.
pub(crate) const HEADER_BYTES: usize = 4;
const CRC_BYTES: usize = 2;
const REFUSAL_BYTES: usize = 5;
/// Set in the function of a refusal.
const REFUSED: u8 = 0x80;

/// How a map's replies begin.
#[derive(Clone, Copy, Default)]
pub(crate) struct Dialect {
    /// A reply's address less its request's, modulo 256.
    pub(crate) address_shift: u8,
    /// The length is a number of registers in two bytes, and not one of bytes in one.
    pub(crate) counts_registers: bool,
}

impl Dialect {
    /// The length of the reply to `read` or of its refusal, if `bytes` begin like one.
    pub(crate) fn answer_length(self, read: Read, bytes: &[u8]) -> Option<usize> {
        let [address, function, first, second] = bytes.array(0)?;
        // Modbus TCP gives the request's address back, whatever the device does on its wire.
        let is_from_device = address == read.address || address == read.address.wrapping_add(self.address_shift);
        if !is_from_device || function & !REFUSED != read.function as u8 {
            return None;
        }
        if function & REFUSED != 0 {
            return Some(REFUSAL_BYTES);
        }
        let data_bytes = data_bytes(read);
        if self.counts_registers && !reads_bits(read.function) {
            (first == 0 && u16::from(second) == read.count).then_some(4 + data_bytes + CRC_BYTES)
        } else {
            (first != 0 && usize::from(first) == data_bytes).then_some(3 + data_bytes + CRC_BYTES)
        }
    }
}

pub(crate) fn data_bytes(read: Read) -> usize {
    let count = usize::from(read.count);
    if reads_bits(read.function) { count.div_ceil(8) } else { 2 * count }
}

/// The data of a whole reply. Only a count of registers begins with 0.
pub(crate) fn data(frame: &[u8]) -> Result<&[u8], Refusal> {
    match *frame {
        [_, function, code, ..] if function & REFUSED != 0 => Err(Refusal { code }),
        [_, _, 0, _, ref data @ .., _, _] | [_, _, _, ref data @ .., _, _] => Ok(data),
        _ => Ok(&[]),
    }
}

/// A Modbus exception.
#[derive(Clone, Copy)]
pub(crate) struct Refusal {
    code: u8,
}

impl Refusal {
    /// Whether the device does not have the block, as opposed to being busy or broken.
    pub(crate) fn is_for_good(self) -> bool {
        matches!(self.code, 0x01..=0x03)
    }

    /// Whether a gateway says that the device is silent.
    pub(crate) fn is_from_gateway(self) -> bool {
        matches!(self.code, 0x0A | 0x0B)
    }

    pub(crate) fn rejection(self, start: u16) -> Rejection {
        let meaning = match self.code {
            0x01 => "no such function",
            0x02 => "no such register",
            0x03 => "too many registers",
            0x04 => "device failure",
            0x05 | 0x06 => "busy",
            _ => "unknown cause",
        };
        let code = self.code;
        Rejection::malformed(format!(
            "the read from {start} (0x{start:X}) was refused with exception {code}, {meaning}"
        ))
    }
}
