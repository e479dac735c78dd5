//! Sinks that leave the configuration, by mistake or under another name.

use std::fs;

use packwatch_harness::{Signal, free_port};

use super::{SYNCED, start, stored};

#[test]
fn one_start_with_an_empty_configuration_discards_no_backlog() {
    let influxdb = format!("[sinks.influxdb]\nurl = \"http://127.0.0.1:{}\"\ndatabase = \"down\"", free_port());
    let (mut battery, mut collector) = start(&format!("[journal]\nsync_interval = \"100ms\"\n{influxdb}"));
    let backlog = "packwatch_backlog_events{id=\"influxdb\"}";
    let waiting = collector.wait_for_metric(backlog, |events| events >= 30.0).value(backlog).unwrap();
    battery.unplug();

    let path = collector.path("packwatch.toml");
    let configuration = fs::read(&path).unwrap();
    fs::write(&path, "").unwrap();
    collector.restart();
    collector.process.wait_for_line("stay in the journal for a week");
    assert_eq!(collector.metrics().value("packwatch_events_lost_total"), None);
    assert!(collector.process.stop(Signal::TERM).success());

    fs::write(&path, configuration).unwrap();
    collector.restart();
    collector.wait_for_metric(backlog, |events| events >= waiting);
}

#[test]
fn a_renamed_sink_gets_the_backlog_and_none_of_it_counts_as_lost() {
    let (mut battery, mut collector) = start("[journal]\nsync_interval = \"100ms\"");
    let synced = collector.wait_for_metric(SYNCED, |synced| synced >= 20.0).value(SYNCED).unwrap();
    battery.unplug();

    let renamed = "[sinks.parquet]\nenabled = false\n[sinks.history]\ntype = \"parquet\"";
    fs::write(collector.path("packwatch.toml"), renamed).unwrap();
    collector.restart();
    collector.process.wait_for_line("the new sink \"history\" gets the events that wait for \"parquet\"");
    assert_eq!(collector.metrics().value("packwatch_events_lost_total"), None);
    assert!(collector.process.stop(Signal::TERM).success());
    assert!(stored(&collector.path("data"), "") as f64 >= synced);
}
