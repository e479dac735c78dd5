//! Sends alarms to webhooks, ntfy and Alertmanager.
//!
//! Alarms are read from the journal and sent one at a time, in order. The cursor moves only after the receiver has
//! answered, so an outage delays them and loses none, and a crash repeats at most the last one.

mod alertmanager;
mod config;
mod http;
mod ntfy;
mod sink;

pub use config::{NotifyConfig, NotifyError, SecretUrl, Service};
pub use sink::NotifySink;
