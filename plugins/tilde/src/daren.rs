//! Daren's boards, whose one reply holds both the values and the status.
//!
//! The facts come from Basen's protocol sheet and cpttinkering/daren-485, checked against frames published there and in
//! infertux/tr1363. The order of the two switches is that of dbus-serialbattery; Basen's sheet has the other.

use packwatch_sdk::polled::{Pack, Request, check_addresses};
use packwatch_sdk::protection::*;
use packwatch_sdk::tilde::Message;
use packwatch_sdk::wire::{Wire, scaled};
use packwatch_sdk::{AlarmBits, Descriptor, Reading, Setup, SetupError, extra};

use crate::dialect::{Command, Dialect, VALUES, Values};
use crate::fields::{Cursor, cells_v, charge_percent, is_set, is_text, set_balancing};

const IDENTITY: u8 = 0x51;
/// A clone whose reply is shorter than this counts the charge in whole per cents.
const USUAL_REPLY_BYTES: usize = 97;

const BOARD_UNDERTEMPERATURE: &str = "board_undertemperature";
const MOSFET_UNDERTEMPERATURE: &str = "mosfet_undertemperature";

/// The voltage, current, alarm and temperature words, lowest first.
const PROTECTIONS: AlarmBits = AlarmBits::new(&[
    (0, CELL_OVERVOLTAGE),
    (1, CELL_UNDERVOLTAGE),
    (2, PACK_OVERVOLTAGE),
    (3, PACK_UNDERVOLTAGE),
    (13, "fuse_blown"),
    (14, CELL_IMBALANCE),
    (18, CHARGE_OVERCURRENT),
    (19, SHORT_CIRCUIT),
    (20, DISCHARGE_OVERCURRENT),
    (21, DISCHARGE_OVERCURRENT),
    (33, CHARGE_MOSFET_FAULT),
    (35, FRONTEND_FAULT),
    (36, "eeprom_fault"),
    (40, MOSFET_OVERTEMPERATURE),
    (42, "current_limiter_fault"),
    (43, FRONTEND_FAULT),
    (44, "cell_fault"),
    (45, "temperature_sensor_fault"),
    (46, CHARGE_MOSFET_FAULT),
    (47, DISCHARGE_MOSFET_FAULT),
    (48, CHARGE_OVERTEMPERATURE),
    (49, CHARGE_UNDERTEMPERATURE),
    (50, DISCHARGE_OVERTEMPERATURE),
    (51, DISCHARGE_UNDERTEMPERATURE),
    (52, BOARD_OVERTEMPERATURE),
    (53, BOARD_UNDERTEMPERATURE),
    (54, MOSFET_OVERTEMPERATURE),
    (55, MOSFET_UNDERTEMPERATURE),
]);

/// In the same words.
const WARNINGS: AlarmBits = AlarmBits::new(&[
    (4, CELL_OVERVOLTAGE),
    (5, CELL_UNDERVOLTAGE),
    (6, PACK_OVERVOLTAGE),
    (7, PACK_UNDERVOLTAGE),
    (8, CELL_IMBALANCE),
    (22, CHARGE_OVERCURRENT),
    (23, DISCHARGE_OVERCURRENT),
    (32, CELL_IMBALANCE),
    (34, "sd_card_fault"),
    (39, LOW_SOC),
    (41, MOSFET_OVERTEMPERATURE),
    (56, CHARGE_OVERTEMPERATURE),
    (57, CHARGE_UNDERTEMPERATURE),
    (58, DISCHARGE_OVERTEMPERATURE),
    (59, DISCHARGE_UNDERTEMPERATURE),
    (60, BOARD_OVERTEMPERATURE),
    (61, BOARD_UNDERTEMPERATURE),
    (62, MOSFET_OVERTEMPERATURE),
    (63, MOSFET_UNDERTEMPERATURE),
]);
const WARNING_BITS: u64 = 0xFF00_0285_00C0_01F0;
/// Going to sleep, charging, discharging, and two settings.
const STATE_BITS: u64 = 0x0000_0060_0003_8000;

/// The dialect of `daren`.
pub struct Daren;

impl Dialect for Daren {
    const VERSION: u8 = 0x22;
    const CLASS: u8 = 0x4A;
    const COMMANDS: &[Command] =
        &[Command::with_address(VALUES, Request::reading), Command::bare(IDENTITY, Request::info)];

    fn descriptor() -> Descriptor {
        Descriptor {
            name: "daren".into(),
            summary: "Daren BMS (DR-1363) over RS485".into(),
            baud_rates: vec![19_200, 9600],
            protections: PROTECTIONS.own_names(),
            ..Descriptor::default()
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options()?;
        check_addresses(setup, 0..=16)?;
        Ok(Self)
    }

    fn addresses() -> Vec<u8> {
        (1..=15).collect()
    }

    fn values(&self, reply: &Message) -> Option<Values> {
        let mut cursor = Cursor::new(reply.info.get(1..)?);
        let charge = cursor.u16()?;
        let mut reading = Reading { voltage_v: Some(scaled(cursor.u16()?, 100)), ..Reading::default() };
        reading.cells_v = cells_v(cursor.cells()?);
        reading.temperatures_c.set("board", scaled(cursor.i16()?, 10));
        let _mean_of_probes = cursor.i16()?;
        reading.temperatures_c.set("mosfet", scaled(cursor.i16()?, 10));
        for (raw, number) in cursor.words()?.into_iter().zip(1..) {
            reading.temperatures_c.set(format!("probe{number}"), scaled(raw.cast_signed(), 10));
        }
        reading.current_a = Some(scaled(cursor.i16()?, 100));
        let _resistance = cursor.u16()?;
        reading.soh_percent = Some(cursor.u16()?.into());
        let _item_count = cursor.u8()?;
        let capacity_ah = scaled(cursor.u16()?, 100);
        let remaining_ah = scaled(cursor.u16()?, 100);
        reading.capacity_ah = Some(capacity_ah);
        reading.remaining_ah = Some(remaining_ah);
        reading.cycles = Some(cursor.u16()?.into());

        let counted_percent = charge_percent(remaining_ah, capacity_ah);
        let hint = counted_percent.filter(|_| reply.info.len() < USUAL_REPLY_BYTES);
        reading.soc_percent = Some(state_of_charge(charge, hint));
        set_status(cursor.rest(), &mut reading);
        Some(Values { reading, rated_capacity_ah: None })
    }

    fn details(&self, command: u8, reply: &Message, pack: &mut Pack) -> Option<()> {
        let (texts, version) = reply.info.split_at_checked(30).filter(|_| command == IDENTITY)?;
        if texts.text(0, 10).is_none() || !texts.chunks(10).all(is_text) {
            return None;
        }
        let version: Vec<_> = version.iter().take(3).map(|part| format!("{part:02X}")).collect();
        let info = pack.info_mut();
        info.hardware_version = texts.text(0, 10);
        info.extra.set_known("project", texts.text(10, 10));
        info.model = texts.text(20, 10);
        info.firmware_version = (!version.is_empty()).then(|| version.join("."));
        Some(())
    }
}

/// `raw` counts hundredths of a per cent, unless whole ones are nearer to `counted_percent`.
fn state_of_charge(raw: u16, counted_percent: Option<f64>) -> f64 {
    let from_hundredths = scaled(raw, 100);
    let from_whole = f64::from(raw);
    let is_nearer = |counted: f64| (from_whole - counted).abs() < (from_hundredths - counted).abs();
    if raw <= 100 && counted_percent.is_some_and(is_nearer) { from_whole } else { from_hundredths }
}

/// A clone's reply ends early, and then says less.
fn set_status(words: &[u8], reading: &mut Reading) {
    let word = |index: usize| words.u16_be(2 * index);
    let [Some(voltage), Some(current), Some(temperature), Some(alarm), Some(switches)] = [0, 1, 2, 3, 4].map(word)
    else {
        return;
    };
    // The temperature word comes last, so that the raw code without its warnings fits a signed number.
    let alarms = u64::from(voltage) | u64::from(current) << 16 | u64::from(alarm) << 32 | u64::from(temperature) << 48;
    PROTECTIONS.set_protections(reading, alarms & !(WARNING_BITS | STATE_BITS));
    WARNINGS.set_warnings(reading, alarms & WARNING_BITS);
    reading.charge_enabled = Some(is_set(switches, 0));
    reading.discharge_enabled = Some(is_set(switches, 1));
    reading.extra.set(extra::CHARGING, is_set(current, 0));
    if let Some(balancing) = word(9) {
        let cell_count = reading.cells_v.len();
        set_balancing(reading, balancing, cell_count);
    }
}
