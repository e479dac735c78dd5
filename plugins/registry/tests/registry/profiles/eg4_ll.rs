use serde_json::json;

use super::{Board, assert_has, assert_sent, cells_v};

fn board() -> Board {
    Board::new("eg4-ll", 0, 1)
}

#[test]
fn a_pack_is_read_whole() {
    let bench = board().polled();
    assert_sent(&bench, &["01 03 00 00 00 27 05 D0"]);
    let reading = json!({
        "voltage_v": 52.92, "current_a": -12.5, "soc_percent": 75, "soh_percent": 98, "capacity_ah": 100, "cycles": 42,
        "cells_v": cells_v(16), "temperatures_c": { "board": 24, "probe1": 21, "probe2": 22, "probe3": 23, "probe4": -2 },
        "balancing": true, "protections": [], "remaining_ah": null, "charge_enabled": null,
        "extra": { "state": "discharging", "charge_current_limit_a": 100 },
    });
    assert_has(&json!(bench.readings()[0]), &reading);
    let info = json!({ "model": "LFP-51.2V100Ah-SAMPLE", "firmware_version": "Z01T01", "serial_number": "2024-01-02" });
    assert_has(&json!(bench.info()), &info);
    assert_has(&json!(bench.settings().unwrap().values), &json!({ "cell_count": 16, "capacity_ah": 100 }));
}

#[test]
fn what_a_small_pack_lacks_is_absent() {
    let reading = board().with(&[(0, 1321), (36, 4), (31, 0), (32, 0), (33, 0x00C8), (34, 0)]).reading();
    assert_has(&reading, &json!({ "cells_v": cells_v(4), "capacity_ah": null }));
    assert_eq!(reading["temperatures_c"], json!({ "probe1": 0.0, "board": 24.0 }));
}

#[test]
fn the_master_of_a_bank_gives_no_reading() {
    let zeros: Vec<_> = (0..=18).map(|register| (register, 0)).collect();
    let bench = board().with(&zeros).polled();
    assert_eq!(bench.reports().count(), 0);
}

#[test]
fn each_alarm_bit_has_its_meaning() {
    let mut board = board();
    board.assert_protections(
        27,
        "pack_overvoltage cell_overvoltage pack_undervoltage cell_undervoltage charge_overcurrent discharge_overcurrent
         board_temperature_fault mosfet_overtemperature charge_overtemperature discharge_overtemperature
         charge_undertemperature discharge_undertemperature low_soc short_circuit ? ?",
    );
    board.assert_protections(28, "voltage_sensor_fault temperature_sensor_fault current_sensor_fault ? cell_imbalance");
    let warned = board.with(&[(26, 0x2002)]).reading();
    assert_has(&warned, &json!({ "protections": [], "extra": { "warnings": "cell_overvoltage,float_stopped" } }));
}
