//! The status and identity replies of boards from 2021 on, which are little-endian.

use packwatch_sdk::wire::{Wire, scaled};
use packwatch_sdk::{Fields, Info, Reading, Rejection};

use crate::request::Generation;
use crate::{masks, status};

pub(crate) const IDENTITY_ADDRESS: u16 = 0x026C;
pub(crate) const IDENTITY_WORDS: u8 = 16;

const CELLS_OFFSET: usize = 34;
const MAX_CELLS: usize = 32;
/// An active balancer puts error flags above the 13 bits of a cell's voltage.
const CELL_MV_BITS: u32 = 13;
const STATES: [&str; 6] = ["unknown", "idle", "charging", "discharging", "standby", "error"];

pub(crate) fn reading(frame: &[u8]) -> Result<Reading, Rejection> {
    let [probes, cells] = frame.array(8).unwrap_or_default().map(usize::from);
    // Offsets in `rest` count from the end of the cells and probes.
    let rest = frame.get(CELLS_OFFSET + 2 * (cells + probes)..).filter(|_| cells <= MAX_CELLS).unwrap_or_default();
    let Some([discharge_code, charge_code, balancer_code]) = rest.array(12) else {
        return Err(Rejection::malformed(format!(
            "the status reply has no room for {cells} cells and {probes} probes"
        )));
    };
    let charge_ah = |offset| rest.u32_le(offset).map(|raw| scaled(raw, 1000));

    let mut reading = Reading {
        voltage_v: rest.u16_le(4).map(|raw| scaled(raw, 100)),
        current_a: rest.i16_le(6).map(status::current_a),
        soc_percent: rest.u16_le(8).map(f64::from),
        soh_percent: rest.u16_le(10).map(f64::from),
        capacity_ah: rest.u32_le(16).and_then(status::capacity_ah),
        remaining_ah: rest.u32_le(20).map(|raw| scaled(raw, 1_000_000)),
        cycled_ah: charge_ah(24),
        uptime_s: rest.u32_le(32).map(u64::from),
        extra: Fields::with_capacity(23),
        ..Reading::default()
    };
    set_cells(&mut reading, &frame[CELLS_OFFSET..][..2 * cells]);
    reading.temperatures_c.set_known("mosfet", status::temperature_c(rest.i16_le(0)));
    reading.temperatures_c.set_known("board", status::temperature_c(rest.i16_le(2)));
    for probe in 0..probes {
        let raw = frame.i16_le(CELLS_OFFSET + 2 * (cells + probe));
        reading.temperatures_c.set_known(format!("probe{}", probe + 1), status::temperature_c(raw));
    }
    status::set_mosfets(&mut reading, charge_code, discharge_code);
    masks::set(&mut reading, frame);
    status::set_balancer(&mut reading, balancer_code, rest.u32_le(36).unwrap_or_default());
    status::set_power_stage(&mut reading, [52, 54, 56, 58].map(|offset| rest.i16_le(offset)));

    let extra = &mut reading.extra;
    extra.set("state", *STATES.get(usize::from(frame[7])).unwrap_or(&STATES[0]));
    extra.set("permission_level", frame[6]);
    extra.set_known("chemistry", rest.u16_le(60).and_then(chemistry));
    extra.set_known("lifetime_discharged_ah", charge_ah(62));
    extra.set_known("lifetime_charged_ah", charge_ah(66));
    extra.set_known("lifetime_discharging_s", rest.u32_le(70));
    extra.set_known("lifetime_charging_s", rest.u32_le(74));
    Ok(reading)
}

/// The masks of a status reply that is malformed further on, if they hold a fault.
pub(crate) fn faults_alone(frame: &[u8]) -> Option<Reading> {
    // A board that withholds its values fills the reply with `FF`.
    if frame.u64_le(masks::PROTECTIONS_OFFSET)? == u64::MAX {
        return None;
    }
    let mut reading = Reading { suspect: true, ..Reading::default() };
    masks::set(&mut reading, frame);
    let has_fault = reading.protections.as_ref().is_some_and(|active| !active.is_empty());
    has_fault.then_some(reading)
}

fn set_cells(reading: &mut Reading, bytes: &[u8]) {
    let words = || bytes.as_chunks().0.iter().map(|word| u16::from_le_bytes(*word));
    // Masking would turn the impossible `FFFF` into a voltage that passes for real.
    let mv = |word: u16| if word == u16::MAX { word } else { word & ((1 << CELL_MV_BITS) - 1) };
    reading.cells_v = words().map(|word| Some(scaled(mv(word), 1000))).collect();
    if words().any(|word| word >> CELL_MV_BITS != 0) {
        let flags: Vec<_> = words().map(|word| Some(f64::from(word >> CELL_MV_BITS))).collect();
        reading.extra.set("cell_error_flags", flags);
    }
}

fn chemistry(code: u16) -> Option<&'static str> {
    ["nmc", "lfp", "lto", "custom"].get(usize::from(code.checked_sub(0xFAF1)?)).copied()
}

/// `None` for any other part of the board's memory.
pub(crate) fn identity(address: u16, data: &[u8]) -> Option<Info> {
    let text = |offset| data.text(offset, 16).filter(|_| data.u16_le(offset) != Some(u16::MAX));
    (address == IDENTITY_ADDRESS && data.len() >= 2 * usize::from(IDENTITY_WORDS)).then(|| Info {
        model: text(0),
        hardware_version: text(0),
        firmware_version: text(16),
        extra: Generation::V2021.as_fields(),
        ..Info::default()
    })
}
