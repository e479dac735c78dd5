//! The upkeep of summaries, and the bound on a download.

use std::fs;
use std::path::Path;

use packwatch_archive::renames::{self, Names, Rename};
use packwatch_archive::summary::{Grid, Quantity, Summaries};
use packwatch_archive::{Archive, Filter, Store};
use packwatch_model::{Pack, PackId, Timestamp};
use tempfile::tempdir;

use crate::journal::{reveal, stage};

const DAY_S: i64 = 86_400;

#[test]
fn the_backlog_makes_what_a_question_had_no_time_for() {
    let folder = tempdir().unwrap();
    let store = store_of_days(folder.path(), 5);
    let names = Names::Pack { site: None, old: "garage".into(), new: "shed".into() };
    let time = Timestamp::from_second(4 * DAY_S).unwrap();
    renames::append(&store.roots[0], &[Rename { time, names }]).unwrap();
    let summaries = Summaries::new(folder.path().join("summaries"));

    assert_eq!(summaries.first_ms(&store, &garage()).unwrap(), Some(DAY_S * 1000));
    assert!(summaries.claim_backlog());
    assert!(!summaries.claim_backlog());
    summaries.build_backlog().unwrap();
    assert_eq!(summaries.first_ms(&store, &garage()).unwrap(), Some((4 * DAY_S + 10) * 1000));
    assert!(!summaries.claim_backlog());
}

#[test]
fn a_folder_that_cannot_be_written_still_gives_the_answer() {
    let folder = tempdir().unwrap();
    let store = store_of_days(folder.path(), 1);
    fs::write(folder.path().join("summaries"), "in the way").unwrap();
    let series = Summaries::new(folder.path().join("summaries")).series(&store, &garage(), week()).unwrap();
    assert!(series.is_complete);
    assert_eq!(series.points[0].stats(Quantity::Power).mean(), Some(50.0));
}

#[test]
fn summaries_go_after_their_files() {
    let folder = tempdir().unwrap();
    let store = store_of_days(folder.path(), 2);
    let kept = folder.path().join("summaries");
    let ask = || {
        let summaries = Summaries::new(kept.clone());
        summaries.series(&store, &garage(), week()).unwrap();
        summaries.build_backlog().unwrap();
        let pack_folder = fs::read_dir(&kept).unwrap().next().unwrap().unwrap().path();
        let mut names: Vec<_> = fs::read_dir(pack_folder).unwrap().map(|file| file.unwrap().file_name()).collect();
        names.sort();
        names
    };
    assert_eq!(ask().len(), 4);
    fs::remove_dir_all(store.roots[0].join("readings/date=1970-01-01")).unwrap();
    assert_eq!(ask(), ["1970-01-02.hours", "1970-01-02.minutes"]);
}

#[test]
fn only_the_readings_of_the_span_count_towards_its_bound() {
    let folder = tempdir().unwrap();
    let store = store_of_days(folder.path(), 3);
    let opens = |days: i64, max_rows| {
        let filter = Filter::of_pack(&garage(), 0..days * DAY_S * 1000);
        Archive::open_readings(&store, filter, max_rows).unwrap().is_some()
    };
    assert_eq!([opens(2, 20), opens(2, 19), opens(3, 20)], [true, false, false]);
}

/// Ten readings on each of the first days of 1970, from ten seconds after midnight.
fn store_of_days(folder: &Path, days: i64) -> Store {
    let root = folder.join("parquet");
    for day in 0..days {
        reveal(stage(&root, day * DAY_S + 10..day * DAY_S + 20));
    }
    Store { roots: vec![root], journals: Vec::new() }
}

fn garage() -> PackId {
    Pack::new("garage", "nw").id
}

fn week() -> Grid {
    Grid::covering(0..7 * DAY_S * 1000, 7)
}
