use serde_json::json;

use super::{Board, assert_has, assert_sent, cells_v, protections};

fn board() -> Board {
    Board::new("seplos-v3", 0, 0)
}

#[test]
fn a_lone_pack_at_address_zero_is_read_whole() {
    let bench = board().polled();
    assert_sent(
        &bench,
        &["00 04 10 00 00 11 35 17", "00 04 11 00 00 1A 75 2C", "00 01 12 00 00 90 38 CF", "00 04 17 00 00 33 B4 7A"],
    );
    let reading = json!({
        "voltage_v": 52.92, "current_a": -12.5, "remaining_ah": 210, "capacity_ah": 280, "cycled_ah": 3210,
        "soc_percent": 75, "soh_percent": 98.5, "cycles": 42, "cells_v": cells_v(16),
        "temperatures_c": { "probe1": 21, "probe3": 23, "probe4": -2, "probe5": null, "board": 25, "mosfet": 27 },
        "charge_enabled": true, "discharge_enabled": true, "balancing": true, "protections": [],
        "extra": { "discharge_current_limit_a": 150, "charge_current_limit_a": 140, "discharging": true, "heating": false },
    });
    let found = json!(bench.readings()[0]);
    assert_has(&found, &reading);
    let balancing: Vec<_> = (0..16).filter(|cell| found["extra"]["balancing_cells"][cell] == 1.0).collect();
    assert_eq!(balancing, [1, 15]);

    let info = json!({
        "model": "BMS16S200A", "firmware_version": "13", "serial_number": "SP00B0000000001",
        "extra": { "maker": "XZH", "pack_serial_number": "PACK-0001" },
    });
    assert_has(&json!(bench.info()), &info);
    let settings = json!({
        "cell_count": 16, "pack_overvoltage_trip_v": 57.6, "pack_undervoltage_trip_v": 43.2,
        "cell_overvoltage_trip_v": 3.65, "cell_overvoltage_release_v": 3.4, "cell_undervoltage_trip_v": 2.7,
        "charge_overtemperature_trip_c": 55, "charge_undertemperature_trip_c": -10,
        "discharge_overtemperature_trip_c": 60, "discharge_undertemperature_trip_c": -15,
    });
    assert_has(&json!(bench.settings().unwrap().values), &settings);
}

#[test]
fn each_bit_of_the_alarm_bytes_has_its_meaning() {
    let bytes = [
        (9, "- cell_overvoltage - cell_undervoltage - pack_overvoltage - pack_undervoltage"),
        (
            10,
            "- charge_overtemperature - charge_undertemperature - discharge_overtemperature - discharge_undertemperature",
        ),
        (11, "- board_overtemperature - board_undertemperature - mosfet_overtemperature - ?"),
        (12, "- charge_overcurrent charge_overcurrent - discharge_overcurrent discharge_overcurrent short_circuit ?"),
        (13, "short_circuit ? charge_overcurrent discharge_overcurrent"),
        (14, "? ? - low_soc -"),
        (16, "- - - - - - - -"),
        (17, "temperature_sensor_fault frontend_fault charge_mosfet_fault discharge_mosfet_fault cell_fault"),
    ];
    let mut board = board();
    for (byte, names) in bytes {
        for (name, bit) in names.split(' ').zip(0..) {
            let reading = board.with(&[(0x1200 + 8 * byte + bit, 1)]).reading();
            assert_eq!(reading["protections"], protections(name), "byte {byte}, bit {bit}");
        }
    }
    let warned = board.with(&[(0x1200 + 19, 1), (0x1200 + 8 * 10 + 2, 1)]).reading();
    assert_eq!(warned["extra"]["warnings"], "cell_overvoltage,charge_undertemperature");
}
