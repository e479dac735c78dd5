use packwatch_ble::Tianpower;
use packwatch_sdk::RejectReason;
use packwatch_sdk::polled::Polled;
use serde_json::json;

use crate::support::*;

type Driver = Polled<Tianpower>;

fn reply(text: &str) -> Vec<u8> {
    let mut frame = bytes(&format!("55 14 {text}"));
    frame.resize(19, 0);
    frame.push(0xAA);
    frame
}

fn status(cell_count: u8, flags: u64) -> Vec<u8> {
    let words = [0, 16, 32, 48].map(|shift| format!("{:04X}", flags >> shift & 0xFFFF)).join(" ");
    reply(&format!("84 {cell_count:02X} 02 2710 1D4C 000C {words}"))
}

#[test]
fn a_pack_is_polled_for_as_many_cells_as_it_has() {
    let bench = poll::<Driver>(&vec![
        (bytes("55 04 83 AA"), reply("83 004B 0529 00C8 00F0 00FA FF06 0000 0063")),
        (bytes("55 04 84 AA"), status(4, 0x0002_0000)),
        (bytes("55 04 85 AA"), reply("85 08 21 00*8 0002")),
        (bytes("55 04 87 AA"), reply("87 FFCE 00B9 00E6")),
        (bytes("55 04 88 AA"), reply("88 0CE5 0CE6 0CE7 0CE8")),
        (bytes("55 04 81 AA"), reply("81 312E32")),
        (bytes("55 04 82 AA"), reply("82 54455354 00 5442")),
    ]);
    let expected = json!({
        "voltage_v": 13.21, "current_a": -2.5, "soc_percent": 75.0, "soh_percent": 99.0, "remaining_ah": 75.0,
        "capacity_ah": 100.0, "cycles": 12, "cells_v": [3.301, 3.302, 3.303, 3.304],
        "temperatures_c": { "board": 24.0, "mosfet": 25.0, "probe1": -5.0, "probe2": 18.5 },
        "charge_enabled": false, "discharge_enabled": true, "balancing": true, "protections": [],
        "extra": {
            "voltage_flags_raw": 0.0, "current_flags_raw": 2.0, "temperature_flags_raw": 0.0, "alarm_flags_raw": 0.0,
            "balancing_cells": [0.0, 1.0, 0.0, 0.0],
        },
    });
    assert_eq!(reading(&bench), expected);
    assert_eq!(info(&bench), json!({ "model": "TEST", "firmware_version": "1.2" }));
}

#[test]
fn cells_keep_their_places_when_a_reply_is_lost() {
    let bench = decode::<Driver>(&[status(17, 0), reply("88 0CE5*8"), reply("8A 0CE8")]);
    assert_eq!(bench.readings()[0].cells_v, [&[Some(3.301); 8][..], &[None; 8], &[Some(3.304)]].concat());
}

#[test]
fn each_alarm_has_its_name() {
    assert_alarm_bits::<Driver>(
        |word| status(16, word),
        "cell_overvoltage cell_undervoltage pack_overvoltage pack_undervoltage - - - - - - - - - - - -
         - - charge_overcurrent short_circuit discharge_overcurrent discharge_overcurrent - - - - - - - -
         software_lock -
         charge_overtemperature charge_undertemperature discharge_overtemperature discharge_undertemperature
         board_overtemperature board_undertemperature mosfet_overtemperature mosfet_undertemperature - - - - - - - -
         cell_imbalance charge_mosfet_fault - - eeprom_fault - - low_soc mosfet_overtemperature - current_limiter_fault
         frontend_fault cell_fault temperature_sensor_fault charge_mosfet_fault discharge_mosfet_fault",
    );
}

#[test]
fn the_end_and_the_values_stand_in_for_the_checksum() {
    assert_rejected::<Driver>(damaged(status(16, 0), 19), RejectReason::Malformed);
    for command in ["83", "84", "88"] {
        assert_rejected::<Driver>(reply(&format!("{command} 41*16")), RejectReason::Implausible);
    }
}
