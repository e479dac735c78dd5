//! History on disk, as Parquet files. It knows nothing of the collector.
//!
//! [`schema`] and [`layout`] are the format, and a [`write::Writer`] makes the files. An [`Archive`] streams the events
//! that a [`Filter`] selects, and [`export`] writes them out. [`import`] adds other loggers' files, and [`summary`] gives
//! charts and timelines. Memory grows with the number of packs, and hardly with the number of readings.

mod error;
mod export;
mod filter;
pub mod import;
pub mod layout;
mod read;
pub mod renames;
pub mod schema;
pub mod summary;
mod time_text;
pub mod write;

pub use error::Error;
pub use export::{Format, export};
pub use filter::Filter;
pub use read::{Archive, Journal, Omissions, Order, Scan, SkippedFile, Store, Waiting, Wanted, bookmarks};
pub use time_text::{TimeError, zone_name};
