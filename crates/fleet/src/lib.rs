//! Carries events from sites to hubs over NATS JetStream.
//!
//! A site's `nats` sink publishes its journal, one message at a time, and moves its cursor once the stream has the
//! message. A [`Hub`] appends each message to its own journal and acknowledges it once that is synced. Three rules make
//! this exactly-once and ordered:
//!
//! - A site belongs to one partition, and a partition has one consumer. The stream is a work queue, so the server
//!   refuses a second.
//! - A consumer has one message in flight, so a redelivery cannot be overtaken.
//! - The hub saves the last sequence number of each site's journal together with the events, and drops what is not past it.

mod config;
mod connection;
mod error;
mod hub;
pub mod message;
mod publish;
mod sink;
mod stream;
pub mod subject;

pub use config::{HubConfig, NatsConfig, Share, ShareError};
pub use error::ConfigError;
pub use hub::{Hub, SavedSite};
