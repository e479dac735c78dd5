//! What operators do over the years, and the alarms that must be right all the same.

use std::time::Duration;

use packwatch_harness::{Collector, Signal, free_port, packwatch, run, wait_for};
use packwatch_sim::{Device, Fault, Model, PackSpec, Simulator};
use tempfile::TempDir;

fn warnings_of_check(configuration: &str) -> String {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("packwatch.toml"), configuration).unwrap();
    run(packwatch(["check"]).current_dir(folder.path()), "").expect_status(0).stderr
}

#[test]
fn a_pack_that_a_bus_finds_is_kept_apart_from_a_source_with_its_name() {
    let pack = |address| PackSpec { address, ..PackSpec::frozen() };
    let bus = Simulator::tcp(Device::new(Model::JkRs485Master, pack(0)).with_pack(pack(1))).unwrap();
    let other = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    other.set_values(|values| values.current_a = 7.0);
    let configuration = bus.source_table("rack").replace("addresses = [0, 1]", "") + &other.source_table("rack-1");
    assert!(warnings_of_check(&configuration).contains("is called \"rack@1\""));

    let collector = Collector::start(&configuration);
    collector.wait_for_metric("bms_current_amperes{pack=\"rack@1\"}", |amperes| amperes == -12.5);
    collector.wait_for_metric("bms_current_amperes{pack=\"rack-1\"}", |amperes| amperes == 7.0);
    collector.wait_for_metric("bms_up{pack=\"rack-0\"}", |up| up == 1.0);
}

#[test]
fn check_warns_of_two_sources_on_one_gateway_unless_each_has_packs_of_its_own() {
    let source = |id, keys| format!("sources.{id} = {{ link = \"tcp:127.0.0.1:8899\", protocol = {keys} }}\n");
    let twice = warnings_of_check(&(source("a", "'nw'") + &source("b", "'nw'")));
    assert!(twice.starts_with("warning: the sources \"a\" and \"b\" both use tcp:127.0.0.1:8899"), "{twice}");
    let thrice = warnings_of_check(&(source("a", "'nw'") + &source("b", "'nw'") + &source("c", "'nw'")));
    assert_eq!(thrice, twice);
    let apart = source("a", "'jk-rs485', addresses = [1]") + &source("b", "'jk-rs485', addresses = [2]");
    assert_eq!(warnings_of_check(&apart), "");
}

#[test]
fn check_warns_of_a_rule_that_can_never_fire() {
    let source = "sources.a = { protocol = 'nw', link = 'serial:port' }\n";
    let in_millivolts = warnings_of_check(&format!("{source}alarms.rules.cell_voltage_high.above = 3650"));
    assert!(in_millivolts.contains("`alarms.rules.cell_voltage_high` can never fire"), "{in_millivolts}");

    let with_options = "sources.a = { protocol = 'daly', link = 'serial:port', options.board = 2 }\n";
    let of_another_brand =
        warnings_of_check(&format!("{with_options}alarms.rules.gps = {{ protection = 'gps_disconnected' }}"));
    assert!(of_another_brand.contains("the protocol of no source reports gps_disconnected"), "{of_another_brand}");
}

#[test]
fn a_long_hold_time_is_reached_although_no_run_lasts_that_long() {
    let source = format!("protocol = 'nw', link = 'tcp:127.0.0.1:{}', stale_after = '2s'", free_port());
    let mut collector = Collector::start(&format!("sources.a = {{ {source} }}\nalarms.rules.pack_silent.hold = '12s'"));
    let mut runs = 0;
    wait_for("the alarm", || {
        runs += 1;
        collector.metrics();
        std::thread::sleep(Duration::from_secs(6));
        assert!(collector.process.stop(Signal::TERM).success());
        let has_fired = collector.process.log().contains("pack_silent firing");
        collector.restart();
        has_fired.then_some(())
    });
    assert!(runs > 1);
}

#[test]
fn an_alarm_on_the_last_cell_ends_after_a_swap_to_fewer_cells() {
    let battery = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let rule = "alarms.rules.last = { field = 'cells_v.16', below = 4 }\n";
    let collector = Collector::start(&(rule.to_owned() + &battery.source_table("shed")));
    collector.process.wait_for_line("alarm last firing");
    battery.set_values(|values| values.cells_v.truncate(8));
    assert!(collector.process.wait_for_line("alarm last resolved").contains("no longer reports"));
}

#[test]
fn a_replaced_bms_raises_an_alarm() {
    let old = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let mut collector = Collector::start(&old.source_table("shed"));
    collector.wait_for_metric("bms_up", |up| up == 1.0);
    assert!(collector.process.stop(Signal::TERM).success());
    assert!(!collector.process.log().contains("bms_replaced"));

    let new = Simulator::tcp(Device::frozen(Model::Jbd)).unwrap();
    std::fs::write(collector.path("packwatch.toml"), new.source_table("shed")).unwrap();
    collector.restart();
    assert!(collector.process.wait_for_line("bms_replaced firing").contains("it speaks jbd"));
}

#[test]
fn frames_that_waited_while_the_process_stood_still_are_dropped_but_for_a_fault() {
    let battery = Simulator::tcp(Device::frozen(Model::Jk32s)).unwrap();
    let mut collector = Collector::start(&(battery.source_table("shed") + "interval = '100ms'\n"));
    collector.wait_for_metric("packwatch_readings_total", |readings| readings >= 4.0);
    collector.process.signal(Signal::STOP);
    std::thread::sleep(Duration::from_secs(1));
    battery.set_values(|values| values.current_a = -99.0);
    std::thread::sleep(Duration::from_secs(3));
    battery.set_values(|values| values.current_a = -12.5);
    battery.inject_for(Fault::Protection("cell_undervoltage"), Duration::from_secs(1));
    std::thread::sleep(Duration::from_secs(2));
    collector.process.signal(Signal::CONT);

    collector.wait_for_metric("packwatch_frames_rejected_total{reason=\"stale\"}", |frames| frames >= 6.0);
    collector.process.wait_for_line("cell_undervoltage firing");
    assert!(collector.process.stop(Signal::TERM).success());
    let stored = run(packwatch(["export", "--format", "jsonl"]).arg(collector.path("data")), "").json_lines();
    assert!(stored.len() >= 4 && stored.iter().all(|reading| reading["current_a"] != -99.0), "{stored:?}");
}
