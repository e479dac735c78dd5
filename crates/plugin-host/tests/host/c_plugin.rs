//! A plugin that was built against the first header must keep giving exactly this.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use packwatch_plugin_host::load;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{
    Action, CanFrame, CanId, Checksums, Output, Protocol, RejectReason, SafeRequests, Setup, Transport,
};
use serde_json::json;

use crate::{compile, panic_of};

fn built_with(macros: &[&str]) -> Arc<dyn Protocol> {
    let folder = tempfile::tempdir().unwrap();
    load(&compile(folder.path(), "everything.so", macros)).unwrap().remove(0).protocol
}

static EVERYTHING: LazyLock<Arc<dyn Protocol>> = LazyLock::new(|| built_with(&[]));

fn bench() -> Bench {
    Bench::with_driver(EVERYTHING.open(&Setup::default()).unwrap())
}

#[test]
fn its_description_arrives_also_from_a_longer_table() {
    let expected = json!({
        "name": "everything", "aliases": ["everything-too"], "summary": "All of it", "input": "can",
        "baud_rates": [9600, 19200], "ble_profiles": [{"service": "ff00", "notify": "ff01", "write": "ff02"}],
        "ble_name_prefixes": ["EV-"], "ble_company_ids": [0, 0x0B65], "shared_bus": true, "listens_first_s": 8,
        "protections": ["fan_fault"],
    });
    let expected = serde_json::from_value(expected).unwrap();
    assert_eq!(EVERYTHING.descriptor(), &expected);
    assert_eq!(built_with(&["SIZE=sizeof(pw_plugin)+64"]).descriptor(), &expected);
}

#[test]
fn it_is_given_its_setup() {
    let setup = Setup {
        transport: Transport::Ble,
        interval: Duration::from_millis(2500),
        addresses: vec![4, 9],
        checksums: Checksums::Ignore,
        options: serde_json::from_value(json!({"map_file": "a.txt", "scale": [1, true]})).unwrap(),
        files: [("map_file".into(), b"content".into())].into(),
    };
    let echo = EVERYTHING.open(&setup).err().unwrap().to_string();
    assert_eq!(echo, r#"2 1 2500 ms, [4, 9], map_file=a.txt ("a.txt"), scale=[1,true], map_file: content"#);
}

#[test]
fn every_key_arrives_and_later_ones_are_passed_over() {
    let reading = json!({
        "voltage_v": 1.0, "current_a": 2.0, "power_w": 3.0, "soc_percent": 4.0, "soh_percent": 5.0,
        "remaining_ah": 6.0, "capacity_ah": 7.0, "cycled_ah": 8.0, "cycles": 9, "uptime_s": 10,
        "balance_current_a": 11.0, "charge_enabled": true, "discharge_enabled": false, "suspect": true,
        "cells_v": [3.3, null, 3.4], "temperatures_c": {"mosfet": -12.0}, "protections": ["fan_fault"],
        "protections_raw": u64::MAX, "extra": {"leads_ohm": [3.3]},
    });
    let info = json!({
        "model": "model", "hardware_version": "hardware", "firmware_version": "firmware", "serial_number": "serial",
        "device_name": "caf\u{FFFD}", "factory_password": true,
    });
    let settings = json!({"values": {"limit_a": 50.0, "heater": false, "mode": "float"}});
    let expected = json!([[7, {"Reading": reading}], [null, {"Info": info}], [0, {"Settings": settings}]]);
    assert_eq!(json!(bench().bytes(b"r").reports().collect::<Vec<_>>()), expected);
}

#[test]
fn every_function_works() {
    let mut driver = EVERYTHING.open(&Setup::default()).unwrap();
    let mut out = Output::default();
    let now = Duration::from_secs(2);
    assert_eq!(driver.can_ids(), [CanId::Standard(0x351), CanId::Extended(0x351)]);
    driver.handle_bytes(b"ask", now, &mut out);
    driver.handle_can(&CanFrame { id: CanId::Extended(5), data: vec![1, 2] }, now, &mut out);
    driver.handle_deadline(now, &mut out);
    driver.finish(&mut out);
    let expected = [
        Action::Accept,
        Action::Lost(3),
        Action::Send(b"ask".into()),
        Action::WakeAt(Duration::new(7, 0)),
        Action::Reconnect("why".into()),
        Action::Lost(0x8000_0005),
        Action::Send(vec![1, 2]),
        Action::WakeAt(now),
        Action::WakeAt(Duration::new(2, 1)),
        Action::Lost(1),
    ];
    assert_eq!(out.drain().collect::<Vec<_>>(), expected);
    assert!(bench().bytes(b"j").rejections().iter().map(|rejection| rejection.reason).eq(RejectReason::ALL));

    let mut bytes = *b"1234";
    assert_eq!([false, true].map(|at_end| EVERYTHING.blank_secrets(&mut bytes, at_end)), [1, 4]);
    assert_eq!(&bytes, b"****");
}

#[test]
fn a_report_that_is_not_valid_is_dropped_and_counted() {
    for (trigger, fault) in [
        (b'1', "\"Fan Speed\""),
        (b'2', "`fan` twice"),
        (b'3', "name \"\""),
        (b'4', "cells, and the limit"),
        (b'6', "fields, and the limit"),
    ] {
        let mut bench = bench();
        bench.bytes(&[trigger]).bytes(&[trigger]);
        assert_eq!(bench.reports().count(), 0);
        assert_eq!(bench.rejections().len(), 2);
        assert!(bench.rejections()[1].detail.contains(fault), "{:?}", bench.rejections());
    }
}

#[test]
fn a_negative_count_arrives_as_all_ones_and_does_not_cost_its_reading() {
    assert_eq!(bench().bytes(b"5").readings()[0].cycles, Some(u32::MAX));
}

#[test]
fn it_declares_no_safe_requests() {
    for protocol in [EVERYTHING.clone(), built_with(&["SIZE=sizeof(pw_plugin)+64"])] {
        assert_eq!(protocol.open(&Setup::default()).unwrap().begin_probe(&[1]), SafeRequests::Undeclared);
    }
}

#[test]
fn a_failure_or_an_answer_out_of_bounds_is_a_panic_of_the_call() {
    for (trigger, cause) in [(b"F", "on purpose"), (b"S", "8192 bytes"), (b"A", "address 256"), (b"M", "megabytes")] {
        let panic = panic_of(|| _ = bench().bytes(trigger));
        assert!(panic.starts_with("the plugin `everything` failed") && panic.contains(cause), "{panic}");
    }
}

#[test]
fn a_plugin_cannot_invent_names_without_end() {
    let mut bench = Bench::with_driver(built_with(&[]).open(&Setup::default()).unwrap());
    for [high, low] in (0..4100).chain([7]).map(u16::to_be_bytes) {
        bench.bytes(&[b'n', high, low]);
    }
    assert_eq!(bench.readings().len(), 4097);
    assert_eq!(bench.rejections().len(), 4);
}
