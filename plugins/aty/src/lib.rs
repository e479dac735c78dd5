//! Driver for the ANT BMS, which its vendor's sheet calls ATY, over UART and BLE.
//!
//! Legacy boards and those from 2021 on speak different protocols. Each status poll is tried until one is answered.
//! Settings take many requests, which go out in the time between readings.
//!
//! The facts come from the vendor's sheet and apps, checked against frames published in syssi/esphome-ant-bms,
//! patman15/aiobmsble and klotztech/VBMS. The 2021 masks follow `doc/dev/ANT_PROTOCOL.md` of fl4p/batmon-ha, and the
//! mark for a missing setting follows Wnt/ant-bms-tool and digidult/ubms.

mod frame;
mod legacy;
mod masks;
mod request;
mod settings;
mod status;
mod survey;
mod v2021;

use std::time::Duration;

use packwatch_sdk::poll::{Pacing, Poller, Step};
use packwatch_sdk::{
    BleProfile, Checksums, Descriptor, Driver, Framer, Info, Output, SafeRequests, Setup, SetupError, Transport,
};
use serde::Deserialize;

use crate::frame::Frame;
use crate::legacy::Legacy;
use crate::request::{Generation, STATUS_2021};
use crate::survey::Survey;

/// After this many unanswered status polls in a row, another board may be there.
const MISSES_BEFORE_DETECTING: u32 = 3;

/// The `aty` protocol.
pub struct Aty {
    checksums: Checksums,
    framer: Framer,
    board: Board,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {
    settings_interval_s: Option<u32>,
}

impl Driver for Aty {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "aty".into(),
            aliases: vec!["ant".into()],
            summary: "ANT BMS, legacy and 2021 generations".into(),
            baud_rates: vec![19_200],
            ble_profiles: vec![BleProfile::new("ffe0", "ffe1", "ffe1")],
            ble_name_prefixes: vec!["ANT-BLE".into(), "ANT@BLE".into()],
            protections: own_protections(),
            ..Descriptor::default()
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        let options: Options = setup.parse_options()?;
        let settings_interval = Duration::from_secs(options.settings_interval_s.unwrap_or(300).into());
        let reply_timeout = Duration::from_secs(if setup.transport == Transport::Ble { 2 } else { 1 });
        let board = Board {
            poller: Poller::new(setup, Pacing { gap: Duration::from_millis(30), reply_timeout, retries: 0 }),
            status_polls: request::status_polls(setup.transport),
            status_poll: None,
            status_misses: 0,
            echo: Echo::None,
            legacy: None,
            legacy_survey: Survey::new(Generation::Legacy, settings_interval),
            survey_2021: Survey::new(Generation::V2021, settings_interval),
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
                Step::Cycle => self.board.ask_status(),
                Step::Missed => {
                    self.framer.flush();
                    self.read_frames(now, out);
                    self.board.count_miss(now);
                }
                Step::Done => {}
            }
        }
    }

    fn begin_probe(&mut self, _known_addresses: &[u8]) -> SafeRequests {
        SafeRequests::only(self.board.status_polls.iter().copied())
    }

    fn finish(&mut self, out: &mut Output) {
        self.framer.flush();
        self.read_frames(Duration::ZERO, out);
        self.board.legacy_survey.report(out);
        self.board.survey_2021.report(out);
    }
}

fn own_protections() -> Vec<String> {
    let mut names = masks::PROTECTION_BITS.own_names();
    names.extend([status::CHARGE_START_FAILED, status::DISCHARGE_START_FAILED].map(String::from));
    names
}

impl Aty {
    fn read_frames(&mut self, now: Duration, out: &mut Output) {
        while let Some(bytes) = self.framer.next_frame(|bytes| frame::scan(bytes, self.checksums), out) {
            self.board.handle_frame(Frame::new(bytes), now, out);
        }
    }
}

/// What is known about the board, and what it is asked next.
struct Board {
    poller: Poller,
    status_polls: &'static [&'static [u8]],
    /// The one of them that the board answers.
    status_poll: Option<&'static [u8]>,
    status_misses: u32,
    echo: Echo,
    legacy: Option<Legacy>,
    legacy_survey: Survey,
    survey_2021: Survey,
}

/// The echo of a legacy parameter request is exactly the reply for a value of 0, so echoes must be counted off.
#[derive(Clone, Copy, PartialEq)]
enum Echo {
    None,
    /// The status poll came back, so the next request will too.
    Expected,
    /// The request for this parameter has come back.
    Seen(u8),
}

impl Board {
    fn ask_status(&mut self) {
        self.echo = Echo::None;
        let polls = if self.status_poll.is_some() { self.status_poll.as_slice() } else { self.status_polls };
        for poll in polls {
            self.poller.ask(*poll);
        }
    }

    fn handle_frame(&mut self, frame: Frame, now: Duration, out: &mut Output) {
        match frame {
            Frame::Echo => self.echo = Echo::Expected,
            Frame::Parameter { address, value: 0 } if ![Echo::None, Echo::Seen(address)].contains(&self.echo) => {
                self.echo = Echo::Seen(address);
            }
            Frame::Parameter { address, value } => {
                out.accept_frame();
                self.legacy_survey.store(address.into(), [value], now, out);
                self.setting_received(&Generation::Legacy.read(address.into(), 1), now);
            }
            Frame::Memory2021 { address, data } => {
                out.accept_frame();
                if let Some(info) = v2021::identity(address, data) {
                    out.report(info);
                }
                let words = data.as_chunks().0.iter().map(|word| u16::from_le_bytes(*word));
                self.survey_2021.store(address, words, now, out);
                self.setting_received(&Generation::V2021.read(address, (data.len() / 2) as u8), now);
            }
            Frame::LegacyStatus(bytes) => {
                out.accept_frame();
                let legacy = self.legacy.get_or_insert_with(|| {
                    out.report(Info { extra: Generation::Legacy.as_fields(), ..Info::default() });
                    Legacy::default()
                });
                out.report(legacy.reading(bytes, self.legacy_survey.capacity_ah()));
                self.legacy_status_received(now);
            }
            Frame::Status2021(bytes) => match v2021::reading(bytes) {
                Ok(reading) => {
                    out.accept_frame();
                    out.report(reading);
                    self.status_poll = Some(STATUS_2021);
                    self.status_received(now);
                }
                Err(rejection) => {
                    out.reject_frame(rejection);
                    if let Some(reading) = v2021::faults_alone(bytes) {
                        out.report(reading);
                    }
                }
            },
        }
    }

    fn legacy_status_received(&mut self, now: Duration) {
        let detecting = self.status_poll.is_none();
        if detecting {
            let mut legacy_polls = self.status_polls.iter().copied().filter(|poll| *poll != STATUS_2021);
            let awaited = legacy_polls.clone().find(|poll| self.poller.awaited() == Some(poll));
            self.status_poll = awaited.or(legacy_polls.next());
        }
        self.status_received(now);
        // Many 2021 boards answer both, and this one may have missed the first poll or been plugged in after it.
        if detecting {
            self.poller.ask_when_free(STATUS_2021);
        }
    }

    fn status_received(&mut self, now: Duration) {
        self.status_misses = 0;
        self.poller.received(now, |request| self.status_polls.contains(&request));
        self.poller.skip_rest();
        self.offer_setting(now);
    }

    fn setting_received(&mut self, answered: &[u8], now: Duration) {
        self.poller.received(now, |request| request == answered);
        self.offer_setting(now);
    }

    /// Called only on a reply, so that a board that has gone silent does not seem to lack settings.
    fn offer_setting(&mut self, now: Duration) {
        let survey = match self.status_poll {
            Some(STATUS_2021) => &self.survey_2021,
            Some(_) => &self.legacy_survey,
            None => return,
        };
        if let Some(request) = survey.next_request(now) {
            self.poller.ask_when_free(request);
        }
    }

    fn count_miss(&mut self, now: Duration) {
        let Some(request) = self.poller.awaited() else { return };
        self.legacy_survey.count_miss(request, now);
        self.survey_2021.count_miss(request, now);
        if self.status_poll == Some(request) {
            self.status_misses += 1;
            if self.status_misses >= MISSES_BEFORE_DETECTING {
                self.status_poll = None;
            }
        }
    }
}
