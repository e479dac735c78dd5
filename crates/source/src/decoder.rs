use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use packwatch_link::capture::Payload;
use packwatch_model::{Body, Info, Pack, Settings};
use packwatch_sdk::{Action, CanId, Descriptor, Driver, Output, Protocol, RejectReason, Rejection, Report, Setup};

use crate::PackNaming;
use crate::normalize::normalize;

/// A driver, and the checks that stand between it and the rest of the collector.
///
/// It outlives connections, so device info and settings are passed on only when they change.
pub struct Decoder {
    protocol: Arc<dyn Protocol>,
    setup: Setup,
    naming: PackNaming,
    invert_current: bool,
    driver: Option<Box<dyn Driver>>,
    deadline: Option<Duration>,
    output: Output,
    /// Boxed, since a map makes room for eleven values and most sources have one pack.
    packs: BTreeMap<Option<u8>, Box<KnownPack>>,
}

struct KnownPack {
    pack: Arc<Pack>,
    info: Option<Info>,
    settings: Option<Settings>,
}

/// What came of a driver's input.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "a box would add an allocation to every reading")]
pub enum Outcome {
    /// A reading, or device info or settings that are new.
    Report(Arc<Pack>, Body),
    /// A good frame.
    Accepted,
    /// A frame or a report that was dropped.
    Rejected(Rejection),
    /// Frames that never arrived.
    Lost(u32),
    /// A request to send.
    Send(Vec<u8>),
    /// The driver gave up on the connection, for this reason. It takes no input until it is started again.
    GaveUp(String),
    /// The driver panicked, with this message. It takes no input until it is started again.
    Panicked(String),
}

impl Decoder {
    /// A decoder whose driver is yet to be started.
    pub fn new(protocol: Arc<dyn Protocol>, setup: Setup, naming: PackNaming, invert_current: bool) -> Self {
        let (output, packs) = (Output::default(), BTreeMap::new());
        Self { protocol, setup, naming, invert_current, driver: None, deadline: None, output, packs }
    }

    /// The protocol that it decodes.
    pub fn descriptor(&self) -> &Descriptor {
        self.protocol.descriptor()
    }

    /// Makes a new driver for a new connection, and returns the CAN frames that it wants. Its first deadline is zero.
    pub fn start(&mut self) -> Result<Vec<CanId>, String> {
        (self.driver, self.deadline) = (None, None);
        let open = || self.protocol.open(&self.setup).map(|driver| (driver.can_ids(), driver));
        let opened = contain(open).map_err(|message| format!("the driver panicked while starting: {message}"))?;
        let (can_ids, driver) = opened.map_err(|error| error.to_string())?;
        (self.driver, self.deadline) = (Some(driver), Some(Duration::ZERO));
        Ok(can_ids)
    }

    /// Whether the driver was started and has neither given up nor panicked.
    pub fn is_running(&self) -> bool {
        self.driver.is_some()
    }

    /// When the driver wants [`Decoder::advance`] to be called, counted from the start of the connection.
    pub fn deadline(&self) -> Option<Duration> {
        self.deadline
    }

    /// Wakes the driver if its deadline has come.
    pub fn advance(&mut self, now: Duration, outcomes: &mut Vec<Outcome>) {
        if self.deadline.take_if(|deadline| *deadline <= now).is_some() {
            self.call(outcomes, |driver, out| driver.handle_deadline(now, out));
        }
    }

    /// Gives the driver what arrived.
    pub fn handle(&mut self, payload: &Payload, now: Duration, outcomes: &mut Vec<Outcome>) {
        self.call(outcomes, |driver, out| match payload {
            Payload::Bytes(bytes) => driver.handle_bytes(bytes, now, out),
            Payload::Can(frame) => driver.handle_can(frame, now, out),
        });
    }

    /// Ends the input of a capture.
    pub fn finish(&mut self, outcomes: &mut Vec<Outcome>) {
        self.call(outcomes, |driver, out| driver.finish(out));
    }

    fn call(&mut self, outcomes: &mut Vec<Outcome>, call: impl FnOnce(&mut dyn Driver, &mut Output)) {
        let Some(mut driver) = self.driver.take() else { return };
        let mut output = std::mem::take(&mut self.output);
        if let Err(message) = contain(|| call(driver.as_mut(), &mut output)) {
            // What it said before it panicked is dropped with it, since its state may have been wrong already.
            self.deadline = None;
            return outcomes.push(Outcome::Panicked(message));
        }
        self.driver = Some(driver);
        outcomes.extend(output.drain().filter_map(|action| self.outcome(action)));
        self.output = output;
    }

    fn outcome(&mut self, action: Action) -> Option<Outcome> {
        Some(match action {
            Action::Report { address, report } => self.report(address, report)?,
            Action::Accept => Outcome::Accepted,
            Action::Reject(rejection) => Outcome::Rejected(rejection),
            Action::Lost(count) => Outcome::Lost(count),
            Action::Send(request) => Outcome::Send(request),
            Action::WakeAt(time) => {
                self.deadline = Some(time);
                return None;
            }
            Action::Reconnect(reason) => {
                (self.driver, self.deadline) = (None, None);
                Outcome::GaveUp(reason)
            }
        })
    }

    fn report(&mut self, address: Option<u8>, report: Report) -> Option<Outcome> {
        let known = self.packs.entry(address).or_insert_with(|| {
            let pack = self.naming.pack(&self.protocol.descriptor().name, address);
            Box::new(KnownPack { pack, info: None, settings: None })
        });
        let body = match report {
            Report::Reading(mut reading) => {
                normalize(&mut reading, self.invert_current);
                Body::Reading(reading)
            }
            Report::Info(info) => Body::Info(if_changed(&mut known.info, info)?),
            Report::Settings(settings) => Body::Settings(if_changed(&mut known.settings, settings)?),
        };
        Some(match body.check() {
            Ok(()) => Outcome::Report(known.pack.clone(), body),
            Err(detail) => Outcome::Rejected(Rejection::new(RejectReason::Implausible, detail)),
        })
    }
}

fn if_changed<T: Clone + PartialEq>(last: &mut Option<T>, new: T) -> Option<T> {
    (last.as_ref() != Some(&new)).then(|| last.insert(new).clone())
}

/// Turns a panic into its message.
fn contain<T>(call: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(call)).map_err(|panic| packwatch_sdk::panic_message(&*panic).to_owned())
}
