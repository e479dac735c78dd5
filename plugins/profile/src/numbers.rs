//! Addresses and bits, which a profile gives singly or as ranges such as `"0x30-0x3F"`.

use std::fmt;
use std::ops::RangeInclusive;

use serde::de::{Error, Visitor};
use serde::{Deserialize, Deserializer};

/// One number, or a run of them.
#[derive(Clone, Debug)]
pub(crate) struct Run(pub(crate) RangeInclusive<u8>);

impl Run {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        let run = whole_number(first)?.try_into().ok()?..=whole_number(last)?.try_into().ok()?;
        (!run.is_empty()).then_some(Self(run))
    }

    /// Every number of `runs` once, in their order.
    pub(crate) fn flatten(runs: &[Self]) -> Vec<u8> {
        let mut is_listed = [false; 256];
        let numbers = runs.iter().flat_map(|run| run.0.clone());
        numbers.filter(|number| !std::mem::replace(&mut is_listed[usize::from(*number)], true)).collect()
    }
}

/// A decimal number, or a hexadecimal one after `0x`.
pub(crate) fn whole_number(text: &str) -> Option<u32> {
    let text = text.trim().to_ascii_lowercase();
    match text.strip_prefix("0x") {
        Some(digits) => u32::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

impl<'de> Deserialize<'de> for Run {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(RunVisitor)
    }
}

struct RunVisitor;

impl Visitor<'_> for RunVisitor {
    type Value = Run;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a number from 0 to 255, or a range like \"1-16\"")
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<Run, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Run, E> {
        Run::parse(text).ok_or_else(|| E::custom(format!("{text:?} is not {}", &self as &dyn serde::de::Expected)))
    }
}
