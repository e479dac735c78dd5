//! A Modbus profile in `plugin_dir` is a protocol like any other.

use std::fs;

use packwatch_harness::{Collector, Finished, Signal, run};
use tempfile::TempDir;

use super::packwatch_in;
use crate::rack::{self, Rack, RackPack};

const PROFILE: &str = include_str!("../../../plugins/examples/profile/acme.toml");
const CAPTURE: &str = include_str!("../../../plugins/examples/profile/capture.hex");

fn folder_with(files: &[(&str, &[u8])]) -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::create_dir(folder.path().join("plugins")).unwrap();
    for (name, content) in files {
        fs::write(folder.path().join("plugins").join(name), content).unwrap();
    }
    folder
}

fn run_in(folder: &TempDir, arguments: &str) -> Finished {
    run(&mut packwatch_in(folder.path(), arguments), CAPTURE)
}

#[test]
fn a_new_profile_passes_the_check_by_the_printed_steps() {
    let folder = TempDir::new().unwrap();
    let steps = run_in(&folder, "plugin new my-bms --language profile").expect_status(0).stdout;
    let step = |start| steps.lines().find_map(|line| line.trim().strip_prefix(start)).unwrap();
    let inside = folder.path().join(step("cd "));
    let report = run(&mut packwatch_in(&inside, step("packwatch ")), "").expect_status(0).stdout;
    assert!(report.ends_with("`my-bms`: 8 passed, 0 failed, 0 skipped\n"), "{report}");
}

#[test]
fn a_profile_is_read_as_editors_save_it_and_other_files_are_left_alone() {
    let windows = format!("\u{feff}{}", PROFILE.replace('\n', "\r\n"));
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for content in [windows.as_bytes(), &utf16] {
        let folder = folder_with(&[("ACME.TOML", content), ("Cargo.toml", b"[package]"), (".#acme.toml", b"lock")]);
        let listed = run_in(&folder, "plugin list --plugin-dir plugins").expect_status(0).stdout;
        assert!(listed.lines().any(|line| line.starts_with("acme ") && line.contains("ACME.TOML")), "{listed}");

        let events =
            run_in(&folder, "decode --plugin-dir plugins --option current_factor=10").expect_status(0).json_lines();
        let reading = events.iter().find(|event| event["kind"] == "reading").unwrap();
        assert_eq!(reading["protocol"], "acme");
        assert_eq!(reading["current_a"], -25.0);
    }
}

#[test]
fn a_wrong_profile_is_refused_with_its_file_and_line() {
    let line_of = |text| PROFILE.lines().position(|line| line.starts_with(text)).unwrap() + 1;
    for (content, expected) in [
        (
            PROFILE.replacen("function = 3", "function = 16", 1),
            format!("line {}: function 16", line_of("blocks.reading")),
        ),
        (PROFILE.replacen("\"acme\"", "“acme”", 1), format!("line {}: invalid string", line_of("name"))),
        (PROFILE.replacen("\"acme\"", "“acme”", 1), "curly quotes".into()),
        (format!("{PROFILE}#{}", " ".repeat(256 << 10)), "limit of 256 KiB".into()),
    ] {
        let folder = folder_with(&[("acme.toml", content.as_bytes())]);
        for arguments in ["plugin check plugins/acme.toml", "plugin list --plugin-dir plugins"] {
            let refused = run_in(&folder, arguments);
            assert_ne!(refused.status, Some(0));
            assert!(refused.stderr.contains("acme.toml") && refused.stderr.contains(&expected), "{}", refused.stderr);
        }
    }
    let folder = folder_with(&[("acme.toml", PROFILE.replace("acme", "renogy").as_bytes())]);
    assert!(run_in(&folder, "plugin list --plugin-dir plugins").expect_status(2).stderr.contains("`renogy` is taken"));
}

#[test]
fn a_profile_is_probed_recorded_isolated_and_reloaded() {
    let rack = Rack::start(vec![CAPTURE.parse().unwrap()]);
    let folder = folder_with(&[("acme.toml", PROFILE.as_bytes())]);
    let configuration = format!("plugin_dir = 'plugins'\n{}", rack.source_table("shed", "acme"));
    fs::write(folder.path().join("packwatch.toml"), configuration.replace("\"acme\"", "\"auto\"")).unwrap();
    run_in(&folder, "record shed --duration 3s --out shed.log").expect_status(0);
    let events = run_in(&folder, "decode shed.log").expect_status(0).json_lines();
    assert!(events.iter().any(|event| event["protocol"] == "acme" && event["voltage_v"] == 13.21), "{events:?}");

    let collector = Collector::start_in(folder, &format!("{configuration}isolate = true"));
    let current = "bms_current_amperes{pack=\"shed-1\"}";
    collector.wait_for_metric(current, |current_a| current_a == -2.5);
    fs::write(collector.path("plugins/acme.toml"), PROFILE.replace("voltage_v =", "volts =")).unwrap();
    collector.process.signal(Signal::HUP);
    assert!(collector.process.wait_for_line("not reloaded").contains("no value \"volts\""));
    fs::write(collector.path("plugins/acme.toml"), PROFILE.replace("\"i16\", scale = 0.1", "\"i16\", scale = -0.1"))
        .unwrap();
    collector.process.signal(Signal::HUP);
    collector.wait_for_metric(current, |current_a| current_a == 2.5);
}

/// An EG4 of four cells that answers nothing but the read of its values.
fn eg4(address: u8) -> RackPack {
    let mut registers = [0_u16; 39];
    registers[..6].copy_from_slice(&[1320 + u16::from(address), 0, 3300, 3300, 3300, 3300]);
    registers[36] = 4;
    let request = packwatch_sdk::modbus::Read::holding_registers(address, 0, 39).to_bytes();
    let mut reply = vec![address, 3, 78];
    reply.extend(registers.iter().flat_map(|register| register.to_be_bytes()));
    reply.extend(packwatch_sdk::checksum::crc16_modbus(&reply).to_le_bytes());
    let conversation = format!("TX {}\nRX {}", hex::encode(request), hex::encode(reply)).parse().unwrap();
    RackPack { address, voltage_v: f64::from(registers[0]) / 100.0, conversation }
}

#[test]
fn a_rack_of_three_is_read_with_one_dead_and_beside_another_master() {
    std::thread::scope(|scope| {
        scope.spawn(|| rack::assert_one_dead_pack_leaves_the_others("eg4-ll", [1, 2, 3].map(eg4)));
        rack::assert_only_listens_beside_a_master("eg4-ll", [2, 3, 4].map(eg4));
    });
}

#[test]
fn keys_that_do_not_suit_the_link_are_refused() {
    let folder = TempDir::new().unwrap();
    for (flags, expected) in [
        ("--link modbus-tcp:127.0.0.1:502 --protocol jbd", "`jbd` does not ask with Modbus reads"),
        ("--link modbus-tcp:127.0.0.1:502 --protocol jk-rs485", "does not ask with Modbus reads"),
        ("--link tcp:127.0.0.1:502 --parity even", "only a `serial:` link has this"),
        ("--link serial:port --parity mark", "must be \"none\", \"even\" or \"odd\""),
        ("--link serial:port --stop-bits 3", "must be 1 or 2"),
    ] {
        let error = run_in(&folder, &format!("check {flags}")).expect_status(2).stderr;
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn an_option_from_a_flag_takes_the_type_that_its_driver_asks_for() {
    let decode = |option| {
        let mut command = packwatch_harness::packwatch(["decode", "--protocol", "daly", "--option", option]);
        run(&mut command, "A5 01 90 08 00 84 00 00 75 30 02 EE 57")
    };
    assert_eq!(decode("board=1").expect_status(0).json_lines()[0]["voltage_v"], 13.2);
    assert!(decode("board=one").expect_status(2).stderr.contains("`board` must be a whole number"));
}
