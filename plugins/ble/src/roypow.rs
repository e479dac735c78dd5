//! RoyPow. A frame is `EA D1 address length FF command data xor F5`, big-endian.
//!
//! The facts come from the maker's specification as matwerber1/goldenmate_orion_1000 translates it, and from
//! patman15/aiobmsble, checked against frames of two brands. Offsets count from the start of the frame.

use std::time::Duration;

use packwatch_sdk::ble::{Ble, Gatt, Rule};
use packwatch_sdk::checksum::xor8;
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Reply, Request};
use packwatch_sdk::protection::*;
use packwatch_sdk::wire::{NoValue, Wire};
use packwatch_sdk::{AlarmBits, Checksums, Descriptor, Reading, Rejection, Scan, Setup, SetupError, Transport, extra};
use serde::Deserialize;

use crate::link;
use crate::values::*;

const CELLS: u8 = 0x02;
const STATUS: u8 = 0x03;
const CAPACITY: u8 = 0x04;
const SERIAL_NUMBER: u8 = 0x11;
const REQUEST_LENGTH: u8 = 4;
const END: u8 = 0xF5;

/// The status's bytes 9 to 12 and its byte of failures, the first one lowest.
const ALARMS: AlarmBits = AlarmBits::new(&[
    (0, CELL_OVERVOLTAGE),
    (1, PACK_OVERVOLTAGE),
    (8, CELL_UNDERVOLTAGE),
    (9, PACK_UNDERVOLTAGE),
    (18, MOSFET_OVERTEMPERATURE),
    (24, SHORT_CIRCUIT),
    (25, DISCHARGE_OVERCURRENT),
    (26, CHARGE_OVERCURRENT),
    (28, BOARD_OVERTEMPERATURE),
    (29, BOARD_UNDERTEMPERATURE),
    (32, TEMPERATURE_SENSOR_FAULT),
    (33, "voltage_sensor_fault"),
    (34, DISCHARGE_MOSFET_FAULT),
    (35, CHARGE_MOSFET_FAULT),
])
.ignoring(FULL | TEMPERATURE_BITS);
const FULL: u64 = 1 << 4;
/// See [`add_temperature_protections`].
const TEMPERATURE_BITS: u64 = 0x33 << 16;

/// The `roypow` protocol.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Roypow {
    /// The option for a board whose switches set another address than 1.
    address: Option<u8>,
}

impl Codec for Roypow {
    fn descriptor() -> Descriptor {
        let summary = "RoyPow BMS (PowerUrus, early Epoch, Lion Energy Safari, GoldenMate Orion)";
        Descriptor { baud_rates: vec![9600], protections: ALARMS.own_names(), ..link::descriptor("roypow", summary) }
    }

    fn ble() -> Ble {
        let names = ["B12###A*", "B24###A*", "S12###A*", "S24###A*", "UT#* BT*"];
        Ble::new().gatt(Gatt::new("ffe0", "ffe1", "ffe1")).likely(Rule::new().names(names).service("ffe0"))
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.parse_options()
    }

    fn pacing(&self, transport: Transport) -> Pacing {
        let reply_timeout = Duration::from_secs(if transport == Transport::Ble { 2 } else { 1 });
        Pacing { gap: Duration::from_millis(100), reply_timeout, retries: 1 }
    }

    fn requests(&self, _: u8) -> Vec<Request> {
        let address = self.address.unwrap_or(1);
        let read = |command| {
            let check = xor8(&[REQUEST_LENGTH, 0xFF, command]);
            [0xEA, 0xD1, address, REQUEST_LENGTH, 0xFF, command, check, END]
        };
        let readings = [CELLS, STATUS, CAPACITY].map(|command| Request::reading(command.into(), read(command)));
        [&readings[..], &[Request::info(SERIAL_NUMBER.into(), read(SERIAL_NUMBER))]].concat()
    }

    fn scan(&self, bytes: &[u8], _: Option<&[u8]>, checksums: Checksums) -> Scan {
        let [0xEA, 0xD1, _, length @ REQUEST_LENGTH..=0xFF, 0xFF, ..] = *bytes else {
            return link::await_header(bytes, &[0xEA], 5);
        };
        let end = usize::from(length) + 2;
        Scan::sized(bytes, end + 2, |frame| {
            expect_end(frame, &[END])?;
            checksums.check(frame[end], xor8(&frame[3..end]))
        })
    }

    fn classify(&mut self, frame: &[u8], _: Option<&[u8]>) -> Result<Frame, Rejection> {
        Ok(if frame[3] == REQUEST_LENGTH {
            Frame::Request
        } else if self.address.is_some_and(|address| address != frame[2]) {
            Frame::Unrelated
        } else {
            Frame::Reply(Reply::to(frame[5].into()))
        })
    }

    fn decode(&mut self, _: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let frame = &frame[..frame.len() - 2];
        let count = usize::from(frame[6]);
        match frame[5] {
            CELLS => {
                expect_length(frame, 9 + 2 * count, "its cells")?;
                pack.reading.cells_v = cells_v(words_be(frame, 9, count));
            }
            STATUS => decode_status(frame, pack)?,
            CAPACITY => decode_capacity(frame, &mut pack.reading)?,
            _ => pack.info_mut().serial_number = frame.get(7..7 + count).and_then(plain_text),
        }
        Ok(())
    }
}

fn decode_status(frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
    let sensor_count = usize::from(frame.u8_at(13).unwrap_or_default());
    expect_length(frame, 14 + sensor_count, "the status")?;
    let (mut sensors, tail) = frame[14..].split_at(sensor_count);
    let reading = &mut pack.reading;
    let flags = frame[6];
    reading.current_a = frame.u16_be(7).map(|size| hundredths(signed(size, has_bit(flags, 0))));
    reading.extra.set(extra::CHARGING, has_bit(flags, 1));

    // These two end the list, each if it is fitted.
    let temperature_c = |raw: &u8| f64::from(*raw) - 40.0;
    for (bit, name) in [(5, "board"), (4, "mosfet")] {
        if has_bit(flags, bit) {
            reading.temperatures_c.set_known(name, sensors.split_off_last().map(temperature_c));
        }
    }
    set_probes(reading, sensors.iter().map(temperature_c));

    let failures = u64::from(tail.u8_at(7).unwrap_or_default());
    let alarms = u64::from(frame.u32_le(9).unwrap_or_default());
    ALARMS.set_protections(reading, failures << 32 | alarms);
    add_temperature_protections(frame[11], reading);
    reading.discharge_enabled = tail.u8_at(6).map(|switches| has_bit(switches, 1));
    reading.charge_enabled = tail.u8_at(6).map(|switches| has_bit(switches, 2));
    pack.info_mut().firmware_version = tail.u8_at(5).map(|version| version.to_string());
    Ok(())
}

/// Bits 0 and 1 say that charging or discharging has stopped, and bits 4 and 5 that the cells are hot or cold.
fn add_temperature_protections(bits: u8, reading: &mut Reading) {
    let hot = [CHARGE_OVERTEMPERATURE, DISCHARGE_OVERTEMPERATURE, BATTERY_OVERTEMPERATURE];
    let cold = [CHARGE_UNDERTEMPERATURE, DISCHARGE_UNDERTEMPERATURE, BATTERY_UNDERTEMPERATURE];
    let has_stopped = bits & 0x03 != 0;
    let sides = [has_bit(bits, 0), has_bit(bits, 1), !has_stopped];
    for (cause, names) in [(4, hot), (5, cold)] {
        for (name, is_concerned) in names.into_iter().zip(sides) {
            if is_concerned && has_bit(bits, cause) {
                add_protection(reading, name);
            }
        }
    }
    // Bit 2, the MOSFETs' heat, is a cause too.
    if has_stopped && bits & 0x34 == 0 {
        add_protection(reading, UNNAMED_FAULT);
    }
}

/// A tag comes before each value, and so between the halves of a long one.
fn decode_capacity(frame: &[u8], reading: &mut Reading) -> Result<(), Rejection> {
    expect_length(frame, 29, "the capacities")?;
    let charge_ah = |offset: usize| {
        let high = u32::from(frame.u16_be(offset)?);
        Some(thousandths(high << 16 | u32::from(frame.u16_be(offset + 3)?)))
    };
    reading.soc_percent = Some(frame[7].into());
    reading.cycles = frame.u16_be(9).map(u32::from);
    reading.extra.set_known(DESIGN_CAPACITY_AH, charge_ah(12));
    reading.capacity_ah = charge_ah(18);
    reading.remaining_ah = charge_ah(24);
    reading.extra.set_known(TIME_TO_EMPTY_S, frame.u16_be(30).unless(0xFFFF).map(minutes_as_s));
    reading.extra.set_known(TIME_TO_FULL_S, frame.u16_be(33).unless(0xFFFF).map(minutes_as_s));
    reading.voltage_v = frame.u16_be(47).map(hundredths);
    Ok(())
}
