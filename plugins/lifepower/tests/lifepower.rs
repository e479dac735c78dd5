//! Made-up replies, written out group by group from the protocol's layout.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

use std::time::Duration;

use packwatch_lifepower::LifePower;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{RejectReason, Setup, Transport};
use serde_json::json;

const SECOND: Duration = Duration::from_secs(1);

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

/// `header` is the start byte, the address and the command.
fn frame(header: &str, data: &[u8]) -> Vec<u8> {
    let mut frame = [&bytes(header), &[data.len() as u8][..], data].concat();
    let xor = frame.iter().fold(0, |xor, byte| xor ^ byte);
    let sum = frame.iter().fold(0_u8, |sum, byte| sum.wrapping_add(*byte));
    frame.extend([xor ^ sum, 0x0D]);
    frame
}

/// The third cell has its flags set, and the first holds both the end byte and the start byte.
fn status(flags: u16) -> Vec<u8> {
    bytes(&format!(
        "01 04 0D7E 0CE5 CCE6 0CEB  02 01 7148  03 01 1D4C  04 01 4E20  05 04 002D 0046 4050 204B \
         06 05 0000 {flags:04X} 0000 0100 0000  07 01 0102  08 01 0538  09 01 2648  0A 01 0000"
    ))
}

fn decode(traffic: &[u8]) -> Bench {
    let mut bench = Bench::open::<LifePower>(&Setup::default()).unwrap();
    bench.bytes(traffic).finish();
    bench
}

fn connect() -> Bench {
    Bench::open::<LifePower>(&Setup { transport: Transport::Serial, ..Setup::default() }).unwrap()
}

#[test]
fn the_status_is_a_whole_reading_also_with_naradas_longer_groups() {
    let expected = json!([{
        "voltage_v": 13.36, "current_a": 10.0, "soc_percent": 75.0, "soh_percent": 98.0, "capacity_ah": 200.0,
        "cycles": 258, "cells_v": [3.454, 3.301, 3.302, 3.307],
        "temperatures_c": { "probe1": -5.0, "probe2": 20.0, "mosfet": 30.0, "board": 25.0 },
        "protections": [], "protections_raw": 0,
        "extra": { "charging": true, "flag_words": "0000 0001 0000 0100 0000" },
    }]);
    assert_eq!(json!(decode(&frame("7E 01 01", &status(1))).readings()), expected);
    let longer = [status(1), bytes("0B 01 0000 0201  0C 01 0001 0000")].concat();
    assert_eq!(json!(decode(&frame("7C 01 01", &longer)).readings()), expected);
}

#[test]
fn each_flag_has_its_name() {
    let names = [
        "short_circuit",
        "overcurrent",
        "cell_overvoltage",
        "cell_undervoltage",
        "charge_overtemperature",
        "charge_undertemperature",
        "board_undertemperature",
        "board_overtemperature",
        "general_alarm",
        "unnamed_fault",
    ];
    for (name, bit) in names.into_iter().zip(2..) {
        let bench = decode(&frame("7E 01 01", &status(1 << bit | 2)));
        assert_eq!(json!(bench.readings()[0].protections), json!([name]));
    }
}

#[test]
fn a_damaged_reply_and_one_of_another_layout_give_no_reading() {
    let mut damaged = frame("7E 01 01", &status(0));
    damaged[8] ^= 0x10;
    let mut other_voltage = status(0);
    other_voltage[50] = 0x14;
    for (traffic, reason) in [
        (damaged, RejectReason::Checksum),
        (frame("7E 01 01", &status(0)[..20]), RejectReason::Implausible),
        (frame("7E 01 01", &status(0)[10..]), RejectReason::Implausible),
        (frame("7E 01 01", &other_voltage), RejectReason::Implausible),
    ] {
        let bench = decode(&traffic);
        assert!(bench.readings().is_empty(), "{reason:?}");
        assert_eq!(bench.rejections()[0].reason, reason);
    }
}

#[test]
fn each_address_is_searched_with_both_start_bytes() {
    let mut bench = connect();
    bench.wait(SECOND * 40);
    assert_eq!(bench.requests()[..2], ["7E 01 01 00 FE 0D", "7C 01 01 00 02 0D"].map(bytes));
    assert!(bench.requests().contains(&&bytes("7E 02 01 00 FC 0D")[..]));
}

#[test]
fn a_pack_is_asked_every_two_seconds_in_the_form_that_it_answers() {
    for (start, other_start) in [(0x7E, 0x7C), (0x7C, 0x7E)] {
        let setup = Setup { transport: Transport::Serial, addresses: vec![1], ..Setup::default() };
        let mut bench = Bench::open::<LifePower>(&setup).unwrap();
        bench.converse(SECOND * 64, |request| {
            let data = match request[2] {
                _ if request[0] != start => return Vec::new(),
                0x33 => b"AB-CD00-16SV100A-V3.41".to_vec(),
                0x42 => b"\xFF\x01Board 7 \xC3\0".to_vec(),
                _ => status(0),
            };
            [request, &frame(&hex::encode(&request[..3]), &data)].concat()
        });
        assert!((29..=31).contains(&bench.readings().len()), "{}", bench.readings().len());
        assert!(bench.requests().iter().filter(|request| request[0] == other_start).count() <= 1);
        assert_eq!(json!(bench.info()), json!({ "model": "Board 7", "firmware_version": "AB-CD00-16SV100A-V3.41" }));
    }
}

#[test]
fn a_board_that_is_slower_than_the_search_is_found_by_its_late_reply() {
    let mut bench = connect();
    bench.wait(SECOND * 3 + SECOND * 19 / 10).bytes(&frame("7E 01 01", &status(0)));
    assert_eq!(bench.readings().len(), 1);
}

#[test]
fn a_master_of_either_of_the_boards_protocols_keeps_us_silent() {
    for request in [bytes("7E 02 01 00 FC 0D"), b"~20014A420000FDA2\r".to_vec()] {
        let mut bench = connect();
        for _ in 0..30 {
            bench.wait(SECOND * 2).bytes(&request);
        }
        assert_eq!(bench.actions, []);
    }
}
