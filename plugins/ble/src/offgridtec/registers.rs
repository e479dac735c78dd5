//! The registers of the two types. Each holds a little-endian number, and some a third byte that multiplies it.

use packwatch_sdk::Rejection;
use packwatch_sdk::polled::Pack;
use packwatch_sdk::wire::{NoValue, Wire};

use crate::values::*;

pub(super) const MAX_CELLS: u8 = 16;
/// Type B's register for cell 1. Those of the others go down from it.
const FIRST_CELL: u8 = 0x3F;

/// Each field, with its register in type A and in type B.
const REGISTERS: [(Field, u8, u8); 12] = [
    (Field::Soc, 0x02, 0x0D),
    (Field::Voltage, 0x08, 0x09),
    (Field::Current, 0x10, 0x0A),
    (Field::Probe, 0x0C, 0x08),
    (Field::Remaining, 0x04, 0x0F),
    (Field::Capacity, 0x06, 0x10),
    (Field::Cycles, 0x2C, 0x17),
    (Field::DesignCapacity, 0x3C, 0x18),
    (Field::TimeToEmpty, 0x18, 0x12),
    (Field::TimeToFull, 0x1A, 0x13),
    (Field::SerialNumber, 0x28, 0x1C),
    (Field::Date, 0x48, 0x1B),
];

/// The letter in the battery's name.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    A,
    B,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Field {
    Soc,
    Voltage,
    Current,
    Probe,
    Remaining,
    Capacity,
    Cycles,
    DesignCapacity,
    TimeToEmpty,
    TimeToFull,
    SerialNumber,
    Date,
    /// From 0.
    Cell(u8),
}

impl Kind {
    pub(super) fn registers(self) -> impl Iterator<Item = (u8, Field)> {
        let fields = REGISTERS.map(|(field, in_a, in_b)| (if self == Self::A { in_a } else { in_b }, field));
        let cell_count = if self == Self::A { 0 } else { MAX_CELLS };
        fields.into_iter().chain((0..cell_count).map(|cell| (FIRST_CELL - cell, Field::Cell(cell))))
    }

    pub(super) fn field_at(self, register: u8) -> Option<Field> {
        self.registers().find(|(candidate, _)| *candidate == register).map(|(_, field)| field)
    }

    /// The type that has `register`, unless both have it.
    pub(super) fn only_one_with(register: u8) -> Option<Self> {
        match (Self::A.field_at(register), Self::B.field_at(register)) {
            (Some(_), None) => Some(Self::A),
            (None, Some(_)) => Some(Self::B),
            _ => None,
        }
    }
}

impl Field {
    pub(super) fn byte_count(self) -> u8 {
        match self {
            Self::Soc => 1,
            Self::Current | Self::Remaining | Self::Capacity | Self::DesignCapacity => 3,
            _ => 2,
        }
    }

    pub(super) fn cell(self) -> Option<u8> {
        match self {
            Self::Cell(cell) => Some(cell),
            _ => None,
        }
    }
}

pub(super) fn decode(kind: Kind, register: u8, data: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
    let Some(field) = kind.field_at(register) else { return Ok(()) };
    let raw = if field == Field::Soc { data.u8_at(0).map(u16::from) } else { data.u16_le(0) };
    let raw = raw.ok_or_else(|| too_short("its register"))?;
    let multiplier = data.u8_at(2).unless(0).unwrap_or(1);
    let charge_ah = thousandths(u32::from(raw) * u32::from(multiplier));
    let time_s = Some(raw).unless(0xFFFF).map(minutes_as_s);

    let reading = &mut pack.reading;
    match field {
        Field::Soc => reading.soc_percent = Some(raw.into()),
        Field::Voltage => reading.voltage_v = Some(thousandths(raw)),
        Field::Current => {
            let steps = i32::from(raw.cast_signed()) * i32::from(multiplier);
            reading.current_a = Some(if kind == Kind::A { hundredths(steps) } else { thousandths(steps) });
        }
        Field::Probe => set_probes(reading, [hundredths(10 * i32::from(raw) - 27315)]),
        Field::Remaining => reading.remaining_ah = Some(charge_ah),
        Field::Capacity => reading.capacity_ah = Some(charge_ah),
        Field::Cycles => reading.cycles = Some(raw.into()),
        Field::DesignCapacity => reading.extra.set(DESIGN_CAPACITY_AH, charge_ah),
        Field::TimeToEmpty => reading.extra.set_known(TIME_TO_EMPTY_S, time_s),
        Field::TimeToFull => reading.extra.set_known(TIME_TO_FULL_S, time_s),
        Field::Cell(cell) => place_cell(reading, cell.into(), raw.into()),
        Field::SerialNumber => pack.info_mut().serial_number = Some(raw.to_string()),
        Field::Date => {
            let made = date(1980 + (raw >> 9), (raw >> 5 & 0xF) as u8, (raw & 0x1F) as u8);
            pack.info_mut().extra.set_known(MANUFACTURE_DATE, made);
        }
    }
    Ok(())
}
