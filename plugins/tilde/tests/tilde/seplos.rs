use packwatch_tilde::SeplosV2;

use super::*;

const ASK_VALUES: &str = "~20004642E00200FD37";
const ASK_STATUS: &str = "~20004644E00200FD35";

/// Four cells; three probes, of which the second is absent; board; MOSFET.
pub(crate) fn values() -> Vec<u8> {
    let words = "0A 6D60 02EE 7530 0021 03D4 052A 0000 0000 0000 0000";
    frame("20 00 46 00", &format!("00 01 04 0CE4 0CE5 0CE6 0CEB 05 0AA1 08B7 0B73 0BA5 0BD7 04D2 0529 5208 {words}"))
}

pub(crate) fn status() -> Vec<u8> {
    status_with("000000000000 0A 0900 02 0000 00 00 000000000000")
}

fn status_with(bytes: &str) -> Vec<u8> {
    frame("20 00 46 00", &format!("00 01 04 00000000 05 0000000000 0000 14 {bytes}"))
}

#[test]
fn a_reading_is_the_values_and_the_status() {
    let bench = decode::<SeplosV2>(&[request(ASK_VALUES), values(), request(ASK_STATUS), status()]);
    let expected = json!({
        "voltage_v": 13.21, "current_a": 12.34, "soc_percent": 75.0, "soh_percent": 98.0, "remaining_ah": 210.0,
        "capacity_ah": 280.0, "cycles": 33, "cells_v": [3.3, 3.301, 3.302, 3.307],
        "temperatures_c": { "probe1": -1.0, "probe3": 20.0, "board": 25.0, "mosfet": 30.0 },
        "charge_enabled": true, "discharge_enabled": false, "balancing": true, "protections": [], "protections_raw": 0,
        "extra": {
            "terminal_voltage_v": 13.22, "warnings": "", "balancing_cells": [1.0, 0.0, 0.0, 1.0],
            "current_limiting": false, "heating": true, "charging": true, "state": "charging",
        },
    });
    assert_eq!(only_reading(&bench), expected);
    assert_eq!(json!(bench.settings().unwrap().values), json!({ "capacity_ah": 300.0 }));
}

#[test]
fn each_alarm_has_its_name() {
    // One pack sends 19 bytes, although it counts 20.
    let judge = |tail: &str| alarms(&only_reading(&decode::<SeplosV2>(&[status_with(tail)])));
    let bits = |offset| each_bit(19, offset, judge).join(" ");
    let paired = |names: [&str; 4]| names.map(|name| format!("w:{name} {name}")).join(" ");
    assert_eq!(
        bits(0),
        "voltage_sensor_fault temperature_sensor_fault current_sensor_fault button_fault cell_imbalance \
         charge_mosfet_fault discharge_mosfet_fault current_limiter_fault"
    );
    assert_eq!(bits(1), paired(["cell_overvoltage", "cell_undervoltage", "pack_overvoltage", "pack_undervoltage"]));
    let thermal = [
        "charge_overtemperature",
        "charge_undertemperature",
        "discharge_overtemperature",
        "discharge_undertemperature",
    ];
    assert_eq!(bits(2), paired(thermal));
    assert_eq!(
        bits(3),
        "w:board_overtemperature board_overtemperature w:board_undertemperature board_undertemperature \
         mosfet_overtemperature w:mosfet_overtemperature  unnamed_fault"
    );
    assert_eq!(
        bits(4),
        "w:charge_overcurrent charge_overcurrent w:discharge_overcurrent discharge_overcurrent discharge_overcurrent \
         short_circuit discharge_overcurrent short_circuit"
    );
    assert_eq!(
        bits(5),
        "charger_overvoltage  w:low_soc low_soc too_low_to_charge reverse_polarity precharge_fault unnamed_fault"
    );
    assert_eq!(each_bit(19, 11, judge), ["sense_wire_fault"; 8]);
    assert_eq!(
        bits(13),
        "eeprom_fault clock_fault w:not_calibrated w:not_calibrated w:not_calibrated unnamed_fault unnamed_fault \
         unnamed_fault"
    );
}

#[test]
fn the_identity_and_the_settings_are_read() {
    let cells = "0DAC 0D48 0B54 0BB8 0E42 0D7A 0A8C 0B86 0D52 0000 0000 0000 0000 0000";
    let pack = "1680 157C 10E0 1270 0000 0000 0000 0000 0000 0000";
    let temperatures = "0CD1 0C9F 0AAB 0AC9 0000 0000 0000 0000 0D03 0CD1 09E3 0A47";
    let exchanges = [
        (ASK_VALUES, values()),
        (ASK_STATUS, status()),
        ("~200046510000FDAE", frame("20 00 46 00", &hex::encode("1101-AB12 \x10\x06CANProtocol:Victron "))),
        ("~200046470000FDA9", frame("20 00 46 00", &format!("00 24 {cells} {pack} {temperatures} 02 0102"))),
    ];
    let mut bench = connect::<SeplosV2>(&[]);
    converse(&mut bench, 10, &exchanges);
    let info = json!({ "model": "1101-AB12", "firmware_version": "16.6", "extra": { "can_protocol": "Victron" } });
    assert_eq!(json!(bench.info()), info);
    let settings = json!({
        "capacity_ah": 300.0, "balance_start_v": 3.41,
        "cell_overvoltage_warning_v": 3.5, "cell_overvoltage_warning_release_v": 3.4,
        "cell_undervoltage_warning_v": 2.9, "cell_undervoltage_warning_release_v": 3.0,
        "cell_overvoltage_trip_v": 3.65, "cell_overvoltage_release_v": 3.45,
        "cell_undervoltage_trip_v": 2.7, "cell_undervoltage_release_v": 2.95,
        "pack_overvoltage_trip_v": 57.6, "pack_overvoltage_release_v": 55.0,
        "pack_undervoltage_trip_v": 43.2, "pack_undervoltage_release_v": 47.2,
        "charge_overtemperature_trip_c": 55.0, "charge_overtemperature_release_c": 50.0,
        "charge_undertemperature_trip_c": 0.0, "charge_undertemperature_release_c": 3.0,
        "discharge_overtemperature_trip_c": 60.0, "discharge_overtemperature_release_c": 55.0,
        "discharge_undertemperature_trip_c": -20.0, "discharge_undertemperature_release_c": -10.0,
    });
    assert_eq!(json!(bench.settings().unwrap().values), settings);
}

#[test]
fn without_its_status_a_reading_has_no_switches_and_no_protections() {
    let mut bench = connect::<SeplosV2>(&[0]);
    converse(&mut bench, 20, &[(ASK_VALUES, values())]);
    let reading = *bench.readings().last().unwrap();
    assert_eq!(reading.voltage_v, Some(13.21));
    assert_eq!(reading.charge_enabled, None);
    assert_eq!(reading.protections, None);
}
