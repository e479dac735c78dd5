//! The table of sink types, to which each sink adds its own row.

use std::pin::Pin;
use std::sync::Arc;

use packwatch_config::{ConfigError, Table};
use packwatch_journal::Journal;
use packwatch_model::Pack;
use tokio_util::sync::CancellationToken;

use crate::context::{RunContext, SinkContext};
use crate::contract::Sink;
use crate::delivery;
use crate::feed::{Feed, FeedKind};
use crate::outcome::DeliveryError;

type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// A value of the key `type`. A sink declares it with `inventory::submit!(SinkType::of::<MySink>("mine"));`.
pub struct SinkType {
    /// Its name in the configuration.
    pub name: &'static str,
    /// Where its data comes from.
    pub feed: FeedKind,
    rust_type: fn() -> &'static str,
    configure: fn(&Table, &SinkContext) -> Result<ConfiguredSink, ConfigError>,
}

inventory::collect!(SinkType);

impl SinkType {
    /// The row for `S`.
    pub const fn of<S: Sink>(name: &'static str) -> Self {
        Self { name, feed: S::Feed::KIND, rust_type: std::any::type_name::<S>, configure: ConfiguredSink::new::<S> }
    }

    /// Every type in this program, by name.
    pub fn all() -> Vec<&'static Self> {
        let mut types: Vec<_> = inventory::iter::<Self>().collect();
        types.sort_by_key(|sink_type| sink_type.name);
        types
    }

    /// The type with this name.
    pub fn named(name: &str) -> Option<&'static Self> {
        inventory::iter::<Self>().find(|sink_type| sink_type.name == name)
    }

    /// The crate that has its code, as Rust writes it.
    pub fn crate_name(&self) -> &'static str {
        (self.rust_type)().split("::").next().unwrap_or_default()
    }

    /// Reads and checks a table of this type.
    pub fn configure(&self, table: &Table, context: &SinkContext) -> Result<ConfiguredSink, ConfigError> {
        (self.configure)(table, context)
    }
}

/// A sink of any type, ready to run.
pub struct ConfiguredSink {
    sink: Box<dyn AnySink>,
    feed: FeedKind,
    settings: serde_json::Value,
}

impl ConfiguredSink {
    fn new<S: Sink>(table: &Table, context: &SinkContext) -> Result<Self, ConfigError> {
        let config: S::Config = table.read()?;
        let sink = S::configure(&config, context).map_err(|error| table.error(&[], error))?;
        let settings = serde_json::to_value(&config).unwrap_or_default();
        Ok(Self { sink: Box::new(sink), feed: S::Feed::KIND, settings })
    }

    /// Its table with the defaults filled in and the secrets masked.
    pub fn settings(&self) -> &serde_json::Value {
        &self.settings
    }

    /// Whether the journal must keep events for it.
    pub fn holds_cursor(&self) -> bool {
        self.feed.holds_cursor()
    }

    /// See [`run`](crate::run).
    pub async fn run(&self, journal: &Journal, context: &RunContext, stop: &CancellationToken) {
        self.sink.run(journal, context, stop).await;
    }

    /// Makes one attempt at the files that were finished at exit, if it is a sink that uploads.
    pub async fn upload_last_files(&self, journal: &Journal, context: &RunContext) {
        if self.feed == FeedKind::ParquetFiles {
            self.sink.run_once(journal, context).await;
        }
    }

    /// See [`Sink::send_test`].
    pub async fn send_test(&self, collector: Arc<Pack>) -> Option<Result<(), DeliveryError>> {
        self.sink.test(collector).await
    }
}

/// A [`Sink`] without its associated types.
trait AnySink: Send + Sync {
    fn run<'a>(&self, journal: &'a Journal, context: &'a RunContext, stop: &'a CancellationToken) -> BoxFuture<'a, ()>;
    fn run_once<'a>(&self, journal: &'a Journal, context: &'a RunContext) -> BoxFuture<'a, ()>;
    fn test(&self, collector: Arc<Pack>) -> BoxFuture<'_, Option<Result<(), DeliveryError>>>;
}

impl<S: Sink> AnySink for S {
    fn run<'a>(&self, journal: &'a Journal, context: &'a RunContext, stop: &'a CancellationToken) -> BoxFuture<'a, ()> {
        Box::pin(delivery::run(self.clone(), journal, context, stop))
    }

    fn run_once<'a>(&self, journal: &'a Journal, context: &'a RunContext) -> BoxFuture<'a, ()> {
        Box::pin(delivery::run_once(self.clone(), journal, context))
    }

    fn test(&self, collector: Arc<Pack>) -> BoxFuture<'_, Option<Result<(), DeliveryError>>> {
        Box::pin(self.send_test(collector))
    }
}
