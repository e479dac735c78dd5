//! Frames of type 01: the settings.

use packwatch_sdk::wire::{Wire, scaled};
use packwatch_sdk::{Fields, Settings, setting};

use crate::frame::Frame;
use crate::layout::{Layout, Slots, jk04_number};

/// The `i32` at each offset, and how many of it make one unit.
const JK02_NUMBERS: &[(usize, u32, &str)] = &[
    (10, 1000, setting::CELL_UNDERVOLTAGE_TRIP_V),
    (14, 1000, setting::CELL_UNDERVOLTAGE_RELEASE_V),
    (18, 1000, setting::CELL_OVERVOLTAGE_TRIP_V),
    (22, 1000, setting::CELL_OVERVOLTAGE_RELEASE_V),
    (26, 1000, setting::BALANCE_TRIGGER_V),
    (46, 1000, setting::POWER_OFF_V),
    (50, 1000, setting::CHARGE_OVERCURRENT_TRIP_A),
    (54, 1, "charge_overcurrent_delay_s"),
    (58, 1, "charge_overcurrent_release_s"),
    (62, 1000, setting::DISCHARGE_OVERCURRENT_TRIP_A),
    (66, 1, "discharge_overcurrent_delay_s"),
    (70, 1, "discharge_overcurrent_release_s"),
    (74, 1, "short_circuit_release_s"),
    (78, 1000, setting::BALANCE_CURRENT_A),
    (82, 10, setting::CHARGE_OVERTEMPERATURE_TRIP_C),
    (86, 10, setting::CHARGE_OVERTEMPERATURE_RELEASE_C),
    (90, 10, setting::DISCHARGE_OVERTEMPERATURE_TRIP_C),
    (94, 10, setting::DISCHARGE_OVERTEMPERATURE_RELEASE_C),
    (98, 10, setting::CHARGE_UNDERTEMPERATURE_TRIP_C),
    (102, 10, setting::CHARGE_UNDERTEMPERATURE_RELEASE_C),
    (106, 10, setting::MOSFET_OVERTEMPERATURE_TRIP_C),
    (110, 10, setting::MOSFET_OVERTEMPERATURE_RELEASE_C),
    (114, 1, setting::CELL_COUNT),
    (130, 1000, setting::CAPACITY_AH),
    (134, 1_000_000, setting::SHORT_CIRCUIT_DELAY_S),
    (138, 1000, setting::BALANCE_START_V),
];

/// Cell voltages in mV that older firmware lacks and leaves at 0.
const JK02_NEWER_VOLTAGES: [(usize, &str); 5] = [
    (6, "smart_sleep_v"),
    (30, "cell_full_v"),
    (34, "cell_empty_v"),
    (38, "cell_charge_request_v"),
    (42, "cell_float_request_v"),
];

const JK02_SWITCHES: [(usize, &str); 3] =
    [(118, setting::CHARGE_SWITCH), (122, setting::DISCHARGE_SWITCH), (126, setting::BALANCE_SWITCH)];

/// The bits at offset 282, lowest first. The meanings of bits 10 to 15 are not confirmed; `switches_raw` shows them.
const SWITCH_BITS: [&str; 10] = [
    "heater_switch",
    setting::IGNORE_TEMPERATURE_SENSORS,
    "gps_heartbeat",
    "shared_port_is_rs485",
    "display_always_on",
    "special_charger",
    "smart_sleep",
    "current_limiter_off",
    "timed_data_storage",
    "float_mode",
];

const JK04_NUMBERS: [(usize, &str); 5] = [
    (38, setting::POWER_OFF_V),
    (74, "voltage_calibration"),
    (98, setting::BALANCE_START_V),
    (106, setting::BALANCE_TRIGGER_V),
    (110, setting::BALANCE_CURRENT_A),
];

pub(crate) fn decode(frame: &Frame, layout: Layout) -> Settings {
    let mut values = Fields::default();
    match layout {
        Layout::Jk02(slots) => add_jk02(frame, slots, &mut values),
        Layout::Jk04 => {
            values.set(setting::CELL_COUNT, frame[34]);
            for (offset, name) in JK04_NUMBERS {
                values.set_known(name, frame.f32_le(offset).map(jk04_number));
            }
            values.set(setting::BALANCE_SWITCH, frame[114] != 0);
        }
    }
    Settings { values }
}

fn add_jk02(frame: &Frame, slots: Slots, values: &mut Fields) {
    let number = |offset, per_unit| frame.i32_le(offset).map(|raw| scaled(raw, per_unit));
    for &(offset, per_unit, name) in JK02_NUMBERS {
        values.set_known(name, number(offset, per_unit));
    }
    for (offset, name) in JK02_NEWER_VOLTAGES {
        values.set_known(name, number(offset, 1000).filter(|volts| *volts != 0.0));
    }
    for (offset, name) in JK02_SWITCHES {
        values.set(name, frame[offset] != 0);
    }
    let first_link = if slots == Slots::S32 { 142 } else { 158 };
    let cells = 0..slots.count().min(frame[114].into());
    values.set("link_resistances_ohm", cells.map(|cell| number(first_link + 4 * cell, 1_000_000)).collect::<Vec<_>>());
    if slots == Slots::S32 {
        add_32s(frame, values);
    }
}

fn add_32s(frame: &Frame, values: &mut Fields) {
    values.set_known("bus_address", frame.u32_le(270));
    values.set_known("precharge_time_s", frame.u32_le(274));
    let switches = u16::from_le_bytes([frame[282], frame[283]]);
    for (bit, name) in SWITCH_BITS.into_iter().enumerate() {
        values.set(name, switches >> bit & 1 == 1);
    }
    values.set("switches_raw", switches);
    values.set_known("smart_sleep_delay_s", Some(u32::from(frame[286]) * 3600).filter(|seconds| *seconds != 0));

    let lower_limits = [
        (284, "heater_start_c", "heater_stop_c"),
        (296, setting::DISCHARGE_UNDERTEMPERATURE_TRIP_C, setting::DISCHARGE_UNDERTEMPERATURE_RELEASE_C),
    ];
    for (offset, trip, release) in lower_limits {
        // Firmware that lacks one holds 0 and 0, or 60 and 50, which cannot be a lower limit and its release.
        let trip_c = frame[offset].cast_signed();
        let release_c = frame[offset + 1].cast_signed();
        if trip_c < release_c {
            values.set(trip, trip_c);
            values.set(release, release_c);
        }
    }
}
