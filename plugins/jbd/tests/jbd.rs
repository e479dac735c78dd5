//! The `jbd` driver, through the SDK's contract.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

use std::time::Duration;

use packwatch_jbd::Jbd;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Checksums, Reading, RejectReason, Report, Setup, Transport, checksum};
use serde_json::{json, to_value};

const BASIC: &str = "0528 FDA4 77DD DAC0 000C 3165 0005 0000 1020 21 4B 02 04 02 0B8B 0A79";
const SHORTED: &str = "0528 FDA4 77DD DAC0 000C 3165 0005 0000 0400 21 4B 02 04 02 0B8B 0A79";
const CELLS: &str = "0CDD 0C77 0CE0 0CE1";
const MODEL: &str = "4A42442D34532D54455354";
const REQUESTS: [&str; 3] = ["DD A5 03 00 FF FD 77", "DD A5 04 00 FF FC 77", "DD A5 05 00 FF FB 77"];
const GAP: Duration = Duration::from_millis(30);
const SECOND: Duration = Duration::from_secs(1);

fn bytes(hex: &str) -> Vec<u8> {
    hex::decode(hex.replace(' ', "")).unwrap()
}

fn reply(register: u8, data: &str) -> Vec<u8> {
    let data = bytes(data);
    let summed = [&[0, data.len() as u8], &data[..]].concat();
    [&[0xDD, register], &summed[..], &checksum::sum16(&summed).wrapping_neg().to_be_bytes(), &[0x77]].concat()
}

fn decode(frames: &[Vec<u8>]) -> Bench {
    let mut bench = Bench::open::<Jbd>(&Setup::default()).unwrap();
    bench.bytes(&frames.concat()).finish();
    bench
}

fn reading_of(basic: &str) -> Reading {
    decode(&[reply(3, basic)]).readings()[0].clone()
}

fn has_short_circuit(reading: &Reading) -> bool {
    reading.protections.as_ref().is_some_and(|active| active.contains("short_circuit"))
}

fn connect() -> Bench {
    Bench::open::<Jbd>(&Setup { transport: Transport::Serial, interval: SECOND * 5, ..Setup::default() }).unwrap()
}

/// For each reading, whether it has the basic information and whether it has the cells.
fn halves(bench: &Bench) -> Vec<(bool, bool)> {
    bench.readings().iter().map(|reading| (reading.voltage_v.is_some(), !reading.cells_v.is_empty())).collect()
}

#[test]
fn three_replies_give_a_reading_the_identity_and_the_settings() {
    let bench = decode(&[bytes(REQUESTS[0]), reply(3, BASIC), vec![0xFF], reply(4, CELLS), reply(5, MODEL)]);
    let expected = json!([{
        "voltage_v": 13.2, "current_a": -6.04, "soc_percent": 75.0, "remaining_ah": 306.85, "capacity_ah": 560.0,
        "cycles": 12, "cells_v": [3.293, 3.191, 3.296, 3.297], "temperatures_c": { "probe1": 22.4, "probe2": -5.0 },
        "charge_enabled": false, "discharge_enabled": true, "balancing": true,
        "protections": ["charge_undertemperature", "software_lock"], "protections_raw": 0x1020,
        "extra": { "balancing_cells": [1.0, 0.0, 1.0, 0.0] },
    }]);
    assert_eq!(to_value(bench.readings()).unwrap(), expected);
    let info =
        json!({ "model": "JBD-4S-TEST", "firmware_version": "2.1", "extra": { "manufacture_date": "2024-11-05" } });
    assert_eq!(to_value(bench.info()).unwrap(), info);
    assert_eq!(
        to_value(&bench.settings().unwrap().values).unwrap(),
        json!({ "cell_count": 4.0, "probe_count": 2.0, "capacity_ah": 560.0 })
    );
    assert!(bench.rejections().is_empty());
}

#[test]
fn a_model_that_comes_first_gives_one_whole_identity() {
    let frames = [reply(5, MODEL), reply(3, BASIC), reply(4, CELLS)];
    for bench in [decode(&frames), decode(&frames[..2])] {
        assert_eq!(bench.reports().filter(|(_, report)| matches!(report, Report::Info(_))).count(), 1);
        assert_eq!(bench.info().unwrap().model.as_deref(), Some("JBD-4S-TEST"));
        assert_eq!(bench.info().unwrap().firmware_version.as_deref(), Some("2.1"));
    }
}

#[test]
fn each_bit_has_its_protection() {
    let names = "cell_overvoltage cell_undervoltage pack_overvoltage pack_undervoltage charge_overtemperature
        charge_undertemperature discharge_overtemperature discharge_undertemperature charge_overcurrent
        discharge_overcurrent short_circuit frontend_fault software_lock unnamed_fault unnamed_fault unnamed_fault";
    for (bit, name) in names.split_whitespace().enumerate() {
        let bench = decode(&[reply(3, &BASIC.replace("1020", &format!("{:04X}", 1 << bit)))]);
        assert_eq!(to_value(&bench.readings()[0].protections).unwrap(), json!([name]));
    }
}

#[test]
fn appended_fields_are_fine_and_large_packs_count_in_tenths() {
    let bench = decode(&[reply(3, &format!("{} 000000DAC077DD0000", BASIC.replace("4B 02", "4B 82")))]);
    let reading = bench.readings()[0];
    assert_eq!(reading.current_a, Some(-60.4));
    assert_eq!(reading.capacity_ah, Some(5600.0));
    assert_eq!(reading.temperatures_c.len(), 2);
}

#[test]
fn the_tail_gives_tenths_the_full_capacity_and_warnings() {
    let bench = decode(&[reply(3, &format!("{BASIC} 88 0801 19A9 77DD 8110"))]);
    let reading = bench.readings()[0];
    assert_eq!(reading.voltage_v, Some(13.2));
    assert_eq!(reading.current_a, Some(-60.4));
    assert_eq!(reading.remaining_ah, Some(3068.5));
    assert_eq!(reading.capacity_ah, Some(656.9));
    assert_eq!(reading.extra.get("warnings"), Some(&"cell_overvoltage,low_soc".into()));
    assert_eq!(&reading.protections, &reading_of(BASIC).protections);
    assert_eq!(reading.balance_current_a, None);
    assert_eq!(bench.settings().unwrap().values.number("capacity_ah"), Some(5600.0));

    assert_eq!(reading_of(&format!("{BASIC} 00 0000 6D60 77DD 0000 FFFF")).capacity_ah, Some(280.0));
    assert_eq!(reading_of(&format!("{BASIC} 00 0000 0000 77DD 0000")).capacity_ah, Some(560.0));
}

#[test]
fn other_bytes_after_the_probes_are_ignored() {
    for other in ["8B 870B 9464 0000 0000", "88 0000 19A9 77DD 00"] {
        assert_eq!(reading_of(&format!("{BASIC} {other}")), reading_of(BASIC), "{other}");
    }
}

#[test]
fn replies_of_2018_are_told_apart_by_their_data() {
    let named = decode(&[reply(3, BASIC), reply(4, CELLS), reply(5, MODEL)]);
    let unnamed = decode(&[BASIC, CELLS, MODEL].map(|data| reply(0xA5, data)));
    assert_eq!(unnamed.actions, named.actions);
    assert_eq!(decode(&[reply(0xA5, "FFFF 0CDD")]).rejections()[0].reason, RejectReason::Malformed);
}

#[test]
fn a_reply_of_2018_answers_the_last_request() {
    let mut bench = connect();
    bench.converse(SECOND, |request| {
        let data = [BASIC, "FFFF 0C77 0CE0 0CE1", "4A4244 0000"][usize::from(request[2] - 3)];
        [request, &reply(0xA5, data)].concat()
    });
    assert_eq!(bench.readings()[0].cells_v[..2], [Some(65.535), Some(3.191)]);
    assert_eq!(bench.info().unwrap().model.as_deref(), Some("JBD"));

    let setting_read_by_another_tool = [bytes("DD A5 24 00 FF DC 77"), reply(0xA5, "0E42")];
    assert!(decode(&setting_read_by_another_tool).readings().is_empty());
}

#[test]
fn an_impossible_probe_is_passed_on_beside_the_protection() {
    let reading = reading_of(&SHORTED.replace("0B8B 0A79", "FFFF 0000"));
    assert_eq!(to_value(&reading.temperatures_c).unwrap(), json!({ "probe1": 6280.4, "probe2": -273.1 }));
    assert!(has_short_circuit(&reading));
}

#[test]
fn impossible_counts_cost_neither_the_protection_nor_the_cells() {
    let bench = decode(&[reply(3, &SHORTED.replace("04 02 0B8B", "00 FF 0B8B")), reply(4, CELLS)]);
    let reading = bench.readings()[0];
    assert!(has_short_circuit(reading));
    assert!(reading.suspect);
    assert_eq!(reading.cells_v.len(), 4);
    assert_eq!(reading.temperatures_c.len(), 0);
}

#[test]
fn a_fault_survives_the_reply_to_a_retry_and_the_end_of_the_link() {
    let mut retried = connect();
    retried.wait(SECOND).bytes(&reply(3, SHORTED)).wait(GAP).bytes(&reply(3, BASIC)).bytes(&reply(4, CELLS));
    assert_eq!(retried.readings().into_iter().map(has_short_circuit).collect::<Vec<_>>(), [true, false]);
    assert!(has_short_circuit(connect().bytes(&reply(3, SHORTED)).finish().readings()[0]));
}

#[test]
fn a_capture_pairs_the_halves_that_it_has() {
    let bench = decode(&[reply(3, BASIC), reply(3, BASIC), reply(4, CELLS), reply(4, CELLS)]);
    assert_eq!(halves(&bench), [(true, false), (true, true), (false, true)]);
    assert_eq!(bench.info().unwrap().firmware_version.as_deref(), Some("2.1"));
    assert_eq!(halves(&decode(&[reply(4, CELLS), reply(3, BASIC)])), [(true, true)]);
    assert_eq!(halves(&decode(&[reply(4, CELLS), reply(3, BASIC), reply(4, CELLS)])), [(false, true), (true, true)]);
}

#[test]
fn a_reply_whose_register_byte_is_damaged_is_not_misread() {
    for (register, data) in [(3, CELLS), (3, &CELLS.repeat(4)), (4, BASIC), (4, "4A42442D34532D544553"), (5, CELLS)] {
        let bench = decode(&[reply(3, BASIC), reply(register, data)]);
        assert_eq!(halves(&bench), vec![(true, false)]);
        assert_eq!(bench.rejections()[0].reason, RejectReason::Malformed);
    }
    assert!(connect().bytes(&reply(4, CELLS)).rejections()[0].detail.contains("not asked for"));
}

#[test]
fn a_refusal_and_a_wrong_checksum_are_counted() {
    assert!(decode(&[bytes("DD 03 80 00 FF 80 77")]).rejections()[0].detail.contains("refused"));
    let mut frame = reply(3, BASIC);
    frame[5] ^= 1;
    let mut bench = Bench::open::<Jbd>(&Setup { checksums: Checksums::Ignore, ..Setup::default() }).unwrap();
    assert_eq!(bench.bytes(&frame).finish().readings().len(), 1);
    assert_eq!(decode(&[frame]).rejections()[0].reason, RejectReason::Checksum);
}

#[test]
fn it_sends_only_reads_and_asks_for_the_model_once() {
    let mut bench = connect();
    bench.bytes(&reply(3, BASIC)).wait(GAP).bytes(&reply(4, CELLS)).wait(GAP).bytes(&reply(5, MODEL));
    bench.wait(SECOND * 5).bytes(&reply(3, BASIC)).wait(GAP).bytes(&reply(4, CELLS)).wait(SECOND);
    assert_eq!(bench.requests(), [0, 1, 2, 0, 1].map(|index| bytes(REQUESTS[index])));
    assert_eq!(halves(&bench), [(true, true); 2]);
}

#[test]
fn a_sleeping_board_is_asked_again_and_its_late_reply_does_no_harm() {
    let mut bench = connect();
    bench.wait(SECOND).bytes(&reply(3, BASIC)).wait(GAP).bytes(&reply(3, BASIC)).bytes(&reply(4, CELLS));
    assert_eq!(bench.requests(), [0, 0, 1].map(|index| bytes(REQUESTS[index])));
    assert_eq!(halves(&bench), vec![(true, true)]);
    assert_eq!(bench.rejections().len(), 0);
}

#[test]
fn a_damaged_reply_is_asked_for_again_without_the_whole_wait() {
    let mut damaged = reply(3, BASIC);
    damaged[5] ^= 1;
    assert_eq!(connect().bytes(&damaged).wait(SECOND / 4).requests(), [bytes(REQUESTS[0]), bytes(REQUESTS[0])]);
}

#[test]
fn a_missing_half_is_never_filled_from_another_cycle() {
    let mut bench = connect();
    bench.bytes(&reply(3, BASIC)).wait(SECOND * 4).bytes(&reply(4, CELLS)).wait(SECOND);
    bench.bytes(&reply(3, BASIC)).wait(SECOND * 4);
    assert_eq!(halves(&bench), vec![(true, false); 2]);
    assert_eq!(bench.rejections().len(), 1);
}

#[test]
fn a_board_that_does_not_tell_its_model_still_has_an_identity() {
    let mut bench = connect();
    for _ in 0..5 {
        bench.bytes(&reply(3, BASIC)).wait(GAP).bytes(&reply(4, CELLS)).wait(SECOND * 5 - GAP);
    }
    assert_eq!(bench.requests().iter().filter(|request| request[2] == 5).count(), 3);
    assert_eq!(bench.readings().len(), 5);
    assert_eq!(&bench.info().unwrap().model, &None);
}
