//! A recording of a link, whether this process has opened it or taps a running source.

use std::io::{self, Write};
use std::sync::Arc;

use packwatch_link::capture::Recorder;
use packwatch_sdk::Protocol;
use packwatch_source::TappedStep;
use serde::{Deserialize, Serialize};

pub(crate) struct Recording<W> {
    recorder: Recorder<W>,
    pub(crate) tally: Tally,
}

/// What a recording holds.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub(crate) chunks: u64,
    pub(crate) readings: u64,
}

impl<W: Write> Recording<W> {
    pub(crate) fn new(output: W, protocol: Arc<dyn Protocol>) -> io::Result<Self> {
        Ok(Self { recorder: Recorder::new(output, protocol)?, tally: Tally::default() })
    }

    pub(crate) fn add(&mut self, step: &TappedStep) -> io::Result<()> {
        self.tally.readings += step.readings;
        if let Some(payload) = &step.received {
            self.tally.chunks += 1;
            self.recorder.received(step.time, payload)?;
        }
        for request in &step.requests {
            self.recorder.sent(step.time, request)?;
        }
        Ok(())
    }

    /// Writes what is held back, at the end of a connection.
    pub(crate) fn finish(&mut self) -> io::Result<()> {
        self.recorder.finish()
    }
}
