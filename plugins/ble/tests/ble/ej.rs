use packwatch_ble::Ej;
use packwatch_sdk::checksum::sum8;
use packwatch_sdk::polled::Polled;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{RejectReason, Setup};
use serde_json::json;

use crate::support::*;

type Driver = Polled<Ej>;

const ASK_STATUS: &[u8] = b":000250000E03~";
const CAPACITIES: &str = "02EE 03E8 041A";

fn reply(command: u8, data: &str) -> Vec<u8> {
    let data = hex::encode_upper(bytes(data));
    let digits = format!("00{command:02X}31{:04X}{data}", data.len() + 14);
    format!(":{digits}{:02X}~", !sum8(digits.as_bytes())).into()
}

fn status(state: u64, capacities: &str) -> Vec<u8> {
    let measurements = "00*7 0CE5 0CE6 0CE7 0CE8 0000*12 0032 012C 23 282828";
    reply(0x82, &format!("{measurements} {state:04X} 01 0002 000C 000D 4B {capacities}"))
}

fn expected() -> serde_json::Value {
    json!({
        "voltage_v": 13.21, "current_a": -2.5, "soc_percent": 75.0, "remaining_ah": 75.0, "capacity_ah": 100.0,
        "cycles": 12, "cells_v": [3.301, 3.302, 3.303, 3.304], "temperatures_c": { "probe1": -5.0 },
        "charge_enabled": false, "discharge_enabled": true, "protections": [], "protections_raw": 0,
        "extra": { "heating": true, "balancing_raw": 2.0, "charge_cycles": 13.0, "design_capacity_ah": 105.0 },
    })
}

#[test]
fn a_short_status_is_followed_by_a_request_for_the_capacities() {
    let bench = poll::<Driver>(&vec![
        (ASK_STATUS.into(), [&b"AT\r\n"[..], &status(0x5002, "")].concat()),
        (b":001031000E05~".into(), reply(0x90, &format!("0000 {CAPACITIES}"))),
    ]);
    assert_eq!(reading(&bench), expected());
    assert_eq!(settings(&bench), json!({ "discharge_switch": true, "charge_switch": false }));
}

#[test]
fn a_long_status_needs_no_second_request() {
    assert_eq!(reading(&poll::<Driver>(&vec![(ASK_STATUS.into(), status(0x5002, CAPACITIES))])), expected());
}

#[test]
fn each_alarm_has_its_name() {
    assert_alarm_bits::<Driver>(
        |word| status(word, ""),
        "- - cell_overvoltage cell_undervoltage charge_overcurrent short_circuit discharge_overcurrent
         discharge_overcurrent charge_overtemperature charge_undertemperature discharge_overtemperature
         discharge_undertemperature - - - -",
    );
}

#[test]
fn a_wrong_check_passes_only_with_the_option() {
    let frame = damaged(status(0, ""), 12);
    assert_rejected::<Driver>(frame.clone(), RejectReason::Checksum);

    let mut bench = Bench::open::<Driver>(&with_options(Setup::default(), json!({ "ignore_checksum": true }))).unwrap();
    assert_eq!(reading(bench.bytes(&frame.to_ascii_lowercase()).finish())["voltage_v"], 13.21);
}

#[test]
fn a_frame_that_has_lost_a_piece_gives_no_reading() {
    let mut frame = status(0, CAPACITIES);
    frame.drain(60..80);
    assert_rejected::<Driver>(frame, RejectReason::Truncated);
}
