//! JBD's `DD A5` protocol.

use packwatch_model::protection::*;

use super::checksum::sum;
use super::codes::{Codes, bits};
use super::contract::{Firmware, ReplyContext};
use super::frame::Frame;
use crate::{ModelSpec, Values};

pub(super) const MODEL: ModelSpec = ModelSpec {
    protection_codes: &[PROTECTIONS],
    opening_requests: |_| vec![request(5)],
    requests: |_| vec![request(3), request(4)],
    ..ModelSpec::new("jbd", "standard", || Box::new(Jbd))
};

const PROTECTIONS: Codes = &[
    (CELL_OVERVOLTAGE, 0),
    (CELL_UNDERVOLTAGE, 1),
    (PACK_OVERVOLTAGE, 2),
    (PACK_UNDERVOLTAGE, 3),
    (CHARGE_OVERTEMPERATURE, 4),
    (CHARGE_UNDERTEMPERATURE, 5),
    (DISCHARGE_OVERTEMPERATURE, 6),
    (DISCHARGE_UNDERTEMPERATURE, 7),
    (CHARGE_OVERCURRENT, 8),
    (DISCHARGE_OVERCURRENT, 9),
    (SHORT_CIRCUIT, 10),
    (FRONTEND_FAULT, 11),
    (SOFTWARE_LOCK, 12),
];

fn request(register: u8) -> Vec<u8> {
    envelope(0xA5, register, &[])
}

struct Jbd;

impl Firmware for Jbd {
    fn answer(&mut self, heard: &[u8], context: &mut ReplyContext) -> Option<()> {
        let whole @ [0xDD, 0xA5, register, ..] = *heard.last_chunk::<7>()? else { return None };
        if whole[..] != request(register) {
            return None;
        }
        let values = context.battery()?.values();
        let reply = match register {
            3 => envelope(register, 0, &basic_information(values)),
            4 => envelope(register, 0, &cells(values)),
            5 => envelope(register, 0, b"JBD-SP17S005-L16S-150A"),
            _ => envelope(register, 0x80, &[]),
        };
        context.send(reply);
        Some(())
    }
}

/// The byte after `DD` is not under the checksum.
fn envelope(first: u8, second: u8, data: &[u8]) -> Vec<u8> {
    let mut frame = [&[0xDD, first, second, data.len() as u8], data].concat();
    frame.extend(sum(&frame[2..]).wrapping_neg().to_be_bytes());
    frame.push(0x77);
    frame
}

fn basic_information(values: &Values) -> Frame {
    let mut data = Frame::big_endian(0);
    data.u16(0, values.voltage_v * 100.0);
    data.i16(2, values.current_a * 100.0);
    data.u16(4, values.remaining_ah * 100.0);
    data.u16(6, values.capacity_ah * 100.0);
    data.u16(8, values.cycles);
    data.u16(10, 24 << 9 | 5 << 5 | 23);
    data.u16(12, values.balancing_mask() & 0xFFFF);
    data.u16(14, values.balancing_mask() >> 16);
    data.u16(16, bits(PROTECTIONS, &values.protections) as u16);
    data.u8(18, 0x21);
    data.u8(19, values.soc_percent);
    data.u8(20, u8::from(values.charge_enabled) | u8::from(values.discharge_enabled) << 1);
    data.u8(21, values.cell_count().min(32.0));
    data.u8(22, 2);
    data.u16(23, values.probes_c[0] * 10.0 + 2731.0);
    data.u16(25, values.probes_c[1] * 10.0 + 2731.0);
    data
}

fn cells(values: &Values) -> Frame {
    let mut data = Frame::big_endian(0);
    for (offset, voltage_v) in (0..64).step_by(2).zip(&values.cells_v) {
        data.u16(offset, voltage_v * 1000.0);
    }
    data
}
