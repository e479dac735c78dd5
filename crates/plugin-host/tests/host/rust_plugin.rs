//! A Rust driver must answer through the C ABI exactly as it does when it is built in.

use std::sync::Arc;
use std::time::Duration;

use packwatch_sdk::{
    Action, BleProfile, CanFrame, CanId, Checksums, Descriptor, Driver, Input, Output, Protocol, Reading, RejectReason,
    Rejection, SafeRequests, Setup, SetupError, Transport, builtin, export,
};
use serde_json::json;

use crate::panic_of;

/// Answers with the actions that its input spells in JSON, and panics on any other.
struct Puppet(Setup);

impl Driver for Puppet {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "puppet".into(),
            aliases: vec!["marionette".into()],
            summary: "Says what it is told".into(),
            input: Input::Can,
            baud_rates: vec![9600],
            ble_profiles: vec![BleProfile::new("ff00", "ff01", "0000ff02-0000-1000-8000-00805f9b34fb")],
            ble_name_prefixes: vec!["P-".into()],
            ble_company_ids: vec![0],
            shared_bus: true,
            listens_first_s: 3,
            protections: vec!["string_snapped".into()],
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        assert!(setup.addresses != [13], "unlucky");
        if setup.addresses == [0] { Err(SetupError::new("not that one")) } else { Ok(Self(setup.clone())) }
    }

    fn handle_bytes(&mut self, bytes: &[u8], _: Duration, out: &mut Output) {
        for action in serde_json::from_slice::<Vec<Action>>(bytes).expect("no script") {
            out.push(action);
        }
    }

    fn handle_can(&mut self, frame: &CanFrame, now: Duration, out: &mut Output) {
        out.reconnect(format!("{frame:?} at {now:?}"));
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        out.wake_at(now * 2);
    }

    fn finish(&mut self, out: &mut Output) {
        out.reconnect(format!("{:?}", self.0));
    }

    fn can_ids(&self) -> Vec<CanId> {
        vec![CanId::Standard(0x7FF), CanId::Extended(0x1FFF_FFFF)]
    }

    fn begin_probe(&mut self, known_addresses: &[u8]) -> SafeRequests {
        match known_addresses {
            [] => SafeRequests::Undeclared,
            [0] => SafeRequests::Only(Vec::new()),
            [13] => panic!("unlucky"),
            _ => SafeRequests::only([known_addresses, b"read"]),
        }
    }

    fn blank_secrets(bytes: &mut [u8], at_end: bool) -> usize {
        bytes[0] = 0;
        at_end.into()
    }
}

#[expect(unsafe_code, reason = "this is the plugin boundary")]
fn exported() -> Arc<dyn Protocol> {
    let list = [std::ptr::from_ref(export::protocol::<Puppet>(None)), std::ptr::null()];
    // SAFETY: the SDK made this entry, and never frees it.
    unsafe { packwatch_plugin_host::from_list(list.as_ptr()) }.unwrap().remove(0)
}

fn script() -> Vec<Action> {
    let named = json!({"a_number": -0.001, "a_flag": true, "text": "Grüße\0!", "empty": "", "cells": [null, 0.5]});
    let reports = [
        json!({"Reading": {
            "voltage_v": 1.5, "current_a": -2.0, "power_w": 3.0, "soc_percent": 4.0, "soh_percent": 5.0,
            "remaining_ah": 6.0, "capacity_ah": 7.0, "cycled_ah": 8.0, "cycles": u32::MAX, "uptime_s": 1_u64 << 40,
            "balance_current_a": 11.0, "charge_enabled": true, "discharge_enabled": false, "balancing": true,
            "suspect": true, "cells_v": [3.294, null, 0.0], "temperatures_c": {"text": 0.0, "mosfet": 20.1},
            "protections": ["low_soc", "string_snapped"], "protections_raw": u64::MAX, "extra": named,
        }}),
        json!({"Reading": {"protections": [], "extra": {"mosfet": 1.0}}}),
        json!({"Reading": {"protections_raw": 0}}),
        json!({"Info": {
            "model": "a", "hardware_version": "b", "firmware_version": "c", "serial_number": "d", "device_name": "",
            "factory_password": false, "extra": named,
        }}),
        json!({"Settings": {"values": named}}),
        json!({"Reading": Reading::with_every_field()}),
    ];
    let reports = reports.into_iter().zip([None, Some(0), Some(255), None, None, None]);
    let reports = reports.map(|(it, address)| Action::Report { address, report: serde_json::from_value(it).unwrap() });
    let rejections = RejectReason::ALL.map(|reason| Action::Reject(Rejection::new(reason, "why")));
    reports.chain(rejections).chain([Action::Accept, Action::Lost(2), Action::Send(vec![0, 1])]).collect()
}

#[test]
fn nothing_changes_on_the_way() {
    let setup = Setup {
        transport: Transport::Can,
        interval: Duration::from_millis(250),
        addresses: vec![1, 2],
        checksums: Checksums::Ignore,
        options: serde_json::from_value(json!({"map": {"a": [1, 2.5]}, "x_file": "a\0b"})).unwrap(),
        files: [("x_file".into(), vec![0, 255])].into(),
    };
    let [built_in, exported] = [builtin::<Puppet>(), exported()].map(|protocol| {
        let mut driver = protocol.open(&setup).unwrap();
        let mut out = Output::default();
        let now = Duration::new(3, 7);
        for _ in 0..2 {
            driver.handle_bytes(&serde_json::to_vec(&script()).unwrap(), now, &mut out);
        }
        driver.handle_can(&CanFrame { id: CanId::Extended(9), data: vec![7; 64] }, now, &mut out);
        driver.handle_deadline(now, &mut out);
        driver.finish(&mut out);
        let mut bytes = [1, 2];
        let safe = protocol.blank_secrets(&mut bytes, true);
        (out.drain().collect::<Vec<_>>(), protocol.descriptor().clone(), driver.can_ids(), safe, bytes)
    });
    assert!(exported.0.starts_with(&script()));
    assert_eq!(exported, built_in);
}

#[test]
fn safe_requests_cross_and_are_not_sent() {
    let mut driver = exported().open(&Setup::default()).unwrap();
    assert_eq!(driver.begin_probe(&[]), SafeRequests::Undeclared);
    assert_eq!(driver.begin_probe(&[0]), SafeRequests::Only(Vec::new()));
    assert_eq!(driver.begin_probe(&[2, 7]), SafeRequests::Only(vec![vec![2, 7], b"read".into()]));

    let mut out = Output::default();
    driver.handle_bytes(b"[]", Duration::ZERO, &mut out);
    assert_eq!(out.drain().count(), 0);
}

#[test]
fn a_panic_crosses_the_boundary_and_harms_no_other_driver() {
    let protocol = exported();
    let open = |address| protocol.open(&Setup { addresses: vec![address], ..Setup::default() });
    let mut victim = open(1).unwrap();
    let mut other = open(2).unwrap();
    let mut out = Output::default();
    assert!(panic_of(|| _ = open(1).unwrap().begin_probe(&[13])).contains("unlucky"));
    assert!(panic_of(|| victim.handle_bytes(b"?", Duration::ZERO, &mut out)).contains("`puppet` failed: no script"));
    assert!(panic_of(|| _ = open(13)).contains("unlucky"));
    assert!(panic_of(|| _ = protocol.blank_secrets(&mut [], true)).contains("out of bounds"));
    assert_eq!(open(0).err(), Some(SetupError::new("not that one")));
    other.handle_bytes(br#"["Accept"]"#, Duration::ZERO, &mut out);
    assert!(out.drain().eq([Action::Accept]));
}
