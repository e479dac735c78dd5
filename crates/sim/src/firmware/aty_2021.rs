//! The ANT protocol of 2021.

use packwatch_model::Chemistry;

use super::aty::{NO_PROBE_C, SHORT_CIRCUIT_TRIP_A, balancer_code, charge_code, discharge_code, gate_drive};
use super::checksum::modbus_crc;
use super::contract::{Firmware, ReplyContext};
use super::frame::Frame;
use crate::{Battery, Limits, ModelSpec};

pub(super) const MODEL: ModelSpec = ModelSpec {
    variant: "2021",
    firmware: || Box::new(Aty2021),
    opening_requests: |_| opening_requests(),
    requests: |_| vec![status_request()],
    ..super::aty::MODEL
};

const READ_STATUS: u8 = 0x01;
const READ_MEMORY: u8 = 0x02;
/// A reply has its request's function with this bit set.
const REPLY: u8 = 0x10;
const IDENTITY_ADDRESS: u16 = 0x026C;

fn status_request() -> Vec<u8> {
    envelope(READ_STATUS, 0, 0xBE, &[])
}

fn opening_requests() -> Vec<Vec<u8>> {
    let blocks = [(IDENTITY_ADDRESS, 0x20), (0x00, 0x1C), (0x38, 0x14), (0x68, 0x10), (0x9A, 2), (0xA2, 4)];
    blocks.map(|(address, length)| envelope(READ_MEMORY, address, length, &[])).into()
}

struct Aty2021;

impl Firmware for Aty2021 {
    fn answer(&mut self, heard: &[u8], context: &mut ReplyContext) -> Option<()> {
        let request @ [0x7E, 0xA1, function, low, high, length, ..] = *heard.last_chunk::<10>()? else { return None };
        let address = u16::from_le_bytes([low, high]);
        if request[..] != envelope(function, address, length, &[]) {
            return None;
        }
        let data = match function {
            READ_STATUS => status(context.battery()?)[6..].to_vec(),
            READ_MEMORY => memory(context.battery()?).get(address.into()..)?.get(..length.into())?.to_vec(),
            _ => return None,
        };
        context.send(envelope(function | REPLY, address, data.len() as u8, &data));
        Some(())
    }
}

fn envelope(function: u8, address: u16, length: u8, data: &[u8]) -> Vec<u8> {
    let [low, high] = address.to_le_bytes();
    let mut frame = [&[0x7E, 0xA1, function, low, high, length], data].concat();
    frame.extend(modbus_crc(&frame[1..]));
    frame.extend([0xAA, 0x55]);
    frame
}

/// Offsets count from the start of the frame, whose first six bytes are left empty.
fn status(battery: &Battery) -> Frame {
    let values = battery.values();
    let cells = values.cells_v.len().min(32);
    let probes_c = [values.probes_c[0], values.probes_c[1], NO_PROBE_C, NO_PROBE_C];
    let shift = 2 * (cells + probes_c.len());
    let mut frame = Frame::little_endian(112 + shift);
    let state = match values.current_a {
        0.0 => 1,
        0.0.. => 2,
        _ => 3,
    };
    frame.put(6, &[5, state, probes_c.len() as u8, cells as u8]);
    // The warning mask is not zero on healthy packs.
    frame.put(18, &[0, 0, 0x80, 0x01]);
    let cells_mv = values.cells_v[..cells].iter().map(|voltage_v| voltage_v * 1000.0);
    let series = cells_mv.chain(probes_c).chain([values.mosfet_c, values.board_c]);
    for (offset, value) in (34..).step_by(2).zip(series) {
        frame.i16(offset, value);
    }
    frame.u16(38 + shift, values.voltage_v * 100.0);
    frame.i16(40 + shift, -values.current_a * 10.0);
    frame.u16(42 + shift, values.soc_percent);
    frame.u16(44 + shift, values.soh_percent);
    frame.put(46 + shift, &[discharge_code(values), charge_code(values), balancer_code(values)]);
    frame.u32(50 + shift, values.capacity_ah * 1e6);
    frame.u32(54 + shift, values.remaining_ah * 1e6);
    frame.u32(58 + shift, values.cycled_ah * 1000.0);
    frame.i32(62 + shift, -values.current_a * values.voltage_v);
    frame.u32(66 + shift, values.uptime_s);
    frame.u32(70 + shift, values.balancing_mask());
    for (offset, (number, voltage_v)) in [(74, values.highest_cell()), (78, values.lowest_cell())] {
        frame.u16(offset + shift, voltage_v * 1000.0);
        frame.u16(offset + 2 + shift, number as f64);
    }
    frame.u16(82 + shift, values.cell_spread_v() * 1000.0);
    frame.u16(84 + shift, values.mean_cell_v() * 1000.0);
    gate_drive(&mut frame, 86 + shift, values);
    let chemistry = match battery.spec().chemistry {
        Chemistry::Nmc => 0xFAF1,
        Chemistry::Lfp => 0xFAF2,
        Chemistry::Lto => 0xFAF3,
    };
    frame.u16(94 + shift, chemistry);
    frame.u32(96 + shift, values.cycled_ah * 990.0);
    frame.u32(100 + shift, values.cycled_ah * 1010.0);
    frame.u32(104 + shift, values.uptime_s / 2);
    frame.u32(108 + shift, values.uptime_s / 3);
    frame
}

/// The settings and the identity, by byte address.
fn memory(battery: &Battery) -> Frame {
    let limits = battery.limits();
    let values = battery.values();
    let over_mv = limits.cell_overvoltage_trip_v * 1e3;
    let over_release_mv = limits.cell_overvoltage_release_v * 1e3;
    let under_mv = limits.cell_undervoltage_trip_v * 1e3;
    let under_release_mv = limits.cell_undervoltage_release_v * 1e3;
    let mut memory = Frame::little_endian(0x300);
    for (address, first, second) in [
        (0x00, over_mv, over_release_mv),
        (0x04, over_mv + 100.0, over_release_mv + 100.0),
        (0x08, limits.pack_overvoltage_trip_v * 10.0, limits.pack_overvoltage_trip_v * 9.7),
        (0x0C, under_mv, under_release_mv),
        (0x10, under_mv - 200.0, under_release_mv - 200.0),
        (0x14, limits.pack_undervoltage_trip_v * 10.0, limits.pack_undervoltage_trip_v * 10.3),
        (0x18, limits.cell_spread_trip_v * 1000.0, limits.cell_spread_trip_v * 900.0),
        (0x68, limits.charge_overcurrent_trip_a * 10.0, Limits::OVERCURRENT_DELAY_S),
        (0x6C, limits.discharge_overcurrent_trip_a * 10.0, Limits::OVERCURRENT_DELAY_S),
        (0x74, SHORT_CIRCUIT_TRIP_A, limits.short_circuit_delay_s * 1e6),
    ] {
        memory.u16(address, first);
        memory.u16(address + 2, second);
    }
    for (address, trip_c, release_c) in [
        (0x38, limits.charge_overtemperature_trip_c, limits.charge_overtemperature_release_c),
        (0x3C, limits.discharge_overtemperature_trip_c, limits.discharge_overtemperature_release_c),
        (0x40, limits.mosfet_overtemperature_trip_c, limits.mosfet_overtemperature_release_c),
        (0x44, limits.charge_undertemperature_trip_c, limits.charge_undertemperature_release_c),
        (0x48, limits.discharge_undertemperature_trip_c, limits.discharge_undertemperature_release_c),
    ] {
        memory.i16(address, trip_c);
        memory.i16(address + 2, release_c);
    }
    memory.u16(0x9A, limits.cell_count);
    memory.u32(0xA2, limits.capacity_ah * 1e6);
    memory.u32(0xA6, values.remaining_ah * 1e6);
    memory.u32(0xAA, values.cycled_ah * 1000.0);
    memory.text(IDENTITY_ADDRESS.into(), 16, "16ZM");
    memory.text(usize::from(IDENTITY_ADDRESS) + 16, 16, "16ZMUB00-240523A");
    memory
}
