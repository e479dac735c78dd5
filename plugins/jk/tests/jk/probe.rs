//! `jk-rs485` on a bus where the user has not named it.

use std::collections::BTreeSet;
use std::time::Duration;

use packwatch_jk::JkRs485;
use packwatch_sdk::{Action, Driver, Output, Report, SafeRequests, Setup, Transport};

use crate::frames::{cells_32s, with_crc};

const READ_MODEL_AT_1: [u8; 8] = [0x01, 0x03, 0x14, 0x00, 0x00, 0x08, 0x41, 0xFC];
const JK_MODEL_AT_1: [u8; 21] = [
    0x01, 0x03, 0x10, 0x4A, 0x4B, 0x5F, 0x50, 0x42, 0x32, 0x41, 0x31, 0x36, 0x53, 0x32, 0x30, 0x50, 0x00, 0x00, 0x00,
    0x74, 0xDB,
];
const STEP: Duration = Duration::from_millis(25);

/// A probing driver on a bus whose adapter echoes.
struct Bus {
    driver: JkRs485,
    now: Duration,
    requests: Vec<Vec<u8>>,
    senders: BTreeSet<u8>,
}

impl Bus {
    fn new(known_addresses: &[u8]) -> Self {
        let mut driver = JkRs485::new(&Setup { transport: Transport::Serial, ..Setup::default() }).unwrap();
        let SafeRequests::Only(safe) = driver.begin_probe(known_addresses) else { panic!("nothing is declared") };
        assert_eq!(safe[0], READ_MODEL_AT_1);
        Self { driver, now: Duration::ZERO, requests: Vec::new(), senders: BTreeSet::new() }
    }

    fn run(&mut self, seconds: u64, mut answer: impl FnMut(&[u8]) -> Vec<u8>) {
        let end = self.now + Duration::from_secs(seconds);
        while self.now < end {
            self.now += STEP;
            let mut out = Output::default();
            self.driver.handle_deadline(self.now, &mut out);
            for action in out.drain() {
                if let Action::Send(request) = action {
                    self.hear(&[request.clone(), answer(&request)].concat());
                    self.requests.push(request);
                }
            }
        }
    }

    fn hear(&mut self, bytes: &[u8]) {
        let mut out = Output::default();
        self.driver.handle_bytes(bytes, self.now, &mut out);
        for action in out.drain() {
            if let Action::Report { address: Some(address), report: Report::Reading(_) } = action {
                self.senders.insert(address);
            }
        }
    }

    fn written_addresses(&self) -> Vec<u8> {
        let writes = self.requests.iter().filter(|request| request[1] != 0x03);
        writes.map(|request| request[0]).collect::<BTreeSet<_>>().into_iter().collect()
    }
}

/// A JK at 1, a meter with a model of its own at 2, and an inverter that refuses at 3.
fn mixed_bus(request: &[u8]) -> Vec<u8> {
    match request {
        [1, 0x03, ..] => JK_MODEL_AT_1.to_vec(),
        [1, 0x10, _, 0x20, ..] => cells_32s().sent_by(1),
        [2, 0x03, ..] => with_crc(&[b"\x02\x03\x10", &b"JKW5 meter 3ph\0\0"[..]].concat()),
        [3, 0x03, ..] => with_crc(&[3, 0x83, 2]),
        _ => Vec::new(),
    }
}

#[test]
fn only_an_address_that_names_a_jk_as_its_model_is_polled() {
    let mut bus = Bus::new(&[]);
    bus.run(120, mixed_bus);
    assert_eq!(bus.requests[0], READ_MODEL_AT_1);
    assert_eq!(bus.written_addresses(), [1]);
    assert_eq!(bus.senders, [1].into());
}

#[test]
fn a_pack_that_loses_two_reads_is_found_within_the_time_of_a_probe() {
    let mut bus = Bus::new(&[]);
    let mut reads = 0;
    bus.run(15, |request| match request {
        [15, 0x03, ..] => {
            reads += 1;
            if reads < 3 { Vec::new() } else { with_crc(&[&[15], &JK_MODEL_AT_1[1..19]].concat()) }
        }
        [15, 0x10, ..] => cells_32s().sent_by(15),
        _ => Vec::new(),
    });
    assert_eq!(bus.senders, [15].into());
}

#[test]
fn silence_and_a_damaged_model_never_lead_to_a_poll() {
    let mut damaged = JK_MODEL_AT_1;
    damaged[20] ^= 1;
    let mut bus = Bus::new(&[]);
    bus.run(300, |request| if request[0] == 1 { damaged.to_vec() } else { Vec::new() });
    assert!(bus.requests.len() > 45);
    assert_eq!(bus.written_addresses(), [0_u8; 0]);
}

#[test]
fn a_pack_that_was_found_before_is_polled_without_its_model() {
    let mut bus = Bus::new(&[7]);
    bus.run(20, |request| if request[..2] == [7, 0x10] { cells_32s().sent_by(7) } else { Vec::new() });
    assert_eq!(bus.written_addresses(), [7]);
    assert_eq!(bus.senders, [7].into());
}

#[test]
fn when_a_master_goes_only_the_packs_that_answered_it_are_polled() {
    let mut bus = Bus::new(&[]);
    bus.hear(&[cells_32s().sent_by(0), cells_32s().sent_by(4), with_crc(&[5, 0x10, 0x16, 0x20, 0, 1])].concat());
    bus.run(29, |_| Vec::new());
    assert!(bus.requests.is_empty());
    bus.run(30, |_| Vec::new());
    assert_eq!(bus.written_addresses(), [4]);
}
