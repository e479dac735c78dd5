//! Tells a record from the noise that a wrong key makes of it.
//!
//! The advertisement names only the key's first byte, and has no checksum. So the values must vouch for the key: real
//! ones lie in small parts of their fields, and random ones hardly ever do so all at once. One odd value, as in a fault,
//! is outweighed by the others. Once the key has proved right, every record passes, however odd.

use std::ops::RangeInclusive;

use crate::bits::Field;

/// A record is taken for real if noise looks as ordinary less often than this.
const CONVINCING_CHANCE: f64 = 1e-5;
/// So many different real records in a row prove the key.
const PROVING_RECORDS: u8 = 3;
/// How much a measurement outside its ordinary range counts against the rest.
const ODD_VALUE_PENALTY: f64 = 10.0;

/// Systems of 12, 24, 36 and 48 V, in steps of 0.01 V.
const ORDINARY_VOLTAGES: &[RangeInclusive<i64>] = &[900..=1600, 2000..=3100, 3400..=6000];
/// The same systems when they are flat, switched off or overcharged.
const POSSIBLE_VOLTAGES: &[RangeInclusive<i64>] = &[0..=7000];
/// Victron's monitors count at most 240 hours.
pub(crate) const ORDINARY_MINUTES: &[RangeInclusive<i64>] = &[0..=14_400];
/// In steps of 0.1 Ah.
pub(crate) const ORDINARY_CONSUMED: &[RangeInclusive<i64>] = &[0..=10_000];
/// From -10 to 50 °C, counted from -40 °C.
pub(crate) const ORDINARY_TEMPERATURES: &[RangeInclusive<i64>] = &[30..=90];

/// Roughly how often noise would look as ordinary as the fields that have been weighed.
#[derive(Clone, Copy)]
pub(crate) struct Chance(f64);

impl Chance {
    pub(crate) const EVEN: Self = Self(1.0);

    /// Weighs a measurement. Its mark for "no value" is as telling as any one number.
    pub(crate) fn measured(self, field: Field, ordinary: &[RangeInclusive<i64>]) -> Self {
        let share = match field.known() {
            None => field.share_of_one(),
            Some(_) => field.share_within(ordinary).unwrap_or(ODD_VALUE_PENALTY),
        };
        Self(self.0 * share)
    }

    /// Weighs a pack voltage. A flat battery's comes with an alarm, so it must not count as odd too.
    pub(crate) fn voltage(self, field: Field) -> Self {
        let is_ordinary = field.share_within(ORDINARY_VOLTAGES).is_some();
        self.measured(field, if is_ordinary { ORDINARY_VOLTAGES } else { POSSIBLE_VOLTAGES })
    }

    /// Weighs a word of faults that is mostly 0, and has its known ones up to `highest`. No fault counts against it.
    pub(crate) fn faults(self, field: Field, highest: i64) -> Self {
        let share = field.share_within(&[0..=0]).or(field.share_within(&[0..=highest]));
        Self(self.0 * share.unwrap_or(1.0))
    }

    /// Weighs anything else that noise has only in a `share` of all cases.
    pub(crate) fn given(self, holds: bool, share: f64) -> Self {
        if holds { Self(self.0 * share) } else { self }
    }
}

#[derive(Default)]
pub(crate) struct KeyCheck {
    last_counter: Option<u16>,
    convincing_in_a_row: u8,
    has_given_noise: bool,
}

impl KeyCheck {
    /// Whether the record may be reported. After noise, luck must not let a single one through.
    pub(crate) fn admits(&mut self, counter: u16, chance: Chance) -> bool {
        let is_repeat = self.last_counter.replace(counter) == Some(counter);
        if self.is_proved() {
            return true;
        }
        if chance.0 > CONVINCING_CHANCE {
            self.convincing_in_a_row = 0;
            self.has_given_noise = true;
        } else if !is_repeat {
            self.convincing_in_a_row += 1;
        }
        self.is_proved() || !self.has_given_noise
    }

    fn is_proved(&self) -> bool {
        self.convincing_in_a_row >= PROVING_RECORDS
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bits::Record;
    use crate::{lithium, lynx, monitor};

    #[test]
    fn fewer_than_one_in_ten_thousand_random_records_convince() {
        const RECORDS: usize = 100_000;
        let mut rng = fastrand::Rng::with_seed(1);
        for (kind, decode) in [monitor::decode, lithium::decode, lynx::decode].into_iter().enumerate() {
            let chances = (0..RECORDS).map(|_| decode(Record(rng.u128(..))).1);
            let convincing = chances.filter(|chance| chance.0 <= CONVINCING_CHANCE).count();
            println!("kind {kind}: {convincing} of {RECORDS}");
            assert!(convincing < RECORDS / 10_000, "kind {kind}: {convincing} of {RECORDS}");
        }
    }

    #[test]
    fn after_noise_only_three_different_real_records_are_believed_and_then_all() {
        let real = Chance(1e-9);
        let mut check = KeyCheck::default();
        assert!(check.admits(1, real));
        assert!(!check.admits(2, Chance::EVEN));
        assert_eq!([3, 3, 3, 4, 5].map(|counter| check.admits(counter, real)), [false, false, false, false, true]);
        assert!(check.admits(6, Chance::EVEN));
    }
}
