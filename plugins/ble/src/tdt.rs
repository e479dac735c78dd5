//! TDT. A frame is `head version address function 00 command length data crc 0D`, big-endian, the CRC too.
//!
//! The facts come from patman15/aiobmsble and qume/wattcycle_ble, which follows the vendor's app, checked against
//! published frames.

mod data;

use std::time::Duration;

use packwatch_sdk::ble::{Ble, Gatt, Rule};
use packwatch_sdk::checksum::crc16_modbus;
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Reply, Request};
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{Checksums, Descriptor, Info, Rejection, Scan, Setup, SetupError, Transport};

use crate::link;
use crate::values::{expect_end, expect_length};

/// Some boards answer only requests with the second head. Replies always have the first.
const HEADS: [u8; 2] = [0x7E, 0x1E];
const READ: u8 = 0x03;
const ERROR: u8 = 0x86;
const IDENTITY: u8 = 0x92;
const MEASUREMENTS: u8 = 0x8C;
const STATUS: u8 = 0x8D;
const HEAD_BYTES: usize = 8;
const TAIL_BYTES: usize = 3;
const TEXT_BYTES: usize = 20;

/// The `tdt` protocol.
pub struct Tdt {
    /// The head of the requests that are answered.
    head: Option<u8>,
    /// Old firmware counts whole ampere-hours, and its status has no CRC.
    is_old_firmware: Option<bool>,
}

impl Codec for Tdt {
    fn descriptor() -> Descriptor {
        let protections = data::ALARMS.own_names();
        Descriptor { protections, ..link::descriptor("tdt", "TDT BMS (WattCycle, and Humsienk packs of 48 V)") }
    }

    fn ble() -> Ble {
        Ble::new()
            .gatt(Gatt::new("fff0", "fff1", "fff2").unlock("fffa", b"HiLink"))
            .likely(Rule::new().company(0xD6C0))
            .likely(Rule::new().names(["XDZN*"]))
            .likely(Rule::new().names(["WT*"]).service("fff0"))
            .likely(Rule::new().names(["WT*", "HS*"]).service("ffe0").service("ffe1"))
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options().map(|()| Self { head: None, is_old_firmware: None })
    }

    fn pacing(&self, _: Transport) -> Pacing {
        Pacing { reply_timeout: Duration::from_secs(3), retries: 0, ..link::PACING }
    }

    /// A request's number is its head and its command.
    fn requests(&self, _: u8) -> Vec<Request> {
        let mut requests = Vec::new();
        for command in [IDENTITY, MEASUREMENTS, STATUS] {
            let request = if command == IDENTITY { Request::opening } else { Request::reading };
            requests.extend(HEADS.map(|head| request(u16::from_be_bytes([head, command]), read(head, command))));
        }
        requests
    }

    fn is_wanted(&self, _: u8, number: u16) -> bool {
        let [head, command] = number.to_be_bytes();
        self.head.map_or(command != STATUS, |answered| answered == head)
    }

    fn scan(&self, bytes: &[u8], _: Option<&[u8]>, checksums: Checksums) -> Scan {
        let [0x7E | 0x1E, 0x00 | 0x04, _, READ | ERROR, 0x00, _, 0x00, length, ..] = *bytes else {
            return link::await_header(bytes, &HEADS, HEAD_BYTES);
        };
        Scan::sized(bytes, HEAD_BYTES + usize::from(length) + TAIL_BYTES, |frame| {
            expect_end(frame, &[0x0D])?;
            if self.is_old_firmware != Some(false) && is_old_status(frame) {
                return Ok(());
            }
            check_crc(frame, checksums)
        })
    }

    fn classify(&mut self, frame: &[u8], request: Option<&[u8]>) -> Result<Frame, Rejection> {
        if frame[3] == READ && frame.len() == HEAD_BYTES + TAIL_BYTES {
            return Ok(Frame::Request);
        }
        let head = self.head.or(request.map(|request| request[0])).unwrap_or(HEADS[0]);
        if frame[3] == READ {
            self.head = Some(head);
        }
        // Not every board tells its firmware.
        if is_old_status(frame) && check_crc(frame, Checksums::Verify).is_err() {
            self.is_old_firmware.get_or_insert(true);
        }
        Ok(Frame::Reply(Reply::to(u16::from_be_bytes([head, frame[5]]))))
    }

    fn decode(&mut self, _: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let data = &frame[HEAD_BYTES..frame.len() - TAIL_BYTES];
        match frame[5] {
            command if frame[3] == ERROR => {
                Err(Rejection::malformed(format!("the board refused command {command:02X}")))
            }
            IDENTITY => self.decode_identity(data, pack.info_mut()),
            MEASUREMENTS => data::decode_measurements(data, self.is_old_firmware == Some(true), &mut pack.reading),
            _ => data::decode_status(data, &mut pack.reading),
        }
    }
}

impl Tdt {
    fn decode_identity(&mut self, data: &[u8], info: &mut Info) -> Result<(), Rejection> {
        expect_length(data, 3 * TEXT_BYTES, "the identity")?;
        info.firmware_version = data.text(0, TEXT_BYTES);
        info.extra.set_known("manufacturer", data.text(TEXT_BYTES, TEXT_BYTES));
        info.serial_number = data.text(2 * TEXT_BYTES, TEXT_BYTES);
        if let Some(firmware) = &info.firmware_version {
            self.is_old_firmware = Some(matches!(firmware.as_bytes(), [.., b'1', b'.', _]));
        }
        Ok(())
    }
}

fn read(head: u8, command: u8) -> Vec<u8> {
    let mut request = vec![head, 0x00, 0x01, READ, 0x00, command, 0x00, 0x00];
    request.extend(crc16_modbus(&request).to_be_bytes());
    request.push(0x0D);
    request
}

fn check_crc(frame: &[u8], checksums: Checksums) -> Result<(), Rejection> {
    let end = frame.len() - TAIL_BYTES;
    checksums.check(frame.u16_be(end).unwrap_or_default(), crc16_modbus(&frame[..end]))
}

/// In place of the CRC, that frame has a zero and a byte that nobody has explained.
fn is_old_status(frame: &[u8]) -> bool {
    matches!(frame, [_, _, _, READ, _, STATUS, 0x00, 0x31, .., 0x00, _, _])
}
