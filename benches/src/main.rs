//! Benchmarks and soaks of the release binary, beside its peers. `benches/run` builds and starts them.
//!
//! Costs are CPU time, which a busy neighbour disturbs least. All load goes to loopback and ends by itself.

#![expect(clippy::unwrap_used, reason = "a benchmark that cannot measure has nothing better to do")]

mod driver;
mod fleet;
mod history;
mod latency;
mod load;
mod offline;
mod order;
mod pipeline;
mod small;
mod soak;
mod usage;

use std::process::ExitCode;

const SUITES: [(&str, fn()); 7] = [
    ("driver", driver::run),
    ("pipeline", pipeline::run),
    ("small", small::run),
    ("fleet", fleet::run),
    ("offline", offline::run),
    ("history", history::run),
    ("soak", soak::run),
];

fn main() -> ExitCode {
    let mut wanted: Vec<_> = std::env::args().skip(1).collect();
    if wanted == ["order"] {
        order::run();
        return ExitCode::SUCCESS;
    }
    if wanted.is_empty() {
        wanted = SUITES.iter().map(|(name, _)| (*name).to_owned()).filter(|name| name != "soak").collect();
    }
    let Some(suites) =
        wanted.iter().map(|name| SUITES.iter().find(|(known, _)| known == name)).collect::<Option<Vec<_>>>()
    else {
        eprintln!("error: the benchmarks are {:?}", SUITES.map(|(name, _)| name));
        return ExitCode::from(2);
    };
    println!("| Measure | packwatch | Beside | Target | Met |\n|---|---|---|---|---|");
    for (_, run) in &suites {
        run();
    }
    ExitCode::SUCCESS
}

/// Prints one row of the table.
fn row(measure: &str, result: &str, beside: &str, target: &str, is_met: bool) {
    println!("| {measure} | {result} | {beside} | {target} | {} |", if is_met { "yes" } else { "**no**" });
}

/// A number to three significant digits, with commas between thousands.
fn rounded(number: f64) -> String {
    let step = 10_f64.powf((number.max(1.0).log10().floor() - 2.0).max(0.0));
    let digits = format!("{:.0}", (number / step).round() * step);
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}
