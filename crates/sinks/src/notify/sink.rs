use std::collections::HashMap;
use std::sync::Arc;

use packwatch_live::Metric;
use packwatch_model::{Alarm, AlarmState, Body, Event, Name, Pack, PackId, Severity, Timestamp};
use tokio::time::{Duration, Instant};

use super::config::{NotifyConfig, NotifyError};
use super::http::{Receiver, Reply};
use super::service::{DeliveredFiring, Notification, Service};
use crate::{Alarms, DeliveryError, Outcome, Policy, Rejection, RunContext, Sink, SinkContext};

static SENT: Metric = Metric::counter("packwatch_notifications_total", "Alarm events that a receiver has taken.");

/// Sends alarm events to one receiver.
#[derive(Clone)]
pub(super) struct NotifySink<S> {
    service: S,
    receiver: Receiver,
    min_severity: Severity,
    /// By pack and rule.
    delivered_firings: HashMap<(PackId, Name), DeliveredFiring>,
    last_resend: Option<Instant>,
}

#[derive(Default)]
pub(super) enum Batch {
    #[default]
    Empty,
    /// `key` lets the receiver recognise a repeat.
    Event { event: Box<Event>, key: String },
    /// Whatever the service must be told again.
    Resend,
}

impl<S: Service> Sink for NotifySink<S> {
    type Config = NotifyConfig;
    type ConfigError = NotifyError;
    type Feed = Alarms;
    type Batch = Batch;

    fn configure(config: &NotifyConfig, _: &SinkContext) -> Result<Self, NotifyError> {
        let configured = config.url()?;
        let (service, url) = S::new(config, configured.expose())?;
        if service.resend_every().is_none() && config.resend_every.or(config.min_duration).is_some() {
            return Err(NotifyError::NotAlertmanager);
        }
        Ok(Self {
            service,
            receiver: Receiver::new(config, configured, url)?,
            min_severity: config.min_severity.unwrap_or(S::MIN_SEVERITY),
            delivered_firings: HashMap::new(),
            last_resend: None,
        })
    }

    fn policy(&self) -> Policy {
        Policy {
            first_retry: Duration::from_millis(250),
            // Short, because an alarm should follow soon after the end of an outage.
            longest_retry: Duration::from_secs(15),
            // So that a crash does not page anybody twice.
            syncs_cursor: true,
            ..Policy::default()
        }
    }

    async fn fill(&mut self, batch: &mut Batch, feed: &mut Alarms, context: &RunContext) -> Result<(), DeliveryError> {
        if matches!(batch, Batch::Event { .. }) {
            return Ok(());
        }
        // The series is there before the first alarm, so that a rate of it shows that one.
        context.component.counter(&SENT, None);
        if let Some(period) = self.service.resend_every() {
            feed.due_by(self.last_resend.map_or_else(Instant::now, |last| last + period));
        }
        // Events go first, so that a resend does not overtake older news.
        *batch = match feed.next(1).await.and_then(|mut entries| entries.pop()) {
            Some(entry) => {
                let key = format!("{:x}-{}", entry.run_id, entry.sequence);
                Batch::Event { event: Box::new(entry.event), key }
            }
            None if feed.has_ended() => Batch::Empty,
            None => Batch::Resend,
        };
        Ok(())
    }

    async fn deliver(&mut self, batch: &mut Batch, context: &RunContext) -> Result<Outcome, DeliveryError> {
        match batch {
            Batch::Empty => Ok(Outcome::NothingToSend),
            Batch::Event { event, key } => self.notify(event, key, context).await,
            Batch::Resend => self.resend(context).await,
        }
    }

    /// It is of the rule `test`, at the least severity that is sent.
    async fn send_test(&self, collector: Arc<Pack>) -> Option<Result<(), DeliveryError>> {
        let alarm = Alarm {
            rule: "test".into(),
            state: AlarmState::Firing,
            severity: self.min_severity,
            message: format!("{}: This is a test. Alarms will reach you this way; nothing needs doing.", collector.id),
            value: None,
            quiet: false,
        };
        let event = Event::new(Timestamp::now(), collector, Body::Alarm(alarm.clone()));
        let body = self.service.clone().body(&Notification { event: &event, alarm: &alarm, firing: None });
        Some(match self.receiver.post(&body, None).await {
            Ok(Reply::Taken) => Ok(()),
            Ok(Reply::Refused(message)) => Err(DeliveryError::blocked(message)),
            Err(error) => Err(error),
        })
    }
}

impl<S: Service> NotifySink<S> {
    async fn notify(&mut self, event: &Event, key: &str, context: &RunContext) -> Result<Outcome, DeliveryError> {
        let Body::Alarm(alarm) = &event.body else { return Ok(Outcome::NothingToSend) };
        let id = (event.pack.id.clone(), alarm.rule.clone());
        let is_end = alarm.state == AlarmState::Resolved;
        let firing = self.delivered_firings.get(&id).copied().filter(|_| is_end);
        // Whoever heard of an alarm also hears of its end, even if that is quiet.
        if !is_wanted(alarm, self.min_severity) && firing.is_none() {
            return Ok(Outcome::NothingToSend);
        }

        let notification = Notification { event, alarm, firing };
        let body = self.service.body(&notification);
        let reply = self.receiver.post(&body, Some(key)).await?;
        if is_end {
            self.delivered_firings.remove(&id);
        }
        if let Reply::Refused(message) = reply {
            return Ok(Outcome::Rejected(vec![Rejection { reason: "refused", events: 1, message }]));
        }
        context.component.counter(&SENT, None).add(1);
        if !is_end {
            let firing = DeliveredFiring { began: notification.time(), delivered: std::time::Instant::now() };
            self.delivered_firings.entry(id).or_insert(firing);
        }
        Ok(Outcome::Delivered)
    }

    /// Each attempt makes its bodies anew, since one that had waited for the end of an outage would be out of date.
    async fn resend(&mut self, context: &RunContext) -> Result<Outcome, DeliveryError> {
        let bodies = self.service.repeats(&context.live, |alarm| is_wanted(alarm, self.min_severity));
        let mut rejections = Vec::new();
        for body in &bodies {
            if let Reply::Refused(message) = self.receiver.post(body, None).await? {
                rejections.push(Rejection { reason: "refused", events: 0, message });
            }
        }
        self.last_resend = Some(Instant::now());
        Ok(if bodies.is_empty() { Outcome::NothingToSend } else { Outcome::from_rejections(rejections) })
    }
}

fn is_wanted(alarm: &Alarm, min_severity: Severity) -> bool {
    !alarm.quiet && alarm.severity >= min_severity
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use serde_json::json;

    use super::*;
    use crate::conformance::configure;

    #[test]
    fn a_wrong_table_is_explained() {
        for (sink_type, table, expected) in [
            ("webhook", "", "`url` is missing"),
            ("webhook", "url = 'ftp://host/x'", "must start with `http://`"),
            ("webhook", "url = 'http://host'\npassword = 'x'", "no `username`"),
            ("webhook", "url = 'http://me:x@host'\ntoken = 'x'", "both a token and a user"),
            ("webhook", "url = 'http://host'\nheaders = { 'a b' = 'x' }", "\"a b\" cannot be sent"),
            ("ntfy", "url = 'http://host'", "no ntfy topic"),
            ("ntfy", "url = 'http://host/a'\nresend_every = '1m'", "only for `type = \"alertmanager\"`"),
            ("alertmanager", "url = 'http://host'\nresend_every = '0s'", "below 1s"),
        ] {
            let error =
                configure(sink_type, table, &SinkContext::new("phone", Path::new("data"))).err().unwrap().to_string();
            assert!(error.contains(expected), "{table}: {error}");
        }
    }

    #[test]
    fn a_table_shows_none_of_its_secrets() {
        let table = "url = 'https://me:hunter2@host:81/hooks/hunter2?k=hunter2#hunter2'\nheaders = { key = 'hunter2' }";
        let config: NotifyConfig = toml::from_str(table).unwrap();
        assert_eq!(json!(config)["url"], "https://host:81/********");
        assert!(!format!("{config:?} {}", json!(config)).contains("hunter2"));
    }
}
