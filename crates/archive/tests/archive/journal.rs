//! Files and a journal read as one, at each step of a rotation.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fs, io};

use packwatch_archive::renames::{self, Names, Rename};
use packwatch_archive::write::Writer;
use packwatch_archive::{Archive, Filter, Journal, Order, Scan, Store, Waiting, Wanted};
use packwatch_model::{Body, Event, Kind, Pack, Reading, Timestamp};
use serde_json::{Value, json};
use tempfile::tempdir;

/// A journal of readings, one for each second. A bookmark is the first second that is not in files.
struct Seconds<F>(F);

impl<F: Fn(i64) -> io::Result<Range<i64>> + Send + Sync> Journal for Seconds<F> {
    fn waiting(&self, bookmarks: &[Value], wanted: &Wanted) -> io::Result<Vec<Waiting>> {
        let seconds = self.0(bookmarks.first().and_then(Value::as_i64).unwrap_or(0))?;
        let span_ms = seconds.start * 1000..=seconds.end * 1000;
        if !wanted(Kind::Reading, &reading(0).pack.id, &span_ms) {
            return Ok(Vec::new());
        }
        let count = seconds.clone().count() as u64;
        let unpack = Box::new(move || Ok(seconds.clone().map(reading).collect()));
        Ok(vec![Waiting { kind: Kind::Reading, count, span_ms, unpack }])
    }
}

#[test]
fn a_rotation_between_the_files_and_the_journal_costs_nothing() {
    let folder = tempdir().unwrap();
    let root = folder.path().to_owned();
    let has_rotated = AtomicBool::new(false);
    let mut archive = open(folder.path(), Filter::default(), move |_| {
        if !has_rotated.swap(true, Ordering::Relaxed) {
            reveal(stage(&root, 0..3));
        }
        Ok(3..5)
    });
    assert_eq!(seconds(&mut archive), [0, 1, 2, 3, 4]);
}

#[test]
fn a_file_that_has_its_receipt_is_read_before_and_after_it_is_moved() {
    let folder = tempdir().unwrap();
    let staged = stage(folder.path(), 0..3);
    let mut archive = open(folder.path(), Filter::default(), |first| Ok(first..5));
    assert_eq!(seconds(&mut archive), [0, 1, 2, 3, 4]);
    reveal(staged);
    assert_eq!(seconds(&mut archive), [0, 1, 2, 3, 4]);
    assert_eq!(archive.omissions().sentences(), [""; 0]);
}

#[test]
fn what_both_hold_for_want_of_a_receipt_is_given_once() {
    let folder = tempdir().unwrap();
    reveal(stage(folder.path(), 0..3));
    fs::remove_dir_all(folder.path().join(".packwatch")).unwrap();
    assert_eq!(seconds(&mut open(folder.path(), Filter::default(), |first| Ok(first..5))), [0, 1, 2, 3, 4]);
}

#[test]
fn a_rename_applies_to_the_journal_too() {
    let folder = tempdir().unwrap();
    reveal(stage(folder.path(), 0..3));
    let names = Names::Pack { site: None, old: "garage".into(), new: "shed".into() };
    renames::append(folder.path(), &[Rename { time: Timestamp::from_second(3).unwrap(), names }]).unwrap();
    let filter = Filter { packs: vec!["shed".into()], ..Filter::default() };
    assert_eq!(seconds(&mut open(folder.path(), filter, |first| Ok(first..5))), [0, 1, 2, 3]);
}

#[test]
fn a_journal_that_cannot_be_read_is_told_of_and_the_files_are_used() {
    let folder = tempdir().unwrap();
    reveal(stage(folder.path(), 0..3));
    let mut archive = open(folder.path(), Filter::default(), |_| Err(io::Error::other("it is damaged")));
    assert_eq!(seconds(&mut archive), [0, 1, 2]);
    assert_eq!(archive.omissions().sentences(), ["the newest events are left out: it is damaged"]);
}

fn open(
    root: &Path,
    filter: Filter,
    journal: impl Fn(i64) -> io::Result<Range<i64>> + Send + Sync + 'static,
) -> Archive {
    let store = Store { roots: vec![root.into()], journals: vec![Arc::new(Seconds(journal))] };
    Archive::open_store(store, filter).unwrap()
}

fn seconds(archive: &mut Archive) -> Vec<i64> {
    let filter = &archive.filter().clone();
    let scan =
        Scan { kind: Kind::Reading, filter, columns: Some(&["voltage_v"]), order: Order::EachPack, progress: None };
    let mut seconds = Vec::new();
    let scanned = archive.scan(&scan, |event| {
        seconds.extend(event.time.map(Timestamp::as_second));
        Ok(())
    });
    scanned.unwrap();
    seconds
}

fn reading(second: i64) -> Event {
    let reading = Reading { voltage_v: Some(50.0), current_a: Some(1.0), ..Reading::default() };
    Event::new(Timestamp::from_second(second).unwrap(), Arc::new(Pack::new("garage", "nw")), Body::Reading(reading))
}

/// Writes a hidden file and its receipt, and returns where the file is and where it goes.
pub(crate) fn stage(root: &Path, seconds: Range<i64>) -> [PathBuf; 2] {
    let staging = root.join(".packwatch");
    fs::create_dir_all(&staging).unwrap();
    let mut writer = Writer::new(staging.clone(), 1, u64::MAX);
    for second in seconds.clone() {
        writer.push(&reading(second)).unwrap();
    }
    let files = writer.finish().unwrap();
    fs::write(staging.join("1.json"), json!({ "bookmark": seconds.end, "files": files }).to_string()).unwrap();
    [staging.join(&files[0].name), root.join(&files[0].path)]
}

pub(crate) fn reveal([hidden, place]: [PathBuf; 2]) {
    fs::create_dir_all(place.parent().unwrap()).unwrap();
    fs::rename(hidden, place).unwrap();
}
