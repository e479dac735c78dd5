//! The Modbus RTU messages around the frames on RS485.
//!
//! A frame is asked for by writing 0 to a register, and the usual reply to that write trails the frame. A JK
//! changes nothing for it, but another device may store the 0, so an address is identified by a true read first.

use packwatch_sdk::checksum::crc16_modbus;
use packwatch_sdk::modbus::{Function, Read};

use crate::frame::Kind;

const REQUEST_LENGTH: usize = 11;
pub(crate) const TRAILER_LENGTH: usize = 8;

const WRITE_REGISTERS: u8 = 0x10;
/// The functions with which plain registers are read, in requests as long as a trailer.
const READ_REGISTERS: [u8; 2] = [Function::HoldingRegisters as u8, Function::InputRegisters as u8];
/// The model is the first 16 bytes of the device info. The passwords follow from 0x1438 on, so no more is read.
const MODEL_REGISTER: u16 = 0x1400;
const MODEL_WORDS: u16 = 8;
pub(crate) const MODEL_REPLY_LENGTH: usize = 21;

/// What a pack can be asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Request {
    /// A true read, which is safe for any device.
    Model,
    /// A write. No other register may be written: their neighbours shut the BMS down or recalibrate it.
    Frame(Kind),
}

impl Request {
    pub(crate) fn to_bytes(self, address: u8) -> Vec<u8> {
        let register = match self {
            Self::Model => return Read::holding_registers(address, MODEL_REGISTER, MODEL_WORDS).to_bytes().into(),
            Self::Frame(Kind::DeviceInfo) => 0x1C,
            Self::Frame(Kind::Settings) => 0x1E,
            Self::Frame(Kind::CellInfo) => 0x20,
        };
        let mut request = vec![address, WRITE_REGISTERS, 0x16, register, 0, 1, 2, 0, 0];
        request.extend(crc16_modbus(&request).to_le_bytes());
        request
    }
}

/// What starts at the front of some bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Message {
    /// A master's request, of this many bytes.
    Request(usize),
    /// The trailer of a frame from this address.
    Trailer(u8),
    /// The reply in which the device at this address names a JK as its model.
    JkModel(u8),
    /// More bytes are needed to tell.
    Undecided,
    Other,
}

impl Message {
    pub(crate) fn at_front(bytes: &[u8]) -> Self {
        let is_whole = |length| bytes.get(..length).map(|message| crc16_modbus(message) == 0);
        match *bytes {
            [] | [_] => Self::Undecided,
            // A request and a trailer share their first six bytes; only the CRC tells them apart.
            [address, WRITE_REGISTERS, ..] => match (is_whole(TRAILER_LENGTH), is_whole(REQUEST_LENGTH)) {
                (Some(true), _) => Self::Trailer(address),
                (_, Some(true)) => Self::Request(REQUEST_LENGTH),
                (_, Some(false)) => Self::Other,
                (_, None) => Self::Undecided,
            },
            [address, 0x03, 0x10, b'J', b'K', b'_' | b'-', ..] => match is_whole(MODEL_REPLY_LENGTH) {
                Some(true) => Self::JkModel(address),
                Some(false) => Self::Other,
                None => Self::Undecided,
            },
            [_, function, ..] if READ_REGISTERS.contains(&function) => match is_whole(TRAILER_LENGTH) {
                Some(true) => Self::Request(TRAILER_LENGTH),
                Some(false) => Self::Other,
                None => Self::Undecided,
            },
            _ => Self::Other,
        }
    }
}

/// Whether `frame` has a trailer inside it, which shows that some of its own bytes were lost.
pub(crate) fn holds_trailer(frame: &[u8]) -> bool {
    memchr::memmem::find_iter(frame, &[WRITE_REGISTERS, 0x16])
        .any(|at| matches!(Message::at_front(&frame[at.saturating_sub(1)..]), Message::Trailer(_)))
}
