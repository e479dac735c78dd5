//! Damage that SQLite itself would not report.

use std::fs;
use std::path::Path;

use packwatch_model::Totals;
use tempfile::{TempDir, tempdir};

use crate::Opened;
use crate::faults::copy;

const DATABASE: &str = "journal/journal.db";
const LOG: &str = "journal/journal.db-wal";
const LOG_HEADER_BYTES: usize = 32;
const FRAME_BYTES: usize = 24 + 1024;
const SYNCS: u64 = 6;
const EVENTS_PER_SYNC: u64 = 5;

#[tokio::test]
async fn a_flipped_bit_anywhere_in_the_log_is_noticed_and_costs_nothing() {
    let (original, _) = killed().await;
    let frames = (fs::read(original.path().join(LOG)).unwrap().len() - LOG_HEADER_BYTES) / FRAME_BYTES;
    // The page number, the commit mark, the salt, the checksum, and the page's free space and last record.
    let in_frames = [0, frames / 2, frames - 2, frames - 1].map(|frame| {
        [3, 7, 9, 20, 24 + 100, FRAME_BYTES - 30].map(|byte| LOG_HEADER_BYTES + frame * FRAME_BYTES + byte)
    });
    for byte in [0, 5, 17, 28].into_iter().chain(in_frames.into_iter().flatten()) {
        let folder = copy(original.path());
        change(folder.path(), LOG, |bytes| bytes[byte] ^= 1 << (byte % 8));
        assert_eq!(reopen(folder.path()).await, Outcome::whole(true), "byte {byte}");
    }
}

#[tokio::test]
async fn a_lost_sector_in_the_log_is_noticed_unless_it_is_of_the_last_transaction() {
    let (original, last_start) = killed().await;
    for start in (0..last_start - 512).step_by(3 * 512) {
        let folder = copy(original.path());
        change(folder.path(), LOG, |bytes| bytes[start..start + 512].fill(0xff));
        let outcome = reopen(folder.path()).await;
        assert!(outcome.is_alarmed && outcome.syncs_in_totals == SYNCS, "{outcome:?} at {start}");
        assert!(outcome.events >= (SYNCS - 1) * EVENTS_PER_SYNC, "{outcome:?} at {start}");
    }
}

#[tokio::test]
async fn a_torn_last_transaction_is_no_damage() {
    let (original, last_start) = killed().await;
    let tears: [fn(&mut Vec<u8>, usize); 4] = [
        |bytes, _| bytes.truncate(bytes.len() - 100),
        |bytes, _| bytes.last_chunk_mut::<512>().unwrap().fill(0),
        |bytes, start| bytes[start..start + 512].fill(0),
        |bytes, start| bytes[start + 24..].fill(0xff),
    ];
    for (index, tear) in tears.into_iter().enumerate() {
        let folder = copy(original.path());
        change(folder.path(), LOG, |bytes| tear(bytes, last_start));
        let expected = Outcome { is_alarmed: false, events: (SYNCS - 1) * EVENTS_PER_SYNC, syncs_in_totals: SYNCS - 1 };
        assert_eq!(reopen(folder.path()).await, expected, "tear {index}");
    }
}

#[tokio::test]
async fn the_log_of_an_empty_or_missing_database_is_salvaged() {
    let (emptied, _) = killed().await;
    let deleted = copy(emptied.path());
    change(emptied.path(), DATABASE, Vec::clear);
    fs::remove_file(deleted.path().join(DATABASE)).unwrap();
    assert_eq!(reopen(emptied.path()).await, Outcome::whole(true));
    assert_eq!(reopen(deleted.path()).await, Outcome::whole(true));
}

#[tokio::test]
async fn an_empty_database_without_a_log_is_not_taken_for_new() {
    let (folder, _) = killed().await;
    Opened::at(folder.path()).journal.close().await;
    change(folder.path(), DATABASE, Vec::clear);
    assert_eq!(reopen(folder.path()).await, Outcome { is_alarmed: true, events: 0, syncs_in_totals: 0 });
}

#[tokio::test]
async fn a_flipped_bit_in_any_byte_of_the_header_costs_nothing() {
    // The count of changes to the tables, and the version of SQLite that wrote the file.
    let is_harmless = |byte| matches!(byte, 40..44 | 96..100);
    let (original, _) = killed().await;
    Opened::at(original.path()).journal.close().await;
    let of_version = (0..8).map(|bit| (63, bit));
    for (byte, bit) in (0..100).map(|byte| (byte, byte % 8)).chain(of_version) {
        let folder = copy(original.path());
        change(folder.path(), DATABASE, |bytes| bytes[byte] ^= 1 << bit);
        assert_eq!(reopen(folder.path()).await, Outcome::whole(!is_harmless(byte)), "bit {bit} of byte {byte}");
    }
}

#[tokio::test]
async fn a_flipped_bit_in_the_definition_of_a_table_costs_nothing() {
    let (original, _) = killed().await;
    Opened::at(original.path()).journal.close().await;
    // The definitions are at the end of the first page.
    for byte in (790..1024).step_by(7) {
        let folder = copy(original.path());
        change(folder.path(), DATABASE, |bytes| bytes[byte] ^= 1 << (byte % 5));
        let outcome = reopen(folder.path()).await;
        assert_eq!(outcome, Outcome::whole(outcome.is_alarmed), "byte {byte}");
    }
}

#[derive(Debug, PartialEq)]
struct Outcome {
    is_alarmed: bool,
    events: u64,
    syncs_in_totals: u64,
}

impl Outcome {
    fn whole(is_alarmed: bool) -> Self {
        Self { is_alarmed, events: SYNCS * EVENTS_PER_SYNC, syncs_in_totals: SYNCS }
    }
}

/// A journal that has everything in its log, and where the last transaction starts there.
async fn killed() -> (TempDir, usize) {
    let folder = tempdir().unwrap();
    let opened = Opened::at(folder.path());
    opened.journal.synced().await.unwrap();
    let mut last_start = 0;
    for sync in 0..SYNCS {
        last_start = folder.path().join(LOG).metadata().unwrap().len() as usize;
        opened.journal.add_totals(&opened.pack.id, Totals { charged_ah: 1.0, ..Totals::default() });
        opened.save(sync * EVENTS_PER_SYNC..(sync + 1) * EVENTS_PER_SYNC).await;
    }
    (copy(folder.path()), last_start)
}

async fn reopen(data_dir: &Path) -> Outcome {
    let opened = Opened::at(data_dir);
    let events = opened.drain("sink").await.len() as u64;
    opened.journal.synced().await.unwrap();
    let totals = opened.journal.totals(&opened.pack.id).unwrap_or_default();
    let is_alarmed = opened.conditions().contains(&"journal_damaged");
    opened.journal.close().await;
    Outcome { is_alarmed, events, syncs_in_totals: totals.charged_ah as u64 }
}

fn change(data_dir: &Path, file: &str, edit: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(data_dir.join(file)).unwrap();
    edit(&mut bytes);
    fs::write(data_dir.join(file), bytes).unwrap();
}
