//! Fuzzes every registered driver.
//!
//! An input is a line that names the protocol, a byte of flags, a byte that says how to cut the traffic, and the
//! traffic. A flag makes the protocol's own sample the starting point, so that a new brand needs no input of its own.

use std::sync::LazyLock;
use std::time::Duration;

use packwatch_registry::{Entry, entries};
use packwatch_sdk::conformance::Sample;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{CanFrame, CanId, Checksums, Driver, Input, Setup, Transport};

/// Without this flag checksums are ignored, which lets the fuzzer reach what lies behind them.
const VERIFY_CHECKSUMS: u8 = 0x10;
const START_FROM_SAMPLE: u8 = 0x20;
/// The flags that choose among a protocol's samples. The highest two choose the transport.
const SAMPLE_NUMBER: u8 = 0x0F;
const TRANSPORTS: [Transport; 4] = [Transport::Capture, Transport::Serial, Transport::Ble, Transport::Can];

const FOREIGN_ID: CanId = CanId::Standard(0x7FF);
const BETWEEN_CHUNKS: Duration = Duration::from_millis(70);

static ENTRIES: LazyLock<Vec<Entry>> = LazyLock::new(entries);

/// One input, taken apart.
struct Case<'a> {
    entry: &'static Entry,
    flags: u8,
    chunk_bytes: usize,
    traffic: &'a [u8],
}

impl<'a> Case<'a> {
    /// A first line that is no protocol's name chooses one by its bytes, so that the fuzzer finds them all.
    fn parse(input: &'a [u8], kind: Input) -> Option<Self> {
        let (name, rest) = input.split_at(input.iter().position(|byte| *byte == b'\n')?);
        let [_newline, flags, chunk_bytes, traffic @ ..] = rest else { return None };
        let candidates: Vec<_> = ENTRIES.iter().filter(|entry| entry.protocol.descriptor().input == kind).collect();
        let named = candidates.iter().position(|entry| entry.name().as_bytes() == name);
        let sum: usize = name.iter().copied().map(usize::from).sum();
        let entry = candidates[named.unwrap_or(sum % candidates.len())];
        Some(Self { entry, flags: *flags, chunk_bytes: usize::from(*chunk_bytes) + 1, traffic })
    }

    fn open(&self) -> Box<dyn Driver> {
        let setup = Setup {
            checksums: if self.flags & VERIFY_CHECKSUMS == 0 { Checksums::Ignore } else { Checksums::Verify },
            transport: TRANSPORTS[usize::from(self.flags >> 6)],
            ..(self.entry.sample_setup)()
        };
        self.entry.protocol.open(&setup).expect("a driver opens with its sample's setup")
    }

    fn sample(&self) -> Option<Sample> {
        if self.flags & START_FROM_SAMPLE == 0 {
            return None;
        }
        let conversations = self.entry.conversations().expect("the registry's tests read every sample");
        Some(conversations[usize::from(self.flags & SAMPLE_NUMBER) % conversations.len()].overheard())
    }

    /// The traffic, or the sample with the traffic's bits flipped in it.
    fn stream(&self) -> Vec<u8> {
        let Some(Sample::Bytes(mut stream)) = self.sample() else { return self.traffic.to_vec() };
        for (byte, flipped) in stream.iter_mut().zip(self.traffic) {
            *byte ^= flipped;
        }
        stream
    }
}

pub(crate) fn bytes(input: &[u8]) {
    let Some(case) = Case::parse(input, Input::Bytes) else { return };
    let stream = case.stream();
    let mut bench = Bench::with_driver(case.open());
    for chunk in stream.chunks(case.chunk_bytes) {
        bench.bytes(chunk).wait(BETWEEN_CHUNKS);
    }
    bench.finish();
    for at_end in [false, true] {
        assert!(case.entry.protocol.blank_secrets(&mut stream.clone(), at_end) <= stream.len());
    }
}

pub(crate) fn can(input: &[u8]) {
    let Some(case) = Case::parse(input, Input::Can) else { return };
    let first_frames = match case.sample() {
        Some(Sample::Can(frames)) => frames,
        _ => Vec::new(),
    };
    deliver(case.open(), &first_frames, case.traffic);
}

/// The input is the DBC file, and the traffic too.
pub(crate) fn dbc(input: &[u8]) {
    let options = serde_json::json!({
        "dbc_file": "fuzz.dbc", "voltage_v": "V", "cells_v": "C{1..2}", "protections": { "low_soc": "P" },
        "extra": { "state": { "signal": "P", "text": true } },
    });
    let options = options.as_object().cloned().unwrap_or_default();
    let setup = Setup { options, files: [("dbc_file".into(), input.into())].into(), ..Setup::default() };
    let entry = ENTRIES.iter().find(|entry| entry.name() == "dbc").expect("`dbc` is registered");
    if let Ok(driver) = entry.protocol.open(&setup) {
        deliver(driver, &[], input);
    }
}

/// Each ten bytes of `traffic` are a frame: which of the driver's identifiers it has, its length and its data.
fn deliver(driver: Box<dyn Driver>, first_frames: &[CanFrame], traffic: &[u8]) {
    let mut ids = driver.can_ids();
    ids.extend(first_frames.iter().map(|frame| frame.id));
    ids.push(FOREIGN_ID);
    let mut bench = Bench::with_driver(driver);
    for frame in first_frames {
        bench.can(frame);
    }
    for [id, length, data @ ..] in traffic.as_chunks::<10>().0 {
        let id = ids[usize::from(*id) % ids.len()];
        let data = data[..usize::from(*length).min(data.len())].to_vec();
        bench.can(&CanFrame { id, data }).wait(BETWEEN_CHUNKS);
    }
    bench.finish();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_protocol_is_reached_without_its_name() {
        for entry in ENTRIES.iter() {
            let chosen = |byte| Some(Case::parse(&[byte, b'\n', 0, 0], entry.protocol.descriptor().input)?.entry);
            assert!((0..=u8::MAX).filter_map(chosen).any(|chosen| chosen.name() == entry.name()), "{}", entry.name());
        }
    }

    #[test]
    fn no_protocol_breaks_on_its_sample_with_seeded_damage() {
        let mut random = fastrand::Rng::with_seed(1);
        for entry in ENTRIES.iter() {
            let feed = if entry.protocol.descriptor().input == Input::Can { can } else { bytes };
            for _ in 0..200 {
                let flags = random.u8(..) | START_FROM_SAMPLE;
                let mut input = [entry.name().as_bytes(), &[b'\n', flags, random.u8(..)]].concat();
                input.extend((0..2000).map(|_| if random.u8(..50) == 0 { random.u8(..) } else { 0 }));
                feed(&input);
            }
        }
    }
}
