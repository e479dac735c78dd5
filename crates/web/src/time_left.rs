//! Estimates when a pack will be empty or full.

use std::time::Instant;

use packwatch_live::PackState;
use packwatch_model::Reading;

use crate::api::TimeLeft;

/// A current that would take longer is within the error of a BMS's sensor.
const MAX_TIME_S: f64 = 30.0 * 86_400.0;

/// A device's own estimate comes first, since it may know of a reserve or of losses at high current.
pub(crate) fn time_left(state: &PackState, now: Instant) -> TimeLeft {
    let mut left = TimeLeft::default();
    let Some(reading) = state.reading(now).filter(|reading| !reading.suspect) else { return left };
    let Some(current_a) = state.mean_current_a else { return left };
    let estimate = |own_name: &str, charge_ah: Option<f64>| {
        let own_s = reading.extra.number(own_name).filter(|time_s| *time_s > 0.0);
        let time_s = own_s.or(charge_ah.map(|charge_ah| charge_ah / current_a.abs() * 3600.0))?;
        (1.0..=MAX_TIME_S).contains(&time_s).then_some(time_s.round())
    };
    if current_a < 0.0 {
        left.time_to_empty_s = estimate("time_to_empty_s", remaining_ah(reading));
    } else if current_a > 0.0 {
        left.time_to_full_s = estimate("time_to_full_s", missing_ah(reading));
    }
    left
}

fn remaining_ah(reading: &Reading) -> Option<f64> {
    reading.remaining_ah.or_else(|| Some(reading.capacity_ah? * reading.soc_percent? / 100.0))
}

fn missing_ah(reading: &Reading) -> Option<f64> {
    // An aged pack is full below the capacity on its label.
    if reading.soc_percent.is_some_and(|percent| percent >= 100.0) {
        return None;
    }
    let remaining_ah = remaining_ah(reading)?;
    let capacity_ah = reading.capacity_ah.or_else(|| Some(remaining_ah * 100.0 / reading.soc_percent?))?;
    Some(capacity_ah - remaining_ah)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::time::Duration;

    use packwatch_live::{LatestReading, Live};
    use packwatch_model::{Body, Event, Pack, Timestamp};
    use serde_json::{Value, json};

    use super::*;

    /// The answer after these readings, each at its second.
    fn after(readings: &[(u64, Value)]) -> Value {
        let live = Live::default();
        let pack = Arc::new(Pack::new("a", "nw"));
        live.add_pack(pack.clone(), "bus".into(), Duration::from_secs(30));
        let start = Instant::now();
        let mut received_at = start;
        for (second, reading) in readings {
            let body = Body::Reading(serde_json::from_value(reading.clone()).unwrap());
            let event = Arc::new(Event::new(Timestamp::UNIX_EPOCH, pack.clone(), body));
            received_at = start + Duration::from_secs(*second);
            live.update_pack(&pack.id, |state| {
                state.replace_latest(Some(LatestReading { event, received_at }));
            });
        }
        json!(time_left(&live.pack(&pack.id).unwrap(), received_at))
    }

    fn empty_in(time_s: f64) -> Value {
        json!({ "time_to_empty_s": time_s })
    }

    fn full_in(time_s: f64) -> Value {
        json!({ "time_to_full_s": time_s })
    }

    #[test]
    fn the_estimate_uses_what_the_device_reports() {
        for (reading, expected) in [
            (json!({ "current_a": -10, "remaining_ah": 50 }), empty_in(18_000.0)),
            (json!({ "current_a": -10, "soc_percent": 25, "capacity_ah": 100 }), empty_in(9000.0)),
            (json!({ "current_a": -10, "remaining_ah": 50, "extra": { "time_to_empty_s": 600 } }), empty_in(600.0)),
            (json!({ "current_a": 20, "remaining_ah": 60, "capacity_ah": 100 }), full_in(7200.0)),
            (json!({ "current_a": 20, "remaining_ah": 60, "soc_percent": 75 }), full_in(3600.0)),
        ] {
            assert_eq!(after(&[(0, reading.clone())]), expected, "{reading}");
        }
    }

    #[test]
    fn there_is_none_at_rest_when_full_or_without_a_capacity() {
        for reading in [
            json!({ "current_a": 0, "remaining_ah": 50, "capacity_ah": 100 }),
            json!({ "current_a": -0.02, "remaining_ah": 50 }),
            json!({ "current_a": 2, "remaining_ah": 90, "capacity_ah": 100, "soc_percent": 100 }),
            json!({ "current_a": 2, "remaining_ah": 101, "capacity_ah": 100 }),
            json!({ "current_a": 2, "remaining_ah": 0, "soc_percent": 0 }),
            json!({ "current_a": -10, "soc_percent": 50 }),
            json!({ "current_a": -10, "remaining_ah": 50, "suspect": true }),
        ] {
            assert_eq!(after(&[(0, reading.clone())]), json!({}), "{reading}");
        }
    }

    #[test]
    fn a_short_load_hardly_counts_and_a_change_of_direction_counts_at_once() {
        let at =
            |second, current_a| (second, json!({ "current_a": current_a, "remaining_ah": 50, "capacity_ah": 100 }));
        // 10 A + 90 A * (1 - e^(-3/300)) is 10.8955 A.
        assert_eq!(after(&[at(0, -10), at(3, -100)]), empty_in(16_521.0));
        assert_eq!(after(&[at(0, -10), at(7200, -100)]), empty_in(1800.0));
        assert_eq!(after(&[at(0, -10), at(1, 50)]), full_in(3600.0));
    }
}
