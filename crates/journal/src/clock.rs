//! Notices when the wall clock steps, and tells which times a step has shown to be wrong.
//!
//! While the kernel calls the clock unsynchronised, the stretch between two steps is an [`Era`], and the journal notes
//! each event's era. A step corrects every era since the clock was last synchronised.

#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;

use packwatch_model::{Fields, Info, Timestamp};
use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

/// A smaller jump is not worth an event, and sources keep their times rising through it.
const MIN_STEP_MS: i64 = 1000;
/// How often the kernel is asked whether the clock is synchronised.
const ASK_INTERVAL_MS: i64 = 1000;
/// For how long after a step an event may still arrive that was stamped before it.
const STRAGGLER_MS: i64 = 1000;

/// The wall clock jumped.
#[derive(Clone, Debug, PartialEq)]
pub struct ClockStep {
    /// By how many milliseconds; negative if it went back.
    pub step_ms: i64,
    /// The eras whose times were wrong by that much, unless the clock had been synchronised.
    pub(crate) wrong_eras: Option<RangeInclusive<Era>>,
}

impl ClockStep {
    /// The body of the collector's `info` event that records it.
    pub fn info(&self) -> Info {
        let mut extra = Fields::default();
        extra.set("clock_step_s", self.step_ms as f64 / 1000.0);
        extra.set("times_corrected", self.wrong_eras.is_some());
        Info { extra, ..Info::default() }
    }
}

/// A stretch of an unsynchronised clock without a step. No two in a journal are equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Era(pub(crate) u64);

impl Era {
    /// The times are never corrected: they come from a synchronised clock, or from somebody else's.
    pub(crate) const TRUSTED: Self = Self(0);
}

/// What the clocks show at one moment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Clocks {
    pub(crate) wall_ms: i64,
    /// Never steps, and goes on during a suspend, so that waking up is no step.
    pub(crate) steady_ms: i64,
}

/// Where the time comes from, so that tests can step it.
pub(crate) trait TimeSource: Send {
    fn read(&self) -> Clocks;
    fn is_synchronised(&self) -> bool;
}

pub(crate) struct Kernel;

impl TimeSource for Kernel {
    fn read(&self) -> Clocks {
        #[cfg(target_os = "linux")]
        const STEADY: ClockId = ClockId::Boottime;
        #[cfg(not(target_os = "linux"))]
        const STEADY: ClockId = ClockId::Monotonic;

        let read_ms = |clock| {
            let time = clock_gettime(clock);
            time.tv_sec * 1000 + time.tv_nsec / 1_000_000
        };
        // A thread that is put aside between two clocks would see a step that never was.
        loop {
            let clocks = Clocks { steady_ms: read_ms(STEADY), wall_ms: read_ms(ClockId::Realtime) };
            if read_ms(STEADY) - clocks.steady_ms <= 1 {
                return clocks;
            }
        }
    }

    /// Where the kernel will not say, the clock is believed and no time is changed.
    fn is_synchronised(&self) -> bool {
        #[cfg(target_os = "linux")]
        {
            const TIME_ERROR: i32 = 5;
            !matches!(rtime_clock::adjtime::adjtimex(&mut Default::default()), Ok(TIME_ERROR))
        }
        #[cfg(not(target_os = "linux"))]
        true
    }
}

pub(crate) struct ClockWatch {
    source: Box<dyn TimeSource>,
    last: Clocks,
    asked_at_ms: i64,
    /// The eras since the clock was last synchronised; the last is the present one.
    doubted: Option<RangeInclusive<Era>>,
    unused_era: u64,
    last_step: Option<LastStep>,
}

struct LastStep {
    at_ms: i64,
    step_ms: i64,
    era_before: Era,
}

impl ClockWatch {
    /// `unused_era` is above every era in the journal.
    pub(crate) fn new(source: Box<dyn TimeSource>, unused_era: u64) -> Self {
        let last = source.read();
        let mut watch = Self { source, last, asked_at_ms: 0, doubted: None, unused_era, last_step: None };
        watch.ask_kernel();
        watch
    }

    /// Reads the clocks, and returns the step since the last time, if there was one.
    pub(crate) fn poll(&mut self) -> Option<ClockStep> {
        let now = self.source.read();
        let last = std::mem::replace(&mut self.last, now);
        let step_ms = (now.wall_ms - last.wall_ms) - (now.steady_ms - last.steady_ms);
        if step_ms.abs() <= MIN_STEP_MS {
            if now.steady_ms - self.asked_at_ms >= ASK_INTERVAL_MS {
                self.ask_kernel();
            }
            return None;
        }
        self.last_step = Some(LastStep { at_ms: now.steady_ms, step_ms, era_before: self.era() });
        let wrong_eras = self.doubted.take();
        self.doubted = wrong_eras.as_ref().map(|eras| *eras.start()..=self.new_era());
        self.ask_kernel();
        Some(ClockStep { step_ms, wrong_eras })
    }

    /// The wall clock at the last poll.
    pub(crate) fn wall_ms(&self) -> i64 {
        self.last.wall_ms
    }

    /// The era of a time that was read from the wall clock a moment before the last poll.
    pub(crate) fn era_of(&self, time: Option<Timestamp>) -> Era {
        let recent = self.last_step.as_ref().filter(|step| self.last.steady_ms - step.at_ms <= STRAGGLER_MS);
        let (Some(step), Some(time)) = (recent, time) else {
            return self.era();
        };
        let age_ms = self.last.wall_ms - time.as_millisecond();
        if (age_ms - step.step_ms).abs() < age_ms.abs() { step.era_before } else { self.era() }
    }

    fn era(&self) -> Era {
        self.doubted.as_ref().map_or(Era::TRUSTED, |eras| *eras.end())
    }

    fn ask_kernel(&mut self) {
        self.asked_at_ms = self.last.steady_ms;
        if self.source.is_synchronised() {
            self.doubted = None;
        } else if self.doubted.is_none() {
            let era = self.new_era();
            self.doubted = Some(era..=era);
        }
    }

    fn new_era(&mut self) -> Era {
        self.unused_era += 1;
        Era(self.unused_era)
    }
}
