//! What the collector does to every driver's readings alike.

use packwatch_model::Reading;

/// Healthy packs' cells add up to within 0.15 V of the pack voltage. Coarse boards and load steps need some room.
const CELL_SUM_TOLERANCE_V: f64 = 0.3;
const CELL_SUM_TOLERANCE_RATIO: f64 = 0.015;
/// Renogy gives its cells in such steps, and each may be off by one.
const COARSE_STEP_V: f64 = 0.1;

/// Applies `invert_current`, derives the power and marks what is odd.
pub(crate) fn normalize(reading: &mut Reading, invert_current: bool) {
    let sign = if invert_current { -1.0 } else { 1.0 };
    // Adding zero turns a negative zero into a plain one.
    reading.current_a = reading.current_a.map(|current_a| sign * current_a + 0.0);
    reading.power_w = match (reading.voltage_v, reading.current_a) {
        (Some(voltage_v), Some(current_a)) => Some((voltage_v * current_a * 1000.0).round() / 1000.0 + 0.0),
        _ => reading.power_w.map(|power_w| sign * power_w + 0.0),
    };
    reading.suspect |= cells_disagree_with_pack(reading) || reading.soc_percent.is_some_and(|percent| percent > 100.0);
}

pub(crate) fn cells_disagree_with_pack(reading: &Reading) -> bool {
    let sum_v = reading.cells_v.iter().copied().sum::<Option<f64>>().filter(|_| !reading.cells_v.is_empty());
    let (Some(sum_v), Some(voltage_v)) = (sum_v, reading.voltage_v) else { return false };
    let miss_v = (sum_v - voltage_v).abs();
    miss_v > CELL_SUM_TOLERANCE_V.max(voltage_v * CELL_SUM_TOLERANCE_RATIO) && !is_rounding(reading, miss_v)
}

/// Whether the cells come in steps so coarse that they can miss the pack by that much.
fn is_rounding(reading: &Reading, miss_v: f64) -> bool {
    let is_whole_step = |cell_v: f64| (cell_v - (cell_v / COARSE_STEP_V).round() * COARSE_STEP_V).abs() < 1e-6;
    (miss_v / COARSE_STEP_V).round() <= reading.cells_v.len() as f64
        && reading.cells().all(|(_, cell_v)| is_whole_step(cell_v))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn normalized(voltage_v: f64, current_a: f64, cells_v: &[Option<f64>], invert: bool) -> Reading {
        let mut reading = Reading {
            voltage_v: Some(voltage_v),
            current_a: Some(current_a),
            cells_v: cells_v.into(),
            ..Reading::default()
        };
        normalize(&mut reading, invert);
        reading
    }

    #[test]
    fn power_follows_the_inverted_current() {
        let reading = normalized(53.59, 2.08, &[], true);
        assert_eq!((reading.current_a, reading.power_w), (Some(-2.08), Some(-111.467)));
    }

    #[test]
    fn no_current_never_prints_as_minus_zero() {
        let reading = normalized(53.59, 0.0, &[], true);
        assert_eq!(format!("{:?}", (reading.current_a, reading.power_w)), "(Some(0.0), Some(0.0))");
    }

    #[test]
    fn cells_in_tenths_of_a_volt_may_miss_the_pack_by_a_step_each() {
        assert!(!normalized(13.6, 0.0, &[Some(3.3); 4], false).suspect);
        assert!(normalized(13.7, 0.0, &[Some(3.3); 4], false).suspect);
        assert!(normalized(13.6, 0.0, &[Some(3.301); 4], false).suspect);
    }

    #[test]
    fn cells_that_do_not_add_up_are_suspect_unless_one_is_missing() {
        assert!(!normalized(6.7, 0.0, &[Some(3.3), Some(3.3)], false).suspect);
        assert!(normalized(9.9, 0.0, &[Some(3.3), Some(3.3)], false).suspect);
        assert!(!normalized(9.9, 0.0, &[Some(3.3), None, Some(3.3)], false).suspect);
    }
}
