//! Modbus profiles against Python's pymodbus, over a pty, Modbus TCP and a transparent gateway.

use packwatch_harness::{Collector, Metrics, Process, Signal, free_port, packwatch, python, repository, run};
use tempfile::TempDir;

fn start_server(arguments: &[&str]) -> (Process, String) {
    let server = Process::start(python().arg(repository().join("tests/system/modbus/server.py")).args(arguments));
    let place = server.wait_for_line("ready ").replace("ready ", "");
    (server, place)
}

/// A folder whose `plugins` has the first profile of the manual, as it stands there.
fn folder_with_profile() -> TempDir {
    let (_, from_example) = include_str!("../../docs/profiles.md").split_once("```toml\n").unwrap();
    let (example, _) = from_example.split_once("```").unwrap();
    let folder = TempDir::new().unwrap();
    std::fs::create_dir(folder.path().join("plugins")).unwrap();
    std::fs::write(folder.path().join("plugins/shed.toml"), example).unwrap();
    folder
}

fn wait_for_up(collector: &Collector, pack: &str, is_up: bool) -> Metrics {
    collector.wait_for_metric(&format!("bms_up{{pack=\"{pack}\"}}"), |up| up == f64::from(is_up))
}

/// Waits for the pack's first values. A name in `expected` is a series without its `pack` label.
#[track_caller]
fn assert_values(collector: &Collector, pack: &str, expected: &[(&str, f64)]) {
    let metrics = collector.wait_for_metric(&format!("bms_voltage_volts{{pack=\"{pack}\"}}"), |_| true);
    for (name, value) in expected {
        let (metric, label) =
            name.split_once(' ').map_or((*name, String::new()), |(it, label)| (it, format!(",{label}")));
        assert_eq!(metrics.value(&format!("{metric}{{pack=\"{pack}\"{label}}}")), Some(*value), "{name} of {pack}");
    }
}

#[test]
fn three_packs_share_a_serial_bus_with_a_meter_and_one_refuses_for_a_while() {
    let (server, pty) = start_server(&["pty"]);
    let configuration = format!(
        "plugin_dir = 'plugins'
         [sources.shed]
         protocol = 'shed'
         link = 'serial:{pty}'
         addresses = [1, 2, 3, 4]
         parity = 'odd'
         stop_bits = 2
         stale_after = '6s'"
    );
    let mut collector = Collector::start_in(folder_with_profile(), &configuration);
    for (pack, voltage_v) in [("shed-1", 13.21), ("shed-2", 13.22), ("shed-3", 13.23)] {
        let expected = [
            ("bms_voltage_volts", voltage_v),
            ("bms_current_amperes", -2.5),
            ("bms_temperature_celsius sensor=\"probe2\"", -2.0),
        ];
        assert_values(&collector, pack, &expected);
    }
    server.wait_for_line("odd_parity=True two_stop_bits=True");

    server.signal(Signal::USR1);
    let while_busy = wait_for_up(&collector, "shed-2", false);
    assert_eq!(while_busy.value("bms_up{pack=\"shed-3\"}"), Some(1.0));
    server.signal(Signal::USR1);
    let at_end = wait_for_up(&collector, "shed-2", true);
    assert_eq!(at_end.value("bms_voltage_volts{pack=\"shed-4\"}"), None);
    collector.process.stop(Signal::TERM);

    let link = format!("serial:{pty}");
    let mut scan = packwatch(["scan", "--plugin-dir", "plugins", "--protocol", "shed", "--link", &link]);
    let found =
        run(scan.args(["--parity", "E", "--stop-bits", "2"]).current_dir(collector.path("")), "").expect_status(0);
    assert!(found.stdout.contains("parity = \"even\"") && found.stdout.contains("stop_bits = 2"), "{}", found.stdout);
    server.wait_for_line("odd_parity=False two_stop_bits=True");
}

#[test]
fn modbus_tcp_and_a_gateway_are_read_and_a_server_may_restart() {
    let port = free_port().to_string();
    let (mut server, _) = start_server(&["tcp", &port]);
    let (_gateway, gateway_port) = start_server(&["rtu", &free_port().to_string()]);
    let configuration = format!(
        "plugin_dir = 'plugins'
         sources.rack = {{ protocol = 'auto', link = 'modbus-tcp:127.0.0.1:{port}' }}
         sources.shed = {{ protocol = 'shed', link = 'modbus-tcp:127.0.0.1:{port}', addresses = [7], stale_after = '4s' }}
         sources.van = {{ protocol = 'renogy', link = 'tcp:127.0.0.1:{gateway_port}' }}"
    );
    let collector = Collector::start_in(folder_with_profile(), &configuration);
    assert_values(&collector, "shed-7", &[("bms_voltage_volts", 13.27)]);
    assert_values(&collector, "van-48", &[("bms_voltage_volts", 13.3), ("bms_current_amperes", -12.5)]);
    let seplos = [
        ("bms_voltage_volts", 52.8),
        ("bms_temperature_celsius sensor=\"mosfet\"", 21.5),
        ("bms_protection_active protection=\"pack_undervoltage\"", 1.0),
        ("bms_charge_enabled", 1.0),
        ("bms_discharge_enabled", 0.0),
    ];
    assert_values(&collector, "rack-1", &seplos);

    server.kill();
    wait_for_up(&collector, "shed-7", false);
    let _restarted = start_server(&["tcp", &port]);
    let at_end = wait_for_up(&collector, "shed-7", true);
    assert_eq!(at_end.value("bms_up{pack=\"van-48\"}"), Some(1.0));
}
