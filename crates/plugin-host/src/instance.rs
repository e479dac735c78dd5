//! A running driver, apart from the factory that made it.
//!
//! A built-in driver's type is its own factory. The drivers of a library or a child process all have one type, and their
//! [`Protocol`](packwatch_sdk::Protocol) describes and makes them.

use std::time::Duration;

use packwatch_sdk::{CanFrame, CanId, Descriptor, Driver, Output, SafeRequests, Setup, SetupError};

/// The methods of a [`Driver`] that take part in a conversation.
pub(crate) trait Instance: Send + Sized + 'static {
    fn begin_probe(&mut self, known_addresses: &[u8]) -> SafeRequests;

    fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output);

    fn handle_can(&mut self, frame: &CanFrame, now: Duration, out: &mut Output);

    fn handle_deadline(&mut self, now: Duration, out: &mut Output);

    fn finish(&mut self, out: &mut Output);

    /// The instance as the rest of the collector takes it. `can_ids` are those that it asked for when it was opened.
    fn into_driver(self, can_ids: Vec<CanId>) -> Box<dyn Driver> {
        Box::new(Opened { instance: self, can_ids })
    }
}

struct Opened<I> {
    instance: I,
    can_ids: Vec<CanId>,
}

impl<I: Instance> Driver for Opened<I> {
    // The trait requires the factory's two functions. They are no part of a `dyn Driver`, so nothing calls them.
    fn descriptor() -> Descriptor {
        Descriptor::default()
    }

    fn new(_: &Setup) -> Result<Self, SetupError> {
        Err(SetupError::new("only its protocol can open a hosted driver"))
    }

    fn can_ids(&self) -> Vec<CanId> {
        self.can_ids.clone()
    }

    fn begin_probe(&mut self, known_addresses: &[u8]) -> SafeRequests {
        self.instance.begin_probe(known_addresses)
    }

    fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output) {
        self.instance.handle_bytes(bytes, now, out);
    }

    fn handle_can(&mut self, frame: &CanFrame, now: Duration, out: &mut Output) {
        self.instance.handle_can(frame, now, out);
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        self.instance.handle_deadline(now, out);
    }

    fn finish(&mut self, out: &mut Output) {
        self.instance.finish(out);
    }
}
