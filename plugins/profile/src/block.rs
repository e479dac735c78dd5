//! The blocks that are read, and which of them holds a register.

use std::ops::Range;

use packwatch_sdk::modbus::{Function, Read};
use toml::Spanned;

use crate::error::Mistake;
use crate::registers::{Place, reads_bits};
use crate::syntax::{BlockSyntax, BlocksSyntax};

/// What fits in one reply.
const MAX_REGISTERS: u16 = 125;
const MAX_BITS: u16 = 2000;
const MAX_BLOCKS: usize = 64;

/// When a block is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Reading,
    Info,
    Settings,
}

#[derive(Clone, Debug)]
pub(crate) struct Block {
    pub(crate) purpose: Purpose,
    pub(crate) function: Function,
    pub(crate) start: u16,
    pub(crate) count: u16,
    /// What other programs ask for from the same start.
    pub(crate) other_counts: Vec<u16>,
}

impl Block {
    fn new(place: &Spanned<BlockSyntax>, purpose: Purpose) -> Result<Self, Mistake> {
        let BlockSyntax { function, start, count, ref other_counts } = *place.get_ref();
        let Some(function) = Function::from_code(function) else {
            let remedy = "use 3 or 4 for registers, and 1 or 2 for bits";
            return Err(Mistake::at(
                place,
                format!("function {function} is not a read, and a profile only reads; {remedy}"),
            ));
        };
        let max_count = if reads_bits(function) { MAX_BITS } else { MAX_REGISTERS };
        if !other_counts.iter().chain([&count]).all(|count| (1..=max_count).contains(count)) {
            return Err(Mistake::at(place, format!("a count must be from 1 to {max_count}; split a longer block")));
        }
        if start.checked_add(count - 1).is_none() {
            return Err(Mistake::at(place, "the block ends past register 65535; make it shorter"));
        }
        Ok(Self { purpose, function, start, count, other_counts: other_counts.clone() })
    }

    pub(crate) fn read(&self, address: u8) -> Read {
        Read { address, function: self.function, start: self.start, count: self.count }
    }

    /// How many of its registers `read` asks for.
    pub(crate) fn overlap(&self, read: Read) -> usize {
        let own = self.registers();
        let end = own.end.min(usize::from(read.start) + usize::from(read.count));
        if read.function == self.function { end.saturating_sub(own.start.max(read.start.into())) } else { 0 }
    }

    fn registers(&self) -> Range<usize> {
        usize::from(self.start)..usize::from(self.start) + usize::from(self.count)
    }
}

/// Adds a map's blocks to `all`, and gives their places in it. Maps share a block that they both have, so that it is
/// asked for once and its reply has one name.
pub(crate) fn add_blocks(syntax: &BlocksSyntax, all: &mut Vec<Block>) -> Result<Vec<u16>, Mistake> {
    let lists =
        [(Purpose::Reading, &syntax.reading), (Purpose::Info, &syntax.info), (Purpose::Settings, &syntax.settings)];
    let mut commands = Vec::new();
    for (purpose, list) in lists {
        for place in list {
            let block = Block::new(place, purpose)?;
            let index = all.iter().position(|known| known.read(0) == block.read(0)).unwrap_or(all.len());
            if index == MAX_BLOCKS {
                return Err(Mistake::at(place, format!("a profile has {MAX_BLOCKS} blocks at most; join some")));
            }
            if index == all.len() {
                all.push(block);
            } else if all[index].purpose != purpose || commands.contains(&(index as u16)) {
                return Err(Mistake::at(place, "this block is listed already; remove one of the two"));
            }
            commands.push(index as u16);
        }
    }
    Ok(commands)
}

/// What the values of one table may refer to.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub(crate) blocks: &'a [&'a Block],
    /// Whether the values belong to a reading, whose blocks arrive together. Any other block arrives alone.
    pub(crate) is_reading: bool,
    /// The map's marks for "no value".
    pub(crate) no_value: &'a [i64],
}

impl<'a> Scope<'a> {
    /// Finds the function with which `register` is read.
    pub(crate) fn locate<T>(self, register: u16, function: Option<u8>, place: &Spanned<T>) -> Result<Place, Mistake> {
        let holders = self.usable().filter(|block| block.registers().contains(&register.into()));
        let mut functions =
            holders.map(|block| block.function).filter(|found| function.is_none_or(|code| code == *found as u8));
        let Some(function) = functions.next() else { return Err(self.unread(register.into(), place)) };
        if functions.any(|other| other != function) {
            let message = format!("register {register} is read with two functions; say which, like `function = 3`");
            return Err(Mistake::at(place, message));
        }
        Ok(Place { function, register })
    }

    /// Checks that `bits` bits from `first` are read.
    pub(crate) fn check_extent<T>(self, first: Place, bits: usize, place: &Spanned<T>) -> Result<(), Mistake> {
        let count = if reads_bits(first.function) { bits } else { bits.div_ceil(16) };
        let start = usize::from(first.register);
        let is_at_hand = |block: &&Block| self.is_reading || block.registers().contains(&start);
        let blocks = || self.usable().filter(|block| block.function == first.function).filter(is_at_hand);
        match (start..start + count).find(|register| !blocks().any(|block| block.registers().contains(register))) {
            Some(register) => Err(self.unread(register, place)),
            None => Ok(()),
        }
    }

    fn usable(self) -> impl Iterator<Item = &'a Block> {
        self.blocks.iter().copied().filter(move |block| !self.is_reading || block.purpose == Purpose::Reading)
    }

    fn unread<T>(self, register: usize, place: &Spanned<T>) -> Mistake {
        let blocks = if self.is_reading { "no block of `blocks.reading`" } else { "no block that holds all the value" };
        let remedy = "add a block or widen one, or correct the number";
        Mistake::at(place, format!("register {register} (0x{register:X}) is in {blocks}; {remedy}"))
    }
}
