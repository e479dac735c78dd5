//! Alarm rules over the event stream.
//!
//! The [`Engine`] does no I/O and reads no clock: it is given events and the time, and answers with alarm events.
//!
//! - A value that is missing neither raises nor clears an alarm. One that stays missing ends it, and says so.
//! - Every `firing` is followed by one `resolved` of the same severity, across restarts and reloads.

mod catalog;
mod components;
mod config;
mod engine;
mod evidence;
mod field;
mod limits;
mod lint;
mod policy;
mod problem;
mod rule;
mod rulebook;
mod saved;
mod settings;
mod topic;
mod tracker;
mod watched;

pub use config::{AlarmsConfig, ConfigError, RuleConfig};
pub use engine::Engine;
pub use lint::{PackProfile, idle_rules};
pub use policy::Policy;
pub use saved::{STATE_PREFIX, StateChange};
pub use topic::Topic;
