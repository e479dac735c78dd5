//! Pylontech's low-voltage modules, and the boards of other makes that copy them.
//!
//! The facts come from Pylontech's RS485 protocol V3.3, checked against frames published in Frankkkkk/python-pylontech
//! and Tomcat42/pylontech-python. The clones' unit of charge is known from captures only.

mod status;

use packwatch_sdk::polled::{Pack, Request, check_addresses};
use packwatch_sdk::setting::*;
use packwatch_sdk::tilde::Message;
use packwatch_sdk::wire::{Wire, scaled};
use packwatch_sdk::{Descriptor, Fields, Reading, Setup, SetupError};
use serde::Deserialize;

use crate::dialect::{ALL_PACKS, Command, Dialect, STATUS, VALUES, Values};
use crate::fields::{Cursor, Identity, cells_v, celsius, charge_percent, is_set, is_text};
use crate::stack::{RecordShape, skip_codes};

const SETTINGS: u8 = 0x47;
const IDENTITY: u8 = 0x51;
const LIMITS: u8 = 0x92;
const SERIAL_NUMBER: u8 = 0x93;

const SETTINGS_BYTES: usize = 25;
const LIMITS_BYTES: usize = 10;
const SERIAL_NUMBER_BYTES: usize = 17;

const FREEZING: i32 = 2731;
/// The address of a group's first module, less 16 times the group's number behind a hub.
const FIRST_MODULE: u8 = 0x02;
const LAST_MODULE: u8 = 0x0D;
const GROUP_STEP: u8 = 0x10;
const GROUPS: u8 = 8;

/// The dialect of `pylontech-rs485`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pylontech {
    /// What the 16-bit charges count. Without it, the number of cells decides.
    capacity_step_mah: Option<u32>,
}

impl Dialect for Pylontech {
    const VERSION: u8 = 0x20;
    const CLASS: u8 = 0x46;
    const COMMANDS: &[Command] = &[
        Command::with_address(VALUES, Request::reading),
        Command::with_address(STATUS, Request::reading),
        Command::with_address(LIMITS, Request::supplement),
        Command::bare(IDENTITY, Request::info),
        Command::with_address(SERIAL_NUMBER, Request::info),
        Command::bare(SETTINGS, Request::settings),
    ];

    fn descriptor() -> Descriptor {
        Descriptor {
            name: "pylontech-rs485".into(),
            summary: "Pylontech low-voltage modules, and other makes set to Pylon, over RS485".into(),
            baud_rates: vec![115_200, 9600],
            protections: status::own_protections(),
            ..Descriptor::default()
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        check_addresses(setup, 0..=ALL_PACKS - 1)?;
        let dialect: Self = setup.parse_options()?;
        if !matches!(dialect.capacity_step_mah, None | Some(1 | 10)) {
            return Err(SetupError::new("`capacity_step_mah` must be 1, as on Pylontech's own modules, or 10"));
        }
        Ok(dialect)
    }

    /// The first group's modules, and then each other group's first.
    fn addresses() -> Vec<u8> {
        let other_groups = (1..GROUPS).map(|group| group * GROUP_STEP + FIRST_MODULE);
        (FIRST_MODULE..=LAST_MODULE).chain(other_groups).collect()
    }

    /// Modules number themselves along their cable, so there may be one more behind each.
    fn addresses_beside(address: u8) -> Vec<u8> {
        Vec::from_iter(address.checked_add(1).filter(|next| *next != ALL_PACKS))
    }

    fn values(&self, reply: &Message) -> Option<Values> {
        let reading = self.module(&mut Cursor::at_record(&reply.info)?)?;
        Some(Values { reading, rated_capacity_ah: None })
    }

    fn details(&self, command: u8, reply: &Message, pack: &mut Pack) -> Option<()> {
        let info = &reply.info[..];
        match command {
            STATUS => status::decode(info, &mut pack.reading),
            LIMITS => set_limits(info, &mut pack.reading.extra),
            IDENTITY => set_identity(info, pack),
            SERIAL_NUMBER => set_serial_number(info, pack),
            SETTINGS => set_settings(info, pack),
            _ => None,
        }
    }

    fn records(command: u8, reply: &Message) -> Option<Vec<&[u8]>> {
        let shape = match command {
            VALUES => RecordShape { skip_head: |cursor| Self::default().module(cursor).map(drop), tail_bytes: 0..=0 },
            STATUS => RecordShape { skip_head: skip_codes, tail_bytes: status::TAIL_BYTES },
            _ => return None,
        };
        shape.cut(&reply.info)
    }

    fn is_evident(command: u8, info: &[u8]) -> bool {
        match command {
            LIMITS => info.len() == LIMITS_BYTES,
            IDENTITY => info.len() == Identity::BYTES,
            SERIAL_NUMBER => info.len() == SERIAL_NUMBER_BYTES,
            SETTINGS => info.len() == SETTINGS_BYTES,
            _ => true,
        }
    }
}

impl Pylontech {
    /// One module's record in a reply to `42`.
    fn module(&self, cursor: &mut Cursor) -> Option<Reading> {
        let cells = cursor.cells()?;
        let sensors = cursor.sensors()?;
        let current = cursor.i16()?;
        let voltage = cursor.u16()?;
        let remaining = cursor.u16()?;
        let item_count = cursor.u8()?;
        let capacity = cursor.u16()?;
        let cycles = cursor.u16()?;
        // Pylontech's own modules have 15 or 8 cells, and the clones that count in 0.01 Ah have 16.
        let step_mah = self.capacity_step_mah.unwrap_or(if cells.len() == 16 { 10 } else { 1 });
        let charges_mah = match item_count {
            2 => [remaining, capacity].map(|steps| u32::from(steps) * step_mah),
            4 => [cursor.u24()?, cursor.u24()?],
            _ => return None,
        };
        let [remaining_ah, capacity_ah] = charges_mah.map(|charge_mah| scaled(charge_mah, 1000));

        let mut reading = Reading {
            voltage_v: Some(scaled(voltage, 1000)),
            current_a: Some(scaled(current, 10)),
            soc_percent: charge_percent(remaining_ah, capacity_ah),
            remaining_ah: Some(remaining_ah),
            capacity_ah: Some(capacity_ah),
            cycles: Some(cycles.into()),
            cells_v: cells_v(cells.into_iter().map(u16::cast_signed)),
            ..Reading::default()
        };
        for (index, raw) in sensors.iter().enumerate() {
            let name = match index {
                0 => "board".into(),
                5 if sensors.len() == 6 => "mosfet".into(),
                _ => format!("probe{index}"),
            };
            reading.temperatures_c.set(name, celsius(raw.cast_signed(), FREEZING));
        }
        Some(reading)
    }
}

/// What the module asks of an inverter, under the names that these values have on CAN.
fn set_limits(info: &[u8], extra: &mut Fields) -> Option<()> {
    let mut cursor = Cursor::new(info.get(1..).filter(|_| info.len() < SERIAL_NUMBER_BYTES)?);
    let charge_voltage = cursor.u16()?;
    let discharge_voltage = cursor.u16()?;
    let charge_current = cursor.i16()?;
    let discharge_current = cursor.i16()?;
    let flags = cursor.u8()?;

    extra.set("charge_voltage_limit_v", scaled(charge_voltage, 1000));
    extra.set("discharge_voltage_limit_v", scaled(discharge_voltage, 1000));
    extra.set("charge_current_limit_a", scaled(charge_current, 10));
    extra.set("discharge_current_limit_a", scaled(discharge_current.unsigned_abs(), 10));
    extra.set("charge_allowed", is_set(flags, 7));
    extra.set("discharge_allowed", is_set(flags, 6));
    extra.set("charge_requested", is_set(flags, 5) || is_set(flags, 4));
    extra.set("full_charge_requested", is_set(flags, 3));
    Some(())
}

fn set_identity(info: &[u8], pack: &mut Pack) -> Option<()> {
    let identity = Identity::parse(info)?;
    identity.set_model_and_version(pack.info_mut());
    let maker = identity.text.map(|maker| maker.trim_end_matches('-').to_owned());
    pack.info_mut().extra.set_known("manufacturer", maker.filter(|maker| !maker.is_empty()));
    Some(())
}

fn set_serial_number(info: &[u8], pack: &mut Pack) -> Option<()> {
    let field = info.get(1..SERIAL_NUMBER_BYTES).filter(|field| is_text(field) && info.len() < SETTINGS_BYTES)?;
    pack.info_mut().serial_number = field.text(0, field.len());
    Some(())
}

fn set_settings(info: &[u8], pack: &mut Pack) -> Option<()> {
    const VOLTS: fn(u16) -> f64 = |raw| scaled(raw, 1000);
    const DEGREES: fn(u16) -> f64 = |raw| celsius(raw, FREEZING);
    const AMPERES: fn(u16) -> f64 = |raw| scaled(raw.cast_signed().unsigned_abs(), 10);
    let words = [
        (CELL_OVERVOLTAGE_TRIP_V, VOLTS),
        ("cell_undervoltage_warning_v", VOLTS),
        (CELL_UNDERVOLTAGE_TRIP_V, VOLTS),
        (CHARGE_OVERTEMPERATURE_TRIP_C, DEGREES),
        (CHARGE_UNDERTEMPERATURE_TRIP_C, DEGREES),
        (CHARGE_OVERCURRENT_TRIP_A, AMPERES),
        (PACK_OVERVOLTAGE_TRIP_V, VOLTS),
        ("pack_undervoltage_warning_v", VOLTS),
        (PACK_UNDERVOLTAGE_TRIP_V, VOLTS),
        (DISCHARGE_OVERTEMPERATURE_TRIP_C, DEGREES),
        (DISCHARGE_UNDERTEMPERATURE_TRIP_C, DEGREES),
        (DISCHARGE_OVERCURRENT_TRIP_A, AMPERES),
    ];
    let is_cell_limit = |millivolts| (2000..=5000).contains(&millivolts);
    if info.len() < SETTINGS_BYTES || !is_cell_limit(info.u16_be(1)?) || !is_cell_limit(info.u16_be(3)?) {
        return None;
    }
    for (index, (name, convert)) in words.into_iter().enumerate() {
        pack.settings_mut().values.set_known(name, info.u16_be(1 + 2 * index).map(convert));
    }
    Some(())
}
