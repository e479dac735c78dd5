//! Made-up replies, written out field by field from the protocol's layout.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

use std::time::Duration;

use packwatch_jbd_up::JbdUp;
use packwatch_sdk::checksum::crc16_modbus;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{RejectReason, Report, Setup, Transport};
use serde_json::json;

const SECOND: Duration = Duration::from_secs(1);
const ASK_STATUS: &str = "01 78 10 00 10 A0 00 00 7F B2";
const ASK_SECOND_STATUS: &str = "02 78 10 00 10 A0 00 00 3F A7";
const ASK_IDENTITY: &str = "01 78 1C 00 1C A0 00 00 7C 2E";

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn reply(request: &str, data: &[u8]) -> Vec<u8> {
    let mut frame = [&bytes(request)[..6], &(data.len() as u16).to_be_bytes(), data].concat();
    frame.extend(crc16_modbus(&frame).to_le_bytes());
    frame
}

fn padded(text: &str) -> Vec<u8> {
    format!("{text:\0<30}").into_bytes()
}

fn status(protections: u32, warnings: u32, serial_number: &str) -> Vec<u8> {
    let extremes = "00".repeat(20);
    let numbers = format!(
        "0529 0000 00048DA9 1D65 1D4C 2710 2904 0320 02EE 0002 0061 {protections:08X} {warnings:08X} 0019 0000 0102 \
         {extremes} 008E 01F4 0070 03E8  0004 0CE4 0CE5 0CE6 0CEB  0002 01EA 02BC  0000 0005 0C07"
    );
    [bytes(&numbers), padded(serial_number)].concat()
}

fn decode(traffic: &[u8]) -> Bench {
    let mut bench = Bench::open::<JbdUp>(&Setup::default()).unwrap();
    bench.bytes(traffic).finish();
    bench
}

fn connect() -> Bench {
    Bench::open::<JbdUp>(&Setup { transport: Transport::Serial, ..Setup::default() }).unwrap()
}

#[test]
fn the_status_is_a_whole_reading() {
    let bench = decode(&reply(ASK_STATUS, &status(1 << 25, 0, "UNIT7")));
    let expected = json!([{
        "voltage_v": 13.21, "current_a": -15.91, "soc_percent": 75.25, "soh_percent": 97.0, "remaining_ah": 75.0,
        "capacity_ah": 100.0, "cycles": 258, "cells_v": [3.3, 3.301, 3.302, 3.307],
        "temperatures_c": { "mosfet": 30.0, "board": 25.0, "probe1": -1.0, "probe2": 20.0 },
        "charge_enabled": false, "discharge_enabled": true, "balancing": true, "protections": [], "protections_raw": 0,
        "extra": {
            "warnings": "", "full": true, "charging": false, "precharging": false, "heating": true, "fan_running": true,
            "charge_voltage_limit_v": 14.2, "charge_current_limit_a": 50.0,
            "discharge_voltage_limit_v": 11.2, "discharge_current_limit_a": 100.0,
            "balancing_cells": [1.0, 0.0, 1.0, 0.0],
        },
    }]);
    assert_eq!(json!(bench.readings()), expected);
    assert_eq!(json!(bench.info()), json!({ "firmware_version": "12.7", "serial_number": "UNIT7" }));
    assert_eq!(json!(bench.settings().unwrap().values), json!({ "capacity_ah": 105.0 }));
}

#[test]
fn each_alarm_has_its_name() {
    let protections = "cell_overvoltage cell_undervoltage pack_overvoltage pack_undervoltage charge_overcurrent \
        charge_overcurrent discharge_overcurrent discharge_overcurrent charge_overtemperature charge_undertemperature \
        discharge_overtemperature discharge_undertemperature mosfet_overtemperature board_overtemperature \
        board_undertemperature cell_imbalance temperature_imbalance low_soc short_circuit sense_wire_fault \
        temperature_sensor_fault charge_mosfet_fault discharge_mosfet_fault current_limiter_fault fire_alarm - \
        frontend_fault unnamed_fault";
    for (name, bit) in protections.split(' ').zip(0..).filter(|(name, _)| *name != "-") {
        let bench = decode(&reply(ASK_STATUS, &status(1 << bit, 0, "")));
        assert_eq!(json!(bench.readings()[0].protections), json!([name]));
    }
    let warnings = "cell_overvoltage cell_undervoltage pack_overvoltage pack_undervoltage charge_overcurrent \
        discharge_overcurrent charge_overtemperature charge_undertemperature discharge_overtemperature \
        discharge_undertemperature mosfet_overtemperature board_overtemperature board_undertemperature cell_imbalance \
        temperature_imbalance low_soc eeprom_fault clock_fault unnamed_fault";
    for (name, bit) in warnings.split(' ').zip(0..) {
        let reading = json!(decode(&reply(ASK_STATUS, &status(0, 1 << bit, ""))).readings()[0]);
        assert_eq!(reading["extra"]["warnings"], name);
        assert_eq!(reading["protections"], json!([]));
    }
}

#[test]
fn a_pack_that_is_passed_on_has_no_version_and_no_factory_serial_number() {
    let identity = [vec![0; 16], padded("UP16S020X123"), vec![0; 6], padded("PACK-9")].concat();
    let exchanges = [
        (ASK_STATUS, status(0, 0, "JBD48100000")),
        (ASK_SECOND_STATUS, status(0, 0, "JBD48100000")),
        (ASK_IDENTITY, identity),
    ];
    let mut bench = connect();
    bench.converse(SECOND * 60, |sent| {
        let exchange = exchanges.iter().find(|(request, _)| bytes(request) == sent);
        exchange.map(|(request, data)| reply(request, data)).unwrap_or_default()
    });
    let infos: Vec<_> = bench.reports().filter(|(_, report)| matches!(report, Report::Info(_))).collect();
    let first_pack = json!({
        "model": "UP16S020", "firmware_version": "12.7", "serial_number": "UP16S020X123",
        "extra": { "board_serial_number": "UP16S020X123", "pack_serial_number": "PACK-9" },
    });
    assert_eq!(json!(infos), json!([[1, { "Info": first_pack }]]));
    assert!(bench.reports().filter(|(address, _)| *address == Some(2)).count() > 20);
    assert!(bench.requests().iter().all(|request| matches!(request[1..3], [0x78, 0x10 | 0x1C])));
}

#[test]
fn a_damaged_reply_and_one_of_another_layout_give_no_reading() {
    let good = status(0, 0, "");
    let mut damaged = reply(ASK_STATUS, &good);
    damaged[20] ^= 1;
    let other_voltage = [&[0x14], &good[1..]].concat();
    for (traffic, reason) in [
        (damaged, RejectReason::Checksum),
        (reply(ASK_STATUS, &good[..72]), RejectReason::Implausible),
        (reply(ASK_STATUS, &other_voltage), RejectReason::Implausible),
    ] {
        let bench = decode(&traffic);
        assert!(bench.readings().is_empty(), "{reason:?}");
        assert_eq!(bench.rejections()[0].reason, reason);
    }
}

#[test]
fn the_masters_own_polls_are_skipped_and_keep_us_silent() {
    const POLL: &str = "02 45 00 00 00 54 00 00 94 C6";
    let mut bench = connect();
    for _ in 0..60 {
        bench.wait(SECOND).bytes(&bytes(POLL)).bytes(&reply(POLL, &status(0, 0, "")));
    }
    assert_eq!(bench.actions, []);
}
