//! Joins a link to a driver, and normalizes what the driver reports.
//!
//! ```text
//! link ──▶ Decoder (driver, check, derive) ──▶ Feed (thin, stamp, count) ──▶ pipeline
//! ```
//!
//! [`Decoder`] and [`Feed`] do no I/O and read no clock, so `decode` and simulated history run the same code as a live
//! source. A [`Connection`] adds the link and the clock, and [`Source`] keeps one open for good.

mod adapter_key;
mod bus_round;
mod collect;
mod config;
mod connection;
mod decoder;
mod downsample;
mod dry_run;
mod feed;
mod fit;
mod guard;
mod integrator;
mod known_packs;
mod modbus;
mod naming;
mod normalize;
mod option_files;
mod plausibility;
mod playback;
mod probe;
mod recognition;
mod release_cycle;
mod replay;
mod secret_options;
mod source;
mod stamp;
mod tap;

pub use adapter_key::{AdapterKeyError, read_adapter_key};
pub use config::{SourceConfig, SourceProblem};
pub use connection::{Connection, ConnectionError, Step};
pub use decoder::{Decoder, Outcome, StartError};
pub use dry_run::{DryRun, Unanswered};
pub use feed::{Arrival, Feed, FeedRules};
pub use fit::{Choice, Fit, Rivals};
pub use known_packs::KnownPacks;
pub use modbus::speaks_modbus;
pub use naming::PackNaming;
pub use option_files::{OptionFileError, read_option_files};
pub use plausibility::Plausibility;
pub use playback::Playback;
pub use probe::{Detected, Effort, ProbeError, probe};
pub use recognition::{Confidence, Recognition, Recognizer};
pub use replay::ReplayError;
pub use secret_options::{SecretOptionError, SecretOptions};
pub use source::Source;
pub use tap::{Tap, TappedStep, Traffic};
