//! The real binary against real servers and a real kernel. Run them with `tests/run-system`.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod alarms;
mod analysis;
mod backfill;
mod browser;
mod dbc;
mod deploy;
mod esphome;
mod fleet;
mod influx;
mod kernel;
mod modbus;
mod mqtt;
mod plugins;
mod prometheus;
#[path = "../rig/requests.rs"]
mod requests;
mod storage;
mod users;
#[path = "../rig/watch.rs"]
mod watch;
