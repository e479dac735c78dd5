use packwatch_ble::Offgridtec;
use packwatch_sdk::ble::Device;
use packwatch_sdk::polled::Polled;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{RejectReason, SetupError};
use serde_json::json;

use crate::support::*;

type Driver = Polled<Offgridtec>;

/// 4660 is `1234`, so the key is 5 + 4 + 3 + 1, and 5 for the type.
const TYPE_A: (&str, u8) = ("SmartBat-A4660", 18);
const TYPE_B: (&str, u8) = ("SmartBat-B12294", 16);

fn scrambled(text: &str, key: u8) -> Vec<u8> {
    text.bytes().map(|byte| byte ^ key).collect()
}

/// `exchanges` has each request and then the data of its reply.
fn battery(exchanges: &str, key: u8) -> Battery {
    let words: Vec<_> = exchanges.split_whitespace().collect();
    let exchange = |pair: &[&str]| (scrambled(pair[0], key), scrambled(&format!("+RD,{}\r\n", pair[1]), key));
    words.chunks(2).map(exchange).collect()
}

fn connect(name: &str) -> Result<Bench, SetupError> {
    Bench::open_device::<Driver>(&live(), &Device::new([1; 6], Some(name)))
}

fn type_a() -> Battery {
    let exchanges = "+RAA0201 024B  +RAA0403 044C1D0A  +RAA0603 0650C302  +RAA0802 089A33  +RAA0C02 0C790A
        +RAA1003 1006FF00  +RAA1802 180807  +RAA1A02 1AFFFF  +RAA2C02 2C0C00  +RAA3C03 3C04290A
        +RAA2802 282A00  +RAA4802 48B158";
    battery(exchanges, TYPE_A.1)
}

#[test]
fn type_a_is_polled_with_the_key_of_its_name() {
    let bench = poll_on(connect(TYPE_A.0).unwrap(), &type_a());
    let expected = json!({
        "voltage_v": 13.21, "current_a": -2.5, "soc_percent": 75.0, "remaining_ah": 75.0, "capacity_ah": 100.0,
        "cycles": 12, "temperatures_c": { "probe1": -5.05 },
        "extra": { "time_to_empty_s": 108_000.0, "design_capacity_ah": 105.0 },
    });
    assert_eq!(reading(&bench), expected);
    assert_eq!(info(&bench), json!({ "serial_number": "42", "extra": { "manufacture_date": "2024-05-17" } }));
    assert_eq!(bench.requests()[3], bytes("39 40 53 53 22 2A 22 20"));
}

#[test]
fn type_b_is_asked_for_cells_until_it_gives_an_error() {
    let exchanges = "+R160802 08790A  +R160902 099A33  +R160A03 0A06FF0A  +R160D01 0D4B00  +R160F03 0F4C1D0A
        +R161003 Err  +R161202 12FFFF  +R161302 133C00  +R161702 170C00  +R161803 1804290A
        +R163F02 3FE50C  +R163E02 3EE60C  +R163D02 3DE70C  +R163C02 3CE80C  +R163B02 Err
        +R161B02 1BB158  +R161C02 1C2A00";
    let battery = battery(exchanges, TYPE_B.1);
    let mut bench = poll_on(connect(TYPE_B.0).unwrap(), &battery);
    let expected = json!({
        "voltage_v": 13.21, "current_a": -2.5, "soc_percent": 75.0, "remaining_ah": 75.0, "cycles": 12,
        "cells_v": [3.301, 3.302, 3.303, 3.304], "temperatures_c": { "probe1": -5.05 },
        "extra": { "time_to_full_s": 3600.0, "design_capacity_ah": 105.0 },
    });
    assert_eq!(reading(&bench), expected);
    assert_eq!(cycle(&mut bench, &battery), requests_of(&battery[..15]));
}

#[test]
fn a_capture_needs_neither_the_name_nor_the_requests() {
    let pass: Vec<_> = type_a().into_iter().rev().flat_map(|(_, reply)| reply).collect();
    let bench = decode::<Driver>(&[pass]);
    assert_eq!(reading(&bench)["voltage_v"], 13.21);
    assert_eq!(reading(&bench)["current_a"], -2.5);
}

#[test]
fn a_register_that_both_types_have_is_not_guessed_at() {
    assert_rejected::<Driver>(scrambled("+RD,089A33\r\n", 18), RejectReason::Malformed);
    assert_rejected::<Driver>(scrambled("+RD,024X\r\n", 18), RejectReason::Malformed);
}

#[test]
fn a_name_that_gives_no_key_is_an_error_which_the_option_mends() {
    let error = connect("Van").err().unwrap().to_string();
    assert!(error.contains("\"Van\"") && error.contains("the option `name`"), "{error}");

    let setup = with_options(live(), json!({ "name": TYPE_A.0 }));
    poll_on(Bench::open_device::<Driver>(&setup, &Device::new([1; 6], Some("Van"))).unwrap(), &type_a());
}

#[test]
fn a_capture_of_type_a_may_begin_with_the_voltage_and_the_current_or_hold_nothing_else() {
    let with_requests = reading_of::<Driver>(&[scrambled("+RAA0802+RD,089A33\r\n+RAA1003+RD,1006FF00\r\n", 18)]);
    assert_eq!(with_requests, json!({ "voltage_v": 13.21, "current_a": -2.5 }));
    let replies_only = reading_of::<Driver>(&[scrambled("+RD,089A33\r\n+RD,1006FF00\r\n+RD,024B\r\n", 18)]);
    assert_eq!(replies_only, json!({ "voltage_v": 13.21, "current_a": -2.5, "soc_percent": 75.0 }));
}
