use packwatch_ble::Roypow;
use packwatch_sdk::RejectReason;
use packwatch_sdk::checksum::xor8;
use packwatch_sdk::polled::Polled;
use packwatch_sdk::testing::Bench;
use serde_json::json;

use crate::support::*;

type Driver = Polled<Roypow>;

const CELLS: &str = "04 03 04 0CE5 0CE6 0CE7 0CE8";
const CAPACITY: &str = "01 4B 02 000C 03 0001 04 9A28 05 0001 06 86A0 07 0001 08 24F8 09 0708 0A FFFF 00*12 0529 00*4";

fn reply(command: u8, data: &str) -> Vec<u8> {
    let data = bytes(data);
    let checked = [&[data.len() as u8 + 4, 0xFF, command], &data[..]].concat();
    [&[0xEA, 0xD1, 0x01], &checked[..], &[xor8(&checked), 0xF5]].concat()
}

fn status(flags: u8, alarms: u64) -> Vec<u8> {
    let word = hex::encode(&alarms.to_le_bytes()[..4]);
    reply(0x03, &format!("{flags:02X} 00FA {word} 03 23 41 40 00*5 0C 02 {:02X} 0000", alarms >> 32))
}

#[test]
fn a_pack_is_polled() {
    let bench = poll::<Driver>(&vec![
        (bytes("EA D1 01 04 FF 02 F9 F5"), reply(0x02, CELLS)),
        (bytes("EA D1 01 04 FF 03 F8 F5"), [&b"AT+STAT\r\n"[..], &status(0x31, 0)].concat()),
        (bytes("EA D1 01 04 FF 04 FF F5"), reply(0x04, CAPACITY)),
        (bytes("EA D1 01 04 FF 11 EA F5"), reply(0x11, "04 534E3432")),
    ]);
    let expected = json!({
        "voltage_v": 13.21, "current_a": -2.5, "soc_percent": 75.0, "remaining_ah": 75.0, "capacity_ah": 100.0,
        "cycles": 12, "cells_v": [3.301, 3.302, 3.303, 3.304],
        "temperatures_c": { "probe1": -5.0, "mosfet": 25.0, "board": 24.0 },
        "charge_enabled": false, "discharge_enabled": true, "protections": [], "protections_raw": 0,
        "extra": { "charging": false, "design_capacity_ah": 105.0, "time_to_empty_s": 108_000.0 },
    });
    assert_eq!(reading(&bench), expected);
    assert_eq!(info(&bench), json!({ "firmware_version": "12", "serial_number": "SN42" }));
}

#[test]
fn the_flags_give_the_currents_sign_and_the_sensors_names() {
    let reading = reading_of::<Driver>(&[status(0x12, 0)]);
    assert_eq!(reading["current_a"], 2.5);
    assert_eq!(reading["temperatures_c"], json!({ "probe1": -5.0, "probe2": 25.0, "mosfet": 24.0 }));
}

#[test]
fn each_alarm_has_its_name() {
    assert_alarm_bits::<Driver>(
        |word| status(0, word),
        "cell_overvoltage pack_overvoltage ? ? - ? ? ?
         cell_undervoltage pack_undervoltage ? ? ? ? ? ?
         ? ? mosfet_overtemperature ? battery_overtemperature battery_undertemperature ? ?
         short_circuit discharge_overcurrent charge_overcurrent ? board_overtemperature board_undertemperature ? ?
         temperature_sensor_fault voltage_sensor_fault discharge_mosfet_fault charge_mosfet_fault ?",
    );
    let combined = [
        (0x21, json!(["charge_undertemperature"])),
        (0x13, json!(["charge_overtemperature", "discharge_overtemperature"])),
        (0x06, json!(["mosfet_overtemperature"])),
    ];
    for (byte, names) in combined {
        assert_eq!(reading_of::<Driver>(&[status(0, byte << 16)])["protections"], names);
    }
}

#[test]
fn with_an_address_only_that_board_is_asked_and_heard() {
    let mut bench = Bench::open::<Driver>(&with_options(live(), json!({ "address": 3 }))).unwrap();
    assert_eq!(bench.requests(), [bytes("EA D1 03 04 FF 02 F9 F5")]);
    assert!(bench.bytes(&reply(0x02, CELLS)).wait(MINUTE).readings().is_empty());
}

#[test]
fn a_damaged_frame_gives_no_reading() {
    assert_rejected::<Driver>(damaged(reply(0x02, CELLS), 10), RejectReason::Checksum);
    assert_rejected::<Driver>(reply(0x02, "10 03 10 0CE5"), RejectReason::Malformed);
}
