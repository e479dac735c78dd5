//! ABC BMS (SOK). A request is `EE command 00 00 00 crc`, and brings several frames of `CC kind data crc`.
//!
//! The facts come from patman15/aiobmsble, IAmTheMitchell/sok-ble and fl4p/batmon-ha, checked against the frames of one
//! pack. Offsets count from the start of the frame, and numbers are little-endian.

use packwatch_sdk::ble::{Ble, Gatt, Rule};
use packwatch_sdk::checksum::crc8_maxim;
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Reply, Request};
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{Checksums, Descriptor, Reading, Rejection, Scan, Setup, SetupError, Transport, extra};

use crate::link;
use crate::values::*;

const REQUEST: u8 = 0xEE;
const REPLY: u8 = 0xCC;

const ASK_MODEL: u8 = 0xC0;
/// Brings the measurements and the switches.
const ASK_SWITCHES: u8 = 0xC1;
/// Brings the measurements again, the details, and a frame for every four cells.
const ASK_CELLS: u8 = 0xC2;
const ASK_ALARMS: u8 = 0xC4;

const MEASUREMENTS: u8 = 0xF0;
const MODEL: u8 = 0xF1;
const SWITCHES: u8 = 0xF2;
const DETAILS: u8 = 0xF3;
const CELLS: u8 = 0xF4;
const ALARMS: u8 = 0xF9;

const MAX_CELLS: u8 = 32;
const MAX_PROBES: u8 = 7;
const MAX_PACK_MV: u32 = 150_000;
/// Less than any cell, and more than the 0.12 V by which the cells' sum has missed the pack voltage.
const SUM_TOLERANCE_MV: i64 = 1000;

/// The `abc` protocol.
pub struct Abc {
    last_kind: u8,
    /// The last pack voltage, less the cells that have come since. No frame says how many there are.
    missing_mv: Option<i64>,
}

impl Codec for Abc {
    fn descriptor() -> Descriptor {
        link::descriptor("abc", "ABC BMS (SOK batteries of 12 V and 24 V)")
    }

    fn ble() -> Ble {
        // The advertised service is not the one that is used.
        let rule = Rule::new().names(["SOK-*", "ABC-*", "NB-*", "Hoover*"]).service("fff0");
        Ble::new().gatt(Gatt::new("ffe0", "ffe1", "ffe2")).likely(rule)
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options().map(|()| Self { last_kind: 0, missing_mv: None })
    }

    fn pacing(&self, _: Transport) -> Pacing {
        link::PACING
    }

    fn requests(&self, _: u8) -> Vec<Request> {
        vec![
            Request::reading(ASK_SWITCHES.into(), read(ASK_SWITCHES)),
            Request::reading(ASK_CELLS.into(), read(ASK_CELLS)),
            Request::reading(ASK_ALARMS.into(), read(ASK_ALARMS)).optional(),
            Request::info(ASK_MODEL.into(), read(ASK_MODEL)),
        ]
    }

    fn scan(&self, bytes: &[u8], _: Option<&[u8]>, checksums: Checksums) -> Scan {
        let length = match bytes {
            [REQUEST, ASK_MODEL..=ASK_ALARMS, ..] => 6,
            [REPLY, MEASUREMENTS..=0xFA, ..] => 20,
            _ => return link::await_header(bytes, &[REQUEST, REPLY], 2),
        };
        Scan::sized(bytes, length, |frame| {
            checksums.check(frame[length - 1], crc8_maxim(&frame[..length - 1]))?;
            expect_plausible(frame)
        })
    }

    fn classify(&mut self, frame: &[u8], request: Option<&[u8]>) -> Result<Frame, Rejection> {
        if frame[0] == REQUEST {
            return Ok(Frame::Request);
        }
        let last_kind = std::mem::replace(&mut self.last_kind, frame[1]);
        let part = |command: u8, part| Reply::to(command.into()).part_of(part, u8::MAX);
        let reply = match frame[1] {
            MODEL => Reply::to(ASK_MODEL.into()),
            MEASUREMENTS => {
                self.missing_mv = u24_le(frame, 2).map(i64::from);
                let is_for_cells = request.map_or(last_kind == SWITCHES, |request| request[1] == ASK_CELLS);
                part(if is_for_cells { ASK_CELLS } else { ASK_SWITCHES }, 0)
            }
            SWITCHES => Reply::to(ASK_SWITCHES.into()).part_of(1, 2),
            CELLS if frame[2] != 0 => self.note_cells(frame),
            // Any values fit the other kinds, so their short CRC alone does not show that they are a battery's.
            _ if self.missing_mv.is_none() => return Ok(Frame::Unrelated),
            DETAILS => part(ASK_CELLS, 1),
            ALARMS => Reply::to(ASK_ALARMS.into()),
            _ => return Ok(Frame::Padding),
        };
        Ok(Frame::Reply(reply))
    }

    fn decode(&mut self, _: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let reading = &mut pack.reading;
        match frame[1] {
            MEASUREMENTS => decode_measurements(frame, reading),
            SWITCHES => {
                reading.charge_enabled = Some(frame[2] != 0);
                reading.discharge_enabled = Some(frame[3] != 0);
                set_probes(reading, words_le(frame, 5, frame[4].into()).map(|raw| f64::from(raw.cast_signed())));
            }
            DETAILS => {
                reading.extra.set(extra::HEATING, frame[8] != 0);
                reading.balancing = Some(frame[10] != 0);
                pack.info_mut().extra.set_known(MANUFACTURE_DATE, date(2000 + u16::from(frame[2]), frame[3], frame[4]));
            }
            CELLS => {
                for (number, mv) in cells(frame) {
                    place_cell(reading, usize::from(number - 1), mv);
                }
            }
            ALARMS => {
                let word = frame[2..18].iter().rev().fold(0, |word, byte| word << 1 | u64::from(byte & 1));
                UNKNOWN_ALARMS.set_protections(reading, word);
            }
            _ => pack.info_mut().model = plain_text(&frame[2..19]),
        }
        Ok(())
    }
}

impl Abc {
    /// The answer ends when its cells add up to the pack. Otherwise the wait runs out, and it is asked for again.
    fn note_cells(&mut self, frame: &[u8]) -> Reply {
        let sum_mv: i64 = cells(frame).map(|(_, mv)| i64::from(mv)).sum();
        let missing_mv = self.missing_mv.unwrap_or_default().saturating_sub(sum_mv);
        self.missing_mv = Some(missing_mv);
        let part = 2 + (frame[2] - 1) / 4;
        let is_last = (-SUM_TOLERANCE_MV..=SUM_TOLERANCE_MV).contains(&missing_mv);
        Reply::to(ASK_CELLS.into()).part_of(part, if is_last { part + 1 } else { u8::MAX })
    }
}

fn read(command: u8) -> Vec<u8> {
    let mut request = vec![REQUEST, command, 0, 0, 0];
    request.push(crc8_maxim(&request));
    request
}

fn expect_plausible(frame: &[u8]) -> Result<(), Rejection> {
    match frame[1] {
        MEASUREMENTS if u24_le(frame, 2) > Some(MAX_PACK_MV) || u16::from(frame[16]) > MAX_SOC_PERCENT => {
            Err(implausible("measurements"))
        }
        SWITCHES if frame[4] > MAX_PROBES => Err(implausible("number of probes")),
        CELLS if cells(frame).any(|(number, _)| number > MAX_CELLS) => Err(implausible("cell numbers")),
        _ => Ok(()),
    }
}

/// Each cell's number, from 1, and its millivolts.
fn cells(frame: &[u8]) -> impl Iterator<Item = (u8, u32)> {
    let slots = frame[2..18].chunks(4).filter(|slot| slot[0] != 0);
    slots.filter_map(|slot| Some((slot[0], u24_le(slot, 1)?)))
}

fn decode_measurements(frame: &[u8], reading: &mut Reading) {
    reading.voltage_v = u24_le(frame, 2).map(thousandths);
    // The current has 24 bits, from offset 5. The shift keeps its sign.
    reading.current_a = frame.i32_le(4).map(|raw| thousandths(raw >> 8));
    reading.capacity_ah = u24_le(frame, 8).map(thousandths);
    reading.remaining_ah = u24_le(frame, 11).map(thousandths);
    reading.cycles = frame.u16_le(14).map(u32::from);
    reading.soc_percent = Some(frame[16].into());
}
