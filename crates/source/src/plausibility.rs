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
/// Broken balance leads hide some cells, but a wrong layout or scale is off by far more.
const MAX_PACK_TO_CELLS_RATIO: f64 = 3.0;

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
        // A gap is either an impossible value or a frame that did not come.
        let has_lost_values = reading.extra.get(extra::IMPOSSIBLE_VALUES).is_some();
        let sent_cells = if has_lost_values { reading.cells_v.len() } else { cells_v.len() };
        if 2 * living_cells < sent_cells {
            return Self::Impossible;
        }

        let has_all_cells = !cells_v.is_empty() && cells_v.len() == reading.cells_v.len();
        match reading.voltage_v {
            Some(voltage_v) if has_all_cells => Self::by_sum(reading, voltage_v / cells_v.iter().sum::<f64>()),
            Some(voltage_v) if voltage_v < MIN_PACK_V => Self::Impossible,
            None if cells_v.is_empty() => Self::Doubtful,
            _ if reading.suspect => Self::Doubtful,
            _ => Self::Plausible,
        }
    }

    fn by_sum(reading: &Reading, pack_to_cells_ratio: f64) -> Self {
        if !cells_disagree_with_pack(reading) {
            Self::Confirmed
        } else if (MAX_PACK_TO_CELLS_RATIO.recip()..=MAX_PACK_TO_CELLS_RATIO).contains(&pack_to_cells_ratio) {
            Self::Doubtful
        } else {
            Self::Impossible
        }
    }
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
    fn another_map_or_scale_is_impossible() {
        assert_eq!(judged(Some(1.32), &[3.3; 4]), Impossible);
        assert_eq!(judged(Some(132.0), &[3.3; 4]), Impossible);
        assert_eq!(judged(Some(50.0), &[0.0, 25.0, 0.0, 25.0]), Impossible);
        assert_eq!(judged(Some(0.0), &[0.0; 4]), Impossible);
        assert_eq!(judged(Some(0.0), &[]), Impossible);
    }
}
