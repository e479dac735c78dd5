use std::time::{Duration, Instant};

use packwatch_live::Live;
use packwatch_model::{Alarm, Event, Severity, Timestamp};
use reqwest::Url;
use serde_json::Value;

use super::config::{NotifyConfig, NotifyError};

/// A kind of receiver: where it is posted to, and what.
pub(super) trait Service: Clone + Send + Sync + 'static {
    /// The default of `min_severity`. This one is for a service that pages a person.
    const MIN_SEVERITY: Severity = Severity::Warning;

    /// Also returns where to post, given the configured URL.
    fn new(config: &NotifyConfig, url: &Url) -> Result<(Self, Url), NotifyError>;

    /// What to post for an alarm event.
    fn body(&mut self, notification: &Notification) -> Value;

    /// How often it must be told again what is firing, if at all.
    fn resend_every(&self) -> Option<Duration> {
        None
    }

    /// What to post then, in one request each.
    fn repeats(&mut self, _live: &Live, _is_wanted: impl Fn(&Alarm) -> bool) -> Vec<Value> {
        Vec::new()
    }
}

/// An alarm event on its way to a receiver.
pub(super) struct Notification<'a> {
    pub(super) event: &'a Event,
    /// The body of that event.
    pub(super) alarm: &'a Alarm,
    /// For the end of an alarm, its firing, if this run has delivered that.
    pub(super) firing: Option<DeliveredFiring>,
}

impl Notification<'_> {
    pub(super) fn time(&self) -> Timestamp {
        self.event.time.unwrap_or_else(Timestamp::now)
    }
}

#[derive(Clone, Copy)]
pub(super) struct DeliveredFiring {
    pub(super) began: Timestamp,
    pub(super) delivered: Instant,
}
