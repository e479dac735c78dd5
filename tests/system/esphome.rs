//! Batteries behind ESPHome's real API server and Bluetooth proxy.

mod rig;

use std::time::Duration;

use packwatch_harness::{Collector, Finished, Signal, WAIT_TIMEOUT, packwatch, run, wait_for};
use packwatch_sim::Model;
use tempfile::TempDir;

use self::rig::{InRange, Proxy, subscriber};
use crate::requests::assert_only_reads;
use crate::watch::Watch;

/// From a proxy's return to the next reading.
const DEADLINE: Duration = Duration::from_secs(30);

const KEY: &str = "cGFja3dhdGNoJ3MgbWFkZS11cCBrZXkgZm9yIHRlc3Q=";
const WRONG_KEY: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";

/// A SmartShunt at 13.25 V, -4.5 A and 88 %, and the key that it is encrypted with.
const SHUNT_DATA: &[u8] =
    b"\xE1\x02\x10\x02\x89\xA3\x02\x34\x12\xA0\x1D\x75\xBB\xD0\xA1\xAA\x4A\xA8\x82\x71\xD2\x1C\xC6\x0F\x21";
const SHUNT_KEY: &str = "a0a1a2a3a4a5a6a7a8a9aaabacadaeaf";

/// They mostly wait, each on a proxy of its own.
#[test]
fn batteries_are_read_through_the_real_proxy() {
    std::thread::scope(|scope| {
        scope.spawn(scan_finds_a_battery_and_record_reads_it);
        scope.spawn(sources_share_a_proxy_through_a_freeze_and_a_restart);
        scope.spawn(only_the_right_key_opens_an_encrypted_proxy);
        scope.spawn(home_assistant_takes_the_proxy_over_and_keeps_it);
    });
}

fn scan_finds_a_battery_and_record_reads_it() {
    let jk = InRange::jk("JK-B2A24S", Model::Jk32s);
    let proxy = Proxy::start(&[&jk]);
    let adapter = adapter(proxy.port);
    let folder = TempDir::new().unwrap();

    let listed = finish(&folder, &["scan", "--adapter", &adapter, "--duration", "2s"]).expect_status(0).stdout;
    let row = listed.lines().find(|line| line.contains(&jk.link())).expect(&listed);
    assert!(row.contains("JK-B2A24S") && row.contains("-60 dBm") && row.ends_with("likely jk"), "{row}");
    assert!(listed.ends_with(&format!("packwatch scan --link LINK --adapter {adapter}\n")), "{listed}");

    let table = finish(&folder, &["scan", "--adapter", &adapter, "--link", &jk.link()]).expect_status(0).stdout;
    assert!(table.contains("protocol = \"jk\"") && table.contains(&format!("adapter = \"{adapter}\"")), "{table}");

    let source = ["--adapter", &adapter, "--link", &jk.link(), "--protocol", "jk"];
    finish(&folder, &[&["record", "--duration", "5s", "--out", "jk.log"], &source[..]].concat()).expect_status(0);
    let events = finish(&folder, &["decode", "--protocol", "jk", "jk.log"]).expect_status(0).json_lines();
    assert!(events.iter().any(|event| event["voltage_v"] == 52.8 && event["current_a"] == -12.5), "{events:?}");
    assert_only_reads(jk.battery.as_ref().unwrap());
}

fn sources_share_a_proxy_through_a_freeze_and_a_restart() {
    const IDS: [&str; 3] = ["left", "right", "shunt"];
    let left = InRange::jk("JK-LEFT", Model::Jk32s);
    let right = InRange::jk("JK-RIGHT", Model::Jk24s);
    let spare = InRange::jk("JK-SPARE", Model::Jk32s);
    let shunt = InRange::beacon(SHUNT_DATA);
    right.battery.as_ref().unwrap().set_values(|values| values.current_a = 7.0);
    let mut proxy = Proxy::start(&[&left, &right, &spare, &shunt]);
    let sources = [
        source("left", "jk", &left.link(), proxy.port),
        source("right", "jk", "ble:JK-RIGHT", proxy.port),
        source("shunt", "victron-ble", &shunt.link(), proxy.port),
        format!("options.key = '{SHUNT_KEY}'\n"),
    ];
    let mut watch = Watch::new(Collector::start(&sources.concat()), Duration::from_millis(200));
    let scrape = watch.expect_readings(WAIT_TIMEOUT, &IDS);
    assert_eq!(IDS.map(|id| scrape.pack("current_amperes", id)), [Some(-12.5), Some(7.0), Some(-4.5)]);

    // Its socket stays open, as when a proxy loses its power.
    watch.cause(&IDS, || proxy.process.signal(Signal::STOP));
    watch.expect_message("left", "does not answer; check its address, its power and its Wi-Fi");
    proxy.restart();
    watch.expect_readings(DEADLINE, &IDS);

    watch.cause(&IDS, || proxy.restart());
    watch.expect_readings(DEADLINE, &IDS);

    watch.spare(&["left", "right"]);
    let one_more = sources.concat() + &source("spare", "jk", &spare.link(), proxy.port);
    std::fs::write(watch.collector.path("packwatch.toml"), one_more).unwrap();
    watch.collector.process.signal(Signal::HUP);
    watch.expect_message("spare", &format!("has no free connection slot for {} (it has 2)", spare.address));
    assert_only_reads(left.battery.as_ref().unwrap());
}

fn only_the_right_key_opens_an_encrypted_proxy() {
    let jk = InRange::jk("JK-B2A24S", Model::Jk32s);
    let mut proxy = Proxy::start(&[&jk]);
    let (_relay, port) = proxy.encrypt(KEY);
    // The relay is ours, so ESPHome's own client has to vouch for it.
    subscriber(port, Some(KEY)).wait_for_line(&heard(&jk));
    subscriber(port, Some(WRONG_KEY)).wait_for_line("InvalidEncryptionKeyAPIError");

    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("right.key"), format!("{KEY}\n")).unwrap();
    std::fs::write(folder.path().join("wrong.key"), WRONG_KEY).unwrap();
    for (port, flags, words) in [
        (port, &[][..], "needs an encryption key"),
        (port, &["--adapter-key-file", "wrong.key"], "has another encryption key"),
        (proxy.port, &["--adapter-key-file", "right.key"], "has no encryption, but a key is set for it"),
    ] {
        let refused = finish(&folder, &[&["scan", "--adapter", &adapter(port)], flags].concat()).expect_status(1);
        assert!(refused.stderr.contains(words), "{}", refused.stderr);
        assert!(!refused.stderr.contains(KEY) && !refused.stderr.contains(WRONG_KEY));
    }

    let scan = ["scan", "--adapter", &adapter(port), "--adapter-key-file", "right.key", "--link", &jk.link()];
    let table = finish(&folder, &scan).expect_status(0).stdout;
    let watch = Watch::new(Collector::start(&table), Duration::from_millis(200));
    assert_eq!(watch.expect_readings(WAIT_TIMEOUT, &["battery"]).pack("voltage_volts", "battery"), Some(52.8));
    watch.cause(&["battery"], || proxy.restart());
    watch.expect_readings(DEADLINE, &["battery"]);
    assert!(!table.contains(KEY) && !watch.collector.process.log().contains(KEY));
}

fn home_assistant_takes_the_proxy_over_and_keeps_it() {
    let jk = InRange::jk("JK-B2A24S", Model::Jk32s);
    let proxy = Proxy::start(&[&jk]);
    let watch = Watch::new(Collector::start(&source("jk", "jk", &jk.link(), proxy.port)), Duration::from_millis(200));
    watch.expect_readings(WAIT_TIMEOUT, &["jk"]);

    let home_assistant = subscriber(proxy.port, None);
    watch.expect_message("jk", "was taken over by another client, such as Home Assistant");
    // It advertises only once packwatch has let go of it.
    home_assistant.wait_for_line(&heard(&jk));
    let before = watch.scrape().count("failures", "jk");
    wait_for("the source to try again", || (watch.scrape().count("failures", "jk") >= before + 4.0).then_some(()));
    let log = proxy.process.log();
    let takeovers: Vec<_> = log.lines().filter(|line| line.contains(" replaces ")).collect();
    assert!(matches!(takeovers[..], [only] if only.contains("replaces packwatch")), "{takeovers:?}");
}

fn adapter(port: u16) -> String {
    format!("esphome:127.0.0.1:{port}")
}

/// More keys may be appended.
fn source(id: &str, protocol: &str, link: &str, port: u16) -> String {
    format!("[sources.{id}]\nprotocol = '{protocol}'\nlink = '{link}'\nadapter = '{}'\n", adapter(port))
}

/// What the second subscriber prints for a device.
fn heard(device: &InRange) -> String {
    format!("heard {}", device.address.replace(':', ""))
}

/// Runs a command with no D-Bus, and so with no BlueZ.
fn finish(folder: &TempDir, arguments: &[&str]) -> Finished {
    let mut command = packwatch(arguments.iter().copied());
    command.current_dir(folder).env("DBUS_SYSTEM_BUS_ADDRESS", format!("unix:path={}/absent", folder.path().display()));
    run(&mut command, "")
}
