use packwatch_ble::Abc;
use packwatch_sdk::checksum::crc8_maxim;
use packwatch_sdk::polled::Polled;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Reading, RejectReason};
use serde_json::json;

use crate::support::*;

type Driver = Polled<Abc>;

const MEASUREMENTS: &str = "F0 346700 3CF6FF A08601 F82401 0C00 4B";
const FIRST_CELLS: &str = "F4 01E50C00 02E60C00 03E70C00 04E80C00";
const LAST_CELLS: &str = "F4 05E50C00 06E60C00 07E70C00 08E80C00";
const DETAILS: &str = "F3 18 05 11 000000 01 00 01";

fn frames(texts: &[&str]) -> Vec<u8> {
    let frame = |text: &&str| {
        let mut frame = bytes(&format!("CC {text}"));
        frame.resize(19, 0);
        frame.push(crc8_maxim(&frame));
        frame
    };
    texts.iter().flat_map(frame).collect()
}

fn battery() -> Battery {
    vec![
        (bytes("EE C1 00 00 00 CE"), frames(&[MEASUREMENTS, "F2 00 01 02 FBFF 1200"])),
        (bytes("EE C2 00 00 00 46"), frames(&[MEASUREMENTS, DETAILS, FIRST_CELLS, LAST_CELLS])),
        (bytes("EE C4 00 00 00 4F"), frames(&["F9"])),
        (bytes("EE C0 00 00 00 41"), frames(&["F1 54455354 0D"])),
    ]
}

#[test]
fn a_pack_is_polled() {
    let bench = poll::<Driver>(&battery());
    let expected = json!({
        "voltage_v": 26.42, "current_a": -2.5, "soc_percent": 75.0, "remaining_ah": 75.0, "capacity_ah": 100.0,
        "cycles": 12, "cells_v": [3.301, 3.302, 3.303, 3.304, 3.301, 3.302, 3.303, 3.304],
        "temperatures_c": { "probe1": -5.0, "probe2": 18.0 }, "charge_enabled": false, "discharge_enabled": true,
        "balancing": true, "protections": [], "protections_raw": 0, "extra": { "heating": true },
    });
    assert_eq!(reading(&bench), expected);
    assert_eq!(info(&bench), json!({ "model": "TEST", "extra": { "manufacture_date": "2024-05-17" } }));
}

#[test]
fn lost_cells_are_asked_for_again() {
    let battery = battery();
    let partial = frames(&[MEASUREMENTS, DETAILS, FIRST_CELLS]);
    let mut answers = [&battery[0].1, &partial, &battery[1].1, &battery[2].1].into_iter();
    let mut bench = Bench::open::<Driver>(&live()).unwrap();
    bench.converse(SECOND * 3, |_| answers.next().cloned().unwrap_or_default());
    assert_eq!(bench.requests()[1..3], [&battery[1].0, &battery[1].0]);
    assert_eq!(bench.readings().len(), 1);
    assert_eq!(bench.readings()[0].cells_v.len(), 8);
}

#[test]
fn a_board_that_never_tells_its_alarms_has_no_protections_and_is_soon_spared_the_request() {
    let mut battery = battery();
    battery.remove(2);
    let mut bench = Bench::open::<Driver>(&live()).unwrap();
    for _ in 0..3 {
        cycle(&mut bench, &battery);
    }
    assert_eq!(cycle(&mut bench, &battery), requests_of(&battery[..2]));
    assert_eq!(bench.readings().len(), 4);
    assert_eq!(reading(&bench).get("protections"), None);
}

#[test]
fn the_second_measurements_of_a_cycle_do_not_start_a_reading() {
    let cycle: Vec<_> = battery().into_iter().take(2).flat_map(|(_, answer)| answer).collect();
    let bench = decode::<Driver>(&[cycle.clone(), cycle]);
    let is_whole = |reading: &&Reading| reading.cells_v.len() == 8 && reading.charge_enabled.is_some();
    assert_eq!(bench.readings().iter().map(is_whole).collect::<Vec<_>>(), [true, true]);
}

#[test]
fn the_lowest_bit_of_each_byte_is_an_unnamed_fault() {
    let reading = reading_of::<Driver>(&[frames(&[MEASUREMENTS, "F9 02 00 01 00*12 01"])]);
    assert_eq!(reading["protections"], json!(["unnamed_fault"]));
    assert_eq!(reading["protections_raw"], 0x8004);
}

#[test]
fn a_frame_that_may_be_noise_gives_no_reading() {
    assert_rejected::<Driver>(damaged(frames(&[MEASUREMENTS]), 3), RejectReason::Checksum);
    assert_rejected::<Driver>(frames(&["F0 41*17"]), RejectReason::Implausible);
    assert!(decode::<Driver>(&[frames(&["F9 41*17"])]).readings().is_empty());
}

#[test]
fn a_capture_need_not_begin_with_the_measurements() {
    let reading = reading_of::<Driver>(&[frames(&["F2 00 01 01 FBFF", MEASUREMENTS, DETAILS])]);
    assert_eq!(reading["temperatures_c"], json!({ "probe1": -5.0 }));
    assert_eq!(reading["voltage_v"], 26.42);
    assert_eq!(reading_of::<Driver>(&[frames(&[FIRST_CELLS])]), json!({ "cells_v": [3.301, 3.302, 3.303, 3.304] }));
}
