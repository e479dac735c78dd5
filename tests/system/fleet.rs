//! Sites and hubs over real NATS servers, and uploads to an S3 server.

mod conformance;
mod hub;
mod mistakes;
mod nats;
mod rename;
mod s3;
mod site;
mod site_copies;
mod uplink;

use packwatch_harness::{Collector, Signal, duckdb, wait_for};
use packwatch_sim::{Device, Model, PackSpec, Simulator};
use serde_json::{Value, json};

use self::nats::Nats;
use self::uplink::{State, Uplink};

/// Stops collectors, so that they finish their files, and selects `columns` from the Parquet `folder` of them all.
fn stop_and_select(collectors: &mut [Collector], folder: &str, columns: &str) -> Vec<Value> {
    for collector in collectors.iter() {
        collector.process.signal(Signal::TERM);
    }
    for collector in collectors.iter_mut() {
        assert!(collector.process.wait().success());
    }
    select(collectors, folder, columns)
}

fn select(collectors: &[Collector], folder: &str, columns: &str) -> Vec<Value> {
    let files = collectors.iter().map(|collector| collector.path(&format!("data/parquet/{folder}/*/*.parquet")));
    let files: Vec<_> = files.map(|pattern| format!("'{}'", pattern.display())).collect();
    duckdb(&format!("SELECT {columns} FROM read_parquet([{}], union_by_name = true) ORDER BY ALL", files.join(",")))
}

fn start_hub(keys: &str) -> Collector {
    Collector::start(&format!("[sources.fleet]\n{keys}"))
}

/// A site that reads `battery` as `garage`, ten times a second.
fn start_site(name: &str, battery: &Simulator, sink_keys: &str) -> Collector {
    let source = battery.source_table("garage");
    Collector::start(&format!(
        "site = {}\n[journal]\nsync_interval = \"200ms\"\n{source}interval = \"100ms\"\n\
         [sinks.nats]\nflush_interval = \"200ms\"\nheartbeat = \"1s\"\n{sink_keys}",
        json!(name)
    ))
}

fn live_battery(seed: u64) -> Simulator {
    Simulator::tcp(Device::new(Model::Nw, PackSpec { seed, ..PackSpec::default() })).unwrap()
}

/// Waits until a hub has stored `count` more fresh events.
#[track_caller]
fn wait_for_more_events(hub: &Collector, count: f64) {
    let series = "packwatch_hub_events_total{arrival=\"fresh\"}";
    let before = hub.metrics().value(series).unwrap_or_default();
    hub.wait_for_metric(series, |events| events >= before + count);
}

#[track_caller]
fn wait_for_backlog(site: &Collector, accept: impl Fn(f64) -> bool) {
    site.wait_for_metric("packwatch_backlog_events{id=\"nats\"}", accept);
}

#[test]
fn every_reading_is_in_parquet_once_after_a_server_an_uplink_and_a_hub_have_failed() {
    let mut nats = Nats::cluster();
    let mut hubs = ["1/2", "2/2"].map(|share| start_hub(&format!("{}share = {share:?}", nats.keys("link"))));
    let uplink = Uplink::new(nats.ports());
    let mut batteries = [1, 2, 3].map(live_battery);
    let names = ["cabin", "boat.2 *", "小屋"];
    let mut sites = [
        start_site(names[0], &batteries[0], &format!("url = {:?}", uplink.url)),
        start_site(names[1], &batteries[1], &nats.keys("url")),
        start_site(names[2], &batteries[2], &nats.keys("url")),
    ];
    let hub_of = |name| usize::from(packwatch_fleet::subject::partition(name) % 2);
    assert_eq!(names.map(hub_of), [1, 0, 1]);
    for name in names {
        hubs[hub_of(name)].wait_for_metric(&format!("bms_up{{site=\"{name}\"}}"), |up| up == 1.0);
    }
    assert_eq!(nats.stream().config.num_replicas, 3);

    nats.kill_leader();
    for hub in &hubs {
        wait_for_more_events(hub, 30.0);
    }

    // The site sends a message, never hears that it arrived, and after a restart sends it again as part of a longer one.
    let hub = &hubs[hub_of(names[0])];
    wait_for_backlog(&sites[0], |events| events < 5.0);
    uplink.set(State::OneWay);
    wait_for_backlog(&sites[0], |events| events >= 20.0);
    uplink.set(State::Cut);
    sites[0].restart();
    let silent = "bms_alarm_active{site=\"cabin\",rule=\"site_silent\"}";
    hub.wait_for_metric(silent, |active| active == 1.0);
    uplink.set(State::Up);
    hub.wait_for_metric("bms_up{site=\"cabin\"}", |up| up == 1.0);
    wait_for("the alarm to end", || (hub.metrics().value(silent) != Some(1.0)).then_some(()));

    for hub in &mut hubs {
        hub.restart();
        wait_for_more_events(hub, 10.0);
    }

    for battery in &mut batteries {
        battery.unplug();
    }
    for site in &sites {
        wait_for_backlog(site, |events| events == 0.0);
    }
    let columns = "site, pack, epoch_ms(time), voltage_v, cells_v";
    let at_sites = stop_and_select(&mut sites, "readings", columns);
    nats.wait_until_drained();
    let at_hubs = stop_and_select(&mut hubs, "readings", columns);
    assert!(names.iter().all(|name| at_sites.iter().filter(|row| row[0] == *name).count() > 30));
    assert!(at_hubs == at_sites, "the sites have {} readings and the hubs {}", at_sites.len(), at_hubs.len());
}
