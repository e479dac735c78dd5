//! Notices that the process stood still, as under SIGSTOP, a debugger or a frozen container.
//!
//! Frames wait in the kernel meanwhile, and nothing says when each came.

use std::time::{Duration, Instant};

/// Ticks come every second, so this long without one is no ordinary delay.
const MIN_STALL: Duration = Duration::from_secs(3);
/// How long it takes to read all that has waited.
const CATCHING_UP: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(crate) struct StallWatch {
    last_awake: Option<Instant>,
    resumed_at: Option<Instant>,
}

impl StallWatch {
    pub(crate) fn tick(&mut self, now: Instant) {
        self.notice(now);
        self.last_awake = Some(now);
    }

    /// Whether what is read at `now` may have waited out a stall.
    pub(crate) fn is_catching_up(&mut self, now: Instant) -> bool {
        // After a stall, a source may run before the next tick does.
        self.notice(now);
        self.resumed_at.is_some_and(|resumed_at| now - resumed_at < CATCHING_UP)
    }

    fn notice(&mut self, now: Instant) {
        if let Some(stall) = self.last_awake.map(|awake| now - awake).filter(|stall| *stall >= MIN_STALL) {
            tracing::warn!("packwatch stood still for {} s; readings that waited are dropped", stall.as_secs());
            self.resumed_at = Some(now);
            self.last_awake = Some(now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_moment_after_a_stall_counts_whoever_notices_it_first() {
        let start = Instant::now();
        let at = |ms| start + Duration::from_millis(ms);
        let mut watch = StallWatch::default();
        assert!(!watch.is_catching_up(at(60_000)), "nothing has ticked yet");
        watch.tick(at(0));
        assert_eq!([2900, 12_000, 12_400, 12_600].map(|ms| watch.is_catching_up(at(ms))), [false, true, true, false]);
        watch.tick(at(30_000));
        assert_eq!([30_100, 31_000].map(|ms| watch.is_catching_up(at(ms))), [true, false]);
    }
}
