//! Driver for the NW protocol (`4E 57`), which JK-B and JK-BD boards speak on the socket labelled GPS or RS485.
//!
//! One request reads every register, so each reply holds a reading, the settings and the device's identity.
//!
//! The facts come from JK's protocol sheet and its V2.5 specification, checked against frames published in
//! syssi/esphome-jk-bms, jblance/mpp-solar, hoylabs/OpenDTU-OnBattery and ArminJo/JK-BMSToPylontechCAN. Temperatures
//! below zero follow an owner's ice-bath test in issue 354 of Louisvdw/dbus-serialbattery.

mod frame;
mod identity;
mod reading;
mod registers;
mod secrets;
mod settings;

use std::time::Duration;

use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{self, Codec, Pack, Polled, Reply, Request};
use packwatch_sdk::{Checksums, Descriptor, Rejection, Scan, Setup, SetupError, Transport};

use crate::frame::Frame;
use crate::registers::Registers;

const READ_ALL_COMMAND: u16 = 0x06;

/// A reply may be slow to begin, but then takes 30 ms. Bit errors are common, and must not cost the whole timeout.
const LONGEST_REPLY: Duration = Duration::from_millis(800);

/// The `nw` protocol.
pub type Nw = Polled<NwCodec>;

/// The frames of [`Nw`].
pub struct NwCodec {
    /// The registers behind the last info and settings, which are decoded again only when these change.
    described: Vec<u8>,
}

impl Codec for NwCodec {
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
        Ok(Self { described: Vec::new() })
    }

    fn pacing(&self, _transport: Transport) -> Pacing {
        Pacing { gap: Duration::from_millis(100), reply_timeout: Duration::from_secs(5), retries: 0 }
    }

    fn requests(&self, _address: u8) -> Vec<Request> {
        vec![Request::reading(READ_ALL_COMMAND, frame::READ_ALL)]
    }

    fn scan(&self, bytes: &[u8], _request: Option<&[u8]>, checksums: Checksums) -> Scan {
        frame::scan(bytes, checksums)
    }

    /// Real replies do not always repeat the command, and half-duplex adapters return the request.
    fn classify(&mut self, frame: &[u8], _request: Option<&[u8]>) -> Result<polled::Frame, Rejection> {
        let is_reply = Frame(frame).is_from_battery();
        Ok(if is_reply { polled::Frame::Reply(Reply::to(READ_ALL_COMMAND)) } else { polled::Frame::Request })
    }

    fn decode(&mut self, _reply: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let registers = Registers::walk(Frame(frame).payload());
        if registers.is_empty() {
            return Err(Rejection::malformed("the reply holds no known register"));
        }
        reading::decode(&registers, &mut pack.reading);

        let constant_part = registers.constant_part();
        if constant_part != self.described {
            self.described = constant_part;
            if let Some(info) = identity::decode(&registers) {
                *pack.info_mut() = info;
            }
            if let Some(settings) = settings::decode(&registers) {
                *pack.settings_mut() = settings;
            }
        }
        Ok(())
    }

    fn shorter_timeout(&self, bytes: &[u8], scan: &Scan) -> Option<Duration> {
        let has_begun = matches!(scan, Scan::Incomplete | Scan::Reject(_)) && Frame(bytes).is_from_battery();
        has_begun.then_some(LONGEST_REPLY)
    }

    fn blank_secrets(bytes: &mut [u8], at_end: bool) -> usize {
        secrets::blank(bytes, at_end)
    }
}
