//! What the status replies of both generations have in common.

use packwatch_sdk::protection::*;
use packwatch_sdk::wire::{NoValue, scaled};
use packwatch_sdk::{Reading, set_balancing_cells};

pub(crate) const CHARGE_START_FAILED: &str = "charge_start_failed";
pub(crate) const DISCHARGE_START_FAILED: &str = "discharge_start_failed";
pub(crate) const SELF_TEST_FAILED: &str = "self_test_failed";

const CONDUCTING: u8 = 1;
pub(crate) const SENSE_WIRE_LOST: u8 = 9;
const NO_PROBE_C: i16 = -40;

/// What a MOSFET code means.
#[derive(Clone, Copy)]
enum Meaning {
    Normal(&'static str),
    Fault(&'static str),
    Unknown,
}

use Meaning::{Fault, Normal, Unknown};

impl Meaning {
    fn status(self) -> &'static str {
        match self {
            Normal(status) | Fault(status) => status,
            Unknown => "unknown",
        }
    }

    /// A MOSFET that is off for an unknown reason is taken for a fault.
    fn protection(self) -> Option<&'static str> {
        match self {
            Normal(_) => None,
            Fault(protection) => Some(protection),
            Unknown => Some(UNNAMED_FAULT),
        }
    }
}

fn charge_meaning(code: u8) -> Meaning {
    match code {
        2 | 16 => Fault(CELL_OVERVOLTAGE),
        3 => Fault(CHARGE_OVERCURRENT),
        4 => Normal("battery_full"),
        5 => Fault(PACK_OVERVOLTAGE),
        6 => Fault(CHARGE_OVERTEMPERATURE),
        12 => Fault(CHARGE_START_FAILED),
        13 => Fault(CHARGE_MOSFET_FAULT),
        14 => Normal("waiting"),
        17 => Fault(CHARGE_UNDERTEMPERATURE),
        20 => Fault(SELF_TEST_FAILED),
        _ => common_meaning(code),
    }
}

fn discharge_meaning(code: u8) -> Meaning {
    match code {
        2 | 16 => Fault(CELL_UNDERVOLTAGE),
        3 | 4 => Fault(DISCHARGE_OVERCURRENT),
        5 => Fault(PACK_UNDERVOLTAGE),
        6 => Fault(DISCHARGE_OVERTEMPERATURE),
        11 => Normal("charging"),
        12 => Fault(SHORT_CIRCUIT),
        13 => Fault(DISCHARGE_MOSFET_FAULT),
        14 => Fault(DISCHARGE_START_FAILED),
        17 => Fault(DISCHARGE_UNDERTEMPERATURE),
        19 => Fault(SELF_TEST_FAILED),
        _ => common_meaning(code),
    }
}

fn common_meaning(code: u8) -> Meaning {
    match code {
        0 => Normal("off"),
        CONDUCTING => Normal("on"),
        7 => Fault(MOSFET_OVERTEMPERATURE),
        8 => Fault(CURRENT_SENSOR_FAULT),
        SENSE_WIRE_LOST => Fault(SENSE_WIRE_FAULT),
        10 => Fault(BOARD_OVERTEMPERATURE),
        15 => Fault(SOFTWARE_LOCK),
        18 => Fault(CELL_IMBALANCE),
        _ => Unknown,
    }
}

/// The raw word has the charge code in its high byte and the discharge code in its low one, or 0 for a normal state.
pub(crate) fn set_mosfets(reading: &mut Reading, charge_code: u8, discharge_code: u8) {
    let charge = charge_meaning(charge_code);
    let discharge = discharge_meaning(discharge_code);
    reading.charge_enabled = Some(charge_code == CONDUCTING);
    reading.discharge_enabled = Some(discharge_code == CONDUCTING);
    reading.protections = Some([charge, discharge].into_iter().filter_map(Meaning::protection).collect());

    let fault_code = |meaning: Meaning, code| if meaning.protection().is_some() { code } else { 0 };
    let raw = u16::from_be_bytes([fault_code(charge, charge_code), fault_code(discharge, discharge_code)]);
    reading.protections_raw = Some(raw.into());

    reading.extra.set("charge_mosfet_status", charge.status());
    reading.extra.set("charge_mosfet_code", charge_code);
    reading.extra.set("discharge_mosfet_status", discharge.status());
    reading.extra.set("discharge_mosfet_code", discharge_code);
}

/// The cells must be set first.
pub(crate) fn set_balancer(reading: &mut Reading, code: u8, mask: u32) {
    let (status, at_work) = match code {
        0 => ("off", false),
        1 => ("above_limit", true),
        2 => ("spread_while_charging", true),
        3 => ("balancer_overtemperature", false),
        4 => ("automatic", true),
        10 => (BOARD_OVERTEMPERATURE, false),
        _ => ("unknown", false),
    };
    reading.balancing = Some(at_work || mask != 0);
    reading.extra.set("balancer_status", status);
    reading.extra.set("balancer_code", code);
    set_balancing_cells(reading, mask.into(), reading.cells_v.len());
}

/// The drain-source voltage, the two gate voltages and the comparator, in the order in which both generations send them.
pub(crate) fn set_power_stage(reading: &mut Reading, words: [Option<i16>; 4]) {
    for (name, word) in ["discharge_mosfet_drop_v", "discharge_gate_v", "charge_gate_v"].into_iter().zip(words) {
        reading.extra.set_known(name, word.map(|raw| scaled(raw, 10)));
    }
    reading.extra.set_known("zero_current_comparator", words[3].map(i16::cast_unsigned));
}

pub(crate) fn temperature_c(raw: Option<i16>) -> Option<f64> {
    raw.unless(NO_PROBE_C).map(f64::from)
}

/// The wire counts discharging as positive.
pub(crate) fn current_a(raw: impl Into<i64>) -> f64 {
    scaled(-raw.into() as f64, 10)
}

pub(crate) fn capacity_ah(raw: u32) -> Option<f64> {
    (raw != 0).then(|| scaled(raw, 1_000_000))
}
