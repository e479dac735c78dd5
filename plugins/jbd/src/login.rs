//! The exchange that some BLE modules want once per connection, before they pass any request on to the board.
//!
//! Nothing tells such a module from others, so the exchange begins if the owner gave a password or if polls go
//! unanswered. Between its stages the board is polled, and its first answer ends it.
//!
//! The facts come from the captures of the vendor's app in syssi/esphome-jbd-bms, and from patman15/aiobmsble.

mod frame;

use std::time::Duration;

use packwatch_sdk::{Framer, Output};

pub(crate) use self::frame::blank_request;
use self::frame::{ASK_RANDOM, GREET, PROVE_APP, PROVE_OWNER};

/// What the vendor's app sends to every module. Neither is a secret of the owner's.
const APP_KEY: &[u8] = b"000000";
const APP_CONSTANT: &[u8] = b"JBDbtpwd!@#2023";

const ACCEPTED: u8 = 0x00;
const REFUSED: u8 = 0x01;
const NO_PASSWORD_SET: u8 = 0x02;

/// How long polls are held back for a reply. One that comes later still counts.
const REPLY_TIMEOUT: Duration = Duration::from_secs(2);
/// Long enough for a poll and its retry.
const POLLING_TIME: Duration = Duration::from_secs(3);

const WRONG_PASSWORD: &str =
    "the BLE module refuses the password; set the option `password` to the one that the vendor's app asks for";
const NO_PASSWORD: &str =
    "the BLE module wants a password; set the option `password` to the one that the vendor's app asks for";
const WRONG_CONSTANT: &str =
    "the BLE module takes the password, but not the step after it; report this, with the output of `packwatch record`";

pub(crate) type Password = [u8; 6];

pub(crate) struct Login {
    address: [u8; 6],
    password: Option<Password>,
    framer: Framer,
    /// The step whose reply has not come.
    awaited: Option<Step>,
    /// The step to take at a time, if the board has not answered by then.
    planned: Option<(Step, Duration)>,
    polls_held_until: Duration,
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Greet,
    /// Some modules check the owner's password in place of the app's key.
    GreetAsOwner,
    AskRandom,
    ProveOwner {
        random: u8,
    },
    /// It may open the board to writes too, so it is left out where reading works without it.
    ProveApp {
        random: u8,
    },
    MissPassword,
}

impl Login {
    pub(crate) fn new(address: [u8; 6], password: Option<Password>) -> Self {
        let start = if password.is_some() { Duration::ZERO } else { POLLING_TIME };
        Self {
            address,
            password,
            framer: Framer::default(),
            awaited: None,
            planned: Some((Step::Greet, start)),
            polls_held_until: Duration::ZERO,
        }
    }

    /// The one request that goes to a device which has not yet answered as such a module does.
    pub(crate) fn greeting() -> Vec<u8> {
        frame::request(GREET, APP_KEY)
    }

    pub(crate) fn holds_polls(&self, now: Duration) -> bool {
        now < self.polls_held_until
    }

    /// When [`Login::advance`] or the polls are next due.
    pub(crate) fn deadline(&self, now: Duration) -> Option<Duration> {
        if self.holds_polls(now) { Some(self.polls_held_until) } else { self.planned.map(|(_, time)| time) }
    }

    pub(crate) fn advance(&mut self, now: Duration, out: &mut Output) {
        if let Some((step, _)) = self.planned.take_if(|(_, time)| *time <= now) {
            self.take_step(step, now, out);
        }
    }

    pub(crate) fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output) {
        self.framer.push(bytes);
        while let Some(&[_, _, command, _, answer, _]) = self.framer.next_frame(frame::scan, out) {
            if let Some(step) = self.awaited.take_if(|step| step.command() == Some(command)) {
                out.accept_frame();
                self.polls_held_until = now;
                self.follow(step, answer, now, out);
            }
        }
    }

    fn follow(&mut self, step: Step, answer: u8, now: Duration, out: &mut Output) {
        let after_polling = |next| Some((next, now.saturating_add(POLLING_TIME)));
        let has_password = self.password.is_some();
        match (step, answer) {
            (Step::AskRandom, random) => self.take_step(Step::ProveOwner { random }, now, out),
            (_, NO_PASSWORD_SET) => {}
            (Step::Greet, ACCEPTED) if has_password => self.take_step(Step::AskRandom, now, out),
            (Step::Greet, ACCEPTED) => self.planned = after_polling(Step::MissPassword),
            (Step::Greet, REFUSED) if has_password => self.take_step(Step::GreetAsOwner, now, out),
            (Step::Greet, REFUSED) => self.give_up(NO_PASSWORD, out),
            (Step::GreetAsOwner, ACCEPTED) => self.planned = after_polling(Step::AskRandom),
            (Step::ProveOwner { random }, ACCEPTED) => self.planned = after_polling(Step::ProveApp { random }),
            (Step::GreetAsOwner | Step::ProveOwner { .. }, REFUSED) => self.give_up(WRONG_PASSWORD, out),
            (Step::ProveApp { .. }, REFUSED) => self.give_up(WRONG_CONSTANT, out),
            _ => {}
        }
    }

    fn take_step(&mut self, step: Step, now: Duration, out: &mut Output) {
        let password = self.password.unwrap_or_default();
        let Some(command) = step.command() else {
            // A weak signal can look the same, so this is tried again.
            out.reconnect(NO_PASSWORD);
            self.polls_held_until = Duration::MAX;
            return;
        };
        let data = match step {
            Step::Greet => APP_KEY.to_vec(),
            Step::GreetAsOwner => password.to_vec(),
            Step::ProveOwner { random } => frame::scramble(&password, self.address, random),
            Step::ProveApp { random } => frame::scramble(APP_CONSTANT, self.address, random),
            Step::AskRandom | Step::MissPassword => Vec::new(),
        };
        out.send(frame::request(command, &data));
        self.awaited = Some(step);
        self.polls_held_until = now.saturating_add(REPLY_TIMEOUT);
    }

    /// Nobody knows whether a module locks itself after some wrong passwords, so none is tried twice.
    fn give_up(&mut self, reason: &str, out: &mut Output) {
        out.refuse_setup(reason);
        self.polls_held_until = Duration::MAX;
    }
}

impl Step {
    fn command(self) -> Option<u8> {
        match self {
            Self::Greet | Self::GreetAsOwner => Some(GREET),
            Self::AskRandom => Some(ASK_RANDOM),
            Self::ProveOwner { .. } => Some(PROVE_OWNER),
            Self::ProveApp { .. } => Some(PROVE_APP),
            Self::MissPassword => None,
        }
    }
}
