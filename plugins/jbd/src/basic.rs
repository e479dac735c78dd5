//! Register 03, the basic information. Offsets count from the start of its data.

use packwatch_sdk::polled::Pack;
use packwatch_sdk::protection::*;
use packwatch_sdk::wire::{NoValue, Wire, scaled};
use packwatch_sdk::{AlarmBits, Reading, Rejection, set_balancing_cells, setting};

use crate::frame::{CELLS, MODEL};
use crate::shape::{self, PROBES_OFFSET};

/// Very large packs count current and charge in tenths. They set this bit in the tail or in the byte of the MOSFETs.
const TENTHS: u8 = 0x80;
const ZERO_CELSIUS_DECIKELVIN: i32 = 2731;

const ALARM_BITS: AlarmBits = AlarmBits::new(&[
    (0, CELL_OVERVOLTAGE),
    (1, CELL_UNDERVOLTAGE),
    (2, PACK_OVERVOLTAGE),
    (3, PACK_UNDERVOLTAGE),
    (4, CHARGE_OVERTEMPERATURE),
    (5, CHARGE_UNDERTEMPERATURE),
    (6, DISCHARGE_OVERTEMPERATURE),
    (7, DISCHARGE_UNDERTEMPERATURE),
    (8, CHARGE_OVERCURRENT),
    (9, DISCHARGE_OVERCURRENT),
    (10, SHORT_CIRCUIT),
    (11, FRONTEND_FAULT),
    (12, SOFTWARE_LOCK),
    (WARNINGS_ONLY, CELL_IMBALANCE),
    (WARNINGS_ONLY + 1, LOW_SOC),
]);

/// This many of the lowest warning bits mean the same as those of the protections.
const COMMON_BITS: u32 = 10;
/// Where the table has the other warning bits: above the word of protections.
const WARNINGS_ONLY: u32 = 16;

pub(crate) fn decode(data: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
    let not_basic = || Rejection::malformed(format!("{} bytes are not the basic information", data.len()));
    let [version, soc, switches, cell_count, probe_count] = data.array(18).ok_or_else(not_basic)?;
    let has_room_for_probes = shape::after_probes(data).is_some();
    if !has_room_for_probes && matches!(shape::register_of(data), Some(CELLS | MODEL)) {
        return Err(not_basic());
    }
    let word = |offset| data.u16_be(offset).unwrap_or_default();
    let tail = shape::tail(data);
    let flags = switches | tail.map_or(0, |tail| tail[0]);
    let steps = if flags & TENTHS == 0 { 100 } else { 10 };
    let nominal = word(6);
    let full = tail.and_then(|tail| tail.u16_be(3)).unless(0);
    let balancing = u64::from(word(14)) << 16 | u64::from(word(12));

    let reading = &mut pack.reading;
    reading.voltage_v = Some(scaled(word(0), 100));
    reading.current_a = Some(scaled(word(2).cast_signed(), steps));
    reading.remaining_ah = Some(scaled(word(4), steps));
    reading.capacity_ah = Some(scaled(full.unwrap_or(nominal), steps));
    reading.cycles = Some(word(8).into());
    reading.soc_percent = Some(soc.into());
    reading.charge_enabled = Some(switches & 1 != 0);
    reading.discharge_enabled = Some(switches & 2 != 0);
    reading.balancing = Some(balancing != 0);
    set_balancing_cells(reading, balancing, usize::from(cell_count).min(32));
    ALARM_BITS.set_protections(reading, word(16).into());
    if let Some(warnings) = tail.and_then(|tail| tail.u16_be(1)) {
        set_warnings(reading, warnings);
    }
    // With an impossible count, nothing tells where the probes end.
    if has_room_for_probes {
        set_probes(reading, data, probe_count);
    } else {
        reading.suspect = true;
    }

    let info = pack.info_mut();
    info.firmware_version = Some(format!("{:X}.{:X}", version >> 4, version & 0xF));
    info.extra.set_known("manufacture_date", date(word(10)));

    let settings = &mut pack.settings_mut().values;
    settings.set(setting::CELL_COUNT, cell_count);
    settings.set_known("probe_count", has_room_for_probes.then_some(probe_count));
    settings.set(setting::CAPACITY_AH, scaled(nominal, steps));
    Ok(())
}

fn set_warnings(reading: &mut Reading, word: u16) {
    let common = u64::from(word) & ((1 << COMMON_BITS) - 1);
    let others = u64::from(word) >> COMMON_BITS;
    ALARM_BITS.set_warnings(reading, common | others << WARNINGS_ONLY);
    reading.extra.set("warnings_raw", word);
}

fn set_probes(reading: &mut Reading, data: &[u8], count: u8) {
    for probe in 0..usize::from(count) {
        let decikelvin = data.u16_be(PROBES_OFFSET + 2 * probe).map(i32::from);
        let temperature_c = decikelvin.map(|raw| scaled(raw - ZERO_CELSIUS_DECIKELVIN, 10));
        reading.temperatures_c.set_known(format!("probe{}", probe + 1), temperature_c);
    }
}

fn date(raw: u16) -> Option<String> {
    let year = 2000 + (raw >> 9);
    let month = raw >> 5 & 0xF;
    let day = raw & 0x1F;
    ((1..=12).contains(&month) && day != 0).then(|| format!("{year}-{month:02}-{day:02}"))
}
