//! The `nw` driver, through the SDK's contract.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod frames;
mod secrets;

use std::time::Duration;

use packwatch_nw::Nw;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Checksums, Reading, RejectReason, Report, Setup, Transport};
use serde_json::{json, to_value};

use crate::frames::{PAYLOAD, bytes, reply, reply_with};

const READ_ALL: &str = "4E 57 00 13 00 00 00 00 06 03 00 00 00 00 00 00 68 00 00 01 29";

fn decode(stream: &[u8]) -> Bench {
    let mut bench = Bench::open::<Nw>(&Setup::default()).unwrap();
    bench.bytes(stream).finish();
    bench
}

fn reading_with(changes: &[(&str, &str)]) -> Reading {
    decode(&reply_with(changes)).readings()[0].clone()
}

fn connect() -> Bench {
    Bench::open::<Nw>(&Setup { transport: Transport::Serial, ..Setup::default() }).unwrap()
}

#[test]
fn a_reply_gives_a_reading() {
    let expected = json!({
        "voltage_v": 13.05, "current_a": 2.08, "soc_percent": 71.0, "capacity_ah": 280.0, "cycled_ah": 850.0,
        "cycles": 9, "uptime_s": 86400, "cells_v": [3.248, 3.249, 3.25, 3.3],
        "temperatures_c": { "mosfet": 27.0, "probe1": -1.0, "probe2": -40.0 },
        "charge_enabled": true, "discharge_enabled": false, "balancing": true,
        "protections": ["battery_undertemperature", "cell_undervoltage"], "protections_raw": 0x208,
        "extra": { "probe_count": 2.0, "cell_count": 4.0, "calibrating_current": false },
    });
    assert_eq!(to_value(reading_with(&[])).unwrap(), expected);
}

#[test]
fn a_reply_gives_every_setting() {
    let expected = json!({
        "pack_overvoltage_trip_v": 14.4, "pack_undervoltage_trip_v": 10.4,
        "cell_overvoltage_trip_v": 3.6, "cell_overvoltage_release_v": 3.55, "cell_overvoltage_delay_s": 5.0,
        "cell_undervoltage_trip_v": 2.6, "cell_undervoltage_release_v": 2.65, "cell_undervoltage_delay_s": 6.0,
        "cell_spread_trip_v": 0.3, "discharge_overcurrent_trip_a": 120.0, "discharge_overcurrent_delay_s": 30.0,
        "charge_overcurrent_trip_a": 60.0, "charge_overcurrent_delay_s": 31.0,
        "balance_start_v": 3.4, "balance_trigger_v": 0.005, "balance_switch": true,
        "mosfet_overtemperature_trip_c": 80.0, "mosfet_overtemperature_release_c": 65.0,
        "battery_overtemperature_trip_c": 100.0, "battery_overtemperature_release_c": 70.0,
        "temperature_spread_trip_c": 20.0, "charge_overtemperature_trip_c": 50.0,
        "discharge_overtemperature_trip_c": 55.0,
        "charge_undertemperature_trip_c": 3.0, "charge_undertemperature_release_c": 8.0,
        "discharge_undertemperature_trip_c": -20.0, "discharge_undertemperature_release_c": -10.0,
        "cell_count": 4.0, "capacity_ah": 280.0, "charge_switch": true, "discharge_switch": false,
        "current_calibration_a": 1.0, "bus_address": 1.0, "chemistry": "lfp", "sleep_delay_s": 10.0,
        "low_soc_warning_percent": 20.0, "special_charger": false,
    });
    assert_eq!(to_value(&decode(&reply(PAYLOAD)).settings().unwrap().values).unwrap(), expected);
}

#[test]
fn a_reply_gives_the_identity() {
    let expected = json!({
        "model": "JK_B2A8S20P", "device_name": "JK_B2A8S20P", "hardware_version": "11.XW", "firmware_version": "11.26",
        "factory_password": false,
        "extra": {
            "version": "11.XW_S11.26___", "user_data": "Shed-01", "device_id": "Shed-01", "manufacture_date": "2023-12",
            "actual_capacity_ah": 280.0, "protocol_version": 1.0,
        },
    });
    assert_eq!(to_value(decode(&reply(PAYLOAD)).info()).unwrap(), expected);
}

#[test]
fn settings_are_reported_again_only_when_they_change() {
    let stream = [reply(PAYLOAD), reply_with(&[("B6000005A0", "B6000005A1")]), reply_with(&[("900E10", "900E42")])];
    let bench = decode(&stream.concat());
    assert_eq!(bench.reports().filter(|(_, report)| matches!(report, Report::Settings(_))).count(), 2);
    assert_eq!(bench.settings().unwrap().values.number("cell_overvoltage_trip_v"), Some(3.65));
}

#[test]
fn the_protocol_version_selects_the_current_encoding() {
    for (version, raw, expected) in [
        ("C001", "840370", "-8.8"),
        ("C001", "840000", "0"),
        ("C001", "848000", "0"),
        ("C000", "842AF8", "-10"),
        ("", "842710", "0"),
        ("", "84251C", "5"),
    ] {
        let current_a = reading_with(&[("C001", version), ("8480D0", raw)]).current_a.unwrap();
        assert_eq!(current_a.to_string(), expected, "{version} {raw}");
    }
}

#[test]
fn raw_100_is_freezing_and_above_140_is_no_probe() {
    let reading = reading_with(&[("80001B", "800063"), ("810065", "810064"), ("82008C", "82008D")]);
    assert_eq!(to_value(reading.temperatures_c).unwrap(), json!({ "mosfet": 99.0, "probe1": 0.0 }));
}

#[test]
fn an_unknown_register_keeps_what_came_before_but_no_partial_settings() {
    let bench = decode(&reply_with(&[("9D01", "8D01")]));
    assert_eq!(bench.readings()[0].voltage_v, Some(13.05));
    assert_eq!(bench.readings()[0].current_a, Some(2.08));
    assert_eq!(bench.settings(), None);
    assert_eq!(bench.info(), None);
    assert_eq!(reading_with(&[("9D01", "8D01"), ("C001", "C001 C107")]).current_a, None);
}

#[test]
fn cells_are_placed_by_their_number() {
    assert_eq!(reading_with(&[("040CE4", "050CE4")]).cells_v, [Some(3.248), Some(3.249), Some(3.25), None, Some(3.3)]);
}

#[test]
fn an_impossible_cell_entry_costs_only_that_cell() {
    let misnumbered = reading_with(&[("040CE4", "000CE4")]);
    assert_eq!(misnumbered.cells_v, [Some(3.248), Some(3.249), Some(3.25), None]);
    let cut_short = reading_with(&[("790C", "790B"), ("040CE4", "040C")]);
    assert_eq!(cut_short.cells_v.len(), 3);
    for reading in [misnumbered, cut_short] {
        assert!(reading.suspect);
        assert_eq!(reading.protections_raw, Some(0x208));
    }
}

#[test]
fn each_alarm_bit_has_its_protection_also_in_a_reply_of_its_own() {
    let names = "low_soc mosfet_overtemperature cell_overvoltage cell_undervoltage battery_overtemperature
        charge_overcurrent discharge_overcurrent cell_imbalance battery_overtemperature battery_undertemperature
        cell_overvoltage cell_undervoltage frontend_fault frontend_fault unnamed_fault unnamed_fault";
    for (bit, name) in names.split_whitespace().enumerate() {
        let bench = decode(&reply(&format!("8B{:04X}", 1 << bit)));
        assert_eq!(to_value(&bench.readings()[0].protections).unwrap(), json!([name]));
    }
}

#[test]
fn a_wrong_checksum_drops_the_frame_unless_it_is_ignored() {
    let mut frame = reply(PAYLOAD);
    *frame.last_mut().unwrap() ^= 1;
    assert_eq!(decode(&frame).readings().len(), 0);
    assert_eq!(decode(&frame).rejections()[0].reason, RejectReason::Checksum);

    let mut bench = Bench::open::<Nw>(&Setup { checksums: Checksums::Ignore, ..Setup::default() }).unwrap();
    assert_eq!(bench.bytes(&frame).readings().len(), 1);
}

#[test]
fn it_sends_only_the_read_request_and_an_echo_is_no_answer() {
    let mut bench = connect();
    bench.bytes(&bytes(READ_ALL)).wait(Duration::from_millis(4900));
    assert_eq!(bench.requests().len(), 1);
    assert_eq!(bench.actions.len(), 1);

    for _ in 0..3 {
        bench.bytes(&reply(PAYLOAD)).wait(Duration::from_secs(1));
    }
    bench.wait(Duration::from_secs(5));
    assert_eq!(bench.readings().len(), 3);
    assert_eq!(bench.requests(), [&bytes(READ_ALL)[..]; 5]);
}

#[test]
fn a_reply_that_breaks_off_does_not_delay_the_next_poll() {
    let mut bench = connect();
    bench.bytes(&reply(PAYLOAD)[..100]).wait(Duration::from_secs(1));
    assert_eq!(bench.requests().len(), 2);
    assert_eq!(bench.rejections()[0].reason, RejectReason::Truncated);
    assert_eq!(bench.bytes(&reply(PAYLOAD)).readings().len(), 1);
}
