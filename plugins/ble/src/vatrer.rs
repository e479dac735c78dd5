//! Vatrer's packs of 51.2 V and C4S boards: 70 Modbus registers at unit 2. Vatrer's are read in three blocks, and a C4S
//! answers only a request for all.
//!
//! The facts come from patman15/aiobmsble, checked against the frames of one pack of each kind.

use packwatch_sdk::ble::{Ble, Rule};
use packwatch_sdk::modbus::{Read, Registers};
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Reply, Request};
use packwatch_sdk::protection::UNNAMED_FAULT;
use packwatch_sdk::{Checksums, Descriptor, Protections, Reading, Rejection, Scan, Setup, SetupError, Transport};

use crate::values::*;
use crate::{link, sized_modbus};

const UNIT: u8 = 2;
const MEASUREMENTS: Read = Read::holding_registers(UNIT, 0, 20);
const CELLS: Read = Read::holding_registers(UNIT, 21, 31);
const STATUS: Read = Read::holding_registers(UNIT, 52, 18);
const ALL: Read = Read::holding_registers(UNIT, 0, 70);
/// Their counts differ, so a request's command is its count.
const READS: [Read; 4] = [MEASUREMENTS, ALL, CELLS, STATUS];

const MAX_CELLS: u16 = 30;
const MAX_PROBES: u16 = 4;
const MAX_CURRENT_CENTIAMPERES: u32 = 200_000;

/// The `vatrer` protocol.
pub struct Vatrer {
    /// Whether the board has answered the request for all registers, or one for a block.
    reads_all: Option<bool>,
}

impl Codec for Vatrer {
    fn descriptor() -> Descriptor {
        link::descriptor("vatrer", "Vatrer batteries of 51.2 V, and the C4S boards of the E-BMS app")
    }

    fn ble() -> Ble {
        let rule = Rule::new().names(["######512######", "C4S###IE#*"]).service(link::NORDIC_UART_SERVICE);
        Ble::new().gatt(link::nordic_uart()).likely(rule)
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options().map(|()| Self { reads_all: None })
    }

    fn pacing(&self, _: Transport) -> Pacing {
        link::PACING
    }

    fn requests(&self, _: u8) -> Vec<Request> {
        READS.map(|read| Request::reading(read.count, read.to_bytes())).into()
    }

    fn is_wanted(&self, _: u8, command: u16) -> bool {
        match self.reads_all {
            Some(reads_all) => reads_all == (command == ALL.count),
            None => command == MEASUREMENTS.count || command == ALL.count,
        }
    }

    fn scan(&self, bytes: &[u8], _: Option<&[u8]>, checksums: Checksums) -> Scan {
        sized_modbus::scan(bytes, checksums, command_of)
    }

    fn classify(&mut self, frame: &[u8], request: Option<&[u8]>) -> Result<Frame, Rejection> {
        let class = sized_modbus::classify(frame, request, command_of, |read| !READS.contains(&read));
        if let Frame::Reply(reply) = class {
            if self.reads_all.is_none() {
                expect_plausible(registers(reply, frame)?)?;
            }
            self.reads_all = Some(reply.command == ALL.count);
        }
        Ok(class)
    }

    fn decode(&mut self, reply: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let registers = registers(reply, frame)?;
        if registers.u16(MEASUREMENTS.start).is_some() {
            decode_measurements(registers, &mut pack.reading);
        }
        if let Some(cell_count) = registers.u16(CELLS.start) {
            pack.reading.cells_v = cells_v(registers.list(22, cell_count.min(MAX_CELLS)));
        }
        if let Some(probe_count) = registers.u16(STATUS.start) {
            let probes = registers.list(53, probe_count.min(MAX_PROBES));
            set_probes(&mut pack.reading, probes.map(|raw| f64::from(raw.cast_signed())));
            decode_status(registers, &mut pack.reading);
        }
        Ok(())
    }
}

fn command_of(unit: u8, byte_count: u8) -> Option<u16> {
    READS.iter().map(|read| read.count).find(|count| unit == UNIT && 2 * count == u16::from(byte_count))
}

fn registers(reply: Reply, frame: &[u8]) -> Result<Registers<'_>, Rejection> {
    let start = READS.iter().find(|read| read.count == reply.command).map_or(0, |read| read.start);
    Registers::new(start, frame)
}

/// Any Modbus device at unit 2 may answer these reads with a good CRC, so the first reply must be a battery's.
fn expect_plausible(registers: Registers) -> Result<(), Rejection> {
    let current = registers.i32(1).map(i32::unsigned_abs);
    if registers.u16(0) == Some(0) || current > Some(MAX_CURRENT_CENTIAMPERES) {
        return Err(implausible("voltage and current"));
    }
    if registers.u16(3) > Some(MAX_SOC_PERCENT) {
        return Err(implausible("state of charge"));
    }
    if registers.u16(CELLS.start) > Some(MAX_CELLS) || registers.u16(STATUS.start) > Some(2 * MAX_PROBES) {
        return Err(implausible("numbers of cells and probes"));
    }
    match registers.u16(CELLS.start) {
        Some(cell_count) => expect_cells(&registers.list(22, cell_count).collect::<Vec<_>>()),
        None => Ok(()),
    }
}

fn decode_measurements(registers: Registers, reading: &mut Reading) {
    reading.voltage_v = registers.u16(0).map(hundredths);
    reading.current_a = registers.i32(1).map(hundredths);
    reading.soc_percent = registers.u16(3).map(f64::from);
    reading.remaining_ah = registers.u16(4).map(hundredths);
    reading.capacity_ah = registers.u16(5).map(hundredths);
    reading.cycles = registers.u16(6).map(u32::from);
    reading.soh_percent = registers.u16(7).map(f64::from);
}

fn decode_status(registers: Registers, reading: &mut Reading) {
    reading.temperatures_c.set_known("board", registers.i16(57));
    reading.temperatures_c.set_known("mosfet", registers.i16(58));
    reading.charge_enabled = registers.u16(66).map(|switches| has_bit(switches, 4));
    reading.discharge_enabled = registers.u16(66).map(|switches| has_bit(switches, 5));
    reading.balancing = registers.u32(68).map(|mask| mask != 0);

    // Registers 59 to 65 and the high byte of 66, which are too long for `protections_raw`.
    let alarms: Vec<u8> = registers.list(59, 8).flat_map(u16::to_be_bytes).take(15).collect();
    reading.protections = Some(Protections::default());
    if alarms.iter().any(|byte| *byte != 0) {
        add_protection(reading, UNNAMED_FAULT);
        reading.extra.set("alarms_raw", hex::encode_upper(alarms));
    }
}
