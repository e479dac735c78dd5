//! `packwatch simulate --history`.

use std::collections::BTreeMap;
use std::path::Path;

use packwatch_archive::layout::finished_files;
use packwatch_harness::{Finished, packwatch, run};
use packwatch_sim::MODELS;
use parquet::file::reader::SerializedFileReader;
use parquet::record::Field;

type Row = BTreeMap<String, Field>;

fn simulate(folder: &Path, arguments: &str) -> Finished {
    let mut command = packwatch(["simulate", "--start", "2026-03-01T22:00:00Z"]);
    run(command.args(arguments.split_whitespace()).arg("--out").arg(folder), "")
}

fn rows(folder: &Path, kind: &str) -> Vec<Row> {
    let files = finished_files(folder).unwrap().into_iter().filter(|file| file.path.starts_with(kind));
    let rows = files.flat_map(|file| SerializedFileReader::try_from(&*folder.join(file.path)).unwrap());
    rows.map(|row| row.unwrap().into_columns().into_iter().collect()).collect()
}

/// These text columns of each row, joined by spaces.
fn texts(rows: &[Row], columns: &[&str]) -> Vec<String> {
    let text = |row: &Row| columns.iter().map(|name| row[*name].to_string().replace('"', "")).collect::<Vec<_>>();
    rows.iter().map(|row| text(row).join(" ")).collect()
}

fn count(texts: &[String], wanted: &str) -> usize {
    texts.iter().filter(|text| *text == wanted).count()
}

#[test]
fn by_default_one_pack_has_a_weak_cell_a_trip_a_changed_setting_and_a_gap() {
    let folder = tempfile::tempdir().unwrap();
    let truth = simulate(folder.path(), "--history 3h --interval 20s --truth").expect_status(0).json_lines();
    let resistance_ohm = |pack: usize, cell: usize| truth[pack]["cells"][cell]["ohmic_ohm"].as_f64().unwrap();
    assert!(resistance_ohm(1, 6) > 0.00085 && resistance_ohm(1, 5) < 0.0007 && resistance_ohm(0, 6) < 0.0007);

    let readings = texts(&rows(folder.path(), "readings"), &["pack"]);
    assert_eq!(["sim1", "sim3", "sim4"].map(|pack| count(&readings, pack)), [540; 3]);
    assert_eq!(count(&readings, "sim2"), 540 - 15, "five minutes are missing");
    assert!(folder.path().join("readings/date=2026-03-02").is_dir());

    let settings = texts(&rows(folder.path(), "settings"), &["pack"]);
    assert_eq!(settings.len(), 5);
    assert_eq!(count(&settings, "sim2"), 2);
    assert_eq!(count(&texts(&rows(folder.path(), "links"), &["pack", "state"]), "sim2 down"), 1);
    let alarms = texts(&rows(folder.path(), "alarms"), &["pack", "rule", "state"]);
    assert!(alarms.iter().all(|alarm| alarm.starts_with("sim2 ")), "{alarms:?}");
    for state in ["firing", "resolved"] {
        assert_eq!(count(&alarms, &format!("sim2 short_circuit {state}")), 1, "{alarms:?}");
    }
}

#[test]
fn every_protocol_can_write_history() {
    for model in MODELS {
        let folder = tempfile::tempdir().unwrap();
        let protocol = model.protocol;
        let variant = model.variant;
        let arguments = format!("--history 2m --packs 1 --healthy --protocol {protocol} --variant {variant}");
        simulate(folder.path(), &arguments).expect_status(0);
        let readings = texts(&rows(folder.path(), "readings"), &["pack", "protocol"]);
        assert!(
            (11..=13).contains(&count(&readings, &format!("sim {protocol}"))),
            "{protocol} {variant}: {readings:?}"
        );
    }
}

#[test]
fn the_same_seed_gives_the_same_history() {
    let history = |seed| {
        let folder = tempfile::tempdir().unwrap();
        simulate(folder.path(), &format!("--history 10m --packs 1 --healthy --seed {seed}")).expect_status(0);
        rows(folder.path(), "readings")
    };
    let first = history(3);
    assert!(first == history(3) && first != history(4));
}

#[test]
fn a_folder_that_holds_something_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("readings")).unwrap();
    let message = simulate(folder.path(), "--history 1h").expect_status(2).stderr;
    assert!(message.contains("is not empty; name a new folder"), "{message}");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}
