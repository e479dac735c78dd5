use std::time::Duration;

use packwatch_sdk::ble::Device;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Setup, Transport};
use serde_json::json;

use super::{Board, assert_has, assert_sent};

fn board() -> Board {
    Board::new("renogy", 0, 0x30)
}

#[test]
fn a_pack_is_read_whole() {
    let bench = board().polled();
    assert_sent(
        &bench,
        &["30 03 13 88 00 22 45 5C", "30 03 13 B2 00 07 A4 8A", "30 03 13 EC 00 08 85 5C", "30 03 13 F0 00 1C 44 95"],
    );
    let reading = json!({
        "voltage_v": 13.3, "current_a": -12.5, "remaining_ah": 75, "capacity_ah": 100, "soc_percent": 75, "cycles": 42,
        "cells_v": [3.3, 3.3, 3.4, 3.3], "temperatures_c": { "probe1": 21.5, "probe2": -2, "probe3": null },
        "charge_enabled": true, "discharge_enabled": true, "protections": [],
        "extra": { "charge_voltage_limit_v": 14.8, "discharge_current_limit_a": 100, "discharging": true },
    });
    assert_has(&json!(bench.readings()[0]), &reading);
    let info = json!({ "serial_number": "SAMPLE-0001", "model": "RBT100LFP12S", "firmware_version": "0102" });
    assert_has(&json!(bench.info()), &info);
    let settings = json!({
        "cell_overvoltage_trip_v": 3.7, "cell_undervoltage_warning_v": 3, "cell_undervoltage_trip_v": 2.5,
        "charge_overtemperature_trip_c": 55, "pack_overvoltage_trip_v": 14.8, "discharge_undertemperature_trip_c": -20,
    });
    assert_has(&json!(bench.settings().unwrap().values), &settings);
    assert_has(&board().with(&[(5046, 0), (5047, 0)]).reading(), &json!({ "soc_percent": null }));
}

#[test]
fn the_current_of_a_pro_is_in_tenths_by_its_name_or_by_the_option() {
    let board = board();
    for (name, options, current_a) in [
        ("BT-TH-0001", json!({}), -12.5),
        ("RNGRBP0001", json!({}), -125.0),
        ("RNGC0001", json!({ "current_factor": 1 }), -12.5),
        ("Renamed", json!({ "current_factor": "10" }), -125.0),
    ] {
        let setup =
            Setup { transport: Transport::Ble, options: options.as_object().unwrap().clone(), ..Setup::default() };
        let driver = board.entry.protocol.open_device(&setup, &Device::new([0; 6], Some(name))).unwrap();
        let mut bench = Bench::with_driver(driver);
        bench.converse(Duration::from_secs(1), |request| board.answer(request));
        assert_eq!(bench.readings()[0].current_a, Some(current_a), "{name}");
    }
}

#[test]
fn each_alarm_bit_has_its_meaning() {
    let mut board = board();
    board.assert_protections(
        5106,
        "short_circuit - - - charge_overcurrent discharge_overcurrent pack_overvoltage cell_undervoltage cell_overvoltage
         charge_overcurrent discharge_overcurrent discharge_undertemperature discharge_overtemperature
         charge_undertemperature charge_overtemperature pack_undervoltage",
    );
    let warned = board.with(&[(5101, 2), (5107, 0x2811)]).reading();
    let extra =
        json!({ "warnings": "cell_undervoltage,cell_voltage,charge_undertemperature", "heating": true, "full": true });
    assert_has(&warned, &json!({ "protections": [], "extra": extra }));
}
