//! Records the link of a running source. Passwords are blanked here, so none goes over the socket.

use std::io::{self, Write};
use std::sync::Arc;

use anyhow::anyhow;
use packwatch_link::capture::Payload;
use packwatch_source::{TappedStep, Traffic};
use parking_lot::Mutex;
use tokio::sync::mpsc;

use super::message::{Call, Outcome};
use crate::recording::{Recording, Tally};

/// Answers [`Request::Record`](super::Request::Record), and ends with a [`Tally`] as JSON.
pub(crate) async fn record(traffic: mpsc::Receiver<Traffic>, call: Call) {
    let outcome = record_until_hung_up(traffic, &call).await;
    call.end(outcome);
}

async fn record_until_hung_up(mut traffic: mpsc::Receiver<Traffic>, call: &Call) -> Outcome {
    let mut tapped = TappedRecording::default();
    let was_cut_off = loop {
        match call.hung_up.run_until_cancelled(traffic.recv()).await {
            Some(Some(Traffic::Step(step))) => tapped.add(&step)?,
            Some(Some(Traffic::Connected)) => tapped.reconnected()?,
            Some(None) => break true,
            None => break false,
        }
        let text = tapped.output.take();
        if !text.is_empty() {
            call.send(text).await?;
        }
    };
    let tally = tapped.finish()?;
    call.send(tapped.output.take()).await?;
    if was_cut_off {
        return Err(anyhow!("the recording ends early: the source was changed, or the output could not keep up").into());
    }
    Ok(serde_json::to_string(&tally)?)
}

/// A recording that may begin in the middle of a frame, whose password the driver then cannot find. So what comes up
/// to the end of the first good frame is shown to the driver, and left out.
#[derive(Default)]
struct TappedRecording {
    recording: Option<Recording<Output>>,
    output: Output,
    is_at_frame: bool,
    left_out: Tally,
}

impl TappedRecording {
    fn add(&mut self, step: &TappedStep) -> io::Result<()> {
        let recording = match &mut self.recording {
            Some(recording) => recording,
            None => self.recording.insert(Recording::new(self.output.clone(), step.protocol.clone())?),
        };
        self.is_at_frame |= matches!(step.received, Some(Payload::Can(_)));
        if self.is_at_frame {
            return recording.add(step);
        }
        // The recorder writes one line for each chunk and each request, in their order.
        let chunks = u64::from(step.received.is_some());
        let requests = if step.ends_frame { 0 } else { step.requests.len() as u64 };
        self.output.0.lock().lines_to_skip += chunks + requests;
        self.left_out.chunks += chunks;
        self.left_out.readings += step.readings;
        self.is_at_frame = step.ends_frame;
        recording.add(step)
    }

    fn reconnected(&mut self) -> io::Result<()> {
        self.is_at_frame = true;
        self.recording.as_mut().map_or(Ok(()), Recording::finish)
    }

    fn finish(&mut self) -> io::Result<Tally> {
        let Some(recording) = &mut self.recording else { return Ok(Tally::default()) };
        recording.finish()?;
        let Tally { chunks, readings } = recording.tally;
        Ok(Tally { chunks: chunks - self.left_out.chunks, readings: readings - self.left_out.readings })
    }
}

/// The text that is yet to be sent.
#[derive(Clone, Default)]
struct Output(Arc<Mutex<Text>>);

#[derive(Default)]
struct Text {
    bytes: Vec<u8>,
    lines_to_skip: u64,
}

impl Output {
    fn take(&self) -> Vec<u8> {
        std::mem::take(&mut self.0.lock().bytes)
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut text = self.0.lock();
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            if text.lines_to_skip == 0 {
                text.bytes.extend(piece);
            } else if piece.ends_with(b"\n") {
                text.lines_to_skip -= 1;
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
