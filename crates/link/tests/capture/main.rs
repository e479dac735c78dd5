//! The forms of a capture.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod btsnoop;
mod bytes;
mod can;
