//! A plugin author's first hour, outside the repository.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::Command;

use packwatch_harness::{Collector, packwatch, repository, run, wait_for};
use tempfile::TempDir;

/// Offline, with the versions that built this test. The build folder is kept, so that only the first run is slow.
fn cargo(plugin: &Path, verb: &str) -> String {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args([verb, "--offline"]).current_dir(plugin).env("CARGO_PROFILE_DEV_DEBUG", "false");
    let finished = run(cargo.env("CARGO_TARGET_DIR", target()).env("CARGO_INCREMENTAL", "0"), "").expect_status(0);
    assert!(!finished.stderr.contains("warning"), "{}", finished.stderr);
    finished.stdout
}

fn target() -> std::path::PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("new-plugin")
}

/// Takes the collector's next connection, and answers its first request.
fn answer(listener: &TcpListener, reply: &[u8]) -> TcpStream {
    let (mut connection, _) = wait_for("a connection", || listener.accept().ok());
    let mut request = [0; 3];
    connection.read_exact(&mut request).unwrap();
    assert_eq!(request, [0xAC, 0x01, 0xAD]);
    connection.write_all(reply).unwrap();
    connection
}

#[test]
fn a_new_plugin_builds_loads_and_is_scraped_and_its_panic_restarts_its_source() {
    let folder = TempDir::new().unwrap();
    run(packwatch(["plugin", "new", "my-bms"]).current_dir(&folder), "").expect_status(0);
    let plugin = folder.path().join("my-bms");
    fs::copy(repository().join("Cargo.lock"), plugin.join("Cargo.lock")).unwrap();
    assert!(cargo(&plugin, "test").contains("2 passed"));

    let source = fs::read_to_string(plugin.join("src/lib.rs")).unwrap();
    let bug = "assert!(!bytes.starts_with(b\"a frame that no test thought of\"), \"a bug\"); self.framer.push(bytes);";
    fs::write(plugin.join("src/lib.rs"), source.replace("self.framer.push(bytes);", bug)).unwrap();
    cargo(&plugin, "build");
    let library = folder.path().join("plugins/libmy_bms_plugin.so");
    fs::create_dir(folder.path().join("plugins")).unwrap();
    fs::copy(target().join("debug/libmy_bms_plugin.so"), &library).unwrap();
    run(packwatch(["plugin", "check"]).arg(library).arg(plugin.join("capture.hex")), "").expect_status(0);

    let reply = hex::decode(fs::read_to_string(plugin.join("capture.hex")).unwrap().replace([' ', '\n'], "")).unwrap();
    let battery = TcpListener::bind("127.0.0.1:0").unwrap();
    battery.set_nonblocking(true).unwrap();
    let source = format!("[sources.van]\nprotocol = 'my-bms'\nlink = 'tcp:{}'", battery.local_addr().unwrap());
    let collector = Collector::start_in(folder, &format!("plugin_dir = 'plugins'\n{source}"));

    let _first = answer(&battery, b"a frame that no test thought of");
    collector.process.wait_for_line("the plugin `my-bms` failed: a bug, at src/lib.rs:");
    let _second = answer(&battery, &reply);
    let metrics = collector.wait_for_metric(r#"bms_voltage_volts{pack="van"}"#, |volts| volts == 13.2);
    assert_eq!(metrics.value(r#"bms_protection_active{pack="van",protection="fan_fault"}"#), Some(1.0));
    assert_eq!(metrics.value(r#"bms_extra_ratio{pack="van",field="fan"}"#), Some(0.4));
    assert_eq!(metrics.value(r#"packwatch_driver_panics_total{id="van"}"#), Some(1.0));
}
