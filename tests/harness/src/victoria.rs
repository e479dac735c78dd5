use std::process::Command;

use tempfile::TempDir;

use crate::{Metrics, Process, free_port, http, wait_for};

/// Debian's VictoriaMetrics on loopback, which takes InfluxDB's v2 API.
pub struct VictoriaMetrics {
    process: Process,
    url: String,
    _folder: TempDir,
}

impl VictoriaMetrics {
    /// Starts it and waits until it answers.
    pub fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let address = format!("127.0.0.1:{}", free_port());
        let mut command = Command::new("victoria-metrics");
        command.args(["-retentionPeriod", "100y", "-httpListenAddr", &address, "-storageDataPath"]).arg(folder.path());
        let server = Self { process: Process::start(&mut command), url: format!("http://{address}"), _folder: folder };
        server.get("/health");
        server
    }

    /// Its process id.
    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    /// A `[sinks.influxdb]` table that writes to it.
    pub fn sink_table(&self) -> String {
        format!("[sinks.influxdb]\nurl = {:?}\norg = \"home\"\nbucket = \"batteries\"\n", self.url)
    }

    /// The body at `route`.
    pub fn get(&self, route: &str) -> String {
        wait_for("VictoriaMetrics to answer", || http().get(format!("{}{route}", self.url)).send().ok()?.text().ok())
    }

    /// Makes what it was sent visible to queries.
    pub fn flush(&self) {
        self.get("/internal/force_flush");
    }

    /// The size of its samples once it has merged them, without its index.
    pub fn compacted_bytes(&self) -> f64 {
        self.get("/internal/force_merge");
        let metrics = wait_for("the merge to end", || {
            std::thread::sleep(std::time::Duration::from_secs(2));
            Some(Metrics(self.get("/metrics"))).filter(|metrics| metrics.value("vm_active_force_merges") == Some(0.0))
        });
        let bytes = |kind| metrics.value(&format!("vm_data_size_bytes{{type=\"storage/{kind}\"}}")).unwrap();
        bytes("small") + bytes("big")
    }
}
