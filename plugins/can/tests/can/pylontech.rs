use std::time::Duration;

use packwatch_can::Pylontech;
use packwatch_sdk::conformance::{Kit, Sample};
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Driver, Reading, RejectReason, SafeRequests};
use serde_json::{json, to_value};

use crate::{deliver, protections, setup};

const ROUND: &str = "351#1402F40118FCC201 355#4B006200 356#B414F6FFCEFF 359#0000080003504E 35C#68 35E#50594C4F4E2020
    373#E40CEE0C0C012C01 379#C800 305#0000000000000000";
const SECOND: Duration = Duration::from_secs(1);

fn listen() -> Bench {
    Bench::open::<Pylontech>(&setup(json!({}))).unwrap()
}

fn reading(frames: &str) -> Reading {
    deliver(&mut listen(), frames).finish().readings()[0].clone()
}

#[test]
fn each_round_of_frames_is_one_reading() {
    let expected = json!({
        "voltage_v": 53.0, "current_a": -1.0, "soc_percent": 75.0, "soh_percent": 98.0, "capacity_ah": 200.0,
        "temperatures_c": { "probe1": -5.0, "min": -5.0, "max": 27.0 },
        "charge_enabled": false, "discharge_enabled": true, "protections": [], "protections_raw": 0,
        "extra": {
            "charge_voltage_limit_v": 53.2, "charge_current_limit_a": 50.0, "discharge_current_limit_a": 100.0,
            "discharge_voltage_limit_v": 45.0, "module_count": 3.0, "charge_requested": true,
            "full_charge_requested": true, "cell_min_v": 3.3, "cell_max_v": 3.31,
            "warnings": "battery_overtemperature", "warnings_raw": 8.0,
        },
    });
    let mut bench = listen();
    for _ in 0..3 {
        deliver(&mut bench, ROUND).wait(SECOND);
    }
    assert_eq!(to_value(bench.readings()).unwrap(), json!([expected, expected, expected]));
    assert_eq!(bench.info().unwrap().model.as_deref(), Some("PYLON"));
    assert!(bench.requests().is_empty());
}

#[test]
fn padding_and_marks_for_no_value_give_no_number() {
    let reading = reading("351#1402F401E8030000 355#4B00000000000000 356#B414008000800000 373#0000000000000000");
    let expected = json!({
        "voltage_v": 53.0, "soc_percent": 75.0,
        "extra": { "charge_voltage_limit_v": 53.2, "charge_current_limit_a": 50.0, "discharge_current_limit_a": 100.0 },
    });
    assert_eq!(to_value(reading).unwrap(), expected);
}

#[test]
fn pylontech_bits_have_their_protections() {
    for (bytes, name) in [
        ("0200", "cell_overvoltage"),
        ("0400", "cell_undervoltage"),
        ("0800", "battery_overtemperature"),
        ("1000", "battery_undertemperature"),
        ("8000", "discharge_overcurrent"),
        ("0001", "charge_overcurrent"),
        ("0008", "system_fault"),
    ] {
        assert_eq!(protections(&reading(&format!("359#{bytes}0000"))), name);
    }
    assert_eq!(reading("359#00800000").protections_raw, Some(0x8000));
}

#[test]
fn only_the_pair_01_is_an_active_sma_alarm() {
    let names = "general_alarm pack_overvoltage pack_undervoltage battery_overtemperature battery_undertemperature
        charge_overtemperature charge_undertemperature discharge_overcurrent charge_overcurrent contactor_fault
        short_circuit system_fault cell_imbalance";
    for (condition, name) in names.split_whitespace().enumerate() {
        let word = hex::encode((0xAAAA_AAAA_u32 ^ 0b11 << (2 * condition)).to_le_bytes());
        assert_eq!(protections(&reading(&format!("35A#{word}AAAAAAAA"))), name);
        let warned = reading(&format!("35A#00FFAA00{word}"));
        assert_eq!((warned.protections_raw, warned.extra.get("warnings")), (Some(0), Some(&name.into())));
    }
}

#[test]
fn discover_counts_in_tenths_of_a_volt() {
    assert_eq!(reading("356#120200000000 35E#444953434F564552").voltage_v, Some(53.0));
    assert_eq!(reading("356#120200000000 35A#AAAAAAAAAAAAAA").voltage_v, Some(53.0));
    assert_eq!(reading("356#B41400000000 35A#AAAAAAAAAAAAAA 35E#4F54484552").voltage_v, Some(53.0));
}

#[test]
fn frames_that_stop_coming_leave_the_readings() {
    let mut bench = listen();
    deliver(&mut bench, ROUND);
    for _ in 0..6 {
        deliver(bench.wait(SECOND), "356#B414F6FFCEFF");
    }
    let socs: Vec<_> = bench.finish().readings().iter().map(|reading| reading.soc_percent).collect();
    assert_eq!(socs[5..], [Some(75.0), None]);
}

#[test]
fn short_frames_are_rejected_and_extended_ids_ignored() {
    let mut bench = listen();
    deliver(&mut bench, "356#B414 00000356#B414F6FFCEFF").finish();
    assert_eq!((bench.actions.len(), bench.rejections()[0].reason), (1, RejectReason::Malformed));
}

#[test]
fn a_fine_state_of_charge_must_agree_with_the_coarse_one() {
    assert_eq!(reading("355#4B006200741D").extra.number("soc_fine_percent"), Some(75.4));
    assert_eq!(reading("355#4B006200B603").extra.number("soc_fine_percent"), None);
}

#[test]
fn the_name_ends_at_the_first_byte_that_is_not_printable() {
    assert_eq!(deliver(&mut listen(), "35E#50594C4F4E020320").info().unwrap().model.as_deref(), Some("PYLON"));
}

#[test]
fn an_impossible_value_is_passed_on_with_the_rest() {
    let reading = reading("355#FF006200 356#B414F6FFFF7F 359#02000000");
    assert_eq!(reading.soc_percent, Some(255.0));
    assert_eq!(reading.temperatures_c.get("probe1"), Some(&3276.7));
    assert_eq!(protections(&reading), "cell_overvoltage");
}

#[test]
fn a_probe_only_listens() {
    assert_eq!(Pylontech::new(&setup(json!({}))).unwrap().begin_probe(&[]), SafeRequests::Only(Vec::new()));
}

#[test]
fn it_passes_the_conformance_kit() {
    Kit::new(packwatch_sdk::builtin::<Pylontech>(), Sample::Can(ROUND.split_whitespace().map(crate::frame).collect()))
        .assert_passes();
}
