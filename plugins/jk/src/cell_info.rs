//! Frames of type 02: the measurements.

use packwatch_sdk::wire::{Wire, scaled};
use packwatch_sdk::{Fields, Protections, Reading, extra, protection};

use crate::frame::Frame;
use crate::layout::{Layout, Slots, is_jk04_cell, jk04_cells_v, jk04_leads_ohm, jk04_number};

/// Bit 19 is a reminder to change the password, and is set on many healthy packs.
const ALARM_BITS: &[(u32, &str)] = &[
    (0, protection::SENSE_WIRE_FAULT),
    (1, protection::MOSFET_OVERTEMPERATURE),
    (2, protection::CELL_COUNT_MISMATCH),
    (3, protection::CURRENT_SENSOR_FAULT),
    (4, protection::CELL_OVERVOLTAGE),
    (5, protection::PACK_OVERVOLTAGE),
    (6, protection::CHARGE_OVERCURRENT),
    (7, protection::SHORT_CIRCUIT),
    (8, protection::CHARGE_OVERTEMPERATURE),
    (9, protection::CHARGE_UNDERTEMPERATURE),
    (10, protection::FRONTEND_FAULT),
    (11, protection::CELL_UNDERVOLTAGE),
    (12, protection::PACK_UNDERVOLTAGE),
    (13, protection::DISCHARGE_OVERCURRENT),
    (14, protection::SHORT_CIRCUIT),
    (15, protection::DISCHARGE_OVERTEMPERATURE),
    (16, protection::CHARGE_MOSFET_FAULT),
    (17, protection::DISCHARGE_MOSFET_FAULT),
    (18, "gps_disconnected"),
    (20, "discharge_start_failed"),
    (21, protection::BATTERY_OVERTEMPERATURE),
    (22, "temperature_sensor_fault"),
    (23, "current_limiter_fault"),
    (24, protection::SHORT_CIRCUIT),
    (25, protection::DISCHARGE_OVERCURRENT),
    (26, protection::DISCHARGE_OVERCURRENT),
    (27, protection::DISCHARGE_UNDERTEMPERATURE),
    (28, protection::SOFTWARE_LOCK),
    (29, protection::UNNAMED_FAULT),
    (30, protection::UNNAMED_FAULT),
    (31, protection::UNNAMED_FAULT),
];

/// The time until each tripped protection lets go, in the order of the frame.
const RELEASE_COUNTDOWNS: [&str; 6] = [
    "discharge_overcurrent_release_in_s",
    "discharge_short_circuit_release_in_s",
    "charge_overcurrent_release_in_s",
    "charge_short_circuit_release_in_s",
    "undervoltage_release_in_s",
    "overvoltage_release_in_s",
];

/// What an input without a sensor reads: -200.0 °C.
const NO_SENSOR: i16 = -2000;

/// The protections that only this brand has.
pub(crate) fn own_protections() -> Vec<String> {
    let is_shared = |name| protection::SHARED.iter().any(|(shared, _)| *shared == name);
    ALARM_BITS.iter().filter(|(_, name)| !is_shared(*name)).map(|(_, name)| (*name).into()).collect()
}

/// `firmware` is the major version, if the device info has told it.
#[inline]
pub(crate) fn decode(frame: &Frame, layout: Layout, firmware: Option<u32>) -> Option<Reading> {
    match layout {
        Layout::Jk02(slots) => jk02(frame, slots, firmware),
        Layout::Jk04 => jk04(frame),
    }
}

fn jk02(frame: &Frame, slots: Slots, firmware: Option<u32>) -> Option<Reading> {
    let at = |offset_24s| slots.at(offset_24s);
    let present = slots.present(frame)?;
    let alarms = match slots {
        Slots::S24 => u64::from(frame.u16_le(136)?),
        Slots::S32 => u64::from(frame.u32_le(166)?),
    };

    let mut extra = Fields::with_capacity(16);
    if present != 0 {
        let leads_ohm = per_cell(present, slots.leads_milliohm(frame), |milliohm| scaled(milliohm, 1000));
        extra.push(extra::LEAD_RESISTANCES_OHM, leads_ohm);
    }
    let lead_warnings = frame.u32_le(at(114))?;
    if lead_warnings != 0 {
        let warnings = (0..32).map(|slot| lead_warnings >> slot & 1);
        extra.push("lead_warnings", per_cell(present | lead_warnings, warnings, f64::from));
    }
    // In the 24S layout these bytes are not confirmed, and read 0 on boards that have no such part.
    if slots == Slots::S32 {
        add_32s_extras(frame, firmware, &mut extra)?;
    } else if frame[183] == 1 {
        extra.push(extra::HEATING, true);
    }

    Some(Reading {
        voltage_v: Some(scaled(frame.u32_le(at(118))?, 1000)),
        current_a: Some(scaled(frame.i32_le(at(126))?, 1000)),
        soc_percent: Some(frame[at(141)].into()),
        soh_percent: Some(frame[at(158)]).filter(|percent| *percent != 0).map(f64::from),
        remaining_ah: Some(scaled(frame.i32_le(at(142))?, 1000)),
        capacity_ah: Some(scaled(frame.u32_le(at(146))?, 1000)),
        cycles: Some(frame.u32_le(at(150))?),
        cycled_ah: Some(scaled(frame.u32_le(at(154))?, 1000)),
        uptime_s: Some(frame.u32_le(at(162))?.into()),
        cells_v: per_cell(present, slots.cells_mv(frame), |mv| scaled(mv, 1000)),
        temperatures_c: temperatures_c(frame, slots, firmware)?,
        charge_enabled: Some(frame[at(166)] != 0),
        discharge_enabled: Some(frame[at(167)] != 0),
        balancing: Some(frame[at(140)] != 0),
        balance_current_a: Some(scaled(frame.i16_le(at(138))?, 1000)),
        protections: Some(if alarms == 0 {
            Protections::default()
        } else {
            Protections::from_bits(alarms, ALARM_BITS)
        }),
        protections_raw: Some(alarms),
        extra,
        ..Reading::default()
    })
}

fn temperatures_c(frame: &Frame, slots: Slots, firmware: Option<u32>) -> Option<Fields<f64>> {
    let fitted = frame[slots.at(182)];
    let mut temperatures_c = Fields::with_capacity(5);
    let mut add = |name: &'static str, bit: u8, tenths: i16| {
        if fitted >> bit & 1 == 1 && tenths != NO_SENSOR {
            temperatures_c.push(name, scaled(tenths, 10));
        }
    };
    add("mosfet", 0, frame.i16_le(if slots == Slots::S32 { 144 } else { 134 })?);
    add("probe1", 1, frame.i16_le(slots.at(130))?);
    add("probe2", 2, frame.i16_le(slots.at(132))?);
    // "Probe 3", at 254, is a copy of the MOSFET's. Before firmware 14 the last two read 0 yet claim to be fitted.
    let probe4 = frame.i16_le(256)?;
    let probe5 = frame.i16_le(258)?;
    if slots == Slots::S32 && ((probe4, probe5) != (0, 0) || firmware >= Some(14)) {
        add("probe4", 4, probe4);
        add("probe5", 5, probe5);
    }
    Some(temperatures_c)
}

fn add_32s_extras(frame: &Frame, firmware: Option<u32>, extra: &mut Fields) -> Option<()> {
    let heating = frame[215] != 0;
    extra.push(extra::HEATING, heating);
    // With the heater off, some units leave rubbish here.
    if heating {
        extra.push("heater_current_a", scaled(frame.i16_le(236)?, 1000));
    }
    extra.push(extra::EMERGENCY_TIME_S, frame.u16_le(218)?);
    extra.push("precharging", frame[191] != 0);
    extra.push("current_limiting", frame[274] != 0);
    extra.push("dry_contact1", frame[281] & 0b010 != 0);
    extra.push("dry_contact2", frame[281] & 0b100 != 0);
    // Most units say 0 even while they are charged, so only a 1 tells anything.
    if frame[245] != 0 {
        extra.push("charger_connected", true);
    }
    // A countdown that does not run reads 0.
    for (name, offset) in RELEASE_COUNTDOWNS.into_iter().zip((202..).step_by(2)) {
        if let seconds @ 1.. = frame.u16_le(offset)? {
            extra.push(name, seconds);
        }
    }
    if let seconds @ 1.. = frame.u32_le(270)? {
        extra.push("sleep_in_s", seconds);
    }
    // Before firmware 15 both read 0, which would pass for "bulk".
    let phase = frame[280];
    let phase_time_s = frame.u16_le(278)?;
    if firmware >= Some(15) || phase != 0 || phase_time_s != 0 {
        extra.push("charge_phase", ["bulk", "absorption", "float"].get(usize::from(phase)).map_or("other", |it| it));
        extra.push("charge_phase_time_s", phase_time_s);
    }
    Some(())
}

/// These devices only balance: they know no current, charge, temperature or alarm.
fn jk04(frame: &Frame) -> Option<Reading> {
    let measured = jk04_cells_v(frame).zip(0..).filter(|(cell_v, _)| *cell_v != 0.0);
    let present = measured.fold(frame.u32_le(214)? & 0x00FF_FFFF, |present, (_, slot)| present | 1 << slot);
    let mut reading = Reading {
        cells_v: per_cell(present, jk04_cells_v(frame), jk04_number),
        balancing: Some(frame[220] != 0),
        balance_current_a: Some(jk04_number(frame.f32_le(222)?)),
        uptime_s: Some(frame.u32_le(286)?.into()),
        ..Reading::default()
    };
    if present != 0 {
        if jk04_cells_v(frame).all(is_jk04_cell) {
            reading.voltage_v = Some(jk04_number(jk04_cells_v(frame).map(f64::from).sum::<f64>()));
        }
        reading.extra.push(extra::LEAD_RESISTANCES_OHM, per_cell(present, jk04_leads_ohm(frame), jk04_number));
    }
    Some(reading)
}

/// The slots up to the last one whose bit is set in `present`. A clear bit before that leaves a gap.
#[inline]
fn per_cell<T>(present: u32, slots: impl Iterator<Item = T>, convert: impl Fn(T) -> f64) -> Vec<Option<f64>> {
    let used = 0..u32::BITS - present.leading_zeros();
    // Nearly every pack has no gap, and then the compiler can divide several at once.
    if present.count_ones() == used.end {
        return slots.take(used.len()).map(|raw| Some(convert(raw))).collect();
    }
    used.zip(slots).map(|(slot, raw)| (present >> slot & 1 == 1).then(|| convert(raw))).collect()
}
