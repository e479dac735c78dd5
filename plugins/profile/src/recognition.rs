//! Tells a battery from any other device that answers the same reads.

use std::ops::RangeInclusive;

use packwatch_sdk::Reading;
use toml::Spanned;

use crate::block::Scope;
use crate::error::Mistake;
use crate::registers::{Place, Registers, reads_bits};
use crate::syntax::{RangeSyntax, RecognitionSyntax};

/// From flat LTO to full NMC.
const TYPICAL_CELL_V: RangeInclusive<f64> = 1.0..=5.0;
/// Some boards give cells in steps of 0.1 V, and the pack's voltage comes from another moment.
const TOLERANCE_V: f64 = 0.5;
const TOLERANCE_RATIO: f64 = 0.04;

/// A map's rules.
pub(crate) struct Recognition {
    cells_add_up: bool,
    ranges: Vec<Range>,
}

struct Range {
    place: Place,
    values: RangeInclusive<u32>,
    is_within: bool,
}

/// How far some replies show that a device is the battery.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Proof {
    /// They hold nothing that a rule is about.
    None,
    /// They pass some rules and lack the registers of the others, or hold likely cells without the pack's voltage.
    Partial,
    Full,
}

/// The rule that some replies break.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Misfit {
    #[error("register {register} (0x{register:X}) holds {value}")]
    Register { register: u16, value: u32 },
    #[error("{count} cells add up to {sum_v:.2} V, and the pack has {voltage_v} V")]
    Cells { count: usize, sum_v: f64, voltage_v: f64 },
    #[error("the replies lack the registers that would show it")]
    Unproven,
}

impl Recognition {
    pub(crate) fn new<T>(syntax: &RecognitionSyntax, scope: Scope<'_>, map: &Spanned<T>) -> Result<Self, Mistake> {
        let cells_add_up = syntax.cells_add_up.as_ref().is_some_and(|rule| *rule.get_ref());
        let ranges: Vec<_> = syntax.ranges.iter().map(|range| Range::new(range, scope)).collect::<Result<_, _>>()?;
        if !cells_add_up && ranges.is_empty() {
            let remedy = "add `recognise.cells_add_up = true`, or `recognise.ranges`";
            return Err(Mistake::at(map, format!("this map would take any device for a battery; {remedy}")));
        }
        Ok(Self { cells_add_up, ranges })
    }

    /// `holds_cells` tells a reading with no cells from one whose cells were not asked for.
    pub(crate) fn judge(
        &self,
        registers: &Registers<'_>,
        reading: &Reading,
        holds_cells: bool,
    ) -> Result<Proof, Misfit> {
        let mut passed = 0;
        for range in &self.ranges {
            let width = if reads_bits(range.place.function) { 1 } else { 16 };
            let Some(value) = registers.number(range.place, 0, width) else { continue };
            if range.values.contains(&value) != range.is_within {
                return Err(Misfit::Register { register: range.place.register, value });
            }
            passed += 1;
        }
        let judges_cells = self.cells_add_up && holds_cells;
        if let Some(voltage_v) = reading.voltage_v.filter(|_| judges_cells) {
            check_cells(&reading.cells_v, voltage_v)?;
            passed += 1;
        }
        Ok(match passed {
            0 if judges_cells && TYPICAL_CELL_V.contains(&median_v(&reading.cells_v)) => Proof::Partial,
            0 => Proof::None,
            _ if passed < self.ranges.len() + usize::from(self.cells_add_up) => Proof::Partial,
            _ => Proof::Full,
        })
    }
}

impl Range {
    fn new(rule: &Spanned<RangeSyntax>, scope: Scope<'_>) -> Result<Self, Mistake> {
        let syntax = rule.get_ref();
        let values = match (syntax.within.as_deref(), syntax.outside.as_deref()) {
            (Some(&[lowest, highest]), None) | (None, Some(&[lowest, highest])) if lowest <= highest => {
                lowest.into()..=highest.into()
            }
            _ => return Err(Mistake::at(rule, "give either `within` or `outside`, as [lowest, highest]")),
        };
        let place = scope.locate(syntax.register, syntax.function, rule)?;
        Ok(Self { place, values, is_within: syntax.within.is_some() })
    }
}

/// A battery with a dead cell or a broken sense wire must be recognised too. So it is enough that the pack is as many
/// typical cells, or one more where the last reads 0 and was dropped.
fn check_cells(cells_v: &[Option<f64>], voltage_v: f64) -> Result<(), Misfit> {
    let typical_v = median_v(cells_v);
    let sum_v = cells_v.iter().flatten().sum::<f64>() + 0.0;
    let count = cells_v.len();

    let tolerance_v = TOLERANCE_V.max(voltage_v * TOLERANCE_RATIO);
    let expected_v = [sum_v, typical_v * count as f64, typical_v * (count + 1) as f64];
    let adds_up = expected_v.iter().any(|expected_v| (expected_v - voltage_v).abs() <= tolerance_v);
    if adds_up && TYPICAL_CELL_V.contains(&typical_v) { Ok(()) } else { Err(Misfit::Cells { count, sum_v, voltage_v }) }
}

/// It is 0 without cells.
fn median_v(cells_v: &[Option<f64>]) -> f64 {
    let mut known_v: Vec<f64> = cells_v.iter().flatten().copied().collect();
    known_v.sort_by(f64::total_cmp);
    known_v.get(known_v.len() / 2).copied().unwrap_or_default()
}
