use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use packwatch_archive::layout::finished_files;
use packwatch_harness::Collector;
use packwatch_journal::{Journal, JournalConfig, Urgency};
use packwatch_model::{Body, Event, Pack, Reading, Timestamp};
use parquet::file::reader::{FileReader, SerializedFileReader};
use tempfile::TempDir;

use super::{State, assert_fails, battery, command, export, start, stop, wait_for_readings};

const DISCHARGED: &str = "bms_discharged_coulombs_total";

/// Runs a collector with no source on a backup, so that its journal is written to Parquet.
fn restore(backup: &Path) -> Collector {
    let folder = TempDir::new().unwrap();
    fs::rename(backup, folder.path().join("data")).unwrap();
    let mut restored = Collector::start_in(folder, "");
    restored.metrics();
    stop(&mut restored);
    restored
}

/// Unlike an export, this counts a reading that two files hold twice.
fn reading_rows(root: &Path) -> usize {
    let files = finished_files(root).unwrap().into_iter().filter(|file| file.path.starts_with("readings"));
    let readers = files.map(|file| SerializedFileReader::try_from(&*root.join(file.path)).unwrap());
    readers.map(|reader| reader.metadata().file_metadata().num_rows() as usize).sum()
}

#[test]
fn a_restore_stores_every_reading_once_wherever_the_rotation_was() {
    for (keys, root) in [("rotate_every = \"1h\"", "data"), ("rotate_every = \"150ms\"\ndir = \"usb\"", "usb")] {
        let battery = battery();
        let mut collector = start(&battery, &format!("[sinks.parquet]\n{keys}"));
        let mut backups = Vec::new();
        for name in ["1", "2", "3", "after a kill"] {
            wait_for_readings(&collector, 2.0);
            if name == "after a kill" {
                collector.process.kill();
            }
            let before = Timestamp::now();
            let made = command(&collector, &["backup", name]).expect_status(0);
            assert_eq!(made.stdout.contains("goes to"), root == "usb", "{}", made.stdout);
            backups.push((name, before));
        }
        collector.restart();
        wait_for_readings(&collector, 2.0);
        stop(&mut collector);

        let all = export(&collector.path(root));
        for (name, before) in backups {
            let restored = restore(&collector.path(name));
            let kept = export(&restored.path("data"));
            assert_eq!(kept, all[..kept.len()], "{name}");
            assert_eq!(reading_rows(&restored.path("data/parquet")), kept.len(), "{name}");
            let first_missing: Timestamp = all[kept.len()]["time"].as_str().unwrap().parse().unwrap();
            // A reading is stamped a moment before it reaches the journal.
            assert!(first_missing.as_millisecond() > before.as_millisecond() - 1000, "{name}");
        }
    }
}

#[test]
fn a_restore_has_the_totals() {
    for state in State::BOTH {
        let battery = battery();
        let mut collector = start(&battery, "");
        let counted = collector.wait_for_metric(DISCHARGED, |total| total > 10.0).value(DISCHARGED).unwrap();
        state.during(&mut collector, |collector| command(collector, &["backup", "copy"]).expect_status(0));
        stop(&mut collector);
        fs::remove_dir_all(collector.path("data")).unwrap();
        fs::rename(collector.path("copy"), collector.path("data")).unwrap();
        collector.restart();
        assert!(collector.wait_for_metric(DISCHARGED, |_| true).value(DISCHARGED).unwrap() >= counted);
    }
}

#[test]
fn a_journal_of_many_parts_is_copied_whole() {
    const READINGS: i64 = 12_000;
    let folder = TempDir::new().unwrap();
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let journal = Journal::open(&folder.path().join("data"), &JournalConfig::default(), Arc::default()).unwrap();
        let pack = Arc::new(Pack::new("garage", "nw"));
        for second in 0..READINGS {
            let cells_v = (0..32).map(|_| Some(3.0 + fastrand::f64())).collect();
            let time = Timestamp::from_second(1_770_000_000 + second).unwrap();
            let event = Event::new(time, pack.clone(), Body::Reading(Reading { cells_v, ..Reading::default() }));
            journal.room().await;
            journal.append_foreign(Arc::new(event), Urgency::Batched);
        }
        journal.close().await;
    });
    assert!(folder.path().join("data/journal/journal.db").metadata().unwrap().len() > 2 << 20);
    let mut backup = packwatch_harness::packwatch(["backup", "copy", "--data-dir", "data"]);
    packwatch_harness::run(backup.current_dir(&folder), "").expect_status(0);
    let restored = restore(&folder.path().join("copy"));
    assert_eq!(reading_rows(&restored.path("data/parquet")), READINGS as usize);
}

#[test]
fn a_backup_that_cannot_be_made_says_why_and_leaves_nothing() {
    let battery = battery();
    let collector = start(&battery, "");
    fs::write(collector.path("taken"), "mine").unwrap();
    assert_fails(command(&collector, &["backup", "taken"]), 2, "never overwrites");
    assert_fails(command(&collector, &["backup", "usb/monday"]), 2, "make or mount it");
    assert_fails(command(&collector, &["backup", "data/copy"]), 2, "cannot be inside");
    assert_fails(command(&collector, &["backup", "copy", "--data-dir", "typo"]), 2, "found no journal in");

    assert_eq!(fs::read_to_string(collector.path("taken")).unwrap(), "mine");
    let names = |folder| -> BTreeSet<_> {
        fs::read_dir(collector.path(folder)).unwrap().map(|entry| entry.unwrap().file_name()).collect()
    };
    assert_eq!(names(""), ["data", "packwatch.toml", "taken"].map(Into::into).into());
    assert_eq!(names("data"), ["control.sock", "journal", "parquet"].map(Into::into).into());
}
