//! The status block. Offsets count bytes of its data.

use packwatch_sdk::protection::*;
use packwatch_sdk::wire::{Wire, scaled};
use packwatch_sdk::{AlarmBits, Reading, extra, set_balancing_cells};

const ZERO_CURRENT: f64 = 300_000.0;
const FREEZING: i32 = 500;
const CHARGING_STATE: u16 = 1;
/// Among the protections, but no fault.
const FULL: u32 = 1 << 25;

const BOARD_UNDERTEMPERATURE: &str = "board_undertemperature";
const TEMPERATURE_IMBALANCE: &str = "temperature_imbalance";

pub(crate) const PROTECTIONS: AlarmBits = AlarmBits::new(&[
    (0, CELL_OVERVOLTAGE),
    (1, CELL_UNDERVOLTAGE),
    (2, PACK_OVERVOLTAGE),
    (3, PACK_UNDERVOLTAGE),
    (4, CHARGE_OVERCURRENT),
    (5, CHARGE_OVERCURRENT),
    (6, DISCHARGE_OVERCURRENT),
    (7, DISCHARGE_OVERCURRENT),
    (8, CHARGE_OVERTEMPERATURE),
    (9, CHARGE_UNDERTEMPERATURE),
    (10, DISCHARGE_OVERTEMPERATURE),
    (11, DISCHARGE_UNDERTEMPERATURE),
    (12, MOSFET_OVERTEMPERATURE),
    (13, BOARD_OVERTEMPERATURE),
    (14, BOARD_UNDERTEMPERATURE),
    (15, CELL_IMBALANCE),
    (16, TEMPERATURE_IMBALANCE),
    (17, LOW_SOC),
    (18, SHORT_CIRCUIT),
    (19, SENSE_WIRE_FAULT),
    (20, "temperature_sensor_fault"),
    (21, CHARGE_MOSFET_FAULT),
    (22, DISCHARGE_MOSFET_FAULT),
    (23, "current_limiter_fault"),
    (24, "fire_alarm"),
    (26, FRONTEND_FAULT),
]);

const WARNINGS: AlarmBits = AlarmBits::new(&[
    (0, CELL_OVERVOLTAGE),
    (1, CELL_UNDERVOLTAGE),
    (2, PACK_OVERVOLTAGE),
    (3, PACK_UNDERVOLTAGE),
    (4, CHARGE_OVERCURRENT),
    (5, DISCHARGE_OVERCURRENT),
    (6, CHARGE_OVERTEMPERATURE),
    (7, CHARGE_UNDERTEMPERATURE),
    (8, DISCHARGE_OVERTEMPERATURE),
    (9, DISCHARGE_UNDERTEMPERATURE),
    (10, MOSFET_OVERTEMPERATURE),
    (11, BOARD_OVERTEMPERATURE),
    (12, BOARD_UNDERTEMPERATURE),
    (13, CELL_IMBALANCE),
    (14, TEMPERATURE_IMBALANCE),
    (15, LOW_SOC),
    (16, "eeprom_fault"),
    (17, "clock_fault"),
]);

/// What the pack asks of an inverter, in tenths, under the names that these values have on CAN.
const LIMITS: [(usize, &str); 4] = [
    (58, "charge_voltage_limit_v"),
    (60, "charge_current_limit_a"),
    (62, "discharge_voltage_limit_v"),
    (64, "discharge_current_limit_a"),
];

pub(crate) struct Status {
    pub(crate) reading: Reading,
    pub(crate) rated_capacity_ah: f64,
    pub(crate) firmware_version: Option<String>,
    pub(crate) serial_number: Option<String>,
}

impl Status {
    /// `None` if `data` ends before its lists do.
    pub(crate) fn parse(data: &[u8]) -> Option<Self> {
        let hundredths = |offset| data.u16_be(offset).map(|raw| scaled(raw, 100));
        let mut tail = data.get(66..)?;
        let cells = take_list(&mut tail)?;
        let probes = take_list(&mut tail)?;

        let mut reading = Reading {
            voltage_v: hundredths(0),
            current_a: Some(scaled(f64::from(data.u32_be(4)?) - ZERO_CURRENT, 100)),
            soc_percent: hundredths(8),
            remaining_ah: hundredths(10),
            capacity_ah: hundredths(12),
            soh_percent: data.u16_be(22).map(f64::from),
            cycles: data.u16_be(36).map(u32::from),
            cells_v: cells.iter().map(|millivolts| Some(scaled(*millivolts, 1000))).collect(),
            ..Reading::default()
        };
        reading.temperatures_c.set("mosfet", celsius(data.u16_be(16)?));
        reading.temperatures_c.set("board", celsius(data.u16_be(18)?));
        for (raw, number) in probes.into_iter().zip(1..) {
            reading.temperatures_c.set(format!("probe{number}"), celsius(raw));
        }
        set_flags(data, &mut reading)?;
        for (offset, name) in LIMITS {
            reading.extra.set(name, scaled(data.u16_be(offset)?, 10));
        }
        if let Some(mask) = tail.u16_be(2) {
            reading.balancing = Some(mask != 0);
            set_balancing_cells(&mut reading, mask.into(), cells.len().min(16));
        }

        Some(Self {
            reading,
            rated_capacity_ah: hundredths(14)?,
            firmware_version: tail.array(4).map(|[major, minor]| format!("{major}.{minor}")),
            serial_number: tail.text(6, 30),
        })
    }
}

fn set_flags(data: &[u8], reading: &mut Reading) -> Option<()> {
    let protections = data.u32_be(24)?;
    PROTECTIONS.set_protections(reading, (protections & !FULL).into());
    WARNINGS.set_warnings(reading, data.u32_be(28)?.into());
    reading.extra.set("full", protections & FULL != 0);
    reading.extra.set(extra::CHARGING, data.u16_be(20)? == CHARGING_STATE);

    let switches = data.u16_be(32)?;
    let is_on = |bit: u32| switches >> bit & 1 == 1;
    reading.discharge_enabled = Some(is_on(0));
    reading.charge_enabled = Some(is_on(1));
    reading.extra.set("precharging", is_on(2));
    reading.extra.set(extra::HEATING, is_on(3));
    reading.extra.set("fan_running", is_on(4));
    Some(())
}

/// Takes a count and that many words off the front.
fn take_list(bytes: &mut &[u8]) -> Option<Vec<u16>> {
    let count = bytes.split_off(..2)?.u16_be(0)?;
    (0..count).map(|_| bytes.split_off(..2)?.u16_be(0)).collect()
}

fn celsius(raw: u16) -> f64 {
    scaled(i32::from(raw) - FREEZING, 10)
}
