//! The traffic that the kit is given for each protocol.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;

use anyhow::anyhow;
use packwatch_link::capture::Payload;
use packwatch_sdk::conformance::Sample;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{CanFrame, Input, Protocol, Setup};

use crate::capture_file;
use crate::failure::Failure;

/// The kit goes through its sample thousands of times, so only the start of a long capture is taken.
const MAX_SAMPLE_BYTES: usize = 16 << 10;
const MAX_SAMPLE_FRAMES: usize = 1000;

/// A sample for each protocol. The capture goes to those that read it, or to all if none does, to be told why.
pub(super) fn share_out(
    capture: Option<&Path>,
    protocols: &[Arc<dyn Protocol>],
    setup: &Setup,
) -> Result<Vec<Sample>, Failure> {
    let traffic = capture.map(Traffic::read).transpose()?.unwrap_or_default();
    let is_reader = |protocol: &Arc<dyn Protocol>| protocols.len() > 1 && traffic.is_read_by(protocol.as_ref(), setup);
    let readers: Vec<_> = protocols.iter().map(is_reader).collect();
    let mut samples = Vec::new();
    for (protocol, is_reader) in protocols.iter().zip(&readers) {
        let share = if *is_reader || !readers.contains(&true) { &traffic } else { &Traffic::default() };
        samples.push(share.sample(protocol.descriptor().input));
    }
    if let Some(path) = capture.filter(|_| samples.iter().all(Sample::is_empty)) {
        let reads_bytes = protocols.iter().any(|protocol| protocol.descriptor().input == Input::Bytes);
        let wanted = if reads_bytes { "bytes" } else { "CAN frames" };
        return Err(anyhow!("{} holds no {wanted}; name a capture of this protocol", path.display()).into());
    }
    Ok(samples)
}

/// The start of a capture.
#[derive(Default)]
struct Traffic {
    bytes: Vec<u8>,
    frames: Vec<CanFrame>,
}

impl Traffic {
    fn read(capture: &Path) -> Result<Self, Failure> {
        let mut traffic = Self::default();
        for chunk in capture_file::open(Some(capture))? {
            match chunk.map(|chunk| chunk.payload) {
                Ok(Payload::Bytes(bytes)) => traffic.bytes.extend(bytes),
                Ok(Payload::Can(frame)) => traffic.frames.push(frame),
                Err(error) if error.is_fatal() => return Err(error.into()),
                Err(warning) => eprintln!("warning: {warning}"),
            }
            if traffic.bytes.len() >= MAX_SAMPLE_BYTES || traffic.frames.len() >= MAX_SAMPLE_FRAMES {
                traffic.bytes.truncate(MAX_SAMPLE_BYTES);
                break;
            }
        }
        Ok(traffic)
    }

    fn sample(&self, input: Input) -> Sample {
        match input {
            Input::Bytes => Sample::Bytes(self.bytes.clone()),
            Input::Can => Sample::Can(self.frames.clone()),
        }
    }

    fn is_read_by(&self, protocol: &dyn Protocol, setup: &Setup) -> bool {
        let gives_a_reading = || {
            let Ok(driver) = protocol.open(setup) else { return false };
            let mut bench = Bench::with_driver(driver);
            if protocol.descriptor().input == Input::Can {
                for frame in &self.frames {
                    bench.can(frame);
                }
            } else if !self.bytes.is_empty() {
                bench.bytes(&self.bytes);
            }
            !bench.finish().readings().is_empty()
        };
        // A driver that panics on the capture gets it, so that the kit reports that.
        catch_unwind(AssertUnwindSafe(gives_a_reading)).unwrap_or(true)
    }
}
