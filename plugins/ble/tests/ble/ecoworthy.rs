use packwatch_ble::{Ecoworthy, Pushed};
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Driver as _, RejectReason, SafeRequests};
use serde_json::json;

use crate::support::*;

type Driver = Pushed<Ecoworthy>;

const MEASUREMENTS: &str = "03 44 0018 004B 0063 0529 FF06 0000 2710 00*54";
const CELLS: &str = "03 56 0004 0CE5 0CE6 0CE7 0CE8 FFFF*28 0003 00CD FC18 FFCE FC18*6";

fn from_adapter(kind: &str, data: &str) -> Vec<u8> {
    with_modbus_crc(&format!("{kind} 00 00 00 65 00 00 00 00 00 18 01 {data}"))
}

fn with_address(kind: &str, data: &str) -> Vec<u8> {
    with_modbus_crc(&format!("C0FFEE123456 {kind} 00 00 08 {data}"))
}

#[test]
fn a_pair_of_frames_is_one_reading_and_the_layout_sets_the_currents_scale() {
    let expected = |current_a| {
        json!({
            "voltage_v": 13.21, "current_a": current_a, "soc_percent": 75.0, "soh_percent": 99.0, "capacity_ah": 100.0,
            "cells_v": [3.301, 3.302, 3.303, 3.304], "temperatures_c": { "probe1": 20.5, "probe3": -5.0 },
        })
    };
    assert_eq!(reading_of::<Driver>(&[from_adapter("A1", MEASUREMENTS), from_adapter("A2", CELLS)]), expected(-2.5));
    assert_eq!(reading_of::<Driver>(&[with_address("A2", CELLS), with_address("A1", MEASUREMENTS)]), expected(-25.0));
}

#[test]
fn a_frame_whose_partner_was_lost_is_not_joined_with_a_later_one() {
    let mut bench = Bench::open::<Driver>(&live()).unwrap();
    bench.bytes(&from_adapter("A2", CELLS)).wait(SECOND * 3);
    bench.bytes(&from_adapter("A1", MEASUREMENTS)).bytes(&from_adapter("A2", CELLS));
    let voltages: Vec<_> = bench.readings().iter().map(|reading| reading.voltage_v).collect();
    assert_eq!(voltages, [None, Some(13.21)]);
}

#[test]
fn the_start_requests_go_once_and_only_to_a_pack_that_has_been_silent() {
    let mut bench = Bench::open::<Driver>(&live()).unwrap();
    for _ in 0..10 {
        bench.wait(SECOND * 4).bytes(&with_address("A1", MEASUREMENTS));
    }
    assert!(bench.requests().is_empty());

    let start = ["FF 08 02 00 0B 01 00 64 01 FF*7 00 2D", "FF 08 02 00 0B 01 00 14 01 FF*7 65 EF"];
    assert_eq!(bench.wait(MINUTE).requests(), start.map(bytes));
}

#[test]
fn a_probe_only_listens() {
    let mut driver = Driver::new(&live()).unwrap();
    assert_eq!(driver.begin_probe(&[]), SafeRequests::Only(Vec::new()));
    assert!(Bench::with_driver(Box::new(driver)).wait(MINUTE).requests().is_empty());
}

#[test]
fn a_damaged_frame_gives_no_reading() {
    assert_rejected::<Driver>(damaged(from_adapter("A1", MEASUREMENTS), 20), RejectReason::Checksum);
}
