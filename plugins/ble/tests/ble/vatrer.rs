use packwatch_ble::Vatrer;
use packwatch_sdk::RejectReason;
use packwatch_sdk::polled::Polled;
use serde_json::json;

use crate::support::*;

type Driver = Polled<Vatrer>;

const ASK_FIRST_BLOCK: &str = "02 03 00 00 00 14 45 F6";
const MEASUREMENTS: &str = "0529 FFFFFF06 004B 1D4C 2710 000C 0063 0000*12";
const CELLS: &str = "0004 0CE5 0CE6 0CE7 0CE8 0000*26";

fn status(alarms: &str) -> String {
    format!("0002 FFFB 0012 0000 0000 0018 0019 {alarms} 22 0240 00000002")
}

fn expected() -> serde_json::Value {
    json!({
        "voltage_v": 13.21, "current_a": -2.5, "soc_percent": 75.0, "soh_percent": 99.0, "remaining_ah": 75.0,
        "capacity_ah": 100.0, "cycles": 12, "cells_v": [3.301, 3.302, 3.303, 3.304],
        "temperatures_c": { "probe1": -5.0, "probe2": 18.0, "board": 24.0, "mosfet": 25.0 },
        "charge_enabled": false, "discharge_enabled": true, "balancing": true, "protections": [],
    })
}

#[test]
fn a_vatrer_is_polled_in_three_blocks() {
    let bench = poll::<Driver>(&vec![
        (bytes(ASK_FIRST_BLOCK), with_modbus_crc(&format!("02 03 28 {MEASUREMENTS}"))),
        (bytes("02 03 00 15 00 1F 15 F5"), with_modbus_crc(&format!("02 03 3E {CELLS}"))),
        (bytes("02 03 00 34 00 12 84 3A"), with_modbus_crc(&format!("02 03 24 {}", status("00*15")))),
    ]);
    assert_eq!(reading(&bench), expected());
}

#[test]
fn a_c4s_ignores_the_first_block_and_is_then_asked_for_all_at_once() {
    let all = with_modbus_crc(&format!("02 03 8C {MEASUREMENTS} 0000 {CELLS} {}", status("00*15")));
    let ignored = (bytes(ASK_FIRST_BLOCK), Vec::new());
    let battery = vec![ignored.clone(), ignored, (bytes("02 03 00 00 00 46 C4 0B"), all)];
    let mut bench = poll::<Driver>(&battery);
    assert_eq!(reading(&bench), expected());
    assert_eq!(cycle(&mut bench, &battery), requests_of(&battery[2..]));
}

#[test]
fn any_alarm_is_an_unnamed_fault() {
    for alarms in ["80 00*14", "00*14 01"] {
        let reading = reading_of::<Driver>(&[with_modbus_crc(&format!("02 03 24 {}", status(alarms)))]);
        assert_eq!(reading["protections"], json!(["unnamed_fault"]));
        assert_eq!(reading["extra"]["alarms_raw"], hex::encode(bytes(alarms)));
    }
}

#[test]
fn another_modbus_device_or_a_damaged_reply_gives_no_reading() {
    // A map with the current first and the voltage second.
    assert_rejected::<Driver>(with_modbus_crc("02 03 28 00FA 14A0 004B 0064 0000*16"), RejectReason::Implausible);
    let reply = with_modbus_crc(&format!("02 03 28 {MEASUREMENTS}"));
    assert_rejected::<Driver>(damaged(reply.clone(), 4), RejectReason::Checksum);
    assert!(decode::<Driver>(&[with_modbus_crc("02 03 1000 0014"), reply]).readings().is_empty());
}
