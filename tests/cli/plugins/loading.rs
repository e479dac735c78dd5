use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use packwatch_harness::{Collector, Process, Signal, run, wait_for};
use packwatch_sim::{Device, Model, Simulator};
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use serde_json::json;

use super::{SEVERAL, c_library, folder_with_c_plugin, folder_with_rust_plugins, packwatch_in};

const C_EXAMPLE: &str = "plugins/examples/c/plugin.c";
const CAPTURE: &str = include_str!("../../../plugins/examples/acme/capture.hex");

#[test]
fn the_jbd_and_daly_libraries_give_the_output_of_the_built_in_drivers() {
    let folder = folder_with_rust_plugins(&["jbd", "daly"]);
    for name in ["jbd", "daly"] {
        let packwatch = |arguments: String, input: &str| run(&mut packwatch_in(folder.path(), &arguments), input);
        let faults = "--fault cell_overvoltage@10s+10s --fault noise@25s+10s --fault corruption:4@40s+10s";
        let capture = packwatch(format!("simulate --protocol {name} --capture - {faults}"), "").expect_status(0).stdout;
        let [built_in, loaded] = [name.to_owned(), format!("{name}-plugin")].map(|protocol| {
            packwatch(format!("decode --plugin-dir plugins --protocol {protocol}"), &capture).expect_status(0)
        });
        for expected in [r#""kind":"info""#, r#""kind":"reading""#, r#""protections":["cell_overvoltage"]"#] {
            assert!(built_in.stdout.contains(expected), "{name} lacks {expected}");
        }
        assert_eq!(loaded.stdout.replace(&format!("{name}-plugin"), name), built_in.stdout);
        assert_eq!(loaded.stderr, built_in.stderr);
    }
}

#[test]
fn a_loaded_driver_polls_a_serial_port_at_the_rate_that_it_declares() {
    let battery = Simulator::pty(Device::frozen(Model::Jbd)).unwrap();
    let source = battery.source_table("shed").replace(r#""jbd""#, r#""jbd-plugin""#);
    let collector =
        Collector::start_in(folder_with_rust_plugins(&["jbd"]), &format!("plugin_dir = 'plugins'\n{source}"));
    collector.wait_for_metric(r#"bms_voltage_volts{pack="shed"}"#, |volts| volts == 52.8);
}

#[test]
fn the_c_example_and_the_rust_one_read_the_same_values() {
    let expected = json!({
        "kind": "reading", "pack": "capture", "protocol": "acme", "voltage_v": 13.2, "current_a": -2.5,
        "power_w": -33.0, "soc_percent": 76.0, "cells_v": [3.3, 3.301, 3.299, 3.3], "temperatures_c": {"probe1": 21.0},
        "protections": ["fan_fault"], "protections_raw": 4, "extra": {"fan_percent": 40.0},
    });
    for folder in [folder_with_c_plugin(C_EXAMPLE), folder_with_rust_plugins(&["acme"])] {
        let mut decode = packwatch_in(folder.path(), "decode --plugin-dir plugins --protocol acme");
        let decoded = run(&mut decode, format!("AC 81 00\n{CAPTURE}")).expect_status(0);
        assert_eq!(decoded.json_lines(), std::slice::from_ref(&expected));
        assert!(decoded.stderr.contains("1 good, 1 rejected"), "{}", decoded.stderr);
        let refused = run(decode.args(["--option", "colour=red"]), CAPTURE).expect_status(2);
        assert!(refused.stderr.contains("takes no options"), "{}", refused.stderr);
    }
}

#[test]
fn the_c_plugins_readings_reach_parquet() {
    let folder = folder_with_c_plugin(C_EXAMPLE);
    fs::write(folder.path().join("capture.hex"), CAPTURE).unwrap();
    let source = "[sources.van]\nprotocol = 'acme'\nlink = 'replay:capture.hex'";
    let mut collector = Collector::start_in(folder, &format!("plugin_dir = 'plugins'\n{source}"));
    assert!(collector.process.wait().success());

    let only_entry = |folder: std::path::PathBuf| folder.read_dir().unwrap().next().unwrap().unwrap().path();
    let file = File::open(only_entry(only_entry(collector.path("data/parquet/readings")))).unwrap();
    let rows = ParquetRecordBatchReader::try_new(file, 10).unwrap().next().unwrap().unwrap();
    let numbers = |column: &str| rows[column].as_primitive::<Float64Type>().values().to_vec();
    assert_eq!(numbers("voltage_v"), [13.2]);
    assert_eq!(numbers("current_a"), [-2.5]);
}

#[test]
fn the_list_shows_where_each_driver_is_from_and_a_refused_one_stops_the_start() {
    let folder = folder_with_c_plugin(C_EXAMPLE);
    fs::write(folder.path().join("packwatch.toml"), "plugin_dir = 'plugins'").unwrap();
    let list = run(&mut packwatch_in(folder.path(), "plugin list"), "").expect_status(0).stdout;
    let row = |name| list.lines().find(|line| line.starts_with(name)).unwrap();
    assert!(row("acme ").contains("plugins/plugin.so") && row("jk-rs485 ").contains("built in"), "{list}");

    fs::set_permissions(c_library(&folder), fs::Permissions::from_mode(0o666)).unwrap();
    for command in ["plugin list", "check", "run"] {
        let error = run(&mut packwatch_in(folder.path(), command), "").expect_status(2).stderr;
        assert!(error.contains("plugin.so: any user can write"), "{error}");
    }
}

#[test]
fn the_list_shows_each_protocol_of_a_library() {
    let folder = folder_with_c_plugin(SEVERAL);
    let list = run(&mut packwatch_in(folder.path(), "plugin list --plugin-dir plugins"), "").expect_status(0).stdout;
    let loaded = list.lines().filter(|line| line.contains("plugin.so"));
    assert!(loaded.filter_map(|line| line.split(' ').next()).eq(["first", "second"]), "{list}");
}

#[test]
fn a_recording_through_a_loaded_driver_holds_no_password() {
    let battery = Simulator::tcp(Device::frozen(Model::Jk32s)).unwrap();
    let folder = folder_with_rust_plugins(&["jk"]);
    let record = format!("record --plugin-dir plugins --protocol jk-plugin --link {} --out saved.log", battery.link());
    let mut recorder = Process::start(&mut packwatch_in(folder.path(), &record));
    let decode = || run(&mut packwatch_in(folder.path(), "decode --protocol jk saved.log"), "").stdout;
    wait_for("a reading in the recording", || decode().contains(r#""kind":"reading""#).then_some(()));
    assert!(recorder.stop(Signal::TERM).success());
    // The driver says nothing about passwords only if both are blank.
    assert!(decode().contains(r#""kind":"info""#) && !decode().contains("factory_password"), "{}", decode());
}
