//! Thins a pack's hundred frames a second to one reading, and reports a change of its alarms at once.

use std::collections::BTreeMap;
use std::time::Duration;

use packwatch_sdk::{Output, Reading};

use super::frame::Kind;
use super::values;

/// The period of the slowest frames, those of the cells.
const INTERVAL: Duration = Duration::from_secs(1);
const MAX_AGE: Duration = Duration::from_secs(3);
/// A pack ends an alarm by no longer sending its frame.
const ALARM_MAX_AGE: Duration = Duration::from_secs(1);
/// The period of the status frame, which serves as the clock of a capture that has no times.
const STATUS_PERIOD: Duration = Duration::from_millis(20);

pub(super) struct Pack {
    address: u8,
    frames: BTreeMap<Kind, Received>,
    /// When its latest frame came.
    clock: Duration,
    /// When it began to send without a break.
    heard_since: Duration,
    /// When the frames that have not been reported yet are.
    due: Option<Duration>,
}

struct Received {
    data: Vec<u8>,
    time: Duration,
}

impl Pack {
    pub(super) fn new(address: u8) -> Self {
        Self { address, frames: BTreeMap::new(), clock: Duration::ZERO, heard_since: Duration::ZERO, due: None }
    }

    pub(super) fn take(&mut self, kind: Kind, data: &[u8], now: Duration, out: &mut Output) {
        let step = if now.is_zero() && kind == Kind::Status { STATUS_PERIOD } else { Duration::ZERO };
        let now = now.max(self.clock.saturating_add(step));
        self.report_if_due(now, out);
        if self.frames.is_empty() || now.saturating_sub(self.clock) > MAX_AGE {
            self.heard_since = now;
        }
        self.clock = now;
        self.due.get_or_insert(now.saturating_add(INTERVAL));
        self.expire_frames();

        let old = self.frames.insert(kind, Received { data: data.into(), time: now });
        let old_word = old.map_or(0, |old| values::word(&old.data));
        if matches!(kind, Kind::Alarms | Kind::Faults) && values::word(data) != old_word {
            self.report_now(out);
        }
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.due
    }

    pub(super) fn report_if_due(&mut self, now: Duration, out: &mut Output) {
        if self.due.is_some_and(|due| due <= now) {
            self.report(out);
        }
    }

    /// Reports the frames that have come since the last regular reading, if any have.
    pub(super) fn report(&mut self, out: &mut Output) {
        if self.due.take().is_some() {
            self.report_now(out);
        }
    }

    fn report_now(&self, out: &mut Output) {
        // Old boards say that all is well only by their silence, which takes a while to tell.
        let would_have_alarmed = self.clock.saturating_sub(self.heard_since) >= ALARM_MAX_AGE / 2;
        let frame = |kind| self.frames.get(&kind).map_or(&[][..], |received| &received.data);
        let reading = values::reading(frame, would_have_alarmed);
        if reading != Reading::default() {
            out.report_from(self.address, reading);
        }
    }

    fn expire_frames(&mut self) {
        let now = self.clock;
        self.frames.retain(|kind, received| {
            let max_age = if *kind == Kind::Alarms { ALARM_MAX_AGE } else { MAX_AGE };
            now.saturating_sub(received.time) <= max_age
        });
    }
}
