//! PACE's boards, in protocol 2.5.
//!
//! The facts come from PACE's RS232 protocol of 2018-07-05, checked against frames published in nkinnan/esphome-pace-bms
//! and syssi/esphome-pace-bms. The longer tails of a record are known from captures only.

mod status;

use std::ops::RangeInclusive;

use packwatch_sdk::polled::{Pack, Request, check_addresses};
use packwatch_sdk::tilde::Message;
use packwatch_sdk::wire::{Wire, scaled};
use packwatch_sdk::{Descriptor, Reading, Setup, SetupError};

use crate::dialect::{ALL_PACKS, Command, Dialect, STATUS, VALUES, Values};
use crate::fields::{Cursor, cells_v, celsius, charge_percent, is_text, sensor_name};
use crate::pylontech::Pylontech;
use crate::stack::{RecordShape, skip_codes};

const MODEL: u8 = 0xC1;
const SERIAL_NUMBERS: u8 = 0xC2;
const TEXT_BYTES: usize = 20;

const FREEZING: i32 = 2730;
/// Tails of 6, 7, 16 and 20 bytes are known. The limit is short of a second record.
const TAIL_BYTES: RangeInclusive<usize> = 6..=40;

/// The dialect of `pace`.
pub struct Pace;

impl Dialect for Pace {
    const VERSION: u8 = 0x25;
    const CLASS: u8 = 0x46;
    const COMMANDS: &[Command] = &[
        Command::with_address(VALUES, Request::reading),
        Command::with_address(STATUS, Request::reading),
        Command::bare(MODEL, Request::info),
        Command::bare(SERIAL_NUMBERS, Request::info),
    ];
    /// On RS232 there is no other way to reach the packs behind the first.
    const ASKS_FOR_STACK: bool = true;

    fn descriptor() -> Descriptor {
        Descriptor {
            name: "pace".into(),
            summary: "PACE BMS with protocol 2.5, over RS232 or RS485".into(),
            baud_rates: vec![9600],
            protections: status::PROTECTIONS.own_names(),
            ..Descriptor::default()
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options()?;
        check_addresses(setup, 0..=16)?;
        Ok(Self)
    }

    fn addresses() -> Vec<u8> {
        [1, ALL_PACKS].into_iter().chain(2..=15).chain([0]).collect()
    }

    /// Some boards answer PACE's requests in Pylontech's dialect.
    fn speaks(reply: &Message, request: Option<&Message>) -> bool {
        let is_asked_as_pace = request.is_some_and(|request| request.version == Self::VERSION);
        reply.class == Self::CLASS && (reply.version == Self::VERSION || (is_pylontechs(reply) && is_asked_as_pace))
    }

    fn values(&self, reply: &Message) -> Option<Values> {
        if is_pylontechs(reply) {
            return Pylontech::default().values(reply);
        }
        let mut cursor = Cursor::at_record(&reply.info)?;
        let mut reading = head(&mut cursor)?;
        let tail = Some(cursor.rest()).filter(|tail| TAIL_BYTES.contains(&tail.len()))?;
        let capacity_ah = scaled(tail.u16_be(0)?, 100);
        reading.capacity_ah = Some(capacity_ah);
        reading.cycles = tail.u16_be(2).map(u32::from);
        reading.soc_percent = tail.u8_at(6).map(f64::from).or(charge_percent(reading.remaining_ah?, capacity_ah));
        reading.soh_percent = tail.u8_at(15).map(f64::from);
        Some(Values { reading, rated_capacity_ah: tail.u16_be(4).map(|raw| scaled(raw, 100)) })
    }

    fn details(&self, command: u8, reply: &Message, pack: &mut Pack) -> Option<()> {
        match command {
            STATUS if is_pylontechs(reply) => Pylontech::default().details(command, reply, pack),
            STATUS => status::decode(&reply.info, &mut pack.reading),
            MODEL => set_model(&reply.info, pack),
            SERIAL_NUMBERS => set_serial_numbers(&reply.info, pack),
            _ => None,
        }
    }

    fn records(command: u8, reply: &Message) -> Option<Vec<&[u8]>> {
        let shape = match command {
            _ if is_pylontechs(reply) => return Pylontech::records(command, reply),
            VALUES => RecordShape { skip_head: |cursor| head(cursor).map(drop), tail_bytes: TAIL_BYTES },
            STATUS => RecordShape { skip_head: skip_codes, tail_bytes: status::TAIL_BYTES },
            _ => return None,
        };
        shape.cut(&reply.info)
    }

    fn is_evident(command: u8, info: &[u8]) -> bool {
        match command {
            MODEL => looks_like_model(info),
            SERIAL_NUMBERS => info.len() == 2 * TEXT_BYTES,
            _ => true,
        }
    }
}

fn is_pylontechs(reply: &Message) -> bool {
    reply.version == Pylontech::VERSION
}

/// The part of a record in a reply to `42` that is the same in every firmware.
fn head(cursor: &mut Cursor) -> Option<Reading> {
    let mut reading = Reading { cells_v: cells_v(cursor.cells()?), ..Reading::default() };
    let sensors = cursor.sensors()?;
    for (index, raw) in sensors.iter().enumerate() {
        reading.temperatures_c.set(sensor_name(index, sensors.len(), ["mosfet", "board"]), celsius(*raw, FREEZING));
    }
    reading.current_a = Some(scaled(cursor.i16()?, 100));
    reading.voltage_v = Some(scaled(cursor.u16()?, 1000));
    reading.remaining_ah = Some(scaled(cursor.u16()?, 100));
    // This should count the items in the tail, but does not.
    cursor.u8()?;
    Some(reading)
}

/// A serial number can be as long, but does not end in a version.
fn looks_like_model(info: &[u8]) -> bool {
    info.len() == TEXT_BYTES && info.contains(&b'-') && info.contains(&b'.')
}

/// A text such as `P16S100A-1234-2.05`.
fn set_model(info: &[u8], pack: &mut Pack) -> Option<()> {
    let model = info.text(0, info.len()).filter(|model| is_text(model.as_bytes()))?;
    let version = model.rsplit_once('-').map(|(_, version)| version).filter(|version| version.contains('.'));
    pack.info_mut().firmware_version = version.map(str::to_owned);
    pack.info_mut().model = Some(model);
    Some(())
}

/// The board's, and often the pack's behind it.
fn set_serial_numbers(info: &[u8], pack: &mut Pack) -> Option<()> {
    let has_layout = [TEXT_BYTES, 2 * TEXT_BYTES].contains(&info.len()) && is_text(info) && !looks_like_model(info);
    let board = has_layout.then(|| info.text(0, TEXT_BYTES))?;
    let pack_serial_number = info.text(TEXT_BYTES, TEXT_BYTES).filter(|text| is_text(text.as_bytes()));
    pack.info_mut().serial_number = board;
    pack.info_mut().extra.set_known("pack_serial_number", pack_serial_number);
    Some(())
}
