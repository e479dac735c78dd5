//! Starts the real binary and its peers for tests. Everything here listens on loopback and ends with the test.

#![expect(clippy::unwrap_used, reason = "a harness fails a test by panicking")]

mod certificates;
mod collector;
mod influxdb;
mod process;
mod victoria;

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};

pub use certificates::Certificates;
pub use collector::{Collector, Metrics};
pub use influxdb::InfluxDb;
pub use process::{Finished, Process, run};
pub use rustix::process::Signal;
pub use victoria::VictoriaMetrics;

/// How long to wait for something that should happen at once. Generous, because test machines are busy.
pub const WAIT_TIMEOUT: Duration = Duration::from_secs(60);

/// The binary under test: the one that Cargo built beside this test, unless `TEST_BINARY` names another.
pub fn binary() -> PathBuf {
    let beside_test = || std::env::current_exe().unwrap().parent().unwrap().with_file_name("packwatch");
    std::env::var_os("TEST_BINARY").map_or_else(beside_test, PathBuf::from)
}

/// A call of the binary under test, without the caller's `PACKWATCH_*` variables.
pub fn packwatch<'a>(arguments: impl IntoIterator<Item = &'a str>) -> Command {
    let mut command = Command::new(binary());
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("PACKWATCH_")) {
        command.env_remove(name);
    }
    command.args(arguments);
    command
}

/// The top of the repository.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).unwrap()
}

/// A call of the Python that `tests/install` sets up, with the packages in `tests/requirements.txt`.
pub fn python() -> Command {
    let python = repository().join("target/venv/bin/python");
    assert!(python.exists(), "{} is missing; run tests/install", python.display());
    Command::new(python)
}

/// The rows that DuckDB gives for `query`, each as a JSON list.
#[track_caller]
pub fn duckdb(query: &str) -> Vec<serde_json::Value> {
    const PRINT_ROWS: &str = "import duckdb, json, sys
duckdb.sql('SET enable_progress_bar = false')
for row in duckdb.sql(sys.argv[1]).fetchall(): print(json.dumps(row))";
    run(python().args(["-c", PRINT_ROWS, query]), "").expect_status(0).json_lines()
}

/// A loopback port that nothing listens on. It lies below the range of outgoing connections and is given out once, so
/// it stays free while a test's server is down.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    let first = (std::process::id() % 100) as u16 * 200;
    let mut ports = std::iter::repeat_with(|| 10_000 + (first + TAKEN.fetch_add(1, Ordering::Relaxed)) % 20_000);
    ports.find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

/// An HTTP client for servers on loopback.
pub fn http() -> reqwest::blocking::Client {
    packwatch_sinks::tls::install_provider();
    reqwest::blocking::Client::builder().no_proxy().tls_certs_only([]).timeout(WAIT_TIMEOUT).build().unwrap()
}

/// Tries `attempt` until it gives a value, and fails the test once [`WAIT_TIMEOUT`] has run out.
#[track_caller]
pub fn wait_for<T>(what: &str, attempt: impl FnMut() -> Option<T>) -> T {
    wait_within(WAIT_TIMEOUT, what, attempt)
}

/// Like [`wait_for`], with a limit of its own.
#[track_caller]
pub fn wait_within<T>(limit: Duration, what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(start.elapsed() < limit, "waited {limit:?} for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}
