//! JK frames to readings in each CPU second: a bare copy and checksum, the built-in driver, and the same driver loaded
//! through the C ABI. Prints one line for each: its name, a tab and the rate.
//!
//! `cargo bench -p packwatch-plugin-host --bench jk -- CAPTURE`, where the capture holds one frame a line, in hex.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::error::Error;
use std::hint::black_box;
use std::time::Duration;

use packwatch_sdk::{Action, Output, Protocol, Report, Setup, builtin, checksum};
use rustix::time::{ClockId, clock_gettime};

const NOTIFICATION_BYTES: usize = 128;
const ROUND: Duration = Duration::from_millis(100);
const ROUNDS: usize = 21;

/// Takes one frame, and says whether it was good.
type Subject = Box<dyn FnMut(&[u8]) -> bool>;

fn main() -> Result<(), Box<dyn Error>> {
    let capture = std::env::args().skip(1).find(|it| it != "--bench").ok_or("name a capture of JK cell-info frames")?;
    let frames = std::fs::read_to_string(capture)?.lines().map(hex::decode).collect::<Result<Vec<_>, _>>()?;
    let library = std::env::current_exe()?.with_file_name(format!("{DLL_PREFIX}jk_plugin{DLL_SUFFIX}"));
    let mut subjects = [
        ("bare copy and checksum", bare(), Vec::new()),
        ("built in", driver(builtin::<packwatch_jk::Jk>().as_ref())?, Vec::new()),
        ("through the C ABI", driver(packwatch_plugin_host::load(&library)?[0].protocol.as_ref())?, Vec::new()),
    ];
    // They take turns, so that a busy neighbour slows all alike.
    for _ in 0..ROUNDS {
        for (_, subject, rates) in &mut subjects {
            rates.push(rate(subject, &frames));
        }
    }
    for (name, _, mut rates) in subjects {
        rates.sort_by(f64::total_cmp);
        println!("{name}\t{:.0}", rates[ROUNDS / 2]);
    }
    Ok(())
}

fn bare() -> Subject {
    let mut buffer = Vec::new();
    Box::new(move |frame| {
        buffer.clear();
        for chunk in frame.chunks(NOTIFICATION_BYTES) {
            buffer.extend_from_slice(chunk);
        }
        black_box(&buffer).split_last().is_some_and(|(sum, body)| checksum::sum8(body) == *sum)
    })
}

fn driver(protocol: &dyn Protocol) -> Result<Subject, Box<dyn Error>> {
    let mut driver = protocol.open(&Setup::default())?;
    let mut out = Output::default();
    Ok(Box::new(move |frame| {
        for chunk in frame.chunks(NOTIFICATION_BYTES) {
            driver.handle_bytes(chunk, Duration::ZERO, &mut out);
        }
        let is_reading =
            |action: &Action| matches!(black_box(action), Action::Report { report: Report::Reading(_), .. });
        out.drain().filter(is_reading).count() == 1
    }))
}

fn rate(subject: &mut Subject, frames: &[Vec<u8>]) -> f64 {
    let cpu_time = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default();
    let start = cpu_time();
    let mut count = 0;
    while cpu_time() - start < ROUND {
        // Reading the CPU clock is a system call, so it is done seldom.
        for frame in frames.iter().cycle().take(20_000) {
            assert!(subject(black_box(frame)), "each line must be one good cell-info frame");
            count += 1;
        }
    }
    f64::from(count) / (cpu_time() - start).as_secs_f64()
}
