//! A day of four packs through the whole pipeline, beside the servers that take the same readings.

use std::path::Path;

use packwatch_harness::{InfluxDb, VictoriaMetrics, packwatch};
use tempfile::TempDir;

use crate::usage::{cost_of, cpu_s, file_bytes};
use crate::{load, rounded, row};

const NO_PARQUET: &str = "[sinks.parquet]\nenabled = false\n";

pub(crate) fn run() {
    let folder = TempDir::new().unwrap();
    let sources = load::captures(folder.path(), "1d");
    let own_cpu_s = replay(&folder.path().join("own"), &sources);
    let data_dir = folder.path().join("own/data");
    let readings = load::stored_readings(&data_dir);
    let own_bytes = file_bytes(&data_dir, "parquet/readings");

    let victoria = VictoriaMetrics::start();
    let before_s = cpu_s(victoria.pid());
    replay(&folder.path().join("victoria"), &format!("{sources}{NO_PARQUET}{}", victoria.sink_table()));
    victoria.flush();
    let peer_cpu_s = cpu_s(victoria.pid()) - before_s;
    row(
        "Replay to alarms, synced journal and Parquet: 16-cell readings per CPU second",
        &rounded(readings / own_cpu_s),
        &format!("VictoriaMetrics {} ({:.1} times)", rounded(readings / peer_cpu_s), peer_cpu_s / own_cpu_s),
        "5 times",
        peer_cpu_s >= 5.0 * own_cpu_s,
    );
    let peer_bytes = victoria.compacted_bytes();
    row(
        "Parquet size of a simulated day, bytes per reading",
        &format!("{:.1}", own_bytes / readings),
        &format!("VictoriaMetrics {:.1} ({:.2} times)", peer_bytes / readings, own_bytes / peer_bytes),
        "16, and within 2 times",
        own_bytes <= 16.0 * readings && own_bytes <= 2.0 * peer_bytes,
    );
    drop(victoria);

    let influx = InfluxDb::start();
    let before_s = cpu_s(influx.pid());
    let own_cpu_s = replay(&folder.path().join("influx"), &format!("{sources}{NO_PARQUET}{}", influx.sink_table()));
    let server_cpu_s = cpu_s(influx.pid()) - before_s;
    assert_eq!(influx.query("SELECT count(voltage_v) FROM bms")[0]["count"].as_f64(), Some(readings));
    row(
        "Filling and draining a backlog to InfluxDB: readings per CPU second",
        &rounded(readings / own_cpu_s),
        &format!("InfluxDB {}", rounded(readings / server_cpu_s)),
        "the server is the bottleneck",
        server_cpu_s > own_cpu_s,
    );
}

/// Runs a configuration of replays in a new folder, and returns the collector's CPU time.
fn replay(folder: &Path, configuration: &str) -> f64 {
    std::fs::create_dir(folder).unwrap();
    std::fs::write(folder.join("packwatch.toml"), configuration).unwrap();
    cost_of(packwatch(["run", "--listen", "127.0.0.1:0"]).current_dir(folder)).cpu_s
}
