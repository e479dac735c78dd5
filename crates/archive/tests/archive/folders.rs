//! Folders as people really have them. The files here are written by Arrow's own writer, with only a few columns.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray, TimestampMicrosecondArray};
use packwatch_archive::schema::FORMAT_VERSION_KEY;
use packwatch_archive::{Archive, Filter, Format, Omissions, export};
use packwatch_model::Timestamp;
use parquet::arrow::ArrowWriter;
use parquet::file::metadata::KeyValue;
use serde_json::Value;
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

pub(crate) fn write_batch(path: &Path, version: &str, batch: &RecordBatch) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    let mut writer = ArrowWriter::try_new(File::create(path).unwrap(), batch.schema(), None).unwrap();
    writer.write(batch).unwrap();
    writer.append_key_value_metadata(KeyValue::new(FORMAT_VERSION_KEY.into(), version.to_owned()));
    writer.close().unwrap();
}

/// Each reading as `pack@seconds`, and what was left out but for the columns that these files never have.
fn read(root: &Path, filter: Filter) -> (String, Omissions) {
    let mut archive = Archive::open(root, filter).unwrap();
    let mut out = Vec::new();
    export(&mut archive, Format::JsonLines, None, &mut out).unwrap();
    let events = serde_json::Deserializer::from_slice(&out).into_iter::<Value>().map(Result::unwrap);
    let seconds = |event: &Value| event["time"].as_str().unwrap().parse::<Timestamp>().unwrap().as_second();
    let names: Vec<_> =
        events.map(|event| format!("{}@{}", event["pack"].as_str().unwrap(), seconds(&event))).collect();
    (names.join(" "), Omissions { missing_columns: BTreeMap::new(), ..archive.omissions().clone() })
}

#[test]
fn late_backlogs_and_clock_steps_are_put_in_order() {
    let root = tempdir().unwrap();
    write(&root.path().join("1.parquet"), "1", &[("a", 5, 0.0), ("a", 9, 0.0), ("a", 7, 0.0), ("b", 6, 0.0)]);
    write(&root.path().join("2.parquet"), "1", &[("a", 10, 0.0), ("b", 1, 0.0), ("b", 2, 0.0)]);
    write(&root.path().join("3.parquet"), "1", &[("a", 8, 0.0)]);
    assert_eq!(read(root.path(), Filter::default()), ("b@1 b@2 a@5 b@6 a@7 a@8 a@9 a@10".into(), Omissions::default()));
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
    write(&path("good.parquet"), "1", &[("a", 1, 0.0), ("a", 2, 1e9)]);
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
        "foreign.parquet: it does not have packwatch's columns; it lacks time, pack, protocol",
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
    let first = root.path().join("date=1970-01-01");
    let second = root.path().join("date=1970-01-02");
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
