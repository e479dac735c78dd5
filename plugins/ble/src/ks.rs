//! The KS48100 family. A frame is `7B command length data 7D`, big-endian. It has no checksum, so its length and its
//! values must fit its command.
//!
//! The facts come from syssi/esphome-ks-bms and patman15/aiobmsble, checked against published frames. Offsets count
//! from the start of the data.

use packwatch_sdk::ble::{Ble, Gatt, Rule};
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Reply, Request};
use packwatch_sdk::protection::*;
use packwatch_sdk::wire::{NoValue, Wire};
use packwatch_sdk::{AlarmBits, Checksums, Descriptor, Reading, Rejection, Scan, Setup, SetupError, Transport};

use crate::link;
use crate::values::*;

const START: u8 = 0x7B;
const END: u8 = 0x7D;
const STATUS: u8 = 0x01;
/// Some boards give the status only for this command.
const OTHER_STATUS: u8 = 0x61;
const CELLS: u8 = 0x02;
const PROBES: u8 = 0x03;
const MODEL: u8 = 0x0A;
const SERIAL_NUMBER: u8 = 0x0B;
const MODULE_VERSION: u8 = 0x74;
const VERSION: u8 = 0xF4;

const MIN_STATUS_BYTES: u8 = 0x1E;
const MAX_LIST_LENGTH: u8 = 32;
const MAX_TEXT_BYTES: u8 = 64;

const ALARMS: AlarmBits = AlarmBits::new(&[
    (0, CELL_OVERVOLTAGE),
    (1, CELL_UNDERVOLTAGE),
    (2, PACK_OVERVOLTAGE),
    (3, PACK_UNDERVOLTAGE),
    (4, CHARGE_OVERTEMPERATURE),
    (5, CHARGE_UNDERTEMPERATURE),
    (6, DISCHARGE_OVERTEMPERATURE),
    (7, DISCHARGE_UNDERTEMPERATURE),
    (8, CHARGE_OVERCURRENT),
    (9, DISCHARGE_OVERCURRENT),
    (10, SHORT_CIRCUIT),
    (11, FRONTEND_FAULT),
    (12, SOFTWARE_LOCK),
    (13, CHARGE_MOSFET_FAULT),
    (14, DISCHARGE_MOSFET_FAULT),
]);

/// The `ks` protocol.
pub struct Ks {
    /// The command for the status that has been answered.
    status: Option<u8>,
}

impl Codec for Ks {
    const CHECKSUM_COVERS_COMMAND: bool = false;

    fn descriptor() -> Descriptor {
        link::descriptor("ks", "KS48100 BMS (Braun Power, Docan, Vanvolt, VoltPolska, BEMORY, PAPool)")
    }

    fn ble() -> Ble {
        Ble::new()
            .gatt(Gatt::new("ff00", "ff01", "ff02"))
            .likely(Rule::new().names(["HSKS-*", "KS-*", "BL-*", "Vanvolt-*"]).service("ff00"))
            // Many JBD packs have the same module.
            .possible(Rule::new().service("ff00").company(0x007B))
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options().map(|()| Self { status: None })
    }

    fn pacing(&self, _: Transport) -> Pacing {
        link::PACING
    }

    fn requests(&self, _: u8) -> Vec<Request> {
        let reading = |command: u8| Request::reading(command.into(), [START, command, 0, END]);
        let info = |command: u8| Request::info(command.into(), [START, command, 0, END]);
        let readings = [STATUS, OTHER_STATUS, CELLS, PROBES].map(reading);
        [readings, [SERIAL_NUMBER, VERSION, MODULE_VERSION, MODEL].map(info)].concat()
    }

    fn is_wanted(&self, _: u8, command: u16) -> bool {
        match u8::try_from(command) {
            Ok(command @ (STATUS | OTHER_STATUS)) => self.status.is_none_or(|answered| answered == command),
            _ => true,
        }
    }

    fn scan(&self, bytes: &[u8], _: Option<&[u8]>, _: Checksums) -> Scan {
        let [START, command, length, first, ..] = *bytes else { return link::await_header(bytes, &[START], 4) };
        let fits = match command {
            _ if length == 0 => first == END,
            STATUS | OTHER_STATUS => length >= MIN_STATUS_BYTES,
            CELLS | PROBES => first <= MAX_LIST_LENGTH && length == 2 * first + 1,
            MODEL | SERIAL_NUMBER | MODULE_VERSION | VERSION => length <= MAX_TEXT_BYTES,
            _ => false,
        };
        if !fits {
            return Scan::Skip(1);
        }
        Scan::sized(bytes, usize::from(length) + 4, |frame| {
            expect_end(frame, &[END])?;
            expect_plausible(command, data(frame))
        })
    }

    fn classify(&mut self, frame: &[u8], _: Option<&[u8]>) -> Result<Frame, Rejection> {
        if data(frame).is_empty() {
            return Ok(Frame::Request);
        }
        if let command @ (STATUS | OTHER_STATUS) = frame[1] {
            self.status = Some(command);
        }
        Ok(Frame::Reply(Reply::to(frame[1].into())))
    }

    fn decode(&mut self, _: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let data = data(frame);
        let list = words_be(data, 1, data[0].into());
        match frame[1] {
            STATUS | OTHER_STATUS => decode_status(data, &mut pack.reading),
            CELLS => pack.reading.cells_v = cells_v(list),
            PROBES => set_probes(&mut pack.reading, list.map(celsius)),
            MODEL => pack.info_mut().model = plain_text(data),
            SERIAL_NUMBER => pack.info_mut().serial_number = plain_text(data),
            MODULE_VERSION => pack.info_mut().extra.set_known("module_version", plain_text(data)),
            _ => {
                let version = data.array(0).map(|[major, minor, patch]| format!("{major}.{minor}.{patch}"));
                pack.info_mut().firmware_version = version;
            }
        }
        Ok(())
    }
}

fn data(frame: &[u8]) -> &[u8] {
    &frame[3..frame.len() - 1]
}

fn expect_plausible(command: u8, data: &[u8]) -> Result<(), Rejection> {
    match (command, counted_words(data)) {
        (STATUS | OTHER_STATUS, _) if data.u16_be(0) > Some(MAX_SOC_PERCENT) => Err(implausible("status")),
        (CELLS, Some((cells_mv, _))) => expect_cells(&cells_mv),
        _ => Ok(()),
    }
}

fn decode_status(data: &[u8], reading: &mut Reading) {
    reading.soc_percent = data.u16_be(0).map(f64::from);
    reading.voltage_v = data.u16_be(2).map(hundredths);
    reading.temperatures_c.set_known("board", data.i16_be(6).map(tenths));
    reading.temperatures_c.set_known("mosfet", data.i16_be(8).map(tenths));
    reading.current_a = data.i16_be(10).map(hundredths);
    reading.remaining_ah = data.u16_be(12).map(hundredths);
    reading.capacity_ah = data.u16_be(14).map(hundredths);
    reading.extra.set_known(DESIGN_CAPACITY_AH, data.u16_be(16).unless(0).map(hundredths));
    reading.cycles = data.u16_be(20).map(u32::from);
    reading.balancing = data.u32_be(22).map(|mask| mask != 0);
    let switches = data.u16_be(26).unwrap_or_default();
    reading.charge_enabled = Some(has_bit(switches, 2));
    reading.discharge_enabled = Some(has_bit(switches, 3));
    reading.extra.set("current_limiting", has_bit(switches, 4) || has_bit(switches, 5));
    ALARMS.set_protections(reading, data.u16_be(28).unwrap_or_default().into());
    reading.soh_percent = data.u16_be(30).map(f64::from);
}
