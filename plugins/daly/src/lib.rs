//! Driver for the `A5` protocol of the Daly BMS, over UART, RS485 and BLE.
//!
//! A reading is the replies to nine commands, two of which are answered with a burst of frames.

mod cycle;
mod faults;
mod frame;

use std::time::Duration;

use packwatch_sdk::poll::{Pacing, Poller, Step, late_reply};
use packwatch_sdk::{
    BleProfile, Checksums, Descriptor, Driver, Framer, Info, Output, SafeRequests, Settings, Setup, SetupError,
    Transport, setting,
};
use serde::Deserialize;

use crate::cycle::{Counts, Cycle};
use crate::frame::{COMMANDS, Reply};

/// The `daly` protocol.
pub struct Daly {
    checksums: Checksums,
    is_capture: bool,
    host_address: u8,
    /// The one board whose replies count: the configured one, or else the first that is heard.
    board: Option<u8>,
    framer: Framer,
    poller: Poller,
    cycle: Cycle,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {
    board: Option<u8>,
}

impl Driver for Daly {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "daly".into(),
            summary: "Daly BMS with the A5 protocol".into(),
            baud_rates: vec![9600],
            ble_profiles: vec![BleProfile::new("fff0", "fff1", "fff2"), BleProfile::new("ff00", "ff01", "ff02")],
            ble_name_prefixes: vec!["DL-".into()],
            protections: faults::own_names(),
            ..Descriptor::default()
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        let Options { board } = setup.parse_options()?;
        if board.is_some_and(|board| !frame::BOARDS.contains(&board)) {
            return Err(SetupError::new(format!("`board` must be a number from 1 to {}", frame::BOARDS.end())));
        }
        let (host_address, timeout_ms) = match setup.transport {
            Transport::Ble => (0x80, 1500),
            _ => (0x3F + board.unwrap_or(1), 600),
        };
        // The gap outlasts the pause between two frames of a burst, whose spare frames must not be talked over.
        let pacing =
            Pacing { gap: Duration::from_millis(35), reply_timeout: Duration::from_millis(timeout_ms), retries: 1 };
        Ok(Self {
            checksums: setup.checksums,
            is_capture: setup.transport == Transport::Capture,
            host_address,
            board,
            framer: Framer::default(),
            poller: Poller::new(setup, pacing),
            cycle: Cycle::default(),
        })
    }

    fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output) {
        self.framer.push(bytes);
        self.read_frames(now, out);
        self.handle_deadline(now, out);
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        while let Some(step) = self.poller.next_step(now, out) {
            match step {
                Step::Cycle => {
                    if self.cycle.take_reading().is_some() {
                        out.reject_frame(late_reply());
                    }
                    for command in COMMANDS {
                        self.poller.ask(frame::read_request(self.host_address, command));
                    }
                }
                // All frames are equally long, so noise cannot hide a whole one.
                Step::Missed => {}
                Step::Done => self.report_reading(out),
            }
        }
    }

    fn begin_probe(&mut self, _known_addresses: &[u8]) -> SafeRequests {
        SafeRequests::only(COMMANDS.map(|command| frame::read_request(self.host_address, command)))
    }

    fn finish(&mut self, out: &mut Output) {
        self.framer.flush();
        self.read_frames(Duration::ZERO, out);
        self.report_reading(out);
    }
}

impl Daly {
    fn read_frames(&mut self, now: Duration, out: &mut Output) {
        while let Some(frame) = self.framer.next_frame(|bytes| frame::scan(bytes, self.checksums), out) {
            let reply = Reply::new(frame);
            if *self.board.get_or_insert(reply.board) == reply.board {
                self.handle_reply(reply, now, out);
            }
        }
    }

    fn report_reading(&mut self, out: &mut Output) {
        if let Some(reading) = self.cycle.take_reading() {
            out.report(reading);
        }
    }

    fn handle_reply(&mut self, reply: Reply, now: Duration, out: &mut Output) {
        out.accept_frame();
        if self.is_capture && self.cycle.is_ended_by(reply) {
            self.report_reading(out);
        }
        let old_counts = self.cycle.counts();
        self.cycle.add(reply);
        if let Some(counts) = self.cycle.counts().filter(|counts| Some(*counts) != old_counts) {
            describe(reply.board, counts, out);
        }

        let ends_reply = self.cycle.ends_reply(reply);
        self.poller.received(now, |request| frame::requested_command(request) == reply.command && ends_reply);
        if self.cycle.is_complete() {
            self.report_reading(out);
        }
    }
}

/// The counts are all that these commands tell about the board itself.
fn describe(board: u8, counts: Counts, out: &mut Output) {
    let (mut info, mut settings) = (Info::default(), Settings::default());
    info.extra.set("board", board);
    settings.values.set(setting::CELL_COUNT, counts.cells);
    settings.values.set("probe_count", counts.probes);
    out.report(info);
    out.report(settings);
}
