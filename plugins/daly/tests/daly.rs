//! The `daly` driver, through the SDK's contract.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

use std::time::Duration;

use packwatch_daly::Daly;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Checksums, Reading, RejectReason, Setup, Transport, checksum};
use serde_json::{Value, json, to_value};

/// The command and data of each frame in a cycle of a five-cell pack, with `EE` for leftovers and with spare frames.
const CYCLE: &str = "940502000121000CEE 9000A50000754502EE 910CE2050CDE01EEEE 923D012302EEEEEEEE 93020100770001E240
    95010CDE0CDF0CE0EE 95020CE10CE2EEEEEE 9503000000000000EE 96013D23EEEEEEEEEE 960200000000000000 9711EEEEEEEEEEEEEE
    9809000000000004EE";
const GAP: Duration = Duration::from_millis(35);

fn frames(board: u8, text: &str) -> Vec<u8> {
    let frame = |text: &str| {
        let bytes = hex::decode(text).unwrap();
        let frame = [&[0xA5, board, bytes[0], 8], &bytes[1..]].concat();
        [&frame[..], &[checksum::sum8(&frame)]].concat()
    };
    text.split_whitespace().flat_map(frame).collect()
}

fn open(transport: Transport, options: Value) -> Bench {
    let options = options.as_object().unwrap().clone();
    Bench::open::<Daly>(&Setup { transport, options, interval: Duration::from_secs(5), ..Setup::default() }).unwrap()
}

fn decode(text: &str) -> Vec<Reading> {
    open(Transport::Capture, json!({})).bytes(&frames(1, text)).finish().readings().into_iter().cloned().collect()
}

/// Answers the next `count` requests from `cycle`, after their echo, and lets each that it cannot answer time out.
fn answer(bench: &mut Bench, cycle: &str, count: usize) {
    for _ in 0..count {
        let request = bench.requests().last().unwrap().to_vec();
        let reply: Vec<_> =
            cycle.split_whitespace().filter(|it| it.starts_with(&format!("{:X}", request[2]))).collect();
        let pause = if reply.is_empty() { Duration::from_millis(600) } else { GAP };
        bench.bytes(&request).bytes(&frames(1, &reply.join(" "))).wait(pause);
    }
}

#[test]
fn each_cycle_of_a_capture_gives_one_reading() {
    let expected = json!({
        "voltage_v": 16.5, "current_a": -2.1, "soc_percent": 75.0, "remaining_ah": 123.456, "cycles": 12,
        "cells_v": [3.294, 3.295, 3.296, 3.297, 3.298],
        "temperatures_c": { "probe1": 21.0, "probe2": -5.0, "max": 21.0, "min": -5.0 },
        "charge_enabled": true, "discharge_enabled": false, "balancing": true,
        "protections": ["cell_undervoltage", "short_circuit"], "protections_raw": 0x04_0000_0000_0008_u64,
        "extra": {
            "charger_connected": false, "load_connected": true, "digital_inputs": 1.0, "digital_outputs": 2.0,
            "cell_max_v": 3.298, "cell_min_v": 3.294, "state": "discharging", "charging": false,
            "balancing_cells": [1.0, 0.0, 0.0, 0.0, 1.0], "warnings": "cell_overvoltage", "warnings_raw": 1.0,
        },
    });
    assert_eq!(to_value(decode(&[CYCLE; 2].join(" "))).unwrap(), json!([expected, expected]));
}

#[test]
fn the_probes_are_listed_before_their_extremes() {
    let reading = decode(CYCLE).remove(0);
    let sensors: Vec<_> = reading.temperatures_c.iter().map(|(name, _)| name.as_str()).collect();
    assert_eq!(sensors, ["probe1", "probe2", "max", "min"]);
}

#[test]
fn a_repeated_command_starts_the_next_reading() {
    let readings = decode("9000A50000753002EE 930101017700000000 9000A5000074CC02EE");
    let seen: Vec<_> = readings.iter().map(|it| (it.current_a.unwrap().to_string(), it.charge_enabled)).collect();
    assert_eq!(seen, [("0".into(), Some(true)), ("10".into(), None)]);
}

#[test]
fn cells_are_placed_by_frame_number_and_cut_to_the_count() {
    let [a, b] = [3.297, 3.298].map(Some);
    assert_eq!(decode("95020CE10CE20000EE 9503000000000000EE")[0].cells_v, [None, None, None, a, b]);
    assert_eq!(decode("95010CE100000CE2EE 940400000000000000")[0].cells_v, [a, Some(0.0), b, None]);
}

#[test]
fn each_fault_bit_has_its_protection() {
    let trips = "cell_overvoltage cell_undervoltage pack_overvoltage pack_undervoltage charge_overtemperature
        charge_undertemperature discharge_overtemperature discharge_undertemperature charge_overcurrent
        discharge_overcurrent high_soc low_soc cell_imbalance temperature_imbalance";
    let faults = "mosfet_overtemperature mosfet_overtemperature mosfet_sensor_fault mosfet_sensor_fault
        charge_mosfet_fault discharge_mosfet_fault charge_mosfet_fault discharge_mosfet_fault frontend_fault
        sense_wire_fault temperature_sensor_fault eeprom_fault clock_fault precharge_fault vehicle_link_fault
        internal_link_fault current_sensor_fault voltage_sensor_fault short_circuit too_low_to_charge";
    let with_bit = |bit: u32| decode(&format!("98{}", hex::encode((1_u64 << bit).to_le_bytes()))).remove(0);
    for (bit, name) in (1..).step_by(2).zip(trips.split_whitespace()).chain((32..).zip(faults.split_whitespace())) {
        assert_eq!(to_value(with_bit(bit).protections).unwrap(), json!([name]));
        if bit < 32 {
            let warned = with_bit(bit - 1);
            assert_eq!(warned.protections_raw, Some(0));
            assert_eq!(warned.extra.get("warnings"), Some(&name.into()));
        }
    }
}

#[test]
fn a_wrong_checksum_drops_the_frame_unless_it_is_ignored() {
    let mut frame = frames(1, "9000A50000754502EE");
    frame[12] ^= 1;
    assert_eq!(open(Transport::Capture, json!({})).bytes(&frame).rejections()[0].reason, RejectReason::Checksum);
    let mut bench = Bench::open::<Daly>(&Setup { checksums: Checksums::Ignore, ..Setup::default() }).unwrap();
    assert_eq!(bench.bytes(&frame).finish().readings().len(), 1);
}

#[test]
fn it_sends_only_the_nine_reads_from_the_address_of_its_link() {
    for (transport, address) in [(Transport::Serial, 0x40), (Transport::Ble, 0x80)] {
        let mut bench = open(transport, json!({}));
        answer(&mut bench, CYCLE, 9);
        let commands = ["94", "90", "91", "92", "93", "95", "96", "97", "98"];
        assert_eq!(bench.requests(), commands.map(|command| frames(address, &format!("{command}{:016}", 0))));
        assert_eq!(bench.readings(), [&decode(CYCLE)[0]]);
        let settings = to_value(&bench.settings().unwrap().values).unwrap();
        assert_eq!(settings, json!({ "cell_count": 5.0, "probe_count": 2.0 }));
    }
    assert_eq!(frames(0x40, "900000000000000000"), hex::decode("A540900800000000000000007D").unwrap());
}

#[test]
fn the_spare_frames_of_a_burst_are_not_talked_over() {
    let mut bench = open(Transport::Serial, json!({}));
    answer(&mut bench, CYCLE, 5);
    for number in 1..=16 {
        bench.bytes(&frames(1, &format!("95{number:02X}0CDE0CDF0CE0EE"))).wait(Duration::from_millis(14));
    }
    assert_eq!(bench.requests().len(), 6);
    assert_eq!(bench.wait(GAP).requests().len(), 7);
}

#[test]
fn an_unanswered_command_is_retried_and_then_left_out_rather_than_kept_from_before() {
    let mut bench = open(Transport::Serial, json!({}));
    answer(&mut bench, CYCLE, 9);
    bench.wait(Duration::from_secs(5) - GAP * 9);
    answer(&mut bench, &CYCLE.replace("93020100770001E240", ""), 10);
    let seen: Vec<_> = bench.readings().iter().map(|reading| (reading.remaining_ah, reading.cells_v.len())).collect();
    assert_eq!(seen, [(Some(123.456), 5), (None, 5)]);
}

#[test]
fn only_the_chosen_board_of_a_bus_is_read() {
    let mut bench = open(Transport::Serial, json!({ "board": 2 }));
    assert_eq!(bench.requests()[0][1], 0x41);
    assert_eq!(bench.bytes(&frames(1, CYCLE)).readings().len(), 0);
    assert_eq!(bench.bytes(&frames(2, CYCLE)).readings().len(), 1);
    let options = json!({ "board": 200 }).as_object().unwrap().clone();
    assert!(Bench::open::<Daly>(&Setup { options, ..Setup::default() }).is_err());
}

#[test]
fn a_fault_bit_without_a_meaning_is_an_unnamed_fault() {
    for bit in [29, 31, 52, 55] {
        let reading = decode(&format!("98{}", hex::encode((1_u64 << bit).to_le_bytes()))).remove(0);
        assert_eq!(to_value(reading.protections).unwrap(), json!(["unnamed_fault"]), "{bit}");
    }
}

#[test]
fn a_counted_probe_at_raw_zero_is_minus_40_degrees() {
    let counted = decode("940502000121000CEE 960100230000000000").remove(0);
    assert_eq!(to_value(counted.temperatures_c).unwrap(), json!({ "probe1": -40.0, "probe2": -5.0 }));
    assert_eq!(
        to_value(&decode("96013D230000000000")[0].temperatures_c).unwrap(),
        json!({ "probe1": 21.0, "probe2": -5.0 })
    );
}

#[test]
fn impossible_counts_hide_no_cell_and_invent_no_probe() {
    let reading = decode("9400FF000121000CEE 95010CDE0CDF0000EE 95020CE100000000EE 96013D000000000000").remove(0);
    assert_eq!(reading.cells_v, [3.294, 3.295, 0.0, 3.297].map(Some));
    assert_eq!(reading.temperatures_c.len(), 1);
    assert!(reading.suspect);
}

#[test]
fn faults_that_come_after_their_cycle_are_still_reported() {
    let mut bench = open(Transport::Serial, json!({}));
    answer(&mut bench, &CYCLE.replace("9809000000000004EE", ""), 10);
    bench.bytes(&frames(1, "9809000000000004EE"));
    let protections: Vec<_> = bench.readings().iter().map(|reading| &reading.protections).collect();
    assert_eq!(to_value(protections).unwrap(), json!([null, ["cell_undervoltage", "short_circuit"]]));
}

#[test]
fn a_stray_frame_numbered_zero_shifts_no_cell() {
    let stray = CYCLE.replace("95010CDE", "95000CE40000000000 95010CDE");
    assert_eq!(decode(&format!("{stray} {CYCLE}")), decode(&format!("{CYCLE} {CYCLE}")));
}
