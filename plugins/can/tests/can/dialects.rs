//! The makes that reuse Pylontech's ids with other signs, scales and bits.

use std::time::Duration;

use packwatch_can::Pylontech;
use packwatch_sdk::conformance::{Kit, Sample};
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Reading, Report, Value};
use serde_json::{json, to_value};

use crate::{deliver, frame, protections, setup};

const DEYE_NAME: &str = "35E#445930303241B004";
/// 52.0 V, charging at 5 A, with a cell too high.
const DEYE: &str =
    "35E#445930303241B004 351#3002F401F401E001 356#5014CEFFC800 355#3C006400 359#0100000000000000 35C#C0";
/// The same battery in its other profile, and without the fault.
const DEYE_VICTRON: &str =
    "35F#00410102B0044459 35A#0000000000000000 355#3C006400 356#50143200C800 351#3002F401F401E001 35E#50594C4F4E41B004";
/// 350.0 V, with a charge limit of 400.0 V.
const ORION: &str = "351#A00F64006400B80B 355#3C0064005B02 356#AC0D3200C800 35A#00000400";
const LG: &str = "351#3002F401F4010000 354#0102030405000000 355#3C006400 356#50143200C800 359#0210010000000000";
const SECOND: Duration = Duration::from_secs(1);

fn listen() -> Bench {
    Bench::open::<Pylontech>(&setup(json!({}))).unwrap()
}

fn last_reading(frames: &str) -> Reading {
    deliver(&mut listen(), frames).finish().readings().pop().unwrap().clone()
}

/// Each order of the frames.
fn orders(frames: &str) -> Vec<String> {
    let frames: Vec<_> = frames.split_whitespace().collect();
    if frames.is_empty() {
        return vec![String::new()];
    }
    let mut all = Vec::new();
    for (index, first) in frames.iter().enumerate() {
        let others = [&frames[..index], &frames[index + 1..]].concat().join(" ");
        all.extend(orders(&others).iter().map(|rest| format!("{first} {rest}")));
    }
    all
}

fn deliver_apart(bench: &mut Bench, frames: &str, gap: Duration) {
    for word in frames.split_whitespace() {
        bench.can(&frame(word)).wait(gap);
    }
}

fn notices(bench: &Bench) -> Vec<&Value> {
    let infos =
        bench.reports().filter_map(|(_, report)| if let Report::Info(info) = report { Some(info) } else { None });
    infos.filter_map(|info| info.extra.get("notice")).collect()
}

#[test]
fn no_reading_is_wrong_in_any_order_and_at_any_pace() {
    for (frames, voltage_v, protection) in
        [(DEYE, 52.0, "cell_overvoltage"), (ORION, 350.0, "unnamed_fault"), (LG, 52.0, "unnamed_fault")]
    {
        for order in orders(frames) {
            for gap_ms in [0, 10, 400] {
                let mut bench = listen();
                for _ in 0..6 {
                    deliver_apart(&mut bench, &order, Duration::from_millis(gap_ms));
                    bench.wait(SECOND / 2);
                }
                let readings = bench.wait(SECOND * 3).readings();
                for reading in &readings {
                    assert!(reading.voltage_v.is_none_or(|found| found == voltage_v), "{order}: {reading:?}");
                    assert!(reading.current_a.is_none_or(|found| found == 5.0), "{order}: {reading:?}");
                    assert!(reading.protections.is_none() || protections(reading) == protection, "{order}");
                    assert!(!reading.suspect, "{order}");
                }
                let whole = readings.iter().filter(|it| it.current_a.is_some() && it.protections.is_some());
                assert!(whole.count() >= 5, "{order}, {gap_ms} ms apart");
            }
        }
    }
}

#[test]
fn without_a_name_readings_wait_three_seconds_and_none_is_lost() {
    let mut bench = listen();
    for alarms in ["0000", "0200", "0000"] {
        assert!(bench.readings().is_empty());
        deliver(&mut bench, &format!("356#50143200C800 359#{alarms}0000")).wait(SECOND);
    }
    let seen: Vec<_> = bench.readings().into_iter().map(protections).collect();
    assert_eq!(seen, ["", "cell_overvoltage", ""]);
}

#[test]
fn a_capture_without_times_or_a_name_still_streams() {
    let mut bench = listen();
    deliver(&mut bench, &format!("{LG} ").repeat(20));
    assert_eq!(bench.readings().len(), 20);
}

#[test]
fn after_a_silence_the_dialect_is_settled_anew() {
    let mut bench = listen();
    deliver(&mut bench, "35E#50594C4F4E 356#50143200C800").wait(SECOND * 10);
    deliver_apart(&mut bench, &format!("356#5014CEFFC800 {DEYE_NAME}"), SECOND);
    let currents: Vec<_> = bench.readings().iter().filter_map(|reading| reading.current_a).collect();
    assert_eq!(currents, [5.0; 3]);
}

#[test]
fn a_switch_of_profile_gives_no_reversed_current_and_no_false_protection() {
    let healthy = DEYE.replace("359#01", "359#00");
    for deye in orders(&healthy) {
        for gap in [Duration::ZERO, Duration::from_millis(150)] {
            let mut bench = listen();
            for _ in 0..2 {
                for _ in 0..2 {
                    deliver_apart(&mut bench, &deye, gap);
                }
                for _ in 0..2 {
                    deliver(bench.wait(SECOND), DEYE_VICTRON);
                }
                bench.wait(SECOND);
            }
            for reading in bench.finish().readings() {
                assert!(reading.current_a.is_none_or(|found| found == 5.0), "{deye}: {reading:?}");
                assert!(reading.protections.iter().all(|active| active.is_empty()), "{deye}: {reading:?}");
            }
        }
    }
    assert_eq!(last_reading(&format!("{DEYE} {DEYE_VICTRON}")).current_a, Some(5.0));
    assert_eq!(last_reading(&format!("{DEYE_VICTRON} {DEYE}")).current_a, Some(5.0));
}

#[test]
fn a_deye_gives_its_values_and_its_name() {
    let expected = json!([{
        "voltage_v": 52.0, "current_a": 5.0, "soc_percent": 60.0, "soh_percent": 100.0, "capacity_ah": 120.0,
        "temperatures_c": { "probe1": 20.0 }, "charge_enabled": true, "discharge_enabled": true,
        "protections": ["cell_overvoltage"], "protections_raw": 1,
        "extra": {
            "charge_voltage_limit_v": 56.0, "charge_current_limit_a": 50.0, "discharge_current_limit_a": 50.0,
            "discharge_voltage_limit_v": 48.0, "charge_requested": false, "full_charge_requested": false,
            "warnings": "", "warnings_raw": 0.0,
        },
    }]);
    let mut bench = listen();
    assert_eq!(to_value(deliver(&mut bench, DEYE).wait(SECOND).readings()).unwrap(), expected);
    assert_eq!(to_value(bench.info()).unwrap(), json!({ "model": "DY002", "extra": { "dialect": "deye" } }));
    assert_eq!(last_reading(&format!("{DEYE_NAME} 35C#00")).charge_enabled, None);
    assert_eq!(last_reading(&format!("{DEYE_NAME} 35C#40")).charge_enabled, Some(false));
}

#[test]
fn each_of_deyes_bits_has_its_name() {
    let first = "cell_overvoltage cell_undervoltage pack_overvoltage pack_undervoltage charge_overcurrent
        discharge_overcurrent charge_overtemperature charge_undertemperature discharge_overtemperature
        discharge_undertemperature cell_imbalance temperature_imbalance mosfet_overtemperature heater_fault";
    let front_end = "cell_undervoltage cell_overvoltage discharge_overcurrent charge_overcurrent short_circuit
        battery_undertemperature battery_overtemperature short_circuit";
    let with_bit = |bit: usize| last_reading(&format!("{DEYE_NAME} 359#{}", hex::encode((1_u64 << bit).to_le_bytes())));

    let trips = format!("{first} discharge_overcurrent discharge_overcurrent {front_end}");
    for (bit, name) in trips.split_whitespace().enumerate() {
        assert_eq!(protections(&with_bit(bit)), name, "bit {bit}");
    }
    for bit in (24..32).chain(48..56) {
        assert_eq!(protections(&with_bit(bit)), if bit == 30 { "" } else { "system_fault" }, "bit {bit}");
    }
    for (bit, name) in (32..).zip(format!("{first} heater_fault heater_fault").split_whitespace()) {
        let warned = with_bit(bit);
        assert_eq!(protections(&warned), "", "bit {bit}");
        assert_eq!(warned.extra.get("warnings"), Some(&name.to_owned().into()), "bit {bit}");
        assert_eq!(warned.extra.get("module_count"), None);
    }
}

#[test]
fn in_its_victron_profile_a_deye_shows_faults_only_by_module() {
    let mut bench = listen();
    deliver(&mut bench, &format!("111#0000000000000031 {DEYE_VICTRON}")).wait(SECOND);
    deliver(&mut bench, "111#1000000000000021 111#0000000000000031");
    let seen: Vec<_> = bench.readings().into_iter().map(protections).collect();
    assert_eq!(seen, ["", "charge_overcurrent", ""]);
    assert_eq!(bench.readings()[0].capacity_ah, Some(120.0));

    let on_another_bus = last_reading("110#1000000000000021 35E#50594C4F4E 35A#0000000000000000");
    assert_eq!(protections(&on_another_bus), "");
}

#[test]
fn an_lg_has_its_warnings_first() {
    let reading = last_reading(LG);
    assert_eq!(reading.protections_raw, Some(1));
    assert_eq!(reading.extra.get("warnings"), Some(&"cell_imbalance,cell_overvoltage".into()));
    assert_eq!(reading.extra.get("discharge_voltage_limit_v"), None);
    assert_eq!(protections(&last_reading(&format!("{LG} 35E#50594C4F4E"))), "cell_overvoltage");
}

#[test]
fn tenths_of_a_volt_are_said_once() {
    let mut bench = listen();
    for _ in 0..6 {
        deliver(&mut bench, ORION).wait(SECOND);
    }
    assert_eq!(bench.readings()[0].extra.number("soc_fine_percent"), Some(60.3));
    assert!(matches!(notices(&bench)[..], [Value::Text(text)] if text.contains("tenths of a volt")));
}

#[test]
fn an_unknown_make_is_checked_against_its_limit_and_keeps_its_alarm_pairs() {
    let mut bench = listen();
    deliver_apart(&mut bench, "35E#41434D45 356#AC0D3200C800 35A#A6AAAAAAAAAAAAAA 351#A00F64006400B80B", SECOND / 2);
    assert!(bench.readings().iter().all(|reading| reading.voltage_v == Some(350.0)));
    assert_eq!(protections(bench.readings().pop().unwrap()), "pack_overvoltage");
}

#[test]
fn a_pack_that_collapses_keeps_its_scale_and_is_suspect() {
    let limits = "351#3002F401F401E001";
    for start in ["35E#41434D45 356#50140000", "356#50140000", "35E#50594C4F4E", DEYE_NAME] {
        let reading = last_reading(&format!("{limits} {start} {limits} 356#F4010000"));
        assert_eq!(reading.voltage_v, Some(5.0), "{start}");
        assert!(reading.suspect, "{start}");
    }
}

#[test]
fn a_missing_limit_keeps_the_last_verdict() {
    for limit in ["0000", "FFFF"] {
        let reading = last_reading(&format!("{ORION} 351#{limit}64006400 356#AC0D3200C800"));
        assert_eq!(reading.voltage_v, Some(350.0));
        assert!(!reading.suspect);
    }
}

#[test]
fn discovers_reuse_of_an_id_gives_no_cell_voltage() {
    for frames in ["373#02000000", "35E#444953434F564552 373#0200000000000000"] {
        let mut bench = listen();
        deliver(&mut bench, &format!("355#3C006400 {frames}")).finish();
        assert_eq!(to_value(bench.readings()).unwrap(), json!([{ "soc_percent": 60.0, "soh_percent": 100.0 }]));
        assert!(bench.rejections().is_empty());
    }
}

#[test]
fn a_charge_that_rises_against_the_current_is_pointed_out_but_not_corrected() {
    for (current, notice_count) in [("CEFF", 1), ("3200", 0), ("FEFF", 0)] {
        let mut bench = listen();
        for soc in 60..70 {
            deliver(&mut bench, &format!("35E#41434D45 355#{soc:02X}00 356#5014{current}")).wait(SECOND);
        }
        assert_eq!(notices(&bench).len(), notice_count, "{current}");
        assert_eq!(bench.readings()[9].current_a, bench.readings()[0].current_a);
    }
}

#[test]
fn the_option_overrules_the_frames_and_spares_the_wait() {
    for (dialect, voltage_v, current_a, name) in [
        ("Deye", 52.0, -5.0, "cell_undervoltage"),
        ("pylontech", 52.0, 5.0, "cell_overvoltage"),
        ("victron", 52.0, 5.0, "cell_overvoltage"),
        ("lg", 52.0, 5.0, ""),
        ("orion", 520.0, 5.0, "cell_overvoltage"),
    ] {
        let mut bench = Bench::open::<Pylontech>(&setup(json!({ "dialect": dialect }))).unwrap();
        deliver(&mut bench, "351#3002F401F401E001 356#50143200C800 359#02000000").wait(SECOND);
        let reading = bench.readings()[0];
        assert_eq!(reading.voltage_v, Some(voltage_v), "{dialect}");
        assert_eq!(reading.current_a, Some(current_a), "{dialect}");
        assert_eq!(protections(reading), name, "{dialect}");
    }
    let error = Bench::open::<Pylontech>(&setup(json!({ "dialect": "dye" }))).err().unwrap();
    assert!(error.to_string().contains("auto, deye,"), "{error}");
}

#[test]
fn each_passes_the_conformance_kit() {
    for frames in [DEYE, DEYE_VICTRON, ORION, LG] {
        let sample = Sample::Can(frames.split_whitespace().map(frame).collect());
        Kit::new(packwatch_sdk::builtin::<Pylontech>(), sample).assert_passes();
    }
}
