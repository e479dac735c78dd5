//! A number in the registers, before it is given a meaning.

use std::ops::RangeInclusive;

use toml::Spanned;

use crate::block::Scope;
use crate::error::Mistake;
use crate::registers::{Place, Registers, reads_bits};
use crate::syntax::{NumberType, ValueSyntax};

/// A number, or the first of a list of them.
pub(crate) struct Field {
    pub(crate) place: Place,
    number_type: NumberType,
    low_word_first: bool,
    bits: RangeInclusive<u32>,
    no_value: Vec<i64>,
}

/// What a field holds.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Raw {
    Number(f64),
    /// The BMS says that it has none.
    NoValue,
}

impl Raw {
    pub(crate) fn number(self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number),
            Self::NoValue => None,
        }
    }
}

impl Field {
    /// `usual_type` is for a field in registers that names none. Among bits, that is one bit.
    pub(crate) fn new<T>(
        syntax: &ValueSyntax,
        usual_type: NumberType,
        scope: Scope<'_>,
        key: &Spanned<T>,
    ) -> Result<Self, Mistake> {
        let place = scope.locate(syntax.register, syntax.function, key)?;
        let usual_type = if reads_bits(place.function) { NumberType::Bit } else { usual_type };
        let number_type = syntax.number_type.unwrap_or(usual_type);
        let width = number_type.bits();
        scope.check_extent(place, width as usize * usize::from(syntax.length.unwrap_or(1)), key)?;

        let bits = match &syntax.bits {
            Some(run) => u32::from(*run.0.start())..=u32::from(*run.0.end()),
            None => 0..=width - 1,
        };
        if *bits.end() >= width || (syntax.bits.is_some() && number_type == NumberType::F32) {
            return Err(Mistake::at(key, format!("this `type` has no bit {}; bits count from 0", bits.end())));
        }
        let low_word_first = syntax.low_word_first.unwrap_or(false);
        if low_word_first && width != 32 {
            return Err(Mistake::at(key, "`low_word_first` is for two registers; add a `type` such as \"u32\""));
        }
        // The map's marks are those of a whole register.
        let shared_marks = if width == 16 { scope.no_value } else { &[] };
        let no_value = syntax.no_value.as_deref().unwrap_or(shared_marks).to_vec();
        Ok(Self { place, number_type, low_word_first, bits, no_value })
    }

    /// How many bits it takes from the registers.
    pub(crate) fn width(&self) -> u32 {
        self.bits.end() - self.bits.start() + 1
    }

    /// Number `index` of the list, or `None` if no reply holds it.
    pub(crate) fn raw(&self, registers: &Registers<'_>, index: usize) -> Option<Raw> {
        let mut word = registers.number(self.place, index, self.number_type.bits())?;
        if self.low_word_first {
            word = word.rotate_left(16);
        }
        let from_top = word << (u32::BITS - 1 - self.bits.end());
        let unused_bits = u32::BITS - self.width();
        let whole = match self.number_type.is_signed() {
            true => i64::from(from_top.cast_signed() >> unused_bits),
            false => i64::from(from_top >> unused_bits),
        };
        // Sheets give a mark either way: as -1, or as FFFF.
        if self.no_value.contains(&whole) || self.no_value.contains(&word.into()) {
            return Some(Raw::NoValue);
        }
        Some(if self.number_type == NumberType::F32 { float(word) } else { Raw::Number(whole as f64) })
    }

    pub(crate) fn number(&self, registers: &Registers<'_>) -> Option<f64> {
        self.raw(registers, 0)?.number()
    }
}

/// By way of its digits, so that 3.3 does not become 3.299999952.
fn float(word: u32) -> Raw {
    let number = f32::from_bits(word).to_string().parse().ok();
    number.filter(|number: &f64| number.is_finite()).map_or(Raw::NoValue, Raw::Number)
}
