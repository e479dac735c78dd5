//! The driver for a battery that sends its frames unasked, at most after a prompt.

use std::time::Duration;

use packwatch_sdk::ble::Ble;
use packwatch_sdk::{
    Checksums, Descriptor, Driver, Framer, Output, Rejection, SafeRequests, Scan, Setup, SetupError, Transport,
};

/// After this long without a frame, a battery is prompted.
const SILENCE: Duration = Duration::from_secs(5);
/// Leaves time for the answer to one prompt before the next.
const PROMPT_GAP: Duration = Duration::from_secs(1);

/// A protocol whose frames come unasked. There is one value for each connection.
pub trait Stream: Default + Send + 'static {
    /// What makes the battery send.
    const PROMPTS: Prompts = Prompts::Never;

    /// See [`Driver::descriptor`].
    fn descriptor() -> Descriptor;

    /// See [`Driver::ble`].
    fn ble() -> Ble;

    /// Judges the bytes at the front of the stream, as for a [`Framer`].
    fn scan(bytes: &[u8], checksums: Checksums) -> Scan;

    /// Reports what a frame holds.
    fn decode(&mut self, frame: &[u8], now: Duration, out: &mut Output) -> Result<(), Rejection>;

    /// See [`Driver::finish`].
    fn finish(&mut self, _out: &mut Output) {}

    /// See [`Driver::blank_secrets`].
    fn blank_secrets(bytes: &mut [u8], _at_end: bool) -> usize {
        bytes.len()
    }
}

/// The requests that start a battery's stream, in order.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Prompts {
    /// The battery needs none.
    Never,
    /// Reads. They are sent on each connection, and again whenever the battery falls silent.
    Reads(&'static [&'static [u8]]),
    /// Requests whose effect is not known. They are sent once, to a silent battery whose protocol the user has named.
    LastResort(&'static [&'static [u8]]),
}

/// The [`Driver`] of the protocol that `S` describes.
pub struct Pushed<S> {
    stream: S,
    checksums: Checksums,
    framer: Framer,
    prompts: Prompts,
    sent_count: usize,
    prompt_due: Duration,
}

impl<S: Stream> Driver for Pushed<S> {
    fn descriptor() -> Descriptor {
        S::descriptor()
    }

    fn ble() -> Ble {
        S::ble()
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options()?;
        let prompts = if setup.transport == Transport::Capture { Prompts::Never } else { S::PROMPTS };
        Ok(Self {
            stream: S::default(),
            checksums: setup.checksums,
            framer: Framer::default(),
            prompts,
            sent_count: 0,
            prompt_due: if matches!(prompts, Prompts::Reads(_)) { PROMPT_GAP } else { SILENCE },
        })
    }

    fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output) {
        self.framer.push(bytes);
        self.read_frames(now, out);
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        if let Some(prompt) = self.next_prompt().filter(|_| now >= self.prompt_due) {
            out.send(prompt);
            self.sent_count += 1;
            self.prompt_due = now.saturating_add(if self.is_prompting() { PROMPT_GAP } else { SILENCE });
        }
        if self.next_prompt().is_some() {
            out.wake_at(self.prompt_due);
        }
    }

    fn finish(&mut self, out: &mut Output) {
        self.framer.flush();
        self.read_frames(Duration::ZERO, out);
        self.stream.finish(out);
    }

    fn begin_probe(&mut self, _known_addresses: &[u8]) -> SafeRequests {
        if let Prompts::Reads(reads) = self.prompts {
            return SafeRequests::only(reads.iter().copied());
        }
        self.prompts = Prompts::Never;
        SafeRequests::Only(Vec::new())
    }

    fn blank_secrets(bytes: &mut [u8], at_end: bool) -> usize {
        S::blank_secrets(bytes, at_end)
    }
}

impl<S: Stream> Pushed<S> {
    fn read_frames(&mut self, now: Duration, out: &mut Output) {
        while let Some(frame) = self.framer.next_frame(|bytes| S::scan(bytes, self.checksums), out) {
            if let Err(rejection) = self.stream.decode(frame, now, out) {
                out.reject_frame(rejection);
                continue;
            }
            out.accept_frame();
            if !self.is_prompting() {
                self.prompt_due = now.saturating_add(SILENCE);
            }
        }
    }

    fn next_prompt(&self) -> Option<&'static [u8]> {
        match self.prompts {
            Prompts::Never => None,
            Prompts::Reads(reads) => reads.get(self.sent_count.checked_rem(reads.len())?).copied(),
            Prompts::LastResort(requests) => requests.get(self.sent_count).copied(),
        }
    }

    /// Whether the next prompt is sent even if frames come.
    fn is_prompting(&self) -> bool {
        match self.prompts {
            Prompts::Never => false,
            Prompts::Reads(reads) => self.sent_count == 0 || !self.sent_count.is_multiple_of(reads.len()),
            Prompts::LastResort(_) => self.sent_count > 0,
        }
    }
}
