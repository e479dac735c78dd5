//! The commands that stream large files: `report` on a month of history, and `decode` on a gigabyte of hex.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use packwatch_harness::{duckdb, packwatch};
use tempfile::TempDir;

use crate::usage::{cost_of, cpu_s_of};
use crate::{driver, load, rounded, row};

const CAPTURE_BYTES: usize = 1_000_000_000;

pub(crate) fn run() {
    report();
    decode();
}

fn report() {
    let folder = TempDir::new().unwrap();
    let mut simulate = packwatch(["simulate", "--history", "30d", "--interval", "1s", "--out", "parquet"]);
    packwatch_harness::run(simulate.current_dir(&folder), "").expect_status(0);
    let cost = cost_of(packwatch(["report", "parquet", "--out", "report.html"]).current_dir(&folder));
    let files = format!("'{}/parquet/readings/*/*.parquet'", folder.path().display());
    let peer_cpu_s = cpu_s_of(|| duckdb(&format!("SELECT pack, avg(list_min(cells_v)) FROM {files} GROUP BY 1")));
    row(
        &format!("`report` on 30 days of four packs, {} readings", rounded(load::stored_readings(folder.path()))),
        &format!("{:.1} s, {:.0} MiB", cost.cpu_s, cost.peak_mib),
        &format!("DuckDB, for the mean of the lowest cell alone: {peer_cpu_s:.1} s"),
        "20 s, 300 MiB",
        cost.cpu_s < 20.0 && cost.peak_mib < 300.0,
    );
}

fn decode() {
    let folder = TempDir::new().unwrap();
    let frames = std::fs::read_to_string(driver::frames(folder.path())).unwrap() + "\n";
    let [small, large] = [CAPTURE_BYTES / 100, CAPTURE_BYTES].map(|bytes| {
        let path = folder.path().join("capture.hex");
        write_repeated(&path, &frames, bytes);
        cost_of(packwatch(["decode", "--protocol", "jk"]).arg(path))
    });
    row(
        "`decode` on 1 GB of hex",
        &format!("{:.0} s, {:.1} MiB", large.cpu_s, large.peak_mib),
        &format!("10 MB: {:.1} MiB", small.peak_mib),
        "constant memory",
        large.peak_mib <= small.peak_mib + 1.0,
    );
}

fn write_repeated(path: &Path, text: &str, bytes: usize) {
    let mut file = File::create(path).unwrap();
    for _ in 0..bytes.div_ceil(text.len()) {
        file.write_all(text.as_bytes()).unwrap();
    }
}
