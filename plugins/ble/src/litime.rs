//! LiTime, Redodo and Power Queen. A frame is `00 00 length 01 command 55 AA data sum`, little-endian.
//!
//! The facts come from patman15/aiobmsble, calledit/LiTime_BMS_bluetooth and dmytro-tsepilov/pq_bms_bluetooth, checked
//! against the frames that they publish. Offsets count from the start of the frame.

use std::time::Duration;

use packwatch_sdk::ble::{Ble, Gatt, Rule, WriteType};
use packwatch_sdk::checksum::sum8;
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Reply, Request};
use packwatch_sdk::protection::*;
use packwatch_sdk::wire::{NoValue, Wire};
use packwatch_sdk::{
    AlarmBits, Checksums, Descriptor, Info, Reading, Rejection, Scan, Setup, SetupError, Transport, set_balancing_cells,
};

use crate::link;
use crate::values::*;

const STATUS: u8 = 0x13;
const VERSION: u8 = 0x16;
/// Set in the command of a reply.
const REPLY: u8 = 0x80;
const STATUS_BYTES: usize = 105;

const COMPANY: u16 = 0x585A;
/// The brand's letters, and then volts and ampere-hours.
const NAMES: [&str; 9] =
    ["L-#####*", "LT-#####*", "R-#####*", "RO-#####*", "P-#####*", "PQ-#####*", "S-#####*", "SS-#####*", "T-#####*"];

const BMS_FAULT: &str = "bms_fault";
const ALARMS: AlarmBits = AlarmBits::new(&[
    (2, CELL_OVERVOLTAGE),
    (5, CELL_UNDERVOLTAGE),
    (6, CHARGE_OVERCURRENT),
    (7, DISCHARGE_OVERCURRENT),
    (8, BATTERY_OVERTEMPERATURE),
    (9, BATTERY_OVERTEMPERATURE),
    (10, BATTERY_UNDERTEMPERATURE),
    (11, BATTERY_UNDERTEMPERATURE),
    (14, SHORT_CIRCUIT),
]);
/// The protections that open the discharge MOSFET.
const STOPS_DISCHARGE: u32 = 1 << 5 | 1 << 7 | 1 << 14;

/// The `litime` protocol.
pub struct Litime;

impl Codec for Litime {
    fn descriptor() -> Descriptor {
        let protections = vec![CELL_FAULT.into(), BMS_FAULT.into()];
        Descriptor { protections, ..link::descriptor("litime", "LiTime, Redodo and Power Queen batteries") }
    }

    fn ble() -> Ble {
        Ble::new()
            .gatt(Gatt::new("ffe0", "ffe1", "ffe2").write_type(WriteType::WithResponse))
            .likely(Rule::new().names(NAMES).company(COMPANY))
            .possible(Rule::new().names(NAMES))
            .possible(Rule::new().service("ffe0").company(COMPANY))
            // The same maker's solar controller.
            .never(Rule::new().names(["BT-ROCC*"]))
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options().map(|()| Self)
    }

    fn pacing(&self, _: Transport) -> Pacing {
        Pacing { reply_timeout: Duration::from_secs(5), ..link::PACING }
    }

    fn requests(&self, _: u8) -> Vec<Request> {
        vec![Request::reading(STATUS.into(), read(STATUS)), Request::info(VERSION.into(), read(VERSION))]
    }

    fn scan(&self, bytes: &[u8], _: Option<&[u8]>, checksums: Checksums) -> Scan {
        let [0x00, 0x00, length @ 4..=0xFF, 0x01, _, 0x55, 0xAA, ..] = *bytes else {
            return link::await_header(bytes, &[0x00], 7);
        };
        let end = usize::from(length) + 3;
        Scan::sized(bytes, end + 1, |frame| checksums.check(frame[end], sum8(&frame[..end])))
    }

    fn classify(&mut self, frame: &[u8], _: Option<&[u8]>) -> Result<Frame, Rejection> {
        let command = frame[4];
        Ok(if command & REPLY == 0 { Frame::Request } else { Frame::Reply(Reply::to((command & !REPLY).into())) })
    }

    fn decode(&mut self, reply: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        if reply.command == u16::from(VERSION) {
            return decode_version(&frame[..frame.len() - 1], pack.info_mut());
        }
        expect_length(frame, STATUS_BYTES, "the status")?;
        decode_measurements(frame, &mut pack.reading);
        decode_flags(frame, &mut pack.reading);
        Ok(())
    }
}

fn read(command: u8) -> Vec<u8> {
    let mut request = vec![0x00, 0x00, 0x04, 0x01, command, 0x55, 0xAA];
    request.push(sum8(&request));
    request
}

fn decode_measurements(frame: &[u8], reading: &mut Reading) {
    reading.extra.set_known("terminal_voltage_v", frame.u32_le(8).map(thousandths));
    reading.voltage_v = frame.u32_le(12).map(thousandths);
    reading.cells_v = fitted_cells_v(words_le(frame, 16, 16));
    reading.current_a = frame.i32_le(48).map(thousandths);
    // Only the first probe is always fitted.
    let probes = [frame.i16_le(52), frame.i16_le(56).unless(0), frame.i16_le(58).unless(0), frame.i16_le(60).unless(0)];
    set_probes(reading, probes.map(|probe| probe.map(f64::from)));
    reading.temperatures_c.set_known("mosfet", frame.i16_le(54));
    reading.remaining_ah = frame.u16_le(62).map(hundredths);
    reading.capacity_ah = frame.u16_le(64).map(hundredths);
    reading.soc_percent = frame.u16_le(90).map(f64::from);
    reading.soh_percent = frame.u32_le(92).map(f64::from);
    reading.cycles = frame.u32_le(96);
    reading.cycled_ah = frame.u32_le(100).map(f64::from);
}

fn decode_flags(frame: &[u8], reading: &mut Reading) {
    let word = |offset| frame.u32_le(offset).unwrap_or_default();
    let flags = word(68);
    let protections = word(76);
    let failures = word(80);
    let balancing = word(84);

    ALARMS.set_protections(reading, protections.into());
    if failures & 0xFFFF != 0 {
        add_protection(reading, CELL_FAULT);
    }
    if failures >> 16 != 0 {
        add_protection(reading, BMS_FAULT);
    }
    reading.discharge_enabled = Some(!has_bit(flags, 7) && protections & STOPS_DISCHARGE == 0);
    reading.balancing = Some(balancing != 0);
    set_balancing_cells(reading, balancing.into(), reading.cells_v.len());

    let state = match frame.u16_le(88) {
        Some(0) => "idle",
        Some(1) => "charging",
        Some(2) => "discharging",
        Some(4) => "full",
        _ => "unknown",
    };
    reading.extra.set("state", state);
    reading.extra.set("flags_raw", flags);
    reading.extra.set(WARNINGS_RAW, word(72));
    reading.extra.set("failures_raw", failures);
}

fn decode_version(frame: &[u8], info: &mut Info) -> Result<(), Rejection> {
    expect_length(frame, 18, "the version")?;
    let numbers: Vec<_> = words_le(frame, 8, 3).map(|number| number.to_string()).collect();
    info.firmware_version = Some(numbers.join("."));
    info.extra.set_known(MANUFACTURE_DATE, frame.u16_le(14).and_then(|year| date(year, frame[16], frame[17])));
    info.extra.set_known("version_text", plain_text(&frame[18..]));
    Ok(())
}
