//! Requests, and which of them a reply answers.
//!
//! A reply does not name its command. It goes with the last request to its address if it has that layout. Otherwise it
//! may be late, or come from a log without requests, and its layout alone decides.

use std::time::Duration;

use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Record, Reply, Request};
use packwatch_sdk::tilde::{self, Message};
use packwatch_sdk::{
    Checksums, Descriptor, Output, RejectReason, Rejection, Scan, Setup, SetupError, Transport, setting,
};

use crate::dialect::{ALL_PACKS, Command, Dialect, STATUS, VALUES};

const GOOD: u8 = 0x00;
/// PACE answers a request to this address under its own.
const ANY_ADDRESS: u8 = 0x00;

/// The frames of the brand that `D` describes.
pub struct TildeCodec<D> {
    dialect: D,
}

impl<D: Dialect> Codec for TildeCodec<D> {
    fn descriptor() -> Descriptor {
        Descriptor { shared_bus: true, listens_first_s: 3, ..D::descriptor() }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        Ok(Self { dialect: D::new(setup)? })
    }

    fn pacing(&self, _: Transport) -> Pacing {
        Pacing { gap: Duration::from_millis(200), reply_timeout: Duration::from_millis(1500), retries: 0 }
    }

    /// The makers allow a board 500 ms.
    fn search_timeout(&self, _: Transport) -> Duration {
        Duration::from_millis(600)
    }

    fn master_pause(&self) -> Duration {
        Duration::from_secs(30)
    }

    fn addresses(&self) -> Vec<u8> {
        D::addresses()
    }

    fn addresses_beside(&self, address: u8) -> Vec<u8> {
        D::addresses_beside(address)
    }

    fn stack_address(&self) -> Option<u8> {
        D::ASKS_FOR_STACK.then_some(ALL_PACKS)
    }

    fn requests(&self, address: u8) -> Vec<Request> {
        let is_for_stack = address == ALL_PACKS;
        let request = |command: &Command| {
            let message = Message {
                version: D::VERSION,
                address: if is_for_stack { ANY_ADDRESS } else { address },
                class: D::CLASS,
                code: command.code,
                info: if command.repeats_address { vec![address] } else { Vec::new() },
            };
            (command.request)(command.code.into(), message.to_bytes())
        };
        D::COMMANDS.iter().filter(|command| !is_for_stack || command.repeats_address).map(request).collect()
    }

    fn scan(&self, bytes: &[u8], _request: Option<&[u8]>, checksums: Checksums) -> Scan {
        tilde::scan(bytes, checksums)
    }

    fn classify(&mut self, frame: &[u8], request: Option<&[u8]>) -> Result<Frame, Rejection> {
        let message = parse(frame)?;
        let request = request.and_then(Message::parse);
        let request = request.filter(|request| [message.address, ANY_ADDRESS].contains(&request.address));
        if is_request(&message, request.as_ref()) {
            return Ok(Frame::Request);
        }
        if !D::speaks(&message, request.as_ref()) {
            let Message { version, class, .. } = message;
            let detail = format!("a reply has version {version:02X} and class {class:02X}, which is another protocol");
            return Err(Rejection::new(RejectReason::Implausible, detail));
        }
        let Some(command) = self.command_of(&message, request.as_ref())? else { return Ok(Frame::Unrelated) };
        let is_for_stack = request.is_some_and(|request| request.code == command && request.info == [ALL_PACKS]);
        let address = if is_for_stack && D::ASKS_FOR_STACK { ALL_PACKS } else { message.address };
        Ok(Frame::Reply(Reply::to(command.into()).sent_by(address)))
    }

    fn split(&self, reply: Reply, frame: &[u8]) -> Vec<Record> {
        let command = command_in(reply);
        let Some(message) = Message::parse(frame).filter(|message| self.fits(command, message)) else {
            return Vec::new();
        };
        let singles = match singles_of::<D>(command, &message) {
            Some(singles) => singles,
            None if reply.address == ALL_PACKS => vec![message],
            None => Vec::new(),
        };
        singles.iter().map(|single| Record::new(single.address, single.to_bytes())).collect()
    }

    fn decode(&mut self, reply: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let command = command_in(reply);
        let message = parse(frame)?;
        if message.code != GOOD {
            let code = message.code;
            return Err(Rejection::malformed(format!("the pack refused command {command:02X}, with code {code:02X}")));
        }
        if reply.address == ALL_PACKS {
            return Err(other_layout(command));
        }
        if command != VALUES {
            return self.dialect.details(command, &message, pack).ok_or_else(|| other_layout(command));
        }
        let values = self.dialect.values(&message).ok_or_else(|| other_layout(command))?;
        pack.reading = values.reading;
        pack.settings_mut().values.set_known(setting::CAPACITY_AH, values.rated_capacity_ah);
        Ok(())
    }

    fn decode_reading<'a>(
        &mut self,
        replies: impl Iterator<Item = (Reply, &'a [u8])>,
        pack: &mut Pack,
        out: &mut Output,
    ) {
        let replies: Vec<_> = replies.collect();
        if !pack.has_reported()
            && let Err(rejection) = self.check_first_reading(&replies)
        {
            out.reject_frame(rejection);
            return;
        }
        for (reply, frame) in replies {
            match self.decode(reply, frame, pack) {
                Ok(()) => out.accept_frame(),
                Err(rejection) => out.reject_frame(rejection),
            }
        }
    }
}

impl<D: Dialect> TildeCodec<D> {
    /// Values and status stand or fall together. The status may name the fault that keeps the cells from adding up,
    /// and a look-alike's must not pass for a reading, after which its values would be believed.
    fn check_first_reading(&mut self, replies: &[(Reply, &[u8])]) -> Result<(), Rejection> {
        let mut trial = Pack::default();
        for (reply, frame) in replies {
            // A reply that fails adds nothing, and is counted when it is decoded in earnest.
            self.decode(*reply, frame, &mut trial).ok();
        }
        if trial.reading.cells_v.is_empty() { Ok(()) } else { trial.check_cell_sum(&trial.reading) }
    }

    /// Which of the dialect's commands `reply` answers, if any.
    fn command_of(&self, reply: &Message, request: Option<&Message>) -> Result<Option<u8>, Rejection> {
        let mut commands = D::COMMANDS.iter().map(|command| command.code);
        let Some(request) = request else {
            return Ok(commands.find(|command| D::is_evident(*command, &reply.info) && self.fits(*command, reply)));
        };
        let asked = commands.find(|command| *command == request.code);
        let Some(asked) = asked.filter(|_| reply.code == GOOD) else { return Ok(asked) };
        let fitting = [asked, VALUES, STATUS].into_iter().find(|command| self.fits(*command, reply));
        fitting.map(Some).ok_or_else(|| other_layout(asked))
    }

    /// Whether `reply` has the layout of the reply to `command`.
    fn fits(&self, command: u8, reply: &Message) -> bool {
        let singles = singles_of::<D>(command, reply).unwrap_or_default();
        let first = singles.first().unwrap_or(reply);
        match command {
            _ if reply.code != GOOD => false,
            VALUES => self.dialect.values(first).is_some(),
            _ => self.dialect.details(command, first, &mut Pack::default()).is_some(),
        }
    }
}

/// A reply for several packs, as each would have sent it. They are numbered from the one that answers.
fn singles_of<D: Dialect>(command: u8, reply: &Message) -> Option<Vec<Message>> {
    let Message { version, class, code, .. } = *reply;
    let single = |(record, address): (&[u8], u8)| {
        let info = [&[0, address], record].concat();
        Message { version, address, class, code, info }
    };
    Some(D::records(command, reply)?.into_iter().zip(reply.address..ALL_PACKS).map(single).collect())
}

/// 90 and 91 are commands as well as errors. They are errors only right after another command to that address.
fn is_request(message: &Message, open_request: Option<&Message>) -> bool {
    match message.code {
        0x00..=0x3F | 0xE1..=0xE4 => false,
        0x90 | 0x91 => {
            let is_asked = |request: &Message| request.address == message.address && request.code != message.code;
            !message.info.is_empty() || !open_request.is_some_and(is_asked)
        }
        _ => true,
    }
}

fn other_layout(command: u8) -> Rejection {
    let detail = format!("the reply to command {command:02X} does not have this protocol's layout");
    Rejection::new(RejectReason::Implausible, detail)
}

fn command_in(reply: Reply) -> u8 {
    let [_, command] = reply.command.to_be_bytes();
    command
}

fn parse(frame: &[u8]) -> Result<Message, Rejection> {
    Message::parse(frame).ok_or_else(|| Rejection::malformed("a frame is too short"))
}
