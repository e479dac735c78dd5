use std::fmt::Display;
use std::sync::Arc;

use packwatch_model::Pack;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::context::{RunContext, SinkContext};
use crate::feed::Feed;
use crate::outcome::{DeliveryError, Outcome};
use crate::policy::Policy;

/// A destination: how to fill a batch, and how to deliver it.
///
/// The [delivery loop](crate::run) does the rest. A sink never moves its cursor, waits between attempts, or raises an
/// alarm. Any of its futures may be dropped at any moment, and each run begins with a clone of the sink as it was
/// configured.
pub trait Sink: Clone + Send + Sync + 'static {
    /// Its table, less `type` and `enabled`. It must serialize with its secrets masked.
    type Config: DeserializeOwned + Serialize;
    /// Why a table cannot work, with the remedy.
    type ConfigError: Display;
    /// Where its data comes from. This alone decides whether it holds a cursor into the journal.
    type Feed: Feed;
    /// What is delivered together. It is kept from attempt to attempt, so it can also say how far they got.
    type Batch: Default + Send;

    /// Checks the table and reads its secrets. It contacts no server and writes no file.
    fn configure(config: &Self::Config, context: &SinkContext) -> Result<Self, Self::ConfigError>;

    /// How the loop is to pace it.
    fn policy(&self) -> Policy;

    /// Waits for data and adds it to `batch`. It comes before each attempt, so `batch` may hold what the last one left.
    ///
    /// A sink that keeps a connection makes it here.
    fn fill(
        &mut self,
        batch: &mut Self::Batch,
        feed: &mut Self::Feed,
        context: &RunContext,
    ) -> impl Future<Output = Result<(), DeliveryError>> + Send;

    /// Makes one attempt. After an [`Outcome`], the cursor moves past all that the feed gave for this batch.
    fn deliver(
        &mut self,
        batch: &mut Self::Batch,
        context: &RunContext,
    ) -> impl Future<Output = Result<Outcome, DeliveryError>> + Send;

    /// Does what must wait until the cursor has moved.
    fn committed(
        &mut self,
        _batch: Self::Batch,
        _context: &RunContext,
    ) -> impl Future<Output = Result<(), DeliveryError>> + Send {
        async { Ok(()) }
    }

    /// Takes leave of the destination when the loop ends. It gets two seconds.
    fn close(&mut self, _context: &RunContext) -> impl Future<Output = ()> + Send {
        async {}
    }

    /// Sends a test notification from `collector` in one attempt, if it is a sink that notifies.
    fn send_test(&self, _collector: Arc<Pack>) -> impl Future<Output = Option<Result<(), DeliveryError>>> + Send {
        async { None }
    }
}
