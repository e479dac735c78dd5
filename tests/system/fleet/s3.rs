//! Uploads, against moto.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use packwatch_harness::{Collector, Process, free_port, http, python, wait_for};

use super::live_battery;

/// moto's S3 on loopback. It starts without buckets.
struct S3 {
    url: String,
    client: reqwest::blocking::Client,
    _process: Process,
}

impl S3 {
    fn start(port: u16) -> Self {
        let process = Process::start(python().args(["-m", "moto.server", "-H", "127.0.0.1", "-p", &port.to_string()]));
        process.wait_for_line("Running on");
        Self { url: format!("http://127.0.0.1:{port}/batteries"), client: http(), _process: process }
    }

    /// moto checks no signature, but treats a request without one as a stranger's.
    fn request(&self, method: reqwest::Method, path: &str) -> Vec<u8> {
        let signature = "AWS4-HMAC-SHA256 Credential=test/20260101/us-east-1/s3/aws4_request, Signature=0";
        let request = self.client.request(method, format!("{}{path}", self.url)).header("Authorization", signature);
        request.send().unwrap().error_for_status().unwrap().bytes().unwrap().into()
    }

    fn create_bucket(&self) {
        self.request(reqwest::Method::PUT, "");
    }

    fn keys(&self) -> Vec<String> {
        let listing = String::from_utf8(self.request(reqwest::Method::GET, "?list-type=2")).unwrap();
        listing.split("<Key>").skip(1).map(|rest| rest.split_once('<').unwrap().0.to_owned()).collect()
    }

    fn object(&self, key: &str) -> Vec<u8> {
        self.request(reqwest::Method::GET, &format!("/{key}"))
    }
}

fn sink_table(port: u16) -> String {
    format!(
        "[sinks.s3]\nurl = \"http://127.0.0.1:{port}\"\nbucket = \"batteries\"\nprefix = \"fleet/\"\n\
         access_key_id = \"test\"\nsecret_access_key = \"s3cret-k3y\"\ninterval = \"200ms\"\n"
    )
}

/// The content of each finished file, by the key that it should get.
fn files(root: &Path) -> BTreeMap<String, Vec<u8>> {
    let children =
        |folder: PathBuf| std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let paths = children(root.into()).flat_map(children).flat_map(children);
    let finished = paths.filter(|path| path.extension().is_some_and(|extension| extension == "parquet"));
    let key = |path: &Path| format!("fleet/{}", path.strip_prefix(root).unwrap().display());
    finished.filter_map(|path| Some((key(&path), std::fs::read(&path).ok()?))).collect()
}

#[test]
fn retention_waits_for_the_upload_through_an_outage_and_a_missing_bucket() {
    let port = free_port();
    let battery = live_battery(1);
    let collector = Collector::start(&format!(
        "[journal]\nsync_interval = \"200ms\"\n{}interval = \"100ms\"\n{}\
         [sinks.parquet]\nrotate_every = \"1s\"\nmax_age = \"1s\"",
        battery.source_table("garage"),
        sink_table(port)
    ));
    let root = collector.path("data/parquet");
    collector.process.wait_for_line("cannot upload to S3");
    let early = wait_for("a few files", || Some(files(&root)).filter(|files| files.len() >= 6));

    let s3 = S3::start(port);
    collector.process.wait_for_line("NoSuchBucket");
    for rule in ["upload_blocked", "delivery_blocked"] {
        collector.wait_for_metric(&format!("bms_alarm_active{{rule=\"{rule}\"}}"), |active| active == 1.0);
    }
    assert!(early.keys().all(|key| files(&root).contains_key(key)), "a file was deleted before its upload");

    s3.create_bucket();
    wait_for("retention to catch up", || early.keys().all(|key| !files(&root).contains_key(key)).then_some(()));
    for (key, content) in &early {
        assert!(s3.object(key) == *content, "{key}");
    }
    assert!(!collector.process.log().contains("k3y"));
}

#[test]
fn a_large_file_goes_in_parts_and_only_once() {
    let port = free_port();
    let battery = live_battery(1);
    let folder = tempfile::tempdir().unwrap();
    let s3 = S3::start(port);
    s3.create_bucket();
    let relative = "readings/date=2026-01-01/20260101T000000Z-0000000000000001-00000001.parquet";
    let path = folder.path().join("data/parquet").join(relative);
    let content: Vec<_> = (0..9_u32 << 18).flat_map(u32::to_le_bytes).collect();
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::fs::write(&path, &content).unwrap();
    std::fs::write(path.with_file_name(".unfinished.tmp"), "half").unwrap();

    let mut collector = Collector::start_in(folder, &(battery.source_table("garage") + &sink_table(port)));
    collector.wait_for_metric("packwatch_upload_files_total", |files| files == 1.0);
    let key = format!("fleet/{relative}");
    assert_eq!(s3.keys(), [key.as_str()]);
    assert!(s3.object(&key) == content);

    collector.restart();
    let metrics = collector.wait_for_metric("packwatch_upload_waiting_files", |files| files == 0.0);
    assert_eq!(metrics.value("packwatch_upload_files_total").unwrap_or_default(), 0.0);
}
