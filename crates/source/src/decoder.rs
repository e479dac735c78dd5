use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use packwatch_link::capture::Payload;
use packwatch_model::{Body, DroppedValue, Info, Pack, Settings};
use packwatch_sdk::ble::Device;
use packwatch_sdk::{Action, CanId, Descriptor, Driver, Output, Protocol, Rejection, Report, Setup, SetupError};

use crate::PackNaming;
use crate::guard::StrangerGuard;
use crate::normalize::normalize;

/// A driver, and the checks that stand between it and the rest of the collector.
///
/// It outlives connections, so device info and settings are passed on only when they change.
pub struct Decoder {
    protocol: Arc<dyn Protocol>,
    setup: Setup,
    naming: PackNaming,
    invert_current: bool,
    /// Present where the protocol was guessed.
    guard: Option<Box<StrangerGuard>>,
    /// Whether a probe has just found the bus free, so that the next driver need not listen first.
    is_bus_free: bool,
    driver: Option<Box<dyn Driver>>,
    deadline: Option<Duration>,
    output: Output,
    is_refused: bool,
    /// Boxed, since a map makes room for eleven values and most sources have one pack.
    packs: BTreeMap<Option<u8>, Box<ReportedPack>>,
}

struct ReportedPack {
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
    /// A frame that was dropped.
    Rejected(Rejection),
    /// An impossible value that was left out of the next report.
    Dropped(DroppedValue),
    /// Frames that never arrived.
    Lost(u32),
    /// A request to send.
    Send(Vec<u8>),
    /// The driver gave up on the connection, for this reason. It takes no input until it is started again.
    GaveUp(String),
    /// The driver panicked, with this message. It takes no input until it is started again.
    Panicked(String),
}

/// Why a driver could not be started.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum StartError {
    #[error(transparent)]
    Setup(#[from] SetupError),
    #[error("the driver panicked while starting: {0}")]
    Panicked(String),
}

impl Decoder {
    /// A decoder whose driver is yet to be started.
    pub fn new(protocol: Arc<dyn Protocol>, setup: Setup, naming: PackNaming, invert_current: bool) -> Self {
        Self {
            protocol,
            setup,
            naming,
            invert_current,
            guard: None,
            is_bus_free: false,
            driver: None,
            deadline: None,
            output: Output::default(),
            is_refused: false,
            packs: BTreeMap::new(),
        }
    }

    /// For a protocol that the user has not named: what is not known to be a battery of its kind gets only reads.
    /// `known_addresses` are those at which one has been found before.
    #[must_use]
    pub fn among_strangers(mut self, known_addresses: Vec<u8>) -> Self {
        self.guard = Some(Box::new(StrangerGuard::new(known_addresses, self.descriptor().shared_bus)));
        self
    }

    pub(crate) fn note_free_bus(&mut self) {
        self.is_bus_free = true;
    }

    /// How much of the driver's listening has been done for it. That holds for one attempt to connect.
    pub(crate) fn take_head_start(&mut self) -> Duration {
        let is_bus_free = std::mem::take(&mut self.is_bus_free);
        Duration::from_secs(if is_bus_free { self.descriptor().listens_first_s.into() } else { 0 })
    }

    /// The protocol that it decodes.
    pub fn descriptor(&self) -> &Descriptor {
        self.protocol.descriptor()
    }

    /// The protocol that it decodes.
    pub fn protocol(&self) -> &Arc<dyn Protocol> {
        &self.protocol
    }

    /// Makes a new driver for a new connection, and returns the CAN frames that it wants. Its first deadline is zero.
    pub fn start(&mut self) -> Result<Vec<CanId>, StartError> {
        self.start_on(None)
    }

    /// Like [`Decoder::start`], on a link that may lead to a BLE device.
    pub(crate) fn start_on(&mut self, device: Option<&Device>) -> Result<Vec<CanId>, StartError> {
        self.stop();
        let open = || {
            let mut driver = match device {
                Some(device) => self.protocol.open_device(&self.setup, device)?,
                None => self.protocol.open(&self.setup)?,
            };
            if let Some(guard) = &mut self.guard {
                guard.declare(driver.begin_probe(guard.known_addresses()));
            }
            Ok::<_, SetupError>((driver.can_ids(), driver))
        };
        let (can_ids, driver) = contain(open).map_err(|Panic(message)| StartError::Panicked(message))??;
        self.driver = Some(driver);
        self.deadline = Some(Duration::ZERO);
        Ok(can_ids)
    }

    /// Among strangers, the addresses at which a battery of this protocol is known to be.
    pub(crate) fn known_addresses(&self) -> &[u8] {
        self.guard.as_ref().map_or(&[], |guard| guard.known_addresses())
    }

    /// Whether the driver was started and has neither given up nor panicked.
    pub fn is_running(&self) -> bool {
        self.driver.is_some()
    }

    /// Whether the driver gave up for good, so that no further connection should be made.
    pub(crate) fn is_refused(&self) -> bool {
        self.is_refused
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

    /// Ends the input, of a capture or of a link that broke.
    pub fn finish(&mut self, outcomes: &mut Vec<Outcome>) {
        self.call(outcomes, |driver, out| driver.finish(out));
    }

    fn call(&mut self, outcomes: &mut Vec<Outcome>, call: impl FnOnce(&mut dyn Driver, &mut Output)) {
        let Some(mut driver) = self.driver.take() else { return };
        let mut output = std::mem::take(&mut self.output);
        if let Err(Panic(message)) = contain(|| call(driver.as_mut(), &mut output)) {
            // What it said before it panicked is dropped with it, since its state may have been wrong already.
            self.stop();
            outcomes.push(Outcome::Panicked(message));
            return;
        }
        self.driver = Some(driver);
        self.is_refused = output.take_refusal();
        for action in output.drain() {
            self.act(action, outcomes);
        }
        self.output = output;
    }

    fn stop(&mut self) {
        self.driver = None;
        self.deadline = None;
    }

    fn act(&mut self, action: Action, outcomes: &mut Vec<Outcome>) {
        match action {
            Action::Report { address, report } => {
                self.note_pack(address);
                self.report(address, report, outcomes);
            }
            Action::Accept => {
                self.note_pack(None);
                outcomes.push(Outcome::Accepted);
            }
            Action::Reject(rejection) => outcomes.push(Outcome::Rejected(rejection)),
            Action::Lost(count) => outcomes.push(Outcome::Lost(count)),
            Action::Send(request) if self.guard.as_ref().is_some_and(|guard| !guard.allows(&request)) => {
                tracing::debug!("held back a request of {} that is not safe for a stranger", self.descriptor().name);
            }
            Action::Send(request) => outcomes.push(Outcome::Send(request)),
            Action::WakeAt(time) => self.deadline = Some(time),
            Action::Reconnect(reason) => {
                self.stop();
                outcomes.push(Outcome::GaveUp(reason));
            }
        }
    }

    fn note_pack(&mut self, address: Option<u8>) {
        if let Some(guard) = &mut self.guard {
            guard.note_pack(address);
        }
    }

    fn report(&mut self, address: Option<u8>, report: Report, outcomes: &mut Vec<Outcome>) {
        let known = self.packs.entry(address).or_insert_with(|| {
            let pack = self.naming.pack(&self.protocol.descriptor().name, address);
            Box::new(ReportedPack { pack, info: None, settings: None })
        });
        let mut body = match report {
            Report::Reading(reading) => Body::Reading(reading),
            Report::Info(info) => Body::Info(info),
            Report::Settings(settings) => Body::Settings(settings),
        };
        outcomes.extend(body.drop_impossible().into_iter().map(Outcome::Dropped));
        let is_news = match &mut body {
            Body::Reading(reading) => {
                normalize(reading, self.invert_current);
                true
            }
            Body::Info(info) => remember(&mut known.info, info),
            Body::Settings(settings) => remember(&mut known.settings, settings),
            Body::Link(_) | Body::Alarm(_) => false,
        };
        if is_news {
            outcomes.push(Outcome::Report(known.pack.clone(), body));
        }
    }
}

/// Keeps `new` as the last one, and says whether it differs from the one before.
fn remember<T: Clone + PartialEq>(last: &mut Option<T>, new: &T) -> bool {
    let is_changed = last.as_ref() != Some(new);
    if is_changed {
        *last = Some(new.clone());
    }
    is_changed
}

/// The message of a panic that was caught.
struct Panic(String);

fn contain<T>(call: impl FnOnce() -> T) -> Result<T, Panic> {
    catch_unwind(AssertUnwindSafe(call)).map_err(|panic| Panic(packwatch_sdk::panic_message(&*panic).to_owned()))
}
