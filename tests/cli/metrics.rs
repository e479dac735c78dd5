//! `/metrics` of the real binary.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use flate2::read::GzDecoder;
use packwatch_harness::{Collector, Metrics, http, repository};
use packwatch_live::{LatestReading, Live};
use packwatch_model::protection::SHORT_CIRCUIT;
use packwatch_model::{Body, Event, Pack, Reading, Timestamp};
use packwatch_sim::{Device, Fault, Model, Simulator};
use packwatch_sinks::prometheus::Exporter;

#[test]
fn a_scrape_follows_a_pack_through_a_trip_a_clear_and_silence() {
    let simulator = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let settings = "interval = \"200ms\"\nstale_after = \"2s\"\nlabels = { room = \"cellar\" }\n";
    let collector = Collector::start(&(simulator.source_table("garage") + settings));
    let protection = r#"bms_protection_active{pack="garage",room="cellar",protection="cell_undervoltage"}"#;
    let fault = Fault::Protection("cell_undervoltage");

    let metrics = collector.wait_for_metric(protection, |active| active == 0.0);
    assert_eq!(metrics.value(r#"bms_voltage_volts{pack="garage"}"#), Some(52.8));
    assert_eq!(metrics.value(r#"bms_state_of_charge_ratio{pack="garage"}"#), Some(0.75));
    simulator.inject(fault);
    collector.wait_for_metric(protection, |active| active == 1.0);
    collector.wait_for_metric(r#"bms_alarm_active{rule="cell_undervoltage",severity="critical"}"#, |on| on == 1.0);
    simulator.clear(fault);
    collector.wait_for_metric(protection, |active| active == 0.0);

    simulator.inject(Fault::Silence);
    let metrics = collector.wait_for_metric(r#"bms_up{pack="garage"}"#, |up| up == 0.0);
    for name in ["bms_voltage_volts", "bms_cell_voltage_volts", "bms_temperature_celsius", "bms_protection_active"] {
        assert_eq!(metrics.value(name), None, "{name}");
    }
}

#[test]
fn a_client_that_asks_for_gzip_gets_the_scrape_in_a_fraction_of_the_bytes() {
    let simulator = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let collector = Collector::start(&simulator.source_table("garage"));
    collector.wait_for_metric("bms_voltage_volts", |_| true);

    let request = http().get(format!("http://{}/metrics", collector.address)).header("Accept-Encoding", "gzip");
    let response = request.send().unwrap();
    assert_eq!(response.headers()["content-encoding"], "gzip");
    let compressed = response.bytes().unwrap();
    let text = io::read_to_string(GzDecoder::new(&compressed[..])).unwrap();
    assert!(compressed.len() < text.len() / 2, "{} of {} bytes", compressed.len(), text.len());
    assert_eq!(Metrics(text).value(r#"bms_voltage_volts{pack="garage"}"#), Some(52.8));
}

#[test]
#[cfg(target_os = "linux")]
fn the_process_reports_on_itself() {
    let simulator = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let metrics = Collector::start(&simulator.source_table("garage")).metrics();
    for (name, plausible) in [
        ("packwatch_build_info", 1.0..=1.0),
        ("packwatch_tasks", 2.0..=100.0),
        ("packwatch_process_open_fds", 4.0..=100.0),
        ("packwatch_process_resident_memory_bytes", 1e6..=1e9),
        ("packwatch_process_cpu_seconds_total", 1e-6..=60.0),
    ] {
        assert!(metrics.value(name).is_some_and(|value| plausible.contains(&value)), "{name} in {metrics:?}");
    }
}

#[test]
fn the_manual_lists_every_series_of_a_scrape_with_its_labels() {
    let simulator = Simulator::tcp(Device::frozen(Model::Jk32s)).unwrap();
    simulator.inject(Fault::Protection(SHORT_CIRCUIT));
    let collector = Collector::start(&simulator.source_table("garage"));
    collector.wait_for_metric("bms_alarm_active", |_| true);
    let metrics = collector.wait_for_metric("bms_setting_volts", |_| true);

    let manual = manual();
    let row = |name: &str| manual.lines().find(|line| line.starts_with(&format!("| `{name}`")));
    for line in metrics.0.lines().filter(|line| !line.starts_with('#')) {
        let (name, labels) = line.split_once(['{', ' ']).unwrap();
        // Such as `bms_setting_volts`, which has a row for `bms_setting_*` and one for `*_volts`.
        let by_unit = || {
            let (group, unit) = name.rsplit_once('_')?;
            Some(format!("{}{}", row(&format!("{group}_*"))?, row(&format!("*_{unit}"))?))
        };
        let rows = row(name).map(str::to_owned).or_else(by_unit).unwrap_or_else(|| panic!("no row for {name}"));
        for (label, _) in labels.split("\",").filter_map(|pair| pair.split_once('=')) {
            let is_listed = ["pack", "role", "id"].contains(&label) || rows.contains(&format!("`{label}`"));
            assert!(is_listed, "the row for {name} lacks the label `{label}`");
        }
    }
}

#[test]
fn the_manual_lists_exactly_the_metrics_that_the_code_defines() {
    let manual = manual();
    let rows = manual.lines().filter_map(|line| Some(line.strip_prefix("| `")?.split_once('`')?.0));
    let listed: BTreeSet<_> = rows.filter(|name| is_metric(name)).map(str::to_owned).collect();
    let mut defined = metrics_of_a_reading();
    find_definitions(&repository().join("crates"), &mut defined);
    let differences: Vec<_> = listed.symmetric_difference(&defined).collect();
    assert!(differences.is_empty(), "add or remove a row in docs/metrics.md for {differences:?}");
}

fn manual() -> String {
    std::fs::read_to_string(repository().join("docs/metrics.md")).unwrap()
}

fn is_metric(name: &str) -> bool {
    (name.starts_with("bms_") || name.starts_with("packwatch_")) && !name.contains('*')
}

/// These have no definition of their own, but follow from the fields. The manual lists the extras by pattern.
fn metrics_of_a_reading() -> BTreeSet<String> {
    let live = Arc::<Live>::default();
    let pack = Arc::new(Pack::new("garage", "nw"));
    live.add_pack(pack.clone(), "bus".into(), Duration::from_hours(1));
    let event = Arc::new(Event::new(Timestamp::UNIX_EPOCH, pack.clone(), Body::Reading(Reading::with_every_field())));
    live.update_pack(&pack.id, |state| state.latest = Some(LatestReading { event, received_at: Instant::now() }));

    let scrape = io::read_to_string(Exporter::new(live).render()).unwrap();
    let names = scrape.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    names.filter(|name| !name.starts_with("bms_extra_")).map(str::to_owned).collect()
}

/// Finds the names in `Metric::counter("name", ...)` and `Metric::gauge("name", ...)`.
fn find_definitions(path: &Path, names: &mut BTreeSet<String>) {
    if path.is_dir() && !path.ends_with("node_modules") {
        for entry in path.read_dir().unwrap() {
            find_definitions(&entry.unwrap().path(), names);
        }
    } else if path.extension().is_some_and(|extension| extension == "rs") {
        let code: String = std::fs::read_to_string(path).unwrap().split_whitespace().collect();
        for opening in ["Metric::counter(\"", "Metric::gauge(\""] {
            let found = code.split(opening).skip(1).filter_map(|rest| rest.split('"').next());
            names.extend(found.filter(|name| is_metric(name)).map(str::to_owned));
        }
    }
}
