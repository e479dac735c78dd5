//! The numbers of an event, as changes from those of the event before it.

use super::DecodeError::{self, Malformed};
use super::wire::{Input, Put, unzigzag, zigzag};

const POWERS_OF_TEN: [f64; 10] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9];
const CODE_RAW: u64 = 10;
const CODE_UNKNOWN: u64 = 11;
/// Below this, an `f64` holds every integer.
const MAX_DIGITS: f64 = 1e15;

/// An `Option<f64>` in one word, which compares bit for bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Number(u64);

impl Number {
    /// A NaN that no arithmetic yields.
    const UNKNOWN: Self = Self(u64::MAX);

    #[inline]
    pub(super) fn get(self) -> Option<f64> {
        (self != Self::UNKNOWN).then(|| f64::from_bits(self.0))
    }
}

impl From<Option<f64>> for Number {
    #[inline]
    fn from(value: Option<f64>) -> Self {
        value.map_or(Self::UNKNOWN, |value| Self(value.to_bits()))
    }
}

/// The numbers of the last event of a run.
#[derive(Default)]
pub(super) struct History {
    numbers: Vec<Number>,
    decimals: Vec<Decimal>,
    is_fresh: bool,
}

impl History {
    pub(super) fn numbers(&self) -> &[Number] {
        &self.numbers
    }

    /// Forgets everything, unless the next event has as many numbers as the last.
    pub(super) fn resize(&mut self, count: usize) {
        if count != self.numbers.len() {
            self.clear();
            self.numbers.resize(count, Number::UNKNOWN);
            self.decimals.resize(count, Decimal::default());
        }
    }

    pub(super) fn clear(&mut self) {
        self.numbers.clear();
        self.decimals.clear();
        self.is_fresh = true;
    }

    pub(super) fn write(&mut self, numbers: &[Number], out: &mut Vec<u8>) {
        self.resize(numbers.len());
        let mut left = Decimal::default();
        let history = self.numbers.chunks_mut(8).zip(self.decimals.chunks_mut(8));
        for (numbers, (before, decimals)) in numbers.chunks(8).zip(history) {
            let changed = numbers.iter().zip(&*before).rfold(0, |marks, (new, old)| marks << 1 | u8::from(new != old));
            out.push(changed);
            for index in set_bits(changed) {
                left = if self.is_fresh { left } else { decimals[index] };
                left.write(numbers[index], out);
                before[index] = numbers[index];
                decimals[index] = left;
            }
        }
        self.is_fresh = false;
    }

    pub(super) fn read(&mut self, input: &mut Input) -> Result<(), DecodeError> {
        let mut left = Decimal::default();
        for (numbers, decimals) in self.numbers.chunks_mut(8).zip(self.decimals.chunks_mut(8)) {
            let [changed] = input.array()?;
            for index in set_bits(changed) {
                let decimal = decimals.get_mut(index).ok_or(Malformed)?;
                left = if self.is_fresh { left } else { *decimal };
                numbers[index] = left.read(input)?;
                *decimal = left;
            }
        }
        self.is_fresh = false;
        Ok(())
    }
}

fn set_bits(mut byte: u8) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = byte.trailing_zeros() as usize;
        byte &= byte.checked_sub(1)?;
        Some(lowest)
    })
}

/// A number as a BMS sends it: 3.294 is the digits 3294 with three places.
#[derive(Clone, Copy, Default)]
struct Decimal {
    digits: i64,
    places: u8,
}

impl Decimal {
    #[inline]
    fn exactly(value: f64, places: u8) -> Option<Self> {
        let scaled = value * POWERS_OF_TEN[usize::from(places)];
        let decimal = Self { digits: (scaled + 0.5_f64.copysign(scaled)) as i64, places };
        (scaled.abs() < MAX_DIGITS && decimal.value().to_bits() == value.to_bits()).then_some(decimal)
    }

    #[inline]
    fn value(self) -> f64 {
        self.digits as f64 / POWERS_OF_TEN[usize::from(self.places)]
    }

    /// Writes the token that leads from `self` to `number`, and becomes it.
    #[inline]
    fn write(&mut self, number: Number, out: &mut Vec<u8>) {
        let Some(value) = number.get() else {
            return out.unsigned(CODE_UNKNOWN << 1 | 1);
        };
        // In a fresh history `self` is some other quantity, and a change from it could be longer than the number.
        let is_near = |next: &Self| next.digits.abs_diff(self.digits) <= next.digits.unsigned_abs().max(4095);
        if let Some(next) = Self::exactly(value, self.places).filter(is_near) {
            out.unsigned(zigzag(next.digits - self.digits) << 1);
            *self = next;
        } else if let Some(next) = (0..POWERS_OF_TEN.len() as u8).find_map(|places| Self::exactly(value, places)) {
            out.unsigned(u64::from(next.places) << 1 | 1);
            out.unsigned(zigzag(next.digits));
            *self = next;
        } else {
            out.unsigned(CODE_RAW << 1 | 1);
            out.extend(value.to_le_bytes());
        }
    }

    #[inline]
    fn read(&mut self, input: &mut Input) -> Result<Number, DecodeError> {
        let token = input.unsigned()?;
        match (token >> 1, token & 1) {
            (change, 0) => self.digits = self.digits.wrapping_add(unzigzag(change)),
            (places @ ..CODE_RAW, _) => *self = Self { digits: unzigzag(input.unsigned()?), places: places as u8 },
            (CODE_RAW, _) => return Ok(Some(f64::from_le_bytes(input.array()?)).into()),
            (CODE_UNKNOWN, _) => return Ok(Number::UNKNOWN),
            _ => return Err(Malformed),
        }
        Ok(Some(self.value()).into())
    }
}
