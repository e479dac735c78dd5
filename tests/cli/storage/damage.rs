//! Damage that SQLite would pass over or misread, and a journal whose thread dies.

use std::fs;
use std::path::Path;
use std::process::Command;

use packwatch_harness::{Process, Signal, packwatch, repository, run};
use tempfile::TempDir;

use super::{DISCHARGED, SYNCED, start, stored};

#[test]
fn a_flipped_bit_in_the_log_costs_no_synced_event() {
    salvages(Signal::KILL, |journal| flip(&journal.join("journal.db-wal"), 12_000));
}

#[test]
fn the_log_of_an_emptied_database_is_salvaged() {
    salvages(Signal::KILL, |journal| fs::write(journal.join("journal.db"), "").unwrap());
}

#[test]
fn a_flipped_bit_in_the_header_means_neither_read_only_nor_newer() {
    for byte in [18, 60] {
        salvages(Signal::TERM, |journal| flip(&journal.join("journal.db"), byte));
    }
}

#[cfg(target_env = "gnu")]
#[test]
fn a_collector_whose_journal_has_panicked_exits_with_a_failure() {
    let folder = TempDir::new().unwrap();
    let library = folder.path().join("broken_clock.so");
    let mut cc = Command::new("cc");
    cc.args(["-shared", "-fPIC", "-o"]).arg(&library).arg(repository().join("tests/cli/storage/broken_clock.c"));
    run(&mut cc, "").expect_status(0);
    fs::write(folder.path().join("packwatch.toml"), "").unwrap();

    let mut command = packwatch(["run", "--listen", "127.0.0.1:0", "--config", "packwatch.toml"]);
    let mut collector = Process::start(command.current_dir(folder.path()).env("LD_PRELOAD", library));
    collector.wait_for_line("is running");
    fs::write(folder.path().join("break-the-clock"), "").unwrap();
    assert_eq!(collector.wait().code(), Some(1));
    collector.wait_for_line("the journal stopped because of a bug");
}

/// Ends a collector with `signal`, damages its journal, and expects an alarm and no loss.
fn salvages(signal: Signal, damage: impl FnOnce(&Path)) {
    let (mut battery, mut collector) = start("[journal]\nsync_interval = \"100ms\"");
    collector.wait_for_metric(DISCHARGED, |total| total > 0.0);
    let before = collector.wait_for_metric(SYNCED, |synced| synced >= 20.0);
    collector.process.stop(signal);
    battery.unplug();
    damage(&collector.path("data/journal"));

    collector.restart();
    collector.wait_for_metric("bms_alarm_active{rule=\"journal_damaged\"}", |active| active == 1.0);
    let after = collector.wait_for_metric(DISCHARGED, |_| true);
    assert!(after.value(DISCHARGED) >= before.value(DISCHARGED));
    assert_eq!(after.value("packwatch_events_lost_total"), None);
    assert!(collector.process.stop(Signal::TERM).success());
    assert!(stored(&collector.path("data"), "") as f64 > before.value(SYNCED).unwrap());
}

fn flip(path: &Path, byte: usize) {
    let mut bytes = fs::read(path).unwrap();
    bytes[byte] ^= 1;
    fs::write(path, bytes).unwrap();
}
