//! `packwatch run` and `packwatch demo`, from a link to the metrics and the files.

use std::net::TcpListener;
use std::path::Path;

use packwatch_harness::{Collector, Metrics, Process, Signal, free_port, http, packwatch, run, wait_for};
use packwatch_sim::{Device, Fault, Model, Simulator};
use parquet::file::reader::{FileReader, SerializedFileReader};
use tempfile::TempDir;

fn stored_readings(data_dir: &Path) -> i64 {
    let entries = |folder| std::fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    let files = entries(data_dir.join("parquet/readings")).flat_map(entries);
    let files = files.filter(|path| path.extension().is_some_and(|ending| ending == "parquet"));
    files.map(|path| SerializedFileReader::try_from(&*path).unwrap().metadata().file_metadata().num_rows()).sum()
}

fn replay(folder: &TempDir, capture: &str) -> packwatch_harness::Finished {
    std::fs::write(folder.path().join("capture.log"), capture).unwrap();
    let arguments = ["run", "--protocol", "yuhesen", "--link", "replay:capture.log", "--listen", "127.0.0.1:0"];
    run(packwatch(arguments).current_dir(folder.path()), "")
}

/// Ten rounds of both Yuhesen frames a second.
fn can_capture(seconds: u32) -> String {
    let frame = |round: u32, (id, mut data): (&str, [u8; 8])| {
        data[6] |= ((round % 16) as u8) << 4;
        data[7] = data.iter().fold(0, |sum, byte| sum ^ byte);
        format!("({}.{}00000) can0 {id}#{}\n", 1_700_000_000 + round / 10, round % 10, hex::encode(data))
    };
    let frames =
        [("18C4E1EF", [0x60, 0x13, 0xA6, 0xFF, 0x40, 0x06, 0, 0]), ("18C4E2EF", [0x50, 0, 0, 0xF0, 0x01, 0x10, 0, 0])];
    (0..seconds * 10).flat_map(|round| frames.map(|content| frame(round, content))).collect()
}

#[test]
fn a_pack_on_a_serial_port_reaches_the_metrics_and_at_exit_the_files() {
    let battery = Simulator::pty(Device::frozen(Model::Nw)).unwrap();
    let mut collector =
        Collector::start(&(battery.source_table("garage") + "invert_current = true\nlabels.room = \"west\""));
    let metrics = collector.wait_for_metric("bms_up{pack=\"garage\",room=\"west\"}", |up| up == 1.0);
    assert_eq!(metrics.value("bms_voltage_volts"), Some(52.8));
    assert_eq!(metrics.value("bms_current_amperes"), Some(12.5));

    assert!(collector.process.stop(Signal::INT).success());
    assert!(stored_readings(&collector.path("data")) > 0);
}

#[test]
fn a_replay_is_thinned_by_its_own_times_and_ends_the_run() {
    let folder = TempDir::new().unwrap();
    replay(&folder, &can_capture(60)).expect_status(0);
    assert_eq!(stored_readings(&folder.path().join("data")), 61);
}

#[test]
fn a_replay_without_times_keeps_every_reading() {
    let folder = TempDir::new().unwrap();
    let capture: String =
        can_capture(60).lines().map(|line| format!("{}\n", line.split_once(' ').unwrap().1)).collect();
    replay(&folder, &capture).expect_status(0);
    assert_eq!(stored_readings(&folder.path().join("data")), 600);
}

#[test]
fn a_replay_that_holds_nothing_fails() {
    let failed = replay(&TempDir::new().unwrap(), "4E 57").expect_status(1);
    assert!(failed.stderr.contains("holds no `yuhesen` frame"), "{}", failed.stderr);
}

#[test]
fn a_busy_port_is_named() {
    let folder = TempDir::new().unwrap();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let arguments = ["run", "--protocol", "nw", "--link", "serial:port", "--listen", &address];
    let refused = run(packwatch(arguments).current_dir(folder.path()), "").expect_status(1);
    assert!(refused.stderr.contains(&address) && refused.stderr.contains("listen"), "{}", refused.stderr);
}

#[test]
fn a_bank_adds_up_its_members_and_says_when_one_is_silent() {
    let [left, right] = [(); 2].map(|()| Simulator::tcp(Device::frozen(Model::Nw)).unwrap());
    let collector = Collector::start(&format!(
        "banks.house = {{ packs = [\"left\", \"right\"], wiring = \"parallel\" }}\n{}{}interval = \"200ms\"\nstale_after = \"2s\"",
        left.source_table("left"),
        right.source_table("right"),
    ));
    let metrics = collector.wait_for_metric("bms_current_amperes{pack=\"house\"}", |amperes| amperes == -25.0);
    assert_eq!(metrics.value("bms_voltage_volts{pack=\"house\"}"), Some(52.8));

    right.inject(Fault::Silence);
    let metrics = collector.wait_for_metric("bms_alarm_active{pack=\"house\"}", |active| active == 1.0);
    assert_eq!(metrics.value("bms_current_amperes{pack=\"house\"}"), None);
}

#[test]
fn a_reload_touches_only_what_changed_and_survives_a_mistake() {
    let [kept, removed, added] = [(); 3].map(|()| Simulator::tcp(Device::frozen(Model::Nw)).unwrap());
    let collector = Collector::start(&(kept.source_table("kept") + &removed.source_table("removed")));
    let reload = |configuration: String| {
        std::fs::write(collector.path("packwatch.toml"), configuration).unwrap();
        collector.process.signal(Signal::HUP);
    };
    collector.wait_for_metric("bms_up{pack=\"kept\"}", |up| up == 1.0);

    reload(kept.source_table("kept") + "intervall = \"2s\"");
    assert!(collector.process.wait_for_line("not reloaded").contains("the nearest valid one is `interval`"));
    collector.wait_for_metric("bms_up{pack=\"removed\"}", |up| up == 1.0);

    reload(kept.source_table("kept") + &added.source_table("added"));
    let metrics = collector.wait_for_metric("bms_up{pack=\"added\"}", |up| up == 1.0);
    assert!(!metrics.0.contains("\"removed\""));
    assert_eq!((metrics.value("bms_up{pack=\"kept\"}"), kept.connections()), (Some(1.0), 1));
}

#[test]
fn the_demo_reads_a_mixed_fleet_trips_a_protection_and_writes_parquet() {
    let folder = TempDir::new().unwrap();
    let address = format!("127.0.0.1:{}", free_port());
    let mut demo = Process::start(packwatch(["demo", "--listen", &address]).current_dir(folder.path()));
    let url = demo.wait_for_line("Metrics").split_whitespace().last().unwrap().to_owned();
    wait_for("every pack to be up and `garage` to trip", || {
        let metrics = Metrics(http().get(&url).send().unwrap().text().unwrap());
        let up = ["garage", "cabin", "scooter", "boat", "house-1", "house-2"]
            .map(|pack| format!("bms_up{{pack=\"{pack}\"}}"));
        let tripped = "bms_alarm_active{pack=\"garage\",rule=\"discharge_overcurrent\"}".to_owned();
        up.iter().chain([&tripped]).all(|series| metrics.value(series) == Some(1.0)).then_some(())
    });
    wait_for("a Parquet file", || (stored_readings(&folder.path().join("demo-data")) > 0).then_some(()));
    assert!(demo.stop(Signal::TERM).success());
}
