//! The wired protocols, polled over ptys by the real binary.

use packwatch_harness::{Collector, wait_for};
use packwatch_registry::{Conversation, Entry, entries};
use packwatch_sdk::conformance::Sample;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::tilde::Message;
use packwatch_sdk::{Reading, Report};
use serde_json::{Value, json};

use crate::rack::{self, Rack, RackPack};

/// One sample of one protocol, on a pty of its own.
struct Case {
    source: String,
    /// The readings that its driver finds in the sample as a capture, each with the name of its pack.
    readings: Vec<(String, Reading)>,
    has_info: bool,
    table: String,
    _rack: Rack,
}

impl Case {
    fn start(entry: &Entry, number: usize, conversation: Conversation) -> Self {
        let source = format!("{}-sample{number}", entry.name());
        let setup = (entry.sample_setup)();
        let mut bench = Bench::with_driver(entry.protocol.open(&setup).unwrap());
        let Sample::Bytes(traffic) = conversation.overheard() else { panic!("{source} is not made of bytes") };
        bench.bytes(&traffic).finish();
        let mut readings = Vec::new();
        for (address, report) in bench.reports() {
            if let Report::Reading(reading) = report {
                let pack = address.map_or_else(|| source.clone(), |address| format!("{source}-{address}"));
                readings.push((pack, reading.clone()));
            }
        }

        let rack = Rack::start(vec![conversation]);
        let options = toml::Value::try_from(&setup.options).unwrap();
        let table = format!("{}options = {options}\n", rack.source_table(&source, entry.name()));
        Self { source, readings, has_info: bench.info().is_some(), table, _rack: rack }
    }

    /// Whether the collector shows the sample's last pack with one of its readings, and with its identity.
    fn is_read_by(&self, collector: &Collector) -> bool {
        let (pack, _) = self.readings.last().unwrap();
        let Some(detail) = collector.get(&format!("/api/pack?pack={pack}")) else { return false };
        let detail: Value = serde_json::from_str(&detail).unwrap();
        let is_shown = |(name, reading): &(String, Reading)| {
            name == pack && main_values(&json!(reading)) == main_values(&detail["last_reading"])
        };
        self.readings.iter().any(is_shown) && (!self.has_info || detail["info"].is_object())
    }
}

fn main_values(reading: &Value) -> [&Value; 5] {
    ["voltage_v", "current_a", "soc_percent", "cells_v", "protections"].map(|field| &reading[field])
}

/// One collector reads them all at once, so a further protocol adds no time.
#[test]
fn every_wired_protocol_is_read_live_from_each_of_its_samples() {
    let mut cases = Vec::new();
    for entry in entries().iter().filter(|entry| !entry.protocol.descriptor().baud_rates.is_empty()) {
        for (conversation, number) in entry.conversations().unwrap().into_iter().zip(1..) {
            cases.push(Case::start(entry, number, conversation));
        }
    }
    assert!(cases.iter().any(|case| case.source == "daly-sample1"));

    let configuration: String = cases.iter().map(|case| case.table.as_str()).collect();
    let collector = Collector::start(&configuration);
    for case in &cases {
        wait_for(&format!("the values of {}", case.source), || case.is_read_by(&collector).then_some(()));
    }
}

/// The sample of `pace`, moved to `address`, and with a pack voltage that is 52 V and as many tenths.
fn pace_pack(address: u8) -> RackPack {
    const VALUES_REPLY_BYTES: usize = 62;
    const VOLTAGE_OFFSET: usize = 50;
    let millivolts = 52_000 + 100 * u16::from(address);
    let entry = entries().into_iter().find(|entry| entry.name() == "pace").unwrap();
    let mut text = String::new();
    for line in entry.samples[0].lines().filter(|line| !line.starts_with('#')) {
        let (direction, frame) = line.split_once(' ').unwrap();
        let mut message = Message { address, ..Message::parse(&hex::decode(frame).unwrap()).unwrap() };
        match message.info.len() {
            1 => message.info[0] = address,
            VALUES_REPLY_BYTES => message.info[VOLTAGE_OFFSET..][..2].copy_from_slice(&millivolts.to_be_bytes()),
            _ => {}
        }
        text += &format!("{direction} {}\n", hex::encode(message.to_bytes()));
    }
    RackPack { address, voltage_v: f64::from(millivolts) / 1000.0, conversation: text.parse().unwrap() }
}

#[test]
fn three_packs_share_a_bus_and_only_the_one_that_dies_is_alarmed() {
    rack::assert_one_dead_pack_leaves_the_others("pace", [1, 2, 4].map(pace_pack));
}

#[test]
fn a_rack_with_a_master_of_its_own_is_only_listened_to() {
    rack::assert_only_listens_beside_a_master("pace", [2, 3, 4].map(pace_pack));
}
