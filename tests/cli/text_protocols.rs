//! VE.Direct and the Pylontech console, live over a pty, from the registry's samples.

use packwatch_harness::{Collector, Process, packwatch, repository, wait_for};
use serde_json::{Value, json};

/// Serves a sample on a pty, and gives the pack as the collector shows it once its reading has `cycles`.
fn read_live(sample: &str, protocol: &str, pack: &str) -> Value {
    let file = repository().join("plugins/registry/src/brands").join(sample);
    let battery = Process::start(packwatch(["simulate", "--on", "pty", "--from"]).arg(file));
    let announcement = battery.wait_for_line("Simulating");
    let (_, link) = announcement.rsplit_once(" on ").unwrap();
    let collector = Collector::start(&format!("sources.bank = {{ protocol = \"{protocol}\", link = \"{link}\" }}"));
    wait_for("a whole reading", || {
        let detail: Value = serde_json::from_str(&collector.get(&format!("/api/pack?pack={pack}"))?).unwrap();
        (detail["last_reading"]["cycles"].is_number() && detail["info"].is_object()).then_some(detail)
    })
}

#[test]
fn a_victron_monitor_is_heard_over_a_pty() {
    let pack = read_live("vedirect.txt", "vedirect", "bank");
    let reading = &pack["last_reading"];
    assert_eq!(json!([reading["voltage_v"], reading["current_a"], reading["cycles"]]), json!([52.8, -12.5, 12]));
    assert_eq!(pack["info"]["model"], "SmartShunt 500A/50mV");
}

#[test]
fn a_pylontech_console_is_found_and_polled_over_a_pty() {
    let pack = read_live("pylontech_console.txt", "auto", "bank-1");
    let reading = &pack["last_reading"];
    assert_eq!(json!([reading["voltage_v"], reading["current_a"], reading["cycles"]]), json!([13.2, -12.5, 42]));
    assert_eq!(reading["cells_v"], json!([3.297, 3.299, 3.301, 3.303]));
    assert_eq!(pack["info"]["serial_number"], "SAMPLE0001");
}
