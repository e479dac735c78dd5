//! JK's 300-byte frames, which are the same over Bluetooth and on RS485.

use packwatch_model::Chemistry;
use packwatch_model::protection::*;

use super::checksum::sum;
use super::codes::{Codes, bits};
use super::frame::Frame;
use crate::{Battery, Limits, Values};

pub(super) const PROTECTIONS: Codes = &[
    (SENSE_WIRE_FAULT, 0),
    (MOSFET_OVERTEMPERATURE, 1),
    (CELL_COUNT_MISMATCH, 2),
    (CURRENT_SENSOR_FAULT, 3),
    (CELL_OVERVOLTAGE, 4),
    (PACK_OVERVOLTAGE, 5),
    (CHARGE_OVERCURRENT, 6),
    (CHARGE_OVERTEMPERATURE, 8),
    (CHARGE_UNDERTEMPERATURE, 9),
    (FRONTEND_FAULT, 10),
    (CELL_UNDERVOLTAGE, 11),
    (PACK_UNDERVOLTAGE, 12),
    (DISCHARGE_OVERCURRENT, 13),
    (SHORT_CIRCUIT, 14),
    (DISCHARGE_OVERTEMPERATURE, 15),
];

pub(super) const PROTECTIONS_32S: Codes = &[
    (CHARGE_MOSFET_FAULT, 16),
    (DISCHARGE_MOSFET_FAULT, 17),
    (BATTERY_OVERTEMPERATURE, 21),
    (DISCHARGE_UNDERTEMPERATURE, 27),
    (SOFTWARE_LOCK, 28),
];

/// A lead above this sets its warning bit.
const LEAD_WARNING_OHM: f64 = 1.0;
const NO_PROBE: i16 = -2000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Layout {
    Slots24,
    Slots32,
    /// JK04.
    Balancer,
}

pub(super) fn device_info(layout: Layout, battery: &Battery, counter: u8) -> Frame {
    let identity = &battery.spec().identity;
    let (model, hardware, firmware) = match layout {
        Layout::Slots32 => ("JK_PB2A16S20P", "15A", "15.38"),
        Layout::Slots24 => ("JK-B2A24S20P", "10.XW", "10.07"),
        Layout::Balancer => ("JK-B2A24S", "3.0", "3.3.0"),
    };
    framed(3, counter, |frame| {
        frame.text(6, 16, model);
        frame.text(22, 8, hardware);
        frame.text(30, 8, firmware);
        frame.u32(38, battery.values().uptime_s / 300 * 300);
        frame.u32(42, 7);
        frame.text(46, 16, &identity.device_name);
        frame.text(62, 16, &identity.password);
        if layout != Layout::Balancer {
            frame.text(78, 8, "240523");
            frame.text(86, 15, &identity.serial_number);
            if identity.serial_number.len() <= 10 {
                frame.text(97, 5, &identity.pairing_code);
            }
            frame.text(102, 16, "Input Userdata");
            frame.text(118, 16, &identity.settings_password);
        }
        if layout == Layout::Slots32 {
            frame.text(134, 16, "Input Userdata");
            frame.put(184, &[1, 4]);
            frame.u8(218, 1);
            frame.put(266, &[10, 60]);
        }
    })
}

pub(super) fn settings(layout: Layout, battery: &Battery, counter: u8) -> Frame {
    let limits = battery.limits();
    framed(1, counter, |frame| {
        if layout == Layout::Balancer {
            balancer_settings(frame, limits);
            return;
        }
        let from_6 = [
            limits.cell_undervoltage_release_v * 1000.0 + 100.0,
            limits.cell_undervoltage_trip_v * 1000.0,
            limits.cell_undervoltage_release_v * 1000.0,
            limits.cell_overvoltage_trip_v * 1000.0,
            limits.cell_overvoltage_release_v * 1000.0,
            limits.balance_trigger_v * 1000.0,
            0.0,
            0.0,
            0.0,
            0.0,
            limits.power_off_v * 1000.0,
            limits.charge_overcurrent_trip_a * 1000.0,
            Limits::OVERCURRENT_DELAY_S,
            Limits::OVERCURRENT_RELEASE_S,
            limits.discharge_overcurrent_trip_a * 1000.0,
            Limits::OVERCURRENT_DELAY_S,
            Limits::OVERCURRENT_RELEASE_S,
            Limits::OVERCURRENT_RELEASE_S,
            limits.balance_current_a * 1000.0,
            limits.charge_overtemperature_trip_c * 10.0,
            limits.charge_overtemperature_release_c * 10.0,
            limits.discharge_overtemperature_trip_c * 10.0,
            limits.discharge_overtemperature_release_c * 10.0,
            limits.charge_undertemperature_trip_c * 10.0,
            limits.charge_undertemperature_release_c * 10.0,
            limits.mosfet_overtemperature_trip_c * 10.0,
            limits.mosfet_overtemperature_release_c * 10.0,
            limits.cell_count,
            limits.charge_switch.into(),
            limits.discharge_switch.into(),
            limits.balance_switch.into(),
            limits.capacity_ah * 1000.0,
            limits.short_circuit_delay_s * 1e6,
            limits.balance_start_v * 1000.0,
        ];
        for (offset, value) in (6..).step_by(4).zip(from_6) {
            frame.i32(offset, value);
        }
        if layout == Layout::Slots32 {
            frame.u32(270, battery.spec().address);
            frame.u16(282, u8::from(limits.ignore_temperature_sensors) << 1 | 1 << 4);
            frame.u8(286, 24);
            frame.i8(296, limits.discharge_undertemperature_trip_c);
            frame.i8(297, limits.discharge_undertemperature_release_c);
        }
    })
}

pub(super) fn cell_info(layout: Layout, battery: &Battery, counter: u8) -> Frame {
    let values = battery.values();
    framed(2, counter, |frame| match layout {
        Layout::Balancer => balancer_cells(frame, battery),
        Layout::Slots24 => {
            cells(frame, 24, values);
            pack(frame, 0, battery);
            frame.i16(134, values.mosfet_c * 10.0);
            frame.u16(136, bits(PROTECTIONS, &values.protections) as u16);
        }
        Layout::Slots32 => {
            cells(frame, 32, values);
            pack(frame, 32, battery);
            only_32s(frame, battery);
        }
    })
}

fn cells(frame: &mut Frame, slots: usize, values: &Values) {
    let mask_at = 6 + 2 * slots;
    for (slot, voltage_v) in values.cells_v.iter().take(slots).enumerate() {
        frame.u16(6 + 2 * slot, voltage_v * 1000.0);
    }
    frame.u32(mask_at, present_mask(values, slots));
    frame.u16(mask_at + 4, values.mean_cell_v() * 1000.0);
    frame.u16(mask_at + 6, values.cell_spread_v() * 1000.0);
    frame.put(mask_at + 8, &extreme_slots(values));
    for (slot, lead_ohm) in values.lead_resistances_ohm.iter().take(slots).enumerate() {
        frame.u16(mask_at + 10 + 2 * slot, lead_ohm * 1000.0);
    }
}

/// The offsets are those of the 24-slot layout.
fn pack(frame: &mut Frame, shift: usize, battery: &Battery) {
    let values = battery.values();
    let leads = (0..32).zip(&values.lead_resistances_ohm);
    frame.u32(114 + shift, leads.map(|(slot, ohm)| u32::from(*ohm > LEAD_WARNING_OHM) << slot).sum::<u32>());
    frame.u32(118 + shift, values.voltage_v * 1000.0);
    frame.u32(122 + shift, (values.voltage_v * values.current_a).abs() * 1000.0);
    frame.i32(126 + shift, values.current_a * 1000.0);
    frame.i16(130 + shift, values.probes_c[0] * 10.0);
    frame.i16(132 + shift, values.probes_c[1] * 10.0);
    if values.balancing_cell.is_some() {
        frame.i16(138 + shift, -battery.limits().balance_current_a * 1000.0);
        frame.u8(140 + shift, 2);
    }
    frame.u8(141 + shift, values.soc_percent);
    frame.i32(142 + shift, values.remaining_ah * 1000.0);
    frame.u32(146 + shift, values.capacity_ah * 1000.0);
    frame.u32(150 + shift, values.cycles);
    frame.u32(154 + shift, values.cycled_ah * 1000.0);
    frame.u8(158 + shift, values.soh_percent);
    frame.u32(162 + shift, values.uptime_s);
    frame.put(166 + shift, &[values.charge_enabled.into(), values.discharge_enabled.into()]);
    frame.u8(182 + shift, 0b111);
}

fn only_32s(frame: &mut Frame, battery: &Battery) {
    let values = battery.values();
    frame.i16(144, values.mosfet_c * 10.0);
    frame.u32(166, (bits(PROTECTIONS, &values.protections) | bits(PROTECTIONS_32S, &values.protections)) as u32);
    // Real boards claim every sensor, and mark the missing ones by their value.
    frame.u8(214, 0xFF);
    frame.u16(218, values.emergency_time_s);
    frame.u16(234, values.voltage_v * 100.0);
    frame.u32(246, values.uptime_s.wrapping_mul(10));
    frame.i16(254, values.mosfet_c * 10.0);
    frame.i16(256, NO_PROBE);
    frame.i16(258, NO_PROBE);
    frame.u32(270, 86_400);
    let chemistry = match battery.spec().chemistry {
        Chemistry::Lfp => 0,
        Chemistry::Nmc => 1,
        Chemistry::Lto => 2,
    };
    frame.u8(275, chemistry);
    frame.u8(287, 0xFE);
}

fn balancer_cells(frame: &mut Frame, battery: &Battery) {
    let values = battery.values();
    for (start, series) in [(6, &values.cells_v), (102, &values.lead_resistances_ohm)] {
        for (offset, value) in (start..).step_by(4).zip(series).take(24) {
            float(frame, offset, *value);
        }
    }
    float(frame, 202, values.mean_cell_v());
    float(frame, 206, values.cell_spread_v());
    frame.u32(214, present_mask(values, 24));
    frame.put(218, &extreme_slots(values));
    if values.balancing_cell.is_some() {
        frame.u8(220, 2);
        float(frame, 222, -battery.limits().balance_current_a);
    }
    frame.u32(286, values.uptime_s);
}

fn balancer_settings(frame: &mut Frame, limits: &Limits) {
    frame.u8(34, limits.cell_count);
    float(frame, 38, limits.power_off_v);
    float(frame, 74, 1.0);
    float(frame, 98, limits.balance_start_v);
    float(frame, 106, limits.balance_trigger_v);
    float(frame, 110, limits.balance_current_a);
    frame.u8(114, limits.balance_switch);
}

fn framed(kind: u8, counter: u8, fill: impl FnOnce(&mut Frame)) -> Frame {
    let mut frame = Frame::little_endian(300);
    frame.put(0, &[0x55, 0xAA, 0xEB, 0x90, kind, counter]);
    fill(&mut frame);
    frame.put(299, &[sum(&frame[..299]) as u8]);
    frame
}

fn float(frame: &mut Frame, offset: usize, value: f64) {
    frame.put(offset, &(value as f32).to_le_bytes());
}

fn present_mask(values: &Values, slots: usize) -> u32 {
    ((1u64 << values.cells_v.len().min(slots)) - 1) as u32
}

fn extreme_slots(values: &Values) -> [u8; 2] {
    [values.highest_cell(), values.lowest_cell()].map(|(number, _)| number.saturating_sub(1) as u8)
}
