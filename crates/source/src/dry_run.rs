//! Runs a driver with no link and on a pretend clock, to see what it sends to a battery that never answers.

use std::collections::VecDeque;
use std::time::Duration;

use crate::{Decoder, Outcome};

/// Long enough for a driver to try each of its variants and each address of a bus.
const MAX_TIME: Duration = Duration::from_secs(900);
const MAX_WAKES: usize = 2000;

/// A driver's requests, in order and with repeats. There are none if it does not start.
pub struct DryRun {
    decoder: Decoder,
    now: Duration,
    wakes_left: usize,
    requests: VecDeque<Vec<u8>>,
}

/// A request from a [`DryRun`].
#[derive(Clone, Debug)]
pub struct Unanswered {
    /// Its bytes, never none.
    pub request: Vec<u8>,
    /// How long the driver would wait for the reply.
    pub timeout: Duration,
}

impl DryRun {
    /// Starts the decoder's driver.
    pub fn new(mut decoder: Decoder) -> Self {
        let wakes_left = if decoder.start().is_ok() { MAX_WAKES } else { 0 };
        Self { decoder, now: Duration::ZERO, wakes_left, requests: VecDeque::new() }
    }

    /// The decoder as it waits for the reply to the last request, and the time on its clock.
    pub(crate) fn into_decoder(self) -> (Decoder, Duration) {
        (self.decoder, self.now)
    }

    fn wake(&mut self) -> Option<()> {
        self.wakes_left = self.wakes_left.checked_sub(1)?;
        self.now = self.decoder.deadline().filter(|deadline| *deadline <= MAX_TIME)?.max(self.now);
        let mut outcomes = Vec::new();
        self.decoder.advance(self.now, &mut outcomes);
        for outcome in outcomes {
            if let Outcome::Send(request) = outcome
                && !request.is_empty()
            {
                self.requests.push_back(request);
            }
        }
        Some(())
    }
}

impl Iterator for DryRun {
    type Item = Unanswered;

    fn next(&mut self) -> Option<Unanswered> {
        while self.requests.is_empty() {
            self.wake()?;
        }
        let timeout = self.decoder.deadline().unwrap_or(MAX_TIME).saturating_sub(self.now);
        Some(Unanswered { request: self.requests.pop_front()?, timeout })
    }
}
