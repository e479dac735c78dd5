//! No driver changes a battery, and no probe changes a stranger.

use std::collections::BTreeSet;
use std::time::Duration;

use packwatch_registry::{Conversation, Entry, entries};
use packwatch_sdk::testing::Bench;
use packwatch_sdk::writes::protocol_written_by;
use packwatch_sdk::{Driver, Input, SafeRequests, Setup, Transport};

const TRANSPORTS: [Transport; 4] = [Transport::Serial, Transport::Ble, Transport::Can, Transport::Capture];

/// Long enough for every retry, search and round of settings.
const SECONDS: u32 = 1000;
const SECOND: Duration = Duration::from_secs(1);
/// Each poll repeats the same requests, so more of them would only take longer.
const POLL_INTERVAL: Duration = Duration::from_secs(10);

fn open(entry: &Entry, transport: Transport) -> Box<dyn Driver> {
    let setup = Setup { transport, interval: POLL_INTERVAL, ..(entry.sample_setup)() };
    match transport {
        Transport::Ble => entry.protocol.open_device(&setup, &entry.sample_device()).unwrap(),
        _ => entry.protocol.open(&setup).unwrap(),
    }
}

fn in_silence(driver: Box<dyn Driver>) -> Bench {
    let mut bench = Bench::with_driver(driver);
    bench.wait(SECOND * SECONDS);
    bench
}

fn in_conversation(driver: Box<dyn Driver>, conversation: &Conversation) -> Bench {
    let mut bench = Bench::with_driver(driver);
    for _ in 0..SECONDS {
        bench.bytes(&conversation.unasked);
        for frame in &conversation.can_frames {
            bench.can(frame);
        }
        bench.converse(SECOND, |request| conversation.answer(request).to_vec());
    }
    bench
}

/// Whether the collector can open the protocol on a live link of this kind.
fn runs_on(entry: &Entry, transport: Transport) -> bool {
    let descriptor = entry.protocol.descriptor();
    match transport {
        Transport::Serial => !descriptor.baud_rates.is_empty(),
        Transport::Ble => entry.protocol.ble().is_spoken(),
        Transport::Can => descriptor.input == Input::Can,
        Transport::Capture => false,
    }
}

#[track_caller]
fn assert_only_reads(entry: &Entry, transport: Transport, bench: &Bench) {
    let may_send = transport != Transport::Capture && entry.protocol.descriptor().input != Input::Can;
    for request in BTreeSet::from_iter(bench.requests()) {
        assert!(may_send, "`{}` on {transport:?} must only listen, but sent {request:02X?}", entry.name());
        let written = protocol_written_by(request).filter(|_| !(entry.is_documented_poll)(request));
        assert_eq!(written, None, "`{}` on {transport:?} sent {request:02X?}", entry.name());
    }
}

#[test]
fn no_driver_writes_to_a_silent_link() {
    for entry in entries() {
        for transport in TRANSPORTS {
            assert_only_reads(&entry, transport, &in_silence(open(&entry, transport)));
        }
    }
}

#[test]
fn no_driver_writes_to_a_battery_that_answers() {
    for entry in entries() {
        for conversation in entry.conversations().unwrap() {
            for transport in TRANSPORTS {
                let bench = in_conversation(open(&entry, transport), &conversation);
                assert_only_reads(&entry, transport, &bench);
                let is_read = !bench.readings().is_empty();
                assert!(is_read || !runs_on(&entry, transport), "`{}` on {transport:?} read nothing", entry.name());
            }
        }
    }
}

#[test]
fn every_probe_sends_only_what_it_declares_and_that_is_a_read_in_every_protocol() {
    // Nothing is ever sent on CAN, so there is nothing to declare.
    for entry in entries().iter().filter(|entry| entry.protocol.descriptor().input != Input::Can) {
        for transport in TRANSPORTS {
            let mut driver = open(entry, transport);
            let SafeRequests::Only(declared) = driver.begin_probe(&[]) else {
                panic!("`{}` does not declare what a probe may send", entry.name());
            };
            for request in &declared {
                assert_eq!(protocol_written_by(request), None, "`{}` declares {request:02X?}", entry.name());
            }
            for request in in_silence(driver).requests() {
                assert!(declared.iter().any(|safe| safe == request), "`{}` sent {request:02X?}", entry.name());
            }
        }
    }
}
