//! What a small site costs: four packs at 1 Hz with Prometheus, Parquet and InfluxDB on.

use std::time::Duration;

use packwatch_harness::{Collector, InfluxDb, wait_for};
use tempfile::TempDir;

use crate::usage::{cpu_s, peak_mib};
use crate::{driver, load, row};

const SCRAPES: u32 = 8;
const HOUR_OF_READINGS: f64 = 4.0 * 3600.0;

pub(crate) fn run() {
    let folder = TempDir::new().unwrap();
    let influx = InfluxDb::start();
    let (_simulator, sources) = load::serve(4, &[]);
    let [_, peer_mib] = driver::aiobmsble(&driver::frames(folder.path()));

    // A first run leaves an hour in the journal that Parquet has yet to write, so that the second rotates a whole one.
    let hour = load::captures(folder.path(), "1h");
    let keep_running = "[sources.absent]\nprotocol = \"nw\"\nlink = \"serial:absent\"\n";
    let mut collector = Collector::start_in(folder, &format!("{hour}{keep_running}{}", influx.sink_table()));
    wait_for("the hour to be delivered", || {
        let delivered = influx.query("SELECT count(voltage_v) FROM bms").first()?["count"].as_f64()?;
        (delivered >= HOUR_OF_READINGS).then_some(())
    });
    std::thread::sleep(Duration::from_secs(6));
    collector.process.kill();
    let rotate = "[sinks.parquet]\nrotate_every = \"100s\"\n";
    std::fs::write(collector.path("packwatch.toml"), format!("{sources}{rotate}{}", influx.sink_table())).unwrap();
    collector.restart();

    collector.wait_for_metric("bms_up{pack=\"p3\"}", |up| up == 1.0);
    let pid = collector.process.id();
    let elapsed_s = (load::SCRAPE_INTERVAL * SCRAPES).as_secs_f64();
    load::scrape_for(&collector, SCRAPES);
    assert!(load::stored_readings(&collector.path("data")) >= HOUR_OF_READINGS);
    // The hour's rotation counts towards the memory, but would weigh thirty times too much in two minutes of CPU time.
    let before_s = cpu_s(pid);
    load::scrape_for(&collector, SCRAPES);
    let core_percent = (cpu_s(pid) - before_s) / elapsed_s * 100.0;
    let own_mib = peak_mib(pid);
    row(
        "Four packs at 1 Hz with Prometheus, Parquet and InfluxDB",
        &format!("{own_mib:.1} MiB at the peak, {core_percent:.2} % of a core"),
        &format!("aiobmsble alone {peer_mib:.0} MiB"),
        "20 MiB, 0.3 %",
        own_mib <= 20.0 && core_percent <= 0.3,
    );
}
