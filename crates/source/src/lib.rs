//! Joins a link to a driver, and normalizes what the driver reports.
//!
//! ```text
//! link ──▶ Decoder (driver, check, derive) ──▶ Feed (thin, stamp, count) ──▶ pipeline
//! ```
//!
//! [`Decoder`] and [`Feed`] do no I/O and read no clock, so `decode` and simulated history run the same code as a live
//! source. A [`Connection`] adds the link and the clock, and [`Source`] keeps one open for good.

mod collect;
mod config;
mod connection;
mod decoder;
mod downsample;
mod feed;
mod integrator;
mod known_packs;
mod normalize;
mod playback;
mod probe;
mod release_cycle;

pub use collect::Source;
pub use config::{PackNaming, SourceConfig, SourceProblem, read_option_files};
pub use connection::{Connection, ConnectionError, Step};
pub use decoder::{Decoder, Outcome};
pub use feed::{Arrival, Feed, FeedRules};
pub use known_packs::KnownPacks;
pub use playback::Playback;
pub use probe::{Detected, ProbeError, probe};
