//! JK frames to readings, beside aiobmsble and a bare loop.

use std::path::{Path, PathBuf};
use std::process::Command;

use packwatch_harness::{packwatch, repository};
use tempfile::TempDir;

use crate::{rounded, row};

pub(crate) fn run() {
    let folder = TempDir::new().unwrap();
    let frames = frames(folder.path());
    let mut bench = Command::new(env!("CARGO"));
    bench.args(["bench", "--quiet", "--package", "packwatch-plugin-host", "--bench", "jk", "--"]).arg(&frames);
    let [bare, built_in, loaded] = numbers(bench.current_dir(repository()));
    let [peer, _] = aiobmsble(&frames);
    row(
        "JK frames to readings, per CPU second",
        &rounded(built_in),
        &format!(
            "aiobmsble {} ({:.0} times); bare copy and checksum {} ({:.1} times)",
            rounded(peer),
            built_in / peer,
            rounded(bare),
            bare / built_in
        ),
        "150 times aiobmsble; within 15 times the bare loop",
        built_in >= 150.0 * peer && bare <= 15.0 * built_in,
    );
    let beside = format!("built in ({:.2} times)", built_in / loaded);
    row("The same through the C ABI", &rounded(loaded), &beside, "within 2 times", built_in <= 2.0 * loaded);
}

/// Its frames per CPU second and its peak memory in MiB.
pub(crate) fn aiobmsble(frames: &Path) -> [f64; 2] {
    let mut python = Command::new(repository().join("target/peers/bin/python"));
    numbers(python.arg(repository().join("benches/aiobmsble_rate.py")).arg(frames))
}

/// A file of cell-info frames: the one that `BENCH_JK_FRAMES` names, or a simulated resting pack's.
pub(crate) fn frames(folder: &Path) -> PathBuf {
    if let Some(path) = std::env::var_os("BENCH_JK_FRAMES") {
        return std::fs::canonicalize(path).unwrap();
    }
    let capture = folder.join("jk.log");
    let path = folder.join("jk.hex");
    let arguments = ["simulate", "--protocol", "jk", "--load", "rest", "--duration", "3m", "--capture"];
    packwatch_harness::run(packwatch(arguments).arg(&capture), "").expect_status(0);
    let capture = std::fs::read_to_string(capture).unwrap();
    let frames = capture.split_whitespace().filter(|word| word.starts_with("55AAEB9002") && word.len() == 600);
    std::fs::write(&path, frames.collect::<Vec<_>>().join("\n")).unwrap();
    path
}

/// The numbers that a command prints, each alone between tabs or line ends.
fn numbers<const N: usize>(command: &mut Command) -> [f64; N] {
    let output = packwatch_harness::run(command, "").expect_status(0).stdout;
    output.split(['\t', '\n']).filter_map(|field| field.parse().ok()).collect::<Vec<_>>().try_into().unwrap()
}
