//! The commands that operate on a collector's state, while it runs and while it is stopped.

mod backup;
mod record;
mod rename;
mod socket;

use std::fs;
use std::path::Path;

use packwatch_harness::{Collector, Finished, Signal, packwatch, run};
use packwatch_sim::{Device, Model, Simulator};
use serde_json::Value;

const FAST_JOURNAL: &str = "[journal]\nsync_interval = \"100ms\"\n";

/// Whether the collector runs while a command is given.
#[derive(Clone, Copy, PartialEq)]
enum State {
    Running,
    Stopped,
}

impl State {
    const BOTH: [Self; 2] = [Self::Running, Self::Stopped];

    /// Does `work` in this state. The collector runs before and afterwards.
    fn during<T>(self, collector: &mut Collector, work: impl FnOnce(&Collector) -> T) -> T {
        if self == Self::Stopped {
            stop(collector);
        }
        let result = work(collector);
        if self == Self::Stopped {
            collector.restart();
        }
        collector.metrics();
        result
    }
}

fn battery() -> Simulator {
    Simulator::tcp(Device::frozen(Model::Nw)).unwrap()
}

/// Reads `battery` as `garage`, ten times a second.
fn start(battery: &Simulator, more: &str) -> Collector {
    let source = battery.source_table("garage");
    let collector = Collector::start(&format!("{FAST_JOURNAL}{source}interval = \"100ms\"\n{more}"));
    wait_for_readings(&collector, 5.0);
    collector
}

#[track_caller]
fn wait_for_readings(collector: &Collector, more: f64) {
    let before = collector.metrics().value("packwatch_readings_total").unwrap_or_default();
    collector.wait_for_metric("packwatch_readings_total", |readings| readings >= before + more);
}

#[track_caller]
fn stop(collector: &mut Collector) {
    assert!(collector.process.stop(Signal::TERM).success());
}

/// Runs a command in the collector's folder, where it finds the configuration.
fn command(collector: &Collector, arguments: &[&str]) -> Finished {
    run(packwatch(arguments.iter().copied()).current_dir(collector.path("")), "")
}

fn edit(collector: &Collector, old: &str, new: &str) {
    let path = collector.path("packwatch.toml");
    let text = fs::read_to_string(&path).unwrap();
    assert!(text.contains(old), "{text}");
    fs::write(path, text.replace(old, new)).unwrap();
}

fn export(folder: &Path) -> Vec<Value> {
    run(packwatch(["export", "--format", "jsonl"]).arg(folder), "").expect_status(0).json_lines()
}

#[track_caller]
fn assert_fails(finished: Finished, status: i32, text: &str) {
    let stderr = finished.expect_status(status).stderr;
    assert!(stderr.contains(text), "{stderr}");
}
