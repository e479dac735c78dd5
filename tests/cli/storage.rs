//! What the collector keeps across crashes, restarts, damage and versions.

mod absent_sinks;
mod copies;
mod damage;
mod retention;

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use packwatch_archive::layout::finished_files;
use packwatch_harness::{Collector, Finished, Process, Signal, free_port, packwatch, repository, run, wait_for};
use packwatch_journal::{Journal, JournalConfig, Urgency};
use packwatch_model::Event;
use packwatch_model::protection::CELL_OVERVOLTAGE;
use packwatch_sim::{Device, Fault, Model, PackSpec, Simulator, write_capture};
use parquet::file::reader::{FileReader, SerializedFileReader};
use tempfile::TempDir;

const DISCHARGED: &str = "bms_discharged_coulombs_total{pack=\"garage\"}";
const SYNCED: &str = "packwatch_journal_events_total";

#[test]
fn totals_never_fall_across_a_kill_and_go_on_counting() {
    let (_battery, mut collector) = start("[journal]\nsync_interval = \"200ms\"");
    let mut shown = 0.0;
    for _ in 0..3 {
        shown = collector.wait_for_metric(DISCHARGED, |total| total > shown).value(DISCHARGED).unwrap();
        collector.restart();
        let first_after = collector.wait_for_metric(DISCHARGED, |_| true).value(DISCHARGED).unwrap();
        assert!(first_after >= shown, "{first_after} after {shown}");
    }
}

#[test]
fn a_trip_is_synced_at_once_with_the_readings_before_it() {
    let (battery, mut collector) = start("[journal]\nsync_interval = \"1h\"");
    let metrics = collector.wait_for_metric("packwatch_readings_total", |readings| readings >= 5.0);
    let readings = metrics.value("packwatch_readings_total").unwrap();
    battery.inject(Fault::Protection(CELL_OVERVOLTAGE));
    // The link, the info, the settings, the reading with the trip and the alarm come on top.
    collector.wait_for_metric(SYNCED, |synced| synced >= readings + 5.0);
    collector.restart();
    wait_for("the alarm in Parquet", || stored(&collector.path("data"), "alarms").checked_sub(1));
    assert!(collector.process.stop(Signal::TERM).success());
    assert!(stored(&collector.path("data"), "readings") as f64 > readings);
}

#[test]
fn a_second_collector_on_the_same_folder_is_refused() {
    let (_battery, collector) = start("");
    collector.metrics();
    let second = run_again(&collector).expect_status(1);
    assert!(second.stderr.contains("is in use by another packwatch; stop that one"), "{}", second.stderr);
}

#[test]
fn a_damaged_journal_is_salvaged_and_raises_an_alarm() {
    let (_battery, mut collector) = start("[journal]\nsync_interval = \"200ms\"");
    let synced = collector.wait_for_metric(SYNCED, |synced| synced >= 10.0).value(SYNCED).unwrap();
    collector.process.kill();
    // Closing moves the log into the database, whose header is then the only one.
    let path = collector.path("data/journal/journal.db");
    rusqlite::Connection::open(&path).unwrap().execute_batch("PRAGMA wal_checkpoint").unwrap();
    let mut bytes = fs::read(&path).unwrap();
    bytes[..1024].fill(0xff);
    fs::write(&path, bytes).unwrap();

    collector.restart();
    collector.wait_for_metric("bms_alarm_active{rule=\"journal_damaged\"}", |active| active == 1.0);
    collector.wait_for_metric("bms_up", |up| up == 1.0);
    collector.process.wait_for_line("journal.damaged-");
    wait_for("the salvaged events in Parquet", || (stored(&collector.path("data"), "") as f64 >= synced).then_some(()));
}

#[test]
fn a_journal_of_version_1_is_taken_up_and_one_of_a_later_version_is_refused() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("data/journal/journal.db");
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::copy(repository().join("tests/fixtures/v1/journal/journal.db"), &path).unwrap();
    let battery = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    battery.inject(Fault::Silence);
    let mut collector = Collector::start_in(folder, &battery.source_table("garage"));
    assert_eq!(collector.metrics().value(DISCHARGED), Some(2.5 * 3600.0));
    assert!(collector.process.stop(Signal::TERM).success());
    assert_eq!(stored(&collector.path("data"), "readings"), 5);

    rusqlite::Connection::open(&path).unwrap().execute_batch("PRAGMA user_version = 2").unwrap();
    let before = fs::read(&path).unwrap();
    let refused = run_again(&collector).expect_status(1);
    assert!(refused.stderr.contains("has format version 2, and this packwatch reads version 1"), "{}", refused.stderr);
    assert!(fs::read(&path).unwrap() == before);
}

#[test]
fn a_trial_with_flags_in_the_same_folder_keeps_the_backlog_of_a_configured_sink() {
    let influxdb = format!("[sinks.influxdb]\nurl = \"http://127.0.0.1:{}\"\ndatabase = \"down\"", free_port());
    let (battery, mut collector) = start(&format!("[journal]\nsync_interval = \"100ms\"\n{influxdb}"));
    let backlog = "packwatch_backlog_events{id=\"influxdb\"}";
    let waiting = collector.wait_for_metric(backlog, |events| events >= 20.0).value(backlog).unwrap();
    collector.process.kill();
    battery.inject(Fault::Silence);

    let mut trial = packwatch(["run", "--listen", "127.0.0.1:0", "--protocol", "nw", "--link", "serial:absent"]);
    let mut trial = Process::start(trial.current_dir(collector.path("")));
    trial.wait_for_line("stay in the journal for the sink \"influxdb\"");
    trial.wait_for_line("is running");
    assert!(trial.stop(Signal::TERM).success());
    collector.restart();
    assert!(collector.wait_for_metric(backlog, |events| events > 0.0).value(backlog).unwrap() >= waiting);
}

/// JK sends the most. Each sync saves a row of its own, so the test syncs as often as a collector would.
#[tokio::test]
async fn the_default_cap_holds_thirty_days_of_four_packs() {
    const SECONDS: usize = 600;
    let folder = TempDir::new().unwrap();
    let config = JournalConfig::default();
    let packs = [1, 2, 3, 4].map(|seed| {
        let mut device = Device::new(Model::Jk32s, PackSpec { seed, ..PackSpec::default() });
        let mut capture = Vec::new();
        let start = "2026-03-01T12:00:00Z".parse().unwrap();
        let length = Duration::from_secs(SECONDS as u64 + 9);
        write_capture(&mut device, start, length, Duration::from_secs(1), &mut capture).unwrap();
        let events =
            run(&mut packwatch(["decode", "-p", "jk", "--name", &format!("pack{seed}")]), capture).json_lines();
        let events = events.into_iter().map(|event| serde_json::from_value::<Event>(event).unwrap());
        let mut readings: Vec<_> = events.filter(|event| event.reading().is_some()).collect();
        readings.dedup_by_key(|event| event.time.map(|time| time.as_second()));
        readings
    });
    let journal = Journal::open(folder.path(), &config, Arc::default()).unwrap();
    for second in 1..=SECONDS {
        for readings in &packs {
            let event = Event { pack: readings[0].pack.clone(), ..readings[second].clone() };
            journal.append_foreign(Arc::new(event), Urgency::Batched);
        }
        if (second as u64).is_multiple_of(config.sync_interval.0.as_secs()) {
            journal.synced().await.unwrap();
        }
    }
    journal.close().await;
    let bytes = folder.path().join("journal/journal.db").metadata().unwrap().len();
    let days = config.max_size.0 as f64 / bytes as f64 * SECONDS as f64 / 86_400.0;
    println!("{days:.0} days");
    assert!(days >= 30.0, "{days}");
}

fn start(more: &str) -> (Simulator, Collector) {
    let battery = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let collector = Collector::start(&format!("{}interval = \"100ms\"\n{more}", battery.source_table("garage")));
    (battery, collector)
}

fn run_again(collector: &Collector) -> Finished {
    run(packwatch(["run", "--listen", "127.0.0.1:0", "--config"]).arg(collector.path("packwatch.toml")), "")
}

/// How many rows the Parquet files in one kind's folder have.
fn stored(data_dir: &Path, folder: &str) -> u64 {
    let root = data_dir.join("parquet");
    let files = finished_files(&root).unwrap().into_iter().filter(|file| file.path.starts_with(folder));
    let readers = files.map(|file| SerializedFileReader::try_from(&*root.join(file.path)).unwrap());
    readers.map(|reader| reader.metadata().file_metadata().num_rows() as u64).sum()
}
