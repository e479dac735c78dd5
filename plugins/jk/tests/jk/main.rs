//! Both drivers against frames that are laid out by offset, with the values that those bytes stand for.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod ble;
mod conformance;
mod decoding;
mod frames;
mod probe;
mod rs485;
mod secrets;
