use serde_json::json;

use super::{Board, assert_has, assert_sent, cells_v};

fn voltronic() -> Board {
    Board::new("felicity", 0, 1)
}

fn own() -> Board {
    Board::new("felicity", 1, 1)
}

#[test]
fn voltronics_map_counts_registers_in_its_replies() {
    let bench = voltronic().polled();
    assert_sent(&bench, &["01 03 00 10 00 15 85 C0", "01 03 00 25 00 11 94 0D", "01 03 00 70 00 05 84 12"]);
    let reading = json!({
        "voltage_v": 52.92, "current_a": -12.5, "soc_percent": 75, "capacity_ah": 280, "cells_v": cells_v(16),
        "temperatures_c": { "probe1": 21.5, "probe2": -2, "probe3": null }, "charge_enabled": false,
        "discharge_enabled": true, "protections": null,
        "extra": { "charge_voltage_limit_v": 56.8, "discharge_current_limit_a": 150, "charge_requested": true },
    });
    assert_has(&json!(bench.readings()[0]), &reading);
    assert_eq!(voltronic().with(&[(0x31, 0xFF83)]).reading()["current_a"], -12.5);
    assert_eq!(voltronic().with(&[(0x30, 3), (0x31, 0)]).reading()["current_a"], 0.3);
}

#[test]
fn small_numbers_are_in_the_units_of_voltronics_own_sheet() {
    let coarse = [(0x10, 4), (0x11, 33), (0x12, 33), (0x13, 34), (0x14, 33), (0x26, 298), (0x27, 271), (0x32, 133)];
    let reading = json!({
        "voltage_v": 13.3, "cells_v": [3.3, 3.3, 3.4, 3.3], "temperatures_c": { "probe1": 24.9, "probe2": -2.1 },
    });
    assert_has(&voltronic().with(&coarse).reading(), &reading);
    assert_eq!(voltronic().with(&[(0x12, 450)]).reading()["cells_v"][1], 0.45);
}

#[test]
fn felicitys_own_map_has_discharge_positive_and_7fff_for_no_value() {
    let bench = own().polled();
    assert_sent(
        &bench,
        &["01 03 13 02 00 0A 60 89", "01 03 13 2A 00 14 60 89", "01 03 13 1C 00 04 81 4B", "01 03 F8 0B 00 01 C4 A8"],
    );
    let reading = json!({
        "voltage_v": 26.43, "current_a": -12.5, "soc_percent": 75, "cells_v": cells_v(8), "protections": [],
        "temperatures_c": { "board": 25, "probe1": 21, "probe2": -2, "probe3": null },
        "charge_enabled": true, "discharge_enabled": true,
        "extra": { "charge_voltage_limit_v": 28.4, "discharge_current_limit_a": 150 },
    });
    assert_has(&json!(bench.readings()[0]), &reading);
    assert_has(&json!(bench.info()), &json!({ "firmware_version": "519" }));
    own().assert_protections(
        0x1304,
        "? ? cell_overvoltage cell_undervoltage charge_overcurrent discharge_overcurrent board_overtemperature ?
         battery_overtemperature battery_undertemperature",
    );
}
