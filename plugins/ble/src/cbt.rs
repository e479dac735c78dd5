//! CBT Power (Creabest). A frame is `AA 55 command length data sum` and two bytes that tell a reply from a request.
//!
//! The facts come from patman15/aiobmsble and issues 59 and 77 of patman15/BMS_BLE-HA. Offsets count from the start of
//! the data, and numbers are little-endian.

use packwatch_sdk::ble::{Ble, Gatt, Rule};
use packwatch_sdk::checksum::sum8;
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Reply, Request};
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{Checksums, Descriptor, Reading, Rejection, Scan, Setup, SetupError, Transport};

use crate::link;
use crate::values::*;

const HEADER: [u8; 2] = [0xAA, 0x55];
const REQUEST_END: [u8; 2] = [0x0A, 0x0D];
const REPLY_END: [u8; 2] = [0x0D, 0x0A];

const FIRST_CELLS: u8 = 0x05;
const LAST_CELLS: u8 = 0x08;
const PROBE: u8 = 0x09;
const CHARGE: u8 = 0x0A;
const POWER: u8 = 0x0B;
const TIMES: u8 = 0x0C;
const CAPACITY: u8 = 0x15;
const ALARMS: u8 = 0x21;
const CELLS_PER_REPLY: usize = 5;

/// The `cbt` protocol.
pub struct Cbt {
    /// The last command for cells that is worth sending.
    last_cells: u8,
}

/// Where both of Creabest's protocols are spoken.
pub(crate) fn gatt() -> Gatt {
    Gatt::new("ffe0", "ffe4", "ffe9").write_service("ffe5").write_bytes(20)
}

impl Codec for Cbt {
    fn descriptor() -> Descriptor {
        link::descriptor("cbt", "CBT Power BMS (Creabest)")
    }

    fn ble() -> Ble {
        Ble::new().gatt(gatt()).likely(Rule::new().names(["###R%%%%%%", "###C%%%%%%"]))
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options().map(|()| Self { last_cells: LAST_CELLS })
    }

    fn pacing(&self, _: Transport) -> Pacing {
        link::PACING
    }

    fn requests(&self, _: u8) -> Vec<Request> {
        let read = |command: u8| {
            Request::reading(command.into(), [&HEADER[..], &[command, 0, command], &REQUEST_END].concat())
        };
        let mut requests = Vec::from([POWER, PROBE, CHARGE, CAPACITY, ALARMS].map(read));
        requests.push(read(TIMES).optional());
        requests.extend((FIRST_CELLS..=LAST_CELLS).map(read));
        requests
    }

    fn is_wanted(&self, _: u8, command: u16) -> bool {
        command <= u16::from(self.last_cells) || command > u16::from(LAST_CELLS)
    }

    fn scan(&self, bytes: &[u8], _: Option<&[u8]>, checksums: Checksums) -> Scan {
        let [0xAA, 0x55, ..=ALARMS, length @ ..=32, ..] = *bytes else {
            return link::await_header(bytes, &HEADER[..1], 4);
        };
        let end = 4 + usize::from(length);
        Scan::sized(bytes, end + 3, |frame| {
            expect_end(frame, &REPLY_END).or_else(|_| expect_end(frame, &REQUEST_END))?;
            checksums.check(frame[end], sum8(&frame[2..end]))
        })
    }

    fn classify(&mut self, frame: &[u8], _: Option<&[u8]>) -> Result<Frame, Rejection> {
        if frame.ends_with(&REQUEST_END) {
            return Ok(Frame::Request);
        }
        let command = frame[2];
        if (FIRST_CELLS..=self.last_cells).contains(&command) {
            let is_full = data(frame).u16_le(2 * (CELLS_PER_REPLY - 1)).is_some_and(|mv| mv != 0);
            self.last_cells = if is_full { LAST_CELLS } else { command };
        }
        Ok(Frame::Reply(Reply::to(command.into())))
    }

    fn decode(&mut self, _: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        decode_data(frame[2], data(frame), &mut pack.reading).ok_or_else(|| too_short("its command"))
    }
}

fn data(frame: &[u8]) -> &[u8] {
    &frame[4..frame.len() - 3]
}

/// The last field of each reply is read first, so that one that is too short changes nothing.
fn decode_data(command: u8, data: &[u8], reading: &mut Reading) -> Option<()> {
    match command {
        POWER => {
            reading.current_a = Some(thousandths(data.i32_le(4)?));
            reading.voltage_v = data.u32_le(0).map(thousandths);
        }
        PROBE => set_probes(reading, [f64::from(data.i16_le(0)?)]),
        CHARGE => reading.soc_percent = Some(data.u8_at(0)?.into()),
        CAPACITY => {
            reading.cycles = Some(data.u16_le(2)?.into());
            reading.capacity_ah = data.u16_le(0).map(f64::from);
        }
        ALARMS => UNKNOWN_ALARMS.set_protections(reading, data.u32_le(0)?.into()),
        TIMES => {
            // It counts hundredths of an hour.
            let time_s = 36 * u32::from(data.u16_le(10)?);
            let is_discharging = reading.current_a.is_some_and(|current_a| current_a < 0.0);
            reading.extra.set_known(TIME_TO_EMPTY_S, is_discharging.then_some(time_s));
        }
        FIRST_CELLS..=LAST_CELLS => {
            let first = CELLS_PER_REPLY * usize::from(command - FIRST_CELLS);
            for (mv, index) in words_le(data, 0, CELLS_PER_REPLY).zip(first..).filter(|(mv, _)| *mv != 0) {
                place_cell(reading, index, mv.into());
            }
        }
        _ => {}
    }
    Some(())
}
