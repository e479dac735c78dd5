use packwatch_ble::Humsienk;
use packwatch_sdk::RejectReason;
use packwatch_sdk::checksum::sum16;
use packwatch_sdk::polled::Polled;
use serde_json::json;

use crate::support::*;

type Driver = Polled<Humsienk>;

const MEASUREMENTS: &str = "9A330000 3CF6FFFF 4B 63 F8240100 A0860100 0C00 FB 12 13 14 19 18";
const SETTINGS: &str =
    "0400 1027 420E 7A0D 0200 C409 F00A 0200 E803 0500 DC05 0500 B80B 0100 D10C 9F0C AB0A DD0A 350D 030D E309 150A";

fn reply(command: u8, data: &str) -> Vec<u8> {
    let data = bytes(data);
    let summed = [&[command, data.len() as u8], &data[..]].concat();
    [&[0xAA], &summed[..], &sum16(&summed).to_le_bytes()].concat()
}

fn status(time: &str, flags: u64, disconnected: &str) -> Vec<u8> {
    reply(0x20, &format!("{time} {} 020000 {disconnected} 00", hex::encode((flags as u32).to_le_bytes())))
}

#[test]
fn a_pack_is_greeted_once_and_polled() {
    let battery = vec![
        (bytes("AA 00 00 00 00"), bytes("AA 00 00 00 00")),
        (bytes("AA 21 00 21 00"), reply(0x21, MEASUREMENTS)),
        (bytes("AA 20 00 20 00"), status("0200 03 04", 0x0080_8140, "000000")),
        (bytes("AA 22 00 22 00"), reply(0x22, "E50C E60C E70C E80C 0000*20")),
        (bytes("AA 11 00 11 00"), reply(0x11, &hex::encode("BMC-TEST"))),
        (bytes("AA F5 00 F5 00"), reply(0xF5, &hex::encode("V2.1"))),
        (bytes("AA 58 00 58 00"), reply(0x58, SETTINGS)),
    ];
    let mut bench = poll::<Driver>(&battery);
    let expected = json!({
        "voltage_v": 13.21, "current_a": -2.5, "soc_percent": 75.0, "soh_percent": 99.0, "remaining_ah": 75.0,
        "capacity_ah": 100.0, "cycles": 12, "uptime_s": 183_840, "cells_v": [3.301, 3.302, 3.303, 3.304],
        "temperatures_c": {
            "probe1": -5.0, "probe2": 18.0, "probe3": 19.0, "probe4": 20.0, "mosfet": 25.0, "board": 24.0,
        },
        "charge_enabled": false, "discharge_enabled": true, "balancing": true, "protections": [], "protections_raw": 0,
        "extra": {
            "charge_stopped": true, "discharge_stopped": false, "heating": true, "precharging": false,
            "warnings_raw": 256.0, "balancing_cells": [0.0, 1.0, 0.0, 0.0],
        },
    });
    assert_eq!(reading(&bench), expected);
    assert_eq!(info(&bench), json!({ "model": "BMC-TEST", "firmware_version": "V2.1" }));
    let limits = json!({
        "cell_count": 4.0, "capacity_ah": 100.0, "cell_overvoltage_trip_v": 3.65, "cell_overvoltage_release_v": 3.45,
        "cell_undervoltage_trip_v": 2.5, "cell_undervoltage_release_v": 2.8, "charge_overcurrent_trip_a": 100.0,
        "discharge_overcurrent_trip_a": 150.0, "discharge_overcurrent2_trip_a": 300.0,
        "charge_overtemperature_trip_c": 55.0, "charge_overtemperature_release_c": 50.0,
        "charge_undertemperature_trip_c": 0.0, "charge_undertemperature_release_c": 5.0,
        "discharge_overtemperature_trip_c": 65.0, "discharge_overtemperature_release_c": 60.0,
        "discharge_undertemperature_trip_c": -20.0, "discharge_undertemperature_release_c": -15.0,
    });
    assert_eq!(settings(&bench), limits);
    assert_eq!(cycle(&mut bench, &battery), requests_of(&battery[1..4]));
}

#[test]
fn each_alarm_has_its_name() {
    assert_alarm_bits::<Driver>(
        |word| status("00*4", word, "000000"),
        "charge_overcurrent charge_overtemperature charge_undertemperature cell_overvoltage pack_overvoltage
         frontend_fault - - - - - - - - cell_imbalance - discharge_overcurrent discharge_overtemperature
         discharge_undertemperature cell_undervoltage short_circuit pack_undervoltage - - - - - - - -
         mosfet_overtemperature -",
    );
}

#[test]
fn a_disconnected_cell_is_a_fault_and_a_clock_at_zero_is_absent() {
    let reading = reading_of::<Driver>(&[status("00*4", 0, "000080")]);
    assert_eq!(reading["protections"], json!(["sense_wire_fault"]));
    assert_eq!(reading.get("uptime_s"), None);
}

#[test]
fn a_damaged_frame_gives_no_reading() {
    assert_rejected::<Driver>(damaged(reply(0x21, MEASUREMENTS), 4), RejectReason::Checksum);
}
