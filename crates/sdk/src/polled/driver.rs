//! Joins the byte stream and the clock to a bus.

use std::time::Duration;

use super::bus::Bus;
use super::codec::Codec;
use crate::ble::{Ble, Device};
use crate::poll::Step;
use crate::{Checksums, Descriptor, Driver, Framer, Output, SafeRequests, Setup, SetupError};

/// The [`Driver`] of the protocol that `C` describes.
pub struct Polled<C> {
    checksums: Checksums,
    framer: Framer,
    bus: Bus<C>,
}

impl<C: Codec> Driver for Polled<C> {
    fn descriptor() -> Descriptor {
        C::descriptor()
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        Ok(Self::with_codec(C::new(setup)?, &C::descriptor(), setup))
    }

    fn ble() -> Ble {
        C::ble()
    }

    fn secret_options() -> Vec<String> {
        C::secret_options()
    }

    fn for_device(setup: &Setup, device: &Device) -> Result<Self, SetupError> {
        Ok(Self::with_codec(C::for_device(setup, device)?, &C::descriptor(), setup))
    }

    fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output) {
        self.framer.push(bytes);
        self.read_frames(now, out);
        self.handle_deadline(now, out);
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        while let Some(step) = self.bus.next_step(now, out) {
            match step {
                Step::Cycle => self.bus.begin_cycle(now, out),
                Step::Missed => {
                    self.framer.flush();
                    self.read_frames(now, out);
                    self.bus.note_miss();
                }
                Step::Done => self.bus.end_turn(now, out),
            }
        }
    }

    fn finish(&mut self, out: &mut Output) {
        self.framer.flush();
        self.read_frames(Duration::ZERO, out);
        self.bus.finish(out);
    }

    fn begin_probe(&mut self, known_addresses: &[u8]) -> SafeRequests {
        SafeRequests::only(self.bus.begin_probe(known_addresses))
    }

    fn blank_secrets(bytes: &mut [u8], at_end: bool) -> usize {
        C::blank_secrets(bytes, at_end)
    }

    fn blank_request(request: &mut [u8]) {
        C::blank_request(request);
    }
}

impl<C: Codec> Polled<C> {
    /// The driver of a protocol that is known only at run time. `descriptor` takes the place of the codec's own.
    pub fn with_codec(codec: C, descriptor: &Descriptor, setup: &Setup) -> Self {
        Self { checksums: setup.checksums, framer: Framer::default(), bus: Bus::new(codec, descriptor, setup) }
    }

    fn read_frames(&mut self, now: Duration, out: &mut Output) {
        while let Some(frame) = self.framer.next_frame(|bytes| self.bus.scan(bytes, self.checksums, now), out) {
            self.bus.handle_frame(frame, now, out);
        }
    }
}
