//! The `aty` driver, through the SDK's contract.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod conversation;
mod frames;
mod masks;

use packwatch_aty::Aty;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Checksums, Reading, RejectReason, Setup};
use serde_json::{json, to_value};

use crate::frames::{frame_2021, identity_2021, legacy_status, parameter, status_2021};

fn decode(frames: &[Vec<u8>]) -> Bench {
    let mut bench = Bench::open::<Aty>(&Setup::default()).unwrap();
    bench.bytes(&frames.concat()).finish();
    bench
}

fn legacy_reading(changes: &[(usize, &str)]) -> Reading {
    decode(&[legacy_status(changes)]).readings()[0].clone()
}

#[test]
fn a_legacy_status_gives_a_reading() {
    let expected = json!({
        "voltage_v": 13.2, "current_a": -12.3, "soc_percent": 41.0, "remaining_ah": 68.769939, "capacity_ah": 170.0,
        "cycled_ah": 123.456, "uptime_s": 86400, "cells_v": [3.294, 3.295, 3.296, 3.297],
        "temperatures_c": { "mosfet": 22.0, "board": 21.0, "probe1": -5.0, "probe2": 20.0, "probe4": 0.0 },
        "charge_enabled": true, "discharge_enabled": true, "balancing": true, "protections": [], "protections_raw": 0,
        "extra": {
            "charge_mosfet_status": "on", "charge_mosfet_code": 1.0,
            "discharge_mosfet_status": "on", "discharge_mosfet_code": 1.0,
            "balancer_status": "spread_while_charging", "balancer_code": 2.0, "balancing_cells": [1.0, 0.0, 1.0, 0.0],
            "discharge_mosfet_drop_v": -1.7, "discharge_gate_v": 11.2, "charge_gate_v": 10.7,
            "zero_current_comparator": 684.0, "relay_code": 255.0,
            "log_word": 52386.0, "log_mosfet_code": 2.0, "log_cell": 5.0, "log_sequence": 19.0,
            "log_discharge_side": true,
        },
    });
    assert_eq!(to_value(legacy_reading(&[])).unwrap(), expected);
    assert_eq!(legacy_reading(&[(70, "FFFFFF95")]).current_a, Some(10.7));
    assert_eq!(legacy_reading(&[(70, "00000000")]).current_a.unwrap().to_string(), "0");
}

#[test]
fn a_2021_status_gives_a_reading() {
    let expected = json!({
        "voltage_v": 13.19, "current_a": -12.3, "soc_percent": 91.0, "soh_percent": 99.0, "remaining_ah": 252.602325,
        "capacity_ah": 280.0, "cycled_ah": 123.456, "uptime_s": 86400, "cells_v": [3.294, 3.295, 3.296, 3.297],
        "temperatures_c": { "mosfet": 28.0, "board": 29.0, "probe2": -5.0 },
        "charge_enabled": false, "discharge_enabled": true, "balancing": true,
        "protections": ["cell_overvoltage"], "protections_raw": 0x200,
        "extra": {
            "charge_mosfet_status": "cell_overvoltage", "charge_mosfet_code": 2.0,
            "discharge_mosfet_status": "on", "discharge_mosfet_code": 1.0,
            "balancer_status": "automatic", "balancer_code": 4.0, "balancing_cells": [0.0, 1.0, 0.0, 1.0],
            "discharge_mosfet_drop_v": -0.8, "discharge_gate_v": 13.0, "charge_gate_v": 0.3,
            "zero_current_comparator": 683.0, "state": "discharging", "permission_level": 5.0, "chemistry": "lfp",
            "protection_mask": "0x0000000000000002", "warning_mask": "0x8000010080000000",
            "warnings": "", "heating": false,
            "lifetime_discharged_ah": 21.93, "lifetime_charged_ah": 2.0,
            "lifetime_discharging_s": 3600.0, "lifetime_charging_s": 7200.0,
        },
    });
    assert_eq!(to_value(decode(&[status_2021(&[])]).readings()).unwrap(), json!([expected]));
}

#[test]
fn the_2021_identity_may_have_bytes_after_its_crc() {
    let bench = decode(&[identity_2021(), legacy_status(&[])[..2].to_vec(), status_2021(&[])]);
    let expected = json!({
        "model": "8ZM", "hardware_version": "8ZM", "firmware_version": "8ZMUB00-230101AB",
        "extra": { "generation": "2021" },
    });
    assert_eq!(to_value(bench.info()).unwrap(), expected);
    assert_eq!(bench.readings().len(), 1);
    assert_eq!(bench.rejections().len(), 0);
    assert_eq!(bench.settings(), None);
}

#[test]
fn every_mosfet_code_has_its_protection() {
    let table = "- - | - - | cell_overvoltage cell_undervoltage | charge_overcurrent discharge_overcurrent
        | - discharge_overcurrent | pack_overvoltage pack_undervoltage
        | charge_overtemperature discharge_overtemperature | mosfet_overtemperature mosfet_overtemperature
        | current_sensor_fault current_sensor_fault | sense_wire_fault sense_wire_fault
        | board_overtemperature board_overtemperature | unnamed_fault - | charge_start_failed short_circuit
        | charge_mosfet_fault discharge_mosfet_fault | - discharge_start_failed | software_lock software_lock
        | cell_overvoltage cell_undervoltage | charge_undertemperature discharge_undertemperature
        | cell_imbalance cell_imbalance | unnamed_fault self_test_failed | self_test_failed unnamed_fault
        | unnamed_fault unnamed_fault";
    for (code, row) in table.split('|').enumerate() {
        for (offset, expected) in [103, 104].into_iter().zip(row.split_whitespace()) {
            let reading = legacy_reading(&[(offset, &format!("{code:02X}"))]);
            let names: Vec<_> = reading.protections.as_ref().unwrap().iter().map(|name| name.as_str()).collect();
            assert_eq!(names.concat(), expected.trim_matches('-'), "code {code} at {offset}");
            let enabled = if offset == 103 { reading.charge_enabled } else { reading.discharge_enabled };
            assert_eq!(enabled, Some(code == 1));
        }
    }
    assert_eq!(legacy_reading(&[(103, "04 2A")]).protections_raw, Some(0x2A));
}

#[test]
fn a_broken_sense_wire_hides_no_cell() {
    let broken = legacy_status(&[(8, "03A6"), (103, "0909"), (123, "03")]);
    let cells_v = [Some(3.294), Some(0.934), Some(3.296), Some(3.297)];
    assert_eq!(decode(&[broken]).readings()[0].cells_v, cells_v);

    let last_is_dead = legacy_status(&[(12, "0000"), (103, "0909"), (123, "03")]);
    assert_eq!(decode(&[legacy_status(&[]), last_is_dead]).readings()[1].cells_v[3], Some(0.0));
}

#[test]
fn old_marks_for_a_missing_probe_give_no_temperature() {
    let sensors = |changes| legacy_reading(changes).temperatures_c.len();
    assert_eq!(sensors(&[(99, "0000 0000")]), 6);
    assert_eq!(sensors(&[(99, "0000 0000"), (75, "00000000")]), 4);
    assert_eq!(sensors(&[(95, "FFE2 FFE2 FFE2 FFE2")]), 2);
    assert_eq!(sensors(&[(91, "FFE3 FFE3 FFE2 FFE2 FFE2 FFE2")]), 6);
}

#[test]
fn a_capture_gives_the_settings_that_it_holds_at_its_end() {
    let legacy = decode(&[parameter(3, 3650), parameter(37, 0xFFFB), parameter(31, 1), parameter(33, 7)]);
    let expected = json!({ "cell_overvoltage_trip_v": 3.65, "charge_undertemperature_trip_c": -5.0 });
    assert_eq!(to_value(&legacy.settings().unwrap().values).unwrap(), expected);

    let block = decode(&[frame_2021(0x12, 0x68, &frames::bytes("E803 0500 D007 0A00"))]);
    assert_eq!(block.settings().unwrap().values.number("discharge_overcurrent_trip_a"), Some(200.0));
}

#[test]
fn each_round_of_a_capture_gives_its_settings_although_it_lacks_some() {
    let mut bench = Bench::open::<Aty>(&Setup::default()).unwrap();
    for (trip_mv, trip_v) in [(3600, 3.6), (3750, 3.75)] {
        bench.bytes(&parameter(3, trip_mv)).bytes(&parameter(74, 1));
        assert_eq!(bench.settings().unwrap().values.number("cell_overvoltage_trip_v"), Some(trip_v));
    }
}

#[test]
fn ffff_is_no_setting() {
    let parameters = [
        (3, 3650),
        (4, 0xFFFF),
        (25, 0xFFFF),
        (26, 55),
        (31, 0xE100),
        (32, 0xFFFF),
        (37, 0xFFFF),
        (38, 0xFFFF),
        (51, 0xFFFF),
    ];
    let bench = decode(&parameters.map(|(address, value)| parameter(address, value)));
    let expected = json!({ "cell_overvoltage_trip_v": 3.65, "charge_overtemperature_release_c": 55.0 });
    assert_eq!(to_value(&bench.settings().unwrap().values).unwrap(), expected);

    let withheld = decode(&[frame_2021(0x12, 0, &[0xFF; 0xB0]), frame_2021(0x12, 0x026C, &[0xFF; 32])]);
    assert_eq!(withheld.settings(), None);
    assert_eq!(withheld.info().unwrap().model, None);
}

#[test]
fn ffff_is_a_value_in_a_low_word_and_in_half_of_a_limit_for_the_cold() {
    let bench = decode(&[parameter(31, 0xFFFF), parameter(32, 0x05F5), parameter(37, 0xFFFF), parameter(38, 2)]);
    let expected = json!({
        "capacity_ah": 100.007935, "charge_undertemperature_trip_c": -1.0, "charge_undertemperature_release_c": 2.0,
    });
    assert_eq!(to_value(&bench.settings().unwrap().values).unwrap(), expected);
}

#[test]
fn the_2021_temperature_limits_are_whole_degrees() {
    let bench = decode(&[frame_2021(0x12, 0x38, &frames::bytes("3C00 3700 4100 3C00 5000 4600 FEFF 0200 ECFF F1FF"))]);
    let expected = json!({
        "charge_overtemperature_trip_c": 60.0, "charge_overtemperature_release_c": 55.0,
        "discharge_overtemperature_trip_c": 65.0, "discharge_overtemperature_release_c": 60.0,
        "mosfet_overtemperature_trip_c": 80.0, "mosfet_overtemperature_release_c": 70.0,
        "charge_undertemperature_trip_c": -2.0, "charge_undertemperature_release_c": 2.0,
        "discharge_undertemperature_trip_c": -20.0, "discharge_undertemperature_release_c": -15.0,
    });
    assert_eq!(to_value(&bench.settings().unwrap().values).unwrap(), expected);
}

#[test]
fn a_balancers_error_flags_are_no_part_of_a_cells_voltage() {
    let bench = decode(&[status_2021(&[(34, "DE8C DF2C FFFF")])]);
    let reading = bench.readings()[0];
    assert_eq!(reading.cells_v, [3.294, 3.295, 65.535, 3.297].map(Some));
    assert_eq!(to_value(reading.extra.get("cell_error_flags")).unwrap(), json!([4.0, 1.0, 7.0, 0.0]));
}

#[test]
fn a_wrong_checksum_drops_the_frame_unless_it_is_ignored() {
    for mut frame in [legacy_status(&[]), status_2021(&[])] {
        frame[40] ^= 1;
        let mut bench = Bench::open::<Aty>(&Setup { checksums: Checksums::Ignore, ..Setup::default() }).unwrap();
        assert_eq!(bench.bytes(&frame).readings().len(), 1);
        let bench = decode(&[frame]);
        assert_eq!(bench.readings().len(), 0);
        assert_eq!(bench.rejections()[0].reason, RejectReason::Checksum);
    }
}

#[test]
fn counts_that_overrun_a_2021_status_are_malformed_but_hide_no_protection() {
    let bench = decode(&[status_2021(&[(8, "40 20")])]);
    assert_eq!(bench.rejections()[0].reason, RejectReason::Malformed);
    assert_eq!(to_value(&bench.readings()[0].protections).unwrap(), json!(["cell_overvoltage"]));
    assert!(decode(&[frame_2021(0x11, 0, &[0xFF; 142])]).readings().is_empty());
}
