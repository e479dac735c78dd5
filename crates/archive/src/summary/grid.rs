//! How a span is cut into points.

use std::ops::Range;

use crate::layout::DAY_MS;

const MINUTE_MS: i64 = 60_000;
pub(super) const HOUR_MS: i64 = 60 * MINUTE_MS;
pub(super) const FINEST_SUMMARY_MS: i64 = 5 * MINUTE_MS;
/// A longer span has no finer steps than the summaries, which bounds the readings that one question reads.
const MAX_UNSUMMARIZED_MS: i64 = 2 * DAY_MS;
/// Every time zone's midnight is on one.
const QUARTER_HOUR_MS: i64 = 15 * MINUTE_MS;
/// After these come whole days.
const STEPS_S: [i64; 17] = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200];

/// Steps of equal length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    /// Where the first begins.
    pub start_ms: i64,
    /// The length of each.
    pub step_ms: i64,
    /// How many there are.
    pub count: usize,
}

impl Grid {
    /// The finest round steps of which `max_points` cover `span_ms`, whose ends must be times that a calendar has.
    pub fn covering(span_ms: Range<i64>, max_points: usize) -> Self {
        let max_points = max_points.max(1);
        let with_step = |step_ms: i64| {
            // Round starts keep the points in place while a span slides along with the clock.
            let start_ms = match span_ms.start % QUARTER_HOUR_MS {
                0 => span_ms.start,
                _ => span_ms.start - span_ms.start.rem_euclid(step_ms.min(HOUR_MS)),
            };
            let count = span_ms.end.abs_diff(start_ms).div_ceil(step_ms.cast_unsigned());
            Self { start_ms, step_ms, count: usize::try_from(count).unwrap_or(usize::MAX) }
        };
        let finest_ms = if span_ms.end - span_ms.start > MAX_UNSUMMARIZED_MS { FINEST_SUMMARY_MS } else { 0 };
        let steps_ms = STEPS_S.iter().map(|step_s| step_s * 1000).filter(|step_ms| *step_ms >= finest_ms);
        let fitting = steps_ms.map(with_step).find(|grid| grid.count <= max_points);
        fitting.unwrap_or_else(|| with_step(with_step(DAY_MS).count.div_ceil(max_points) as i64 * DAY_MS))
    }

    pub(super) fn of_day(start_ms: i64, step_ms: i64) -> Self {
        Self { start_ms, step_ms, count: (DAY_MS / step_ms) as usize }
    }

    /// Where the step of this index begins.
    pub fn time_ms(&self, index: usize) -> i64 {
        self.start_ms + index as i64 * self.step_ms
    }

    /// Where the last step ends.
    pub fn end_ms(&self) -> i64 {
        self.time_ms(self.count)
    }

    pub(super) fn index_at(&self, time_ms: i64) -> Option<usize> {
        usize::try_from((time_ms - self.start_ms).div_euclid(self.step_ms)).ok().filter(|index| *index < self.count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn grid_s(from_s: i64, to_s: i64, max_points: usize) -> (i64, i64, usize) {
        let grid = Grid::covering(from_s * 1000..to_s * 1000, max_points);
        (grid.start_ms / 1000, grid.step_ms / 1000, grid.count)
    }

    #[test]
    fn steps_are_round_and_never_more_than_were_asked_for() {
        assert_eq!(grid_s(7, 607, 600), (7, 1, 600));
        assert_eq!(grid_s(7, 3607, 600), (0, 10, 361));
        assert_eq!(grid_s(4000, 4000 + 365 * 86_400, 600), (3600, 86_400, 366));
        assert_eq!(grid_s(-10, 10 * 86_400, 1), (-3600, 11 * 86_400, 1));
    }

    #[test]
    fn days_begin_at_the_midnight_of_kathmandu_if_the_span_does() {
        assert_eq!(grid_s(65_700, 65_700 + 7 * 86_400, 7), (65_700, 86_400, 7));
    }

    #[test]
    fn a_long_span_is_no_finer_than_the_summaries() {
        assert_eq!(grid_s(0, 2 * 86_400, 10_000).1, 30);
        assert_eq!(grid_s(0, 3 * 86_400, 10_000).1, 300);
    }
}
