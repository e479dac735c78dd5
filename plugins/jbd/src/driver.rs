//! Polls the board, and over BLE sees to the module's password first.

use std::time::Duration;

use packwatch_sdk::ble::{Ble, Device};
use packwatch_sdk::polled::Polled;
use packwatch_sdk::{Action, Descriptor, Driver, Output, SafeRequests, Setup, SetupError, Transport};

use crate::codec::JbdCodec;
use crate::login::{self, Login, Password};

const PASSWORD_OPTION: &str = "password";

/// The `jbd` protocol.
pub struct Jbd {
    board: Polled<JbdCodec>,
    /// Present over BLE, until the board has answered.
    login: Option<Box<Login>>,
}

impl Driver for Jbd {
    fn descriptor() -> Descriptor {
        Polled::<JbdCodec>::descriptor()
    }

    fn ble() -> Ble {
        Polled::<JbdCodec>::ble()
    }

    fn secret_options() -> Vec<String> {
        vec![PASSWORD_OPTION.into()]
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        password(setup)?;
        let board = Polled::new(&Setup { options: Default::default(), ..setup.clone() })?;
        Ok(Self { board, login: None })
    }

    fn for_device(setup: &Setup, device: &Device) -> Result<Self, SetupError> {
        let login = Login::new(device.address, password(setup)?);
        Ok(Self { login: Some(Box::new(login)), ..Self::new(setup)? })
    }

    fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output) {
        if let Some(login) = &mut self.login {
            login.handle_bytes(bytes, now, out);
        }
        self.call_board(now, out, |board, out| board.handle_bytes(bytes, now, out));
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        if let Some(login) = &mut self.login {
            login.advance(now, out);
        }
        self.call_board(now, out, |board, out| board.handle_deadline(now, out));
    }

    fn finish(&mut self, out: &mut Output) {
        self.board.finish(out);
    }

    fn begin_probe(&mut self, known_addresses: &[u8]) -> SafeRequests {
        let mut safe_requests = self.board.begin_probe(known_addresses);
        if let (SafeRequests::Only(requests), Some(_)) = (&mut safe_requests, &self.login) {
            requests.push(Login::greeting());
        }
        safe_requests
    }

    fn blank_request(request: &mut [u8]) {
        login::blank_request(request);
    }
}

impl Jbd {
    /// While the login lasts, it can hold the polls back, and the earlier of the two deadlines counts.
    fn call_board(&mut self, now: Duration, out: &mut Output, call: impl FnOnce(&mut Polled<JbdCodec>, &mut Output)) {
        let Some(login) = &self.login else {
            call(&mut self.board, out);
            return;
        };
        let mut answers = Output::default();
        if !login.holds_polls(now) {
            call(&mut self.board, &mut answers);
        }
        let mut login_deadline = login.deadline(now);
        let mut board_deadline = None;
        for action in answers.drain() {
            match action {
                Action::WakeAt(time) => board_deadline = Some(time),
                Action::Accept => {
                    self.login = None;
                    login_deadline = None;
                    out.accept_frame();
                }
                other => out.push(other),
            }
        }
        if let Some(time) = login_deadline.into_iter().chain(board_deadline).min() {
            out.wake_at(time);
        }
    }
}

fn password(setup: &Setup) -> Result<Option<Password>, SetupError> {
    setup.expect_only_option(PASSWORD_OPTION)?;
    let Some(text) = setup.secret(PASSWORD_OPTION)? else { return Ok(None) };
    if setup.transport == Transport::Serial {
        return Err(SetupError::new("only the BLE module asks for a password; remove `password`"));
    }
    match Password::try_from(text.as_bytes()) {
        Ok(password) if text.is_ascii() => Ok(Some(password)),
        _ => Err(SetupError::new("`password` must be the six letters or digits that the vendor's app asks for")),
    }
}
