use serde_json::json;

use super::{Board, assert_has, assert_sent, cells_v};

fn short() -> Board {
    Board::new("pace-modbus", 0, 1)
}

fn long() -> Board {
    Board::new("pace-modbus", 1, 1)
}

#[test]
fn the_short_layout_is_read_whole() {
    let bench = short().polled();
    assert_sent(&bench, &["01 03 00 00 00 25 84 11", "01 03 00 96 00 1E 25 EE"]);
    let reading = json!({
        "voltage_v": 52.92, "current_a": -12.5, "soc_percent": 75, "soh_percent": 98, "remaining_ah": 75,
        "capacity_ah": 99, "cycles": 42, "cells_v": cells_v(16), "charge_enabled": true, "discharge_enabled": true,
        "temperatures_c": { "probe1": 21, "probe4": -2, "mosfet": 27, "board": 25 }, "balancing": true, "protections": [],
    });
    assert_has(&json!(bench.readings()[0]), &reading);
    assert_has(&json!(bench.info()), &json!({ "firmware_version": "P16S100A-SAMPLE", "serial_number": "BOARD-0001" }));
    let settings = json!({
        "capacity_ah": 100, "pack_overvoltage_trip_v": 58.4, "cell_overvoltage_warning_v": 3.6,
        "cell_overvoltage_trip_v": 3.7, "cell_undervoltage_release_v": 2.95, "pack_undervoltage_delay_s": 2,
        "charge_overtemperature_trip_c": 55, "discharge_overtemperature_trip_c": 60,
        "charge_undertemperature_trip_c": -5, "discharge_undertemperature_release_c": -15,
    });
    assert_has(&json!(bench.settings().unwrap().values), &settings);
    assert_eq!(bench.rejections().len(), 0);
    assert_eq!(short().with(&[(1, 4961), (30, 0)]).reading()["cells_v"], cells_v(15));
}

#[test]
fn a_count_in_register_15_means_the_long_layout() {
    let bench = long().polled();
    assert_sent(&bench, &["01 03 00 00 00 3B 04 19", "01 03 00 AA 00 23 24 33"]);
    for reading in bench.readings() {
        let reading = json!(reading);
        assert_has(&reading, &json!({ "voltage_v": 13.21, "current_a": 15, "cells_v": cells_v(4), "protections": [] }));
        assert_eq!(reading["temperatures_c"], json!({ "probe1": 21.0, "probe2": -2.0, "mosfet": 27.0 }));
    }
    assert_has(&json!(bench.info()), &json!({ "firmware_version": "P4S200A-SAMPLE", "serial_number": "BOARD-0002" }));
    let short_reads = bench.requests().into_iter().filter(|request| request[2..6] == [0, 0, 0, 37]);
    assert_eq!(short_reads.count(), 1);
}

#[test]
fn each_alarm_bit_has_its_meaning() {
    let mut board = short();
    board.assert_protections(
        10,
        "cell_overvoltage cell_undervoltage pack_overvoltage pack_undervoltage charge_overcurrent discharge_overcurrent
         short_circuit charger_overvoltage charge_overtemperature discharge_overtemperature charge_undertemperature
         discharge_undertemperature mosfet_overtemperature board_overtemperature board_undertemperature ?",
    );
    long().assert_protections(
        11,
        "charge_mosfet_fault discharge_mosfet_fault temperature_sensor_fault ? cell_fault frontend_fault ? ?
         - - - - - - reverse_polarity -",
    );
    assert_eq!(board.with(&[(9, 0xC000)]).reading()["extra"]["warnings"], "low_soc,mosfet_overtemperature");
}
