use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use packwatch_journal::Reader;
use packwatch_live::{Component, Live, Metric};
use packwatch_model::{Alarm, AlarmState, Body, Event, Pack, Severity, Timestamp};
use serde_json::{Value, json};
use tokio_util::sync::CancellationToken;

use crate::notify::alertmanager::{Alerts, alerts_url};
use crate::notify::http::{Outlook, Receiver};
use crate::notify::{NotifyConfig, NotifyError, Service, ntfy};

static SENT: Metric = Metric::counter("packwatch_notifications_total", "Alarm events that a receiver has taken.");

const ALERTS_PER_REQUEST: usize = 256;

/// Sends alarm events to one receiver.
pub struct NotifySink {
    receiver: Receiver,
    format: Format,
    min_severity: Severity,
}

#[derive(Clone)]
enum Format {
    Webhook,
    Ntfy { topic: String },
    Alertmanager(Alerts),
}

impl NotifySink {
    /// Checks the configuration and reads its secrets.
    pub fn new(service: Service, config: &NotifyConfig) -> Result<Self, NotifyError> {
        if service != Service::Alertmanager && config.resend_every.or(config.min_duration).is_some() {
            return Err(NotifyError::NotAlertmanager);
        }
        let configured = config.url()?;
        let (url, format, min_severity) = match service {
            Service::Webhook => (configured.expose().clone(), Format::Webhook, Severity::Info),
            Service::Ntfy => {
                let (url, topic) = ntfy::split(configured.expose())?;
                (url, Format::Ntfy { topic }, Severity::Warning)
            }
            Service::Alertmanager => {
                (alerts_url(configured.expose()), Format::Alertmanager(Alerts::new(config)?), Severity::Warning)
            }
        };
        let receiver = Receiver::new(config, configured, url)?;
        Ok(Self { receiver, format, min_severity: config.min_severity.unwrap_or(min_severity) })
    }

    /// Sends what `reader` gives until it ends or `cancel` fires. `live` has the alerts that Alertmanager needs again.
    pub async fn run(&self, reader: Reader, live: Arc<Live>, component: Arc<Component>, cancel: CancellationToken) {
        cancel.run_until_cancelled(self.forward(reader, &live, &component)).await;
    }

    /// Sends a notification of the rule `test` from `collector`, in one attempt, at the least severity that is sent.
    pub async fn send_test(&self, collector: Arc<Pack>) -> Result<(), NotifyError> {
        let alarm = Alarm {
            rule: "test".into(),
            state: AlarmState::Firing,
            severity: self.min_severity,
            message: format!("{}: This is a test. Alarms will reach you this way; nothing needs doing.", collector.id),
            value: None,
            quiet: false,
        };
        let event = Event::new(Timestamp::now(), collector, Body::Alarm(alarm.clone()));
        let body = self.format.clone().body(&event, &alarm, None);
        self.receiver.post(&body, None).await.map_err(|failure| NotifyError::Undelivered(failure.message))
    }

    async fn forward(&self, mut reader: Reader, live: &Live, component: &Component) {
        let mut format = self.format.clone();
        let sent = component.counter(&SENT, None);
        // For each alarm whose firing was delivered: when it began, and when that was delivered.
        let mut announced = HashMap::new();
        let mut next_resend = tokio::time::Instant::now();
        loop {
            let batch = match &mut format {
                // Events go first, so that a repeat does not overtake older news.
                Format::Alertmanager(alerts) => match tokio::time::timeout_at(next_resend, reader.next(1)).await {
                    Ok(batch) => batch,
                    Err(_) => {
                        self.resend(alerts, live, component).await;
                        next_resend = tokio::time::Instant::now() + alerts.resend_every;
                        continue;
                    }
                },
                _ => reader.next(1).await,
            };
            let Some(batch) = batch else { return };
            let mut has_notified = false;
            for entry in &batch.events {
                let Body::Alarm(alarm) = &entry.event.body else { continue };
                let id = (entry.event.pack.id.clone(), alarm.rule.clone());
                let began = if alarm.state == AlarmState::Resolved { announced.remove(&id) } else { None };
                // Whoever heard of an alarm also hears of its end, even if that is quiet.
                if !self.wants(alarm) && began.is_none() {
                    continue;
                }
                let key = format!("{:x}-{}", reader.journal_id(), entry.sequence);
                if !self.receiver.deliver(&format.body(&entry.event, alarm, began), Some(&key), component).await {
                    component.lost("refused", 1);
                    continue;
                }
                sent.add(1);
                has_notified = true;
                if alarm.state == AlarmState::Firing {
                    announced.entry(id).or_insert((entry.event.time.unwrap_or_else(Timestamp::now), Instant::now()));
                }
            }
            if has_notified {
                // Synced at once, so that a crash does not page anybody twice. The journal reports its own failures.
                let _ = reader.commit_now(batch.end).await;
            } else {
                reader.commit(batch.end).await;
            }
        }
    }

    /// One attempt, since a repeat that waited for the end of an outage would be out of date.
    async fn resend(&self, alerts: &mut Alerts, live: &Live, component: &Component) {
        for chunk in alerts.repeats(live, |alarm| self.wants(alarm)).chunks(ALERTS_PER_REQUEST) {
            let outcome = self.receiver.attempt(&json!(chunk), None, component).await;
            if outcome.is_err_and(|failure| failure.outlook != Outlook::Final) {
                return;
            }
        }
    }

    fn wants(&self, alarm: &Alarm) -> bool {
        !alarm.quiet && alarm.severity >= self.min_severity
    }
}

impl Format {
    fn body(&mut self, event: &Event, alarm: &Alarm, began: Option<(Timestamp, Instant)>) -> Value {
        let now = Timestamp::now();
        let time = event.time.unwrap_or(now);
        match self {
            Self::Webhook => json!(event),
            Self::Ntfy { topic } => ntfy::body(topic, &event.pack, alarm, time, now),
            Self::Alertmanager(alerts) => json!([alerts.alert(&event.pack, alarm, time, began)]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_table_is_explained() {
        for (service, table, expected) in [
            (Service::Webhook, "", "`url` is missing"),
            (Service::Webhook, "url = 'ftp://host/x'", "must start with `http://`"),
            (Service::Webhook, "url = 'http://host'\npassword = 'x'", "no `username`"),
            (Service::Webhook, "url = 'http://me:x@host'\ntoken = 'x'", "both a token and a user"),
            (Service::Webhook, "url = 'http://host'\nheaders = { 'a b' = 'x' }", "\"a b\" cannot be sent"),
            (Service::Ntfy, "url = 'http://host'", "no ntfy topic"),
            (Service::Ntfy, "url = 'http://host/a'\nresend_every = '1m'", "only for `type = \"alertmanager\"`"),
            (Service::Alertmanager, "url = 'http://host'\nresend_every = '0s'", "below 1s"),
        ] {
            let error = NotifySink::new(service, &toml::from_str(table).unwrap()).err().unwrap().to_string();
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
