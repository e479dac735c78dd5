//! Memory, descriptors and the journal stay flat: over a simulated month with faults, and at 1,000 packs in real time.

use std::path::Path;
use std::time::Duration;

use packwatch_harness::{Collector, Process, packwatch};
use tempfile::TempDir;

use crate::usage::{MIB, descriptors, file_bytes, resident_mib};
use crate::{fleet, load, row};

/// Twenty minutes.
const SCRAPES: u32 = 80;
/// How much the last third of a run may exceed the middle one. The first third is the warm-up.
const FLAT_RATIO: f64 = 1.1;

pub(crate) fn run() {
    simulated_month();
    real_time();
}

fn simulated_month() {
    let folder = TempDir::new().unwrap();
    let mut command = packwatch(["simulate", "--history", "30d", "--interval", "1s", "--out", "history"]);
    command.current_dir(&folder).env("TMPDIR", folder.path()).args([
        "--fault",
        "1/corruption:50",
        "--fault",
        "2/noise",
    ]);
    for day in 0..30 {
        command.args(["--fault", &format!("3/short_circuit@{day}d+1m"), "--fault", &format!("4/silence@{day}d 6h+1h")]);
    }
    let mut simulation = Process::start(&mut command);
    let samples = std::iter::from_fn(|| {
        std::thread::sleep(Duration::from_millis(250));
        sample(simulation.id(), folder.path())
    });
    let samples: Vec<_> = samples.collect();
    assert!(simulation.wait().success());
    report("30 simulated days of four packs at 1 Hz, with noise, damage, trips and gaps", &samples);
}

fn real_time() {
    let (_simulator, sources) = load::serve(1000, &["--fault", "corruption:100"]);
    // The journal holds what Parquet has yet to write, so it can be seen to be flat only over several rotations.
    let collector = Collector::start(&format!("{sources}[sinks.parquet]\nrotate_every = \"2m\""));
    fleet::wait_until_up(&collector, 1000);
    let samples = (0..SCRAPES).map(|_| {
        load::scrape_for(&collector, 1);
        sample(collector.process.id(), &collector.path("data")).unwrap()
    });
    report("20 minutes of 1,000 packs, with damaged frames", &samples.collect::<Vec<_>>());
}

/// Memory in MiB, descriptors, and the journal in MiB.
fn sample(pid: u32, folder: &Path) -> Option<[f64; 3]> {
    Some([resident_mib(pid)?, descriptors(pid) as f64, file_bytes(folder, "journal") / MIB])
}

fn report(measure: &str, samples: &[[f64; 3]]) {
    let highest =
        |samples: &[[f64; 3]]| [0, 1, 2].map(|column| samples.iter().map(|sample| sample[column]).fold(0.0, f64::max));
    let third = samples.len() / 3;
    let middle = highest(&samples[third..2 * third]);
    let last = highest(&samples[2 * third..]);
    let describe = |[memory, descriptors, journal]: [f64; 3]| {
        format!("{memory:.1} MiB, {descriptors} descriptors, journal {journal:.1} MiB")
    };
    let is_flat = last.iter().zip(middle).all(|(last, middle)| *last <= middle * FLAT_RATIO);
    row(
        measure,
        &format!("last third: {}", describe(last)),
        &format!("middle third: {}", describe(middle)),
        "flat",
        is_flat,
    );
}
