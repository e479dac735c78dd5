//! History on disk, as Parquet files.
//!
//! [`schema`] and [`layout`] are the format, and [`write`] makes the files. An [`Archive`] streams the events that a
//! [`Filter`] selects, and [`export`] writes them out. Memory grows with the number of packs, and hardly with the number
//! of readings.

mod error;
mod export;
mod filter;
pub mod layout;
mod moment;
mod read;
pub mod schema;
pub mod words;
pub mod write;

pub use error::Error;
pub use export::{Format, export};
pub use filter::Filter;
pub use read::{Archive, Omissions, Order, Scan, SkippedFile};
