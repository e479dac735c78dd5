//! A hub's alarms stay right through renames, wrong clocks and a missing hub.

use std::process::Command;
use std::time::Duration;

use packwatch_fleet::message::Message;
use packwatch_fleet::subject::subject;
use packwatch_harness::{Collector, Signal, run, wait_for};
use packwatch_model::Timestamp;
use serde_json::json;
use tempfile::TempDir;

use super::{Nats, live_battery, start_hub, start_site, wait_for_more_events};

const CABIN_SILENT: &str = "bms_alarm_active{site=\"cabin\",rule=\"site_silent\"}";

fn send_heartbeat(nats: &Nats, site: &str, heartbeat: &str, sent: Timestamp) {
    let status = serde_json::from_value(json!({ "heartbeat": heartbeat, "latency": "1s", "packs": [] })).unwrap();
    let message = Message { journal: 1, first_sequence: 0, sent, is_of_earlier_run: false, status, events: Vec::new() };
    nats.publish(&subject("packwatch", site), &message.encode(usize::MAX).unwrap());
}

fn restart_with(collector: &mut Collector, old: &str, new: &str) {
    assert!(collector.process.stop(Signal::TERM).success());
    let file = collector.path("packwatch.toml");
    std::fs::write(&file, std::fs::read_to_string(&file).unwrap().replace(old, new)).unwrap();
    collector.restart();
}

#[test]
fn a_hub_whose_table_is_renamed_still_misses_a_silent_site() {
    let nats = Nats::single("");
    let mut hub = start_hub(&nats.keys("link"));
    send_heartbeat(&nats, "cabin", "1s", Timestamp::now());
    hub.wait_for_metric(CABIN_SILENT, |active| active == 1.0);

    restart_with(&mut hub, "sources.fleet", "sources.everybody");
    hub.wait_for_metric(CABIN_SILENT, |active| active == 1.0);
    assert!(!hub.process.log().contains("site_silent firing"), "it notified again");
}

#[test]
fn a_renamed_site_leaves_no_alarm_under_its_old_name() {
    let nats = Nats::single("");
    let hub = start_hub(&format!("{}stale_after = \"15s\"", nats.keys("link")));
    let battery = live_battery(1);
    let mut site = start_site("cabin", &battery, &nats.keys("url"));
    hub.wait_for_metric("bms_up{site=\"cabin\"}", |up| up == 1.0);

    restart_with(&mut site, "\"cabin\"", "\"lodge\"");
    hub.process.wait_for_line("the site \"cabin\" is called \"lodge\" now");
    let metrics = hub.wait_for_metric("packwatch_hub_sites", |sites| sites == 1.0);
    assert!(!metrics.0.contains("\"cabin\"") && metrics.value("bms_up{site=\"lodge\"}") == Some(1.0));
    assert!(!hub.process.log().contains("site_silent"));
}

#[test]
fn site_silent_is_changed_like_any_other_rule() {
    let nats = Nats::single("");
    let rules = r#"
        [alarms]
        rules.site_silent = { severity = "info", message = "Phone the warden." }
        packs."boat/packwatch".site_silent.enabled = false
        packs."van/packwatch".site_silent.hold = "1h"
    "#;
    let hub = start_hub(&(nats.keys("link") + rules));
    for site in ["boat", "van"] {
        send_heartbeat(&nats, site, "1s", Timestamp::now());
    }
    send_heartbeat(&nats, "cabin", "3s", Timestamp::now());
    let line = hub.process.wait_for_line("site_silent firing");
    assert!(line.contains("(info): cabin:") && line.ends_with("Phone the warden."), "{line}");
}

#[test]
fn a_wrong_clock_is_measured_and_alarmed_until_it_is_set() {
    const TWO_YEARS_S: u64 = 2 * 365 * 86_400;
    let nats = Nats::single("");
    let hub = start_hub(&nats.keys("link"));
    send_heartbeat(&nats, "cabin", "1h", Timestamp::now() - Duration::from_secs(TWO_YEARS_S));
    assert!(hub.process.wait_for_line("site_clock_wrong firing").contains("behind the hub's"));
    hub.wait_for_metric("packwatch_hub_clock_skew_seconds", |skew_s| (skew_s - TWO_YEARS_S as f64).abs() < 60.0);

    send_heartbeat(&nats, "cabin", "1h", Timestamp::now());
    hub.process.wait_for_line("site_clock_wrong resolved");
}

#[test]
fn a_share_that_no_hub_holds_raises_an_alarm_until_one_does() {
    let nats = Nats::single("");
    let first = start_hub(&format!("{}share = \"1/2\"", nats.keys("link")));
    assert!(first.process.wait_for_line("share_unclaimed firing").contains("No hub holds the share 2/2"));

    let _second = start_hub(&format!("{}share = \"2/2\"", nats.keys("link")));
    let alarm = "bms_alarm_active{rule=\"share_unclaimed\"}";
    wait_for("the alarm to end", || first.metrics().value(alarm).is_none().then_some(()));
}

/// A collector on a copy of `original`'s folder, with `old` in its configuration changed to `new`.
fn clone_of(original: &mut Collector, old: &str, new: &str) -> Collector {
    assert!(original.process.stop(Signal::TERM).success());
    let folder = TempDir::new().unwrap();
    run(Command::new("cp").arg("-a").arg(original.path("data")).arg(folder.path()), "").expect_status(0);
    let configuration = std::fs::read_to_string(original.path("packwatch.toml")).unwrap().replace(old, new);
    original.restart();
    Collector::start_in(folder, &configuration)
}

#[test]
fn two_clones_under_one_site_lose_nothing_and_raise_an_alarm() {
    let nats = Nats::single("");
    let hub = start_hub(&nats.keys("link"));
    let batteries = [1, 2].map(live_battery);
    let mut site = start_site("cabin", &batteries[0], &nats.keys("url"));
    wait_for_more_events(&hub, 10.0);
    let _clone = clone_of(&mut site, batteries[0].link(), batteries[1].link());
    assert!(hub.process.wait_for_line("site_cloned firing").contains("Give each its own `site`"));

    let repeats = || hub.metrics().value("packwatch_hub_events_total{arrival=\"repeat\"}");
    let before = repeats();
    wait_for_more_events(&hub, 100.0);
    assert_eq!(repeats(), before);
}

#[test]
fn of_two_cloned_hubs_one_gets_all_of_a_site() {
    let nats = Nats::single("");
    let mut first = start_hub(&nats.keys("link"));
    first.wait_for_metric("packwatch_hub_partitions", |held| held == 32.0);
    let second = clone_of(&mut first, "", "");
    let hubs = [first, second];
    let total = |series| hubs.each_ref().map(|hub| hub.metrics().value(series).unwrap_or_default());
    wait_for("each partition to have one hub", || {
        std::thread::sleep(Duration::from_secs(5));
        (total("packwatch_hub_partitions").iter().sum::<f64>() == 32.0).then_some(())
    });
    for _ in 0..20 {
        send_heartbeat(&nats, "cabin", "1h", Timestamp::now());
    }
    nats.wait_until_drained();
    let messages = total("packwatch_hub_messages_total");
    assert!(messages == [20.0, 0.0] || messages == [0.0, 20.0], "{messages:?}");
}
