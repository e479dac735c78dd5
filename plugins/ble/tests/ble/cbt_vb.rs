use packwatch_ble::CbtVb;
use packwatch_sdk::RejectReason;
use packwatch_sdk::polled::Polled;
use packwatch_sdk::tilde::Message;
use serde_json::json;

use crate::support::*;

type Driver = Polled<CbtVb>;

fn reply(version: u8, result: u8, data: &str) -> Vec<u8> {
    Message { version, address: 1, class: 0x46, code: result, info: bytes(data) }.to_bytes()
}

fn measurements(version: u8, flags: &str) -> Vec<u8> {
    reply(version, 0, &format!("04 0CE5 0CE6 0CE7 0CE8 02 FFCE 00B9 FFE7 0084 004B 07 000C 00*6 {flags}"))
}

#[test]
fn a_pack_is_polled_and_asked_once_for_its_capacity() {
    let battery = vec![
        (b"~11014642E00201FD35\r".into(), measurements(0x22, "000FFF00FFF0")),
        (b"~11014681A006010001FC71\r".into(), reply(0x22, 0, "03E8")),
    ];
    let mut bench = poll::<Driver>(&battery);
    assert_eq!(cycle(&mut bench, &battery), requests_of(&battery[..1]));
    let expected = json!({
        "voltage_v": 13.2, "current_a": -2.5, "soc_percent": 75.0, "capacity_ah": 100.0, "cycles": 12,
        "cells_v": [3.301, 3.302, 3.303, 3.304], "temperatures_c": { "probe1": -5.0, "probe2": 18.5 },
        "protections": [], "protections_raw": 0,
    });
    assert_eq!(reading(&bench), expected);
    assert_eq!(settings(&bench), json!({ "capacity_ah": 100.0 }));
}

#[test]
fn a_bit_within_the_mask_is_an_unnamed_fault() {
    let reading = reading_of::<Driver>(&[measurements(0x22, "001000010011")]);
    assert_eq!(reading["protections"], json!(["unnamed_fault"]));
    assert_eq!(reading["protections_raw"], 0x0010_0001_0001_u64);
}

#[test]
fn a_refusal_or_another_makes_version_gives_no_reading() {
    assert_rejected::<Driver>(reply(0x22, 4, ""), RejectReason::Malformed);
    assert!(decode::<Driver>(&[measurements(0x25, "00*6")]).readings().is_empty());
}
