//! Every protocol, from a capture through `packwatch decode`.

use std::time::Duration;

use packwatch_harness::{packwatch, run};
use packwatch_model::Chemistry;
use packwatch_sim::{Device, Fault, Identity, Model, PackSpec, TimedFault, Values, write_capture};
use serde_json::{Value, json};

use super::expected;

/// A little more than a bus master takes to come round.
const ROUND: Duration = Duration::from_secs(4);

fn decode_text(model: Model, capture: impl AsRef<[u8]>) -> Vec<Value> {
    let decoded = run(&mut packwatch(["decode", "--protocol", model.protocol()]), capture).expect_status(0);
    assert!(!Identity::SECRETS.iter().any(|secret| decoded.stdout.contains(secret)), "{model:?}");
    decoded.json_lines()
}

fn decode(mut device: Device, length: Duration) -> Vec<Value> {
    let start = "2026-03-01T12:00:00Z".parse().unwrap();
    let mut capture = Vec::new();
    write_capture(&mut device, start, length, Duration::from_secs(1), &mut capture).unwrap();
    decode_text(device.model(), capture)
}

fn of_kind<'a>(events: &'a [Value], kind: &'a str) -> impl Iterator<Item = &'a Value> {
    events.iter().filter(move |event| event["kind"] == kind)
}

fn last<'a>(events: &'a [Value], kind: &'a str) -> &'a Value {
    of_kind(events, kind).last().unwrap_or(&Value::Null)
}

fn with_faults(model: Model, faults: impl IntoIterator<Item = impl Into<TimedFault>>) -> Device {
    Device::new(model, PackSpec { faults: faults.into_iter().map(Into::into).collect(), ..PackSpec::frozen() })
}

#[test]
fn a_capture_of_every_protocol_gives_the_frozen_values() {
    for model in Model::ALL {
        let mut simulate = packwatch(["simulate", "--frozen", "--capture", "-", "--duration", "5s"]);
        simulate.args(["--protocol", model.protocol(), "--variant", model.variant()]);
        let events = decode_text(model, run(&mut simulate, "").expect_status(0).stdout);
        expected::assert_reading(model, last(&events, "reading"));
        expected::assert_info(model, last(&events, "info"));
        expected::assert_settings(model, last(&events, "settings"));
    }
}

#[test]
fn every_protection_arrives_alone_under_its_name() {
    for model in Model::ALL.into_iter().filter(|model| *model != Model::Jk04) {
        let names = model.protections();
        let in_turn = names.iter().zip(0..).map(|(name, turn)| TimedFault {
            fault: Fault::Protection(name),
            start: ROUND * turn,
            duration: Some(ROUND),
        });
        let events = decode(with_faults(model, in_turn), ROUND * names.len() as u32);
        let mut seen: Vec<_> = of_kind(&events, "reading").map(|reading| reading["protections"].clone()).collect();
        seen.dedup();
        assert_eq!(seen, names.iter().map(|name| json!([name])).collect::<Vec<_>>(), "{model:?}");
    }
}

#[test]
fn the_two_mosfets_are_not_confused() {
    for model in Model::ALL.into_iter().filter(|model| expected::measurements(*model)["charge_enabled"] == true) {
        let events = decode(with_faults(model, [Fault::Setting("charge_switch", 0.0)]), ROUND);
        let reading = last(&events, "reading");
        assert!(reading["charge_enabled"] == false && reading["discharge_enabled"] == true, "{model:?}: {reading}");
    }
}

#[test]
fn charging_frost_balancing_and_any_cell_count_come_through() {
    for model in Model::ALL {
        for (chemistry, cells) in [(Chemistry::Nmc, 3), (Chemistry::Lto, model.max_cells())] {
            let spec = PackSpec { chemistry, cells, capacity_ah: 560.0, ..PackSpec::frozen() };
            let values =
                Values { current_a: 93.4, probes_c: [-7.0, -3.0], balancing_cell: Some(2), ..Values::frozen(&spec) };
            let mut device = Device::new(model, spec);
            *device.batteries_mut()[0].values_mut() = values.clone();
            let events = decode(device, ROUND);
            let reading = last(&events, "reading");
            let carried = expected::measurements(model);
            for (field, value) in [
                ("/voltage_v", json!(values.voltage_v)),
                ("/current_a", json!(93.4)),
                ("/remaining_ah", json!(420.0)),
                ("/cells_v", json!(values.cells_v)),
                ("/temperatures_c/probe1", json!(-7.0)),
                ("/balancing", json!(true)),
            ] {
                assert_eq!(reading.pointer(field), carried.pointer(field).and(Some(&value)), "{model:?}: {field}");
            }
            if let Some(balanced) = reading["extra"]["balancing_cells"].as_array() {
                assert_eq!(balanced[..3], [0.0, 1.0, 0.0], "{model:?}");
            }
        }
    }
}

#[test]
fn a_bad_line_costs_readings_but_never_makes_one_wrong() {
    // Pylontech's frames have no checksum.
    for model in Model::ALL.into_iter().filter(|model| model.protocol() != "pylontech") {
        let faults = [Fault::Noise, Fault::Echo, Fault::AtChatter, Fault::Corruption(37)];
        let events = decode(with_faults(model, faults), Duration::from_secs(80));
        assert!(of_kind(&events, "reading").count() >= 15, "{model:?}");
        let right = expected::measurements(model);
        for reading in of_kind(&events, "reading") {
            for field in ["/voltage_v", "/current_a", "/soc_percent", "/cells_v/15", "/temperatures_c/probe1"] {
                let found = reading.pointer(field).filter(|value| !value.is_null());
                assert!(found.is_none() || found == right.pointer(field), "{model:?}: {reading}");
            }
        }
    }
}

#[test]
fn a_changed_setting_and_emergency_mode_are_seen() {
    let raised = Fault::Setting("cell_overvoltage_trip_v", 3.75);
    let tells_trip =
        |model: &Model| expected::settings(*model).iter().any(|(name, _)| name == "cell_overvoltage_trip_v");
    for model in Model::ALL.into_iter().filter(tells_trip) {
        let faults = [raised, Fault::Emergency].map(|fault| TimedFault { fault, start: ROUND, duration: None });
        let events = decode(with_faults(model, faults), 2 * ROUND);
        let mut trips: Vec<_> =
            of_kind(&events, "settings").map(|it| &it["values"]["cell_overvoltage_trip_v"]).collect();
        trips.dedup();
        assert_eq!(trips, [3.6, 3.75], "{model:?}");
        if model == Model::Jk32s || model.is_bus() {
            assert_eq!(last(&events, "reading")["extra"]["emergency_time_s"], 1800.0, "{model:?}");
        }
    }
}

#[test]
fn a_living_pack_gives_nothing_suspect() {
    for model in Model::ALL {
        let events = decode(Device::new(model, PackSpec::default()), Duration::from_secs(60));
        assert!(of_kind(&events, "reading").count() >= 15, "{model:?}");
        assert!(of_kind(&events, "reading").all(|reading| reading["suspect"].is_null()), "{model:?}");
    }
}
