//! `packwatch simulate`, and the simulator's encoders against the real drivers.

mod command;
mod decoded;
mod expected;
mod history;
mod polled;
mod recorded;
