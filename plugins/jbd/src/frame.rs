//! The envelope. A reply is `DD`, register, status, length, data, checksum, `77`. A request has `A5` and the register
//! in place of the register and the status.

use packwatch_sdk::{Checksums, Rejection, Scan, checksum};

pub(crate) const BASIC: u8 = 0x03;
pub(crate) const CELLS: u8 = 0x04;
pub(crate) const MODEL: u8 = 0x05;

const START: u8 = 0xDD;
const END: u8 = 0x77;
const READ: u8 = 0xA5;
const SUCCESS: u8 = 0x00;
const FAILURE: u8 = 0x80;
const HEAD_BYTES: usize = 4;
const TAIL_BYTES: usize = 3;

/// What a frame from [`scan`] is.
pub(crate) enum Message {
    Request {
        register: u8,
    },
    Reply {
        register: u8,
    },
    /// Boards of about 2018 put `A5` where the register belongs.
    UnnamedReply,
}

impl Message {
    pub(crate) fn of(frame: &[u8]) -> Self {
        match [frame[1], frame[2]] {
            [READ, SUCCESS] => Self::UnnamedReply,
            [READ, register] => Self::Request { register },
            [register, _] => Self::Reply { register },
        }
    }
}

pub(crate) fn read_request(register: u8) -> [u8; 7] {
    let [high, low] = sum(&[register, 0]).to_be_bytes();
    [START, READ, register, 0, high, low, END]
}

/// Frames by the length, because both marks occur in data.
pub(crate) fn scan(bytes: &[u8], checksums: Checksums) -> Scan {
    match *bytes {
        [START] | [START, BASIC..=MODEL | READ] => Scan::MaybeHeader,
        [START, BASIC..=MODEL, SUCCESS | FAILURE, ..] | [START, READ, SUCCESS, ..] => scan_reply(bytes, checksums),
        [START, READ, register, ..] => {
            let request = read_request(register);
            Scan::seek(bytes, &request).unwrap_or(Scan::Frame(request.len()))
        }
        _ => Scan::Skip(1),
    }
}

fn scan_reply(bytes: &[u8], checksums: Checksums) -> Scan {
    let Some(length) = bytes.get(HEAD_BYTES - 1) else { return Scan::MaybeHeader };
    let end = HEAD_BYTES + usize::from(*length);
    Scan::sized(bytes, end + TAIL_BYTES, |frame| {
        if frame[end + 2] != END {
            return Err(Rejection::malformed("the frame does not end where its length says; bytes were lost"));
        }
        checksums.check(u16::from_be_bytes([frame[end], frame[end + 1]]), sum(&frame[2..end]))
    })
}

/// The data of a reply from [`scan`].
pub(crate) fn data(reply: &[u8]) -> Result<&[u8], Rejection> {
    if reply[2] == FAILURE {
        return Err(Rejection::malformed(format!("the board refused to read register {:02X}", reply[1])));
    }
    Ok(&reply[HEAD_BYTES..reply.len() - TAIL_BYTES])
}

fn sum(bytes: &[u8]) -> u16 {
    checksum::sum16(bytes).wrapping_neg()
}
