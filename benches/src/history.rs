//! `/api/history` on a year of one pack at 1 Hz, beside DuckDB computing the same points from the same files.
//!
//! Both are timed by the wall clock, as a user waits for them, and the best of a few attempts counts. DuckDB's time
//! leaves out Python's start, and it is spared the energy. `BENCH_DAYS` gives a shorter history.

mod repeat;

use std::ops::Range;
use std::path::Path;
use std::time::{Duration, Instant};

use packwatch_harness::{Collector, packwatch, python, wait_for, wait_within};
use serde_json::Value;
use tempfile::TempDir;

use crate::usage::{MIB, file_bytes, peak_mib};
use crate::{load, rounded, row};

const START: &str = "2024-01-01T00:00:00Z";
const START_S: i64 = 1_704_067_200;
const DAY_S: i64 = 86_400;
const ATTEMPTS: usize = 3;
const BUILD_TIMEOUT: Duration = Duration::from_mins(20);
/// Each column of the answer, and how DuckDB gets it from a reading.
const QUANTITIES: [(&str, &str); 6] = [
    ("voltage_v", "voltage_v"),
    ("current_a", "current_a"),
    ("power_w", "power_w"),
    ("soc_percent", "soc_percent"),
    ("temperature_max_c", "list_max(map_values(temperatures_c))"),
    ("cell_spread_v", "list_max(cells_v) - list_min(cells_v)"),
];
const CELLS: usize = 16;
const TIME_QUERY: &str = "import duckdb, json, sys, time
duckdb.sql('SET enable_progress_bar = false')
for _ in range(int(sys.argv[2])):
    started = time.perf_counter()
    rows = duckdb.sql(sys.argv[1]).fetchall()
    print(json.dumps({'took_s': time.perf_counter() - started, 'rows': rows}))";

pub(crate) fn run() {
    let days = std::env::var("BENCH_DAYS").map_or(365, |days| days.parse().unwrap());
    let folder = TempDir::new().unwrap();
    let root = folder.path().join("data/parquet");
    let mut simulate = packwatch(["simulate", "--history", "1d", "--interval", "1s", "--count", "1", "--healthy"]);
    packwatch_harness::run(simulate.args(["--start", START, "--out", "day"]).current_dir(&folder), "").expect_status(0);
    let first_day = folder.path().join("day/readings/date=2024-01-01");
    let files = repeat::days(&first_day, &root, days);
    let names = packwatch_harness::duckdb(&format!("SELECT pack FROM '{}/*.parquet' LIMIT 1", first_day.display()));
    let pack = names[0][0].as_str().unwrap();
    let readings = rounded(load::stored_readings(&folder.path().join("data")));

    let source = format!("[sources.{pack}]\nprotocol = \"nw\"\nlink = \"serial:absent\"\n");
    let collector = Collector::start_in(folder, &source);
    wait_for("the pack to be listed", || collector.get(&format!("/api/pack?pack={pack}")));
    let question = |span_s| Question { collector: &collector, root: &root, pack, span_s };

    let year = question(START_S..START_S + days * DAY_S);
    let started = Instant::now();
    wait_within(BUILD_TIMEOUT, "the summaries", || (year.ask().0["is_complete"] == true).then_some(()));
    let build_s = started.elapsed().as_secs_f64();
    let [own_s, peer_s] = year.compare();
    row(
        &format!("A chart of {days} days of one pack: {readings} readings in {} files", rounded(files as f64)),
        &format!("{:.0} ms", own_s * 1e3),
        &format!("DuckDB {peer_s:.1} s, {:.0} times as long", peer_s / own_s),
        "50 times faster",
        peer_s >= 50.0 * own_s,
    );

    // It lies across two files, and in a day with all its other files.
    let start_s = START_S + days / 2 * DAY_S + 1234;
    let [own_s, peer_s] = question(start_s..start_s + 3600).compare();
    let peer = format!("DuckDB {:.0} ms", peer_s * 1e3);
    row("A chart of one hour of them", &format!("{:.0} ms", own_s * 1e3), &peer, "as fast", own_s <= peer_s);

    let summaries_mib = file_bytes(&collector.path("data/summaries"), "") / MIB;
    let peak_mib = peak_mib(collector.process.id());
    let parquet_mib = file_bytes(&root, "") / MIB;
    println!(
        "| Making their summaries, once | {build_s:.0} s, {peak_mib:.0} MiB at the peak, {summaries_mib:.1} MiB on disk \
         | Parquet {parquet_mib:.0} MiB | | |"
    );
}

/// The points of one span.
struct Question<'a> {
    collector: &'a Collector,
    root: &'a Path,
    pack: &'a str,
    span_s: Range<i64>,
}

impl Question<'_> {
    /// Checks that packwatch and DuckDB agree, and returns how long each took.
    fn compare(&self) -> [f64; 2] {
        let best = |attempts: Vec<(Value, f64)>| attempts.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
        let (series, own_s) = best((0..ATTEMPTS).map(|_| self.ask()).collect());
        let (rows, peer_s) = best(self.ask_duckdb(&series));

        let rows = rows.as_array().unwrap();
        assert_eq!(rows.len(), series["time_s"].as_array().unwrap().len());
        for (row, point) in rows.iter().zip(0..) {
            for ((pointer, _), expected) in columns().iter().zip(row.as_array().unwrap()) {
                let own = series.pointer(pointer).unwrap()[point].as_f64().unwrap();
                let expected = expected.as_f64().unwrap();
                assert!((own - expected).abs() <= 1e-4 + expected.abs() * 1e-6, "{pointer}/{point}: {own}, {expected}");
            }
        }
        [own_s, peer_s]
    }

    fn ask(&self) -> (Value, f64) {
        let route = format!("/api/history?pack={}&from={}&to={}", self.pack, self.span_s.start, self.span_s.end);
        let started = Instant::now();
        let body = self.collector.get(&route).unwrap();
        let took_s = started.elapsed().as_secs_f64();
        (serde_json::from_str(&body).unwrap(), took_s)
    }

    /// For the steps of `series`. The dates let it skip the folders of other days.
    fn ask_duckdb(&self, series: &Value) -> Vec<(Value, f64)> {
        let milliseconds = |seconds: &Value| (seconds.as_f64().unwrap() * 1e3) as i64;
        let start_ms = milliseconds(&series["time_s"][0]);
        let step_ms = milliseconds(&series["step_s"]);
        let end_ms = start_ms + step_ms * series["time_s"].as_array().unwrap().len() as i64;
        let time = |time_ms| jiff::Timestamp::from_millisecond(time_ms).unwrap();
        let aggregates: Vec<_> = columns().into_iter().map(|(_, aggregate)| aggregate).collect();
        let query = format!(
            "SELECT {} FROM read_parquet('{}/readings/*/*.parquet', hive_partitioning = true)
             WHERE pack = '{}' AND date BETWEEN '{}' AND '{}' AND time >= '{}' AND time < '{}'
             GROUP BY (epoch_ms(time) - {start_ms}) // {step_ms} ORDER BY min(time)",
            aggregates.join(", "),
            self.root.display(),
            self.pack,
            time(start_ms).strftime("%F"),
            time(end_ms - 1).strftime("%F"),
            time(start_ms),
            time(end_ms),
        );
        // A year can take DuckDB longer than the harness waits.
        let output = python().args(["-c", TIME_QUERY, &query, &ATTEMPTS.to_string()]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let attempts = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>().map(Result::unwrap);
        attempts.map(|attempt| (attempt["rows"].clone(), attempt["took_s"].as_f64().unwrap())).collect()
    }
}

/// Where each column is in the answer, and DuckDB's aggregate for it.
fn columns() -> Vec<(String, String)> {
    let mut columns = vec![
        ("/cell_min_v".into(), "min(list_min(cells_v))".into()),
        ("/cell_max_v".into(), "max(list_max(cells_v))".into()),
    ];
    for (name, value) in QUANTITIES {
        columns.push((format!("/{name}"), format!("avg({value})")));
        columns.push((format!("/min/{name}"), format!("min({value})")));
        columns.push((format!("/max/{name}"), format!("max({value})")));
    }
    columns.extend((0..CELLS).map(|index| (format!("/cells_v/{index}"), format!("avg(cells_v[{}])", index + 1))));
    columns
}
