//! The sink and a real journal, against a stand-in that answers as each kind of InfluxDB is documented to.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod answers;
mod requests;
mod rig;
