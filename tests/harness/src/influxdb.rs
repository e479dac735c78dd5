use std::process::Command;

use crate::{Process, WAIT_TIMEOUT, free_port, wait_for};
use serde_json::{Map, Value};
use tempfile::TempDir;

use crate::Certificates;

/// Debian's InfluxDB 1.x on loopback, with the database `batteries`. Its data and port survive a restart.
pub struct InfluxDb {
    process: Option<Process>,
    /// Where it listens.
    pub url: String,
    client: reqwest::blocking::Client,
    folder: TempDir,
}

impl InfluxDb {
    /// Its administrator.
    pub const USER: &str = "admin";
    /// That user's password.
    pub const PASSWORD: &str = "s3cret-w0rd";

    /// Plain HTTP, open to all.
    pub fn start() -> Self {
        Self::start_with("http", "")
    }

    /// HTTPS, for [`InfluxDb::USER`] only.
    pub fn start_secured(certificates: &Certificates) -> Self {
        let certificate = certificates.path("cert.pem");
        let key = certificates.path("key.pem");
        let keys = format!("https-certificate = {certificate:?}\nhttps-private-key = {key:?}");
        Self::start_with("https", &format!("auth-enabled = true\nhttps-enabled = true\n{keys}"))
    }

    fn start_with(scheme: &str, http_keys: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let port = free_port();
        let backup_port = free_port();
        let configuration = format!(
            r#"
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{backup_port}"
            [meta]
            dir = "meta"
            [data]
            dir = "data"
            wal-dir = "wal"
            query-log-enabled = false
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{port}"
            log-enabled = false
            {http_keys}
            "#
        );
        std::fs::write(folder.path().join("influxdb.conf"), configuration).unwrap();
        packwatch_sinks::tls::install_provider();
        // This client only reads back what the collector, whose checks are the ones under test, has written.
        let client = reqwest::blocking::Client::builder().no_proxy().tls_danger_accept_invalid_certs(true);
        let client = client.timeout(WAIT_TIMEOUT).build().unwrap();
        let mut server = Self { process: None, url: format!("{scheme}://127.0.0.1:{port}"), client, folder };
        server.restart();
        server.query(&format!("CREATE USER {} WITH PASSWORD '{}' WITH ALL PRIVILEGES", Self::USER, Self::PASSWORD));
        server.query("CREATE DATABASE batteries");
        server
    }

    /// A `[sinks.influxdb]` table that writes to it. More keys may be appended.
    pub fn sink_table(&self) -> String {
        format!("[sinks.influxdb]\nurl = {:?}\ndatabase = \"batteries\"\n", self.url)
    }

    /// Its process id.
    pub fn pid(&self) -> u32 {
        self.process.as_ref().unwrap().id()
    }

    /// Ends it with SIGKILL.
    pub fn kill(&mut self) {
        self.process = None;
    }

    /// Starts it, after killing it if it runs, and waits until it answers.
    pub fn restart(&mut self) {
        self.kill();
        let mut command = Command::new("influxd");
        self.process = Some(Process::start(command.args(["-config", "influxdb.conf"]).current_dir(&self.folder)));
        wait_for("InfluxDB to answer", || self.client.get(format!("{}/ping", self.url)).send().ok());
    }

    /// The rows that an InfluxQL statement yields, by column name. `time` is in Unix nanoseconds.
    pub fn query(&self, statement: &str) -> Vec<Map<String, Value>> {
        let parameters = [("db", "batteries"), ("epoch", "ns"), ("q", statement)];
        let request = self.client.post(format!("{}/query", self.url)).query(&parameters);
        let answer: Value = request.basic_auth(Self::USER, Some(Self::PASSWORD)).send().unwrap().json().unwrap();
        let result = &answer["results"][0];
        assert!(result.is_object() && result["error"].is_null(), "{statement}: {answer}");
        let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
        let columns = list(&result["series"][0]["columns"]);
        let names = || columns.iter().map(|name| name.as_str().unwrap().to_owned());
        list(&result["series"][0]["values"]).iter().map(|row| names().zip(list(row)).collect()).collect()
    }

    /// Writes line protocol past the collector.
    pub fn write(&self, lines: impl Into<String>) {
        let request = self.client.post(format!("{}/write?db=batteries", self.url)).body(lines.into());
        request.send().unwrap().error_for_status().unwrap();
    }
}
