//! Seplos's EMU10xx and EMU11xx boards.
//!
//! The facts come from Seplos's protocol V2.0, checked against frames published in syssi/esphome-seplos-bms and
//! Privatecoder/seplos-mqtt-rs485-add-on. The order of the settings is that in an owner's notes on the EMU1101.

mod status;

use packwatch_sdk::polled::{Pack, Request, check_addresses};
use packwatch_sdk::setting::*;
use packwatch_sdk::tilde::Message;
use packwatch_sdk::wire::scaled;
use packwatch_sdk::{Descriptor, Reading, Setup, SetupError};

use crate::dialect::{Command, Dialect, STATUS, VALUES, Values};
use crate::fields::{Cursor, Identity, cells_v, celsius, sensor_name};

const SETTINGS: u8 = 0x47;
const IDENTITY: u8 = 0x51;

const FREEZING: i32 = 2731;
/// -50.0 °C, which an input without a sensor reads.
const NO_SENSOR: u16 = 2231;
/// How many words follow the remaining charge. Pylontech, whose header is the same, has 2 or 4 here.
const ITEM_COUNT: u8 = 10;

/// The dialect of `seplos-v2`.
pub struct Seplos;

impl Dialect for Seplos {
    const VERSION: u8 = 0x20;
    const CLASS: u8 = 0x46;
    const COMMANDS: &[Command] = &[
        Command::with_address(VALUES, Request::reading),
        Command::with_address(STATUS, Request::reading),
        Command::bare(IDENTITY, Request::info),
        Command::bare(SETTINGS, Request::settings),
    ];

    fn descriptor() -> Descriptor {
        Descriptor {
            name: "seplos-v2".into(),
            summary: "Seplos V2 BMS (EMU10xx and EMU11xx) over RS485".into(),
            baud_rates: vec![19_200, 9600],
            protections: status::PROTECTIONS.own_names(),
            ..Descriptor::default()
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options()?;
        check_addresses(setup, 0..=15)?;
        Ok(Self)
    }

    fn addresses() -> Vec<u8> {
        (0..=15).collect()
    }

    fn values(&self, reply: &Message) -> Option<Values> {
        let mut cursor = Cursor::at_record(&reply.info)?;
        let mut reading = Reading { cells_v: cells_v(cursor.cells()?), ..Reading::default() };
        let sensors = cursor.sensors()?;
        for (index, raw) in sensors.iter().enumerate().filter(|(_, raw)| **raw > NO_SENSOR) {
            reading.temperatures_c.set(sensor_name(index, sensors.len(), ["board", "mosfet"]), celsius(*raw, FREEZING));
        }
        reading.current_a = Some(scaled(cursor.i16()?, 100));
        reading.voltage_v = Some(scaled(cursor.u16()?, 100));
        reading.remaining_ah = Some(scaled(cursor.u16()?, 100));
        if cursor.u8()? != ITEM_COUNT {
            return None;
        }
        reading.capacity_ah = Some(scaled(cursor.u16()?, 100));
        reading.soc_percent = Some(scaled(cursor.u16()?, 10));
        let rated_capacity_ah = Some(scaled(cursor.u16()?, 100));
        reading.cycles = Some(cursor.u16()?.into());
        reading.soh_percent = Some(scaled(cursor.u16()?, 10));
        reading.extra.set("terminal_voltage_v", scaled(cursor.u16()?, 100));
        Some(Values { reading, rated_capacity_ah })
    }

    fn details(&self, command: u8, reply: &Message, pack: &mut Pack) -> Option<()> {
        match command {
            STATUS => status::decode(&reply.info, &mut pack.reading),
            IDENTITY => set_identity(&reply.info, pack),
            SETTINGS => set_settings(&reply.info, pack),
            _ => None,
        }
    }

    fn is_evident(command: u8, info: &[u8]) -> bool {
        command != IDENTITY || info.len() == Identity::BYTES
    }
}

fn set_identity(info: &[u8], pack: &mut Pack) -> Option<()> {
    let identity = Identity::parse(info)?;
    identity.set_model_and_version(pack.info_mut());
    let can_protocol = identity.text.map(|text| text.trim_start_matches("CANProtocol:").to_owned());
    pack.info_mut().extra.set_known("can_protocol", can_protocol);
    Some(())
}

fn set_settings(info: &[u8], pack: &mut Pack) -> Option<()> {
    const CELL_VOLTS: fn(u16) -> f64 = |raw| scaled(raw, 1000);
    const PACK_VOLTS: fn(u16) -> f64 = |raw| scaled(raw, 100);
    const DEGREES: fn(u16) -> f64 = |raw| celsius(raw, FREEZING);
    let known = [
        (0, "cell_overvoltage_warning_v", CELL_VOLTS),
        (1, "cell_overvoltage_warning_release_v", CELL_VOLTS),
        (2, "cell_undervoltage_warning_v", CELL_VOLTS),
        (3, "cell_undervoltage_warning_release_v", CELL_VOLTS),
        (4, CELL_OVERVOLTAGE_TRIP_V, CELL_VOLTS),
        (5, CELL_OVERVOLTAGE_RELEASE_V, CELL_VOLTS),
        (6, CELL_UNDERVOLTAGE_TRIP_V, CELL_VOLTS),
        (7, CELL_UNDERVOLTAGE_RELEASE_V, CELL_VOLTS),
        (8, BALANCE_START_V, CELL_VOLTS),
        (14, PACK_OVERVOLTAGE_TRIP_V, PACK_VOLTS),
        (15, "pack_overvoltage_release_v", PACK_VOLTS),
        (16, PACK_UNDERVOLTAGE_TRIP_V, PACK_VOLTS),
        (17, "pack_undervoltage_release_v", PACK_VOLTS),
        (24, CHARGE_OVERTEMPERATURE_TRIP_C, DEGREES),
        (25, CHARGE_OVERTEMPERATURE_RELEASE_C, DEGREES),
        (26, CHARGE_UNDERTEMPERATURE_TRIP_C, DEGREES),
        (27, CHARGE_UNDERTEMPERATURE_RELEASE_C, DEGREES),
        (32, DISCHARGE_OVERTEMPERATURE_TRIP_C, DEGREES),
        (33, DISCHARGE_OVERTEMPERATURE_RELEASE_C, DEGREES),
        (34, DISCHARGE_UNDERTEMPERATURE_TRIP_C, DEGREES),
        (35, DISCHARGE_UNDERTEMPERATURE_RELEASE_C, DEGREES),
    ];
    let words = Cursor::new(info.get(1..)?).words().filter(|words| words.len() >= 36)?;
    for (index, name, convert) in known {
        pack.settings_mut().values.set_known(name, words.get(index).copied().map(convert));
    }
    Some(())
}
