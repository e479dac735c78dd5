//! Drivers for sealed batteries and balancers that speak Bluetooth Low Energy, with a module for each protocol.
//!
//! Most answer requests, so their driver is the SDK's [`Polled`](packwatch_sdk::polled::Polled), as in
//! `Polled<Litime>`. The driver of one that sends unasked is [`Pushed`], as in `Pushed<Topband>`.

mod abc;
mod cbt;
mod cbt_vb;
mod ecoworthy;
mod ej;
mod felicity;
mod humsienk;
mod ks;
mod link;
mod lipower;
mod litime;
mod neey;
mod offgridtec;
mod pushed;
mod roypow;
mod sized_modbus;
mod tdt;
mod tianpower;
mod topband;
mod values;
mod vatrer;

pub use abc::Abc;
pub use cbt::Cbt;
pub use cbt_vb::CbtVb;
pub use ecoworthy::Ecoworthy;
pub use ej::Ej;
pub use felicity::Felicity;
pub use humsienk::Humsienk;
pub use ks::Ks;
pub use lipower::Lipower;
pub use litime::Litime;
pub use neey::Neey;
pub use offgridtec::Offgridtec;
pub use pushed::{Prompts, Pushed, Stream};
pub use roypow::Roypow;
pub use tdt::Tdt;
pub use tianpower::Tianpower;
pub use topband::Topband;
pub use vatrer::Vatrer;
