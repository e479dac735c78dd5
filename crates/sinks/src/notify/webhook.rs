//! Any server that takes the alarm event as JSON.

use packwatch_model::Severity;
use reqwest::Url;
use serde_json::{Value, json};

use super::config::{NotifyConfig, NotifyError};
use super::service::{Notification, Service};
use super::sink::NotifySink;
use crate::SinkType;

inventory::submit!(SinkType::of::<NotifySink<Webhook>>("webhook"));

#[derive(Clone)]
struct Webhook;

impl Service for Webhook {
    const MIN_SEVERITY: Severity = Severity::Info;

    fn new(_: &NotifyConfig, url: &Url) -> Result<(Self, Url), NotifyError> {
        Ok((Self, url.clone()))
    }

    fn body(&mut self, notification: &Notification) -> Value {
        json!(notification.event)
    }
}

#[cfg(test)]
mod tests {
    use crate::conformance::{HttpRig, RigType};

    inventory::submit!(RigType { sink_type: "webhook", start: |_| HttpRig::start("") });
}
