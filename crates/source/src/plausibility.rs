//! How much a reading looks like a battery's, which is what tells look-alike protocols apart.
//!
//! A checksum cannot: all Modbus devices share one, and so do all dialects of the `~` protocol.

use std::ops::RangeInclusive;

use packwatch_model::{Reading, extra};

use crate::normalize::cells_disagree_with_pack;

/// From a ruined cell of any chemistry to an overcharged one.
const LIVING_CELL_V: RangeInclusive<f64> = 0.5..=5.0;
/// The least that can power a BMS.
const MIN_PACK_V: f64 = 1.0;
/// Broken balance leads can hide most cells, but a wrong scale is off by a factor of ten.
const MAX_PACK_TO_CELLS_RATIO: f64 = 5.0;
/// A single cell may be the pack voltage read twice.
const MIN_CONFIRMING_CELLS: usize = 2;

/// What a reading says for the protocol that gave it, the least first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Plausibility {
    /// No battery has these values, so the frames were read in the wrong layout.
    Impossible,
    /// A faulty battery may have these values, or there are too few to tell.
    Doubtful,
    /// Nothing is odd, but no value vouches for another.
    Plausible,
    /// The cells add up to the pack.
    Confirmed,
}

impl Plausibility {
    /// Judges a reading that has come through a [`Decoder`](crate::Decoder).
    pub fn of(reading: &Reading) -> Self {
        let cells_v: Vec<f64> = reading.cells_v.iter().flatten().copied().collect();
        let living_cells = cells_v.iter().filter(|cell_v| LIVING_CELL_V.contains(cell_v)).count();
        let has_all_cells = !cells_v.is_empty() && cells_v.len() == reading.cells_v.len();
        let voltage_to_check_v = reading.voltage_v.filter(|_| has_all_cells);
        // This holds also for a board on a bench, with few of its cells connected.
        if voltage_to_check_v.is_some() && living_cells >= MIN_CONFIRMING_CELLS && !cells_disagree_with_pack(reading) {
            return Self::Confirmed;
        }

        // A gap is either an impossible value or a frame that did not come.
        let has_lost_values = reading.extra.get(extra::IMPOSSIBLE_VALUES).is_some();
        let sent_cells = if has_lost_values { reading.cells_v.len() } else { cells_v.len() };
        if 2 * living_cells < sent_cells {
            return Self::Impossible;
        }
        let possible_ratios = MAX_PACK_TO_CELLS_RATIO.recip()..=MAX_PACK_TO_CELLS_RATIO;
        if voltage_to_check_v.is_some_and(|pack_v| !possible_ratios.contains(&(pack_v / cells_v.iter().sum::<f64>()))) {
            return Self::Impossible;
        }
        match reading.voltage_v {
            // A BMS that finds no cells says so with a protection, whereas a stranger's zeros say nothing.
            Some(voltage_v) if voltage_v < MIN_PACK_V && has_protection(reading) => Self::Doubtful,
            Some(voltage_v) if voltage_v < MIN_PACK_V => Self::Impossible,
            None if cells_v.is_empty() => Self::Doubtful,
            _ if reading.suspect => Self::Doubtful,
            _ => Self::Plausible,
        }
    }
}

fn has_protection(reading: &Reading) -> bool {
    reading.protections.as_ref().is_some_and(|active| !active.is_empty())
}

#[cfg(test)]
mod tests {
    use packwatch_model::Body;

    use super::Plausibility::{Confirmed, Doubtful, Impossible, Plausible};
    use super::*;
    use crate::normalize::normalize;

    fn judged(voltage_v: Option<f64>, cells_v: &[f64]) -> Plausibility {
        let cells_v = cells_v.iter().copied().map(Some).collect();
        let mut body = Body::Reading(Reading { voltage_v, cells_v, ..Reading::default() });
        body.drop_impossible();
        let Body::Reading(mut reading) = body else { unreachable!() };
        normalize(&mut reading, false);
        Plausibility::of(&reading)
    }

    #[test]
    fn only_cells_that_add_up_confirm_a_protocol() {
        assert_eq!(judged(Some(13.2), &[3.3; 4]), Confirmed);
        assert_eq!(judged(Some(13.2), &[]), Plausible);
        assert_eq!(judged(None, &[3.3; 4]), Plausible);
        assert_eq!(judged(None, &[]), Doubtful);
    }

    #[test]
    fn a_battery_with_a_broken_lead_is_still_a_battery() {
        assert_eq!(judged(Some(13.2), &[3.3, 0.0, 3.3, 3.3]), Doubtful);
        assert_eq!(judged(Some(13.2), &[3.3, 65.535, 3.3, 3.3]), Doubtful);
    }

    #[test]
    fn a_board_on_a_bench_is_still_a_battery() {
        assert_eq!(judged(Some(6.6), &[3.3, 3.3, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]), Confirmed);
        let protections = Some(["cell_count_mismatch"].into_iter().collect());
        let no_cells = Reading { voltage_v: Some(0.0), protections, ..Reading::default() };
        assert_eq!(Plausibility::of(&no_cells), Doubtful);
    }

    #[test]
    fn another_map_or_scale_is_impossible() {
        assert_eq!(judged(Some(1.32), &[3.3; 4]), Impossible);
        assert_eq!(judged(Some(132.0), &[3.3; 4]), Impossible);
        assert_eq!(judged(Some(50.0), &[0.0, 25.0, 0.0, 25.0]), Impossible);
        assert_eq!(judged(Some(0.0), &[0.0; 4]), Impossible);
        assert_eq!(judged(Some(0.0), &[]), Impossible);
    }
}
