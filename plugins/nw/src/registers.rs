//! The payload: register ids, each followed by a value whose length only the id tells.

use std::ops::Range;

use packwatch_sdk::wire::Wire;

pub(crate) const CELLS: u8 = 0x79;
pub(crate) const PASSWORD: u8 = 0xB2;
pub(crate) const WORKING_MINUTES: u8 = 0xB6;
pub(crate) const VERSION: u8 = 0xB7;
pub(crate) const CALIBRATING: u8 = 0xB8;
pub(crate) const PROTOCOL_VERSION: u8 = 0xC0;
const FIRST_SETTING: u8 = 0x8E;

/// Where each register's value lies in a payload.
pub(crate) struct Registers<'a> {
    payload: &'a [u8],
    /// The start and the end. No value starts at 0, where the first id is.
    places: [(u16, u16); (PROTOCOL_VERSION - CELLS) as usize + 1],
    walked: usize,
}

impl<'a> Registers<'a> {
    /// Reads up to the first unknown id, past which nothing can be told apart.
    #[inline]
    pub(crate) fn walk(payload: &'a [u8]) -> Self {
        let mut registers = Self { payload, places: [(0, 0); _], walked: 0 };
        while let Some(&id) = payload.get(registers.walked) {
            let start = registers.walked + 1;
            let end = value_bytes(id, payload.u8_at(start)).map(|length| start + length);
            let Some(end) = end.filter(|end| *end <= payload.len()) else { break };
            registers.places[usize::from(id - CELLS)] = (start as u16, end as u16);
            registers.walked = end;
        }
        registers
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.walked == 0
    }

    /// What follows an unknown id.
    pub(crate) fn unread(&self) -> &'a [u8] {
        &self.payload[self.walked..]
    }

    pub(crate) fn place(&self, id: u8) -> Option<Range<usize>> {
        let (start, end) = self.places[usize::from(id - CELLS)];
        (start > 0).then(|| usize::from(start)..usize::from(end))
    }

    pub(crate) fn bytes(&self, id: u8) -> Option<&'a [u8]> {
        self.payload.get(self.place(id)?)
    }

    pub(crate) fn has(&self, id: u8) -> bool {
        self.place(id).is_some()
    }

    /// An unsigned value of up to four bytes.
    pub(crate) fn number(&self, id: u8) -> Option<u32> {
        Some(self.bytes(id)?.iter().fold(0, |number, byte| number << 8 | u32::from(*byte)))
    }

    pub(crate) fn text(&self, id: u8) -> Option<String> {
        self.bytes(id).and_then(|bytes| bytes.text(0, bytes.len()))
    }

    /// The payload with every measurement blanked, which stays the same until somebody changes the settings.
    pub(crate) fn constant_part(&self) -> Vec<u8> {
        let mut bytes = self.payload[..self.walked].to_vec();
        let measurements = (CELLS..FIRST_SETTING).chain([WORKING_MINUTES, CALIBRATING]);
        for place in measurements.filter_map(|id| self.place(id)) {
            bytes[place].fill(0);
        }
        bytes
    }
}

fn value_bytes(id: u8, first_byte: Option<u8>) -> Option<usize> {
    Some(match id {
        CELLS => 1 + usize::from(first_byte?),
        0x85 | 0x86 | 0x9D | 0xA9 | 0xAB | 0xAC | 0xAE | 0xAF | 0xB1 | 0xB3 | 0xB8 | 0xBB..=0xBD | 0xC0 => 1,
        0x80..=0x84 | 0x87 | 0x8A..=0x8C | 0x8E..=0x9C | 0x9E..=0xA8 | 0xAD | 0xB0 | 0xBE | 0xBF => 2,
        0x89 | 0xAA | 0xB5 | 0xB6 | 0xB9 => 4,
        0xB4 => 8,
        PASSWORD => 10,
        VERSION => 15,
        0xBA => 24,
        _ => return None,
    })
}
