//! Sends alarms to people, through a [service](service::Service) that takes JSON over HTTP.
//!
//! Alarms are read from the journal and sent one at a time, in order. The cursor moves only after the receiver has
//! answered, so an outage delays them and loses none, and a crash repeats at most the last one.

mod config;
mod http;
mod service;
mod sink;

// The services.
mod alertmanager;
mod ntfy;
mod webhook;
