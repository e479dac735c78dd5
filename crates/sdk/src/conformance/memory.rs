//! Memory is judged by the size of the whole process, which works for a driver in any language.

use std::time::Duration;

use super::checks::rng;
use super::{Kit, Sample, Shortfall};
use crate::{Checksums, Driver, Output, Transport};

const ROUND_BYTES: usize = 256 * 1024;
/// Warming up and other threads make the process grow for a round or two. Only a leak makes it grow in each.
const ROUNDS: usize = 24;

pub(super) fn bounded(kit: &Kit) -> Result<(), Shortfall> {
    let open = || kit.open(Transport::Capture, Checksums::Verify);
    let noise = kit.sample.noise(16 * 1024, &mut rng(), kit.any_can_id(open()?.as_ref()));
    let nothing = kit.sample.part(0..0);
    let mut traffic = vec![("noise", nothing.clone(), noise), ("good traffic", nothing, kit.sample.clone())];
    if let Sample::Bytes(bytes) = &kit.sample {
        let start = kit.sample.part(0..bytes.len().min(4));
        traffic.push(("a frame that never ends", start, Sample::Bytes(vec![0x7F; 4096])));
    }
    for (what, first, repeated) in traffic.iter().filter(|(_, _, repeated)| !repeated.is_empty()) {
        let mut driver = open()?;
        feed(driver.as_mut(), first);
        if grows_in_every_round(driver.as_mut(), repeated, ROUND_BYTES * kit.effort)? {
            return Err(format!("memory keeps growing with {what}").into());
        }
    }
    Ok(())
}

fn grows_in_every_round(driver: &mut dyn Driver, repeated: &Sample, round_bytes: usize) -> Result<bool, Shortfall> {
    for _ in 0..ROUNDS {
        let before = resident_bytes()?;
        let mut fed = 0;
        while fed < round_bytes {
            fed += feed(driver, repeated);
        }
        if resident_bytes()? < before + round_bytes / 8 {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Keeps none of the answers, and returns about how many bytes went in.
fn feed(driver: &mut dyn Driver, sample: &Sample) -> usize {
    match sample {
        Sample::Bytes(bytes) => {
            for chunk in bytes.chunks(512) {
                driver.handle_bytes(chunk, Duration::ZERO, &mut Output::default());
            }
            bytes.len()
        }
        Sample::Can(frames) => {
            for frame in frames {
                driver.handle_can(frame, Duration::ZERO, &mut Output::default());
            }
            16 * frames.len()
        }
    }
}

fn resident_bytes() -> Result<usize, Shortfall> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let field = status.lines().find_map(|line| line.strip_prefix("RssAnon:")?.strip_suffix("kB"));
    let kibibytes = field.and_then(|field| field.trim().parse::<usize>().ok());
    kibibytes.map(|kibibytes| kibibytes * 1024).ok_or(Shortfall::Skipped("it needs Linux's /proc"))
}
