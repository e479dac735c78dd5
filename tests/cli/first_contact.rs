//! `scan`, `protocol = "auto"`, `record` and `status`.

use packwatch_harness::{Collector, Process, Signal, free_port, packwatch, run, wait_for};
use packwatch_sim::{Device, Fault, Identity, Model, Simulator};
use serde_json::Value;
use tempfile::TempDir;

#[test]
fn scan_finds_the_protocol_and_prints_a_table_that_is_a_valid_configuration() {
    let battery = Simulator::pty(Device::frozen(Model::Nw)).unwrap();
    let found = run(&mut packwatch(["scan", "--link", battery.link(), "--name", "my garage"]), "").expect_status(0);
    assert!(found.stdout.contains("# reading: 52.8 V, -12.5 A, 75 % charged, 16 cells"), "{}", found.stdout);

    let collector = Collector::start(&found.stdout);
    collector.wait_for_metric("bms_voltage_volts{pack=\"my garage\"}", |volts| volts == 52.8);
}

#[test]
fn a_probe_sends_nothing_beside_a_bus_master() {
    let bus = Simulator::pty(Device::frozen(Model::JkRs485Master)).unwrap();
    let found = run(&mut packwatch(["scan", "--link", bus.link()]), "").expect_status(0);
    assert!(found.stdout.contains("protocol = \"jk-rs485\""), "{}", found.stdout);
    assert_eq!(bus.received(), b"");
}

#[test]
fn scan_names_a_link_that_cannot_be_opened() {
    let refused = run(&mut packwatch(["scan", "--link", "serial:/dev/packwatch-none"]), "").expect_status(1);
    assert!(refused.stderr.contains("/dev/packwatch-none"), "{}", refused.stderr);
}

#[test]
fn auto_finds_the_protocol_at_start() {
    let battery = Simulator::tcp(Device::frozen(Model::Aty2021)).unwrap();
    let collector =
        Collector::start(&format!("sources.boat = {{ protocol = \"auto\", link = \"{}\" }}", battery.link()));
    collector.wait_for_metric("bms_voltage_volts{pack=\"boat\"}", |volts| volts == 52.8);
    collector.process.wait_for_line("set `protocol = \"aty\"`");
}

#[test]
fn a_recording_holds_no_password_even_from_a_bad_line_and_decodes() {
    for model in [Model::Nw, Model::Jk32s] {
        let battery = Simulator::tcp(Device::frozen(model)).unwrap();
        let folder = TempDir::new().unwrap();
        battery.inject(Fault::Corruption(2));
        battery.inject(Fault::Noise);
        let file = folder.path().join("recording.txt");
        let arguments =
            ["record", "--protocol", model.protocol(), "--link", battery.link(), "--interval", "100ms", "--out"];
        let mut recorder = Process::start(packwatch(arguments).arg(&file));
        wait_for("good and bad frames in the recording", || {
            let decoded = run(packwatch(["decode", "--protocol", model.protocol()]).arg(&file), "");
            let reading = decoded.json_lines().into_iter().find(|event| event["kind"] == "reading")?;
            assert!(reading["voltage_v"] == 52.8 && reading["time"].is_string(), "{reading}");
            decoded.stderr.contains("rejected (").then_some(())
        });
        assert!(recorder.stop(Signal::INT).success());

        let recording = std::fs::read_to_string(&file).unwrap();
        let received: String = recording.lines().filter_map(|line| line.split_once(") ")).map(|(_, hex)| hex).collect();
        for secret in Identity::SECRETS {
            assert!(!received.contains(&hex::encode_upper(&secret[..4])), "{secret} is in {recording}");
        }
    }
}

#[test]
fn status_shows_packs_errors_alarms_and_backlog() {
    let battery = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    battery.inject(Fault::Protection("cell_undervoltage"));
    let absent = "[sources.shed]\nprotocol = \"nw\"\nlink = \"serial:unplugged\"\n";
    let collector = Collector::start(&format!("http.token = \"hunter2\"\n{absent}{}", battery.source_table("garage")));
    let status = |arguments: &[&str]| {
        let mut command = packwatch(["status", "--listen", &collector.address]);
        run(command.args(arguments).arg("--config").arg(collector.path("packwatch.toml")), "")
    };
    let table = wait_for("the alarm, the error and the backlog", || {
        let is_complete =
            |table: &String| ["cell_undervoltage", "unplugged", " events"].iter().all(|text| table.contains(text));
        Some(status(&[]).stdout).filter(is_complete)
    });
    let row = |first: &str| table.lines().find(|line| line.starts_with(first)).unwrap_or_else(|| panic!("{table}"));
    assert!(
        row("garage").contains("52.8 V") && row("shed").contains("never") && row("sink parquet").contains("events"),
        "{table}"
    );

    let json: Value = serde_json::from_str(&status(&["--json"]).expect_status(0).stdout).unwrap();
    assert_eq!(json["packs"].as_array().unwrap().len(), 2);

    let without_token = run(&mut packwatch(["status", "--url", &format!("http://{}", collector.address)]), "");
    assert!(without_token.expect_status(1).stderr.contains("wants a token"));
}

#[test]
fn status_says_when_no_collector_runs() {
    let failed =
        run(&mut packwatch(["status", "--listen", &format!("127.0.0.1:{}", free_port())]), "").expect_status(1);
    assert!(failed.stderr.contains("no collector answers"), "{}", failed.stderr);
}
