//! A real fault is never filtered away, and no number or reason is shown that is not true.

use std::net::TcpListener;
use std::time::Duration;

use packwatch_harness::{Collector, Signal, free_port, packwatch, run, wait_for};
use packwatch_sim::{Device, Model, PackSpec, Simulator};
use serde_json::{Value, json};

use crate::scripted::ScriptedDevice;

const JBD_CELLS: &str = "0CF00CF10CF00CF1";
/// 13.25 V and -2.5 A, with probes at 20 and 21 °C.
const JBD_HEALTHY: &str = "052DFF061F402710000C2C7C00000000000021500304020B730B7D";
/// The same with `short_circuit` set, and all ones for the second probe.
const JBD_SHORTED: &str = "052DFF061F402710000C2C7C00000000040021500304020B73FFFF";

fn jbd_reply(register: u8, data: &str) -> Vec<u8> {
    let data = hex::decode(data).unwrap();
    let summed = [&[0, data.len() as u8], &data[..]].concat();
    let sum = summed.iter().fold(0_u16, |sum, byte| sum.wrapping_sub((*byte).into()));
    [&[0xDD, register], &summed[..], &sum.to_be_bytes(), &[0x77]].concat()
}

fn jbd_answer(request: &[u8], basic: &str) -> Vec<u8> {
    match request[2] {
        3 => jbd_reply(3, basic),
        4 => jbd_reply(4, JBD_CELLS),
        register => jbd_reply(register, &hex::encode("TEST-4S")),
    }
}

fn stored(collector: &mut Collector) -> Vec<Value> {
    assert!(collector.process.stop(Signal::TERM).success());
    run(packwatch(["export", "--format", "jsonl"]).arg(collector.path("data")), "").expect_status(0).json_lines()
}

fn wait_for_alarm(collector: &Collector, rule: &str) {
    collector.wait_for_metric(&format!("bms_alarm_active{{rule=\"{rule}\"}}"), |active| active == 1.0);
}

/// Waits until both the link's reason and the alarm for silence give `cause`.
fn wait_for_cause(collector: &Collector, pack: &str, cause: &str) {
    wait_for(cause, || {
        let detail: Value = serde_json::from_str(&collector.get(&format!("/api/pack?pack={pack}"))?).unwrap();
        let says_it = |text: &Value| text.as_str().is_some_and(|text| text.contains(cause));
        (says_it(&detail["link"]["reason"]) && says_it(&detail["alarms"][0]["message"])).then_some(())
    });
}

#[test]
fn an_impossible_value_costs_only_itself_and_raises_an_alarm_if_it_stays() {
    let battery = ScriptedDevice::start(|request| Some(jbd_answer(request, JBD_SHORTED)));
    let mut collector = Collector::start(&battery.source_table("boat", "jbd"));
    wait_for_alarm(&collector, "short_circuit");
    wait_for_alarm(&collector, "impossible_value");
    let dropped = collector.metrics().value("packwatch_values_dropped_total{field=\"temperatures_c\"}");
    assert!(dropped >= Some(2.0), "{dropped:?}");

    let reading = stored(&mut collector).remove(0);
    assert_eq!(reading["voltage_v"], 13.25);
    assert_eq!(reading["temperatures_c"], json!({ "probe1": 20.0 }));
    assert_eq!(reading["protections"], json!(["short_circuit"]));
    assert_eq!(reading["suspect"], true);
    assert_eq!(reading["extra"]["impossible_values"], "temperatures_c.probe2");
}

#[test]
fn a_fault_counts_although_the_link_breaks_before_its_poll_cycle_ends() {
    let battery = ScriptedDevice::start(|request| (request[2] != 4).then(|| jbd_answer(request, JBD_SHORTED)));
    wait_for_alarm(&Collector::start(&battery.source_table("boat", "jbd")), "short_circuit");
}

#[test]
fn a_dip_between_two_stored_readings_raises_an_alarm_and_is_stored() {
    let battery = Simulator::tcp(Device::frozen(Model::Jk32s)).unwrap();
    let mut collector = Collector::start(&(battery.source_table("shed") + "interval = \"1h\"\n"));
    collector.wait_for_metric("packwatch_frames_total", |frames| frames >= 6.0);
    let usual_v = battery.values().cells_v[2];
    battery.set_values(|values| values.cells_v[2] = 2.4);
    wait_for_alarm(&collector, "cell_voltage_low");
    battery.set_values(|values| values.cells_v[2] = usual_v);
    collector.process.wait_for_line("cell_voltage_low resolved");

    let mut third_cell_v: Vec<_> = stored(&mut collector).iter().map(|it| it["cells_v"][2].as_f64().unwrap()).collect();
    assert!(third_cell_v.len() <= 5, "the stream is not thinned: {third_cell_v:?}");
    third_cell_v.dedup();
    assert_eq!(third_cell_v, [usual_v, 2.4, usual_v]);
}

#[test]
fn every_polled_reading_is_kept_although_every_other_reply_is_late() {
    let mut cycles = 0;
    let battery = ScriptedDevice::start(move |request| {
        if request[2] == 4 {
            cycles += 1;
            std::thread::sleep(Duration::from_millis(380) * (cycles % 2));
            if cycles > 12 {
                return Some(Vec::new());
            }
        }
        Some(if cycles >= 12 && request[2] == 3 { Vec::new() } else { jbd_answer(request, JBD_HEALTHY) })
    });
    let collector = Collector::start(&(battery.source_table("boat", "jbd") + "interval = \"500ms\"\n"));
    collector.process.wait_for_line("no valid reading");
    assert_eq!(collector.metrics().value("packwatch_readings_total"), Some(12.0));
}

#[test]
fn a_source_that_lets_go_shows_no_totals_not_even_earlier_ones() {
    let battery = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let table = format!("journal.sync_interval = \"1s\"\n{}", battery.source_table("van"));
    let mut collector = Collector::start(&table);
    collector.wait_for_metric("bms_discharged_coulombs_total", |coulombs| coulombs > 0.0);
    assert!(collector.process.stop(Signal::TERM).success());

    std::fs::write(collector.path("packwatch.toml"), table + "release = true\ninterval = \"3s\"\n").unwrap();
    collector.restart();
    let metrics = collector.wait_for_metric("packwatch_connections_total", |connections| connections >= 3.0);
    assert_eq!(metrics.value("bms_voltage_volts"), Some(52.8));
    assert!(!metrics.0.contains("charged_"), "{}", metrics.0);
}

#[test]
fn the_cause_of_an_outage_follows_what_happens() {
    let address = format!("127.0.0.1:{}", free_port());
    let table = |name, interval| {
        format!("[sources.{name}]\nprotocol = \"nw\"\nlink = \"tcp:{address}\"\ninterval = \"{interval}\"\n")
    };
    let collector = Collector::start(&format!("{}stale_after = \"2s\"\n{}", table("often", "1s"), table("rare", "1h")));
    wait_for_cause(&collector, "often", "refused");

    let _mute_gateway = TcpListener::bind(&address).unwrap();
    wait_for_cause(&collector, "often", "nothing arrives");
    wait_for("the reason of a source that is seldom polled", || {
        collector.get("/api/pack?pack=rare").filter(|detail| detail.contains("nothing arrives"))
    });
    assert_eq!(collector.process.log().matches("pack_silent firing").count(), 1);
}

#[test]
fn a_pack_that_stays_silent_on_a_bus_that_works_again_is_not_blamed_on_the_link() {
    let mut bus =
        Simulator::tcp(Device::new(Model::JkRs485Master, PackSpec { address: 0, ..PackSpec::frozen() })).unwrap();
    let table = bus.source_table("rack").replace("addresses = [0]", "addresses = [0, 2]");
    bus.unplug();
    let collector = Collector::start(&(table + "stale_after = \"8s\"\n"));
    wait_for_cause(&collector, "rack-2", "refused");
    bus.replug().unwrap();
    wait_for_cause(&collector, "rack-2", "other packs on the link answer");
}
