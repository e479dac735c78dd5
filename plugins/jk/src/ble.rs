use std::time::Duration;

use packwatch_sdk::ble::{Ble, Gatt, Rule};
use packwatch_sdk::{
    BleProfile, Checksums, Descriptor, Driver, Framer, Output, SafeRequests, Scan, Setup, SetupError, Transport,
    checksum,
};

use crate::decoder::Decoder;
use crate::frame::{self, COMMAND_HEADER, COMMAND_LENGTH, HEADER, Kind};
use crate::{cell_info, secrets};

/// The pause that the vendor's app makes after it subscribes.
const SETTLE_TIME: Duration = Duration::from_millis(300);
const INFO_TIMEOUT: Duration = Duration::from_secs(5);
const INFO_ATTEMPTS: u8 = 3;
const ACK_TIMEOUT: Duration = Duration::from_secs(1);
/// A stream has about two frames a second.
const STREAM_TIMEOUT: Duration = Duration::from_secs(10);

/// The `jk` protocol. It asks once and then only listens, because the board beeps at every command.
pub struct Jk {
    framer: Framer,
    checksums: Checksums,
    decoder: Decoder,
    handshake: Handshake,
}

impl Driver for Jk {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "jk".into(),
            summary: "JK (Jikong) BMS and balancers over Bluetooth".into(),
            ble_profiles: vec![BleProfile::new("ffe0", "ffe1", "ffe1")],
            ble_name_prefixes: vec!["JK-".into(), "JK_".into()],
            ble_company_ids: vec![0x0B65, 0x4B4A],
            protections: cell_info::own_protections(),
            ..Descriptor::default()
        }
    }

    fn ble() -> Ble {
        // Many modules put the start of their address where the company id belongs, so an id alone proves little.
        Ble::new()
            .gatt(Gatt::new("ffe0", "ffe1", "ffe1"))
            .likely(Rule::new().names(["JK-*", "JK_*"]))
            .likely(Rule::new().service("ffe0").company(0x0B65).company(0x4B4A))
            .possible(Rule::new().company(0x0B65).company(0x4B4A))
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options()?;
        let step = if setup.transport == Transport::Capture { Step::Silent } else { Step::Opened };
        Ok(Self {
            framer: Framer::default(),
            checksums: setup.checksums,
            decoder: Decoder::default(),
            handshake: Handshake { step, last_reading: None, is_repeat: false },
        })
    }

    fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output) {
        self.framer.push(bytes);
        self.read_frames(now, out);
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        self.handshake.handle_deadline(now, out);
    }

    fn finish(&mut self, out: &mut Output) {
        self.handshake.step = Step::Silent;
        self.framer.flush();
        self.read_frames(Duration::ZERO, out);
        self.decoder.report_early_settings(out);
    }

    fn begin_probe(&mut self, _known_addresses: &[u8]) -> SafeRequests {
        SafeRequests::only([Command::DeviceInfo.bytes(), Command::SettingsAndStream.bytes()])
    }

    fn blank_secrets(bytes: &mut [u8], at_end: bool) -> usize {
        secrets::blank(bytes, at_end)
    }
}

impl Jk {
    fn read_frames(&mut self, now: Duration, out: &mut Output) {
        let checksums = self.checksums;
        while let Some(bytes) = self.framer.next_frame(|bytes| scan(bytes, checksums), out) {
            match bytes.try_into() {
                Ok(frame) => self.handshake.handle_frame(self.decoder.decode(frame, out), now, out),
                Err(_) => self.handshake.handle_ack(now, out),
            }
        }
    }
}

/// Finds frames and acknowledgements. The `AT\r\n` that newer modules chatter is passed over like any noise.
#[inline]
fn scan(bytes: &[u8], checksums: Checksums) -> Scan {
    if bytes.starts_with(&HEADER) {
        Scan::sized(bytes, frame::LENGTH, |frame| frame::verify(frame, checksums))
    } else if frame::starts_with_command(bytes) {
        Scan::Frame(COMMAND_LENGTH)
    } else if bytes.len() < COMMAND_LENGTH && bytes.starts_with(&COMMAND_HEADER)
        || COMMAND_HEADER.starts_with(bytes)
        || HEADER.starts_with(bytes)
    {
        Scan::MaybeHeader
    } else {
        let next = memchr::memchr2(HEADER[0], COMMAND_HEADER[0], &bytes[1..]);
        Scan::Skip(next.map_or(bytes.len(), |offset| offset + 1))
    }
}

/// The only commands that are ever sent. Others change the BMS, and need no password.
#[derive(Clone, Copy)]
enum Command {
    DeviceInfo = 0x97,
    /// Newer firmware starts the stream only if [`Command::DeviceInfo`] came first.
    SettingsAndStream = 0x96,
}

impl Command {
    fn bytes(self) -> [u8; COMMAND_LENGTH] {
        let mut bytes = [0; COMMAND_LENGTH];
        bytes[..4].copy_from_slice(&COMMAND_HEADER);
        bytes[4] = self as u8;
        bytes[COMMAND_LENGTH - 1] = checksum::sum8(&bytes);
        bytes
    }
}

/// Starts the stream of cell info, and starts it again if it stops.
struct Handshake {
    step: Step,
    last_reading: Option<Duration>,
    /// No reading has come since the handshake was begun a second time.
    is_repeat: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    /// Nothing is to be sent any more.
    Silent,
    Opened,
    AwaitingInfo {
        attempts: u8,
    },
    AwaitingAck,
    Streaming {
        asked_at: Duration,
    },
}

impl Handshake {
    fn handle_frame(&mut self, kind: Option<Kind>, now: Duration, out: &mut Output) {
        match (kind, self.step) {
            (Some(Kind::CellInfo), _) => {
                self.last_reading = Some(now);
                self.is_repeat = false;
            }
            (Some(Kind::DeviceInfo), Step::AwaitingInfo { attempts: 1.. }) => {
                self.enter(Step::AwaitingAck, now + ACK_TIMEOUT, out);
            }
            _ => {}
        }
    }

    fn handle_ack(&mut self, now: Duration, out: &mut Output) {
        if self.step == Step::AwaitingAck {
            self.ask_for_stream(now, out);
        }
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        let is_streaming = self.last_reading.is_some_and(|time| now < time + STREAM_TIMEOUT);
        match self.step {
            Step::Silent => {}
            Step::Opened => self.enter(Step::AwaitingInfo { attempts: 0 }, now + SETTLE_TIME, out),
            Step::AwaitingInfo { attempts } if attempts < INFO_ATTEMPTS => self.ask_for_info(attempts + 1, now, out),
            Step::AwaitingInfo { .. } if is_streaming => self.ask_for_stream(now, out),
            Step::AwaitingInfo { .. } => self.give_up("the BMS does not answer the request for its device info", out),
            Step::AwaitingAck => self.ask_for_stream(now, out),
            Step::Streaming { asked_at } => {
                let deadline = self.last_reading.unwrap_or_default().max(asked_at) + STREAM_TIMEOUT;
                if now < deadline {
                    out.wake_at(deadline);
                } else if self.is_repeat {
                    self.give_up("the BMS sends no cell info, although it was asked twice", out);
                } else {
                    self.is_repeat = true;
                    self.ask_for_info(INFO_ATTEMPTS, now, out);
                }
            }
        }
    }

    fn ask_for_info(&mut self, attempts: u8, now: Duration, out: &mut Output) {
        out.send(Command::DeviceInfo.bytes());
        self.enter(Step::AwaitingInfo { attempts }, now + INFO_TIMEOUT, out);
    }

    fn ask_for_stream(&mut self, now: Duration, out: &mut Output) {
        out.send(Command::SettingsAndStream.bytes());
        self.enter(Step::Streaming { asked_at: now }, now + STREAM_TIMEOUT, out);
    }

    fn give_up(&mut self, cause: &str, out: &mut Output) {
        self.step = Step::Silent;
        out.reconnect(format!("{cause}; check its range, and pair it if its firmware is 19.30 or later"));
    }

    fn enter(&mut self, step: Step, deadline: Duration, out: &mut Output) {
        self.step = step;
        out.wake_at(deadline);
    }
}
