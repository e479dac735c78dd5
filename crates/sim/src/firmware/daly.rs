//! Daly's `A5` protocol.

use packwatch_model::protection::*;

use super::checksum::sum;
use super::codes::{Codes, bits};
use super::contract::{Firmware, ReplyContext};
use super::frame::Frame;
use crate::{ModelSpec, Values};

pub(super) const MODEL: ModelSpec = ModelSpec {
    max_cells: 48,
    protection_codes: &[PROTECTIONS],
    requests: |_| requests(),
    ..ModelSpec::new("daly", "standard", || Box::<Daly>::default())
};

/// Eight times the byte, plus the bit. Of a pair, it is the bit of level 2.
const PROTECTIONS: Codes = &[
    (CELL_OVERVOLTAGE, 1),
    (CELL_UNDERVOLTAGE, 3),
    (PACK_OVERVOLTAGE, 5),
    (PACK_UNDERVOLTAGE, 7),
    (CHARGE_OVERTEMPERATURE, 9),
    (CHARGE_UNDERTEMPERATURE, 11),
    (DISCHARGE_OVERTEMPERATURE, 13),
    (DISCHARGE_UNDERTEMPERATURE, 15),
    (CHARGE_OVERCURRENT, 17),
    (DISCHARGE_OVERCURRENT, 19),
    (LOW_SOC, 23),
    (CELL_IMBALANCE, 25),
    (MOSFET_OVERTEMPERATURE, 32),
    (CHARGE_MOSFET_FAULT, 36),
    (DISCHARGE_MOSFET_FAULT, 37),
    (FRONTEND_FAULT, 40),
    (SENSE_WIRE_FAULT, 41),
    (CURRENT_SENSOR_FAULT, 48),
    (SHORT_CIRCUIT, 50),
];

fn requests() -> Vec<Vec<u8>> {
    [0x94, 0x90, 0x91, 0x92, 0x93, 0x95, 0x96, 0x97, 0x98].map(|command| envelope(0x40, command, &[0; 8])).into()
}

#[derive(Default)]
struct Daly {
    /// The data of the last reply. As on a real board, they show through wherever the next one is shorter.
    leftovers: [u8; 8],
    heartbeat: u8,
}

impl Firmware for Daly {
    fn answer(&mut self, heard: &[u8], context: &mut ReplyContext) -> Option<()> {
        let whole @ [0xA5, 0x40 | 0x80, command @ 0x90..=0x98, 8, ..] = *heard.last_chunk::<13>()? else { return None };
        if whole[12] != sum(&whole[..12]) as u8 {
            return None;
        }
        let values = context.battery()?.values();
        // Real boards fill up their bursts with empty frames.
        let replies = match command {
            0x95 => (0..16).map(|index| cells(values, index)).collect(),
            0x96 => vec![sensors(&values.probes_c, 1), sensors(&[], 2)],
            _ => vec![self.single(command, values)],
        };
        for data in replies {
            self.leftovers[..data.len()].copy_from_slice(&data);
            context.send(envelope(1, command, &self.leftovers));
        }
        Some(())
    }
}

impl Daly {
    fn single(&mut self, command: u8, values: &Values) -> Frame {
        let mut data = Frame::big_endian(0);
        let charging = values.current_a > 0.0;
        let discharging = values.current_a < 0.0;
        match command {
            0x90 => {
                data.u16(0, values.voltage_v * 10.0);
                data.u16(4, 30_000.0 - values.current_a * 10.0);
                data.u16(6, values.soc_percent * 10.0);
            }
            0x91 => {
                for (offset, (number, voltage_v)) in [(0, values.highest_cell()), (3, values.lowest_cell())] {
                    data.u16(offset, voltage_v * 1000.0);
                    data.u8(offset + 2, number as f64);
                }
            }
            0x92 => {
                for (offset, celsius) in [(0, values.warmest_probe_c()), (2, values.coldest_probe_c())] {
                    data.u8(offset, celsius + 40.0);
                    data.u8(offset + 1, if celsius == values.probes_c[0] { 1 } else { 2 });
                }
            }
            0x93 => {
                self.heartbeat = self.heartbeat.wrapping_add(1);
                let state = u8::from(charging) + 2 * u8::from(discharging);
                data.push(&[state, values.charge_enabled.into(), values.discharge_enabled.into(), self.heartbeat]);
                data.u32(4, values.remaining_ah * 1000.0);
            }
            0x94 => {
                data.push(&[values.cells_v.len().min(48) as u8, 2, charging.into(), discharging.into(), 0]);
                data.u16(5, values.cycles);
            }
            0x97 => data.put(0, &u64::from(values.balancing_mask()).to_le_bytes()[..6]),
            _ => data.put(0, &bits(PROTECTIONS, &values.protections).to_le_bytes()),
        }
        data
    }
}

fn cells(values: &Values, index: u8) -> Frame {
    let mut data = Frame::big_endian(7);
    data.u8(0, index + 1);
    for (offset, voltage_v) in [1, 3, 5].into_iter().zip(values.cells_v.iter().skip(3 * usize::from(index))) {
        data.u16(offset, voltage_v * 1000.0);
    }
    data
}

fn sensors(probes_c: &[f64], frame_number: u8) -> Frame {
    let mut data = Frame::big_endian(8);
    data.u8(0, frame_number);
    for (offset, celsius) in (1..).zip(probes_c) {
        data.u8(offset, celsius + 40.0);
    }
    data
}

fn envelope(address: u8, command: u8, data: &[u8; 8]) -> Vec<u8> {
    let mut frame = [&[0xA5, address, command, 8], &data[..]].concat();
    frame.push(sum(&frame) as u8);
    frame
}
