//! Folders as people really have them. The files here are written by Arrow's own writer, with only a few columns.

use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray, TimestampMicrosecondArray};
use packwatch_analysis::Report;
use packwatch_archive::schema::FORMAT_VERSION_KEY;
use packwatch_archive::{Archive, Filter, Format, Omissions, export};
use packwatch_model::Timestamp;
use parquet::arrow::ArrowWriter;
use parquet::file::metadata::KeyValue;
use serde_json::{Value, json};
use tempfile::tempdir;

/// Each row is a pack, seconds since 1970 and a current at 50 V.
fn write(path: &Path, version: &str, rows: &[(&str, i64, f64)]) {
    let times = TimestampMicrosecondArray::from_iter_values(rows.iter().map(|row| row.1 * 1_000_000));
    let columns: [(&str, ArrayRef); 5] = [
        ("time", Arc::new(times.with_timezone_utc())),
        ("pack", Arc::new(StringArray::from_iter_values(rows.iter().map(|row| row.0)))),
        ("protocol", Arc::new(StringArray::from_iter_values(rows.iter().map(|_| "nw")))),
        ("voltage_v", Arc::new(Float64Array::from_value(50.0, rows.len()))),
        ("current_a", Arc::new(Float64Array::from_iter_values(rows.iter().map(|row| row.2)))),
    ];
    write_batch(path, version, &RecordBatch::try_from_iter(columns).unwrap());
}

fn write_batch(path: &Path, version: &str, batch: &RecordBatch) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    let mut writer = ArrowWriter::try_new(File::create(path).unwrap(), batch.schema(), None).unwrap();
    writer.write(batch).unwrap();
    writer.append_key_value_metadata(KeyValue::new(FORMAT_VERSION_KEY.into(), version.to_owned()));
    writer.close().unwrap();
}

/// Each reading as `pack@seconds`.
fn read(root: &Path, filter: Filter) -> (String, Omissions) {
    let (mut archive, mut out) = (Archive::open(root, filter).unwrap(), Vec::new());
    export(&mut archive, Format::JsonLines, None, &mut out).unwrap();
    let events = serde_json::Deserializer::from_slice(&out).into_iter::<Value>().map(Result::unwrap);
    let seconds = |event: &Value| event["time"].as_str().unwrap().parse::<Timestamp>().unwrap().as_second();
    let names: Vec<_> =
        events.map(|event| format!("{}@{}", event["pack"].as_str().unwrap(), seconds(&event))).collect();
    (names.join(" "), archive.omissions().clone())
}

#[test]
fn late_backlogs_and_clock_steps_are_put_in_order() {
    let root = tempdir().unwrap();
    write(&root.path().join("1.parquet"), "1", &[("a", 5, 0.0), ("a", 9, 0.0), ("a", 7, 0.0), ("b", 6, 0.0)]);
    write(&root.path().join("2.parquet"), "1", &[("a", 10, 0.0), ("b", 1, 0.0), ("b", 2, 0.0)]);
    write(&root.path().join("3.parquet"), "1", &[("a", 8, 0.0)]);
    assert_eq!(read(root.path(), Filter::default()), ("b@1 b@2 a@5 b@6 a@7 a@8 a@9 a@10".into(), Omissions::default()));

    let report = Report::new(&mut Archive::open(root.path(), Filter::default()).unwrap()).unwrap();
    assert_eq!(report.packs.iter().map(|pack| pack.readings).collect::<Vec<_>>(), [5, 3]);
}

#[test]
fn a_second_copy_is_counted_and_not_used() {
    let root = tempdir().unwrap();
    for copy in ["first", "second"] {
        write(&root.path().join(copy).join("1.parquet"), "1", &[("a", 1, 0.0), ("a", 1, 0.0), ("a", 2, 0.0)]);
    }
    write(&root.path().join("other.parquet"), "1", &[("a", 2, 5.0)]);
    assert_eq!(
        read(root.path(), Filter::default()),
        ("a@1 a@1 a@2 a@2".into(), Omissions { repeated: 3, ..Omissions::default() })
    );
}

#[test]
fn names_and_skips_what_it_cannot_use() {
    let root = tempdir().unwrap();
    let path = |name: &str| root.path().join(name);
    write(&path("good.parquet"), "1", &[("a", 1, 0.0), ("a", 2, f64::NAN)]);
    write(&path("newer.parquet"), "2", &[("a", 3, 0.0)]);
    let prices: ArrayRef = Arc::new(Float64Array::from(vec![1.5]));
    write_batch(&path("foreign.parquet"), "1", &RecordBatch::try_from_iter([("price", prices)]).unwrap());
    let mut bytes = fs::read(path("good.parquet")).unwrap();
    fs::write(path("cut.parquet"), &bytes[..bytes.len() / 2]).unwrap();
    bytes[4..60].fill(0xFF);
    fs::write(path("holed.parquet"), bytes).unwrap();

    let (readings, omissions) = read(root.path(), Filter::default());
    assert_eq!((readings.as_str(), omissions.invalid), ("a@1", 1));
    let expected = [
        "cut.parquet: it is damaged, or not Parquet",
        "foreign.parquet: it does not have packwatch's columns",
        "holed.parquet: part of it is damaged",
        "newer.parquet: it has format 2",
        "1 rows have no time, no pack or impossible values",
    ];
    let sentences = omissions.sentences();
    assert!(
        sentences.len() == 5 && sentences.iter().zip(expected).all(|(it, part)| it.contains(part)),
        "{sentences:#?}"
    );
}

#[test]
fn other_dates_and_packs_are_not_even_opened() {
    let root = tempdir().unwrap();
    let (first, second) = (root.path().join("date=1970-01-01"), root.path().join("date=1970-01-02"));
    write(&first.join("a.parquet"), "1", &[("a", 1, 0.0), ("a", 3600, 0.0)]);
    write(&second.join("a.parquet"), "2", &[("a", 86_400, 0.0)]);
    for (name, row) in [("later.parquet", ("a", 7200, 0.0)), ("b.parquet", ("b", 1, 0.0))] {
        // Only the footer stays whole.
        write(&first.join(name), "1", &[row]);
        let mut bytes = fs::read(first.join(name)).unwrap();
        bytes[4..60].fill(0xFF);
        fs::write(first.join(name), bytes).unwrap();
    }
    let filter = Filter::new(vec!["a".into()], None, Some("1970-01-01 01:00"), Some("UTC"), Timestamp::now());
    assert_eq!(read(root.path(), filter.unwrap()), ("a@1".into(), Omissions::default()));
}

#[test]
fn energy_goes_to_the_local_day_and_gaps_get_none() {
    let root = tempdir().unwrap();
    let hour = |hour: i64, current_a| (0..=360).map(move |tick| ("a", hour * 3600 + tick * 10, current_a));
    write(&root.path().join("1.parquet"), "1", &hour(10, 10.0).chain(hour(22, -4.0)).collect::<Vec<_>>());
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
    let (root, mut rng, mut skipped) = (tempdir().unwrap(), fastrand::Rng::with_seed(1), 0);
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
