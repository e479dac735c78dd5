//! Back-off with jitter, for everything in packwatch that tries again.

use std::time::{Duration, SystemTime};

/// Delays that double up to a cap.
#[derive(Clone, Debug)]
pub struct Backoff {
    first: Duration,
    cap: Duration,
    next: Duration,
}

impl Backoff {
    /// Starts at `first` and never exceeds `cap`.
    pub fn new(first: Duration, cap: Duration) -> Self {
        Self { first, cap, next: first }
    }

    /// How long to wait now: between half and all of the current step, so that a fleet does not retry in step.
    pub fn next_delay(&mut self) -> Duration {
        let step = self.next.min(self.cap);
        self.next = step.saturating_mul(2);
        step.mul_f64(0.5 + fastrand::f64() / 2.0)
    }

    /// Starts over, after a success.
    pub fn reset(&mut self) {
        self.next = self.first;
    }
}

/// The wait that a `Retry-After` header asks for, in seconds or as a date, up to `limit`.
pub fn retry_after(header: &str, limit: Duration) -> Option<Duration> {
    let until_date = || httpdate::parse_http_date(header).ok()?.duration_since(SystemTime::now()).ok();
    Some(header.trim().parse().ok().map(Duration::from_secs).or_else(until_date)?.min(limit))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_and_is_capped() {
        let hour = Duration::from_secs(3600);
        assert_eq!(retry_after("30", hour), Some(Duration::from_secs(30)));
        assert_eq!(retry_after("Fri, 01 Jan 2100 00:00:00 GMT", hour), Some(hour));
        assert_eq!(retry_after("Sun, 06 Nov 1994 08:49:37 GMT", hour), None);
        assert_eq!(retry_after("-1", hour), None);
    }

    #[test]
    fn delays_double_up_to_the_cap_and_start_over() {
        let mut backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(5));
        for step_s in [1.0, 2.0, 4.0, 5.0, 5.0] {
            assert!((step_s / 2.0..=step_s).contains(&backoff.next_delay().as_secs_f64()));
        }
        backoff.reset();
        assert!(backoff.next_delay() <= Duration::from_secs(1));
    }
}
