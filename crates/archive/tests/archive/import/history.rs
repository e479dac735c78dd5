//! A history gets each reading once.

use std::fs;
use std::sync::mpsc;

use packwatch_archive::import::{History, ImportError};
use packwatch_archive::layout::finished_files;
use packwatch_archive::renames::{self, Names, Rename};
use packwatch_archive::{Archive, Filter, Format, Omissions, export};
use packwatch_model::Timestamp;
use tempfile::{TempDir, tempdir};

use super::options;

/// A file with a reading at each of these hours of March 2026.
fn log(hours: impl IntoIterator<Item = u32>) -> String {
    let row = |hour: u32| format!("2026-03-{:02} {}:00,13.{hour}\n", 1 + hour / 24, hour % 24);
    format!("time,voltage\n{}", hours.into_iter().map(row).collect::<String>())
}

/// How many readings were added, and how many were there.
fn add(folder: &TempDir, name: &str, csv: &str, mapping: &str) -> Result<[u64; 2], ImportError> {
    let path = folder.path().join(name);
    fs::write(&path, csv).unwrap();
    let summary = History::open(&folder.path().join("history"), || {})?.add(&path, &options(mapping))?;
    Ok([summary.added, summary.already_there])
}

fn stored(folder: &TempDir) -> u64 {
    let mut archive = Archive::open(&folder.path().join("history"), Filter::default()).unwrap();
    let count = export(&mut archive, Format::JsonLines, None, std::io::sink()).unwrap();
    assert_eq!(*archive.omissions(), Omissions::default());
    count
}

#[test]
fn the_same_a_grown_and_an_overlapping_file_add_only_what_is_new() {
    let folder = tempdir().unwrap();
    assert_eq!(add(&folder, "shed.csv", &log(0..30), "").unwrap(), [30, 0]);
    let files = finished_files(&folder.path().join("history")).unwrap();
    assert_eq!(add(&folder, "shed.csv", &log(0..30), "").unwrap(), [0, 30]);
    assert_eq!(finished_files(&folder.path().join("history")).unwrap(), files);
    assert_eq!(add(&folder, "shed.csv", &log(0..40), "").unwrap(), [10, 30]);
    assert_eq!(add(&folder, "shed (2).csv", &log((35..80).rev()), "").unwrap(), [40, 5]);
    assert_eq!(add(&folder, "van.csv", &log(0..5), "").unwrap(), [5, 0]);
    assert_eq!(stored(&folder), 85);
}

#[test]
fn rows_that_share_a_time_are_each_kept_once() {
    let folder = tempdir().unwrap();
    assert_eq!(add(&folder, "shed.csv", &log([1, 1, 2]), "").unwrap(), [3, 0]);
    assert_eq!(add(&folder, "shed.csv", &log([1, 1, 2, 2, 2]), "").unwrap(), [2, 3]);
}

#[test]
fn a_run_that_died_is_completed_by_the_next() {
    let folder = tempdir().unwrap();
    let root = folder.path().join("history");
    add(&folder, "shed.csv", &log(0..72), "").unwrap();
    // As if it had died before it moved the second day's file to its place.
    let hidden = root.join(".import/0000002a.tmp");
    fs::rename(root.join(&finished_files(&root).unwrap()[1].path), &hidden).unwrap();
    assert_eq!(stored(&folder), 48);
    assert_eq!(add(&folder, "shed.csv", &log(0..72), "").unwrap(), [24, 48]);
    assert_eq!(stored(&folder), 72);
    assert!(!hidden.exists());
}

#[test]
fn a_file_that_is_refused_near_its_end_leaves_nothing() {
    let folder = tempdir().unwrap();
    let rows: String = (0..9000)
        .map(|second| format!("2026-03-01 1{}:{:02}:{:02},13.2\n", second / 3600, second / 60 % 60, second % 60))
        .collect();
    let csv = format!("time,voltage\n{rows}2026-03-02 12:00:00,13.2\n2026-03-29 02:30:00,13.2\n");
    let error = add(&folder, "shed.csv", &csv, "timezone = 'Europe/Berlin'").unwrap_err();
    assert!(error.to_string().contains("line 9003: the clocks skipped"), "{error}");
    assert_eq!(finished_files(&folder.path().join("history")).unwrap(), []);
    assert_eq!(fs::read_dir(folder.path().join("history/.import")).unwrap().count(), 1);
}

#[test]
fn a_pack_that_was_renamed_is_known_by_either_name() {
    let folder = tempdir().unwrap();
    add(&folder, "shed.csv", &log(0..3), "").unwrap();
    let names = Names::Pack { site: None, old: "shed".into(), new: "house".into() };
    let time: Timestamp = "2026-04-01T00:00:00Z".parse().unwrap();
    renames::append(&folder.path().join("history"), &[Rename { time, names }]).unwrap();
    assert_eq!(add(&folder, "shed.csv", &log(0..3), "").unwrap(), [0, 3]);
    assert_eq!(add(&folder, "shed.csv", &log(0..3), "name = 'house'").unwrap(), [0, 3]);
}

#[test]
fn a_second_import_waits_for_the_first() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("shed.csv");
    fs::write(&path, log(0..3)).unwrap();
    let mut first = History::open(folder.path(), || panic!("nobody has it")).unwrap();
    let (is_waiting, waits) = mpsc::channel();
    std::thread::scope(|scope| {
        let second = scope.spawn(|| {
            let mut history = History::open(folder.path(), move || is_waiting.send(()).unwrap()).unwrap();
            history.add(&path, &options("")).unwrap().added
        });
        waits.recv().unwrap();
        assert_eq!(first.add(&path, &options("")).unwrap().added, 3);
        drop(first);
        assert_eq!(second.join().unwrap(), 0);
    });
}
