//! Writes events to Parquet files, one for each kind and date.

mod columns;
mod file;
mod rotation;
mod rows;

pub use file::Staged;
pub use rotation::Rotation;
