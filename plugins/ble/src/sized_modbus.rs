//! Modbus RTU for batteries whose replies are told apart by their unit and length, so that no request is needed.

use packwatch_sdk::checksum::crc16_modbus;
use packwatch_sdk::modbus::{self, Function, Read};
use packwatch_sdk::polled::{Frame, Reply};
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{Checksums, Scan};

/// The unit, the function and the byte count.
const HEAD_BYTES: usize = 3;
const CRC_BYTES: usize = 2;

/// Gives the command that is answered by a reply from a unit with a byte count, if there is one.
pub(crate) type CommandOf = fn(u8, u8) -> Option<u16>;

/// Finds any read, and the replies that `command_of` knows.
pub(crate) fn scan(bytes: &[u8], checksums: Checksums, command_of: CommandOf) -> Scan {
    if command(bytes, command_of).is_none() {
        return modbus::scan(bytes, None, checksums);
    }
    let end = HEAD_BYTES + usize::from(bytes[2]);
    Scan::sized(bytes, end + CRC_BYTES, |frame| {
        checksums.check(frame.u16_le(end).unwrap_or_default(), crc16_modbus(&frame[..end]))
    })
}

/// A reply of the right length is still another device's if the request before it `is_foreign`.
pub(crate) fn classify(
    frame: &[u8],
    request: Option<&[u8]>,
    command_of: CommandOf,
    is_foreign: impl FnOnce(Read) -> bool,
) -> Frame {
    match command(frame, command_of) {
        None => Frame::Request,
        Some(_) if request.and_then(Read::parse).is_some_and(is_foreign) => Frame::Unrelated,
        Some(command) => Frame::Reply(Reply::to(command)),
    }
}

fn command(bytes: &[u8], command_of: CommandOf) -> Option<u16> {
    let [unit, function, byte_count] = bytes.array(0)?;
    command_of(unit, byte_count).filter(|_| function == Function::HoldingRegisters as u8)
}
