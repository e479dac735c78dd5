//! The driver for any protocol of requests and replies. A brand supplies a [`Codec`], and [`Polled`] does the rest.
//!
//! It paces and retries the requests, joins a cycle's replies into one reading, pairs replies with the requests in a
//! capture, finds the packs of a rack, gives way to another bus master, and tells a probe what it may send.
//!
//! ```
//! use std::time::Duration;
//!
//! use packwatch_sdk::modbus::{self, Read, Registers};
//! use packwatch_sdk::poll::Pacing;
//! use packwatch_sdk::polled::{Codec, Frame, Pack, Polled, Reply, Request};
//! use packwatch_sdk::testing::Bench;
//! use packwatch_sdk::wire::scaled;
//! use packwatch_sdk::{Checksums, Descriptor, Rejection, Scan, Setup, SetupError, Transport};
//!
//! struct Voltmeter;
//!
//! impl Codec for Voltmeter {
//!     fn descriptor() -> Descriptor {
//!         Descriptor { name: "voltmeter".into(), baud_rates: vec![9600], ..Descriptor::default() }
//!     }
//!
//!     fn new(setup: &Setup) -> Result<Self, SetupError> {
//!         setup.expect_no_options().map(|()| Self)
//!     }
//!
//!     fn pacing(&self, _: Transport) -> Pacing {
//!         Pacing { gap: Duration::from_millis(50), reply_timeout: Duration::from_secs(1), retries: 1 }
//!     }
//!
//!     fn requests(&self, _: u8) -> Vec<Request> {
//!         vec![Request::reading(0, Read::holding_registers(1, 0, 1).to_bytes())]
//!     }
//!
//!     fn scan(&self, bytes: &[u8], request: Option<&[u8]>, checksums: Checksums) -> Scan {
//!         modbus::scan(bytes, request, checksums)
//!     }
//!
//!     fn classify(&mut self, frame: &[u8], request: Option<&[u8]>) -> Result<Frame, Rejection> {
//!         Ok(modbus::classify(frame, request))
//!     }
//!
//!     fn decode(&mut self, reply: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
//!         let registers = Registers::new(reply.command, frame)?;
//!         pack.reading.voltage_v = registers.u16(0).map(|raw| scaled(raw, 100));
//!         Ok(())
//!     }
//! }
//!
//! let mut bench = Bench::open::<Polled<Voltmeter>>(&Setup { transport: Transport::Serial, ..Setup::default() })?;
//! bench.bytes(&[0x01, 0x03, 0x02, 0x14, 0xA0, 0xB7, 0x3C]);
//! assert_eq!(bench.readings()[0].voltage_v, Some(52.8));
//! # Ok::<(), SetupError>(())
//! ```

mod assembly;
mod bus;
mod codec;
mod driver;
mod pack;
mod query;
mod rack;
mod rota;
mod search;
mod session;

pub use codec::{Codec, Frame, Record, Reply, Request, check_addresses};
pub use driver::Polled;
pub use pack::Pack;
