//! Reports on histories in Parquet files.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use packwatch_analysis::Report;
use packwatch_archive::write::Writer;
use packwatch_archive::{Archive, Filter};
use packwatch_model::{Body, Event, Pack, Reading, Timestamp};
use serde_json::{Value, json};
use tempfile::tempdir;

/// Each row is a pack, seconds since 1970 and a current at 50 V. All are of one day.
fn write(path: &Path, rows: &[(&'static str, i64, f64)]) {
    let folder = path.parent().unwrap();
    let mut writer = Writer::new(folder.into(), 1, u64::MAX);
    for &(pack, second, current_a) in rows {
        let reading = Reading { voltage_v: Some(50.0), current_a: Some(current_a), ..Reading::default() };
        let time = Timestamp::from_second(second).unwrap();
        writer.push(&Event::new(time, Arc::new(Pack::new(pack, "nw")), Body::Reading(reading))).unwrap();
    }
    fs::rename(folder.join(&writer.finish().unwrap()[0].name), path).unwrap();
}

#[test]
fn late_backlogs_and_clock_steps_cost_no_reading() {
    let root = tempdir().unwrap();
    write(&root.path().join("1.parquet"), &[("a", 5, 0.0), ("a", 9, 0.0), ("a", 7, 0.0), ("b", 6, 0.0)]);
    write(&root.path().join("2.parquet"), &[("a", 10, 0.0), ("b", 1, 0.0), ("b", 2, 0.0)]);
    write(&root.path().join("3.parquet"), &[("a", 8, 0.0)]);
    let report = Report::new(&mut Archive::open(root.path(), Filter::default()).unwrap()).unwrap();
    assert_eq!(report.packs.iter().map(|pack| pack.readings).collect::<Vec<_>>(), [5, 3]);
}

#[test]
fn energy_goes_to_the_local_day_and_gaps_get_none() {
    let root = tempdir().unwrap();
    let hour = |hour: i64, current_a| (0..=360).map(move |tick| ("a", hour * 3600 + tick * 10, current_a));
    write(&root.path().join("1.parquet"), &hour(10, 10.0).chain(hour(22, -4.0)).collect::<Vec<_>>());
    let filter = Filter::new(Vec::new(), None, None, Some("+01:30"), Timestamp::now()).unwrap();
    let report = serde_json::to_value(Report::new(&mut Archive::open(root.path(), filter).unwrap()).unwrap()).unwrap();

    let pack = &report["packs"][0];
    let day = |day: &Value| json!([day["date"], day["hours"], day["charged_wh"], day["discharged_wh"]]);
    let days: Vec<_> = pack["days"].as_array().unwrap().iter().map(day).collect();
    assert_eq!(days, [json!(["1970-01-01", 1.5, 500.0, 100.0]), json!(["1970-01-02", 0.5, 0.0, 100.0])]);
    assert_eq!(pack["gaps"], json!([{ "from": "1970-01-01T11:00:00Z", "to": "1970-01-01T22:00:00Z" }]));
}

#[test]
fn no_flipped_byte_brings_it_down() {
    let fixture =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures/v1/parquet/readings/date=2026-03-01");
    let whole = fs::read(fs::read_dir(fixture).unwrap().next().unwrap().unwrap().path()).unwrap();
    let root = tempdir().unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    let mut skipped = 0;
    for _ in 0..150 {
        let mut bytes = whole.clone();
        bytes[rng.usize(..whole.len())] ^= 1 << rng.u8(..8);
        fs::write(root.path().join("1.parquet"), bytes).unwrap();
        let mut archive = Archive::open(root.path(), Filter::default()).unwrap();
        match Report::new(&mut archive) {
            Ok(report) => assert!(report.page().to_string().ends_with("</html>\n")),
            Err(error) => assert!(error.to_string().contains("found no readings"), "{error}"),
        }
        skipped += archive.omissions().skipped_files.len();
    }
    assert!(skipped > 10, "{skipped}");
}
