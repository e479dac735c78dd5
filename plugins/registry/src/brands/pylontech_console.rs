//! The text shell on the console socket of Pylontech and Pytes modules. The master module answers for its stack.
//!
//! The shell can also shut the battery down, so nothing is sent but the commands in `command.rs` and a bare line end.
//!
//! The facts come from transcripts published in PLCHome/ioBroker.pylontech, donverduyn/ha-pylontech-mqtt,
//! irekzielinski/Pylontech-Battery-Monitoring and mman/node-red-contrib-pylontech-health.

mod command;
mod module;
mod shell;
mod tables;

use std::collections::BTreeMap;
use std::time::Duration;

use packwatch_sdk::poll::{Pacing, Poller, Step};
use packwatch_sdk::{Descriptor, Driver, Output, RejectReason, Rejection, SafeRequests, Setup, SetupError};

use self::command::{Command, MASTER, Topic};
use self::module::Module;
use self::shell::{Event, Reply, Shell};
use crate::entry::Entry;

const PACING: Pacing = Pacing { gap: Duration::from_millis(50), reply_timeout: Duration::from_secs(3), retries: 0 };
const NEXT_PAGE: &[u8] = b"\n";

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Pylontech", "Pytes"],
        batteries: "US2000, US3000, US5000 and E-BOX stacks, on the console socket",
        port: "RS232",
        real_captures: 4,
        checked_against: "none has a fault, or more than the tables of modules and cells",
        manual: "protocols/pylontech-console.md",
        samples: &[include_str!("pylontech_console.txt")],
        ..Entry::of::<Console>()
    }
}

struct Console {
    shell: Shell,
    poller: Poller,
    /// The modules that are read. With none, all are.
    listed: Vec<u8>,
    modules: BTreeMap<u8, Module>,
    has_had_reply: bool,
}

impl Driver for Console {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "pylontech-console".into(),
            summary: "Pylontech and Pytes stacks, on the master module's console socket".into(),
            baud_rates: vec![115_200],
            shared_bus: true,
            ..Descriptor::default()
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options()?;
        if setup.addresses.contains(&0) {
            return Err(SetupError::new("no module has the number 0; list them as `pwr` does, from 1 for the master"));
        }
        Ok(Self {
            shell: Shell::default(),
            poller: Poller::new(setup, PACING),
            listed: setup.addresses.clone(),
            modules: BTreeMap::new(),
            has_had_reply: false,
        })
    }

    fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output) {
        for byte in bytes {
            match self.shell.push(*byte) {
                Some(Event::Reply(reply)) => self.handle_reply(&reply, now, out),
                Some(Event::Broken(rejection)) => out.reject_frame(rejection),
                Some(Event::Page) if self.poller.awaited().is_some() => out.send(NEXT_PAGE),
                Some(Event::Page) | None => {}
            }
        }
        self.handle_deadline(now, out);
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        while let Some(step) = self.poller.next_step(now, out) {
            match step {
                Step::Cycle => self.poller.ask(Command::Stack.to_bytes()),
                Step::Missed => self.handle_miss(now, out),
                Step::Done => {
                    self.report_readings(out);
                    self.offer_question(now);
                }
            }
        }
    }

    fn finish(&mut self, out: &mut Output) {
        self.flush(Duration::ZERO, out);
        self.report_readings(out);
        // A prompt shows a probe that the shell is there, even if it did not understand the command.
        if !self.has_had_reply && self.shell.has_prompted() {
            out.accept_frame();
        }
    }

    fn begin_probe(&mut self, _known_addresses: &[u8]) -> SafeRequests {
        SafeRequests::only([Command::Stack.to_bytes(), NEXT_PAGE.into()])
    }
}

impl Console {
    fn handle_reply(&mut self, reply: &Reply, now: Duration, out: &mut Output) {
        self.has_had_reply = true;
        let awaited = self.awaited();
        let command = match Command::parse(&reply.echo) {
            Some(command) => Some(command),
            None if tables::is_stack_table(&reply.body) => Some(Command::Stack),
            None => awaited.filter(|_| reply.echo.is_empty()),
        };
        // The shell has finished, even if noise has garbled the command. A late reply leaves the awaited one to come.
        self.poller.received(now, |_| command.is_none() || command == awaited);

        let decoded = match command {
            Some(Command::Stack) if reply.is_completed => self.take_stack(&reply.body, command == awaited, out),
            Some(Command::Cells(number)) if reply.is_completed => self.take_cells(number, &reply.body, out),
            Some(Command::Stack | Command::Cells(_)) => Err(Rejection::malformed("the shell refused the command")),
            Some(Command::About(topic, number)) => {
                self.take_answer(topic, number, reply.is_completed.then_some(&reply.body), now, out);
                self.offer_question(now);
                Ok(())
            }
            None => Ok(()),
        };
        match decoded {
            Ok(()) => out.accept_frame(),
            Err(rejection) => out.reject_frame(rejection),
        }
    }

    /// A bad row costs only its own module.
    fn take_stack(&mut self, body: &[String], is_ours: bool, out: &mut Output) -> Result<(), Rejection> {
        self.report_readings(out);
        for row in tables::stack_rows(body)? {
            match row {
                Ok((number, reading)) => {
                    let Some(module) = self.module(number) else { continue };
                    module.set_row(reading);
                    if is_ours {
                        self.poller.ask(Command::Cells(number).to_bytes());
                    }
                }
                Err(rejection) => out.reject_frame(rejection),
            }
        }
        Ok(())
    }

    fn take_cells(&mut self, number: u8, body: &[String], out: &mut Output) -> Result<(), Rejection> {
        let cells = tables::cells(body)?;
        if self.modules.get(&number).is_some_and(Module::has_cells) {
            self.report_readings(out);
        }
        if let Some(module) = self.module(number) {
            module.set_cells(cells);
        }
        Ok(())
    }

    /// There is no body if the shell has refused the command, or has not answered it.
    fn take_answer(
        &mut self,
        topic: Topic,
        number: Option<u8>,
        body: Option<&Vec<String>>,
        now: Duration,
        out: &mut Output,
    ) {
        let Some(module) = self.module(number.unwrap_or(MASTER)) else { return };
        match body {
            Some(body) => module.take_answer(topic, &tables::Properties::new(body), now, out),
            None => module.note_refusal(topic, now),
        }
    }

    fn handle_miss(&mut self, now: Duration, out: &mut Output) {
        self.flush(now, out);
        match self.awaited() {
            Some(Command::About(topic, number)) => self.take_answer(topic, number, None, now, out),
            // Each further module would hold the readings up for as long again.
            Some(Command::Cells(_)) => self.poller.skip_rest(),
            Some(Command::Stack) | None => {}
        }
    }

    /// Stops waiting for the rest of a reply.
    fn flush(&mut self, now: Duration, out: &mut Output) {
        match self.shell.flush() {
            Some(reply) if reply.is_completed => self.handle_reply(&reply, now, out),
            Some(_) => out.reject_frame(Rejection::new(RejectReason::Truncated, "a reply began but did not end")),
            None => {}
        }
    }

    fn report_readings(&mut self, out: &mut Output) {
        for module in self.modules.values_mut() {
            module.report_reading(out);
        }
    }

    /// Offers the next of the rare commands, for the time between two cycles.
    fn offer_question(&mut self, now: Duration) {
        let questions = self.modules.values().filter_map(|module| module.next_question(now));
        if let Some((_, command)) = questions.min_by_key(|(due, _)| *due) {
            self.poller.ask_when_free(command.to_bytes());
        }
    }

    fn awaited(&self) -> Option<Command> {
        Command::parse(str::from_utf8(self.poller.awaited()?).ok()?)
    }

    fn module(&mut self, number: u8) -> Option<&mut Module> {
        let is_wanted = self.listed.is_empty() || self.listed.contains(&number);
        is_wanted.then(|| self.modules.entry(number).or_insert_with(|| Module::new(number)))
    }
}
