//! Backups and clones, which share a journal's id.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::Path;

use packwatch_archive::layout::finished_files;
use packwatch_harness::{Collector, Signal};
use packwatch_sim::{Device, Model, Simulator};
use parquet::file::reader::SerializedFileReader;
use parquet::record::RowAccessor;
use tempfile::TempDir;

use super::SYNCED;

#[test]
fn a_restored_backup_whose_first_run_cannot_reach_parquet_loses_and_repeats_nothing() {
    let share = TempDir::new().unwrap();
    let dir = share.path().join("history");
    let original = collect(TempDir::new().unwrap(), "early", &dir, 5, Signal::KILL);
    let backup = copy(&original);
    collect(copy(&original), "later", &dir, 40, Signal::TERM);

    let away = share.path().join("away");
    fs::rename(&dir, &away).unwrap();
    fs::write(&dir, "").unwrap();
    let restored = collect(backup, "restored", &dir, 5, Signal::KILL);
    restored.process.wait_for_line("cannot write Parquet files");
    fs::remove_file(&dir).unwrap();
    fs::rename(&away, &dir).unwrap();

    collect(copy(&restored), "last", &dir, 1, Signal::TERM);
    assert!(readings_of("restored", &dir) >= 5);
    assert!(readings_of("early", &dir) >= 5);
}

#[test]
fn clones_that_share_a_folder_store_their_common_backlog_once_and_all_of_their_own() {
    let share = TempDir::new().unwrap();
    let dir = share.path();
    let image = collect(TempDir::new().unwrap(), "image", dir, 5, Signal::KILL);
    let killed = collect(copy(&image), "one", dir, 5, Signal::KILL);
    collect(copy(&image), "two", dir, 40, Signal::TERM);
    collect(copy(&killed), "last", dir, 1, Signal::TERM);
    assert!(readings_of("image", dir) >= 5);
    assert!(readings_of("one", dir) >= 5);
    assert!(readings_of("two", dir) >= 40);
}

/// Runs a collector in `folder` until it has synced at least `count` readings of `pack`, and ends it with `signal`.
fn collect(folder: TempDir, pack: &str, dir: &Path, count: usize, signal: Signal) -> Collector {
    let battery = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let source = battery.source_table(pack);
    let tables =
        format!("{source}interval = \"100ms\"\n[journal]\nsync_interval = \"100ms\"\n[sinks.parquet]\ndir = {dir:?}");
    let mut collector = Collector::start_in(folder, &tables);
    collector.wait_for_metric("packwatch_readings_total", |readings| readings >= count as f64);
    // One sync may have begun before the last reading.
    for _ in 0..2 {
        let synced = collector.metrics().value(SYNCED).unwrap_or_default();
        collector.wait_for_metric(SYNCED, |now| now > synced);
    }
    collector.process.stop(signal);
    collector
}

/// A new folder with a copy of a stopped collector's journal.
fn copy(collector: &Collector) -> TempDir {
    let folder = TempDir::new().unwrap();
    let journal = folder.path().join("data/journal");
    fs::create_dir_all(&journal).unwrap();
    for file in fs::read_dir(collector.path("data/journal")).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), journal.join(file.file_name())).unwrap();
    }
    folder
}

/// How many readings of `pack` the files hold. None may be there twice.
fn readings_of(pack: &str, dir: &Path) -> usize {
    const TIME: usize = 0;
    const PACK: usize = 3;
    let mut times_ms = BTreeSet::new();
    for file in finished_files(dir).unwrap().into_iter().filter(|file| file.path.starts_with("readings")) {
        let rows = SerializedFileReader::new(File::open(dir.join(file.path)).unwrap()).unwrap();
        for row in rows.into_iter().map(Result::unwrap).filter(|row| row.get_string(PACK).unwrap() == pack) {
            assert!(times_ms.insert(row.get_timestamp_millis(TIME).unwrap()), "a reading of {pack} is there twice");
        }
    }
    times_ms.len()
}
