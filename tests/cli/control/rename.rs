use std::collections::BTreeSet;

use packwatch_archive::{Archive, Filter, Order, Scan};
use packwatch_harness::{Collector, Signal, free_port, wait_for};
use packwatch_model::protection::CELL_OVERVOLTAGE;
use packwatch_model::{Body, Kind};
use packwatch_sim::{Device, Fault, Model, PackSpec, Simulator};

use super::{FAST_JOURNAL, State, assert_fails, battery, command, edit, export, start, stop, wait_for_readings};

fn discharged(labels: &str) -> String {
    format!("bms_discharged_coulombs_total{{{labels}}}")
}

/// Waits until a total is so high that a new count could not be mistaken for it.
fn wait_for_total(collector: &Collector, labels: &str) -> f64 {
    collector.wait_for_metric(&discharged(labels), |total| total > 25.0).value(&discharged(labels)).unwrap()
}

fn first_total(collector: &Collector, labels: &str) -> f64 {
    collector.wait_for_metric(&discharged(labels), |_| true).value(&discharged(labels)).unwrap()
}

fn packs_in_history(collector: &Collector) -> BTreeSet<String> {
    let name = |row: &serde_json::Value| {
        format!("{}/{}", row["site"].as_str().unwrap_or_default(), row["pack"].as_str().unwrap())
    };
    export(&collector.path("data")).iter().map(name).collect()
}

/// The stored alarms of one rule, each as its pack and state.
fn stored_alarms(collector: &Collector, rule: &str) -> Vec<String> {
    let filter = &Filter::default();
    let scan = Scan { kind: Kind::Alarm, filter, columns: None, order: Order::AllPacks, progress: None };
    let mut alarms = Vec::new();
    let mut archive = Archive::open(&collector.path("data"), Filter::default()).unwrap();
    let scanned = archive.scan(&scan, |event| {
        if let Body::Alarm(alarm) = &event.body
            && alarm.rule == rule
        {
            alarms.push(format!("{} {}", event.pack.id, alarm.state.as_str()));
        }
        Ok(())
    });
    scanned.unwrap();
    alarms
}

/// A bus on which the source `rack` finds the packs 1 and 2.
fn start_rack() -> (Simulator, Collector) {
    let pack = |address| PackSpec { address, frozen: true, ..PackSpec::default() };
    let bus = Simulator::tcp(Device::new(Model::JkRs485, pack(1)).with_pack(pack(2))).unwrap();
    let table = bus.source_table("rack");
    let table: Vec<_> = table.lines().filter(|line| !line.starts_with("addresses")).collect();
    let collector = Collector::start(&format!("{FAST_JOURNAL}{}\nstale_after = \"3s\"\n", table.join("\n")));
    collector.wait_for_metric(&discharged("pack=\"rack-2\""), |total| total > 0.0);
    (bus, collector)
}

#[test]
fn totals_a_firing_alarm_and_history_follow_a_renamed_pack() {
    for state in State::BOTH {
        let battery = battery();
        battery.inject(Fault::Protection(CELL_OVERVOLTAGE));
        let mut collector = start(&battery, "");
        let counted = wait_for_total(&collector, "pack=\"garage\"");
        state.during(&mut collector, |collector| {
            edit(collector, "garage", "shed");
            command(collector, &["rename", "pack", "garage", "shed"]).expect_status(0);
        });
        assert!(first_total(&collector, "pack=\"shed\"") >= counted);
        collector.wait_for_metric("bms_alarm_active{pack=\"shed\",rule=\"cell_overvoltage\"}", |active| active == 1.0);
        wait_for_readings(&collector, 3.0);
        assert!(!collector.metrics().0.contains("garage"));
        assert_fails(command(&collector, &["rename", "pack", "garage", "shed"]), 2, "already dealt with");

        stop(&mut collector);
        assert_eq!(packs_in_history(&collector), ["/shed".to_owned()].into());
        assert_eq!(stored_alarms(&collector, CELL_OVERVOLTAGE), ["shed firing"]);
        let chosen = command(&collector, &["export", "data", "--pack", "shed", "--format", "jsonl"]).expect_status(0);
        assert_eq!(chosen.json_lines(), export(&collector.path("data")));
    }
}

#[test]
fn a_rename_after_the_reload_adds_the_totals_up() {
    let mut battery = battery();
    let collector = start(&battery, "");
    let old = wait_for_total(&collector, "pack=\"garage\"");
    edit(&collector, "garage", "shed");
    collector.process.signal(Signal::HUP);
    let new = wait_for_total(&collector, "pack=\"shed\"");
    battery.unplug();
    command(&collector, &["rename", "source", "garage", "shed"]).expect_status(0);
    collector.wait_for_metric(&discharged("pack=\"shed\""), |total| total >= old + new);
}

#[test]
fn a_renamed_bus_still_misses_its_packs() {
    for state in State::BOTH {
        let (mut bus, mut collector) = start_rack();
        bus.unplug();
        state.during(&mut collector, |collector| {
            edit(collector, "rack", "house");
            command(collector, &["rename", "source", "rack", "house"]).expect_status(0);
        });
        collector.wait_for_metric("bms_alarm_active{pack=\"house-2\",rule=\"pack_silent\"}", |active| active == 1.0);
        assert!(first_total(&collector, "pack=\"house-2\"") > 0.0);
        assert!(!collector.metrics().0.contains("\"rack"));
    }
}

#[test]
fn a_forgotten_pack_ends_its_alarm_and_keeps_its_history() {
    for state in State::BOTH {
        let (mut bus, mut collector) = start_rack();
        bus.unplug();
        collector.wait_for_metric("bms_alarm_active{pack=\"rack-2\",rule=\"pack_silent\"}", |active| active == 1.0);
        state.during(&mut collector, |collector| command(collector, &["forget", "pack", "rack-2"]).expect_status(0));
        collector.restart();
        let metrics = collector.wait_for_metric("bms_up{pack=\"rack-1\"}", |up| up == 0.0);
        assert!(!metrics.0.contains("rack-2"));

        stop(&mut collector);
        let mut alarms = stored_alarms(&collector, "pack_silent");
        alarms.retain(|alarm| alarm.starts_with("rack-2"));
        assert_eq!(alarms, ["rack-2 firing", "rack-2 resolved"]);
        assert!(packs_in_history(&collector).contains("/rack-2"));
    }
}

#[test]
fn totals_follow_a_new_site_by_themselves_and_history_on_request() {
    for state in State::BOTH {
        let battery = battery();
        let mut collector = start(&battery, "");
        let counted = wait_for_total(&collector, "pack=\"garage\"");
        edit(&collector, "[journal]", "site = \"home\"\n[journal]");
        assert_fails(command(&collector, &["rename", "site", "", "home"]), 2, "restart the collector");
        collector.restart();
        assert!(first_total(&collector, "site=\"home\"") >= counted);

        state.during(&mut collector, |collector| command(collector, &["rename", "site", "", "home"]).expect_status(0));
        stop(&mut collector);
        assert_eq!(packs_in_history(&collector), ["home/garage".to_owned()].into());
    }
}

#[test]
fn a_backlog_follows_a_renamed_sink_and_goes_with_a_forgotten_one() {
    let backlog = |id| format!("packwatch_backlog_events{{id=\"{id}\"}}");
    let table =
        format!("[sinks.old]\ntype = \"influxdb\"\nurl = \"http://127.0.0.1:{}\"\ndatabase = \"b\"\n", free_port());
    let battery = battery();
    for state in State::BOTH {
        let mut collector = start(&battery, &format!("[sinks.parquet]\nenabled = false\n{table}"));
        collector.wait_for_metric(&backlog("old"), |events| events >= 20.0);
        if state == State::Stopped {
            collector.process.kill();
        }
        edit(&collector, "sinks.old", "sinks.new");
        command(&collector, &["rename", "sink", "old", "new"]).expect_status(0);
        assert_fails(command(&collector, &["forget", "sink", "old"]), 2, "known are \"new\"");
        if state == State::Stopped {
            collector.restart();
        }
        let metrics = wait_for("the new sink", || {
            Some(collector.metrics())
                .filter(|metrics| metrics.value(&backlog("new")).is_some_and(|events| events > 0.0))
        });
        assert!(metrics.value(&backlog("new")).unwrap() >= 20.0);
        assert_eq!(metrics.value("packwatch_events_lost_total"), None);

        if state == State::Stopped {
            collector.process.kill();
        }
        edit(&collector, "[sinks.new]", "[sinks.new]\nenabled = false");
        let forgotten = command(&collector, &["forget", "sink", "new"]).expect_status(0);
        assert!(forgotten.stdout.contains("events that waited for it"), "{}", forgotten.stdout);
        assert_fails(command(&collector, &["forget", "sink", "new"]), 2, "none is known");
    }
}

#[test]
fn a_wrong_call_says_what_to_do_and_changes_nothing() {
    for state in State::BOTH {
        let battery = battery();
        let mut collector = start(&battery, "");
        state.during(&mut collector, |collector| {
            assert_fails(command(collector, &["rename", "pack", "garage", "shed"]), 2, "rename it there first");
            assert_fails(command(collector, &["forget", "pack", "garage"]), 2, "remove it there first");
            assert_fails(command(collector, &["forget", "sink", ".."]), 2, "mistyped");
            assert_fails(command(collector, &["forget", "site", "cabin"]), 2, "none is known");
            edit(collector, "garage", "shed");
            assert_fails(command(collector, &["rename", "pack", "garag", "shed"]), 2, "known are \"garage\"");
            assert_fails(command(collector, &["rename", "pack", "garage", "sehd"]), 2, "give it that name there");
            edit(collector, "shed", "garage");
        });
        collector.wait_for_metric("bms_up{pack=\"garage\"}", |up| up == 1.0);
        assert!(!collector.path("data/parquet/renames.jsonl").exists());
    }
}
