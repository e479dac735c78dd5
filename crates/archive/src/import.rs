//! Reads other loggers' CSV files, and adds them to a history.
//!
//! A file is read twice. The first pass keeps a bounded sample from all over it, from which the times (`time`) and the
//! columns (`recognize`) are worked out. The second turns each row into a reading (`plan`).
//!
//! | Form | Read by |
//! |---|---|
//! | A row for each reading | `wide` |
//! | A row for each change of one sensor, as from Home Assistant and InfluxDB | `changes` |
//! | Our own export | `own` |
//!
//! Whatever could mean two things is a [`Refusal`] that names the flag which settles it. Whatever is concluded from the
//! values, and whatever is left out, is in the [`Summary`].

mod cell_values;
mod change_columns;
mod changes;
mod file;
mod header;
mod held;
mod history;
mod options;
mod own;
mod packs;
mod plan;
mod recognize;
mod refusal;
mod sample;
mod spill;
mod staging;
mod summary;
mod survey;
mod text;
mod time;
mod unit;
mod vocabulary;
mod wide;

pub use file::read_csv;
pub use history::{History, ImportError};
pub use options::{CurrentSign, DateOrder, Decimal, Mapping, MappingError, Options};
pub use refusal::Refusal;
pub use summary::Summary;
