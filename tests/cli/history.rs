//! One history from Parquet and the journal, in the commands and in the API.

mod summaries;

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use packwatch_harness::{Collector, Signal, packwatch, run, wait_for};
use packwatch_model::Timestamp;
use packwatch_model::protection::CELL_UNDERVOLTAGE;
use packwatch_sim::{Device, Fault, Model, Simulator};
use packwatch_web::api::{EventKind, Series, Timeline};
use serde_json::Value;

const READINGS: &str = "packwatch_readings_total";

#[test]
fn a_trip_that_is_still_in_the_journal_is_in_the_history() {
    let (battery, mut collector) = start("");
    collector.wait_for_metric(READINGS, |readings| readings >= 10.0);
    battery.inject(Fault::Protection(CELL_UNDERVOLTAGE));
    collector.wait_for_metric("bms_alarm_active{rule=\"cell_undervoltage\"}", |active| active == 1.0);
    let data = collector.path("data");
    let trip = wait_for("the trip in the report", || reported_trip(&data));
    assert!(exported(&data).iter().any(|reading| reading["time"] == trip && is_tripped(reading)));
    let in_files = run(packwatch(["export"]).arg(data.join("parquet")), "");
    assert!(!in_files.stdout.contains(CELL_UNDERVOLTAGE), "the trip must not have reached Parquet yet");
    assert_api_has_trip(&collector, &trip);

    // Without its socket, as for another user, the files of the running journal are read.
    fs::remove_file(data.join("control.sock")).unwrap();
    assert_eq!(wait_for("the trip to be synced", || reported_trip(&data)), trip);

    collector.process.kill();
    let journal_before = contents(&data.join("journal"));
    assert_eq!(reported_trip(&data), Some(trip.clone()));
    let while_stopped = exported(&data);
    assert!(while_stopped.iter().any(is_tripped));
    assert!(contents(&data.join("journal")) == journal_before, "reading has changed the journal");

    collector.restart();
    collector.wait_for_metric("packwatch_parquet_events_total", |events| events > 0.0);
    assert_eq!(exported(&data)[..while_stopped.len()], while_stopped);
    assert_eq!(reported_trip(&data), Some(trip.clone()));
    assert_api_has_trip(&collector, &trip);
}

#[test]
fn without_parquet_the_charts_come_from_memory() {
    let (_battery, collector) = start("[sinks.parquet]\nenabled = false");
    wait_for("a point", || {
        let series: Series = serde_json::from_str(&collector.get("/api/history?pack=garage&points=60")?).unwrap();
        series.mean.voltage_v.contains(&Some(52.8)).then_some(())
    });
}

#[test]
fn each_reading_is_given_once_while_rotations_move_them() {
    let (_battery, mut collector) =
        start("[journal]\nsync_interval = \"100ms\"\n[sinks.parquet]\nrotate_every = \"200ms\"");
    let data = collector.path("data");
    collector.wait_for_metric("packwatch_parquet_files_total", |files| files > 0.0);
    let mut exports = Vec::new();
    wait_for("many rotations", || {
        let counted = collector.metrics().value(READINGS)?;
        let readings = exported(&data);
        // One may have been counted and not passed on yet.
        assert!(readings.len() as f64 >= counted - 1.0, "{} of {counted}", readings.len());
        exports.push(readings);
        (collector.metrics().value("packwatch_parquet_files_total")? >= 20.0).then_some(())
    });
    assert!(collector.process.stop(Signal::TERM).success());

    let stored = exported(&data.join("parquet"));
    let times: BTreeSet<_> = stored.iter().map(|reading| reading["time"].as_str()).collect();
    assert_eq!(times.len(), stored.len());
    for readings in exports {
        assert_eq!(readings, stored[..readings.len()]);
    }
}

fn start(tables: &str) -> (Simulator, Collector) {
    let battery = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let collector = Collector::start(&format!("{}interval = \"100ms\"\n{tables}", battery.source_table("garage")));
    (battery, collector)
}

#[track_caller]
fn assert_api_has_trip(collector: &Collector, trip: &Value) {
    let time: Timestamp = trip.as_str().unwrap().parse().unwrap();
    let time_s = time.as_millisecond() as f64 / 1e3;
    let get = |route: &str| wait_for(route, || collector.get(route));

    let timeline: Timeline = serde_json::from_str(&get("/api/events?pack=garage")).unwrap();
    let trips: Vec<_> = timeline.events.iter().filter(|event| event.kind == EventKind::Trip).collect();
    assert_eq!(
        trips.iter().map(|trip| (trip.rule.as_str(), trip.time_s)).collect::<Vec<_>>(),
        [(CELL_UNDERVOLTAGE, time_s)]
    );

    // The first span is read reading by reading, and the second has summaries.
    for reach_s in [60.0, 1e7] {
        let route = format!("/api/history?pack=garage&from={}&to={}", time_s - reach_s, time_s + reach_s);
        let series: Series = serde_json::from_str(&get(&route)).unwrap();
        let index = series.time_s.iter().rposition(|start_s| *start_s <= time_s).unwrap();
        assert_eq!(series.max.voltage_v[index], Some(52.8));
        assert!(series.first_s.unwrap() < time_s);
    }

    let csv = get(&format!("/api/export?pack=garage&from={time}&to={}", time_s + 0.001));
    let rows: Vec<_> = csv.lines().skip(1).collect();
    assert!(matches!(rows[..], [row] if row.contains(CELL_UNDERVOLTAGE)), "{csv}");
}

/// The time of the first trip.
fn reported_trip(data: &Path) -> Option<Value> {
    let report = run(packwatch(["report", "--json"]).arg(data), "").expect_status(0).json_lines();
    report[0].pointer("/packs/0/trips/0/time").cloned()
}

fn exported(folder: &Path) -> Vec<Value> {
    let export = run(packwatch(["export", "--format", "jsonl"]).arg(folder), "").expect_status(0);
    assert_eq!(export.stderr, "");
    export.json_lines()
}

fn is_tripped(reading: &Value) -> bool {
    reading["protections"][0] == CELL_UNDERVOLTAGE
}

fn contents(folder: &Path) -> BTreeSet<Vec<u8>> {
    fs::read_dir(folder).unwrap().map(|file| fs::read(file.unwrap().path()).unwrap()).collect()
}
