//! `packwatch backfill` against InfluxDB 1.x.

use std::fs;

use packwatch_harness::{Collector, Finished, InfluxDb, Signal, duckdb, packwatch, run, wait_for};
use packwatch_model::protection::CELL_OVERVOLTAGE;
use packwatch_sim::{Device, Fault, Model, Simulator};
use tempfile::TempDir;

const MEASUREMENTS: [&str; 5] = ["bms", "bms_info", "bms_settings", "bms_link", "bms_alarm"];

fn backfill(folder: &std::path::Path, arguments: &[&str]) -> Finished {
    run(packwatch(["backfill"]).args(arguments).current_dir(folder), "")
}

#[test]
fn a_backfilled_sink_holds_what_a_live_one_does_however_often_it_runs() {
    let server = InfluxDb::start();
    server.query("CREATE DATABASE live");
    let battery = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    battery.inject(Fault::Protection(CELL_OVERVOLTAGE));
    let source = format!("{}interval = \"100ms\"\n", battery.source_table("garage"));
    let live_sink = format!("[sinks.live]\ntype = \"influxdb\"\nurl = {:?}\ndatabase = \"live\"\n", server.url);
    let mut collector = Collector::start(&format!("{source}{live_sink}"));
    collector.wait_for_metric("packwatch_readings_total", |readings| readings >= 20.0);
    assert!(collector.process.stop(Signal::TERM).success());

    fs::write(collector.path("packwatch.toml"), server.sink_table()).unwrap();
    let assert_alike = || {
        backfill(&collector.path(""), &["influxdb"]).expect_status(0);
        for measurement in MEASUREMENTS {
            let rows = server.query(&format!("SELECT * FROM {measurement}"));
            assert!(!rows.is_empty(), "{measurement}");
            assert_eq!(rows, server.query(&format!("SELECT * FROM live..{measurement}")));
        }
    };
    assert_alike();
    let mut running = packwatch(["run", "--listen", "127.0.0.1:0"]);
    let _running = packwatch_harness::Process::start(running.current_dir(collector.path("")));
    wait_for("the collector", || collector.path("data/control.sock").exists().then_some(()));
    assert_alike();
}

#[test]
fn a_long_history_arrives_whole_or_in_the_chosen_part() {
    let mut server = InfluxDb::start();
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("packwatch.toml"), server.sink_table()).unwrap();
    let history = ["simulate", "--history", "1d", "--count", "1", "--interval", "2s", "--out", "data/parquet"];
    run(packwatch(history).current_dir(&folder), "").expect_status(0);
    let files = folder.path().join("data/parquet/readings/*/*.parquet");
    let select = |columns| duckdb(&format!("SELECT {columns} FROM '{}'", files.display())).remove(0);
    let stored = |server: &InfluxDb| server.query("SELECT count(voltage_v) FROM bms")[0]["count"].clone();

    let from =
        select("strftime(max(time AT TIME ZONE 'UTC') - INTERVAL 19 SECOND, '%Y-%m-%dT%H:%M:%S.%gZ'), min(pack)");
    let part = ["influxdb", "--from", from[0].as_str().unwrap(), "--pack", from[1].as_str().unwrap()];
    backfill(folder.path(), &part).expect_status(0);
    assert_eq!(stored(&server), 10);
    backfill(folder.path(), &["influxdb"]).expect_status(0);
    assert_eq!(stored(&server), select("count(*)")[0]);

    assert!(backfill(folder.path(), &["influxdb", "--pack", "typo"]).expect_status(1).stderr.contains("no readings"));
    assert!(backfill(folder.path(), &["parquet"]).expect_status(2).stderr.contains("cannot be backfilled"));
    server.kill();
    assert!(backfill(folder.path(), &["influxdb"]).expect_status(1).stderr.contains("safe to run the command again"));
}
