//! The legacy ANT protocol, and the status codes of both generations.

use packwatch_model::protection::*;

use super::checksum::sum;
use super::codes::{Codes, active};
use super::contract::{Firmware, ReplyContext};
use super::frame::Frame;
use crate::{Battery, Limits, ModelSpec, Values};

pub(super) const MODEL: ModelSpec = ModelSpec {
    aliases: &["ant"],
    protection_codes: &[CHARGE_CODES, DISCHARGE_CODES],
    opening_requests: |_| parameter_requests(),
    requests: |_| vec![STATUS_POLL.into()],
    ..ModelSpec::new("aty", "legacy", || Box::<Legacy>::default())
};

const STATUS_POLL: [u8; 6] = [0xDB, 0xDB, 0, 0, 0, 0];

const CHARGE_CODES: Codes = &[
    (CELL_OVERVOLTAGE, 2),
    (CHARGE_OVERCURRENT, 3),
    (PACK_OVERVOLTAGE, 5),
    (CHARGE_OVERTEMPERATURE, 6),
    (MOSFET_OVERTEMPERATURE, 7),
    (CURRENT_SENSOR_FAULT, 8),
    (SENSE_WIRE_FAULT, 9),
    (BOARD_OVERTEMPERATURE, 10),
    (CHARGE_MOSFET_FAULT, 13),
    (SOFTWARE_LOCK, 15),
    (CHARGE_UNDERTEMPERATURE, 17),
    (CELL_IMBALANCE, 18),
];

const DISCHARGE_CODES: Codes = &[
    (CELL_UNDERVOLTAGE, 2),
    (DISCHARGE_OVERCURRENT, 3),
    (PACK_UNDERVOLTAGE, 5),
    (DISCHARGE_OVERTEMPERATURE, 6),
    (MOSFET_OVERTEMPERATURE, 7),
    (CURRENT_SENSOR_FAULT, 8),
    (SENSE_WIRE_FAULT, 9),
    (BOARD_OVERTEMPERATURE, 10),
    (SHORT_CIRCUIT, 12),
    (DISCHARGE_MOSFET_FAULT, 13),
    (SOFTWARE_LOCK, 15),
    (DISCHARGE_UNDERTEMPERATURE, 17),
    (CELL_IMBALANCE, 18),
];

pub(super) const NO_PROBE_C: f64 = -40.0;
pub(super) const SHORT_CIRCUIT_TRIP_A: f64 = 400.0;

fn parameter_requests() -> Vec<Vec<u8>> {
    (1..=42).chain([44]).chain(51..=74).map(|address| vec![0x5A, 0x5A, address, 0, 0, address]).collect()
}

#[derive(Default)]
struct Legacy {
    /// The log word pages through stored history, one entry with each reply.
    log_page: u16,
}

impl Firmware for Legacy {
    fn answer(&mut self, heard: &[u8], context: &mut ReplyContext) -> Option<()> {
        let reply = match *heard.last_chunk()? {
            STATUS_POLL | [0x5A, 0x5A, 0, 0, 1, 1] | [0x5A, 0x5A, 0, 0, 0, 0] => {
                self.status(context.battery()?.values())
            }
            [0x5A, 0x5A, address, 0, 0, check] if check == address => {
                let mut frame = Frame::big_endian(0);
                frame.push(&[0x5A, 0x5A, address]);
                frame.u16(3, parameter(context.battery()?, address));
                frame.u8(5, sum(&frame[2..]) as u8);
                frame
            }
            _ => return None,
        };
        context.send(reply);
        Some(())
    }
}

impl Legacy {
    fn status(&mut self, values: &Values) -> Frame {
        let mut frame = Frame::big_endian(140);
        frame.put(0, &[0xAA, 0x55, 0xAA, 0xFF]);
        frame.u16(4, values.voltage_v * 10.0);
        for slot in 0..32 {
            // Real boards leave junk in the slots past the last cell.
            frame.u16(6 + 2 * slot, values.cells_v.get(slot).map_or(158.0, |voltage_v| voltage_v * 1000.0));
        }
        frame.i32(70, -values.current_a * 10.0);
        frame.u8(74, values.soc_percent);
        frame.u32(75, values.capacity_ah * 1e6);
        frame.u32(79, values.remaining_ah * 1e6);
        frame.u32(83, values.cycled_ah * 1000.0);
        frame.u32(87, values.uptime_s);
        let [probe1, probe2] = values.probes_c;
        let temperatures_c = [values.mosfet_c, values.board_c, probe1, probe2, NO_PROBE_C, NO_PROBE_C];
        for (offset, celsius) in (91..).step_by(2).zip(temperatures_c) {
            frame.i16(offset, celsius);
        }
        frame.put(103, &[charge_code(values), discharge_code(values), balancer_code(values)]);
        frame.u16(106, 1000);
        frame.u16(108, 23);
        frame.i32(111, -values.current_a * values.voltage_v);
        for (offset, (number, voltage_v)) in [(115, values.highest_cell()), (118, values.lowest_cell())] {
            frame.u8(offset, number as f64);
            frame.u16(offset + 1, voltage_v * 1000.0);
        }
        frame.u16(121, values.mean_cell_v() * 1000.0);
        frame.u8(123, values.cell_count().min(32.0));
        gate_drive(&mut frame, 124, values);
        frame.u32(132, values.balancing_mask());
        self.log_page = (self.log_page + 1) % 32;
        frame.u16(136, self.log_page << 10 | 1);
        frame.u16(138, sum(&frame[4..138]));
        frame
    }
}

fn parameter(battery: &Battery, address: u8) -> f64 {
    let limits = battery.limits();
    let values = battery.values();
    // The low word has the odd address.
    let half = |value: f64| f64::from((value.round() as u32 >> if address % 2 == 1 { 0 } else { 16 }) as u16);
    let signed = |celsius: f64| f64::from((celsius.round() as i16).cast_unsigned());
    match address {
        1 => limits.cell_overvoltage_trip_v * 1000.0 - 30.0,
        2 => limits.cell_undervoltage_trip_v * 1000.0 + 50.0,
        3 => limits.cell_overvoltage_trip_v * 1000.0,
        4 => limits.cell_undervoltage_trip_v * 1000.0,
        5 => limits.cell_overvoltage_release_v * 1000.0,
        6 => limits.cell_undervoltage_release_v * 1000.0,
        7 => limits.pack_overvoltage_trip_v * 10.0,
        8 => limits.pack_undervoltage_trip_v * 10.0,
        9 => limits.charge_overcurrent_trip_a * 10.0,
        10 | 12 => Limits::OVERCURRENT_DELAY_S,
        11 => limits.discharge_overcurrent_trip_a * 10.0,
        13 => limits.cell_overvoltage_trip_v * 1000.0 - 20.0,
        14 => limits.balance_start_v * 1000.0,
        15 => limits.balance_trigger_v * 1000.0,
        16 => limits.balance_current_a * 100.0,
        17 => 3000.0,
        18 => 5000.0,
        19 => 10.0,
        20 => SHORT_CIRCUIT_TRIP_A,
        21 => limits.short_circuit_delay_s * 1e6,
        22 => 1800.0,
        23 => 3350.0,
        24 => limits.cell_count,
        25 => limits.charge_overtemperature_trip_c,
        26 => limits.charge_overtemperature_release_c,
        27 => limits.discharge_overtemperature_trip_c,
        28 => limits.discharge_overtemperature_release_c,
        29 => limits.mosfet_overtemperature_trip_c,
        30 => limits.mosfet_overtemperature_release_c,
        31 | 32 => half(limits.capacity_ah * 1e6),
        33 | 34 => half(values.remaining_ah * 1e6),
        35 | 36 => half(values.cycled_ah * 1000.0),
        37 => signed(limits.charge_undertemperature_trip_c),
        38 => signed(limits.charge_undertemperature_release_c),
        39 => signed(limits.discharge_undertemperature_trip_c),
        40 => signed(limits.discharge_undertemperature_release_c),
        41 => 1000.0,
        42 => 23.0,
        44 => limits.cell_spread_trip_v * 1000.0,
        // Each cell's connection resistance, in 0.1 mΩ.
        51..=74 if usize::from(address - 51) < values.cells_v.len() => f64::from(address - 50),
        _ => 0.0,
    }
}

/// A code has room for one protection.
pub(super) fn charge_code(values: &Values) -> u8 {
    active(CHARGE_CODES, &values.protections).next().unwrap_or(values.charge_enabled.into())
}

pub(super) fn discharge_code(values: &Values) -> u8 {
    active(DISCHARGE_CODES, &values.protections).next().unwrap_or(values.discharge_enabled.into())
}

pub(super) fn balancer_code(values: &Values) -> u8 {
    if values.balancing_cell.is_some() { 2 } else { 0 }
}

/// Drain-source voltage, the discharge and the charge gate, and the comparator.
pub(super) fn gate_drive(frame: &mut Frame, offset: usize, values: &Values) {
    frame.u16(offset + 2, if values.discharge_enabled { 124 } else { 0 });
    frame.u16(offset + 4, if values.charge_enabled { 131 } else { 0 });
    frame.u16(offset + 6, 680);
}
