//! No field of a reading is forgotten, in Parquet or in CSV.

use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;

use arrow_array::RecordBatch;
use packwatch_archive::schema::schema;
use packwatch_archive::{Archive, Filter, Format, export};
use packwatch_model::{Body, Event, Kind, Pack, Reading, Timestamp};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use tempfile::tempdir;

use crate::folders::write_batch;
use crate::writer::{read_readings, write};

#[test]
fn every_field_comes_back_from_parquet() {
    let root = tempdir().unwrap();
    let events = [event(0, Reading::with_every_field()), event(1, Reading::default())];
    write(root.path(), &events);
    assert_eq!(read_readings(root.path()), events);
}

#[test]
fn the_columns_of_version_1_keep_their_types_and_their_order() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures/v1/parquet/readings/date=2026-03-01");
    let released = first_batch(&fs::read_dir(folder).unwrap().next().unwrap().unwrap().path()).schema();
    let ours = schema(Kind::Reading);
    let kept = ours.fields().iter().filter(|column| released.field_with_name(column.name()).is_ok());
    assert_eq!(kept.cloned().collect::<Vec<_>>(), released.fields().to_vec());
}

#[test]
fn a_file_from_before_a_field_was_added_is_read_without_it() {
    let whole = tempdir().unwrap();
    let files = write(whole.path(), &[event(0, Reading::with_every_field())]);
    for field in Reading::FIELDS {
        let mut batch = first_batch(&files[0]);
        batch.remove_column(batch.schema().index_of(field.name).unwrap());
        let root = tempdir().unwrap();
        write_batch(&root.path().join("old.parquet"), "1", &batch);
        assert_eq!(read_readings(root.path()), [event(0, without(field.name))], "{}", field.name);
    }
}

#[test]
fn every_field_has_columns_of_its_own_in_csv() {
    let root = tempdir().unwrap();
    let mut events = vec![event(0, Reading::with_every_field())];
    events.extend(Reading::FIELDS.iter().map(|field| event(0, without(field.name))));
    write(root.path(), &events);
    let mut csv = Vec::new();
    export(&mut Archive::open(root.path(), Filter::default()).unwrap(), Format::Csv, None, &mut csv).unwrap();

    let csv = String::from_utf8(csv).unwrap();
    let rows: Vec<Vec<_>> = csv.lines().map(|line| line.split(',').collect()).collect();
    let [titles, whole, lacking @ ..] = &rows[..] else { panic!("{csv}") };
    assert_eq!(lacking.len(), Reading::FIELDS.len());
    for (field, row) in Reading::FIELDS.iter().zip(lacking) {
        let changed: Vec<_> = (0..titles.len()).filter(|at| row[*at] != whole[*at]).map(|at| titles[at]).collect();
        let expected = match field.name {
            "cells_v" => &["cell_1_v", "cell_3_v"][..],
            "temperatures_c" => &["temperature_probe1_c"],
            "protections" => &["protections", "length_of_protections"],
            "extra" => &["extra_emergency_time_s"],
            _ => &[field.name],
        };
        assert_eq!(changed, expected);
    }
}

fn event(second: i64, reading: Reading) -> Event {
    Event::new(Timestamp::from_second(second).unwrap(), Arc::new(Pack::new("a", "nw")), Body::Reading(reading))
}

/// A reading with every field but one.
fn without(name: &str) -> Reading {
    let mut json = serde_json::to_value(Reading::with_every_field()).unwrap();
    json.as_object_mut().unwrap().remove(name).unwrap();
    serde_json::from_value(json).unwrap()
}

fn first_batch(path: &Path) -> RecordBatch {
    let mut batches = ParquetRecordBatchReaderBuilder::try_new(File::open(path).unwrap()).unwrap().build().unwrap();
    batches.next().unwrap().unwrap()
}
