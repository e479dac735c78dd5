//! Simulated batteries that speak each wire protocol.
//!
//! There are three layers, and only the last does I/O or reads a clock:
//!
//! - A [`Battery`] is cells, a load and a BMS, made from a [`PackSpec`].
//! - A [`Device`] gives batteries the wire protocol of a [`Model`], or of any other row of [`MODELS`]. A [`Recording`]
//!   needs no model: it gives the answers that a real battery once gave.
//! - A [`Simulator`] serves either on a pty, a TCP port or a CAN interface, until it is dropped.
//!
//! ```
//! use packwatch_model::protection::SHORT_CIRCUIT;
//! use packwatch_sim::{Device, Fault, Model, Simulator};
//!
//! let simulator = Simulator::tcp(Device::frozen(Model::Nw))?;
//! println!("{}", simulator.source_table("garage"));
//! assert_eq!(simulator.values().voltage_v, 52.8);
//!
//! simulator.inject(Fault::Protection(SHORT_CIRCUIT));
//! assert!(!simulator.values().discharge_enabled);
//! # Ok::<(), packwatch_sim::ServeError>(())
//! ```
//!
//! The encoders share no code with the drivers, not even a checksum, so that a mistake in one shows against the other.

mod battery;
mod capture;
mod device;
mod endpoint;
mod fault;
mod firmware;
mod limits;
mod load;
mod model;
mod model_spec;
mod outbox;
mod recording;
mod server;
mod spec;
mod values;

pub use battery::{Battery, Cell};
pub use capture::write_capture;
pub use device::Device;
pub use endpoint::Endpoint;
pub use fault::{Fault, TimedFault, Weakness};
pub use firmware::MODELS;
pub use limits::Limits;
pub use load::Load;
pub use model::Model;
pub use model_spec::{AsModelSpec, ModelSpec};
pub use packwatch_link::capture::Payload;
pub use recording::{Exchange, Recording, Transmission};
pub use server::{Place, Pool, ServeError, Simulator};
pub use spec::{Identity, PackSpec};
pub use values::Values;
