//! How commands reach a collector's state: over the socket in `data_dir` while it runs, and directly while it does not.
//!
//! A [`Request`] is answered by any number of [`Reply::Data`] and one [`Reply::End`]. Each operation is written once
//! and knows nothing of the socket, so the running collector and a [`Session`] on a stopped one call the same code.

mod change;
mod copy;
mod message;
mod ownership;
mod server;
mod session;
mod socket;
mod tap;

pub(crate) use change::{Change, Subject};
pub(crate) use copy::{copy_journal, journal_tail, parquet_folder};
pub(crate) use message::{Call, Request};
pub(crate) use ownership::Owner;
pub(crate) use server::Server;
pub(crate) use session::{Session, ask_running};
pub(crate) use socket::{ConnectError, connect};
pub(crate) use tap::record;
