//! Writes events to Parquet files: each event once, and each file whole or not at all.
//!
//! Between two rotations the events wait in the journal, not in memory. A rotation reads them from there, writes them
//! to hidden files, and publishes those in one step with the journal's position (`folder.rs`).

mod config;
mod error;
mod folder;
mod retention;
#[cfg(test)]
mod rig;
mod rotation;
mod sink;

pub use config::ParquetConfig;
pub use error::ParquetError;
pub use sink::ParquetSink;

/// The name of the one sink type that runs unless it is turned off.
pub const TYPE_NAME: &str = "parquet";

inventory::submit!(crate::SinkType::of::<ParquetSink>(TYPE_NAME));
