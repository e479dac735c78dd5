//! Modbus RTU, as the Modbus application protocol and serial line specifications define it. It builds reads only.
//!
//! A reply does not name its registers, so it is read together with the request that it answers.
//!
//! ```
//! use packwatch_sdk::modbus::{self, Read, Registers};
//! use packwatch_sdk::{Checksums, Scan};
//!
//! let read = Read::holding_registers(0x30, 5042, 2);
//! assert_eq!(read.to_bytes()[..6], [0x30, 0x03, 0x13, 0xB2, 0x00, 0x02]);
//!
//! let reply = [0x30, 0x03, 0x04, 0xFF, 0x38, 0x00, 0x85, 0xAA, 0x8A];
//! assert_eq!(modbus::scan(&reply, Some(&read.to_bytes()), Checksums::Verify), Scan::Frame(9));
//! assert!(read.is_answered_by(&reply));
//!
//! let registers = Registers::new(read.start, &reply)?;
//! assert_eq!(registers.i16(5042), Some(-200));
//! assert_eq!(registers.u16(5043), Some(133));
//! assert_eq!(registers.u16(5044), None);
//! # Ok::<(), packwatch_sdk::Rejection>(())
//! ```

use crate::checksum::crc16_modbus;
use crate::polled::{Frame, Reply};
use crate::wire::Wire;
use crate::{Checksums, Rejection, Scan};

const REQUEST_BYTES: usize = 8;
const REFUSAL_BYTES: usize = 5;
/// The address, the function, the byte count and the CRC.
const REPLY_OVERHEAD_BYTES: usize = 5;
/// Set in the function of a refusal.
const REFUSED: u8 = 0x80;

/// The functions that read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Function {
    /// 01: bits.
    Coils = 1,
    /// 02: bits.
    DiscreteInputs = 2,
    /// 03: registers.
    HoldingRegisters = 3,
    /// 04: registers.
    InputRegisters = 4,
}

impl Function {
    /// The function with this code, if it is one that reads.
    pub fn from_code(code: u8) -> Option<Self> {
        let all = [Self::Coils, Self::DiscreteInputs, Self::HoldingRegisters, Self::InputRegisters];
        all.into_iter().find(|function| *function as u8 == code)
    }
}

/// A request for a block of registers or bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Read {
    /// The device on the bus.
    pub address: u8,
    /// What is read.
    pub function: Function,
    /// The first register or bit.
    pub start: u16,
    /// How many registers or bits.
    pub count: u16,
}

impl Read {
    /// A read with function 01.
    pub const fn coils(address: u8, start: u16, count: u16) -> Self {
        Self { address, function: Function::Coils, start, count }
    }

    /// A read with function 03.
    pub const fn holding_registers(address: u8, start: u16, count: u16) -> Self {
        Self { address, function: Function::HoldingRegisters, start, count }
    }

    /// A read with function 04.
    pub const fn input_registers(address: u8, start: u16, count: u16) -> Self {
        Self { address, function: Function::InputRegisters, start, count }
    }

    /// The read that `frame` holds, if it is exactly one request with a good CRC.
    pub fn parse(frame: &[u8]) -> Option<Self> {
        if frame.len() != REQUEST_BYTES || crc16_modbus(frame) != 0 {
            return None;
        }
        let function = Function::from_code(frame[1])?;
        Some(Self { address: frame[0], function, start: frame.u16_be(2)?, count: frame.u16_be(4)? })
    }

    /// The request as it goes on the wire.
    pub fn to_bytes(self) -> [u8; REQUEST_BYTES] {
        let mut frame = [self.address, self.function as u8, 0, 0, 0, 0, 0, 0];
        frame[2..4].copy_from_slice(&self.start.to_be_bytes());
        frame[4..6].copy_from_slice(&self.count.to_be_bytes());
        let crc = crc16_modbus(&frame[..6]);
        frame[6..].copy_from_slice(&crc.to_le_bytes());
        frame
    }

    /// Whether `frame` has the address, function and length of this read's reply or refusal. Its CRC is not checked.
    pub fn is_answered_by(self, frame: &[u8]) -> bool {
        self.answer_length(frame) == Some(frame.len())
    }

    /// The length of the reply or refusal, if `bytes` begin like one.
    fn answer_length(self, bytes: &[u8]) -> Option<usize> {
        let [address, function, byte_count] = bytes.array(0)?;
        if address != self.address || function & !REFUSED != self.function as u8 {
            return None;
        }
        if function & REFUSED != 0 {
            return Some(REFUSAL_BYTES);
        }
        let data_bytes = match self.function {
            Function::Coils | Function::DiscreteInputs => usize::from(self.count).div_ceil(8),
            Function::HoldingRegisters | Function::InputRegisters => 2 * usize::from(self.count),
        };
        (usize::from(byte_count) == data_bytes).then_some(data_bytes + REPLY_OVERHEAD_BYTES)
    }
}

/// Finds reads, and the reply to `request`, which is the last one that was sent or overheard.
///
/// Frames are cut by length and CRC, because USB, TCP and BLE lose the silences between them. Any other reply is
/// skipped, since nothing tells what it holds.
pub fn scan(bytes: &[u8], request: Option<&[u8]>, checksums: Checksums) -> Scan {
    if bytes.len() < 3 {
        return Scan::MaybeHeader;
    }
    let answer_length = request.and_then(Read::parse).and_then(|read| read.answer_length(bytes));
    scan_for_answer(bytes, request, answer_length, checksums)
}

/// Like [`scan`], for a device whose replies depart from the standard. `answer_length` is that of the whole reply to
/// `request`, if `bytes` begin like it.
pub fn scan_for_answer(
    bytes: &[u8],
    request: Option<&[u8]>,
    answer_length: Option<usize>,
    checksums: Checksums,
) -> Scan {
    // An echo can begin exactly like the reply.
    let is_echo = request.is_some_and(|request| bytes.starts_with(request));
    let answer = answer_length.filter(|length| *length >= REFUSAL_BYTES && !is_echo).map(|length| {
        Scan::sized(bytes, length, |frame| {
            let sent = frame.u16_le(length - 2).unwrap_or_default();
            checksums.check(sent, crc16_modbus(&frame[..length - 2]))
        })
    });
    match answer {
        Some(whole_or_begun @ (Scan::Frame(_) | Scan::Incomplete)) => whole_or_begun,
        Some(damaged) => scan_request(bytes).unwrap_or(damaged),
        None => scan_request(bytes).unwrap_or(Scan::Skip(1)),
    }
}

fn scan_request(bytes: &[u8]) -> Option<Scan> {
    Function::from_code(bytes.u8_at(1)?)?;
    match bytes.get(..REQUEST_BYTES) {
        Some(frame) => Read::parse(frame).map(|_| Scan::Frame(REQUEST_BYTES)),
        None => Some(Scan::MaybeHeader),
    }
}

/// Says what a frame from [`scan`] is, for a [`Codec`](crate::polled::Codec) whose commands are its reads' `start`.
pub fn classify(frame: &[u8], request: Option<&[u8]>) -> Frame {
    let is_echo = request == Some(frame);
    match request.and_then(Read::parse).filter(|read| !is_echo && read.is_answered_by(frame)) {
        Some(read) => Frame::Reply(Reply::to(read.start).sent_by(read.address)),
        None if Read::parse(frame).is_some() => Frame::Request,
        None => Frame::Unrelated,
    }
}

/// The data of a reply, by register number. A register that the reply does not hold gives `None`.
#[derive(Clone, Copy, Debug)]
pub struct Registers<'a> {
    start: u16,
    data: &'a [u8],
}

impl<'a> Registers<'a> {
    /// The data in `frame`, which answers a read from `start`. It fails if the device refused the read.
    pub fn new(start: u16, frame: &'a [u8]) -> Result<Self, Rejection> {
        match *frame {
            [_, function, code, ..] if function & REFUSED != 0 => {
                Err(Rejection::malformed(format!("the device refused to read from {start}, with code {code:02X}")))
            }
            [_, _, _, ref data @ .., _, _] => Ok(Self { start, data }),
            _ => Err(Rejection::malformed("the frame is too short for a Modbus reply")),
        }
    }

    /// All of the data. Bits are packed from the lowest bit of the first byte.
    pub fn bytes(self) -> &'a [u8] {
        self.data
    }

    /// One register.
    pub fn u16(self, register: u16) -> Option<u16> {
        self.data.u16_be(self.offset(register)?)
    }

    /// One signed register.
    pub fn i16(self, register: u16) -> Option<i16> {
        self.data.i16_be(self.offset(register)?)
    }

    /// Two registers, the high word first.
    pub fn u32(self, register: u16) -> Option<u32> {
        self.data.u32_be(self.offset(register)?)
    }

    /// Two signed registers, the high word first.
    pub fn i32(self, register: u16) -> Option<i32> {
        self.data.i32_be(self.offset(register)?)
    }

    /// Up to `count` registers from `first`, as far as the reply holds them.
    pub fn list(self, first: u16, count: u16) -> impl Iterator<Item = u16> {
        (first..=u16::MAX).take(count.into()).map_while(move |register| self.u16(register))
    }

    /// The text in `characters` bytes from `first`. See [`Wire::text`].
    pub fn text(self, first: u16, characters: usize) -> Option<String> {
        self.data.text(self.offset(first)?, characters)
    }

    fn offset(self, register: u16) -> Option<usize> {
        Some(2 * usize::from(register.checked_sub(self.start)?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::RejectReason;

    const READ: Read = Read::holding_registers(1, 0x0400, 2);

    fn with_crc(body: &[u8]) -> Vec<u8> {
        [body, &crc16_modbus(body).to_le_bytes()].concat()
    }

    fn scan_after_read(bytes: &[u8]) -> Scan {
        scan(bytes, Some(&READ.to_bytes()), Checksums::Verify)
    }

    #[test]
    fn reads_have_the_bytes_that_the_makers_publish() {
        let published = [
            (Read::holding_registers(0x30, 5000, 34), [0x30, 0x03, 0x13, 0x88, 0x00, 0x22, 0x45, 0x5C]),
            (Read::input_registers(0, 0x1000, 17), [0x00, 0x04, 0x10, 0x00, 0x00, 0x11, 0x35, 0x17]),
            (Read::coils(1, 0x1200, 144), [0x01, 0x01, 0x12, 0x00, 0x00, 0x90, 0x39, 0x1E]),
        ];
        for (read, bytes) in published {
            assert_eq!(read.to_bytes(), bytes);
            assert_eq!(Read::parse(&bytes), Some(read));
        }
        assert_eq!(Read::parse(&with_crc(&[1, 0x06, 0, 1, 0, 3])), None);
    }

    #[test]
    fn only_the_reply_that_fits_the_request_is_a_frame() {
        let reply = with_crc(&[1, 3, 4, 0, 1, 0, 2]);
        assert_eq!(scan_after_read(&reply), Scan::Frame(9));
        assert_eq!(scan_after_read(&reply[..8]), Scan::Incomplete);
        assert_eq!(scan(&reply, None, Checksums::Verify), Scan::Skip(1));
        for other in [&[2, 3, 4, 0, 1, 0, 2][..], &[1, 4, 4, 0, 1, 0, 2], &[1, 3, 6, 0, 1, 0, 2, 0, 3]] {
            assert_eq!(scan_after_read(&with_crc(other)), Scan::Skip(1), "{other:?}");
        }
    }

    #[test]
    fn a_request_that_begins_like_the_reply_is_still_a_request() {
        assert_eq!(scan_after_read(&READ.to_bytes()), Scan::Frame(8));
        let next = Read::holding_registers(1, 0x0402, 1).to_bytes();
        assert_eq!(scan_after_read(&[&next[..], &[1]].concat()), Scan::Frame(8));
    }

    #[test]
    fn a_wrong_crc_is_rejected_unless_it_is_ignored() {
        let damaged = [1, 3, 4, 0, 1, 0, 2, 0, 0];
        assert!(matches!(scan_after_read(&damaged), Scan::Reject(why) if why.reason == RejectReason::Checksum));
        assert_eq!(scan(&damaged, Some(&READ.to_bytes()), Checksums::Ignore), Scan::Frame(9));
    }

    #[test]
    fn a_refusal_answers_the_read_and_holds_no_registers() {
        let refusal = [0x01, 0x83, 0x02, 0xC0, 0xF1];
        assert_eq!(scan_after_read(&refusal), Scan::Frame(5));
        assert!(READ.is_answered_by(&refusal));
        assert!(Registers::new(READ.start, &refusal).unwrap_err().detail.contains("code 02"));
    }

    #[test]
    fn bits_come_eight_to_the_byte() {
        assert!(Read::coils(1, 0, 9).is_answered_by(&with_crc(&[1, 1, 2, 0xFF, 0x01])));
    }

    #[test]
    fn registers_are_read_by_their_number() {
        let reply = with_crc(&[1, 3, 8, 0xFF, 0xFF, 0xFF, 0xFE, b'L', b'F', b'P', 0]);
        let registers = Registers::new(100, &reply).unwrap();
        assert_eq!(registers.i32(100), Some(-2));
        assert_eq!(registers.u32(100), Some(0xFFFF_FFFE));
        assert_eq!(registers.text(102, 4).as_deref(), Some("LFP"));
        assert_eq!(registers.list(102, 16).collect::<Vec<_>>(), [0x4C46, 0x5000]);
        assert_eq!(registers.u16(99), None);
        assert_eq!(registers.u32(103), None);
    }
}
