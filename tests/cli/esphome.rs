//! How an ESPHome proxy and its key are configured. `tests/system` has the proxy itself.

use packwatch_harness::{Finished, free_port, packwatch, run};
use tempfile::TempDir;

const KEY: &str = "cGFja3dhdGNoJ3MgbWFkZS11cCBrZXkgZm9yIHRlc3Q=";
const SOURCE: &str = "[sources.shed]\nprotocol = 'jk'\nlink = 'ble:JK-SHED'\n";

/// Runs a command beside a configuration and some key files, and sees that it does not show the key.
fn finish(configuration: &str, arguments: &[&str]) -> Finished {
    let folder = TempDir::new().unwrap();
    for (name, text) in [
        ("packwatch.toml", configuration.to_owned()),
        ("shed.key", format!("\u{feff}\"{KEY}\"\r\n")),
        ("cut.key", KEY[..40].to_owned()),
        ("whole.yaml", format!("api:\n  encryption:\n    key: {KEY}\n")),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let finished = run(packwatch(arguments.iter().copied()).current_dir(folder.path()), "");
    assert!(!format!("{finished:?}").contains(&KEY[..40]), "{finished:?}");
    finished
}

#[test]
fn a_key_is_taken_from_a_file_or_in_place_and_never_shown() {
    for key in ["adapter_key_file = 'shed.key'".to_owned(), format!("adapter_key = '{KEY}'")] {
        let configuration = format!("{SOURCE}adapter = 'ESPHome:Shed.local:6053'\n{key}\n");
        let shown = finish(&configuration, &["check", "--show"]).expect_status(0).stdout;
        assert!(shown.contains("\"esphome:shed.local\""), "{shown}");
    }
}

#[test]
fn each_mistake_in_a_source_is_named_with_its_remedy() {
    let proxy = "adapter = 'esphome:shed.local'\n";
    for (keys, words) in [
        ("adapter = 'esphome:'".to_owned(), "`sources.shed.adapter`: this names no proxy; write esphome:HOST"),
        (format!("adapter = 'esphome:{KEY}@shed.local'"), "give its key in `adapter_key_file`"),
        ("adapter = 'hci0'\nadapter_key_file = 'shed.key'".to_owned(), "only an ESPHome proxy has a key"),
        (format!("adapter_key = '{KEY}'"), "`sources.shed.adapter_key`: only an ESPHome proxy has a key"),
        (format!("{proxy}adapter_key_file = 'absent.key'"), "absent.key: No such file"),
        (format!("{proxy}adapter_key_file = 'cut.key'"), "this is not an ESPHome key"),
        (format!("{proxy}adapter_key_file = 'whole.yaml'"), "give it alone, on one line"),
        (format!("{proxy}adapter_key_file = '{KEY}'"), "this is the key itself"),
        (format!("{proxy}adapter_key_file = 'shed.key'\nadapter_key = '{KEY}'"), "keep one"),
    ] {
        let refused = finish(&format!("{SOURCE}{keys}\n"), &["check"]).expect_status(2);
        assert!(refused.stderr.contains(words), "{}", refused.stderr);
    }
}

#[test]
fn scan_fails_where_the_proxy_that_it_was_given_cannot_be_used() {
    let adapter = format!("esphome:127.0.0.1:{}", free_port());
    for (flags, status, words) in [
        (&["--adapter", &adapter][..], 1, "refused the connection; check the address and the port"),
        (&["--adapter", &adapter, "--adapter-key-file", "cut.key"], 2, "this is not an ESPHome key"),
        (&["--adapter", &adapter, "--adapter-key-file", KEY], 2, "this is the key itself"),
        (&["--adapter", "esphome:shed:0"], 2, "write esphome:HOST"),
        (&["--adapter", "hci0", "--adapter-key-file", "shed.key"], 2, "only an ESPHome proxy has a key"),
    ] {
        let refused = finish("", &[&["scan"], flags].concat()).expect_status(status);
        assert!(refused.stderr.contains(words), "{}", refused.stderr);
    }
}
