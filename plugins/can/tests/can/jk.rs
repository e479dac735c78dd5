//! JK's own protocol. The values are worked out from its sheet.

use std::time::Duration;

use packwatch_can::JkCan;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{CanId, Driver, Reading, RejectReason, Report, Setup};
use serde_json::{json, to_value};

use crate::{deliver, protections, setup};

/// 16.5 V, -12.5 A and 64 %.
const STATUS: &str = "2F4#A500230F40";
const REST: &str = "4F4#EE0C03DA0C05 5F4#4B012D023C 18F128F4#8002E80339302A00 18F228F4#174B2D55FF00 18F328F4#000000
    18F428F4#80510100DC0561 18F528F4#16 18E028F4#E40CE50CEE0CE60C 18E128F4#DA0C000000000000 1806E5F4#0102030405060708";
const STATUS_PERIOD: Duration = Duration::from_millis(20);

fn listen() -> Bench {
    Bench::open::<JkCan>(&setup(json!({}))).unwrap()
}

fn last_reading(frames: &str) -> Reading {
    deliver(&mut listen(), frames).finish().readings().pop().unwrap().clone()
}

fn send_status_for(bench: &mut Bench, duration_ms: u32) -> &mut Bench {
    for _ in 0..duration_ms / 20 {
        deliver(bench.wait(STATUS_PERIOD), STATUS);
    }
    bench
}

#[test]
fn every_frame_gives_its_values() {
    let expected = json!({
        "voltage_v": 16.5, "current_a": -12.5, "soc_percent": 64.0, "soh_percent": 97.0, "remaining_ah": 64.0,
        "capacity_ah": 100.0, "cycled_ah": 1234.5, "cycles": 42, "uptime_s": 86400,
        "cells_v": [3.3, 3.301, 3.31, 3.302, 3.29],
        "temperatures_c": { "probe1": 25.0, "probe2": -5.0, "mosfet": 35.0, "max": 25.0, "min": -5.0 },
        "charge_enabled": false, "discharge_enabled": true, "balancing": true, "protections": [], "protections_raw": 0,
        "extra": {
            "heater_current_a": 1.5, "heating": false, "charger_connected": true, "warnings": "",
            "cell_max_v": 3.31, "cell_max_number": 3.0, "cell_min_v": 3.29, "cell_min_number": 5.0,
        },
    });
    assert_eq!(to_value(last_reading(&format!("{STATUS} {REST}"))).unwrap(), expected);
}

#[test]
fn a_missing_page_is_a_gap_and_a_dead_cell_stays() {
    let cells_v = last_reading("18E128F4#E40C0000E50C").cells_v;
    assert_eq!(cells_v, [None, None, None, None, Some(3.3), Some(0.0), Some(3.301)]);
}

#[test]
fn each_fault_bit_has_its_name_and_an_unknown_one_is_unnamed() {
    let names = "sense_wire_fault mosfet_overtemperature cell_count_mismatch current_sensor_fault cell_overvoltage
        pack_overvoltage charge_overcurrent short_circuit charge_overtemperature charge_undertemperature frontend_fault
        cell_undervoltage pack_undervoltage discharge_overcurrent short_circuit discharge_overtemperature
        charge_mosfet_fault discharge_mosfet_fault unnamed_fault";
    for (bit, name) in names.split_whitespace().enumerate() {
        let frame = format!("18F328F4#{}", hex::encode((1_u32 << bit).to_le_bytes()));
        assert_eq!(protections(&last_reading(&frame)), name);
    }
}

#[test]
fn only_level_1_of_an_alarm_is_a_protection() {
    let names = "cell_overvoltage cell_undervoltage pack_overvoltage pack_undervoltage cell_imbalance
        discharge_overcurrent charge_overcurrent battery_overtemperature battery_undertemperature temperature_imbalance
        low_soc unnamed_fault unnamed_fault unnamed_fault frontend_fault unnamed_fault";
    for (pair, name) in names.split_whitespace().enumerate() {
        for (level, protection, warning) in [(1_u32, name, ""), (2, "", name), (3, "", name)] {
            let reading = last_reading(&format!("7F4#{}", hex::encode((level << (2 * pair)).to_le_bytes())));
            assert_eq!(protections(&reading), protection);
            assert_eq!(reading.extra.get("warnings"), Some(&warning.into()));
        }
    }
}

#[test]
fn there_is_a_reading_a_second_also_in_a_capture_without_times() {
    assert_eq!(send_status_for(&mut listen(), 5100).readings().len(), 5);
    assert_eq!(deliver(&mut listen(), &[STATUS; 255].join(" ")).readings().len(), 5);
}

#[test]
fn an_alarm_is_reported_at_once_and_ends_a_second_after_its_last_frame() {
    let mut bench = listen();
    send_status_for(&mut bench, 1500);
    deliver(&mut bench, "7F4#04");
    send_status_for(&mut bench, 2000);
    let all: Vec<_> = bench.readings().into_iter().map(protections).collect();
    assert_eq!(all, ["", "cell_undervoltage", "cell_undervoltage", ""]);
}

#[test]
fn frames_that_stop_coming_leave_the_readings() {
    let mut bench = listen();
    deliver(&mut bench, REST);
    send_status_for(&mut bench, 4200);
    let cell_counts: Vec<_> = bench.readings().iter().map(|reading| reading.cells_v.len()).collect();
    assert_eq!(cell_counts, [5, 5, 5, 0]);
}

#[test]
fn the_address_is_added_to_every_id() {
    let mut bench = listen();
    deliver(&mut bench, "2F5#A600A00F 18F128F5#0A00 2FF#A700A00F 300#A800A00F").finish();
    let packs: Vec<_> = bench
        .reports()
        .map(|(address, report)| {
            let Report::Reading(reading) = report else { panic!("{report:?}") };
            (address, reading.voltage_v, reading.remaining_ah)
        })
        .collect();
    assert_eq!(packs, [(Some(1), Some(16.6), Some(1.0)), (Some(11), Some(16.7), None)]);
}

#[test]
fn listed_addresses_narrow_the_filter_and_must_exist() {
    let listing = |addresses: &[u8]| JkCan::new(&Setup { addresses: addresses.into(), ..setup(json!({})) });
    let ids = listing(&[2]).unwrap().can_ids();
    assert!(ids.contains(&CanId::Extended(0x18E6_28F6)) && !ids.contains(&CanId::Standard(0x2F4)));
    assert!(listing(&[12]).err().unwrap().to_string().contains("from 0 to 11"));
}

#[test]
fn a_frame_that_is_too_short_is_rejected() {
    let mut bench = listen();
    deliver(&mut bench, "2F4#A500").finish();
    assert_eq!(bench.rejections()[0].reason, RejectReason::Malformed);
    assert!(bench.readings().is_empty());
}
