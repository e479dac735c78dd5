//! Humsienk's "BMC" boards. A frame is `AA command length data sum`, little-endian, with a sum of 16 bits.
//!
//! The facts come from patman15/aiobmsble and its pull request 209, checked against the frames of one pack. Offsets
//! count from the start of the data.

use packwatch_sdk::ble::{Ble, Gatt, Rule};
use packwatch_sdk::checksum::sum16;
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Reply, Request};
use packwatch_sdk::protection::*;
use packwatch_sdk::wire::{NoValue, Wire};
use packwatch_sdk::{
    AlarmBits, Checksums, Descriptor, Reading, Rejection, Scan, Settings, Setup, SetupError, Transport, extra,
    set_balancing_cells, setting,
};

use crate::link;
use crate::values::*;

const START: u8 = 0xAA;
const GREETING: u8 = 0x00;
const MODEL: u8 = 0x11;
const STATUS: u8 = 0x20;
const MEASUREMENTS: u8 = 0x21;
const CELLS: u8 = 0x22;
const SETTINGS: u8 = 0x58;
const VERSION: u8 = 0xF5;
const MAX_CELLS: usize = 24;

const WARNING_FLAGS: u32 = 0x3F00_3F00;
const STATE_FLAGS: u32 = 0x80C0_80C0;
const ALARMS: AlarmBits = AlarmBits::new(&[
    (0, CHARGE_OVERCURRENT),
    (1, CHARGE_OVERTEMPERATURE),
    (2, CHARGE_UNDERTEMPERATURE),
    (3, CELL_OVERVOLTAGE),
    (4, PACK_OVERVOLTAGE),
    (5, FRONTEND_FAULT),
    (14, CELL_IMBALANCE),
    (16, DISCHARGE_OVERCURRENT),
    (17, DISCHARGE_OVERTEMPERATURE),
    (18, DISCHARGE_UNDERTEMPERATURE),
    (19, CELL_UNDERVOLTAGE),
    (20, SHORT_CIRCUIT),
    (21, PACK_UNDERVOLTAGE),
    (30, MOSFET_OVERTEMPERATURE),
]);

/// Each setting's offset, name and scale.
type Setting = (usize, &'static str, fn(u16) -> f64);
const SETTING_TABLE: [Setting; 17] = [
    (0, setting::CELL_COUNT, f64::from),
    (2, setting::CAPACITY_AH, hundredths),
    (4, setting::CELL_OVERVOLTAGE_TRIP_V, thousandths),
    (6, setting::CELL_OVERVOLTAGE_RELEASE_V, thousandths),
    (10, setting::CELL_UNDERVOLTAGE_TRIP_V, thousandths),
    (12, setting::CELL_UNDERVOLTAGE_RELEASE_V, thousandths),
    (16, setting::CHARGE_OVERCURRENT_TRIP_A, tenths),
    (20, setting::DISCHARGE_OVERCURRENT_TRIP_A, tenths),
    (24, "discharge_overcurrent2_trip_a", tenths),
    (28, setting::CHARGE_OVERTEMPERATURE_TRIP_C, celsius),
    (30, setting::CHARGE_OVERTEMPERATURE_RELEASE_C, celsius),
    (32, setting::CHARGE_UNDERTEMPERATURE_TRIP_C, celsius),
    (34, setting::CHARGE_UNDERTEMPERATURE_RELEASE_C, celsius),
    (36, setting::DISCHARGE_OVERTEMPERATURE_TRIP_C, celsius),
    (38, setting::DISCHARGE_OVERTEMPERATURE_RELEASE_C, celsius),
    (40, setting::DISCHARGE_UNDERTEMPERATURE_TRIP_C, celsius),
    (42, setting::DISCHARGE_UNDERTEMPERATURE_RELEASE_C, celsius),
];

/// The `humsienk` protocol.
pub struct Humsienk;

impl Codec for Humsienk {
    fn descriptor() -> Descriptor {
        link::descriptor("humsienk", "Humsienk batteries, and newer ones of ECO-WORTHY and DCHOUSE")
    }

    fn ble() -> Ble {
        Ble::new()
            .gatt(Gatt::new("0001", "0003", "0002"))
            .likely(Rule::new().names(["HS%%%%", "ECO%%%%", "DCH%%%%"]).service("0001"))
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options().map(|()| Self)
    }

    fn pacing(&self, _: Transport) -> Pacing {
        link::PACING
    }

    fn requests(&self, _: u8) -> Vec<Request> {
        let read = |command| [START, command, 0, command, 0];
        let mut requests = vec![Request::opening(GREETING.into(), read(GREETING))];
        requests.extend([MEASUREMENTS, STATUS, CELLS].map(|command| Request::reading(command.into(), read(command))));
        requests.extend([MODEL, VERSION].map(|command| Request::info(command.into(), read(command))));
        requests.push(Request::settings(SETTINGS.into(), read(SETTINGS)));
        requests
    }

    fn scan(&self, bytes: &[u8], _: Option<&[u8]>, checksums: Checksums) -> Scan {
        let [START, GREETING | MODEL | STATUS..=CELLS | SETTINGS | VERSION, length, ..] = *bytes else {
            return link::await_header(bytes, &[START], 3);
        };
        let end = 3 + usize::from(length);
        Scan::sized(bytes, end + 2, |frame| {
            checksums.check(frame.u16_le(end).unwrap_or_default(), sum16(&frame[1..end]))
        })
    }

    fn classify(&mut self, frame: &[u8], _: Option<&[u8]>) -> Result<Frame, Rejection> {
        // The answer to the greeting is its echo.
        let is_request = frame[2] == 0 && frame[1] != GREETING;
        Ok(if is_request { Frame::Request } else { Frame::Reply(Reply::to(frame[1].into())) })
    }

    fn decode(&mut self, _: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let data = &frame[3..frame.len() - 2];
        match frame[1] {
            MEASUREMENTS => decode_measurements(data, &mut pack.reading)?,
            STATUS => decode_status(data, &mut pack.reading)?,
            CELLS => pack.reading.cells_v = fitted_cells_v(words_le(data, 0, MAX_CELLS)),
            MODEL => pack.info_mut().model = plain_text(data),
            VERSION => pack.info_mut().firmware_version = plain_text(data),
            SETTINGS => decode_settings(data, pack.settings_mut()),
            _ => {}
        }
        Ok(())
    }

    fn complete_reading(&self, reading: &mut Reading) {
        fit_balancing_cells(reading);
    }
}

fn decode_measurements(data: &[u8], reading: &mut Reading) -> Result<(), Rejection> {
    expect_length(data, 26, "the measurements")?;
    reading.voltage_v = data.u32_le(0).map(thousandths);
    reading.current_a = data.i32_le(4).map(thousandths);
    reading.soc_percent = Some(data[8].into());
    reading.soh_percent = Some(data[9].into());
    reading.remaining_ah = data.u32_le(10).map(thousandths);
    reading.capacity_ah = data.u32_le(14).map(thousandths);
    reading.cycles = data.u16_le(18).map(u32::from);
    set_probes(reading, (20..24).map(|offset| data.i8_at(offset).map(f64::from)));
    reading.temperatures_c.set_known("mosfet", data.i8_at(24));
    reading.temperatures_c.set_known("board", data.i8_at(25));
    Ok(())
}

fn decode_status(data: &[u8], reading: &mut Reading) -> Result<(), Rejection> {
    expect_length(data, 14, "the status")?;
    let days = u64::from(data.u16_le(0).unwrap_or_default());
    let hours = 24 * days + u64::from(data[2]);
    let minutes = 60 * hours + u64::from(data[3]);
    // Some firmware does not count.
    reading.uptime_s = Some(60 * minutes).unless(0);

    let flags = data.u32_le(4).unwrap_or_default();
    ALARMS.set_protections(reading, (flags & !WARNING_FLAGS & !STATE_FLAGS).into());
    if u24_le(data, 11) != Some(0) {
        add_protection(reading, SENSE_WIRE_FAULT);
    }
    reading.charge_enabled = Some(has_bit(flags, 7));
    reading.discharge_enabled = Some(has_bit(flags, 23));
    for (bit, name) in [(6, "charge_stopped"), (15, extra::HEATING), (22, "discharge_stopped"), (31, "precharging")] {
        reading.extra.set(name, has_bit(flags, bit));
    }
    reading.extra.set(WARNINGS_RAW, flags & WARNING_FLAGS);

    let balancing = u24_le(data, 8).unwrap_or_default();
    reading.balancing = Some(balancing != 0);
    set_balancing_cells(reading, balancing.into(), MAX_CELLS);
    Ok(())
}

fn decode_settings(data: &[u8], settings: &mut Settings) {
    for (offset, name, scale) in SETTING_TABLE {
        settings.values.set_known(name, data.u16_le(offset).map(scale));
    }
}
