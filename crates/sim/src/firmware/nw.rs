//! JK's `4E 57` protocol.

use packwatch_model::Chemistry;
use packwatch_model::protection::*;

use super::checksum::sum;
use super::codes::{Codes, bits};
use super::contract::{Firmware, ReplyContext};
use super::frame::Frame;
use crate::{Battery, Limits, ModelSpec};

pub(super) const NEW: ModelSpec = ModelSpec {
    protection_codes: &[PROTECTIONS],
    requests: |_| vec![READ_ALL.into()],
    ..ModelSpec::new("nw", "new", || Box::new(Nw { old: false }))
};

pub(super) const OLD: ModelSpec = ModelSpec { variant: "old", firmware: || Box::new(Nw { old: true }), ..NEW };

const READ_ALL: [u8; 21] = [0x4E, 0x57, 0, 0x13, 0, 0, 0, 0, 6, 3, 0, 0, 0, 0, 0, 0, 0x68, 0, 0, 1, 0x29];

const PROTECTIONS: Codes = &[
    (LOW_SOC, 0),
    (MOSFET_OVERTEMPERATURE, 1),
    (CELL_OVERVOLTAGE, 2),
    (CELL_UNDERVOLTAGE, 3),
    (BATTERY_OVERTEMPERATURE, 4),
    (CHARGE_OVERCURRENT, 5),
    (DISCHARGE_OVERCURRENT, 6),
    (CELL_IMBALANCE, 7),
    (BATTERY_UNDERTEMPERATURE, 9),
    (FRONTEND_FAULT, 12),
];

/// What the BMS can trip on by itself, and the protocol has only a broader bit for.
const BROADER: Codes = &[
    (PACK_OVERVOLTAGE, 2),
    (PACK_UNDERVOLTAGE, 3),
    (CHARGE_OVERTEMPERATURE, 4),
    (DISCHARGE_OVERTEMPERATURE, 4),
    (CHARGE_UNDERTEMPERATURE, 9),
    (DISCHARGE_UNDERTEMPERATURE, 9),
];

struct Nw {
    /// The firmware of 2020: no registers past `B7`, and a current that counts down from 10000.
    old: bool,
}

impl Firmware for Nw {
    fn answer(&mut self, heard: &[u8], context: &mut ReplyContext) -> Option<()> {
        let request = heard.last_chunk::<21>()?;
        let reads_all = request[..4] == READ_ALL[..4] && request[8] == 6 && request[10..12] == [0, 0];
        if !reads_all || request[16] != 0x68 || request[19..] != sum(&request[..17]).to_be_bytes() {
            return None;
        }
        let battery = context.battery()?;
        let mut frame = Frame::big_endian(0);
        frame.push(&[0x4E, 0x57, 0, 0, 0, 0, 0, 0, 6, 0, 1]);
        self.measurements(&mut frame, battery);
        settings(&mut frame, battery);
        self.identity(&mut frame, battery);
        let end = frame.push(&[0, 0, 0, 0, 0x68]);
        frame.u16(2, end as f64 + 2.0);
        frame.u16(end + 2, sum(&frame));
        context.send(frame);
        Some(())
    }
}

impl Nw {
    fn measurements(&self, frame: &mut Frame, battery: &Battery) {
        let values = battery.values();
        let cells = values.cells_v.len().min(32) as u8;
        frame.push(&[0x79, 3 * cells]);
        for (number, voltage_v) in (1..=cells).zip(&values.cells_v) {
            word(frame, number, voltage_v * 1000.0);
        }
        for (id, celsius) in (0x80..).zip([values.mosfet_c, values.probes_c[0], values.probes_c[1]]) {
            let celsius = celsius.round().clamp(-40.0, 99.0);
            word(frame, id, if celsius < 0.0 { 100.0 - celsius } else { celsius });
        }
        word(frame, 0x83, values.voltage_v * 100.0);
        let centiamperes = (values.current_a * 100.0).round();
        let charging_bit = if centiamperes > 0.0 { 32_768.0 } else { 0.0 };
        let current = if self.old { 10_000.0 - centiamperes } else { centiamperes.abs().min(32_767.0) + charging_bit };
        word(frame, 0x84, current);
        byte(frame, 0x85, values.soc_percent);
        byte(frame, 0x86, 2);
        word(frame, 0x87, values.cycles);
        long(frame, 0x89, values.cycled_ah);
        word(frame, 0x8A, cells);
        word(frame, 0x8B, (bits(PROTECTIONS, &values.protections) | bits(BROADER, &values.protections)) as u16);
        let status = [values.charge_enabled, values.discharge_enabled, values.balancing_cell.is_some(), self.old];
        word(frame, 0x8C, (0..).zip(status).map(|(bit, set)| u8::from(set) << bit).sum::<u8>());
    }

    fn identity(&self, frame: &mut Frame, battery: &Battery) {
        let identity = &battery.spec().identity;
        text(frame, 0xB2, 10, &identity.settings_password);
        byte(frame, 0xB3, 0);
        text(frame, 0xB4, 8, "Input Us");
        text(frame, 0xB5, 4, "2405");
        long(frame, 0xB6, battery.values().uptime_s / 60);
        text(frame, 0xB7, 15, if self.old { "NW_1_0_0_200428" } else { "11.XW_S11.26___" });
        if !self.old {
            byte(frame, 0xB8, 0);
            long(frame, 0xB9, battery.limits().capacity_ah);
            text(frame, 0xBA, 24, &format!("Input Userda{}", identity.device_name));
            byte(frame, 0xC0, 1);
        }
    }
}

fn settings(frame: &mut Frame, battery: &Battery) {
    let limits = battery.limits();
    let from_8e = [
        limits.pack_overvoltage_trip_v * 100.0,
        limits.pack_undervoltage_trip_v * 100.0,
        limits.cell_overvoltage_trip_v * 1000.0,
        limits.cell_overvoltage_release_v * 1000.0,
        4.0,
        limits.cell_undervoltage_trip_v * 1000.0,
        limits.cell_undervoltage_release_v * 1000.0,
        5.0,
        limits.cell_spread_trip_v * 1000.0,
        limits.discharge_overcurrent_trip_a,
        Limits::OVERCURRENT_DELAY_S,
        limits.charge_overcurrent_trip_a,
        Limits::OVERCURRENT_DELAY_S,
        limits.balance_start_v * 1000.0,
        limits.balance_trigger_v * 1000.0,
    ];
    for (id, value) in (0x8E..).zip(from_8e) {
        word(frame, id, value);
    }
    byte(frame, 0x9D, limits.balance_switch);
    let from_9e = [
        limits.mosfet_overtemperature_trip_c,
        limits.mosfet_overtemperature_release_c,
        80.0,
        72.0,
        20.0,
        limits.charge_overtemperature_trip_c,
        limits.discharge_overtemperature_trip_c,
        limits.charge_undertemperature_trip_c,
        limits.charge_undertemperature_release_c,
        limits.discharge_undertemperature_trip_c,
        limits.discharge_undertemperature_release_c,
    ];
    for (id, celsius) in (0x9E..).zip(from_9e) {
        let offset = frame.push(&[id]);
        frame.i16(offset, celsius);
    }
    byte(frame, 0xA9, limits.cell_count);
    long(frame, 0xAA, limits.capacity_ah);
    byte(frame, 0xAB, limits.charge_switch);
    byte(frame, 0xAC, limits.discharge_switch);
    word(frame, 0xAD, 1000);
    byte(frame, 0xAE, battery.spec().address);
    let chemistry = match battery.spec().chemistry {
        Chemistry::Lfp => 0,
        Chemistry::Nmc => 1,
        Chemistry::Lto => 2,
    };
    byte(frame, 0xAF, chemistry);
    word(frame, 0xB0, 10);
    byte(frame, 0xB1, 20);
}

fn byte(frame: &mut Frame, id: u8, value: impl Into<f64>) {
    let offset = frame.push(&[id]);
    frame.u8(offset, value);
}

fn word(frame: &mut Frame, id: u8, value: impl Into<f64>) {
    let offset = frame.push(&[id]);
    frame.u16(offset, value);
}

fn long(frame: &mut Frame, id: u8, value: impl Into<f64>) {
    let offset = frame.push(&[id]);
    frame.u32(offset, value);
}

fn text(frame: &mut Frame, id: u8, length: usize, text: &str) {
    let offset = frame.push(&[id]);
    frame.text(offset, length, text);
}
