//! `rename` and `forget` on a hub.

use std::collections::BTreeSet;
use std::fs;

use packwatch_harness::{Collector, Finished, Signal, packwatch, run};

use super::{Nats, live_battery, start_hub, start_site, stop_and_select, wait_for_more_events};

const CABIN_IS_SILENT: &str = "bms_alarm_active{site=\"cabin\",rule=\"site_silent\"}";

fn command(collector: &Collector, arguments: &[&str]) -> Finished {
    run(packwatch(arguments.iter().copied()).current_dir(collector.path("")), "")
}

/// Gives a command while the hub runs or while it is stopped. It runs afterwards.
fn give(hub: &mut Collector, while_stopped: bool, arguments: &[&str]) {
    if while_stopped {
        assert!(hub.process.stop(Signal::TERM).success());
    }
    command(hub, arguments).expect_status(0);
    if while_stopped {
        hub.restart();
        hub.metrics();
    }
}

#[test]
fn a_silent_site_that_is_renamed_or_forgotten_stops_alarming() {
    for while_stopped in [false, true] {
        let nats = Nats::single("");
        let mut hub = start_hub(&nats.keys("link"));
        let batteries = [1, 2].map(live_battery);
        let mut cabin = start_site("cabin", &batteries[0], &nats.keys("url"));
        let mut boat = start_site("boat", &batteries[1], &nats.keys("url"));
        for site in ["cabin", "boat"] {
            hub.wait_for_metric(&format!("bms_up{{site=\"{site}\"}}"), |up| up == 1.0);
        }
        cabin.process.kill();
        boat.process.kill();
        hub.wait_for_metric(CABIN_IS_SILENT, |active| active == 1.0);
        hub.wait_for_metric(&CABIN_IS_SILENT.replace("cabin", "boat"), |active| active == 1.0);
        assert!(command(&hub, &["forget", "site", "baot"]).expect_status(2).stderr.contains("\"boat\""));

        give(&mut hub, while_stopped, &["forget", "site", "boat"]);
        give(&mut hub, while_stopped, &["rename", "site", "cabin", "lodge"]);
        let metrics = hub.wait_for_metric("bms_up{site=\"lodge\",pack=\"garage\"}", |up| up == 0.0);
        assert!(!metrics.0.contains("cabin") && !metrics.0.contains("boat"), "{}", metrics.0);

        let configuration = fs::read_to_string(cabin.path("packwatch.toml")).unwrap();
        fs::write(cabin.path("packwatch.toml"), configuration.replace("cabin", "lodge")).unwrap();
        cabin.restart();
        wait_for_more_events(&hub, 10.0);

        let mut hubs = [hub];
        let alarms = stop_and_select(&mut hubs, "alarms", "site, rule, state");
        for site in ["cabin", "boat"] {
            assert!(alarms.contains(&serde_json::json!([site, "site_silent", "resolved"])), "{alarms:?}");
        }
        let rows = command(&hubs[0], &["export", "data", "--format", "jsonl"]).expect_status(0).json_lines();
        let sites: BTreeSet<_> = rows.iter().filter_map(|row| row["site"].as_str()).collect();
        assert_eq!(sites, ["boat", "lodge"].into());
    }
}
