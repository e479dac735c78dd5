//! Driver for the NW protocol (`4E 57`), which JK-B and JK-BD boards speak on the socket labelled GPS or RS485.
//!
//! One request reads every register, so each reply holds a reading, the settings and the device's identity.

mod frame;
mod identity;
mod reading;
mod registers;
mod secrets;
mod settings;

use std::time::Duration;

use packwatch_sdk::poll::{Pacing, Poller, Step};
use packwatch_sdk::{Checksums, Descriptor, Driver, Framer, Output, Rejection, SafeRequests, Scan, Setup, SetupError};

use crate::frame::Frame;
use crate::registers::Registers;

const PACING: Pacing = Pacing { gap: Duration::from_millis(100), reply_timeout: Duration::from_secs(5), retries: 0 };

/// A reply may be slow to begin, but then takes 30 ms. Bit errors are common, and must not cost the whole timeout.
const LONGEST_REPLY: Duration = Duration::from_millis(800);

/// The `nw` protocol.
pub struct Nw {
    checksums: Checksums,
    framer: Framer,
    poller: Poller,
    /// The registers behind the last info and settings, which are decoded again only when these change.
    described: Vec<u8>,
}

impl Driver for Nw {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "nw".into(),
            summary: "JK-B and JK-BD boards on their GPS or RS485 socket".into(),
            baud_rates: vec![115_200],
            ..Descriptor::default()
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options()?;
        let poller = Poller::new(setup, PACING);
        Ok(Self { checksums: setup.checksums, framer: Framer::default(), poller, described: Vec::new() })
    }

    fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output) {
        self.framer.push(bytes);
        self.read_frames(now, out);
        self.handle_deadline(now, out);
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        while let Some(step) = self.poller.next_step(now, out) {
            match step {
                Step::Cycle => self.poller.ask(frame::READ_ALL),
                Step::Missed => {
                    self.framer.flush();
                    self.read_frames(now, out);
                }
                Step::Done => {}
            }
        }
    }

    fn begin_probe(&mut self, _known_addresses: &[u8]) -> SafeRequests {
        SafeRequests::only([frame::READ_ALL])
    }

    fn finish(&mut self, out: &mut Output) {
        self.framer.flush();
        self.read_frames(Duration::ZERO, out);
    }

    fn blank_secrets(bytes: &mut [u8], at_end: bool) -> usize {
        secrets::blank(bytes, at_end)
    }
}

impl Nw {
    fn read_frames(&mut self, now: Duration, out: &mut Output) {
        let mut reply_began = false;
        let mut scan = |bytes: &[u8]| {
            let scan = frame::scan(bytes, self.checksums);
            reply_began |= matches!(scan, Scan::Incomplete | Scan::Reject(_)) && Frame(bytes).is_from_battery();
            scan
        };
        while let Some(frame) = self.framer.next_frame(&mut scan, out).map(Frame) {
            // Half-duplex adapters return the request, which is a good frame too.
            if frame.is_from_battery() {
                self.poller.received(now, |_| true);
                report(&Registers::walk(frame.payload()), &mut self.described, out);
            }
        }
        if reply_began {
            self.poller.wait_at_most_until(now + LONGEST_REPLY);
        }
    }
}

fn report(registers: &Registers, described: &mut Vec<u8>, out: &mut Output) {
    if registers.is_empty() {
        return out.reject_frame(Rejection::malformed("the reply holds no known register"));
    }
    let reading = match reading::decode(registers) {
        Ok(reading) => reading,
        Err(rejection) => return out.reject_frame(rejection),
    };
    out.accept_frame();
    let constant_part = registers.constant_part();
    if constant_part != *described {
        *described = constant_part;
        identity::decode(registers).into_iter().for_each(|info| out.report(info));
        settings::decode(registers).into_iter().for_each(|settings| out.report(settings));
    }
    if let Some(reading) = reading {
        out.report(reading);
    }
}
