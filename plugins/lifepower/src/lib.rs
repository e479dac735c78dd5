//! Driver for Tian Power's boards, as in the first EG4 LifePower4 and in Narada's NPFC, over RS485.
//!
//! No specification is public. The facts come from slim-bean/powermon and dbus-serialbattery, checked against frames
//! published there. The rule for the check byte was worked out from those frames.

mod frame;
mod status;

use std::collections::BTreeMap;
use std::time::Duration;

use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Polled, Reply, Request, check_addresses};
use packwatch_sdk::{Checksums, Descriptor, RejectReason, Rejection, Scan, Setup, SetupError, Transport};

use crate::frame::{ADDRESSES, BOARD_NAME, FIRMWARE, Message, NARADA_START, STATUS, USUAL_START};

/// The `eg4-lifepower` protocol.
pub type LifePower = Polled<LifePowerCodec>;

/// The frames of [`LifePower`]. A command is the start byte and the command byte together.
pub struct LifePowerCodec {
    /// The start byte of each pack that has answered.
    starts: BTreeMap<u8, u8>,
}

impl Codec for LifePowerCodec {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "eg4-lifepower".into(),
            summary: "EG4 LifePower4, Narada NPFC and other Tian Power boards over RS485".into(),
            baud_rates: vec![9600],
            shared_bus: true,
            listens_first_s: 3,
            protections: status::PROTECTIONS.own_names(),
            ..Descriptor::default()
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options()?;
        check_addresses(setup, ADDRESSES)?;
        Ok(Self { starts: BTreeMap::new() })
    }

    fn pacing(&self, _: Transport) -> Pacing {
        Pacing { gap: Duration::from_millis(300), reply_timeout: Duration::from_secs(2), retries: 0 }
    }

    /// A slower board is found too, since its late reply names it.
    fn search_timeout(&self, _: Transport) -> Duration {
        Duration::from_secs(1)
    }

    fn shortest_interval(&self) -> Duration {
        Duration::from_secs(2)
    }

    fn master_pause(&self) -> Duration {
        Duration::from_secs(30)
    }

    fn addresses(&self) -> Vec<u8> {
        let mut addresses: Vec<_> = ADDRESSES.collect();
        // Both 1 and 0 are usual for a lone pack.
        addresses.swap(0, 1);
        addresses
    }

    fn requests(&self, address: u8) -> Vec<Request> {
        let mut requests = Vec::new();
        for start in [USUAL_START, NARADA_START] {
            let id = |command| u16::from_be_bytes([start, command]);
            let bytes = |command| frame::request(start, address, command);
            requests.push(Request::reading(id(STATUS), bytes(STATUS)).alternative());
            requests.push(Request::info(id(FIRMWARE), bytes(FIRMWARE)));
            requests.push(Request::info(id(BOARD_NAME), bytes(BOARD_NAME)));
        }
        requests
    }

    fn is_wanted(&self, address: u8, command: u16) -> bool {
        let [start, _] = command.to_be_bytes();
        self.starts.get(&address).is_none_or(|known| *known == start)
    }

    fn scan(&self, bytes: &[u8], _request: Option<&[u8]>, checksums: Checksums) -> Scan {
        frame::scan(bytes, checksums)
    }

    fn classify(&mut self, frame: &[u8], _request: Option<&[u8]>) -> Result<Frame, Rejection> {
        // We never speak the boards' other protocol, so a frame of that shows another master.
        let Some(message) = Message::of(frame).filter(|message| !message.data.is_empty()) else {
            return Ok(Frame::Request);
        };
        if ![STATUS, FIRMWARE, BOARD_NAME].contains(&message.command) {
            return Ok(Frame::Unrelated);
        }
        self.starts.insert(message.address, message.start);
        Ok(Frame::Reply(Reply::to(u16::from_be_bytes([message.start, message.command])).sent_by(message.address)))
    }

    fn decode(&mut self, _reply: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let other_layout = || Rejection::new(RejectReason::Implausible, "a reply does not have this protocol's layout");
        let message = Message::of(frame).ok_or_else(other_layout)?;
        match message.command {
            FIRMWARE => pack.info_mut().firmware_version = text(message.data),
            BOARD_NAME => pack.info_mut().model = text(message.data),
            _ => {
                let reading = status::decode(message.data).ok_or_else(other_layout)?;
                pack.check_cell_sum(&reading)?;
                pack.reading = reading;
            }
        }
        Ok(())
    }
}

/// The printable characters. Boards put other bytes around and among them.
fn text(data: &[u8]) -> Option<String> {
    let printable: String = data.iter().filter(|byte| matches!(byte, b' '..=b'~')).copied().map(char::from).collect();
    Some(printable.trim().to_owned()).filter(|text| !text.is_empty())
}
