//! Write a driver for a battery management system.
//!
//! A [`Driver`] does no I/O and reads no clock. It is given input and the time, and answers through an [`Output`]:
//! readings, requests to send and its next deadline. Every link, `packwatch decode` and every test drive that same code.
//!
//! A plugin is one such type and one call of [`export!`]. For a protocol of requests and replies, [`polled`] is that
//! driver, and a brand only describes its frames. [`Framer`], [`checksum`], [`wire`], [`AlarmBits`], [`modbus`],
//! [`tilde`] and [`poll`] do the work that protocols share, and [`testing`] and [`conformance`] try the result without a
//! battery.

pub mod abi;
mod bits;
pub mod ble;
pub mod checksum;
pub mod conformance;
mod descriptor;
mod driver;
#[doc(hidden)]
pub mod export;
mod framer;
pub mod modbus;
mod options;
mod output;
pub mod poll;
pub mod polled;
mod protocol;
mod setup;
pub mod testing;
pub mod tilde;
pub mod wire;
pub mod writes;

pub use bits::{AlarmBits, set_balancing_cells};
pub use descriptor::{BleProfile, CanId, Descriptor, Input};
pub use driver::{CanFrame, Driver, SafeRequests};
pub use framer::{Framer, Scan};
pub use output::{Action, Output, RejectReason, Rejection, Report};
pub use packwatch_model::{Fields, Info, Name, Protections, Reading, Settings, Value, extra, protection, setting};
pub use protocol::{Protocol, builtin, panic_message};
pub use setup::{Checksums, Setup, SetupError, Transport};
