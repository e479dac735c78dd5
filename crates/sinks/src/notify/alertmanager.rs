//! Alertmanager's API v2. It keeps no alerts across a restart and forgets those that are not repeated, so firing ones
//! are sent again and again, and resolved ones for five more minutes.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use packwatch_live::Live;
use packwatch_model::{Alarm, AlarmState, Pack, Timestamp};
use reqwest::Url;
use serde_json::{Value, json};

use super::config::{NotifyConfig, NotifyError};
use super::service::{Notification, Service};
use super::sink::NotifySink;
use crate::SinkType;

inventory::submit!(SinkType::of::<NotifySink<Alertmanager>>("alertmanager"));

const API_PATH: &str = "/api/v2/alerts";
const RESEND_EVERY: Duration = Duration::from_secs(30);
const MIN_DURATION: Duration = Duration::from_secs(5);
const RESEND_RESOLVED_FOR: Duration = Duration::from_secs(300);
const ALERTS_PER_REQUEST: usize = 256;

/// What tells one alert from another.
type Labels = BTreeMap<String, String>;

/// Where alerts are posted, given the server's URL or that address itself.
fn alerts_url(url: &Url) -> Url {
    let mut alerts = url.clone();
    alerts.set_path(&format!("{}{API_PATH}", url.path().trim_end_matches('/').trim_end_matches(API_PATH)));
    alerts
}

/// What has lately been sent to one Alertmanager.
#[derive(Clone)]
struct Alertmanager {
    resend_every: Duration,
    min_duration: Duration,
    /// Each resolved alert, and when it was sent.
    resolved: BTreeMap<Labels, (Instant, Value)>,
}

impl Service for Alertmanager {
    fn new(config: &NotifyConfig, url: &Url) -> Result<(Self, Url), NotifyError> {
        let resend_every = config.resend_every.map_or(RESEND_EVERY, |period| period.0);
        if resend_every < Duration::from_secs(1) {
            return Err(NotifyError::ResendTooOften);
        }
        let min_duration = config.min_duration.map_or(MIN_DURATION, |period| period.0);
        Ok((Self { resend_every, min_duration, resolved: BTreeMap::new() }, alerts_url(url)))
    }

    fn body(&mut self, notification: &Notification) -> Value {
        let alarm = notification.alarm;
        let labels = labels(&notification.event.pack, alarm);
        let now = Timestamp::now();
        let time = notification.time().min(now);
        let since = notification.firing.map_or(time, |firing| firing.began.min(time));
        let mut alert = firing(&labels, alarm, since);
        if alarm.state == AlarmState::Firing {
            self.resolved.remove(&labels);
        } else {
            // Alertmanager tells nobody of an alert that is over by the time that it looks.
            let owed = notification.firing.and_then(|firing| self.min_duration.checked_sub(firing.delivered.elapsed()));
            alert["endsAt"] = json!(owed.and_then(|owed| now.checked_add(owed).ok()).unwrap_or(time));
            self.resolved.insert(labels, (Instant::now(), alert.clone()));
        }
        json!([alert])
    }

    fn resend_every(&self) -> Option<Duration> {
        Some(self.resend_every)
    }

    /// The firing alerts come from the live state, which also has those from before a restart.
    fn repeats(&mut self, live: &Live, is_wanted: impl Fn(&Alarm) -> bool) -> Vec<Value> {
        let mut alerts = Vec::new();
        for state in live.packs() {
            for active in state.alarms.iter().filter(|active| is_wanted(&active.alarm)) {
                let labels = labels(&state.pack, &active.alarm);
                alerts.push(firing(&labels, &active.alarm, active.since.min(Timestamp::now())));
                self.resolved.remove(&labels);
            }
        }
        self.resolved.retain(|_, (sent, _)| sent.elapsed() < RESEND_RESOLVED_FOR);
        alerts.extend(self.resolved.values().map(|(_, alert)| alert.clone()));
        alerts.chunks(ALERTS_PER_REQUEST).map(|chunk| json!(chunk)).collect()
    }
}

/// It has no `endsAt`, so that Alertmanager times it out by its own clock: ours may be far behind after a power cut.
fn firing(labels: &Labels, alarm: &Alarm, since: Timestamp) -> Value {
    json!({ "labels": labels, "annotations": { "summary": alarm.message }, "startsAt": since })
}

fn labels(pack: &Pack, alarm: &Alarm) -> Labels {
    let own = [("alertname", alarm.rule.as_str()), ("severity", alarm.severity.as_str())];
    let labels = pack.tags().chain(own);
    labels.map(|(name, value)| (name.to_owned(), value.to_owned())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::conformance::{HttpRig, RigType};

    inventory::submit!(RigType { sink_type: "alertmanager", start: |_| HttpRig::start("") });

    #[test]
    fn the_api_path_is_added_once() {
        for url in ["http://host/am", "http://host/am/", "http://host/am/api/v2/alerts"] {
            assert_eq!(alerts_url(&url.parse().unwrap()).as_str(), "http://host/am/api/v2/alerts");
        }
    }
}
