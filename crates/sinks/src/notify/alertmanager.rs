//! Alertmanager's API v2. It keeps no alerts across a restart and forgets those that are not repeated, so firing ones
//! are sent again and again, and resolved ones for five more minutes.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use packwatch_live::Live;
use packwatch_model::{Alarm, AlarmState, Pack, Timestamp};
use reqwest::Url;
use serde_json::{Value, json};

use crate::notify::{NotifyConfig, NotifyError};

const API_PATH: &str = "/api/v2/alerts";
const RESEND_EVERY: Duration = Duration::from_secs(30);
const MIN_DURATION: Duration = Duration::from_secs(5);
const RESEND_RESOLVED_FOR: Duration = Duration::from_secs(300);

/// What tells one alert from another.
type Labels = BTreeMap<String, String>;

/// Where alerts are posted, given the server's URL or that address itself.
pub(crate) fn alerts_url(url: &Url) -> Url {
    let mut alerts = url.clone();
    alerts.set_path(&format!("{}{API_PATH}", url.path().trim_end_matches('/').trim_end_matches(API_PATH)));
    alerts
}

/// What has lately been sent to one Alertmanager.
#[derive(Clone)]
pub(crate) struct Alerts {
    pub(crate) resend_every: Duration,
    min_duration: Duration,
    resolved: BTreeMap<Labels, (Instant, Value)>,
}

impl Alerts {
    pub(crate) fn new(config: &NotifyConfig) -> Result<Self, NotifyError> {
        let resend_every = config.resend_every.map_or(RESEND_EVERY, |period| period.0);
        if resend_every < Duration::from_secs(1) {
            return Err(NotifyError::ResendTooOften);
        }
        let min_duration = config.min_duration.map_or(MIN_DURATION, |period| period.0);
        Ok(Self { resend_every, min_duration, resolved: BTreeMap::new() })
    }

    /// The alert for an alarm event at `time`. `began` has the time of its firing, and when that was delivered.
    pub(crate) fn alert(
        &mut self,
        pack: &Pack,
        alarm: &Alarm,
        time: Timestamp,
        began: Option<(Timestamp, Instant)>,
    ) -> Value {
        let (labels, now) = (labels(pack, alarm), Timestamp::now());
        let time = time.min(now);
        let mut alert = firing(&labels, alarm, began.map_or(time, |(since, _)| since.min(time)));
        if alarm.state == AlarmState::Firing {
            self.resolved.remove(&labels);
        } else {
            // Alertmanager tells nobody of an alert that is over by the time that it looks.
            let owed = began.and_then(|(_, delivered)| self.min_duration.checked_sub(delivered.elapsed()));
            alert["endsAt"] = json!(owed.and_then(|owed| now.checked_add(owed).ok()).unwrap_or(time));
            self.resolved.insert(labels, (Instant::now(), alert.clone()));
        }
        alert
    }

    /// Every alert to send again. The firing ones come from the live state, which also has those from before a restart.
    pub(crate) fn repeats(&mut self, live: &Live, wanted: impl Fn(&Alarm) -> bool) -> Vec<Value> {
        let mut alerts = Vec::new();
        for state in live.packs() {
            for active in state.alarms.iter().filter(|active| wanted(&active.alarm)) {
                let labels = labels(&state.pack, &active.alarm);
                alerts.push(firing(&labels, &active.alarm, active.since.min(Timestamp::now())));
                self.resolved.remove(&labels);
            }
        }
        self.resolved.retain(|_, (sent, _)| sent.elapsed() < RESEND_RESOLVED_FOR);
        alerts.extend(self.resolved.values().map(|(_, alert)| alert.clone()));
        alerts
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

    #[test]
    fn the_api_path_is_added_once() {
        for url in ["http://host/am", "http://host/am/", "http://host/am/api/v2/alerts"] {
            assert_eq!(alerts_url(&url.parse().unwrap()).as_str(), "http://host/am/api/v2/alerts");
        }
    }
}
