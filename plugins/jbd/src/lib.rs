//! Driver for the JBD BMS (Jiabaida, Xiaoxiang, Overkill Solar), over UART and BLE.
//!
//! A reading is the replies for two registers: the basic information and the cells.

mod basic;
mod frame;

use std::time::Duration;

use packwatch_sdk::poll::{Pacing, Poller, Step, late_reply};
use packwatch_sdk::wire::{Wire, scaled};
use packwatch_sdk::{
    BleProfile, Checksums, Descriptor, Driver, Framer, Info, Output, Reading, Rejection, SafeRequests, Scan, Settings,
    Setup, SetupError, Transport,
};

use crate::basic::Basic;
use crate::frame::{BASIC, CELLS, MODEL, Reply};

/// Not every board tells its model.
const MODEL_TRIES: u32 = 3;

/// Long enough for the rest of a reply whose length was damaged, and short enough to retry within the cycle.
const RETRY_AFTER_DAMAGE: Duration = Duration::from_millis(200);

/// The `jbd` protocol.
pub struct Jbd {
    checksums: Checksums,
    framer: Framer,
    board: Board,
}

impl Driver for Jbd {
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

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options()?;
        let reply_timeout = Duration::from_secs(if setup.transport == Transport::Ble { 2 } else { 1 });
        let board = Board {
            poller: Poller::new(setup, Pacing { gap: Duration::from_millis(30), reply_timeout, retries: 1 }),
            is_capture: setup.transport == Transport::Capture,
            overdue: [false; _],
            basic: None,
            cells_v: None,
            cell_count: None,
            model: None,
            model_tries_left: MODEL_TRIES,
            info: None,
            reported_info: None,
            reported_settings: None,
        };
        Ok(Self { checksums: setup.checksums, framer: Framer::default(), board })
    }

    fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output) {
        self.framer.push(bytes);
        self.read_frames(now, out);
        self.handle_deadline(now, out);
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        while let Some(step) = self.board.poller.next_step(now, out) {
            match step {
                Step::Cycle => self.board.begin_cycle(out),
                Step::Missed => {
                    self.framer.flush();
                    self.read_frames(now, out);
                    self.board.note_miss();
                }
                Step::Done => self.board.report_reading(out),
            }
        }
    }

    fn begin_probe(&mut self, _known_addresses: &[u8]) -> SafeRequests {
        SafeRequests::only([BASIC, CELLS].map(frame::read_request))
    }

    fn finish(&mut self, out: &mut Output) {
        self.framer.flush();
        self.read_frames(Duration::ZERO, out);
        self.board.model_tries_left = 0;
        self.board.report_info(out);
        self.board.report_reading(out);
    }
}

impl Jbd {
    fn read_frames(&mut self, now: Duration, out: &mut Output) {
        let mut damaged = false;
        let mut scan = |bytes: &[u8]| {
            let scan = frame::scan(bytes, self.checksums);
            damaged |= matches!(scan, Scan::Reject(_));
            scan
        };
        while let Some(frame) = self.framer.next_frame(&mut scan, out) {
            if let Err(rejection) = self.board.handle_reply(Reply::new(frame), now, out) {
                out.reject_frame(rejection);
            }
        }
        if damaged {
            self.board.poller.wait_at_most_until(now + RETRY_AFTER_DAMAGE);
        }
    }
}

/// What is known about the board, and what it is asked next.
struct Board {
    poller: Poller,
    is_capture: bool,
    /// By register: whether a reply has ever been late, so that one may come out of turn.
    overdue: [bool; MODEL as usize + 1],
    /// The halves of the next reading.
    basic: Option<Basic>,
    cells_v: Option<Vec<Option<f64>>>,
    cell_count: Option<usize>,
    model: Option<String>,
    model_tries_left: u32,
    info: Option<Info>,
    reported_info: Option<Info>,
    reported_settings: Option<Settings>,
}

impl Board {
    fn begin_cycle(&mut self, out: &mut Output) {
        if self.basic.take().is_some() | self.cells_v.take().is_some() {
            out.reject_frame(late_reply());
        }
        self.poller.ask(frame::read_request(BASIC));
        self.poller.ask(frame::read_request(CELLS));
    }

    fn note_miss(&mut self) {
        let Some(register) = self.poller.awaited().map(frame::requested_register) else { return };
        self.overdue[usize::from(register)] = true;
        self.model_tries_left = self.model_tries_left.saturating_sub((register == MODEL).into());
    }

    fn handle_reply(&mut self, reply: Reply, now: Duration, out: &mut Output) -> Result<(), Rejection> {
        let Reply { register, .. } = reply;
        let out_of_turn = self.poller.awaited().is_some_and(|request| frame::requested_register(request) != register);
        self.poller.received(now, |_| !out_of_turn);
        // The checksum does not cover the register's number.
        if out_of_turn && !self.overdue[usize::from(register)] {
            return Err(Rejection::malformed(format!("a reply for register {register:02X} was not asked for")));
        }
        match register {
            BASIC => self.take_basic(Basic::decode(reply.data()?)?, out),
            CELLS => self.take_cells(reply.data()?, out)?,
            _ => self.take_model(reply)?,
        }
        out.accept_frame();
        self.report_info(out);
        // Cells that came first may be the end of a cycle whose start the capture missed; the next reply will tell.
        if self.basic.is_some() && self.cells_v.is_some() && (register == CELLS || !self.is_capture) {
            self.report_reading(out);
        }
        Ok(())
    }

    fn take_basic(&mut self, basic: Basic, out: &mut Output) {
        if self.is_capture && self.basic.is_some() {
            self.report_reading(out);
        }
        if self.reported_settings.as_ref() != Some(&basic.settings) {
            out.report(self.reported_settings.insert(basic.settings.clone()).clone());
        }
        if self.model_tries_left > 0 {
            self.poller.ask_when_free(frame::read_request(MODEL));
        }
        (self.cell_count, self.info) = (Some(basic.cell_count), Some(basic.info.clone()));
        self.basic = Some(basic);
    }

    fn take_cells(&mut self, data: &[u8], out: &mut Output) -> Result<(), Rejection> {
        let (cells, odd_byte) = data.as_chunks();
        if cells.is_empty() || !odd_byte.is_empty() || self.cell_count.is_some_and(|count| cells.len() > count) {
            return Err(Rejection::malformed(format!("{} bytes are not this pack's cell voltages", data.len())));
        }
        if let Some(cells_v) = self.cells_v.take().filter(|_| self.is_capture) {
            out.report(Reading { cells_v, ..Reading::default() });
        }
        self.cells_v = Some(cells.iter().map(|mv| Some(scaled(u16::from_be_bytes(*mv), 1000))).collect());
        Ok(())
    }

    fn take_model(&mut self, reply: Reply) -> Result<(), Rejection> {
        self.model_tries_left = self.model_tries_left.saturating_sub(1);
        let data = reply.data()?;
        let model = data.text(0, data.len());
        // Each cell voltage begins with a control character.
        if data.first().is_some_and(|first| (1..b' ').contains(first)) {
            return Err(Rejection::malformed("the model's name is not text"));
        }
        (self.model, self.model_tries_left) = (model, 0);
        Ok(())
    }

    /// Waits for the model, so that the identity does not seem to change.
    fn report_info(&mut self, out: &mut Output) {
        let Some(info) = self.info.as_mut().filter(|_| self.model_tries_left == 0) else { return };
        info.model.clone_from(&self.model);
        if self.reported_info.as_ref() != Some(info) {
            out.report(self.reported_info.insert(info.clone()).clone());
        }
    }

    fn report_reading(&mut self, out: &mut Output) {
        if self.basic.is_some() || self.cells_v.is_some() {
            let mut reading = self.basic.take().map(|basic| basic.reading).unwrap_or_default();
            reading.cells_v = self.cells_v.take().unwrap_or_default();
            out.report(reading);
        }
    }
}
