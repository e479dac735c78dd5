//! Alarms, from a battery's frame to the log, the metrics and a receiver.

mod notifications;
mod receiver;

use std::fmt::Write;

use packwatch_harness::{Collector, Signal, packwatch, run, wait_for};
use packwatch_model::protection::SHORT_CIRCUIT;
use packwatch_sim::{Device, Fault, Model, Simulator};
use receiver::Receiver;
use tempfile::TempDir;

const SHORT: Fault = Fault::Protection(SHORT_CIRCUIT);
const SHORT_ACTIVE: &str = r#"bms_alarm_active{pack="shed",rule="short_circuit",severity="critical"}"#;

fn battery(model: Model) -> Simulator {
    Simulator::tcp(Device::frozen(model)).unwrap()
}

/// A collector that has heard `battery`, as the pack `shed`. `more` continues the source's table.
fn collect(battery: &Simulator, more: &str) -> Collector {
    let collector = Collector::start(&format!("{}\n{more}", battery.source_table("shed")));
    collector.wait_for_metric(r#"bms_up{pack="shed"}"#, |up| up == 1.0);
    collector
}

fn wait_until_over(collector: &Collector, series: &str) {
    wait_for("the alarm to end", || (collector.metrics().value(series) != Some(1.0)).then_some(()));
}

/// Yuhesen's flag frame at 10 Hz, at the given state of charge, with the short-circuit bit set in one frame.
fn can_capture(frames: u64, soc_percent: u64, short_at: u64) -> String {
    (0..frames).fold(String::new(), |mut capture, frame| {
        let word = soc_percent | u64::from(frame == short_at) << 18 | 250 << 28 | 240 << 40 | (frame % 16) << 52;
        let mut bytes = word.to_le_bytes();
        bytes[7] = bytes.iter().fold(0, |sum, byte| sum ^ byte);
        let second = 1_700_000_000 + frame / 10;
        let tenth = frame % 10;
        writeln!(capture, "({second}.{tenth}00000) can0 18C4E2EF#{}", hex::encode_upper(bytes)).unwrap();
        capture
    })
}

/// A folder with `capture.log` and a `packwatch.toml` that replays it. `more` continues the source's table.
fn replay(capture: &str, more: &str) -> (TempDir, String) {
    let folder = TempDir::new().unwrap();
    let source = "[sources.robot]\nprotocol = 'yuhesen'\nlink = 'replay:capture.log'";
    let config = folder.path().join("packwatch.toml");
    std::fs::write(&config, format!("http.listen = '127.0.0.1:0'\n{source}\n{more}")).unwrap();
    std::fs::write(folder.path().join("capture.log"), capture).unwrap();
    (folder, config.to_str().unwrap().to_owned())
}

#[test]
fn a_protection_is_a_log_line_and_a_series_without_any_configuration() {
    let battery = battery(Model::Jk32s);
    let collector = collect(&battery, "");
    battery.inject(SHORT);
    collector.wait_for_metric(SHORT_ACTIVE, |active| active == 1.0);
    collector.process.wait_for_line("shed: The BMS saw a short circuit.");
    battery.clear(SHORT);
    wait_until_over(&collector, SHORT_ACTIVE);
    collector.process.wait_for_line("short circuit alarm is over");
}

#[test]
fn a_pack_that_never_spoke_is_an_alarm_until_it_does() {
    let mut battery = battery(Model::Jk32s);
    battery.unplug();
    let collector = Collector::start(&format!("{}\nstale_after = '2s'", battery.source_table("shed")));
    let silent = r#"bms_alarm_active{pack="shed",rule="pack_silent"}"#;
    collector.wait_for_metric(silent, |active| active == 1.0);
    battery.replug().unwrap();
    wait_until_over(&collector, silent);
}

#[test]
fn a_flag_in_a_single_can_frame_survives_thinning() {
    let receiver = Receiver::start();
    let (_folder, config) =
        replay(&can_capture(200, 80, 53), &format!("interval = '10s'\n{}", receiver.sink("webhook")));
    run(&mut packwatch(["run", "--config", &config]), "").expect_status(0);
    assert_eq!(receiver.changes(), ["short_circuit firing", "short_circuit resolved"]);
    assert_eq!(receiver.requests()[0].body["time"], "2023-11-14T22:13:25.3Z");
}

#[test]
fn an_active_alarm_survives_a_restart_without_notifying_again() {
    let battery = battery(Model::Jk32s);
    let receiver = Receiver::start();
    let mut collector = collect(&battery, &receiver.sink("webhook"));
    battery.inject(SHORT);
    receiver.wait_for_requests(1);
    assert!(collector.process.stop(Signal::TERM).success());
    collector.restart();
    assert_eq!(collector.wait_for_metric(r#"bms_up{pack="shed"}"#, |up| up == 1.0).value(SHORT_ACTIVE), Some(1.0));
    battery.clear(SHORT);
    receiver.wait_for_requests(2);
    assert_eq!(receiver.changes(), ["short_circuit firing", "short_circuit resolved"]);
}

#[test]
fn a_setting_that_changed_while_the_collector_was_down_is_noticed() {
    let battery = battery(Model::Nw);
    let receiver = Receiver::start();
    battery.inject(Fault::Setting("cell_overvoltage_trip_v", 3.65));
    let mut collector = collect(&battery, &receiver.sink("webhook"));
    assert!(collector.process.stop(Signal::TERM).success());
    battery.inject(Fault::Setting("cell_overvoltage_trip_v", 3.75));
    collector.restart();
    let alarm = receiver.wait_for_requests(1).remove(0).body;
    assert_eq!(alarm["rule"], "setting_changed");
    assert!(alarm["message"].as_str().unwrap().contains("cell_overvoltage_trip_v from 3.65 to 3.75"), "{alarm}");
}

#[test]
fn check_shows_what_the_rules_would_have_raised() {
    let rules = "[alarms.rules.nearly_empty]\nfield = 'soc_percent'\nbelow = 20\nhold = '10s'
        [alarms.rules.empty_for_long]\nfield = 'soc_percent'\nbelow = 20\nhold = '1m'";
    let (folder, config) = replay(&can_capture(200, 15, 53), rules);
    let capture = folder.path().join("capture.log");
    let check = run(packwatch(["check", "--config", &config, "--against"]).arg(capture), "").expect_status(0);
    for (text, is_shown) in [("short_circuit", true), ("nearly_empty", true), ("empty_for_long", false)] {
        assert_eq!(check.stdout.contains(text), is_shown, "{text}: {}", check.stdout);
    }
}

#[test]
fn check_rejects_a_rule_on_an_unknown_field() {
    let (_folder, config) = replay("", "[alarms.rules.low]\nfield = 'soc_pct'\nbelow = 20");
    let stderr = run(&mut packwatch(["check", "--config", &config]), "").expect_status(2).stderr;
    assert!(stderr.contains("alarms.rules.low") && stderr.contains("did you mean `soc_percent`"), "{stderr}");
}
