use std::collections::VecDeque;
use std::time::Duration;

use packwatch_link::capture::Payload;

/// What waits to be sent, soonest first.
#[derive(Default)]
pub(crate) struct Outbox(VecDeque<(Duration, Payload)>);

impl Outbox {
    /// A real device also drops what it cannot get rid of.
    const LIMIT: usize = 4096;

    pub(crate) fn push(&mut self, due: Duration, payload: Payload) {
        if self.0.len() < Self::LIMIT {
            let position = self.0.partition_point(|(earlier, _)| *earlier <= due);
            self.0.insert(position, (due, payload));
        }
    }

    pub(crate) fn pop_due(&mut self, now: Duration) -> Option<Payload> {
        self.0.pop_front_if(|(due, _)| *due <= now).map(|(_, payload)| payload)
    }

    pub(crate) fn next_due(&self) -> Option<Duration> {
        self.0.front().map(|(due, _)| *due)
    }

    pub(crate) fn clear(&mut self) {
        self.0.clear();
    }
}
