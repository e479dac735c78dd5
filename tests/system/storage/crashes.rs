//! Every run replays the same capture under another label, so what is stored of it must be the capture's beginning.

use std::fs;
use std::path::Path;
use std::time::Duration;

use packwatch_harness::{Collector, InfluxDb, Metrics, Signal, free_port, packwatch, run};
use packwatch_sim::Model;
use parquet::file::reader::SerializedFileReader;
use tempfile::TempDir;

use super::{Sample, capture, count, e2fsprogs, in_guest, replay_table, samples, stored_by_run};

/// Syncs and rotations are all but continuous, so that a crash is likely to fall into one.
const BUSY: &str = "[journal]\nsync_interval = \"50ms\"\n[sinks.parquet]\nrotate_every = \"100ms\"\n";
const SYNCED: &str = "packwatch_journal_events_total";

#[test]
fn after_kills_every_synced_reading_is_in_parquet_once_and_in_influxdb() {
    let mut random = fastrand::Rng::with_seed(count("TEST_SEED", 1));
    let folder = TempDir::new().unwrap();
    let mut influxdb = InfluxDb::start();
    let capture_path = folder.path().join("capture.log");
    let sent = samples(&capture(&capture_path, Model::Nw, Duration::from_millis(20), Duration::from_secs(90)));
    let sinks = format!("{BUSY}{}", influxdb.sink_table());
    let configuration = |run: u64| format!("{sinks}{}labels.run = \"{run}\"\n", replay_table(&capture_path));

    let mut collector = Collector::start_in(folder, &configuration(0));
    let mut synced = Vec::new();
    let mut is_up = true;
    for next_run in 1..=count("TEST_KILLS", 15) {
        // One run in four is killed while it is still recovering from the last kill.
        let is_watched = random.u8(..4) > 0;
        if is_watched {
            collector.wait_for_metric(SYNCED, |events| events > 0.0);
        }
        std::thread::sleep(Duration::from_millis(random.u64(..if is_watched { 1200 } else { 100 })));
        synced.push(if is_watched { collector.metrics().value(SYNCED).unwrap() } else { 0.0 });
        if is_up && random.u8(..4) == 0 {
            influxdb.kill();
            is_up = false;
        }
        collector.process.kill();
        assert_every_file_is_whole(&collector.path("data/parquet"));
        if !is_up && random.u8(..3) == 0 {
            influxdb.restart();
            is_up = true;
        }
        fs::write(collector.path("packwatch.toml"), configuration(next_run)).unwrap();
        collector.restart();
    }
    collector.metrics();
    assert!(collector.process.stop(Signal::TERM).success());
    synced.push(0.0);
    influxdb.restart();
    assert_delivered(&collector.path(""), &influxdb, &sent, &synced);
}

#[test]
fn after_power_cuts_every_synced_reading_is_in_parquet_once_and_in_influxdb() {
    let mut random = fastrand::Rng::with_seed(count("TEST_SEED", 1));
    let folder = TempDir::new().unwrap();
    let folder = folder.path();
    let capture_path = folder.join("capture.log");
    let sent = samples(&capture(&capture_path, Model::Nw, Duration::from_millis(100), Duration::from_secs(300)));
    // The guest has no server, so InfluxDB's whole share waits in the journal until the end.
    let influxdb = format!("[sinks.influxdb]\nurl = \"http://127.0.0.1:{}\"\ndatabase = \"none\"\n", free_port());
    let configuration = format!("{BUSY}{influxdb}{}", replay_table(&capture_path));
    fs::write(folder.join("packwatch.toml"), configuration).unwrap();

    let mut synced = Vec::new();
    let mut collected_earlier = Vec::new();
    for run in 0..count("TEST_POWER_CUTS", 3) {
        let delay_s = format!("{:.3}", random.f64() * 2.0);
        in_guest(folder, &["cut_power", &run.to_string(), &delay_s]).expect_status(125);
        let scrape = |name| Metrics(fs::read_to_string(folder.join(format!("{name}-{run}.prom"))).unwrap());
        collected_earlier.push(scrape("earlier").value("packwatch_readings_total").unwrap() as usize);
        synced.push(scrape("last").value(SYNCED).unwrap());
        assert_eq!(scrape("last").value("bms_alarm_active{rule=\"journal_damaged\"}"), None);
    }
    // As the kernel would: replay the filesystem's journal, and take the files as they then are.
    e2fsprogs(folder, "e2fsck", &["-y", "-E", "journal_only", "disk.img"]);
    e2fsprogs(folder, "debugfs", &["-R", "rdump /data .", "disk.img"]);
    assert_every_file_is_whole(&folder.join("data/parquet"));
    let stored = assert_delivered(folder, &InfluxDb::start(), &sent, &synced);
    for (run, (stored, earlier)) in stored.iter().zip(collected_earlier).enumerate() {
        assert!(*stored >= earlier, "run {run} kept {stored} readings, and had {earlier} well before the cut");
    }
}

/// Has one more run deliver what is left in `folder`, checks both stores, and returns each run's count of readings.
fn assert_delivered(folder: &Path, influxdb: &InfluxDb, sent: &[Sample], synced: &[f64]) -> Vec<usize> {
    let frame = fs::read_to_string(folder.join("capture.log")).unwrap().lines().nth(1).unwrap().to_owned();
    fs::write(folder.join("last.log"), frame).unwrap();
    fs::write(folder.join("last.toml"), influxdb.sink_table() + &replay_table(&folder.join("last.log"))).unwrap();
    run(packwatch(["run", "--listen", "127.0.0.1:0", "--config"]).arg(folder.join("last.toml")), "").expect_status(0);

    let stored = stored_by_run(&folder.join("data"), synced.len());
    for (run, (stored, synced)) in stored.iter().zip(synced).enumerate() {
        assert!(stored.events as f64 >= *synced, "run {run} synced {synced} events, and {} are stored", stored.events);
        assert!(sent.starts_with(&stored.readings), "run {run} has a gap or a repeat: {:?}", stored.readings);
        let points = influxdb.query(&format!("SELECT voltage_v FROM bms WHERE run = '{run}'"));
        let points =
            points.iter().map(|row| (row["time"].as_i64().unwrap() / 1_000_000, row["voltage_v"].as_f64().unwrap()));
        assert_eq!(Vec::from_iter(points), stored.readings, "run {run}");
    }
    let counts: Vec<_> = stored.iter().map(|stored| stored.readings.len()).collect();
    println!("{} runs, {} readings", counts.len(), counts.iter().sum::<usize>());
    assert!(counts.iter().sum::<usize>() > counts.len());
    counts
}

fn assert_every_file_is_whole(folder: &Path) {
    for path in fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path()) {
        if path.extension().is_some_and(|ending| ending == "parquet") {
            assert!(SerializedFileReader::try_from(&*path).is_ok(), "{} is not whole", path.display());
        } else {
            assert_every_file_is_whole(&path);
        }
    }
}
