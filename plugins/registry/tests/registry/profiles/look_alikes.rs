//! All these batteries share one checksum, and several answer the same read at the same address.

use std::time::Duration;

use packwatch_sdk::checksum::crc16_modbus;
use packwatch_sdk::modbus::Read;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Setup, Transport};

use super::{Board, entry};

const NAMES: [&str; 6] = ["seplos-v3", "eg4-ll", "pace-modbus", "renogy", "daly-modbus", "felicity"];

/// The `RX` lines of a sample, or all of it.
fn traffic(sample: &str, has_requests: bool) -> Vec<u8> {
    let lines = sample.lines().filter(|line| line.starts_with("RX ") || (has_requests && line.starts_with("TX ")));
    lines.flat_map(|line| hex::decode(&line[3..]).unwrap()).collect()
}

#[test]
fn a_capture_is_read_by_its_own_profile_alone_with_its_requests_or_without() {
    let entries = NAMES.map(entry);
    let decode = |reader: &packwatch_registry::Entry, bytes: &[u8]| {
        let mut bench = Bench::with_driver(reader.protocol.open(&Setup::default()).unwrap());
        bench.bytes(bytes).finish();
        bench
    };
    for owner in &entries {
        for sample in owner.samples {
            let whole = decode(owner, &traffic(sample, true));
            let replies = decode(owner, &traffic(sample, false));
            assert!(!whole.readings().is_empty(), "{}", owner.name());
            assert_eq!(replies.readings(), whole.readings(), "{}", owner.name());

            for other in entries.iter().filter(|other| other.name() != owner.name()) {
                for has_requests in [true, false] {
                    let reports = decode(other, &traffic(sample, has_requests)).reports().count();
                    assert_eq!(reports, 0, "{} reads {}", other.name(), owner.name());
                }
            }
        }
    }
}

#[test]
fn a_device_that_answers_every_read_is_no_battery() {
    let fillings: [fn(u16) -> u16; 5] =
        [|_| 0, |_| 0xFFFF, |_| 3300, |register| register, |register| register % 2 * 25_000];
    for name in NAMES {
        let protocol = entry(name).protocol;
        for filling in fillings {
            let setup = Setup { transport: Transport::Serial, ..Setup::default() };
            let mut bench = Bench::with_driver(protocol.open(&setup).unwrap());
            bench.converse(Duration::from_secs(5), |request| {
                let read = Read::parse(request).unwrap();
                let mut reply = vec![read.address, read.function as u8, (2 * read.count) as u8];
                reply.extend(
                    (read.start..).take(read.count.into()).flat_map(|register| filling(register).to_be_bytes()),
                );
                reply.extend(crc16_modbus(&reply).to_le_bytes());
                reply
            });
            assert_eq!(bench.reports().count(), 0, "{name}");
            assert!(bench.rejections().iter().any(|rejection| rejection.detail.contains("not a battery")), "{name}");
        }
    }
}

#[test]
fn a_pack_with_a_dead_cell_or_a_broken_lead_is_still_recognised() {
    let mut board = Board::new("pace-modbus", 0, 1);
    for faults in [&[(15, 0)][..], &[(30, 0)], &[(20, 0xFFFF)], &[(20, 0), (21, 6610)], &[(20, 0), (1, 4960)]] {
        assert_eq!(board.with(faults).reading()["soc_percent"], 75.0, "{faults:?}");
    }
    assert_eq!(board.with(&[(1, 4000)]).polled().reports().count(), 0);
}
