//! Finds the functions that a small collector runs, and lists them for the linker to keep together.
//!
//! The list holds beginnings of symbol names without their hashes, so it serves every architecture and survives most
//! changes to the code. One that has gone stale costs memory and nothing else.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use packwatch_harness::{InfluxDb, Process, Signal, binary, free_port, http, packwatch, repository, wait_for};
use tempfile::TempDir;

use crate::load;

const LIST: &str = "crates/packwatch/resident-code.txt";
const HEADING: &str =
    "# Written by benches/order-code: the functions that a small collector runs, by crate and start of name.";
/// A line of the list may take in this much unused code, and half as much again as it has used code.
const UNUSED_BYTES_PER_LINE: u64 = 2000;
const ROUTES: [&str; 2] = ["/metrics", "/api/packs"];
const SCRAPES: u32 = 20;

struct Function {
    /// Its symbol, up to the hash.
    stem: String,
    size_bytes: u64,
    is_used: bool,
}

pub(crate) fn run() {
    let mut lines = vec![HEADING.to_owned()];
    for (name, mut functions) in functions_by_crate(&used_symbols()) {
        functions.sort_by(|left, right| left.stem.cmp(&right.stem));
        let mut prefixes = Vec::new();
        add_prefixes(&functions, 0, &mut prefixes);
        lines.extend(prefixes.iter().map(|prefix| format!("{name} {prefix}")));
    }
    assert!(lines.len() > 1, "the binary has no symbols, or its map is not LLD's");
    std::fs::write(repository().join(LIST), lines.join("\n") + "\n").unwrap();
    eprintln!("wrote {} lines to {LIST}", lines.len());
}

/// What runs in a first start, and in a restart, with packs on TCP and on serial ports.
fn used_symbols() -> HashSet<String> {
    let folder = TempDir::new().unwrap();
    let influx = InfluxDb::start();
    let (_simulator, mut configuration) = load::serve(2, &[]);
    let mut serial_simulators = Vec::new();
    for protocol in ["jk-rs485", "jbd"] {
        let port = folder.path().join(protocol);
        let link = format!("serial:{}", port.display());
        let place = format!("pty:{}", port.display());
        serial_simulators.push(Process::start(&mut packwatch(["simulate", "--protocol", protocol, "--on", &place])));
        configuration.push_str(&format!("[sources.{protocol}]\nprotocol = \"{protocol}\"\nlink = \"{link}\"\n"));
    }
    let address = format!("127.0.0.1:{}", free_port());
    configuration.push_str(&format!("[http]\nlisten = \"{address}\"\n[sinks.parquet]\nrotate_every = \"10s\"\n"));
    configuration.push_str(&influx.sink_table());
    std::fs::write(folder.path().join("packwatch.toml"), configuration).unwrap();

    let mut symbols = trace(folder.path(), &address);
    symbols.extend(trace(folder.path(), &address));
    symbols
}

fn trace(folder: &Path, address: &str) -> HashSet<String> {
    let mut command = Command::new("valgrind");
    command.args(["--tool=callgrind", "--demangle=no", "--compress-strings=no", "--separate-recs=1"]);
    command.arg("--callgrind-out-file=calls").arg(binary()).arg("run").current_dir(folder);
    let mut collector = Process::start(&mut command);
    let client = http();
    for _ in 0..SCRAPES {
        for route in ROUTES {
            wait_for(route, || client.get(format!("http://{address}{route}")).send().ok()?.text().ok());
        }
        std::thread::sleep(Duration::from_secs(2));
    }
    assert!(collector.stop(Signal::TERM).success());
    let calls = std::fs::read_to_string(folder.join("calls")).unwrap();
    calls.lines().filter_map(|line| line.strip_prefix("fn=")).map(str::to_owned).collect()
}

/// The functions of each crate, from LLD's map of the binary. A generic function has a copy in each crate that uses it.
fn functions_by_crate(used_symbols: &HashSet<String>) -> BTreeMap<String, Vec<Function>> {
    let map = std::fs::read_to_string(binary().with_extension("map")).expect("benches/order-code writes the map");
    let mut crates = BTreeMap::<String, Vec<Function>>::new();
    for line in map.lines() {
        let columns: Vec<_> = line.split_whitespace().collect();
        let [_, _, size, _, input] = columns[..] else { continue };
        let Some((file, section)) = input.split_once(":(.text.") else { continue };
        let symbol = section.trim_start_matches("unlikely.").trim_end_matches(')');
        let size_bytes = u64::from_str_radix(size, 16).unwrap();
        let function = Function { stem: stem(symbol).into(), size_bytes, is_used: used_symbols.contains(symbol) };
        if let Some(name) = crate_name(file) {
            crates.entry(name.into()).or_default().push(function);
        }
    }
    crates
}

/// `file` is like `deps/libtokio-HASH.rlib(MEMBER.o)`, or `deps/packwatch-HASH.UNIT.o`.
fn crate_name(file: &str) -> Option<&str> {
    let (_, file_name) = file.rsplit_once('/')?;
    let (name, _) = file_name.split_once('-')?;
    Some(name.strip_prefix("lib").unwrap_or(name))
}

fn stem(symbol: &str) -> &str {
    // The standard library's names have a hash near their start, so they go together.
    if symbol.starts_with("_R") {
        return "_R";
    }
    symbol.rsplit_once("17h").map_or(symbol, |(stem, _)| stem)
}

/// Covers the used ones among `functions`, which are sorted and agree in their first `length` bytes.
fn add_prefixes<'a>(functions: &'a [Function], length: usize, prefixes: &mut Vec<&'a str>) {
    let size_bytes = |is_used| -> u64 {
        functions.iter().filter(|function| function.is_used == is_used).map(|function| function.size_bytes).sum()
    };
    let used_bytes = size_bytes(true);
    if used_bytes == 0 {
        return;
    }
    let first = &functions[0].stem;
    let is_mostly_used = size_bytes(false) <= UNUSED_BYTES_PER_LINE + used_bytes / 2;
    let is_whole_used_name = functions.iter().any(|function| function.is_used && function.stem.len() == length);
    if length > 0 && (is_mostly_used || is_whole_used_name) {
        prefixes.push(&first[..length]);
        return;
    }
    let next_byte = |function: &Function| function.stem.as_bytes().get(length).copied();
    for group in functions.chunk_by(|left, right| next_byte(left) == next_byte(right)) {
        add_prefixes(group, length + 1, prefixes);
    }
}
