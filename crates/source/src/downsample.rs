//! Thins a stream of readings to the source's interval. The reply to a poll of our own is never thinned.

use std::time::{Duration, Instant};

use packwatch_model::{Protections, Reading};

/// How many requests are taken to await an answer at most. Any before those will get none.
const MAX_UNANSWERED: u8 = 4;

/// Counts a source's requests, which tells the replies to its polls from a stream that nobody asked for.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Requests {
    sent: u64,
    unanswered: u8,
}

impl Requests {
    pub(crate) fn note_request(&mut self) {
        self.sent += 1;
        self.unanswered = MAX_UNANSWERED.min(self.unanswered + 1);
    }

    pub(crate) fn note_frame(&mut self) {
        self.unanswered = self.unanswered.saturating_sub(1);
    }
}

/// Thins one pack's readings to an interval. A change of protection or switch passes at once.
#[derive(Debug, Default)]
pub(crate) struct Downsampler {
    due: Option<Instant>,
    state: SwitchState,
    /// As they stood at the pack's last reading.
    requests: Requests,
}

#[derive(Debug, Default)]
struct SwitchState {
    protections: Option<Protections>,
    protections_raw: Option<u64>,
    charge_enabled: Option<bool>,
    discharge_enabled: Option<bool>,
}

impl Downsampler {
    pub(crate) fn passes(&mut self, reading: &Reading, now: Instant, interval: Duration, requests: Requests) -> bool {
        let has_changed = self.state.update(reading);
        // A reply can come so late that the next request is out before it.
        let is_reply = requests.sent > self.requests.sent || self.requests.unanswered > 0;
        self.requests = requests;
        // Half an interval early is on time, so that a stream at this same interval passes whole despite jitter.
        let is_due = self.due.is_none_or(|due| now + interval / 2 >= due);
        if is_due {
            let on_beat = self.due.filter(|due| now < *due + interval / 2);
            self.due = Some(on_beat.unwrap_or(now) + interval);
        }
        is_due || is_reply || has_changed
    }

    /// Whether `reading` has a protection that the one before it did not.
    pub(crate) fn is_new_fault(&self, reading: &Reading) -> bool {
        let was_active = |name| self.state.protections.as_ref().is_some_and(|before| before.contains(name));
        reading.protections.iter().flat_map(Protections::iter).any(|name| !was_active(name))
    }
}

impl SwitchState {
    /// Takes over the state in `reading`, and says whether that is a change.
    fn update(&mut self, reading: &Reading) -> bool {
        let has_changed = self.protections != reading.protections
            || self.protections_raw != reading.protections_raw
            || self.charge_enabled != reading.charge_enabled
            || self.discharge_enabled != reading.discharge_enabled;
        if has_changed {
            *self = Self {
                protections: reading.protections.clone(),
                protections_raw: reading.protections_raw,
                charge_enabled: reading.charge_enabled,
                discharge_enabled: reading.discharge_enabled,
            };
        }
        has_changed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The times, in milliseconds, of the readings of a stream that pass at an interval of one second.
    fn passed(times_ms: impl IntoIterator<Item = u64>, tripped_at_ms: Option<u64>) -> Vec<u64> {
        let mut downsampler = Downsampler::default();
        let start = Instant::now();
        let passes = |time_ms: &u64| {
            let tripped = (Some(*time_ms) == tripped_at_ms).then_some("short_circuit");
            let reading = Reading { protections: Some(tripped.into_iter().collect()), ..Reading::default() };
            let now = start + Duration::from_millis(*time_ms);
            downsampler.passes(&reading, now, Duration::from_secs(1), Requests::default())
        };
        times_ms.into_iter().filter(passes).collect()
    }

    /// Plays requests (`?`), other frames (`.`) and readings (`r`), all within one interval. A reading that passes
    /// becomes `R`.
    fn conversation(script: &str) -> String {
        let mut downsampler = Downsampler::default();
        let mut requests = Requests::default();
        let now = Instant::now();
        let mut played = String::new();
        for step in script.chars() {
            match step {
                '?' => requests.note_request(),
                _ => requests.note_frame(),
            }
            let passes = step == 'r' && downsampler.passes(&Reading::default(), now, Duration::from_secs(60), requests);
            played.push(if passes { 'R' } else { step });
        }
        played
    }

    #[test]
    fn a_stream_is_thinned_without_drift() {
        assert_eq!(passed((0..4000).step_by(100), None), [0, 500, 1500, 2500, 3500]);
        assert_eq!(passed((0..100_000).step_by(430), None).len(), 101);
    }

    #[test]
    fn a_stream_at_the_interval_passes_whole_despite_jitter() {
        let times_ms = [300, 1010, 2290, 3010, 4400, 9000, 10_000];
        assert_eq!(passed(times_ms, None), times_ms);
    }

    #[test]
    fn every_reply_to_a_poll_passes_however_soon_it_follows_the_last() {
        assert_eq!(conversation("?r?r?r"), "?R?R?R");
        assert_eq!(conversation("?r??rr?r"), "?R??RR?R");
        assert_eq!(conversation("?.?...r?.?...r"), "?.?...R?.?...R");
    }

    #[test]
    fn a_stream_that_a_request_began_is_thinned() {
        assert_eq!(conversation("?.?.rrrr"), "?.?.Rrrr");
    }

    #[test]
    fn a_flag_in_a_single_frame_passes_and_so_does_its_end() {
        assert_eq!(passed((0..2000).step_by(100), Some(800)), [0, 500, 800, 900, 1500]);
    }
}
