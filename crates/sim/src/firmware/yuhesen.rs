//! The two battery frames of a Yuhesen robot chassis.

use std::time::Duration;

use packwatch_model::protection::*;
use packwatch_sdk::CanId;

use super::codes::{Codes, bits};
use super::contract::{Firmware, ReplyContext};
use super::frame::Frame;
use crate::{Fault, ModelSpec, Values};

pub(super) const MODEL: ModelSpec = ModelSpec {
    is_can: true,
    has_alive_counter: true,
    protection_codes: &[PROTECTIONS],
    ..ModelSpec::new("yuhesen", "standard", || Box::<Yuhesen>::default())
};

const PROTECTIONS: Codes = &[
    (CELL_OVERVOLTAGE, 8),
    (CELL_UNDERVOLTAGE, 9),
    (PACK_OVERVOLTAGE, 10),
    (PACK_UNDERVOLTAGE, 11),
    (CHARGE_OVERTEMPERATURE, 12),
    (CHARGE_UNDERTEMPERATURE, 13),
    (DISCHARGE_OVERTEMPERATURE, 14),
    (DISCHARGE_UNDERTEMPERATURE, 15),
    (CHARGE_OVERCURRENT, 16),
    (DISCHARGE_OVERCURRENT, 17),
    (SHORT_CIRCUIT, 18),
    (FRONTEND_FAULT, 19),
    (SOFTWARE_LOCK, 20),
];

const BMS_FB: CanId = CanId::Extended(0x18C4_E1EF);
const BMS_FLAG_FB: CanId = CanId::Extended(0x18C4_E2EF);
const PERIOD: Duration = Duration::from_millis(100);

#[derive(Default)]
struct Yuhesen {
    alive: u8,
    due: Duration,
}

impl Firmware for Yuhesen {
    fn next_broadcast(&self) -> Option<Duration> {
        Some(self.due)
    }

    fn broadcast(&mut self, context: &mut ReplyContext) {
        self.due = context.next_beat(self.due, PERIOD);
        if !context.batteries[0].has(Fault::FrozenCounter) {
            self.alive = (self.alive + 1) % 16;
        }
        let Some(battery) = context.battery() else { return };
        for (id, mut data) in [(BMS_FB, measurements(battery.values())), (BMS_FLAG_FB, flags(battery.values()))] {
            data[6] |= self.alive << 4;
            data[7] = data.iter().fold(0, |check, byte| check ^ byte);
            context.send_can(id, data);
        }
    }
}

fn measurements(values: &Values) -> Vec<u8> {
    let mut frame = Frame::little_endian(8);
    frame.u16(0, values.voltage_v * 100.0);
    frame.i16(2, values.current_a * 100.0);
    frame.u16(4, values.remaining_ah * 100.0);
    frame.into()
}

fn flags(values: &Values) -> Vec<u8> {
    let twelve_bits = |celsius: f64| ((celsius * 10.0).round() as i64).clamp(-2048, 2047).cast_unsigned() & 0xFFF;
    let word = u64::from(values.soc_percent.round() as u8)
        | bits(PROTECTIONS, &values.protections)
        | u64::from(values.current_a > 0.0) << 21
        | twelve_bits(values.warmest_probe_c()) << 28
        | twelve_bits(values.coldest_probe_c()) << 40;
    word.to_le_bytes().into()
}
