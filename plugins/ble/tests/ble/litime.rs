use packwatch_ble::Litime;
use packwatch_sdk::RejectReason;
use packwatch_sdk::checksum::sum8;
use packwatch_sdk::polled::Polled;
use serde_json::json;

use crate::support::*;

type Driver = Polled<Litime>;

fn reply(command: u8, data: &str) -> Vec<u8> {
    let data = bytes(data);
    let mut frame = [&[0, 0, data.len() as u8 + 5, 1, command, 0x55, 0xAA, 0], &data[..]].concat();
    frame.push(sum8(&frame));
    frame
}

fn status(flags: u32, protections: u32, failures: u32) -> Vec<u8> {
    let words = [flags, 4, protections, failures].map(|word| hex::encode(word.to_le_bytes())).join(" ");
    let measurements = "90330000 9A330000 E50C E60C E70C E80C 0000*12 3CF6FFFF FDFF 1900 0000 1200 0000 4C1D 1027 0000";
    reply(0x93, &format!("{measurements} {words} 04000000 0200 4B00 69000000 0C000000 B0040000"))
}

#[test]
fn a_pack_is_polled() {
    let bench = poll::<Driver>(&vec![
        (bytes("00 00 04 01 13 55 AA 17"), status(0x48, 0, 0)),
        (bytes("00 00 04 01 16 55 AA 1A"), reply(0x96, "0100 0400 0000 E807 05 11 54313200")),
    ]);
    let expected = json!({
        "voltage_v": 13.21, "current_a": -2.5, "soc_percent": 75.0, "soh_percent": 105.0, "remaining_ah": 75.0,
        "capacity_ah": 100.0, "cycled_ah": 1200.0, "cycles": 12, "cells_v": [3.301, 3.302, 3.303, 3.304],
        "temperatures_c": { "probe1": -3.0, "probe3": 18.0, "mosfet": 25.0 },
        "discharge_enabled": true, "balancing": true, "protections": [], "protections_raw": 0,
        "extra": {
            "terminal_voltage_v": 13.2, "balancing_cells": [0.0, 0.0, 1.0, 0.0], "state": "discharging",
            "flags_raw": 72.0, "warnings_raw": 4.0, "failures_raw": 0.0,
        },
    });
    assert_eq!(reading(&bench), expected);
    let extra = json!({ "manufacture_date": "2024-05-17", "version_text": "T12" });
    assert_eq!(info(&bench), json!({ "firmware_version": "1.4.0", "extra": extra }));
}

#[test]
fn each_alarm_has_its_name() {
    assert_alarm_bits::<Driver>(
        |word| status(0, word as u32, 0),
        "? ? cell_overvoltage ? ? cell_undervoltage charge_overcurrent discharge_overcurrent battery_overtemperature
         battery_overtemperature battery_undertemperature battery_undertemperature ? ? short_circuit ?",
    );
    assert_eq!(reading_of::<Driver>(&[status(0, 0, 0x8000)])["protections"], json!(["cell_fault"]));
    assert_eq!(reading_of::<Driver>(&[status(0, 0, 0x1_0000)])["protections"], json!(["bms_fault"]));
}

#[test]
fn the_apps_switch_and_three_protections_stop_the_discharge() {
    for (flags, protections, is_enabled) in [(0x80, 0, false), (0, 0x20, false), (0, 0x4000, false), (0, 4, true)] {
        assert_eq!(reading_of::<Driver>(&[status(flags, protections, 0)])["discharge_enabled"], is_enabled);
    }
}

#[test]
fn a_damaged_or_short_status_gives_no_reading() {
    assert_rejected::<Driver>(damaged(status(0, 0, 0), 12), RejectReason::Checksum);
    assert_rejected::<Driver>(reply(0x93, "11*40"), RejectReason::Malformed);
}
