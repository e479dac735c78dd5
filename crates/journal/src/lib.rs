//! The journal: every event, on disk, until each durable sink has delivered it.
//!
//! A [`Journal`] is a handle to one thread, which owns the SQLite database. Producers leave their events in its inbox
//! and never wait; each sink reads through a [`Reader`] with a cursor of its own.
//!
//! # Invariants
//!
//! - One transaction saves the events appended so far with the totals, states and cursors as of that moment.
//! - A reader sees only synced events. While the disk fails, those that ask for it also see what waits in memory.
//! - The thread's memory holds everything but the events. So after any fault the database can be opened again, or made
//!   anew, and brought up to date by one transaction.
//! - An event that a sink may have delivered is never given to that sink with another time.
//! - Clones and backups share the journal's id, and go on to use the same positions and sequence numbers for different
//!   events. So each event keeps the id of the run that appended it, and destinations know it by that.
//!
//! The format is described in `record.rs` and [`codec`].

mod bookmark;
mod clock;
pub mod codec;
mod config;
mod corrections;
mod cursors;
mod database;
mod disk;
mod error;
mod header;
mod inbox;
mod journal;
mod log;
mod reader;
mod record;
mod salvage;
mod space;
mod state;
mod tail;
mod unsynced;
mod writer;

pub use bookmark::Bookmark;
pub use clock::ClockStep;
pub use config::JournalConfig;
pub use cursors::OtherSinks;
pub use error::JournalError;
pub use journal::{Journal, Urgency};
pub use reader::{Batch, Entry, Position, Reader, Runs};
pub use space::watch_free_space;
pub use tail::{StoredTail, TailDecoder};
pub use writer::{CopyReader, CopyWriter, LiveTail};
