//! Notices a 12-hour clock that says neither AM nor PM, whose afternoon would be stored before its noon.

use crate::import::refusal::Refusal;

const HOUR_MS: i64 = 3_600_000;
/// A longer pause may be where another pack's rows start.
const MAX_STEP_MS: i64 = HOUR_MS / 4;

/// What the times of day have shown so far.
#[derive(Clone, Default)]
pub(super) struct Dial {
    /// The last row's date and time of day.
    previous: Option<(i64, i64)>,
    has_24_hours: bool,
    /// The first line at which 1 o'clock followed 12 on the same date.
    wrap_line: Option<u64>,
}

impl Dial {
    pub(super) fn note(&mut self, date_ms: i64, clock_ms: i64, line: u64) {
        self.has_24_hours |= !(HOUR_MS..13 * HOUR_MS).contains(&clock_ms);
        let Some((previous_date_ms, previous_ms)) = self.previous.replace((date_ms, clock_ms)) else { return };
        if date_ms == previous_date_ms && (clock_ms - previous_ms).abs() >= 12 * HOUR_MS - MAX_STEP_MS {
            self.wrap_line.get_or_insert(line);
        }
    }

    pub(super) fn finish(&self) -> Result<(), Refusal> {
        match self.wrap_line {
            Some(line) if !self.has_24_hours => Err(Refusal::TwelveHours { line }),
            _ => Ok(()),
        }
    }
}
