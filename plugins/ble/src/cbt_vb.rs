//! Creabest's VB series, which has data of its own in the `~` frame of YD/T 1363. Numbers are big-endian.
//!
//! The facts come from patman15/aiobmsble and issue 240 of patman15/BMS_BLE-HA, checked against the frames of one pack.

use packwatch_sdk::ble::{Ble, Rule};
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Reply, Request};
use packwatch_sdk::tilde::{self, Message};
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{Checksums, Descriptor, Reading, Rejection, Scan, Setup, SetupError, Transport, setting};

use crate::values::*;
use crate::{cbt, link};

const REQUEST_VERSION: u8 = 0x11;
const REPLY_VERSION: u8 = 0x22;
const BATTERY_CLASS: u8 = 0x46;
const SUCCESS: u8 = 0x00;
const MEASUREMENTS: u8 = 0x42;
const CAPACITY: u8 = 0x81;

/// The bits of the six bytes of flags that are alarms.
const ALARM_MASK: u64 = 0xFFF0_00FF_000F;

/// The `cbt-vb` protocol.
pub struct CbtVb;

impl Codec for CbtVb {
    fn descriptor() -> Descriptor {
        link::descriptor("cbt-vb", "Creabest batteries of the VB series")
    }

    fn ble() -> Ble {
        Ble::new().gatt(cbt::gatt()).likely(Rule::new().names(["VB#########"]))
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options().map(|()| Self)
    }

    fn pacing(&self, _: Transport) -> Pacing {
        link::PACING
    }

    /// Command 81 may mean anything to another make, so it waits until the pack has given a reading.
    fn requests(&self, _: u8) -> Vec<Request> {
        vec![
            Request::reading(MEASUREMENTS.into(), *b"~11014642E00201FD35\r"),
            Request::info(CAPACITY.into(), *b"~11014681A006010001FC71\r"),
        ]
    }

    fn scan(&self, bytes: &[u8], _: Option<&[u8]>, checksums: Checksums) -> Scan {
        tilde::scan(bytes, checksums)
    }

    /// A reply does not say what it answers, but only that for the capacity has two bytes.
    fn classify(&mut self, frame: &[u8], request: Option<&[u8]>) -> Result<Frame, Rejection> {
        let Some(message) = Message::parse(frame) else { return Ok(Frame::Unrelated) };
        if message.version == REQUEST_VERSION {
            return Ok(Frame::Request);
        }
        let asked = request.and_then(Message::parse).map(|request| request.code);
        let is_ours = message.version == REPLY_VERSION && message.class == BATTERY_CLASS;
        if !is_ours || !matches!(asked, None | Some(MEASUREMENTS | CAPACITY)) {
            return Ok(Frame::Unrelated);
        }
        if message.code != SUCCESS {
            return Err(Rejection::malformed(format!("the battery refused a request with {:02X}", message.code)));
        }
        let command = if message.info.len() == 2 { CAPACITY } else { MEASUREMENTS };
        Ok(Frame::Reply(Reply::to(command.into())))
    }

    fn decode(&mut self, reply: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let data = Message::parse(frame).map(|message| message.info).unwrap_or_default();
        if reply.command == u16::from(CAPACITY) {
            pack.settings_mut().values.set_known(setting::CAPACITY_AH, data.u16_be(0).map(tenths));
            return Ok(());
        }
        decode_measurements(&data, &mut pack.reading)?;
        pack.reading.capacity_ah = pack.settings().values.number(setting::CAPACITY_AH);
        Ok(())
    }
}

fn decode_measurements(data: &[u8], reading: &mut Reading) -> Result<(), Rejection> {
    let (cells_mv, rest) = counted_words(data).ok_or_else(|| too_short("its cells"))?;
    let (probes, rest) = counted_words(rest).ok_or_else(|| too_short("its probes"))?;
    let flags: [u8; 6] = rest.array(15).ok_or_else(|| too_short("the measurements"))?;
    expect_cells(&cells_mv)?;

    reading.cells_v = cells_v(cells_mv);
    set_probes(reading, probes.into_iter().map(|raw| tenths(raw.cast_signed())));
    reading.current_a = rest.i16_be(0).map(tenths);
    reading.voltage_v = rest.u16_be(2).map(tenths);
    reading.soc_percent = rest.u16_be(4).map(f64::from);
    reading.cycles = rest.u16_be(7).map(u32::from);
    let flags = flags.into_iter().fold(0, |word, byte| word << 8 | u64::from(byte));
    UNKNOWN_ALARMS.set_protections(reading, flags & ALARM_MASK);
    Ok(())
}
