//! Tianpower's TP-LT55. A request is `55 04 command AA`, and a reply `55 14 command data AA`, big-endian. There is no
//! checksum, so a reply's values must fit its command.
//!
//! The facts come from syssi/esphome-tianpower-bms and patman15/aiobmsble, checked against the frames of one resting
//! pack. Offsets count from the start of the frame.

use packwatch_sdk::ble::{Ble, Gatt, Rule};
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Reply, Request};
use packwatch_sdk::protection::*;
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{
    AlarmBits, Checksums, Descriptor, Reading, Rejection, Scan, Setup, SetupError, Transport, set_balancing_cells,
};

use crate::link;
use crate::values::*;

const START: u8 = 0x55;
const END: u8 = 0xAA;
const REQUEST_BYTES: u8 = 4;
const REPLY_BYTES: u8 = 20;

const FIRMWARE: u8 = 0x81;
const MODEL: u8 = 0x82;
const MEASUREMENTS: u8 = 0x83;
const STATUS: u8 = 0x84;
const SWITCHES: u8 = 0x85;
const PROBES: u8 = 0x87;
const FIRST_CELLS: u8 = 0x88;
const LAST_CELLS: u8 = 0x8A;
const WORDS_PER_REPLY: usize = 8;
const MAX_CELLS: u8 = 24;

/// The extras that keep the four words of flags.
const FLAG_WORDS: [&str; 4] = ["voltage_flags_raw", "current_flags_raw", "temperature_flags_raw", "alarm_flags_raw"];
/// Those words, the first one lowest. Their other bits are warnings and states.
const ALARMS: AlarmBits = AlarmBits::new(&[
    (0, CELL_OVERVOLTAGE),
    (1, CELL_UNDERVOLTAGE),
    (2, PACK_OVERVOLTAGE),
    (3, PACK_UNDERVOLTAGE),
    (16 + 2, CHARGE_OVERCURRENT),
    (16 + 3, SHORT_CIRCUIT),
    (16 + 4, DISCHARGE_OVERCURRENT),
    (16 + 5, DISCHARGE_OVERCURRENT),
    (16 + 14, SOFTWARE_LOCK),
    (32, CHARGE_OVERTEMPERATURE),
    (32 + 1, CHARGE_UNDERTEMPERATURE),
    (32 + 2, DISCHARGE_OVERTEMPERATURE),
    (32 + 3, DISCHARGE_UNDERTEMPERATURE),
    (32 + 4, BOARD_OVERTEMPERATURE),
    (32 + 5, BOARD_UNDERTEMPERATURE),
    (32 + 6, MOSFET_OVERTEMPERATURE),
    (32 + 7, "mosfet_undertemperature"),
    (48, CELL_IMBALANCE),
    (48 + 1, CHARGE_MOSFET_FAULT),
    (48 + 4, "eeprom_fault"),
    (48 + 7, LOW_SOC),
    (48 + 8, MOSFET_OVERTEMPERATURE),
    (48 + 10, "current_limiter_fault"),
    (48 + 11, FRONTEND_FAULT),
    (48 + 12, CELL_FAULT),
    (48 + 13, TEMPERATURE_SENSOR_FAULT),
    (48 + 14, CHARGE_MOSFET_FAULT),
    (48 + 15, DISCHARGE_MOSFET_FAULT),
])
.ignoring(u64::MAX);

/// The `tianpower` protocol.
pub struct Tianpower {
    /// As the last status gave them. Until one has come, unused slots are told by their 0 and probes are left out.
    cell_count: Option<usize>,
    probe_count: usize,
}

impl Codec for Tianpower {
    const CHECKSUM_COVERS_COMMAND: bool = false;

    fn descriptor() -> Descriptor {
        let protections = ALARMS.own_names();
        Descriptor { protections, ..link::descriptor("tianpower", "Tianpower TP-LT55 BMS (Basen packs of 48 V)") }
    }

    fn ble() -> Ble {
        Ble::new().gatt(Gatt::new("ff00", "ff01", "ff02")).likely(Rule::new().names(["TP_??????"]))
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options().map(|()| Self { cell_count: None, probe_count: 0 })
    }

    fn pacing(&self, _: Transport) -> Pacing {
        link::PACING
    }

    fn requests(&self, _: u8) -> Vec<Request> {
        let read = |command| [START, REQUEST_BYTES, command, END];
        let readings = [MEASUREMENTS, STATUS, SWITCHES, PROBES].into_iter().chain(FIRST_CELLS..=LAST_CELLS);
        let mut requests: Vec<_> = readings.map(|command| Request::reading(command.into(), read(command))).collect();
        requests.extend([FIRMWARE, MODEL].map(|command| Request::info(command.into(), read(command))));
        requests
    }

    fn is_wanted(&self, _: u8, command: u16) -> bool {
        match u8::try_from(command) {
            Ok(command @ FIRST_CELLS..=LAST_CELLS) => self.cell_count.is_none_or(|count| first_cell(command) < count),
            _ => true,
        }
    }

    fn scan(&self, bytes: &[u8], _: Option<&[u8]>, _: Checksums) -> Scan {
        match *bytes {
            [START, REQUEST_BYTES, _, END, ..] => Scan::Frame(REQUEST_BYTES.into()),
            [START, REPLY_BYTES, FIRMWARE..=LAST_CELLS, ..] => Scan::sized(bytes, REPLY_BYTES.into(), |frame| {
                expect_end(frame, &[END])?;
                expect_plausible(frame)
            }),
            _ => link::await_header(bytes, &[START], REQUEST_BYTES.into()),
        }
    }

    fn classify(&mut self, frame: &[u8], _: Option<&[u8]>) -> Result<Frame, Rejection> {
        if frame[1] == REQUEST_BYTES {
            return Ok(Frame::Request);
        }
        if frame[2] == STATUS {
            self.cell_count = Some(frame[3].into());
            self.probe_count = WORDS_PER_REPLY.min(frame[4].into());
        }
        Ok(Frame::Reply(Reply::to(frame[2].into())))
    }

    fn decode(&mut self, _: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let reading = &mut pack.reading;
        match frame[2] {
            FIRMWARE => pack.info_mut().firmware_version = plain_text(&frame[3..19]),
            MODEL => pack.info_mut().model = plain_text(&frame[3..19]),
            MEASUREMENTS => decode_measurements(frame, reading),
            STATUS => decode_status(frame, reading),
            SWITCHES => decode_switches(frame, reading),
            PROBES => set_probes(reading, words_be(frame, 3, self.probe_count).map(|raw| tenths(raw.cast_signed()))),
            command => {
                for (mv, index) in words_be(frame, 3, WORDS_PER_REPLY).zip(first_cell(command)..) {
                    place_cell(reading, index, mv.into());
                }
            }
        }
        Ok(())
    }

    fn complete_reading(&self, reading: &mut Reading) {
        match self.cell_count {
            Some(count) if !reading.cells_v.is_empty() => reading.cells_v.resize(count, None),
            _ => drop_unused_slots(&mut reading.cells_v),
        }
        fit_balancing_cells(reading);
    }
}

/// The index of the first cell in the reply to `command`.
fn first_cell(command: u8) -> usize {
    WORDS_PER_REPLY * usize::from(command.saturating_sub(FIRST_CELLS))
}

fn expect_plausible(frame: &[u8]) -> Result<(), Rejection> {
    match frame[2] {
        MEASUREMENTS if frame.u16_be(3) > Some(MAX_SOC_PERCENT) => Err(implausible("measurements")),
        STATUS if !(1..=MAX_CELLS).contains(&frame[3]) => Err(implausible("number of cells")),
        FIRST_CELLS..=LAST_CELLS => expect_cells(&words_be(frame, 3, WORDS_PER_REPLY).collect::<Vec<_>>()),
        _ => Ok(()),
    }
}

fn decode_measurements(frame: &[u8], reading: &mut Reading) {
    reading.soc_percent = frame.u16_be(3).map(f64::from);
    reading.voltage_v = frame.u16_be(5).map(hundredths);
    reading.temperatures_c.set_known("board", frame.i16_be(9).map(tenths));
    reading.temperatures_c.set_known("mosfet", frame.i16_be(11).map(tenths));
    reading.current_a = frame.i16_be(13).map(hundredths);
    reading.soh_percent = frame.u16_be(17).map(f64::from);
}

fn decode_status(frame: &[u8], reading: &mut Reading) {
    reading.capacity_ah = frame.u16_be(5).map(hundredths);
    reading.remaining_ah = frame.u16_be(7).map(hundredths);
    reading.cycles = frame.u16_be(9).map(u32::from);
    let mut flags = 0;
    for (index, word) in words_be(frame, 11, FLAG_WORDS.len()).enumerate() {
        reading.extra.set(FLAG_WORDS[index], word);
        flags |= u64::from(word) << (16 * index);
    }
    reading.protections = Some(ALARMS.active(flags));
}

fn decode_switches(frame: &[u8], reading: &mut Reading) {
    reading.discharge_enabled = Some(has_bit(frame[4], 0));
    reading.charge_enabled = Some(has_bit(frame[4], 1));
    let balancing = frame.u16_be(13).unwrap_or_default();
    reading.balancing = Some(balancing != 0);
    set_balancing_cells(reading, balancing.into(), 16);
}
