use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use packwatch_journal::codec::RunDecoder;
use packwatch_journal::{Journal, JournalConfig, JournalError};
use packwatch_live::Role;
use packwatch_model::{Body, Reading, Totals};
use tempfile::{TempDir, tempdir};

use crate::{Opened, lost, numbers, until};

const TOTALS: Totals = Totals { charged_ah: 1.0, discharged_ah: 2.0, charged_wh: 3.0, discharged_wh: 4.0 };

#[tokio::test]
async fn a_second_collector_is_refused_until_the_first_has_closed() {
    let folder = tempdir().unwrap();
    let first = Opened::at(folder.path());
    assert_eq!(refusal(folder.path()), JournalError::InUse(folder.path().into()));
    first.journal.close().await;
    Opened::at(folder.path()).save(0..1).await;
}

#[tokio::test]
async fn a_newer_journal_is_refused_untouched_also_with_a_log_left_by_a_crash() {
    let (folder, _) = filled().await;
    let database = rusqlite::Connection::open(folder.path().join("journal/journal.db")).unwrap();
    database.execute_batch("PRAGMA user_version = 2").unwrap();
    let crashed = copy(folder.path());
    drop(database);
    for data_dir in [folder.path(), crashed.path()] {
        let before = files(&data_dir.join("journal"));
        assert_eq!(refusal(data_dir), JournalError::Newer { data_dir: data_dir.into(), version: 2 });
        assert!(files(&data_dir.join("journal")) == before);
    }
}

#[tokio::test]
async fn a_new_journal_is_one_file_once_it_is_closed() {
    let (folder, _) = filled().await;
    assert_eq!(Vec::from_iter(files(&folder.path().join("journal")).into_keys()), ["journal.db"]);
}

#[tokio::test]
async fn a_crash_loses_nothing_that_was_synced() {
    let folder = tempdir().unwrap();
    let opened = Opened::at(folder.path());
    opened.save(0..20).await;
    opened.append(20..40);
    assert_eq!(Opened::at(copy(folder.path()).path()).drain("sink").await, Vec::from_iter(0..20));
}

#[tokio::test]
async fn a_destroyed_header_costs_nothing_and_the_damaged_file_is_kept() {
    let (folder, id) = filled().await;
    damage(folder.path(), |bytes| bytes[..1024].fill(0xa5));
    let damaged = files(&folder.path().join("journal"));
    let opened = Opened::at(folder.path());
    opened.save(2000..2010).await;
    assert_eq!(opened.conditions(), ["journal_damaged"]);
    assert_eq!((opened.journal.id(), opened.journal.totals(&opened.pack.id)), (id, Some(TOTALS)));
    assert_eq!(opened.drain("sink").await, Vec::from_iter(100..2010));
    assert!(files(&set_aside(folder.path())) == damaged);
}

#[tokio::test]
async fn what_only_the_log_holds_is_salvaged_too() {
    let folder = tempdir().unwrap();
    let opened = Opened::at(folder.path());
    for start in (0..500).step_by(50) {
        opened.save(start..start + 50).await;
    }
    let crashed = copy(folder.path());
    let log = crashed.path().join("journal/journal.db-wal");
    let mut bytes = fs::read(&log).unwrap();
    bytes[32 + 24..][..1024].fill(0);
    fs::write(log, bytes).unwrap();
    damage(crashed.path(), |bytes| bytes.fill(0xa5));
    assert_eq!(Opened::at(crashed.path()).drain("sink").await, Vec::from_iter(0..500));
}

#[tokio::test]
async fn damage_anywhere_costs_only_nearby_events_and_they_are_counted() {
    let (original, _) = filled().await;
    for seed in 0..12 {
        let folder = copy(original.path());
        let mut random = fastrand::Rng::with_seed(seed);
        damage(folder.path(), |bytes| {
            // The first pages hold the cursors, without which a loss cannot be counted.
            let at = random.usize(8 << 10..bytes.len() - 2048);
            match seed % 4 {
                0 => bytes[at] ^= 0x10,
                1 => bytes[at..at + 2048].fill(0),
                2 => random.fill(&mut bytes[at..at + 2048]),
                _ => bytes.truncate(bytes.len() - random.usize(1..4096)),
            }
        });
        let opened = Opened::at(folder.path());
        let component = opened.live.component(Role::Sink, "sink");
        opened.save([2000]).await;
        let numbers = opened.drain("sink").await;
        assert!(numbers.is_sorted_by(|earlier, later| earlier < later) && numbers.ends_with(&[2000]), "seed {seed}");
        assert!(numbers.len() > 1500, "seed {seed}: {}", numbers.len());
        assert_eq!(numbers.len() as u64 + lost(&component, "missing_from_journal"), 1901, "seed {seed}");
    }
}

#[tokio::test]
async fn a_file_of_garbage_is_set_aside_and_collection_goes_on() {
    let (folder, _) = filled().await;
    damage(folder.path(), |bytes| fastrand::Rng::with_seed(1).fill(bytes));
    let opened = Opened::at(folder.path());
    opened.save(0..3).await;
    assert_eq!(opened.drain("sink").await, [0, 1, 2]);
    assert!(set_aside(folder.path()).join("journal.db").exists());
}

#[tokio::test]
async fn a_crash_between_the_two_renames_of_a_salvage_is_completed() {
    let (folder, _) = filled().await;
    fs::rename(folder.path().join("journal"), folder.path().join("journal.new")).unwrap();
    let opened = Opened::at(folder.path());
    opened.save([2000]).await;
    assert_eq!(opened.drain("sink").await, Vec::from_iter(100..2001));
}

#[tokio::test]
async fn while_nothing_can_be_written_alarms_get_out_and_totals_show_and_then_it_heals() {
    let folder = tempdir().unwrap();
    let opened = Opened::at(folder.path());
    let (mut careful, _) = opened.reader("careful");
    let (mut eager, _) = opened.reader("eager");
    eager.include_unsynced();
    let mut alarms = opened.journal.alarm_reader("notify", opened.live.component(Role::Sink, "notify"));
    opened.journal.synced().await.unwrap();
    // A file in place of the folder stops root as well.
    fs::remove_dir_all(folder.path().join("journal")).unwrap();
    fs::write(folder.path().join("journal"), "").unwrap();

    opened.append(0..3);
    opened.journal.add_totals(&opened.pack.id, TOTALS);
    opened.raise("still heard");
    assert!(opened.journal.synced().await.is_err());
    assert_eq!(opened.conditions(), ["journal_unwritable"]);
    assert_eq!(opened.journal.totals(&opened.pack.id), Some(TOTALS));
    assert_eq!(alarms.next(10).await.unwrap().events.len(), 1);
    assert_eq!(numbers(&eager.next(10).await.unwrap().events), [0, 1, 2]);
    assert!(careful.next_runs(1 << 20).await.is_none());

    fs::remove_file(folder.path().join("journal")).unwrap();
    assert_eq!(numbers(&careful.next(10).await.unwrap().events), [0, 1, 2]);
    until("the alarm ends", || opened.conditions().is_empty()).await;
    opened.journal.close().await;
    assert_eq!(Opened::at(folder.path()).journal.totals(&opened.pack.id), Some(TOTALS));
}

#[tokio::test]
async fn a_long_failure_drops_the_oldest_from_memory_but_none_that_a_hub_will_acknowledge() {
    let folder = tempdir().unwrap();
    let opened = Opened::at(folder.path());
    opened.journal.synced().await.unwrap();
    fs::remove_dir_all(folder.path().join("journal")).unwrap();
    fs::write(folder.path().join("journal"), "").unwrap();
    let received = Body::Reading(Reading { uptime_s: Some(1), ..Reading::default() });
    opened.journal.append_all(vec![opened.event(1, received)], Vec::new());
    assert!(opened.journal.synced().await.is_err());

    let journal = opened.live.component(Role::Core, "journal");
    for start in (1000..).step_by(1000).take_while(|_| lost(&journal, "disk_unwritable") == 0) {
        opened.append(start..start + 1000);
        assert!(opened.journal.synced().await.is_err());
    }
    fs::remove_file(folder.path().join("journal")).unwrap();
    until("the alarm ends", || opened.conditions().is_empty()).await;
    let first = numbers(&opened.reader("sink").0.next(2).await.unwrap().events);
    assert!(first[0] == 1 && !first.contains(&1000), "{first:?}");
}

#[tokio::test]
async fn a_bookmark_beyond_a_restored_journal_skips_no_new_event() {
    let (folder, _) = filled().await;
    let backup = copy(folder.path());
    let later = Opened::at(folder.path());
    later.save(2000..2100).await;
    let (mut reader, _) = later.reader("sink");
    reader.next_runs(usize::MAX).await.unwrap();

    // A run that never reaches the destination comes between.
    let restored = Opened::at(backup.path());
    restored.save(3000..3003).await;
    restored.journal.close().await;
    let restored = Opened::at(backup.path());
    restored.save(3003..3005).await;
    let (mut resumed, _) = restored.reader("sink");
    resumed.resume(Some(reader.bookmark().clone()));
    let mut uptimes = Vec::new();
    for run in resumed.next_runs(usize::MAX).await.unwrap().runs {
        RunDecoder::default().decode(&run, |event| uptimes.extend(event.reading().unwrap().uptime_s)).unwrap();
    }
    assert_eq!(uptimes, Vec::from_iter(3000..3005));
}

/// A closed journal of 2000 readings, of which `sink` has committed 100, and its id.
async fn filled() -> (TempDir, u64) {
    let folder = tempdir().unwrap();
    let opened = Opened::at(folder.path());
    let (mut reader, _) = opened.reader("sink");
    opened.journal.add_totals(&opened.pack.id, TOTALS);
    for start in (0..2000).step_by(50) {
        opened.save(start..start + 50).await;
    }
    let end = reader.next(100).await.unwrap().end;
    reader.commit(end).await;
    opened.journal.close().await;
    (folder, opened.journal.id())
}

fn refusal(data_dir: &Path) -> JournalError {
    Journal::open(data_dir, &JournalConfig::default(), Arc::default()).err().unwrap()
}

fn damage(data_dir: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let path = data_dir.join("journal/journal.db");
    let mut bytes = fs::read(&path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

/// What a crash would leave of the journal in `data_dir`.
pub(crate) fn copy(data_dir: &Path) -> TempDir {
    let copy = tempdir().unwrap();
    fs::create_dir(copy.path().join("journal")).unwrap();
    for (name, bytes) in files(&data_dir.join("journal")) {
        fs::write(copy.path().join("journal").join(name), bytes).unwrap();
    }
    copy
}

fn files(folder: &Path) -> BTreeMap<OsString, Vec<u8>> {
    let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
    entries.map(|entry| (entry.file_name(), fs::read(entry.path()).unwrap())).collect()
}

fn set_aside(data_dir: &Path) -> PathBuf {
    let mut paths = fs::read_dir(data_dir).unwrap().map(|entry| entry.unwrap().path());
    paths.find(|path| path.to_string_lossy().contains("journal.damaged-")).unwrap()
}
