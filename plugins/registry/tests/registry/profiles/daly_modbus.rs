use std::collections::BTreeSet;
use std::time::Duration;

use packwatch_sdk::modbus::Read;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Setup, Transport};
use serde_json::json;

use super::{Board, assert_has, assert_sent, cells_v};

fn map_81() -> Board {
    Board::new("daly-modbus", 0, 0x81)
}

fn map_d2() -> Board {
    Board::new("daly-modbus", 1, 0xD2)
}

#[test]
fn map_81_is_answered_from_address_51() {
    let bench = map_81().polled();
    assert_sent(&bench, &["81 03 00 00 00 40 5B FA", "81 03 00 41 00 3E 8B CE", "81 03 01 78 00 4A 5A 18"]);
    let reading = json!({
        "voltage_v": 52.9, "current_a": -12.5, "soc_percent": 75, "soh_percent": null, "remaining_ah": 210, "cycles": 42,
        "cells_v": cells_v(16), "temperatures_c": { "probe1": 21, "probe2": -2, "probe3": null, "mosfet": 27, "board": null },
        "charge_enabled": true, "discharge_enabled": true, "balancing": true, "balance_current_a": -0.6, "protections": [],
        "extra": { "state": "discharging", "heating": true, "warnings": "no_parallel_link" },
    });
    assert_has(&json!(bench.readings()[0]), &reading);
    let info = json!({ "firmware_version": "41_SAMPLE_0001", "hardware_version": "HW-SAMPLE", "serial_number": "SERIAL-0001" });
    assert_has(&json!(bench.info()), &info);
    assert_has(&map_81().with(&[(0x4D, 7)]).reading(), &json!({ "balancing": null }));
}

#[test]
fn map_d2_is_read_whole_but_for_its_password() {
    let bench = map_d2().polled();
    assert_sent(&bench, &["D2 03 00 00 00 3E D7 B9", "D2 03 00 3E 00 09 F7 A3", "D2 03 00 A9 00 20 87 91"]);
    for read in bench.requests().into_iter().filter_map(Read::parse) {
        assert!(read.start + read.count <= 0xC9, "{read:?}");
    }
    let reading = json!({
        "voltage_v": 26.4, "current_a": 15, "soc_percent": 75, "remaining_ah": 210, "cycles": 42, "cells_v": cells_v(8),
        "temperatures_c": { "probe1": 21, "probe2": -2, "mosfet": 27, "board": null }, "charge_enabled": true,
        "discharge_enabled": false, "balancing": false, "balance_current_a": null, "extra": { "state": "charging" },
    });
    assert_has(&json!(bench.readings()[0]), &reading);
    assert_has(&json!(bench.info()), &json!({ "firmware_version": "FW-SAMPLE", "hardware_version": "HW-SAMPLE" }));
    let settings = json!({
        "capacity_ah": 280, "cell_overvoltage_trip_v": 3.65, "cell_undervoltage_warning_v": 2.7,
        "pack_undervoltage_trip_v": 20, "charge_overcurrent_trip_a": 150, "discharge_overcurrent_trip_a": 150,
        "charge_overtemperature_trip_c": 55, "charge_undertemperature_trip_c": 0, "discharge_undertemperature_trip_c": -20,
    });
    assert_has(&json!(bench.settings().unwrap().values), &settings);
}

#[test]
fn a_board_with_both_maps_is_one_pack() {
    let boards = [map_81(), map_d2()];
    let setup = Setup { transport: Transport::Serial, ..Setup::default() };
    let mut bench = Bench::with_driver(boards[0].entry.protocol.open(&setup).unwrap());
    bench.converse(Duration::from_secs(40), |request| boards.iter().flat_map(|board| board.answer(request)).collect());
    let addresses: BTreeSet<_> = bench.reports().map(|(address, _)| address).collect();
    assert_eq!(addresses, [Some(0x81)].into());
}

#[test]
fn each_register_of_faults_gives_its_low_byte_first() {
    let mut board = map_d2();
    board.assert_protections(
        0x3A,
        "- cell_overvoltage - cell_undervoltage - pack_overvoltage - pack_undervoltage
         - charge_overtemperature - charge_undertemperature - discharge_overtemperature - discharge_undertemperature",
    );
    board.assert_protections(
        0x3B,
        "- charge_overcurrent - discharge_overcurrent - high_soc - low_soc - cell_imbalance - temperature_imbalance - ?",
    );
    board.assert_protections(0x3D, "current_sensor_fault voltage_sensor_fault short_circuit too_low_to_charge ?");
}

#[test]
fn in_map_81_level_one_is_a_warning_and_any_higher_a_protection() {
    let mut board = map_81();
    board.assert_protections(
        0x6F,
        "- pack_overvoltage pack_overvoltage - pack_undervoltage pack_undervoltage short_circuit ?
         - charge_overcurrent charge_overcurrent - discharge_overcurrent discharge_overcurrent too_low_to_charge ?",
    );
    board.assert_protections(
        0x73,
        "temperature_sensor_fault eeprom_fault eeprom_fault clock_fault charge_mosfet_fault discharge_mosfet_fault
         precharge_fault precharge_fault software_lock software_lock software_lock software_lock - - - heater_fault",
    );
    let reading = board.with(&[(0x6D, 0x0119), (0x70, 0), (0x71, 4)]).reading();
    let extra = json!({ "warnings": "cell_imbalance,cell_overvoltage", "unnamed_bits": "113:0x4" });
    assert_has(&reading, &json!({ "protections": ["cell_undervoltage", "unnamed_fault"], "extra": extra }));
}
