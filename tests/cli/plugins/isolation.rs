use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::path::Path;

use packwatch_harness::{Collector, Signal, wait_for};
use packwatch_sim::{Device, Model, Simulator};
use serde_json::{Value, json};

use super::{FAULTY, SEVERAL, folder_with_c_plugin};

/// A battery that sends single letters, on a TCP port.
struct Letters(TcpListener);

impl Letters {
    fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    fn source_table(&self, id: &str, isolate: bool) -> String {
        let address = self.0.local_addr().unwrap();
        format!("[sources.{id}]\nprotocol = 'faulty'\nlink = 'tcp:{address}'\nisolate = {isolate}\n")
    }

    /// Sends a letter on the collector's next connection.
    fn send(&self, letter: u8) -> TcpStream {
        let mut connection = wait_for("a connection", || self.0.accept().ok()).0;
        connection.write_all(&[letter]).unwrap();
        connection
    }
}

fn start(sources: &[String]) -> Collector {
    let configuration = format!("plugin_dir = 'plugins'\n{}", sources.concat());
    Collector::start_in(folder_with_c_plugin(FAULTY), &configuration)
}

fn hanging_processes(collector: &Collector, count: usize) -> Vec<String> {
    wait_for("the drivers to hang", || {
        let log = collector.process.log();
        let ids: Vec<_> =
            log.lines().filter_map(|line| Some(line.split_once("hanging in process ")?.1.into())).collect();
        (ids.len() == count).then_some(ids)
    })
}

fn is_running(process: &str) -> bool {
    // Where nothing reaps orphans, an ended one stays listed but has no program any more.
    Path::new("/proc").join(process).join("exe").exists()
}

#[test]
fn a_failure_a_segfault_and_hangs_each_cost_one_source_one_restart() {
    let healthy = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    // More hangs at once than the runtime has workers.
    let faults = [("fails", b'f'), ("crashes", b's'), ("hangs1", b'h'), ("hangs2", b'h'), ("hangs3", b'h')];
    let batteries = faults.map(|(id, letter)| (id, letter, Letters::new()));
    let mut sources: Vec<_> = batteries.iter().map(|(id, letter, it)| it.source_table(id, *letter != b'f')).collect();
    sources.push(healthy.source_table("healthy") + "\ninterval = '100ms'\nisolate = true\n");
    let collector = start(&sources);
    collector.wait_for_metric(r#"bms_voltage_volts{pack="healthy"}"#, |volts| volts == 52.8);

    let _connections = batteries.each_ref().map(|(_, letter, battery)| battery.send(*letter));
    let hanging = hanging_processes(&collector, 3);
    healthy.set_values(|values| values.soc_percent = 50.0);
    collector.wait_for_metric(r#"bms_state_of_charge_ratio{pack="healthy"}"#, |ratio| ratio == 0.5);

    let _connections = batteries.each_ref().map(|(_, _, battery)| battery.send(b'r'));
    for (id, _) in faults {
        let metrics = collector.wait_for_metric(&format!(r#"bms_voltage_volts{{pack="{id}"}}"#), |volts| volts == 12.0);
        assert_eq!(metrics.value(&format!(r#"packwatch_driver_panics_total{{id="{id}"}}"#)), Some(1.0));
    }
    for cause in ["the plugin `faulty` failed: on purpose", "crashed (signal: 11 (SIGSEGV)", "hung for 5 s"] {
        collector.process.wait_for_line(cause);
    }
    assert!(hanging.iter().all(|process| !Path::new("/proc").join(process).exists()), "a child was not reaped");
    assert_eq!(healthy.connections(), 1);
}

#[test]
fn a_hanging_child_does_not_outlive_the_collector() {
    for signal in [Signal::KILL, Signal::TERM] {
        let battery = Letters::new();
        let mut collector = start(&[battery.source_table("hangs", true)]);
        let _connection = battery.send(b'h');
        let child = hanging_processes(&collector, 1).remove(0);
        assert_eq!(collector.process.stop(signal).success(), signal == Signal::TERM);
        wait_for("the child to end", || (!is_running(&child)).then_some(()));
    }
}

#[test]
fn each_protocol_of_a_library_runs_in_a_child() {
    let batteries = [("first", b'a', 12.0, Letters::new()), ("second", b'b', 24.0, Letters::new())];
    let mut configuration = String::from("plugin_dir = 'plugins'\n");
    for (name, _, _, battery) in &batteries {
        configuration += &battery.source_table(name, true).replace("faulty", name);
    }
    let collector = Collector::start_in(folder_with_c_plugin(SEVERAL), &configuration);
    for (name, letter, voltage_v, battery) in &batteries {
        let _connection = battery.send(*letter);
        collector.wait_for_metric(&format!(r#"bms_voltage_volts{{pack="{name}"}}"#), |volts| volts == *voltage_v);
    }
}

#[test]
fn an_impossible_value_costs_only_itself_in_the_collector_and_in_a_child() {
    for isolate in [false, true] {
        let battery = Letters::new();
        let collector = start(&[battery.source_table("odd", isolate)]);
        let _connection = battery.send(b'i');
        collector.wait_for_metric(r#"bms_voltage_volts{pack="odd"}"#, |volts| volts == 12.0);
        let detail: Value = serde_json::from_str(&collector.get("/api/pack?pack=odd").unwrap()).unwrap();
        let reading = &detail["last_reading"];
        assert_eq!(reading["protections"], json!(["short_circuit"]));
        assert_eq!(reading["cells_v"], json!([3.3, null]));
        assert_eq!(reading["suspect"], true);
        for dropped in ["/current_a", "/soc_percent", "/cycles", "/uptime_s", "/temperatures_c", "/extra/fan_percent"] {
            assert_eq!(reading.pointer(dropped), None, "{reading}");
        }
    }
}

#[test]
fn a_driver_in_a_child_probes_with_its_safe_requests() {
    let battery = Simulator::tcp(Device::frozen(Model::JkRs485)).unwrap();
    let source = format!("[sources.rack]\nprotocol = 'auto'\nlink = '{}'\nisolate = true\n", battery.link());
    let collector = Collector::start(&source);
    collector.wait_for_metric(r#"bms_voltage_volts{pack="rack-1"}"#, |volts| volts == 52.8);
    let read_model = [0x01, 0x03, 0x14, 0x00, 0x00, 0x08, 0x41, 0xFC];
    assert!(battery.received().starts_with(&read_model), "{:02X?}", battery.received());
}
