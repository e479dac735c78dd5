//! The sink contract, the delivery loop, and a module for each destination.
//!
//! A [`Sink`] fills a batch from its [`Feed`] and delivers it. The loop, [`run`], owns the cursor, the back-off, the
//! health and the alarms, and acts on how each attempt ends:
//!
//! | Outcome | The data | Then |
//! |---|---|---|
//! | [Delivered](Outcome::Delivered) | is at the destination | The cursor moves, and the sink's alarms end |
//! | [Rejected](Outcome::Rejected) | is counted as lost, in part or whole | The same |
//! | [Retry](RetryClass::Retry) | is kept | Another attempt follows after a back-off |
//! | [Blocked](RetryClass::Blocked) | is kept | The same, and `delivery_blocked` is raised |
//!
//! Each destination adds itself to the table of [`SinkType`]s, so its `mod` line below is all that names it.

mod blocking;
#[cfg(any(test, feature = "conformance"))]
pub mod conformance;
mod context;
mod contract;
mod delivery;
mod feed;
mod health;
mod outcome;
mod policy;
pub mod quarantine;
mod quote;
mod registry;
pub mod tls;

// The destinations.
pub mod influx;
mod mqtt;
mod notify;
pub mod parquet;
pub mod prometheus;
#[cfg(feature = "s3")]
mod s3;

pub use context::{RunContext, SinkContext};
pub use contract::Sink;
pub use delivery::run;
pub use feed::{Alarms, Events, Feed, FeedKind, JournalFeed, LiveState, ParquetFiles};
pub use outcome::{DeliveryError, Outcome, Rejection, RetryClass};
pub use policy::{Policy, StallAlarm};
pub use quote::quote;
pub use registry::{ConfiguredSink, SinkType};
