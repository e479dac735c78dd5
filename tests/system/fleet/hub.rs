//! A hub, given messages that the test writes.

use std::time::Duration;

use packwatch_fleet::message::Message;
use packwatch_fleet::subject::subject;
use packwatch_harness::{Collector, wait_for};
use packwatch_model::Timestamp;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use super::{Nats, select, start_hub, stop_and_select};

const HOUR: Duration = Duration::from_secs(3600);

/// A message of the pack `garage`. Each event is given by its age and its own keys.
fn message(journal: u64, first_sequence: u64, sent: Timestamp, events: &[(Duration, Value)]) -> Message {
    let events = events.iter().map(|(age, keys)| {
        let mut event = json!({"time": sent - *age, "pack": "garage", "protocol": "nw"});
        event.as_object_mut().unwrap().extend(keys.as_object().unwrap().clone());
        serde_json::from_value(event).unwrap()
    });
    Message { journal, first_sequence, sent, is_of_earlier_run: false, status: None, events: events.collect() }
}

fn with_status(message: Message, heartbeat: &str, alarms: Value) -> Message {
    let totals = json!({"charged_ah": 2, "discharged_ah": 1, "charged_wh": 100, "discharged_wh": 50});
    let pack = json!({"pack": "garage", "protocol": "nw", "stale_after": "10m", "totals": totals, "alarms": alarms});
    let status = json!({"heartbeat": heartbeat, "latency": "1s", "packs": [pack]});
    Message { status: Some(serde_json::from_value(status).unwrap()), ..message }
}

fn reading(voltage_v: f64) -> Value {
    json!({"kind": "reading", "voltage_v": voltage_v})
}

fn alarm(rule: &str, state: &str) -> Value {
    json!({"kind": "alarm", "rule": rule, "state": state, "severity": "critical", "message": format!("{rule} {state}")})
}

fn now() -> Timestamp {
    Timestamp::from_second(Timestamp::now().as_second()).unwrap()
}

fn send(nats: &Nats, message: &Message) {
    nats.publish(&subject("packwatch", "cabin"), &message.encode(usize::MAX).unwrap());
}

fn start() -> (Nats, Collector) {
    let nats = Nats::single("max_payload: 2MB");
    let hub = start_hub(&nats.keys("link"));
    (nats, hub)
}

#[test]
fn repeats_are_dropped_across_a_crash_and_a_new_journal_is_not_one() {
    let (nats, mut hub) = start();
    let sent = now();
    let readings: Vec<_> = (0..6).map(|index| (Duration::from_secs(9 - index), reading(index as f64))).collect();
    send(&nats, &message(1, 10, sent, &readings[..3]));
    nats.wait_until_drained();
    hub.restart();
    send(&nats, &message(1, 11, sent, &readings[1..5]));
    send(&nats, &message(2, 0, sent, &readings[5..]));
    send(&nats, &message(1, 10, sent, &readings[..2]));
    hub.wait_for_metric("packwatch_hub_events_total{arrival=\"repeat\"}", |repeats| repeats == 4.0);
    assert_eq!(
        stop_and_select(&mut [hub], "readings", "voltage_v"),
        [0.0, 1.0, 2.0, 3.0, 4.0, 5.0].map(|v| json!([v]))
    );
}

#[test]
fn a_backlog_lands_at_its_own_time_and_only_what_still_holds_is_announced() {
    // The site's clock is a day slow, which must not make its fresh data look late.
    let nats = Nats::single("");
    let hub = start_hub(&(nats.keys("link") + "[alarms.rules.site_clock_wrong]\nenabled = false"));
    let sent = now() - 24 * HOUR;
    let backlog = [
        (3 * HOUR, reading(40.0)),
        (3 * HOUR, alarm("over", "firing")),
        (2 * HOUR, alarm("over", "resolved")),
        (HOUR, alarm("lasting", "firing")),
    ];
    send(&nats, &message(1, 0, sent, &backlog));
    let metrics = hub.wait_for_metric("packwatch_hub_events_total{arrival=\"late\"}", |late| late == 4.0);
    assert_eq!(metrics.value("bms_up{site=\"cabin\"}"), Some(0.0));
    assert_eq!((metrics.value("bms_voltage_volts"), metrics.value("bms_alarm_active{site=\"cabin\"}")), (None, None));

    let mut lasting = alarm("lasting", "firing");
    lasting["since"] = json!(sent - HOUR);
    let present = with_status(message(1, 4, sent, &[(Duration::ZERO, reading(52.0))]), "1h", json!([lasting]));
    send(&nats, &present);
    send(&nats, &present);
    let metrics = hub.wait_for_metric("packwatch_hub_events_total{arrival=\"repeat\"}", |repeats| repeats == 1.0);
    assert_eq!(metrics.value("bms_voltage_volts{site=\"cabin\",pack=\"garage\"}"), Some(52.0));
    assert_eq!(metrics.value("bms_alarm_active{rule=\"lasting\"}"), Some(1.0));
    assert_eq!(metrics.value("bms_charged_joules_total{site=\"cabin\"}"), Some(360_000.0));

    let hubs = &mut [hub];
    let times = stop_and_select(hubs, "readings", "epoch_ms(time)");
    assert_eq!(times, [sent - 3 * HOUR, sent].map(|time| json!([time.as_millisecond()])));
    let expected = json!([
        ["lasting", "firing", false],
        ["lasting", "firing", true],
        ["over", "firing", true],
        ["over", "resolved", true]
    ]);
    assert_eq!(json!(select(hubs, "alarms", "rule, state, quiet")), expected);
}

#[test]
fn a_backlog_from_before_a_reboot_is_late_although_the_clock_stood_still_or_fell_back() {
    let (nats, hub) = start();
    let last_moments = [(Duration::ZERO, reading(40.0)), (Duration::ZERO, alarm("empty", "firing"))];
    send(&nats, &Message { is_of_earlier_run: true, ..message(1, 0, now(), &last_moments) });
    send(&nats, &Message { sent: Timestamp::UNIX_EPOCH, ..message(1, 2, now(), &last_moments) });
    let metrics = hub.wait_for_metric("packwatch_hub_events_total{arrival=\"late\"}", |late| late == 4.0);
    assert_eq!((metrics.value("bms_voltage_volts"), metrics.value("bms_alarm_active{site=\"cabin\"}")), (None, None));
}

#[test]
fn a_site_that_was_forgotten_may_repeat_its_last_message() {
    let nats = Nats::single("");
    let hub = start_hub(&format!("{}forget_after = \"1s\"", nats.keys("link")));
    let last = with_status(message(1, 0, now(), &[(Duration::ZERO, reading(40.0))]), "1s", json!([]));
    send(&nats, &last);
    hub.process.wait_for_line("the hub forgot it");
    hub.wait_for_metric("packwatch_hub_sites", |sites| sites == 0.0);
    send(&nats, &last);
    hub.wait_for_metric("packwatch_hub_events_total{arrival=\"repeat\"}", |repeats| repeats == 1.0);
}

#[test]
fn a_reload_gives_a_refused_hub_its_corrected_password() {
    let nats = Nats::single("authorization { user: hub, password: right }");
    let password = NamedTempFile::new().unwrap();
    std::fs::write(&password, "wrong").unwrap();
    let hub = start_hub(&format!("{}username = \"hub\"\npassword_file = {:?}", nats.keys("link"), password.path()));
    hub.process.wait_for_line("NATS refused the credentials");
    std::fs::write(&password, "right").unwrap();
    hub.process.signal(packwatch_harness::Signal::HUP);
    hub.wait_for_metric("packwatch_hub_partitions", |held| held == 32.0);
}

#[test]
fn a_silent_site_raises_one_alarm_that_outlasts_a_restart() {
    let (nats, mut hub) = start();
    send(&nats, &with_status(message(1, 0, now(), &[]), "1s", json!([])));
    let silent = "bms_alarm_active{site=\"cabin\",rule=\"site_silent\"}";
    hub.wait_for_metric(silent, |active| active == 1.0);
    hub.process.stop(packwatch_harness::Signal::TERM);
    hub.restart();
    hub.wait_for_metric(silent, |active| active == 1.0);

    send(&nats, &with_status(message(1, 0, now(), &[]), "1h", json!([])));
    wait_for("the alarm to end", || (hub.metrics().value(silent) != Some(1.0)).then_some(()));
    let alarms = stop_and_select(&mut [hub], "alarms", "rule, state");
    assert_eq!(json!(alarms), json!([["site_silent", "firing"], ["site_silent", "resolved"]]));
}

#[test]
fn bad_messages_are_counted_and_set_aside_and_the_next_good_one_arrives() {
    let (nats, hub) = start();
    let cabin = subject("packwatch", "cabin");
    let empty = message(1, 0, now(), &[]).encode(usize::MAX).unwrap();
    let bomb = [&empty[..], &[1], &zstd::bulk::compress(&vec![0; 64 << 20], 1).unwrap()].concat();
    let half_sound = [
        json!({"kind": "reading", "voltage_v": 1e9}),
        json!({"kind": "reading", "voltage_v": 1, "labels": {"cell": "1"}}),
        json!({"kind": "reading", "voltage_v": 51, "site": "elsewhere"}),
    ];
    let half_sound = message(1, 0, now(), &half_sound.map(|keys| (Duration::ZERO, keys)));
    nats.publish(&cabin, &empty[..9]);
    nats.publish(&cabin, b"\x07from a later version");
    nats.publish(&cabin, &vec![1; (1 << 20) + 1]);
    nats.publish(&cabin, &bomb);
    nats.publish(&format!("{cabin}.more"), &empty);
    send(&nats, &half_sound);

    let metrics = hub.wait_for_metric("packwatch_hub_messages_refused_total{reason=\"invalid\"}", |count| count == 1.0);
    assert_eq!(metrics.value("bms_voltage_volts{site=\"cabin\"}"), Some(51.0));
    assert_eq!(metrics.value("packwatch_events_lost_total{reason=\"invalid\"}"), Some(2.0));
    let file = std::fs::read_to_string(hub.path("data/refused/fleet.jsonl")).unwrap();
    let reasons: Vec<_> =
        file.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["reason"].take()).collect();
    assert_eq!(reasons, ["malformed", "version", "oversized", "oversized", "site", "invalid"]);
    assert!(hub.process.wait_for_line("events_lost firing").contains("source fleet has lost"));
    nats.wait_until_drained();
}

#[test]
fn a_second_hub_with_the_same_share_stands_by_and_then_takes_over() {
    let nats = Nats::single("");
    let keys = format!("{}takeover_after = \"10s\"", nats.keys("link"));
    let mut first = start_hub(&keys);
    first.wait_for_metric("packwatch_hub_partitions", |held| held == 32.0);
    let second = start_hub(&keys);
    second.wait_for_metric("packwatch_hub_partitions", |held| held == 0.0);
    send(&nats, &message(1, 0, now(), &[(Duration::ZERO, reading(50.0))]));
    nats.wait_until_drained();

    first.process.kill();
    send(&nats, &message(1, 1, now(), &[(Duration::ZERO, reading(51.0))]));
    second.wait_for_metric("packwatch_hub_events_total{arrival=\"fresh\"}", |events| events == 1.0);
    assert_eq!(stop_and_select(&mut [second], "readings", "voltage_v"), [json!([51.0])]);
}
