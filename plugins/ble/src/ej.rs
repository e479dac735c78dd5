//! E&J Technology. A frame is `:`, then address, command, version, length, data and check in hex digits, then `~`.
//!
//! The facts come from patman15/aiobmsble, the Supervolt driver of fl4p/batmon-ha and the public notes "bmsreader",
//! checked against published frames. Offsets count decoded bytes from the address, and numbers are big-endian.

use packwatch_sdk::ble::{Ble, Gatt, Rule};
use packwatch_sdk::checksum::sum8;
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Reply, Request};
use packwatch_sdk::protection::*;
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{
    AlarmBits, Checksums, Descriptor, Reading, Rejection, Scan, Setup, SetupError, Transport, extra, setting,
};
use serde::Deserialize;

use crate::link;
use crate::values::*;

const STATUS: u16 = 0x02;
const CAPACITY: u16 = 0x10;
/// Set in the command of a reply.
const REPLY: u8 = 0x80;
/// The status of 128 characters, and that of 140, which also holds the capacities.
const SHORT_STATUS_BYTES: usize = 63;
const LONG_STATUS_BYTES: usize = 69;
const CAPACITY_BYTES: usize = 14;
/// Those of a request. Fewer behind a `:` are the module's chatter, and no damaged frame.
const MIN_DIGITS: usize = 12;

/// The bits of the state that are protections.
const ALARM_MASK: u16 = 0x0FFC;
const ALARMS: AlarmBits = AlarmBits::new(&[
    (2, CELL_OVERVOLTAGE),
    (3, CELL_UNDERVOLTAGE),
    (4, CHARGE_OVERCURRENT),
    (5, SHORT_CIRCUIT),
    (6, DISCHARGE_OVERCURRENT),
    (7, DISCHARGE_OVERCURRENT),
    (8, CHARGE_OVERTEMPERATURE),
    (9, CHARGE_UNDERTEMPERATURE),
    (10, DISCHARGE_OVERTEMPERATURE),
    (11, DISCHARGE_UNDERTEMPERATURE),
]);

/// The `ej` protocol.
pub struct Ej {
    options: Options,
    has_long_status: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    ignore_checksum: bool,
}

impl Codec for Ej {
    fn descriptor() -> Descriptor {
        link::descriptor("ej", "E&J Technology BMS (Elektronicx, Lithtech, Volthium, Supervolt, Chins)")
    }

    fn ble() -> Ble {
        let own_uuid = |number| format!("0000{number}-0000-1000-8000-57616c6b697a");
        Ble::new()
            .gatt(link::nordic_uart())
            .gatt(Gatt::new(&own_uuid(8000), &own_uuid(8002), &own_uuid(8001)))
            .likely(Rule::new().names(["LT-##V-*", "L-##V#*", "V-##V#*", "G-##V#*", "SV##V#*"]))
            .likely(Rule::new().names(["libatt*", "AG###L*", "EJ########"]))
            // Early LiTime packs, which are named like later ones.
            .likely(Rule::new().names(["LT-12###B*", "LT-24###B*"]))
            .possible(Rule::new().company(0x8268).company(0x5348))
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        Ok(Self { options: setup.parse_options()?, has_long_status: false })
    }

    fn pacing(&self, _: Transport) -> Pacing {
        link::PACING
    }

    fn requests(&self, _: u8) -> Vec<Request> {
        vec![Request::reading(STATUS, *b":000250000E03~"), Request::reading(CAPACITY, *b":001031000E05~").optional()]
    }

    fn is_wanted(&self, _: u8, command: u16) -> bool {
        command == STATUS || !self.has_long_status
    }

    fn scan(&self, bytes: &[u8], _: Option<&[u8]>, checksums: Checksums) -> Scan {
        let checksums = if self.options.ignore_checksum { Checksums::Ignore } else { checksums };
        Scan::seek(bytes, b":").unwrap_or_else(|| scan_frame(bytes, checksums))
    }

    fn classify(&mut self, frame: &[u8], _: Option<&[u8]>) -> Result<Frame, Rejection> {
        let data = decoded(frame)?;
        if data[1] & REPLY == 0 {
            return Ok(Frame::Request);
        }
        let command = u16::from(data[1] & !REPLY);
        if command == STATUS {
            self.has_long_status = data.len() >= LONG_STATUS_BYTES;
        }
        Ok(Frame::Reply(Reply::to(command)))
    }

    fn decode(&mut self, reply: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let data = decoded(frame)?;
        if reply.command == CAPACITY {
            expect_length(&data, CAPACITY_BYTES, "the capacities")?;
            decode_capacities(&data[7..], &mut pack.reading);
            return Ok(());
        }
        expect_length(&data, SHORT_STATUS_BYTES, "the status")?;
        decode_measurements(&data, &mut pack.reading);
        decode_state(data.u16_be(52).unwrap_or_default(), pack);
        if data.len() >= LONG_STATUS_BYTES {
            decode_capacities(&data[62..], &mut pack.reading);
        }
        Ok(())
    }
}

fn scan_frame(bytes: &[u8], checksums: Checksums) -> Scan {
    let digit_count = bytes[1..].iter().take_while(|byte| byte.is_ascii_hexdigit()).count();
    match bytes.get(1 + digit_count) {
        None if digit_count < MIN_DIGITS => Scan::MaybeHeader,
        Some(_) if digit_count < MIN_DIGITS => Scan::Skip(1),
        _ => Scan::sized(bytes, digit_count + 2, |frame| {
            let data = decoded(frame)?;
            // The length counts characters, with both marks.
            if !frame.ends_with(b"~") || data.u16_be(3).map(usize::from) != Some(frame.len()) {
                return Err(broken_off());
            }
            checksums.check(data[data.len() - 1], !sum8(&frame[1..frame.len() - 3]))
        }),
    }
}

fn decoded(frame: &[u8]) -> Result<Vec<u8>, Rejection> {
    hex::decode(&frame[1..frame.len() - 1]).map_err(|_| broken_off())
}

fn decode_measurements(data: &[u8], reading: &mut Reading) {
    let word = |offset| data.u16_be(offset).unwrap_or_default();
    // No pack voltage is sent.
    let sum_mv: u32 = words_be(data, 12, 16).map(u32::from).sum();
    reading.voltage_v = (sum_mv > 0).then(|| thousandths(sum_mv));
    reading.cells_v = fitted_cells_v(words_be(data, 12, 16));
    reading.current_a = Some(hundredths(i32::from(word(44)) - i32::from(word(46))));
    set_probes(reading, [f64::from(data[48]) - 40.0]);
    reading.cycles = Some(word(57).into());
    reading.soc_percent = Some(data[61].into());
    reading.extra.set(extra::HEATING, data[54] != 0);
    reading.extra.set("balancing_raw", word(55));
    reading.extra.set("charge_cycles", word(59));
}

fn decode_state(state: u16, pack: &mut Pack) {
    ALARMS.set_protections(&mut pack.reading, (state & ALARM_MASK).into());
    pack.reading.discharge_enabled = Some(has_bit(state, 12));
    pack.reading.charge_enabled = Some(has_bit(state, 13));
    let settings = &mut pack.settings_mut().values;
    settings.set(setting::DISCHARGE_SWITCH, has_bit(state, 14));
    settings.set(setting::CHARGE_SWITCH, has_bit(state, 15));
}

fn decode_capacities(data: &[u8], reading: &mut Reading) {
    reading.remaining_ah = data.u16_be(0).map(tenths);
    reading.capacity_ah = data.u16_be(2).map(tenths);
    reading.extra.set_known(DESIGN_CAPACITY_AH, data.u16_be(4).map(tenths));
}
