//! Publishes the live state over MQTT, with Home Assistant discovery.
//!
//! A reading is published at most once, only while it is current, and is never retained, so that no subscriber can take
//! an old one for new. Everything else is retained, and published again on every connection.

mod config;
mod connection;
mod discovery;
mod entity;
mod publisher;
mod sink;
mod topics;

inventory::submit!(crate::SinkType::of::<sink::MqttSink>("mqtt"));
