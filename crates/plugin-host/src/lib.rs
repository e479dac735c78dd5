//! The collector's side of plugins.
//!
//! [`load_dir`] turns shared libraries and Modbus profiles into [`Protocol`](packwatch_sdk::Protocol)s, and [`isolated`] moves any
//! protocol's drivers into child processes. Either way a driver that fails does what a built-in one does: the call
//! panics, and the source that made it restarts.

mod foreign;
mod inspect;
mod instance;
mod isolate;
mod load;
mod profile;
mod refusal;
pub mod scaffold;

pub use foreign::{from_list, from_table};
pub use isolate::{isolated, serve};
pub use load::{LoadedPlugin, load, load_dir};
pub use refusal::{LoadError, Refusal};
