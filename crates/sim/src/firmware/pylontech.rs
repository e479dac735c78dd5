//! The low-voltage CAN frames of Pylontech, and their dialect for SMA and Victron inverters.

use std::time::Duration;

use packwatch_model::protection::*;
use packwatch_sdk::CanId;

use super::codes::{Codes, active, bits};
use super::contract::{Firmware, ReplyContext};
use super::frame::Frame;
use crate::{Battery, ModelSpec};

pub(super) const PYLON: ModelSpec = ModelSpec {
    is_can: true,
    protection_codes: &[PROTECTIONS],
    ..ModelSpec::new("pylontech", "pylon", || Box::new(Pylontech { sma: false, due: Duration::ZERO }))
};

pub(super) const SMA: ModelSpec = ModelSpec {
    variant: "sma",
    firmware: || Box::new(Pylontech { sma: true, due: Duration::ZERO }),
    protection_codes: &[SMA_ALARMS],
    ..PYLON
};

/// The bits of frame 359.
const PROTECTIONS: Codes = &[
    (CELL_OVERVOLTAGE, 1),
    (CELL_UNDERVOLTAGE, 2),
    (BATTERY_OVERTEMPERATURE, 3),
    (BATTERY_UNDERTEMPERATURE, 4),
    (DISCHARGE_OVERCURRENT, 7),
    (CHARGE_OVERCURRENT, 8),
];

/// The lower bit of each pair in frame 35A.
const SMA_ALARMS: Codes = &[
    (PACK_OVERVOLTAGE, 2),
    (PACK_UNDERVOLTAGE, 4),
    (BATTERY_OVERTEMPERATURE, 6),
    (BATTERY_UNDERTEMPERATURE, 8),
    (CHARGE_OVERTEMPERATURE, 10),
    (CHARGE_UNDERTEMPERATURE, 12),
    (DISCHARGE_OVERCURRENT, 14),
    (CHARGE_OVERCURRENT, 16),
    (SHORT_CIRCUIT, 20),
    (CELL_IMBALANCE, 24),
];

const PERIOD: Duration = Duration::from_secs(1);

struct Pylontech {
    sma: bool,
    due: Duration,
}

impl Pylontech {
    fn frames(&self, battery: &Battery) -> Vec<(u16, Vec<u8>)> {
        let limits = battery.limits();
        let values = battery.values();
        let allowed_a = |enabled: bool, trip_a: f64| if enabled { trip_a } else { 0.0 };
        let requests = words(&[
            limits.cell_overvoltage_release_v * limits.cell_count * 10.0,
            allowed_a(values.charge_enabled, limits.charge_overcurrent_trip_a) * 10.0,
            allowed_a(values.discharge_enabled, limits.discharge_overcurrent_trip_a) * 10.0,
            limits.cell_undervoltage_release_v * limits.cell_count * 10.0,
        ]);
        let measurements = words(&[values.voltage_v * 100.0, values.current_a * 10.0, values.probes_c[0] * 10.0]);
        if !self.sma {
            let [low, high, ..] = bits(PROTECTIONS, &values.protections).to_le_bytes();
            let switches = u8::from(values.charge_enabled) << 7 | u8::from(values.discharge_enabled) << 6;
            return vec![
                (0x351, requests),
                (0x355, words(&[values.soc_percent, values.soh_percent])),
                (0x356, measurements),
                (0x359, vec![low, high, 0, 0, 1, b'P', b'N']),
                (0x35C, vec![switches, 0]),
                (0x35E, b"PYLON   ".into()),
            ];
        }
        // A pair is 10 while it is clear and 01 while it is active.
        let alarms =
            active(SMA_ALARMS, &values.protections).fold(0x02AA_AAAA_02AA_AAAA_u64, |word, bit| word ^ 3 << bit);
        let extremes = words(&[
            values.lowest_cell().1 * 1000.0,
            values.highest_cell().1 * 1000.0,
            values.coldest_probe_c() + 273.15,
            values.warmest_probe_c() + 273.15,
        ]);
        vec![
            (0x351, requests),
            (0x355, words(&[values.soc_percent, values.soh_percent, values.soc_percent * 100.0])),
            (0x356, measurements),
            (0x35A, alarms.to_le_bytes().into()),
            (0x35E, b"SIMBATT ".into()),
            (0x373, extremes),
            (0x379, words(&[values.capacity_ah])),
        ]
    }
}

impl Firmware for Pylontech {
    fn next_broadcast(&self) -> Option<Duration> {
        Some(self.due)
    }

    fn broadcast(&mut self, context: &mut ReplyContext) {
        self.due = context.next_beat(self.due, PERIOD);
        let Some(battery) = context.battery() else { return };
        for (id, data) in self.frames(battery) {
            context.send_can(CanId::Standard(id), data);
        }
    }
}

fn words(values: &[f64]) -> Vec<u8> {
    let mut frame = Frame::little_endian(0);
    for (offset, value) in (0..).step_by(2).zip(values) {
        frame.i16(offset, *value);
    }
    frame.into()
}
