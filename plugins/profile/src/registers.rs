//! What the replies of one reading hold, by register.

use packwatch_sdk::modbus::Function;
use packwatch_sdk::wire::Wire;

/// A register, or with functions 1 and 2 a bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub(crate) function: Function,
    pub(crate) register: u16,
}

pub(crate) fn reads_bits(function: Function) -> bool {
    matches!(function, Function::Coils | Function::DiscreteInputs)
}

/// The data of some replies. It does not matter how they were cut into blocks, nor who asked for them.
#[derive(Default)]
pub struct Registers<'a> {
    blocks: Vec<(Place, &'a [u8])>,
}

impl<'a> Registers<'a> {
    /// A register that was read with function 3.
    pub fn holding(&self, register: u16) -> Option<u16> {
        self.word(Place { function: Function::HoldingRegisters, register }, 0)
    }

    pub(crate) fn add(&mut self, start: Place, data: &'a [u8]) {
        self.blocks.push((start, data));
    }

    pub(crate) fn block_count(&self) -> usize {
        self.blocks.len()
    }

    /// Number `index` of a list of numbers with `width` bits that begins at `first`.
    ///
    /// Bits count from the lowest. Bytes and words come high one first.
    pub(crate) fn number(&self, first: Place, index: usize, width: u32) -> Option<u32> {
        if reads_bits(first.function) {
            let bit = |place: u32| Some(self.bit(first, index * width as usize + place as usize)? << place);
            return (0..width).map(bit).sum();
        }
        let word = |offset| self.word(first, offset).map(u32::from);
        match width {
            1 => Some(word(index / 16)? >> (index % 16) & 1),
            8 if index.is_multiple_of(2) => Some(word(index / 2)? >> 8),
            8 => Some(word(index / 2)? & 0xFF),
            16 => word(index),
            _ => Some(word(2 * index)? << 16 | word(2 * index + 1)?),
        }
    }

    fn word(&self, first: Place, offset: usize) -> Option<u16> {
        self.find(first, offset, |data, index| data.u16_be(2 * index))
    }

    fn bit(&self, first: Place, offset: usize) -> Option<u32> {
        self.find(first, offset, |data, index| Some(u32::from(data.get(index / 8)? >> (index % 8) & 1)))
    }

    fn find<T>(&self, first: Place, offset: usize, read: impl Fn(&[u8], usize) -> Option<T>) -> Option<T> {
        let register = usize::from(first.register) + offset;
        let mut blocks = self.blocks.iter().rev().filter(|(start, _)| start.function == first.function);
        blocks.find_map(|(start, data)| read(data, register.checked_sub(start.register.into())?))
    }
}
