//! Driver for JBD's UP16S rack boards, over RS485.
//!
//! No specification is public. The facts come from syssi/esphome-jbd-bms and dbus-serialbattery, which agree, checked
//! against the frames published in the first.

mod frame;
mod status;

use std::time::Duration;

use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Polled, Reply, Request, check_addresses};
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{Checksums, Descriptor, RejectReason, Rejection, Scan, Setup, SetupError, Transport, setting};

use crate::frame::{ADDRESSES, Message, POLL, READ};
use crate::status::Status;

// The block at 2000 is never read. That is reported to zero, for a moment, the limit that the inverter gets.
const STATUS: u16 = 0x1000;
const IDENTITY: u16 = 0x1C00;

/// It passes on the status of the other packs.
const MASTER: u8 = 1;
/// What many boards have in place of a serial number.
const FACTORY_SERIAL_NUMBER: &str = "JBD48100000";
const BOARD_SERIAL_NUMBER: &str = "board_serial_number";

/// The `jbd-up` protocol.
pub type JbdUp = Polled<JbdUpCodec>;

/// The frames of [`JbdUp`].
pub struct JbdUpCodec;

impl Codec for JbdUpCodec {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "jbd-up".into(),
            summary: "JBD UP16S rack boards over RS485".into(),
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
        Ok(Self)
    }

    fn pacing(&self, _: Transport) -> Pacing {
        Pacing { gap: Duration::from_millis(100), reply_timeout: Duration::from_millis(1500), retries: 0 }
    }

    /// Replies take up to 0.6 s.
    fn search_timeout(&self, _: Transport) -> Duration {
        Duration::from_millis(800)
    }

    fn master_pause(&self) -> Duration {
        Duration::from_secs(30)
    }

    fn addresses(&self) -> Vec<u8> {
        (MASTER..=16).collect()
    }

    fn requests(&self, address: u8) -> Vec<Request> {
        vec![
            Request::reading(STATUS, frame::read_request(address, STATUS)),
            Request::info(IDENTITY, frame::read_request(address, IDENTITY)),
        ]
    }

    fn scan(&self, bytes: &[u8], _request: Option<&[u8]>, checksums: Checksums) -> Scan {
        frame::scan(bytes, checksums)
    }

    fn classify(&mut self, frame: &[u8], _request: Option<&[u8]>) -> Result<Frame, Rejection> {
        let message = Message::of(frame).ok_or_else(other_layout)?;
        Ok(match (message.function, message.start) {
            _ if message.data.is_empty() => Frame::Request,
            (READ, STATUS | IDENTITY) => Frame::Reply(Reply::to(message.start).sent_by(message.address)),
            (READ | POLL, _) => Frame::Unrelated,
            _ => Frame::Request,
        })
    }

    fn decode(&mut self, reply: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let data = Message::of(frame).ok_or_else(other_layout)?.data;
        if reply.command == IDENTITY {
            return set_identity(data, pack);
        }
        let status = Status::parse(data).ok_or_else(other_layout)?;
        pack.check_cell_sum(&status.reading)?;
        pack.reading = status.reading;
        pack.settings_mut().values.set(setting::CAPACITY_AH, status.rated_capacity_ah);

        let info = pack.info_mut();
        // The version is wrong when it is passed on. Only a pack that is wired to us tells its identity.
        if reply.address == MASTER || info.extra.get(BOARD_SERIAL_NUMBER).is_some() {
            info.firmware_version = status.firmware_version;
        }
        if let Some(serial_number) = status.serial_number.filter(|number| number != FACTORY_SERIAL_NUMBER) {
            info.serial_number = Some(serial_number);
        }
        Ok(())
    }
}

/// The board's text begins with its model, such as `UP16S015`.
fn set_identity(data: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
    const MODEL_CHARACTERS: usize = 8;
    let field = data.get(16..46).ok_or_else(other_layout)?;
    let board = field.text(0, field.len());
    let model = board.as_ref().and_then(|text| text.get(..MODEL_CHARACTERS)).filter(|model| model.starts_with("UP"));
    let info = pack.info_mut();
    info.model = model.map(str::to_owned);
    if info.serial_number.is_none() {
        info.serial_number.clone_from(&board);
    }
    info.extra.set_known(BOARD_SERIAL_NUMBER, board);
    info.extra.set_known("pack_serial_number", data.text(52, 30));
    Ok(())
}

fn other_layout() -> Rejection {
    Rejection::new(RejectReason::Implausible, "a reply does not have this protocol's layout")
}
