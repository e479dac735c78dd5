//! `import`, and `report` and `export` on CSV files. The forms themselves are tested in the archive's crate.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown};
use std::path::Path;

use packwatch_archive::layout::finished_files;
use packwatch_harness::{Collector, Finished, Process, packwatch, repository, run, wait_for};
use rustix::process::{Signal, geteuid};
use serde_json::json;
use tempfile::tempdir;

const LOG: &str = "Time,Pack Volts,Pack Amps,SOC,Cell 1,Cell 2,Temp
2026-03-01 12:00:00,6.6,10,80,3301,3302,21
2026-03-01 12:10:00,6.3,50,75,1300,5000,125
";

fn call(folder: &Path, arguments: &str) -> Finished {
    run(packwatch(arguments.split(' ')).current_dir(folder).env("TZ", "Europe/Berlin"), "")
}

#[test]
fn report_and_export_take_csv_and_say_how_they_read_it() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("shed.csv"), LOG).unwrap();
    let exported = call(folder.path(), "export shed.csv --format jsonl --from 2026-03-01T11:05Z").expect_status(0);
    let expected = json!({
        "time": "2026-03-01T11:10:00Z", "pack": "shed", "protocol": "csv", "kind": "reading", "voltage_v": 6.3,
        "current_a": -50.0, "power_w": -315.0, "soc_percent": 75.0, "cells_v": [1.3, 5.0], "temperatures_c": { "probe1": 125.0 },
    });
    assert_eq!(exported.json_lines(), [expected]);
    for phrase in ["Europe/Berlin, this system's zone", "\"Cell 1\" to \"Cell 2\" in mV", "positive in discharge"] {
        assert!(exported.stderr.contains(phrase), "{}", exported.stderr);
    }

    let piped = run(&mut packwatch(["report", "/dev/stdin", "--name", "van", "--json"]), LOG).expect_status(0);
    let pack = &piped.json_lines()[0]["packs"][0];
    assert_eq!([&pack["pack"], &pack["readings"]], [&json!("van"), &json!(2)]);
    let too_late = call(folder.path(), "report shed.csv --from 2026-04").expect_status(1);
    assert!(too_late.stderr.contains("found no readings in shed.csv; they run from"), "{}", too_late.stderr);
}

#[test]
fn an_export_that_is_imported_gives_the_same_export() {
    let folder = tempdir().unwrap();
    let fixture = repository().join("tests/fixtures/v1");
    run(packwatch(["export", "--out", "all.csv", "--timezone", "UTC"]).arg(fixture).current_dir(&folder), "")
        .expect_status(0);
    call(folder.path(), "import all.csv --out history").expect_status(0);
    let again = call(folder.path(), "export history --timezone UTC").expect_status(0);
    assert_eq!(again.stdout, fs::read_to_string(folder.path().join("all.csv")).unwrap());
}

#[test]
fn a_refused_file_holds_up_no_other_and_flags_override_the_mapping() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("shed.csv"), LOG).unwrap();
    fs::write(folder.path().join("van.csv"), "Time,x,y\n01/02/2026 12:00,1325,5\n").unwrap();
    let first = call(folder.path(), "import van.csv missing.csv shed.csv --out history").expect_status(2);
    assert!(first.stdout.contains("Added 2 readings to history; 0 were there already."), "{}", first.stdout);
    assert!(
        first.stderr.contains("van.csv: the date in") && first.stderr.contains("missing.csv: No such"),
        "{}",
        first.stderr
    );

    let mapping = "date_order = 'mdy'\ntimezone = 'UTC'\n[columns]\nvoltage_v = 'y'\n[units]\nvoltage_v = '0.01V'\n";
    fs::write(folder.path().join("van.toml"), mapping).unwrap();
    call(folder.path(), "import van.csv --out history --mapping van.toml --column voltage_v=x --date-order dmy")
        .expect_status(0);
    let van = &call(folder.path(), "export history --pack van --format jsonl").json_lines()[0];
    assert_eq!([&van["time"], &van["voltage_v"]], [&json!("2026-02-01T12:00:00Z"), &json!(13.25)]);
}

#[test]
fn beside_a_running_collector_it_adds_once_and_raises_no_alarm() {
    let mut collector = Collector::start("[sinks.parquet]\nrotate_every = \"100ms\"");
    collector.metrics();
    fs::write(collector.path("shed.csv"), LOG).unwrap();
    for expected in ["Added 2 readings to data/parquet; 0 were", "Added 0 readings to data/parquet; 2 were"] {
        let stdout = call(&collector.path(""), "import shed.csv --out data").expect_status(0).stdout;
        assert!(stdout.contains(expected), "{stdout}");
    }
    assert!(!collector.metrics().0.contains("shed"));
    assert!(collector.process.stop(Signal::TERM).success());
    assert!(!collector.process.log().contains("shed"));
    assert_eq!(call(&collector.path(""), "export data --format jsonl").expect_status(0).json_lines().len(), 2);
}

#[test]
fn after_a_kill_the_next_run_stores_each_reading_once() {
    const ROWS: usize = 20_000;
    let folder = tempdir().unwrap();
    let rows: String = (0..ROWS).map(|row| format!("{},13.2\n", 1_750_000_000 + 60 * row)).collect();
    fs::write(folder.path().join("shed.csv"), format!("time,voltage\n{rows}")).unwrap();
    let mut first = Process::start(packwatch(["import", "shed.csv", "--out", "history"]).current_dir(&folder));
    let root = folder.path().join("history");
    let has_begun =
        || fs::read_dir(root.join(".import")).is_ok_and(|hidden| hidden.count() > 2) || root.join("readings").exists();
    wait_for("the first files", || has_begun().then_some(()));
    first.kill();

    call(folder.path(), "import shed.csv --out history").expect_status(0);
    let exported = call(folder.path(), "export history --format jsonl").expect_status(0);
    assert_eq!(exported.stdout.lines().count(), ROWS);
    assert_eq!(exported.stderr, "");
}

/// Only root can give a folder away. For anyone else this shows that the files are simply theirs.
#[test]
fn what_it_makes_belongs_to_the_owner_of_the_history() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("shed.csv"), LOG).unwrap();
    let root = folder.path().join("history");
    fs::create_dir(&root).unwrap();
    let owner = if geteuid().is_root() { 4321 } else { geteuid().as_raw() };
    chown(&root, Some(owner), None).unwrap();
    call(folder.path(), "import shed.csv --out history").expect_status(0);
    let file = root.join(&finished_files(&root).unwrap()[0].path);
    for path in file.ancestors().take(3).chain([&*root.join(".import/lock")]) {
        assert_eq!(path.metadata().unwrap().uid(), owner, "{}", path.display());
    }
}

#[test]
fn a_zone_name_with_several_meanings_needs_the_flag() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("orion.csv"), "Time, Pack Voltage\nTue Mar 03 21:21:53 IST 2026, 52.1\n").unwrap();
    let refused = call(folder.path(), "export orion.csv").expect_status(2);
    assert!(refused.stderr.contains("line 2: IST does not name one time zone; add --timezone"), "{}", refused.stderr);
    let settled = call(folder.path(), "export orion.csv --format jsonl --timezone Asia/Kolkata").expect_status(0);
    assert_eq!(settled.json_lines()[0]["time"], "2026-03-03T15:51:53Z");
}
