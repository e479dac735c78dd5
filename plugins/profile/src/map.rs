//! One register map. A profile has several where boards of one name differ.

use packwatch_sdk::Reading;
use toml::Spanned;

use crate::alarms::Alarms;
use crate::block::{Block, Scope, add_blocks};
use crate::error::Mistake;
use crate::frame::Dialect;
use crate::numbers::Run;
use crate::recognition::{Misfit, Proof, Recognition};
use crate::registers::Registers;
use crate::syntax::MapSyntax;
use crate::tables::{DeviceValues, ReadingValues};

pub(crate) struct Map {
    /// Empty if it can be at any.
    pub(crate) addresses: Vec<u8>,
    pub(crate) dialect: Dialect,
    /// The places of its blocks among the profile's, those of a reading first. Never empty.
    pub(crate) commands: Vec<u16>,
    pub(crate) device: DeviceValues,
    values: ReadingValues,
    alarms: Alarms,
    recognition: Recognition,
}

impl Map {
    /// Adds its blocks to `blocks`.
    pub(crate) fn new(
        place: &Spanned<MapSyntax>,
        own_protections: &[String],
        blocks: &mut Vec<Block>,
    ) -> Result<Self, Mistake> {
        let syntax = place.get_ref();
        if syntax.blocks.reading.is_empty() || syntax.reading.is_empty() {
            return Err(Mistake::at(
                place,
                "this map reads nothing; give it `blocks.reading` and a [map.reading] table",
            ));
        }
        let addresses = Run::flatten(&syntax.addresses);
        let address_shift = match (&syntax.first_reply_address, addresses.first()) {
            (None, _) => 0,
            (Some(reply), Some(request)) => reply.get_ref().wrapping_sub(*request),
            (Some(reply), None) => return Err(Mistake::at(reply, "this needs the map's own `addresses`; add them")),
        };
        let commands = add_blocks(&syntax.blocks, blocks)?;
        let own_blocks: Vec<_> = commands.iter().map(|command| &blocks[usize::from(*command)]).collect();
        let scope = Scope { blocks: &own_blocks, is_reading: true, no_value: &syntax.no_value };

        let values = ReadingValues::new(syntax, scope)?;
        if let Some(rule) = &syntax.recognise.cells_add_up
            && *rule.get_ref()
            && !values.has_cells_and_voltage()
        {
            return Err(Mistake::at(rule, "this needs `cells_v` and `voltage_v`; add them, or use `recognise.ranges`"));
        }
        Ok(Self {
            addresses,
            dialect: Dialect { address_shift, counts_registers: syntax.reply_counts_registers },
            commands,
            values,
            alarms: Alarms::new(&syntax.alarms, own_protections, scope)?,
            device: DeviceValues::new(syntax, Scope { is_reading: false, ..scope })?,
            recognition: Recognition::new(&syntax.recognise, scope, place)?,
        })
    }

    pub(crate) fn is_at(&self, address: u8) -> bool {
        self.addresses.is_empty() || self.addresses.contains(&address)
    }

    /// The block that a device is asked for before anything is known of it.
    pub(crate) fn first_command(&self) -> u16 {
        self.commands[0]
    }

    pub(crate) fn read(&self, registers: &Registers<'_>) -> Reading {
        let mut reading = self.values.read(registers);
        self.alarms.read(registers, &mut reading);
        reading
    }

    /// Holds `registers`, and the reading that they give, against the rules for recognising the battery.
    pub(crate) fn judge(&self, registers: &Registers<'_>, reading: &Reading) -> Result<Proof, Misfit> {
        self.recognition.judge(registers, reading, self.values.holds_cells(registers))
    }

    /// Whether the battery has put zeros in place of its cells and its voltage, as the master of some racks does.
    pub(crate) fn is_blank(&self, registers: &Registers<'_>, reading: &Reading) -> bool {
        reading.voltage_v == Some(0.0)
            && reading.cells().all(|(_, voltage_v)| voltage_v == 0.0)
            && reading.protections.as_ref().is_none_or(|active| active.is_empty())
            && self.values.holds_cells(registers)
    }
}
