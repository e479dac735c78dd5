//! Where each generation keeps its settings, as 16-bit words.
//!
//! The remaining and the cycled charge are stored among them. They move by themselves and are in every reading, so
//! they are not read here.

use std::collections::BTreeMap;

use packwatch_sdk::setting::*;
use packwatch_sdk::wire::{NoValue, scaled};
use packwatch_sdk::{Fields, Value};

use self::Coding::{Cold, Heat, MicroampereHours, Per, PerUnlessZero, Resistances};
use self::Role::{Release, Trip};
use crate::request::Generation;
use crate::status;

/// The words that have been read, by address.
pub(crate) type Words = BTreeMap<u16, u16>;

/// What a board answers for a setting that it does not have or will not tell.
const NOT_AVAILABLE: u16 = 0xFFFF;
const RESISTANCE_CELLS: usize = 24;

#[derive(Clone, Copy)]
enum Coding {
    /// Unsigned, with this many steps to the unit.
    Per(u32),
    /// The same, for a limit that older firmware lacks and answers with 0.
    PerUnlessZero(u32),
    /// An upper temperature limit, in °C.
    Heat(Role),
    /// A lower temperature limit, in °C, for which `FFFF` is also -1.
    Cold(Role),
    /// Two words, the low one first.
    MicroampereHours,
    /// A word for each cell, in 0.1 milliohm.
    Resistances,
}

/// A temperature limit is a pair of words: the trip, and then the release.
#[derive(Clone, Copy)]
enum Role {
    Trip,
    Release,
}

impl Coding {
    fn words(self) -> usize {
        match self {
            Per(_) | PerUnlessZero(_) | Heat(_) | Cold(_) => 1,
            MicroampereHours => 2,
            Resistances => RESISTANCE_CELLS,
        }
    }
}

const LEGACY: &[(u16, &str, Coding)] = &[
    (1, "cell_overvoltage_warning_v", Per(1000)),
    (2, "cell_undervoltage_warning_v", Per(1000)),
    (3, CELL_OVERVOLTAGE_TRIP_V, Per(1000)),
    (4, CELL_UNDERVOLTAGE_TRIP_V, Per(1000)),
    (5, CELL_OVERVOLTAGE_RELEASE_V, Per(1000)),
    (6, CELL_UNDERVOLTAGE_RELEASE_V, Per(1000)),
    (7, PACK_OVERVOLTAGE_TRIP_V, Per(10)),
    (8, PACK_UNDERVOLTAGE_TRIP_V, Per(10)),
    (9, CHARGE_OVERCURRENT_TRIP_A, Per(10)),
    (10, "charge_overcurrent_delay_s", Per(1)),
    (11, DISCHARGE_OVERCURRENT_TRIP_A, Per(10)),
    (12, "discharge_overcurrent_delay_s", Per(1)),
    (13, "balance_limit_v", Per(1000)),
    (14, BALANCE_START_V, Per(1000)),
    (15, BALANCE_TRIGGER_V, Per(1000)),
    (16, BALANCE_CURRENT_A, Per(100)),
    (17, "reference_voltage_v", Per(1000)),
    (18, "current_sensor_range_a", Per(10)),
    (19, "startup_current_a", Per(1)),
    (20, "short_circuit_trip_a", Per(1)),
    (21, SHORT_CIRCUIT_DELAY_S, Per(1_000_000)),
    (22, "sleep_delay_s", Per(1)),
    (23, "voltage_calibration", Per(1)),
    (24, CELL_COUNT, Per(1)),
    (25, CHARGE_OVERTEMPERATURE_TRIP_C, Heat(Trip)),
    (26, CHARGE_OVERTEMPERATURE_RELEASE_C, Heat(Release)),
    (27, DISCHARGE_OVERTEMPERATURE_TRIP_C, Heat(Trip)),
    (28, DISCHARGE_OVERTEMPERATURE_RELEASE_C, Heat(Release)),
    (29, MOSFET_OVERTEMPERATURE_TRIP_C, Heat(Trip)),
    (30, MOSFET_OVERTEMPERATURE_RELEASE_C, Heat(Release)),
    (31, CAPACITY_AH, MicroampereHours),
    (37, CHARGE_UNDERTEMPERATURE_TRIP_C, Cold(Trip)),
    (38, CHARGE_UNDERTEMPERATURE_RELEASE_C, Cold(Release)),
    (39, DISCHARGE_UNDERTEMPERATURE_TRIP_C, Cold(Trip)),
    (40, DISCHARGE_UNDERTEMPERATURE_RELEASE_C, Cold(Release)),
    (41, "tyre_circumference_m", Per(1000)),
    (42, "pulses_per_turn", Per(1)),
    (44, CELL_SPREAD_TRIP_V, PerUnlessZero(1000)),
    (51, "link_resistances_ohm", Resistances),
];

const V2021: &[(u16, &str, Coding)] = &[
    (0x00, CELL_OVERVOLTAGE_TRIP_V, Per(1000)),
    (0x02, CELL_OVERVOLTAGE_RELEASE_V, Per(1000)),
    (0x04, "cell_overvoltage_level2_trip_v", Per(1000)),
    (0x06, "cell_overvoltage_level2_release_v", Per(1000)),
    (0x08, PACK_OVERVOLTAGE_TRIP_V, Per(10)),
    (0x0A, "pack_overvoltage_release_v", Per(10)),
    (0x0C, CELL_UNDERVOLTAGE_TRIP_V, Per(1000)),
    (0x0E, CELL_UNDERVOLTAGE_RELEASE_V, Per(1000)),
    (0x10, "cell_undervoltage_level2_trip_v", Per(1000)),
    (0x12, "cell_undervoltage_level2_release_v", Per(1000)),
    (0x14, PACK_UNDERVOLTAGE_TRIP_V, Per(10)),
    (0x16, "pack_undervoltage_release_v", Per(10)),
    (0x18, CELL_SPREAD_TRIP_V, Per(1000)),
    (0x1A, "cell_spread_release_v", Per(1000)),
    (0x38, CHARGE_OVERTEMPERATURE_TRIP_C, Heat(Trip)),
    (0x3A, CHARGE_OVERTEMPERATURE_RELEASE_C, Heat(Release)),
    (0x3C, DISCHARGE_OVERTEMPERATURE_TRIP_C, Heat(Trip)),
    (0x3E, DISCHARGE_OVERTEMPERATURE_RELEASE_C, Heat(Release)),
    (0x40, MOSFET_OVERTEMPERATURE_TRIP_C, Heat(Trip)),
    (0x42, MOSFET_OVERTEMPERATURE_RELEASE_C, Heat(Release)),
    (0x44, CHARGE_UNDERTEMPERATURE_TRIP_C, Cold(Trip)),
    (0x46, CHARGE_UNDERTEMPERATURE_RELEASE_C, Cold(Release)),
    (0x48, DISCHARGE_UNDERTEMPERATURE_TRIP_C, Cold(Trip)),
    (0x4A, DISCHARGE_UNDERTEMPERATURE_RELEASE_C, Cold(Release)),
    (0x68, CHARGE_OVERCURRENT_TRIP_A, Per(10)),
    (0x6A, "charge_overcurrent_delay_s", Per(1)),
    (0x6C, DISCHARGE_OVERCURRENT_TRIP_A, Per(10)),
    (0x6E, "discharge_overcurrent_delay_s", Per(1)),
    (0x74, "short_circuit_trip_a", Per(1)),
    (0x76, SHORT_CIRCUIT_DELAY_S, Per(1_000_000)),
    (0x9A, CELL_COUNT, Per(1)),
    (0xA2, CAPACITY_AH, MicroampereHours),
];

fn table(generation: Generation) -> &'static [(u16, &'static str, Coding)] {
    match generation {
        Generation::Legacy => LEGACY,
        Generation::V2021 => V2021,
    }
}

/// The address of every word, in order.
pub(crate) fn addresses(generation: Generation) -> impl Iterator<Item = u16> {
    let settings = table(generation).iter();
    settings.flat_map(move |(address, _, coding)| generation.addresses_from(*address).take(coding.words()))
}

pub(crate) fn decode(generation: Generation, words: &Words) -> Fields {
    let mut values = Fields::default();
    for (address, name, coding) in table(generation) {
        let memory = Memory { words, address: *address, step: generation.address_step() };
        values.set_known(*name, memory.value(*coding));
    }
    values
}

/// The words around one setting.
struct Memory<'a> {
    words: &'a Words,
    address: u16,
    step: u16,
}

impl Memory<'_> {
    fn value(&self, coding: Coding) -> Option<Value> {
        let available = self.word(0).unless(NOT_AVAILABLE);
        match coding {
            Per(steps) => Some(scaled(available?, steps).into()),
            PerUnlessZero(steps) => Some(scaled(available.unless(0)?, steps).into()),
            Heat(role) => Some(self.temperature_limit(role).unless(NOT_AVAILABLE)?.cast_signed().into()),
            Cold(role) => Some(self.temperature_limit(role)?.cast_signed().into()),
            MicroampereHours => {
                let low = self.word(0)?;
                let high = self.word(1).unless(NOT_AVAILABLE)?;
                status::capacity_ah(u32::from(high) << 16 | u32::from(low)).map(Value::from)
            }
            Resistances => {
                let resistance_ohm = |cell| self.word(cell).unless(NOT_AVAILABLE).map(|raw| scaled(raw, 10_000));
                let cells: Vec<_> = (0..).take(RESISTANCE_CELLS).map(resistance_ohm).collect();
                cells.iter().any(Option::is_some).then(|| cells.into())
            }
        }
    }

    /// No real limit has a trip and a release that are both 0 or both `FFFF`; firmware without the limit answers so.
    fn temperature_limit(&self, role: Role) -> Option<u16> {
        let own = self.word(0)?;
        let partner = match role {
            Trip => self.word(1),
            Release => self.word(-1),
        };
        let is_unset = partner == Some(own) && matches!(own, 0 | NOT_AVAILABLE);
        (!is_unset).then_some(own)
    }

    /// The word that lies `distance` words after the setting's first.
    fn word(&self, distance: i16) -> Option<u16> {
        let address = self.address.checked_add_signed(distance * self.step.cast_signed())?;
        self.words.get(&address).copied()
    }
}
