//! The frame of 300 bytes with the cells. Its measurements are IEEE 754 numbers of 32 bits.

use packwatch_sdk::protection::*;
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{AlarmBits, Reading, extra};

use crate::values::{add_protection, drop_unused_slots, set_probes, u24_le};

pub(super) const BALANCER_FAULT: &str = "balancer_fault";
pub(super) const CELL_POLARITY_FAULT: &str = "cell_polarity_fault";

const SLOTS: usize = 24;
const BALANCING: u8 = 5;
/// What a bit for a cell means in each mask. The first is "not detected", and the last a lead's resistance.
const MASKS: [&str; 5] = [SENSE_WIRE_FAULT, CELL_OVERVOLTAGE, CELL_UNDERVOLTAGE, CELL_POLARITY_FAULT, SENSE_WIRE_FAULT];
/// The byte behind the masks.
const HEAT_ALARMS: AlarmBits = AlarmBits::new(&[(0, BOARD_OVERTEMPERATURE), (1, BOARD_OVERTEMPERATURE)]);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Layout {
    Balancer,
    Bms,
}

impl Layout {
    /// For a frame that comes before the identity. A balancer sends its temperature twice, and has masks and flags
    /// where a BMS has its capacity.
    pub(super) fn guess(frame: &[u8]) -> Self {
        let has_capacity = frame.f32_le(242).is_some_and(|capacity_ah| (1.0..100_000.0).contains(&capacity_ah));
        if has_capacity && frame[221..225] != frame[225..229] { Self::Bms } else { Self::Balancer }
    }
}

pub(super) fn decode(frame: &[u8], layout: Layout) -> Reading {
    let list = |offset, count| (0..count).map(|slot| thousandths_at(frame, offset + 4 * slot)).collect::<Vec<_>>();
    let mut reading = Reading { voltage_v: thousandths_at(frame, 201), cells_v: list(9, SLOTS), ..Reading::default() };
    drop_unused_slots(&mut reading.cells_v);
    reading.extra.set(extra::LEAD_RESISTANCES_OHM, list(105, reading.cells_v.len()));

    match layout {
        Layout::Balancer => {
            reading.balance_current_a = thousandths_at(frame, 217);
            reading.temperatures_c.set_known("board", hundredths_at(frame, 221));
            decode_alarms(&frame[229..], &mut reading);
            reading.uptime_s = frame.u32_le(254).map(u64::from);
        }
        Layout::Bms => {
            reading.balance_current_a = thousandths_at(frame, 218);
            reading.current_a = thousandths_at(frame, 222);
            set_probes(&mut reading, [hundredths_at(frame, 226), hundredths_at(frame, 230)]);
            reading.temperatures_c.set_known("mosfet", hundredths_at(frame, 234));
            reading.temperatures_c.set_known("board", hundredths_at(frame, 238));
            reading.capacity_ah = thousandths_at(frame, 242);
            reading.remaining_ah = thousandths_at(frame, 246);
            reading.soc_percent = hundredths_at(frame, 250);
            decode_alarms(&frame[266..], &mut reading);
        }
    }
    decode_state(frame[216], &mut reading);
    reading
}

fn decode_alarms(alarms: &[u8], reading: &mut Reading) {
    reading.protections = Some(HEAT_ALARMS.active(alarms[15].into()));
    // A healthy device marks its empty inputs as not detected.
    let present_cells = (1 << reading.cells_v.len()) - 1;
    for (index, name) in MASKS.into_iter().enumerate() {
        if u24_le(alarms, 3 * index).is_some_and(|mask| mask & present_cells != 0) {
            add_protection(reading, name);
        }
    }
    if alarms[16..18] != [0, 0] {
        add_protection(reading, BALANCER_FAULT);
    }
}

fn decode_state(state: u8, reading: &mut Reading) {
    reading.balancing = Some(state == BALANCING);
    reading.extra.set("state_code", state);
    match state {
        1 => add_protection(reading, CELL_COUNT_MISMATCH),
        3 => add_protection(reading, SENSE_WIRE_FAULT),
        7 => add_protection(reading, PACK_UNDERVOLTAGE),
        8 | 11 => add_protection(reading, BOARD_OVERTEMPERATURE),
        9 => add_protection(reading, BALANCER_FAULT),
        _ => {}
    }
}

pub(super) fn thousandths_at(frame: &[u8], offset: usize) -> Option<f64> {
    rounded(frame.f32_le(offset)?, 1000.0)
}

fn hundredths_at(frame: &[u8], offset: usize) -> Option<f64> {
    rounded(frame.f32_le(offset)?, 100.0)
}

fn rounded(value: f32, steps_per_unit: f64) -> Option<f64> {
    // Adding 0 turns a negative zero into a plain one.
    value.is_finite().then(|| (f64::from(value) * steps_per_unit).round() / steps_per_unit + 0.0)
}
