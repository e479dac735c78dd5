use packwatch_ble::Tdt;
use packwatch_sdk::RejectReason;
use packwatch_sdk::checksum::crc16_modbus;
use packwatch_sdk::polled::Polled;
use serde_json::json;

use crate::support::*;

type Driver = Polled<Tdt>;

const ASK: [&str; 3] =
    ["7E 00 01 03 00 92 00 00 9F 22 0D", "7E 00 01 03 00 8C 00 00 99 42 0D", "7E 00 01 03 00 8D 00 00 59 13 0D"];
const ASK_WITH_OTHER_HEAD: [&str; 3] =
    ["1E 00 01 03 00 92 00 00 B7 24 0D", "1E 00 01 03 00 8C 00 00 B1 44 0D", "1E 00 01 03 00 8D 00 00 71 15 0D"];

fn reply(command: u8, data: &str) -> Vec<u8> {
    let data = bytes(data);
    let mut frame = [&[0x7E, 0x04, 0x41, 0x03, 0x00, command, 0x00, data.len() as u8], &data[..]].concat();
    frame.extend(crc16_modbus(&frame).to_be_bytes());
    frame.push(0x0D);
    frame
}

fn identity(firmware: &str) -> Vec<u8> {
    reply(0x92, &hex::encode(format!("{firmware:\0<20}{:\0<20}{:\0<20}", "Maker", "SN42")))
}

fn measurements(current: &str, tail: &str) -> Vec<u8> {
    reply(0x8C, &format!("04 0CE5 0CE6 0CE7 0CE8 03 0BA4 0B9A 0A78 {current} 0529 02EE 03E8 000C 041A 004B {tail}"))
}

fn status(alarms: u64, filler: &str) -> Vec<u8> {
    let [first, second, third, ..] = alarms.to_le_bytes();
    reply(0x8D, &format!("04 00*4 03 00*3 000000 02 {first:02X}{second:02X} 04 00 {third:02X} 0000 0102 12 {filler}"))
}

/// 49 bytes of data, and no CRC.
fn old_status() -> Vec<u8> {
    let frame = status(0, "00*26");
    [&frame[..frame.len() - 3], &[0x00, 0x5A, 0x0D]].concat()
}

fn battery(requests: [&str; 3]) -> Battery {
    let replies = [identity("B2.07"), measurements("C019", "0063 00002EE0"), status(0, "")];
    requests.map(bytes).into_iter().zip(replies).collect()
}

#[test]
fn a_pack_is_polled() {
    let bench = poll::<Driver>(&battery(ASK));
    let expected = json!({
        "voltage_v": 13.21, "current_a": -2.5, "soc_percent": 75.0, "soh_percent": 99.0, "remaining_ah": 75.0,
        "capacity_ah": 100.0, "cycled_ah": 1200.0, "cycles": 12, "cells_v": [3.301, 3.302, 3.303, 3.304],
        "temperatures_c": { "mosfet": 25.0, "board": 24.0, "probe1": -5.0 },
        "charge_enabled": false, "discharge_enabled": true, "balancing": true, "protections": [], "protections_raw": 0,
        "extra": {
            "design_capacity_ah": 105.0, "state": "discharging", "warnings_raw": 258.0,
            "balancing_cells": [0.0, 1.0, 0.0, 0.0],
        },
    });
    assert_eq!(reading(&bench), expected);
    let identity =
        json!({ "firmware_version": "B2.07", "serial_number": "SN42", "extra": { "manufacturer": "Maker" } });
    assert_eq!(info(&bench), identity);
}

#[test]
fn the_other_head_is_tried_after_silence_and_then_kept() {
    let battery = [vec![(bytes(ASK[0]), Vec::new())], battery(ASK_WITH_OTHER_HEAD)].concat();
    let mut bench = poll::<Driver>(&battery);
    assert_eq!(cycle(&mut bench, &battery), requests_of(&battery[2..]));
}

#[test]
fn a_board_that_hides_its_identity_is_still_read() {
    let unanswered = [ASK[0], ASK_WITH_OTHER_HEAD[0]].map(|request| (bytes(request), Vec::new()));
    let bench = poll::<Driver>(&[&unanswered[..], &battery(ASK)[1..]].concat());
    assert_eq!(reading(&bench)["capacity_ah"], 100.0);
}

#[test]
fn old_firmware_counts_whole_ampere_hours_and_shows_itself_by_its_text_or_its_status() {
    for first in [identity("1.1"), identity("AB-V1.3"), Vec::new()] {
        let reading = reading_of::<Driver>(&[first, measurements("0005", ""), old_status()]);
        assert_eq!(reading["current_a"], 5.0);
        assert_eq!(reading["remaining_ah"], 750.0);
        assert_eq!(reading["discharge_enabled"], true);
    }
}

#[test]
fn new_firmware_must_send_a_crc() {
    assert_rejected::<Driver>([identity("B2.07"), old_status()].concat(), RejectReason::Checksum);
    assert_rejected::<Driver>(damaged(measurements("0005", ""), 10), RejectReason::Checksum);
}

#[test]
fn each_alarm_has_its_name() {
    assert_alarm_bits::<Driver>(
        |word| status(word, ""),
        "cell_overvoltage cell_undervoltage pack_overvoltage pack_undervoltage charge_overcurrent discharge_overcurrent
         short_circuit charger_overvoltage charge_overtemperature discharge_overtemperature charge_undertemperature
         discharge_undertemperature mosfet_overtemperature board_overtemperature board_undertemperature -
         cell_fault charge_mosfet_fault discharge_mosfet_fault temperature_sensor_fault ?",
    );
}

#[test]
fn the_bit_that_probably_means_full_is_kept_raw() {
    assert_eq!(reading_of::<Driver>(&[status(0x8000, "")])["protections_raw"], 0x8000);
}
