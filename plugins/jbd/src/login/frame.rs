//! The module's own envelope, both ways: `FF AA`, command, length, data, and the sum from the command on.

use packwatch_sdk::{Scan, checksum};

pub(super) const GREET: u8 = 0x15;
pub(super) const ASK_RANDOM: u8 = 0x17;
pub(super) const PROVE_OWNER: u8 = 0x18;
pub(super) const PROVE_APP: u8 = 0x1D;

const HEADER: [u8; 2] = [0xFF, 0xAA];
const HEAD_BYTES: usize = 4;
/// Every reply has one byte of data.
const REPLY_BYTES: usize = 6;

pub(super) fn request(command: u8, data: &[u8]) -> Vec<u8> {
    let mut frame = [&HEADER, &[command, data.len() as u8][..], data].concat();
    frame.push(checksum::sum8(&frame[HEADER.len()..]));
    frame
}

/// Finds replies. Anything else is skipped uncounted, since it may be part of a frame of the board.
pub(super) fn scan(bytes: &[u8]) -> Scan {
    if let Some(scan) = Scan::seek(bytes, &HEADER) {
        return scan;
    }
    match bytes.first_chunk::<REPLY_BYTES>() {
        None => Scan::MaybeHeader,
        Some(&[_, _, command, 1, data, sum]) if checksum::sum8(&[command, 1, data]) == sum => Scan::Frame(REPLY_BYTES),
        Some(_) => Scan::Skip(1),
    }
}

/// Mixes `text` with the module's address, followed by zeros, and with its random byte.
pub(super) fn scramble(text: &[u8], address: [u8; 6], random: u8) -> Vec<u8> {
    let padded_address = address.into_iter().chain(std::iter::repeat(0));
    text.iter().zip(padded_address).map(|(character, mask)| (character ^ mask).wrapping_add(random)).collect()
}

/// Scrambling hides nothing from whoever has the rest of a recording, and even the sum narrows a search.
pub(crate) fn blank_request(request: &mut [u8]) {
    if matches!(request, [0xFF, 0xAA, GREET | PROVE_OWNER, _, ..]) {
        request[HEAD_BYTES..].fill(0);
    }
}
