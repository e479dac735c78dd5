//! The Parquet files as DuckDB, pandas and Polars see them.

use std::fs;
use std::path::Path;
use std::time::Duration;

use packwatch_harness::{packwatch, python, repository, run};
use packwatch_model::Event;
use packwatch_sim::Model;
use serde_json::Value;
use tempfile::TempDir;

use super::capture;

#[test]
fn every_reader_gives_the_values_that_the_batteries_sent() {
    let folder = TempDir::new().unwrap();
    let mut configuration = String::new();
    let mut sent = Vec::new();
    for model in [Model::Nw, Model::AtyLegacy, Model::Jk32s, Model::Yuhesen] {
        let protocol = model.protocol();
        let path = folder.path().join(model.protocol());
        let events = capture(&path, model, Duration::from_secs(1), Duration::from_secs(5));
        sent.extend(events.into_iter().filter(|event| event["kind"] == "reading").map(|mut event| {
            event["pack"] = protocol.into();
            event
        }));
        configuration += &format!("[sources.{protocol}]\nprotocol = \"{protocol}\"\nlink = \"replay:{protocol}\"\n");
    }
    let path = folder.path().join("packwatch.toml");
    fs::write(&path, configuration).unwrap();
    run(packwatch(["run", "--listen", "127.0.0.1:0", "--config"]).arg(path), "").expect_status(0);

    let sent = events(sent);
    for (reader, found) in read(&folder.path().join("data/parquet")) {
        let readings: Vec<_> = found.iter().filter(|event| event.reading().is_some()).collect();
        // The collector thins to one a second, and `decode` does not.
        assert!((20..=24).contains(&readings.len()), "{reader} finds {} readings", readings.len());
        for reading in &readings {
            assert!(sent.contains(reading), "{reader} finds {reading:#?}");
        }
    }
}

#[test]
fn every_reader_gives_every_field_of_every_kind_in_the_files_of_version_1() {
    let lines = fs::read_to_string(repository().join("tests/fixtures/events.jsonl")).unwrap();
    let expected = events(lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect());
    for (reader, found) in read(&repository().join("tests/fixtures/v1/parquet")) {
        assert_eq!(found.len(), expected.len(), "{reader}");
        for event in &found {
            assert!(expected.contains(event), "{reader} finds {event:#?}");
        }
    }
}

fn read(root: &Path) -> [(&'static str, Vec<Event>); 3] {
    ["duckdb", "pandas", "polars"].map(|reader| {
        let script = repository().join("tests/system/storage/read_parquet.py");
        (reader, events(run(python().arg(script).arg(reader).arg(root), "").expect_status(0).json_lines()))
    })
}

fn events(values: Vec<Value>) -> Vec<Event> {
    values.into_iter().map(|value| serde_json::from_value(value).unwrap()).collect()
}
