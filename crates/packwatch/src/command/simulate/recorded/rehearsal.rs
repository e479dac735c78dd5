//! Runs a driver on a pretend clock, to see what it asks and what it takes for an answer.

use std::sync::Arc;
use std::time::Duration;

use packwatch_link::capture::{Chunk, Payload};
use packwatch_sdk::{CanId, Checksums, Protocol, Setup, Transport};
use packwatch_source::{Decoder, Outcome, PackNaming};

use super::frames::{self, Frame};
use crate::failure::Failure;

/// A driver that has asked nothing for this long is content to listen.
const SILENCE: Duration = Duration::from_secs(30);
/// Keeps the clock moving for a driver whose deadline does not.
const TICK: Duration = Duration::from_millis(1);

/// A protocol with the user's options.
pub(super) struct DriverSetup {
    protocol: Arc<dyn Protocol>,
    setup: Setup,
    pub can_ids: Vec<CanId>,
}

impl DriverSetup {
    pub(super) fn new(protocol: Arc<dyn Protocol>, setup: Setup) -> Result<Self, Failure> {
        let mut driver = Self { protocol, setup, can_ids: Vec::new() };
        driver.can_ids = driver.decoder(driver.setup.clone()).start().map_err(Failure::usage)?;
        Ok(driver)
    }

    pub(super) fn cut(&self, received: &[Chunk]) -> Vec<Frame> {
        frames::cut(received, |checksums| self.decoder(Setup { checksums, ..self.setup.clone() }))
    }

    /// A new connection, on which the driver polls as fast as it is answered.
    pub(super) fn connect(&self) -> Rehearsal {
        let setup = Setup {
            transport: Transport::Serial,
            interval: Duration::ZERO,
            checksums: Checksums::Ignore,
            ..self.setup.clone()
        };
        let mut decoder = self.decoder(setup);
        // One that does not start asks nothing.
        let _ = decoder.start();
        Rehearsal { decoder, now: Duration::ZERO, outcomes: Vec::new() }
    }

    /// Whether the driver stops asking when these frames keep coming by themselves.
    pub(super) fn only_listens_to(&self, frames: &[Frame]) -> bool {
        // Longer than the pause that a driver which polls keeps behind a reply.
        const FRAME_PERIOD: Duration = Duration::from_millis(400);
        let mut rehearsal = self.connect();
        let mut last_request = Duration::ZERO;
        for frame in frames.iter().cycle() {
            let next_frame = rehearsal.now + FRAME_PERIOD;
            while rehearsal.request_by(next_frame).is_some() {
                last_request = rehearsal.now;
            }
            if last_request > SILENCE || rehearsal.now > 2 * SILENCE {
                break;
            }
            rehearsal.hear(&frame.bytes);
        }
        rehearsal.decoder.is_running() && last_request <= SILENCE
    }

    fn decoder(&self, setup: Setup) -> Decoder {
        Decoder::new(self.protocol.clone(), setup, PackNaming::new("capture"), false)
    }
}

/// One connection.
pub(super) struct Rehearsal {
    decoder: Decoder,
    pub now: Duration,
    outcomes: Vec<Outcome>,
}

impl Rehearsal {
    pub(super) fn hear(&mut self, bytes: &[u8]) {
        if !bytes.is_empty() {
            self.decoder.handle(&Payload::Bytes(bytes.into()), self.now, &mut self.outcomes);
        }
    }

    /// Lets time pass until the driver sends something, unless it stays silent.
    pub(super) fn next_request(&mut self) -> Option<Vec<u8>> {
        self.request_by(self.now + SILENCE)
    }

    fn request_by(&mut self, end: Duration) -> Option<Vec<u8>> {
        loop {
            self.outcomes.retain(|outcome| matches!(outcome, Outcome::Send(_)));
            if !self.outcomes.is_empty()
                && let Outcome::Send(request) = self.outcomes.remove(0)
            {
                return Some(request);
            }
            let deadline = self.decoder.deadline().map(|deadline| deadline.max(self.now + TICK));
            let Some(deadline) = deadline.filter(|deadline| *deadline <= end) else {
                self.now = end;
                return None;
            };
            self.now = deadline;
            self.decoder.advance(deadline, &mut self.outcomes);
        }
    }
}
