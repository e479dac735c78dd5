//! Bluetooth modules of many brands share their services, and several protocols have a weak checksum or none. So a
//! probe's only proof is that a driver gives no reading for what is not its own.

use packwatch_registry::{Entry, entries};
use packwatch_sdk::Setup;
use packwatch_sdk::conformance::Sample;
use packwatch_sdk::testing::Bench;

const NOISE_BYTES: usize = 40_000;

/// The protocols that are spoken over a Bluetooth connection only.
fn bluetooth_entries() -> impl Iterator<Item = Entry> {
    entries().into_iter().filter(|entry| {
        let has_connection = !entry.protocol.ble().gatt.is_empty();
        has_connection && entry.protocol.descriptor().baud_rates.is_empty()
    })
}

fn byte_samples(entry: &Entry) -> Vec<Vec<u8>> {
    let as_bytes = |sample| match sample {
        Sample::Bytes(bytes) => Some(bytes),
        Sample::Can(_) => None,
    };
    entry.conversations().unwrap().iter().filter_map(|conversation| as_bytes(conversation.overheard())).collect()
}

fn gives_reading(entry: &Entry, traffic: &[u8]) -> bool {
    let mut bench = Bench::with_driver(entry.protocol.open(&Setup::default()).unwrap());
    !bench.bytes(traffic).finish().readings().is_empty()
}

#[test]
fn no_bluetooth_driver_reads_another_protocols_traffic() {
    let others = entries();
    for entry in bluetooth_entries() {
        // JK sends the same frames on both of its links.
        for other in others.iter().filter(|other| other.manual != entry.manual) {
            for sample in byte_samples(other) {
                assert!(!gives_reading(&entry, &sample), "`{}` reads a sample of `{}`", entry.name(), other.name());
            }
        }
    }
}

#[test]
fn no_bluetooth_driver_reads_noise() {
    let mut random = fastrand::Rng::with_seed(17);
    let noise: Vec<_> = (0..NOISE_BYTES).map(|_| random.u8(..)).collect();
    for entry in bluetooth_entries() {
        assert!(!gives_reading(&entry, &noise), "`{}` reads noise", entry.name());
    }
}
