//! The fields of a record, which follow each other with no regard for bytes.

use std::ops::RangeInclusive;

use packwatch_sdk::wire::scaled;

/// A decrypted record, as one little-endian number.
#[derive(Clone, Copy)]
pub(crate) struct Record(pub(crate) u128);

/// One field, of up to 32 bits.
#[derive(Clone, Copy)]
pub(crate) struct Field {
    pub(crate) raw: i64,
    width_bits: u32,
    /// The largest value of each type is the mark for "no value".
    mark: i64,
}

impl Record {
    pub(crate) fn unsigned(self, lowest_bit: u32, width_bits: u32) -> Field {
        let mark = (1 << width_bits) - 1;
        Field { raw: (self.0 >> lowest_bit) as i64 & mark, width_bits, mark }
    }

    pub(crate) fn signed(self, lowest_bit: u32, width_bits: u32) -> Field {
        let spare_bits = i64::BITS - width_bits;
        let Field { raw, mark, .. } = self.unsigned(lowest_bit, width_bits);
        Field { raw: raw << spare_bits >> spare_bits, width_bits, mark: mark >> 1 }
    }
}

impl Field {
    pub(crate) fn known(self) -> Option<i64> {
        (self.raw != self.mark).then_some(self.raw)
    }

    /// The value in a unit that has `per_unit` steps.
    pub(crate) fn scaled(self, per_unit: u32) -> Option<f64> {
        self.shifted(0, per_unit)
    }

    /// The same, after `offset` steps have been added.
    pub(crate) fn shifted(self, offset: i64, per_unit: u32) -> Option<f64> {
        self.known().map(|raw| scaled((raw + offset) as f64, per_unit))
    }

    /// A time that was sent in minutes.
    pub(crate) fn minutes_as_s(self) -> Option<f64> {
        self.known().map(|minutes| (minutes * 60) as f64)
    }

    pub(crate) fn word(self) -> u64 {
        self.raw.unsigned_abs()
    }

    /// The share of all the field's values that lie in `ranges`, if this one does.
    pub(crate) fn share_within(self, ranges: &[RangeInclusive<i64>]) -> Option<f64> {
        let count: i64 = ranges.iter().map(|range| range.end() - range.start() + 1).sum();
        ranges.iter().any(|range| range.contains(&self.raw)).then(|| count as f64 * self.share_of_one())
    }

    pub(crate) fn share_of_one(self) -> f64 {
        1.0 / (1_u64 << self.width_bits) as f64
    }
}
