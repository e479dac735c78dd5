//! The `victron-ble` driver, through the SDK's contract.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

use packwatch_sdk::Setup;
use packwatch_sdk::testing::Bench;
use packwatch_victron::VictronBle;
use serde_json::{Value, json, to_value};

const KEY: &str = "5a0f1e2d3c4b5a69788796a5b4c3d2e1";

// Made-up values, packed by the published layout and encrypted with `openssl enc -aes-128-ctr`.
const SHUNT: &str = "100289A30234125A5BB09CA4DBC31DD9E4F3315D6D9C64";
const STARTER: &str = "100281A30202005A3FA38C649FA342AA0A0F741604F7F7";
const MIDPOINT: &str = "100289A30203005A444B3F6C4A7266435E9604EA7860E5";
const SENSE: &str = "1002A4A30204005A232FB22B50F5457CFE76DF9EB94FDA";
const ODD: &str = "100289A30205005A0857A2960673E6DD5671A978AA2480";
const LITHIUM: &str = "1002E5A00506005A5E606A019CB4CE1E3230A141C4628869";
const LITHIUM_FAULT: &str = "1002E5A00507005AEE8803C97A382E5944DCEB54338F6F62";
const LYNX: &str = "1002E5A30A08005A43430598DA3678FE284AE974204319C7";
const LYNX_FAULT: &str = "1002E5A30A09005A723F3809C783105008CEFA29E8D8E858";
const FLAT_SHUNT: &str = "100289A3020A005A32380CD0CF2131D4B286A79FE6AD8F";
const FLAT_LYNX: &str = "1002E5A30A0B005A114DE91C0CFD46A7DA45E8809FB075B1";
const FROZEN_LITHIUM: &str = "1002E5A0050C005ACB8CC60AF72848CA97C93ED177CE0297";

fn setup(key: impl Into<Value>) -> Setup {
    Setup { options: [("key".to_owned(), key.into())].into_iter().collect(), ..Setup::default() }
}

fn hear(key: &str, advertisements: &[&str]) -> Bench {
    let mut bench = Bench::open::<VictronBle>(&setup(key)).unwrap();
    for advertisement in advertisements {
        bench.bytes(&hex::decode(advertisement).unwrap());
    }
    bench
}

fn reading_of(advertisement: &str) -> Value {
    to_value(hear(KEY, &[advertisement]).readings()[0]).unwrap()
}

#[test]
fn a_shunt_gives_its_values_and_its_model() {
    let expected = json!({
        "voltage_v": 52.8, "current_a": -12.5, "soc_percent": 78.9, "temperatures_c": {"probe1": 21.5},
        "protections": [], "protections_raw": 0, "extra": {"time_to_empty_s": 28800.0, "consumed_ah": 42.3},
    });
    assert_eq!(reading_of(SHUNT), expected);
    assert_eq!(reading_of(&format!("{SHUNT}0102")), expected);
    assert_eq!(hear(KEY, &[SHUNT]).info().unwrap().model.as_deref(), Some("SmartShunt"));
}

#[test]
fn the_auxiliary_input_is_what_the_owner_chose_and_alarms_have_their_names() {
    let starter = reading_of(STARTER);
    assert_eq!(starter["extra"], json!({"consumed_ah": 0.0, "starter_voltage_v": -0.03}));
    assert_eq!(starter["protections"], json!(["pack_overvoltage", "starter_undervoltage"]));
    // All ones is no mark in a signed field.
    assert_eq!(starter["current_a"], -0.001);

    let bench = hear(KEY, &[SHUNT, STARTER, SENSE, MIDPOINT]);
    let midpoint = to_value(bench.readings()[3]).unwrap();
    assert_eq!(midpoint["extra"]["midpoint_voltage_v"], 11.02);
    assert_eq!(midpoint["current_a"], -812.345);
    assert_eq!(midpoint["protections"], json!(["cell_imbalance", "low_soc", "pack_undervoltage", "unnamed_fault"]));
}

#[test]
fn a_battery_sense_has_no_current_or_charge() {
    let expected =
        json!({"voltage_v": 12.66, "temperatures_c": {"probe1": -5.0}, "protections": [], "protections_raw": 0});
    assert_eq!(reading_of(SENSE), expected);
}

#[test]
fn a_lithium_battery_gives_the_cells_that_it_has() {
    let expected = json!({
        "voltage_v": 13.22, "cells_v": [3.3, 3.31, 3.32, 3.29], "temperatures_c": {"probe1": 18.0},
        "charge_enabled": true, "discharge_enabled": true, "balancing": true,
        "protections": [], "protections_raw": 0x0600_0000, "extra": {"balancer_state": "balancing"},
    });
    assert_eq!(reading_of(LITHIUM), expected);
}

#[test]
fn a_cell_beyond_the_scale_is_a_gap_and_a_fault_even_in_the_first_advertisement() {
    let expected = json!({
        "cells_v": [null, null, null, 2.61, 3.85, 3.3, 3.3, 3.3], "charge_enabled": false, "discharge_enabled": true,
        "protections":
            ["battery_overtemperature", "bms_fault", "cell_overvoltage", "cell_undervoltage", "unnamed_fault"],
        "protections_raw": 0x4_0500_8000_u64,
    });
    assert_eq!(reading_of(LITHIUM_FAULT), expected);
}

#[test]
fn a_lynx_has_a_fault_only_with_an_error_code() {
    let expected = json!({
        "voltage_v": 53.12, "current_a": -123.4, "soc_percent": 45.5, "temperatures_c": {"probe1": 21.0},
        "protections": [], "protections_raw": 0,
        "extra": {"time_to_empty_s": 5400.0, "consumed_ah": 218.0, "io_raw": 4660.0, "warnings_raw": 131_073.0},
    });
    assert_eq!(reading_of(LYNX), expected);
    assert_eq!(reading_of(LYNX_FAULT)["protections"], json!(["unnamed_fault"]));
}

#[test]
fn a_flat_or_frozen_battery_with_an_alarm_is_not_taken_for_a_wrong_key() {
    let shunt = reading_of(FLAT_SHUNT);
    assert_eq!(shunt["voltage_v"], 8.42);
    assert_eq!(shunt["protections"], json!(["low_soc", "pack_undervoltage"]));

    let lynx = reading_of(FLAT_LYNX);
    assert_eq!(lynx["voltage_v"], 19.3);
    assert_eq!(lynx["protections"], json!(["unnamed_fault"]));

    let lithium = reading_of(FROZEN_LITHIUM);
    assert_eq!(lithium["temperatures_c"], json!({"probe1": -18.0}));
    assert_eq!(lithium["protections"], json!(["battery_undertemperature", "unnamed_fault"]));
}

#[test]
fn a_key_with_any_one_wrong_digit_gets_a_message_and_no_values() {
    for place in 0..KEY.len() {
        let mut key = KEY.to_owned();
        key.replace_range(place..=place, if KEY[place..].starts_with('0') { "1" } else { "0" });
        for advertisement in [SHUNT, SENSE, LITHIUM, LYNX] {
            let bench = hear(&key, &[advertisement, advertisement]);
            assert_eq!(bench.reports().count(), 0, "digit {place}");
            let message = &bench.rejections()[0].detail;
            assert!(message.starts_with(if place < 2 { "the key is wrong" } else { "the key seems wrong" }));
            assert!(!message.contains(&key[2..8]), "{message}");
        }
    }
}

#[test]
fn once_the_key_has_proved_right_the_oddest_values_are_passed_on() {
    assert_eq!(hear(KEY, &[ODD]).readings().len(), 0);
    assert_eq!(hear(KEY, &[SHUNT, STARTER, SENSE, ODD]).readings()[3].voltage_v, Some(-0.05));
}

#[test]
fn other_advertisements_give_no_reading() {
    let charger = format!("100242A001{}", &SHUNT[10..]);
    let bench = hear(KEY, &["", "0102030405060708090A", &SHUNT[..44], "100289A3", &charger]);
    assert_eq!(bench.reports().count(), 0);
    let messages: Vec<_> = bench.rejections().iter().map(|rejection| &rejection.detail[..41]).collect();
    let cut_off = "the advertisement holds no whole record; ";
    assert_eq!(messages, [cut_off, cut_off, "the device advertises the values of a cha"]);
}

#[test]
fn the_key_is_required_and_never_quoted() {
    let refusal = |setup: &Setup| Bench::open::<VictronBle>(setup).err().unwrap().to_string();
    assert!(refusal(&Setup::default()).contains("set the option `key` to the 32 hex digits"));
    for bad in [json!(&KEY[1..]), json!(KEY.replace('e', "x")), json!(788_796)] {
        assert!(!refusal(&setup(bad)).contains("788796"));
    }
    assert_eq!(hear("5A0F1E2D 3C4B5A69 788796A5 B4C3D2E1", &[SHUNT]).readings().len(), 1);
}
