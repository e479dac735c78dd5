//! The real binary over ptys, loopback TCP and files. These need nothing but Rust and a C compiler.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod alarms;
mod architecture;
mod bluetooth;
mod collect;
mod configuration;
mod control;
mod decode;
mod esphome;
mod faults;
mod first_contact;
mod history;
mod import;
mod influx;
mod metrics;
mod mistakes;
mod plugins;
mod probe;
mod rack;
mod recovery;
mod report;
mod scripted;
mod simulate;
mod storage;
mod text_protocols;
mod web;
mod wired;
