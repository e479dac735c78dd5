//! Driver for the `A5` protocol of the Daly BMS, over UART, RS485 and BLE.
//!
//! A reading is the replies to nine commands, two of which are answered with a burst of frames.
//!
//! The facts come from Daly's V1.2 specification, checked against frames published in jblance/mpp-solar and
//! fl4p/batmon-ha. The current's direction is that of dbus-serialbattery, python-daly-bms and batmon-ha.

mod faults;
mod frame;
mod values;

use std::time::Duration;

use packwatch_sdk::ble::{Ble, Rule};
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Polled, Reply, Request};
use packwatch_sdk::{
    BleProfile, Checksums, Descriptor, Reading, Rejection, Scan, Setup, SetupError, Transport, setting,
};
use serde::Deserialize;

use crate::frame::{CELLS, COMMANDS, COUNTS, Message, PROBES};
use crate::values::Counts;

const BLE_HOST_ADDRESS: u8 = 0x80;
/// A host asks board `n` from this address plus `n`.
const WIRED_HOST_ADDRESS_BASE: u8 = 0x3F;

/// The `daly` protocol.
pub type Daly = Polled<DalyCodec>;

/// The frames of [`Daly`].
pub struct DalyCodec {
    host_address: u8,
    /// The one board whose replies count: the configured one, or else the first that is heard.
    board: Option<u8>,
    counts: Option<Counts>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {
    board: Option<u8>,
}

impl Codec for DalyCodec {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "daly".into(),
            summary: "Daly BMS with the A5 protocol".into(),
            baud_rates: vec![9600],
            ble_profiles: vec![BleProfile::new("fff0", "fff1", "fff2"), BleProfile::new("ff00", "ff01", "ff02")],
            ble_name_prefixes: vec!["DL-".into()],
            protections: faults::FAULT_BITS.own_names(),
            ..Descriptor::default()
        }
    }

    /// Nothing in an advertisement tells these boards from those that speak Modbus.
    fn ble() -> Ble {
        let companies = || [0x0102, 0x0104, 0x0302, 0x0303, 0x0402].into_iter().fold(Rule::new(), Rule::company);
        Ble::of(&Self::descriptor())
            // The ids belong to other firms, but the data ends in the letters `DL` or `JHB`.
            .likely(companies().data(["*444C", "*444C00", "*4A4842"]))
            .likely(companies().names(["JHB-*"]))
            .possible(companies())
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        let Options { board } = setup.parse_options()?;
        if board.is_some_and(|board| !frame::BOARDS.contains(&board)) {
            return Err(SetupError::new(format!("`board` must be a number from 1 to {}", frame::BOARDS.end())));
        }
        let host_address = match setup.transport {
            Transport::Ble => BLE_HOST_ADDRESS,
            _ => WIRED_HOST_ADDRESS_BASE + board.unwrap_or(1),
        };
        Ok(Self { host_address, board, counts: None })
    }

    /// The gap outlasts the pause between two frames of a burst, whose spare frames must not be talked over.
    fn pacing(&self, transport: Transport) -> Pacing {
        let reply_timeout = Duration::from_millis(if transport == Transport::Ble { 1500 } else { 600 });
        Pacing { gap: Duration::from_millis(35), reply_timeout, retries: 1 }
    }

    fn requests(&self, _address: u8) -> Vec<Request> {
        let request = |command: u8| Request::reading(command.into(), frame::read_request(self.host_address, command));
        COMMANDS.map(request).into()
    }

    fn scan(&self, bytes: &[u8], _request: Option<&[u8]>, checksums: Checksums) -> Scan {
        frame::scan(bytes, checksums)
    }

    fn classify(&mut self, frame: &[u8], _request: Option<&[u8]>) -> Result<Frame, Rejection> {
        let Message { board, command, data } = Message::of(frame);
        if *self.board.get_or_insert(board) != board {
            return Ok(Frame::Unrelated);
        }
        if command == COUNTS {
            self.counts = Some(Counts { cells: data[0], probes: data[1] });
        }
        let reply = Reply::to(command.into());
        if !matches!(command, CELLS | PROBES) {
            return Ok(Frame::Reply(reply));
        }
        // Boards number the frames of a burst from 1, although the specification says 0.
        let parts = values::burst_length(command, self.counts);
        let part = data[0].checked_sub(1).filter(|part| *part < parts);
        Ok(part.map_or(Frame::Padding, |part| Frame::Reply(reply.part_of(part, parts))))
    }

    fn decode(&mut self, reply: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let message = Message::of(frame);
        values::decode(message, reply.part, self.counts, &mut pack.reading);
        // The counts are all that these commands tell about the board itself.
        if message.command == COUNTS {
            pack.info_mut().extra.set("board", message.board);
            pack.settings_mut().values.set(setting::CELL_COUNT, message.data[0]);
            pack.settings_mut().values.set("probe_count", message.data[1]);
        }
        Ok(())
    }

    fn complete_reading(&self, reading: &mut Reading) {
        reading.cells_v.truncate(values::cell_count(reading, self.counts));

        // The extremes are asked for before the probes, but listed after them.
        let mut sensors: Vec<_> = reading.temperatures_c.iter().map(|(name, value)| (name.clone(), *value)).collect();
        sensors.sort_by_key(|(name, _)| !name.starts_with("probe"));
        reading.temperatures_c = sensors.into_iter().collect();
    }
}
