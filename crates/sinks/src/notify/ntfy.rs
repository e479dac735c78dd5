//! ntfy's JSON form, which unlike its headers carries any text unchanged.

use jiff::SignedDuration;
use packwatch_model::{Alarm, AlarmState, Pack, Severity, Timestamp};
use reqwest::Url;
use serde_json::{Value, json};

use super::config::{NotifyConfig, NotifyError};
use super::service::{Notification, Service};
use super::sink::NotifySink;
use crate::SinkType;

inventory::submit!(SinkType::of::<NotifySink<Ntfy>>("ntfy"));

/// ntfy turns a message of 4096 bytes into an attachment, and takes twice that as JSON.
const MAX_MESSAGE_BYTES: usize = 3000;
const MAX_TITLE_BYTES: usize = 200;
/// A phone shows when a message arrived, so one that is later than this says when it happened.
const LATE: SignedDuration = SignedDuration::from_secs(60);

#[derive(Clone)]
struct Ntfy {
    topic: String,
}

impl Service for Ntfy {
    fn new(_: &NotifyConfig, url: &Url) -> Result<(Self, Url), NotifyError> {
        let (server, topic) = split(url)?;
        Ok((Self { topic }, server))
    }

    fn body(&mut self, notification: &Notification) -> Value {
        body(&self.topic, &notification.event.pack, notification.alarm, notification.time(), Timestamp::now())
    }
}

/// Splits a topic's URL into the server's, to which JSON is posted, and the topic.
fn split(url: &Url) -> Result<(Url, String), NotifyError> {
    let (base, topic) = url.path().trim_end_matches('/').rsplit_once('/').ok_or(NotifyError::NoTopic)?;
    if topic.len() > 64 || !topic.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)) {
        return Err(NotifyError::NoTopic);
    }
    let mut server = url.clone();
    server.set_path(&format!("{base}/"));
    Ok((server, topic.to_owned()))
}

fn body(topic: &str, pack: &Pack, alarm: &Alarm, time: Timestamp, now: Timestamp) -> Value {
    let (state, priority, tag) = match (alarm.state, alarm.severity) {
        (AlarmState::Resolved, _) => ("resolved", 2, "white_check_mark"),
        (_, Severity::Info) => ("info", 2, "information_source"),
        (_, Severity::Warning) => ("warning", 4, "warning"),
        (_, Severity::Critical) => ("critical", 5, "rotating_light"),
    };
    let title = format!("{}: {} ({state})", pack.id, alarm.rule.replace('_', " ")).replace(char::is_control, " ");
    let mut message = cut(&alarm.message, MAX_MESSAGE_BYTES).to_owned();
    if now.duration_since(time) > LATE {
        message += &time.strftime(" (This happened at %F %T UTC.)").to_string();
    }
    json!({ "topic": topic, "title": cut(&title, MAX_TITLE_BYTES), "message": message, "priority": priority, "tags": [tag] })
}

fn cut(text: &str, max_bytes: usize) -> &str {
    &text[..text.floor_char_boundary(max_bytes)]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::conformance::{HttpRig, RigType};

    inventory::submit!(RigType { sink_type: "ntfy", start: |_| HttpRig::start("") });

    #[test]
    fn the_topic_is_the_last_part_of_the_path() {
        let split = |url: &str| split(&url.parse().unwrap()).ok().map(|(url, topic)| format!("{url} {topic}"));
        assert_eq!(split("https://ntfy.example/shed").unwrap(), "https://ntfy.example/ shed");
        assert_eq!(split("https://home.example/ntfy/shed/?auth=x").unwrap(), "https://home.example/ntfy/?auth=x shed");
        assert_eq!([split("https://ntfy.example"), split("https://ntfy.example/a b")], [None, None]);
    }

    #[test]
    fn a_long_late_message_fits_and_says_when_it_happened() {
        let alarm = Alarm {
            rule: "short_circuit".into(),
            state: AlarmState::Firing,
            severity: Severity::Critical,
            message: format!("x{}", "电".repeat(2000)),
            value: None,
            quiet: false,
        };
        let [time, now] = ["2026-01-02T03:04:05Z", "2026-01-02T04:00:00Z"].map(|time| time.parse().unwrap());
        let body = body("shed", &Pack::new("a\nb", "nw"), &alarm, time, now);
        assert_eq!(body["title"], "a b: short circuit (critical)");
        assert_eq!(body["priority"], 5);
        let message = body["message"].as_str().unwrap();
        assert!(message.len() < 4096 && message.ends_with("电 (This happened at 2026-01-02 03:04:05 UTC.)"));
    }
}
