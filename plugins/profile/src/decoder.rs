//! Turns registers into a reading, by one of a profile's maps.

use std::sync::Arc;

use packwatch_sdk::Reading;
use packwatch_sdk::polled::Reply;

use crate::layout::Layout;
use crate::map::Map;
use crate::recognition::{Misfit, Proof};
use crate::registers::{Place, Registers};

/// What a built-in brand needs beyond its profile. The format stays small by leaving such things to Rust.
#[derive(Clone, Copy)]
pub struct Logic {
    /// Corrects or completes a reading, before the rules for recognising the battery see it.
    pub adjust: fn(&Registers<'_>, &mut Reading),
    /// The default of the option `current_factor`, for a Bluetooth device with this name.
    pub current_factor: fn(&str) -> f64,
}

impl Logic {
    /// Leaves everything to the profile.
    pub const NONE: Self = Self { adjust: |_, _| {}, current_factor: |_| 1.0 };
}

pub(crate) struct Decoder {
    pub(crate) layout: Arc<Layout>,
    pub(crate) logic: Logic,
    pub(crate) current_factor: f64,
}

impl Decoder {
    /// Where the data of `reply` begin.
    pub(crate) fn start_of(&self, reply: Reply) -> Place {
        Place { function: self.layout.block(reply.command).function, register: reply.start }
    }

    pub(crate) fn registers_of<'a>(&self, reply: Reply, data: &'a [u8]) -> Registers<'a> {
        let mut registers = Registers::default();
        registers.add(self.start_of(reply), data);
        registers
    }

    pub(crate) fn read(&self, map: &Map, registers: &Registers<'_>) -> Reading {
        let mut reading = map.read(registers);
        (self.logic.adjust)(registers, &mut reading);
        if self.current_factor != 1.0 {
            // Rounded to a microampere, so that it prints without a tail.
            reading.current_a =
                reading.current_a.map(|current_a| (current_a * self.current_factor * 1e6).round() / 1e6);
        }
        reading
    }

    pub(crate) fn judge(&self, map: &Map, registers: &Registers<'_>) -> Result<Proof, Misfit> {
        map.judge(registers, &self.read(map, registers))
    }

    /// The place of the first map whose rules `registers` pass, with at least the proof that is `needed`.
    pub(crate) fn recognise(&self, address: u8, registers: &Registers<'_>, needed: Proof) -> Result<usize, Misfit> {
        let mut first_misfit = None;
        for (index, map) in self.layout.maps_at(address, None) {
            match self.judge(map, registers) {
                Ok(proof) if proof >= needed => return Ok(index),
                Ok(_) => {}
                Err(misfit) => first_misfit = first_misfit.or(Some(misfit)),
            }
        }
        Err(first_misfit.unwrap_or(Misfit::Unproven))
    }
}
