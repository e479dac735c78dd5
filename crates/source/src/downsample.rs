use std::time::{Duration, Instant};

use packwatch_model::{Protections, Reading, Timestamp};

/// Thins one pack's readings to an interval. A change of protection or switch passes at once.
#[derive(Debug, Default)]
pub(crate) struct Downsampler {
    due: Option<Instant>,
    protections: Option<Protections>,
    switches: (Option<u64>, Option<bool>, Option<bool>),
}

impl Downsampler {
    pub(crate) fn passes(&mut self, reading: &Reading, now: Instant, interval: Duration) -> bool {
        let switches = (reading.protections_raw, reading.charge_enabled, reading.discharge_enabled);
        let changed = switches != self.switches || reading.protections != self.protections;
        if changed {
            (self.switches, self.protections) = (switches, reading.protections.clone());
        }
        // Half an interval early is on time, so that replies to a poll at this same interval all pass despite jitter.
        let is_due = self.due.is_none_or(|due| now + interval / 2 >= due);
        if is_due {
            self.due = Some(self.due.filter(|due| now < *due + interval / 2).unwrap_or(now) + interval);
        }
        is_due || changed
    }
}

/// Gives each of a pack's readings a millisecond of its own, since stores keep one value per time.
#[derive(Debug, Default)]
pub(crate) struct Stamper {
    last_wall_ms: i64,
    last_stamp_ms: i64,
}

impl Stamper {
    /// A clock that steps back further than this is followed, and not waited for.
    const STEP_BACK_MS: i64 = 1000;

    pub(crate) fn stamp(&mut self, wall: Timestamp) -> Timestamp {
        let wall_ms = wall.as_millisecond();
        let stepped_back = wall_ms < self.last_wall_ms - Self::STEP_BACK_MS;
        self.last_wall_ms = wall_ms;
        self.last_stamp_ms = if stepped_back { wall_ms } else { wall_ms.max(self.last_stamp_ms + 1) };
        Timestamp::from_millisecond(self.last_stamp_ms).unwrap_or(wall)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The times, in milliseconds, of the readings that pass at an interval of one second.
    fn passed(times_ms: impl IntoIterator<Item = u64>, tripped_at_ms: Option<u64>) -> Vec<u64> {
        let (mut downsampler, start) = (Downsampler::default(), Instant::now());
        let passes = |time_ms: &u64| {
            let tripped = (Some(*time_ms) == tripped_at_ms).then_some("short_circuit");
            let reading = Reading { protections: Some(tripped.into_iter().collect()), ..Reading::default() };
            downsampler.passes(&reading, start + Duration::from_millis(*time_ms), Duration::from_secs(1))
        };
        times_ms.into_iter().filter(passes).collect()
    }

    #[test]
    fn a_stream_is_thinned_without_drift() {
        assert_eq!(passed((0..4000).step_by(100), None), [0, 500, 1500, 2500, 3500]);
        assert_eq!(passed((0..100_000).step_by(430), None).len(), 101);
    }

    #[test]
    fn replies_to_a_poll_all_pass_despite_jitter() {
        let times_ms = [300, 1010, 2290, 3010, 4400, 9000, 10_000];
        assert_eq!(passed(times_ms, None), times_ms);
    }

    #[test]
    fn a_flag_in_a_single_frame_passes_and_so_does_its_end() {
        assert_eq!(passed((0..2000).step_by(100), Some(800)), [0, 500, 800, 900, 1500]);
    }

    #[test]
    fn stamps_rise_unless_the_clock_steps_back() {
        let mut stamper = Stamper::default();
        let stamp = |wall_ms| stamper.stamp(Timestamp::from_millisecond(wall_ms).unwrap()).as_millisecond();
        assert_eq!([9000, 9000, 8990, 9500, 2000, 2000].map(stamp), [9000, 9001, 9002, 9500, 2000, 2001]);
    }
}
