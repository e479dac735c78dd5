//! Drivers that listen on a CAN bus. None of them ever sends.

mod dbc;
mod jk;
mod merger;
mod pylontech;
mod yuhesen;

pub use dbc::Dbc;
pub use jk::JkCan;
pub use pylontech::Pylontech;
pub use yuhesen::Yuhesen;
