use std::time::Duration;

use packwatch_link::capture::Chunk;
use packwatch_model::Timestamp;

use crate::{Decoder, Outcome};

/// Plays a capture into a [`Decoder`] on the capture's own clock.
#[derive(Debug, Default)]
pub struct Playback {
    last_time: Option<Timestamp>,
    wall_time: Option<Timestamp>,
    elapsed: Duration,
}

impl Playback {
    /// Runs a deadline that comes before `chunk`, and leaves the clock at the last one: what a driver reports after a
    /// pause is about the frames before the pause.
    pub fn wake_before(&self, decoder: &mut Decoder, chunk: &Chunk, outcomes: &mut Vec<Outcome>) {
        decoder.advance(self.elapsed_at(chunk), outcomes);
    }

    /// Gives the decoder the next chunk, after any deadline that came before it.
    ///
    /// A driver that gave up or panicked is started again, as a new connection would have been in the original.
    pub fn play(&mut self, decoder: &mut Decoder, chunk: &Chunk, outcomes: &mut Vec<Outcome>) {
        self.elapsed = self.elapsed_at(chunk);
        self.last_time = chunk.time.or(self.last_time);
        self.wall_time = chunk.wall_time().or(self.wall_time);
        decoder.advance(self.elapsed, outcomes);
        if !decoder.is_running() && decoder.start().is_ok() {
            decoder.advance(self.elapsed, outcomes);
        }
        decoder.handle(&chunk.payload, self.elapsed, outcomes);
    }

    /// The time since the first chunk, unless the capture holds no times.
    pub fn elapsed(&self) -> Option<Duration> {
        self.last_time.map(|_| self.elapsed)
    }

    /// The date and time of the last chunk, if the capture gives them.
    pub fn wall_time(&self) -> Option<Timestamp> {
        self.wall_time
    }

    /// A step back, as where two captures were joined, takes no time.
    fn elapsed_at(&self, chunk: &Chunk) -> Duration {
        let step = chunk.time.zip(self.last_time).and_then(|(time, last)| time.duration_since(last).try_into().ok());
        self.elapsed.saturating_add(step.unwrap_or_default())
    }
}
