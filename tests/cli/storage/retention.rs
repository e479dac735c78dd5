//! Retention, against typos and wrong clocks.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use packwatch_harness::{Collector, Finished, packwatch, run};
use packwatch_model::Timestamp;
use tempfile::TempDir;

const DAY: Duration = Duration::from_secs(86_400);

#[test]
fn limits_that_would_delete_everything_are_refused_with_the_remedy() {
    let minutes = check("max_age = \"6m\"").expect_status(2).stderr;
    assert!(minutes.contains("less than rotate_every (1h)") && minutes.contains("`m` is minutes"), "{minutes}");
    for bare in ["max_size = 20", "max_size = \"20\""] {
        let error = check(bare).expect_status(2).stderr;
        assert!(error.contains("add the unit, such as \"20GB\""), "{error}");
    }
    check("max_age = \"6m\"\nrotate_every = \"1m\"\nmax_size = 20000000").expect_status(0);
}

#[test]
fn max_age_spares_a_new_file_with_old_dates_and_takes_an_old_one_with_future_dates() {
    let dir = TempDir::new().unwrap();
    let now = SystemTime::now();
    let behind = file(dir.path(), now - 3000 * DAY, now - DAY);
    let ahead = file(dir.path(), now + 3000 * DAY, now - 40 * DAY);
    let old = file(dir.path(), now - 41 * DAY, now - 41 * DAY);
    let line = retain(dir.path(), "max_age = \"30d\"");
    assert!(line.contains("deleted 2 files") && line.contains("because of max_age"), "{line}");
    assert_eq!([behind, ahead, old].map(|path| path.exists()), [true, false, false]);
}

#[test]
fn max_size_takes_the_files_that_arrived_first_whatever_their_dates() {
    let dir = TempDir::new().unwrap();
    let now = SystemTime::now();
    let ahead = file(dir.path(), now + 3000 * DAY, now - 9 * DAY);
    let healthy = file(dir.path(), now - 5 * DAY, now - 5 * DAY);
    let behind = file(dir.path(), now - 3000 * DAY, now - 2 * DAY);
    let line = retain(dir.path(), "max_size = \"2500KB\"");
    assert!(line.contains("deleted 1 files") && line.contains("because of max_size"), "{line}");
    assert_eq!([ahead, healthy, behind].map(|path| path.exists()), [false, true, true]);
}

fn check(keys: &str) -> Finished {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("packwatch.toml");
    fs::write(&path, format!("[sinks.parquet]\n{keys}")).unwrap();
    run(packwatch(["check", "--config"]).arg(path), "")
}

/// Returns what the first pass logs.
fn retain(dir: &Path, limit: &str) -> String {
    Collector::start(&format!("[sinks.parquet]\ndir = {dir:?}\n{limit}")).process.wait_for_line("deleted")
}

/// A megabyte under the name of a file whose newest event is from `dated`.
fn file(dir: &Path, dated: SystemTime, arrived: SystemTime) -> PathBuf {
    let name = "readings/date=%Y-%m-%d/%Y%m%dT%H%M%SZ-0000000000000001-00000001.parquet";
    let path = dir.join(Timestamp::try_from(dated).unwrap().strftime(name).to_string());
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    let file = File::create(&path).unwrap();
    file.set_len(1_000_000).unwrap();
    file.set_modified(arrived).unwrap();
    path
}
