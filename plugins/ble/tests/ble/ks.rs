use packwatch_ble::Ks;
use packwatch_sdk::RejectReason;
use packwatch_sdk::polled::Polled;
use packwatch_sdk::testing::Bench;
use serde_json::json;

use crate::support::*;

type Driver = Polled<Ks>;

const CELLS: &str = "7B 02 09 04 0CE5 0CE6 0CE7 0CE8 7D";

fn status(command: u8, alarms: u64) -> Vec<u8> {
    let measurements = "004B 0529 00C8 00F0 00FA FF06 1D4C 2710 2904 0000 000C 00000002";
    bytes(&format!("7B {command:02X} 20 {measurements} 0018 {alarms:04X} 0063 7D"))
}

#[test]
fn a_pack_is_polled() {
    let bench = poll::<Driver>(&vec![
        (bytes("7B 01 00 7D"), status(0x01, 0)),
        (bytes("7B 02 00 7D"), bytes(CELLS)),
        (bytes("7B 03 00 7D"), bytes("7B 03 05 02 0B7D 0A79 7D")),
        (bytes("7B 0B 00 7D"), bytes("7B 0B 04 534E3432 7D")),
        (bytes("7B F4 00 7D"), bytes("7B F4 03 01 02 0D 7D")),
        (bytes("7B 74 00 7D"), bytes("7B 74 02 5637 7D")),
        (bytes("7B 0A 00 7D"), bytes("7B 0A 04 FFFFFFFF 7D")),
    ]);
    let expected = json!({
        "voltage_v": 13.21, "current_a": -2.5, "soc_percent": 75.0, "soh_percent": 99.0, "remaining_ah": 75.0,
        "capacity_ah": 100.0, "cycles": 12, "cells_v": [3.301, 3.302, 3.303, 3.304],
        "temperatures_c": { "board": 24.0, "mosfet": 25.0, "probe1": 21.0, "probe2": -5.0 },
        "charge_enabled": false, "discharge_enabled": true, "balancing": true, "protections": [], "protections_raw": 0,
        "extra": { "design_capacity_ah": 105.0, "current_limiting": true },
    });
    assert_eq!(reading(&bench), expected);
    let identity =
        json!({ "firmware_version": "1.2.13", "serial_number": "SN42", "extra": { "module_version": "V7" } });
    assert_eq!(info(&bench), identity);
}

#[test]
fn a_board_that_knows_only_the_other_status_is_asked_for_that_from_then_on() {
    let battery = vec![(bytes("7B 61 00 7D"), status(0x61, 0))];
    let mut bench = Bench::open::<Driver>(&live()).unwrap();
    cycle(&mut bench, &battery);
    assert_eq!(reading(&bench)["voltage_v"], 13.21);
    assert_eq!(cycle(&mut bench, &battery)[..2], ["7B 61 00 7D", "7B 02 00 7D"].map(bytes));
}

#[test]
fn a_status_may_end_before_the_state_of_health() {
    let reading = reading_of::<Driver>(&[bytes("7B 01 1E 004B 0529 00*26 7D")]);
    assert_eq!(reading["voltage_v"], 13.21);
    assert_eq!(reading.get("soh_percent"), None);
}

#[test]
fn each_alarm_has_its_name() {
    assert_alarm_bits::<Driver>(
        |word| status(0x01, word),
        "cell_overvoltage cell_undervoltage pack_overvoltage pack_undervoltage charge_overtemperature
         charge_undertemperature discharge_overtemperature discharge_undertemperature charge_overcurrent
         discharge_overcurrent short_circuit frontend_fault software_lock charge_mosfet_fault discharge_mosfet_fault ?",
    );
}

#[test]
fn lengths_and_values_stand_in_for_the_checksum() {
    assert_rejected::<Driver>(damaged(bytes(CELLS), 12), RejectReason::Malformed);
    assert_rejected::<Driver>(bytes("7B 01 20 41*32 7D"), RejectReason::Implausible);
    assert_rejected::<Driver>(bytes("7B 02 05 02 4141 4242 7D"), RejectReason::Implausible);
    assert!(decode::<Driver>(&[damaged(bytes(CELLS), 3)]).readings().is_empty());
}

#[test]
fn one_impossible_cell_is_passed_on() {
    let reading = reading_of::<Driver>(&[bytes("7B 02 09 04 0CE5 0000 19CC 0CE8 7D")]);
    assert_eq!(reading["cells_v"], json!([3.301, 0.0, 6.604, 3.304]));
}
