//! The board's requests and replies, for the SDK's polling driver.

use std::time::Duration;

use packwatch_sdk::ble::{Ble, Gatt, Rule};
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Reply, Request};
use packwatch_sdk::wire::{Wire, scaled};
use packwatch_sdk::{BleProfile, Checksums, Descriptor, Rejection, Scan, Setup, SetupError, Transport, setting};

use crate::frame::{self, BASIC, CELLS, MODEL, Message};
use crate::{basic, shape};

/// Long enough for the rest of a reply whose length was damaged, and short enough to retry within the cycle.
const RETRY_AFTER_DAMAGE: Duration = Duration::from_millis(200);

/// The addresses of JBD's modules.
const OWN_ADDRESSES: [&str; 7] =
    ["A4:C1:37:*", "A5:C2:37:*", "A5:C2:39:*", "A5:C2:3A:*", "A2:C2:37:*", "AA:C2:37:*", "70:3E:97:*"];
/// Those that JBD's modules share with all other products that have the same chip.
const CHIP_MAKERS_ADDRESSES: [&str; 2] = ["A4:C1:38:*", "10:A5:62:*"];
/// The boards' models, such as `SP04S034`, which is the name until a seller sets another.
const MODEL_NAMES: [&str; 3] = ["SP##S###*", "DP##S###*", "AP##S###*"];

/// The frames of a JBD board.
pub struct JbdCodec;

impl Codec for JbdCodec {
    const CHECKSUM_COVERS_COMMAND: bool = false;

    fn descriptor() -> Descriptor {
        Descriptor {
            name: "jbd".into(),
            summary: "JBD (Jiabaida, Xiaoxiang, Overkill Solar) BMS".into(),
            baud_rates: vec![9600],
            ble_profiles: vec![BleProfile::new("ff00", "ff01", "ff02")],
            ble_name_prefixes: vec!["JBD".into(), "xiaoxiang".into()],
            ..Descriptor::default()
        }
    }

    /// The names are the sellers', so the module's address says more. Eleksol packs have the second layout.
    fn ble() -> Ble {
        Ble::of(&Self::descriptor())
            .gatt(Gatt::new("ff06", "ff07", "ff08"))
            .likely(Rule::new().service("ff00").addresses(OWN_ADDRESSES))
            .likely(Rule::new().service("ff06").addresses(OWN_ADDRESSES))
            .likely(Rule::new().service("ff00").names(MODEL_NAMES))
            .possible(Rule::new().service("ff00").addresses(CHIP_MAKERS_ADDRESSES))
            .possible(Rule::new().service("ff00").company(0x007B).company(0x7B00))
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options()?;
        Ok(Self)
    }

    fn pacing(&self, transport: Transport) -> Pacing {
        let reply_timeout = Duration::from_secs(if transport == Transport::Ble { 2 } else { 1 });
        Pacing { gap: Duration::from_millis(30), reply_timeout, retries: 1 }
    }

    fn requests(&self, _address: u8) -> Vec<Request> {
        vec![
            Request::reading(BASIC.into(), frame::read_request(BASIC)),
            Request::reading(CELLS.into(), frame::read_request(CELLS)),
            Request::info(MODEL.into(), frame::read_request(MODEL)),
        ]
    }

    fn scan(&self, bytes: &[u8], _request: Option<&[u8]>, checksums: Checksums) -> Scan {
        frame::scan(bytes, checksums)
    }

    fn classify(&mut self, frame: &[u8], request: Option<&[u8]>) -> Result<Frame, Rejection> {
        let register = match Message::of(frame) {
            Message::Request { .. } => return Ok(Frame::Request),
            Message::Reply { register } => register,
            Message::UnnamedReply => unnamed_register(frame::data(frame)?, request)?,
        };
        Ok(Frame::Reply(Reply::to(register.into())))
    }

    fn decode(&mut self, reply: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let data = frame::data(frame)?;
        match u8::try_from(reply.command) {
            Ok(BASIC) => basic::decode(data, pack),
            Ok(CELLS) => decode_cells(data, pack),
            _ => decode_model(data, pack),
        }
    }

    fn shorter_timeout(&self, _bytes: &[u8], scan: &Scan) -> Option<Duration> {
        matches!(scan, Scan::Reject(_)).then_some(RETRY_AFTER_DAMAGE)
    }
}

/// Such a reply answers the last request. Its data still has the last word, since it may be late for an earlier one.
fn unnamed_register(data: &[u8], request: Option<&[u8]>) -> Result<u8, Rejection> {
    let asked = match request.map(Message::of) {
        Some(Message::Request { register: register @ BASIC..=MODEL }) => Some(register),
        // Another tool has read a setting.
        Some(Message::Request { register }) => return Ok(register),
        _ => None,
    };
    let register = shape::register_of(data).or(asked);
    register.ok_or_else(|| Rejection::malformed("the reply names no register, and its data fits none"))
}

fn decode_cells(data: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
    let (cells, odd_byte) = data.as_chunks();
    let cell_count = pack.settings().values.number(setting::CELL_COUNT);
    let is_too_long = cell_count.is_some_and(|count| cells.len() as f64 > count);
    // An impossible cell or an impossible count alone is no reason to drop the others.
    if cells.is_empty() || !odd_byte.is_empty() || (is_too_long && !shape::is_cells(data)) {
        return Err(Rejection::malformed(format!("{} bytes are not this pack's cell voltages", data.len())));
    }
    pack.reading.cells_v = cells.iter().map(|mv| Some(scaled(u16::from_be_bytes(*mv), 1000))).collect();
    Ok(())
}

fn decode_model(data: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
    // Each cell voltage begins with a control character.
    if data.first().is_some_and(|first| (1..b' ').contains(first)) {
        return Err(Rejection::malformed("the model's name is not text"));
    }
    pack.info_mut().model = data.text(0, data.len());
    Ok(())
}
