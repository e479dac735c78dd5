//! What each protocol carries of a frozen pack, according to its description.

use packwatch_model::Value as Setting;
use packwatch_sim::{Battery, Model, PackSpec};
use serde_json::{Value, json};

/// Fails unless `reading` has the frozen pack's measurements, and none that the protocol lacks.
#[track_caller]
pub(super) fn assert_reading(model: Model, reading: &Value) {
    let mut found = reading.as_object().unwrap().clone();
    found.retain(|key, _| !["kind", "pack", "protocol", "time", "extra", "protections_raw"].contains(&key.as_str()));
    assert_eq!(Value::from(found), measurements(model), "{model:?}");
}

pub(super) fn measurements(model: Model) -> Value {
    let mut all = json!({
        "voltage_v": 52.8, "current_a": -12.5, "power_w": -660.0, "soc_percent": 75.0, "soh_percent": 98.0,
        "remaining_ah": 75.0, "capacity_ah": 100.0, "cycled_ah": 1200.0, "cycles": 12, "uptime_s": 86400,
        "cells_v": [
            3.285, 3.287, 3.289, 3.291, 3.293, 3.295, 3.297, 3.299, 3.301, 3.303, 3.305, 3.307, 3.309, 3.311, 3.313, 3.315,
        ],
        "temperatures_c": { "mosfet": 31.0, "board": 28.0, "probe1": 21.0, "probe2": 22.0, "max": 22.0, "min": 21.0 },
        "charge_enabled": true, "discharge_enabled": true, "balancing": false, "balance_current_a": 0.0,
        "protections": [],
    });
    let pack = "voltage_v current_a power_w soc_percent temperatures_c protections";
    let bms = format!("{pack} cells_v charge_enabled discharge_enabled balancing");
    let ant = format!("{bms} remaining_ah capacity_ah cycled_ah uptime_s");
    let (fields, sensors) = match model {
        Model::Nw | Model::NwOld => (format!("{bms} capacity_ah cycled_ah cycles uptime_s"), "mosfet probe1 probe2"),
        Model::AtyLegacy => (ant, "mosfet board probe1 probe2"),
        Model::Aty2021 => (format!("{ant} soh_percent"), "mosfet board probe1 probe2"),
        Model::Jk32s | Model::Jk24s | Model::JkRs485 | Model::JkRs485Master => {
            (format!("{ant} soh_percent cycles balance_current_a"), "mosfet probe1 probe2")
        }
        Model::Jk04 => ("voltage_v cells_v balancing balance_current_a uptime_s".into(), ""),
        Model::Yuhesen => (format!("{pack} remaining_ah"), "max min"),
        Model::Jbd => (format!("{bms} remaining_ah capacity_ah cycles"), "probe1 probe2"),
        Model::Daly => (format!("{bms} remaining_ah cycles"), "max min probe1 probe2"),
        Model::Pylontech => (format!("{pack} soh_percent charge_enabled discharge_enabled"), "probe1"),
        Model::Sma => (format!("{pack} soh_percent capacity_ah"), "probe1 max min"),
    };
    let keep = |object: &mut Value, names: &str| {
        object.as_object_mut().unwrap().retain(|key, _| names.split(' ').any(|name| name == key));
    };
    keep(&mut all["temperatures_c"], sensors);
    keep(&mut all, &fields);
    all
}

/// The texts of its device info, if it has any.
pub(super) fn info(model: Model) -> Option<Value> {
    let jk = |model, hardware, firmware, serial: Option<&str>| {
        json!({
            "model": model, "hardware_version": hardware, "firmware_version": firmware, "serial_number": serial,
            "device_name": "Simulated", "factory_password": false,
        })
    };
    Some(match model {
        Model::Nw => json!({ "hardware_version": "11.XW", "firmware_version": "11.26", "factory_password": false }),
        Model::NwOld => json!({ "firmware_version": "NW_1_0_0_200428", "factory_password": false }),
        Model::Aty2021 => json!({ "hardware_version": "16ZM", "firmware_version": "16ZMUB00-240523A" }),
        Model::Jk32s | Model::JkRs485 => jk("JK_PB2A16S20P", "15A", "15.38", Some("4052301001")),
        Model::Jk24s => jk("JK-B2A24S20P", "10.XW", "10.07", Some("4052301001")),
        Model::Jk04 => jk("JK-B2A24S", "3.0", "3.3.0", None),
        Model::Jbd => json!({ "model": "JBD-SP17S005-L16S-150A", "firmware_version": "2.1" }),
        _ => return None,
    })
}

#[track_caller]
pub(super) fn assert_info(model: Model, found: &Value) {
    for (key, value) in info(model).iter().flat_map(|info| info.as_object().unwrap()) {
        assert_eq!(&found[key], value, "{model:?}: {key} in {found}");
    }
}

/// The shared settings that it carries.
pub(super) fn settings(model: Model) -> Vec<(String, Setting)> {
    let lacks = |name: &str| {
        let among = |parts: &str| parts.split(' ').any(|part| name.contains(part));
        match model {
            Model::Nw | Model::NwOld => {
                among("power_off short_circuit charge_overtemperature_release balance_current ignore")
            }
            Model::AtyLegacy => among("power_off switch ignore"),
            Model::Aty2021 => among("power_off balance switch ignore"),
            Model::Jk32s | Model::JkRs485 | Model::JkRs485Master => among("pack_ spread"),
            Model::Jk24s => among("pack_ spread discharge_undertemperature ignore"),
            Model::Jk04 => !among("cell_count power_off balance"),
            Model::Jbd => !among("cell_count capacity_ah"),
            Model::Yuhesen | Model::Daly | Model::Pylontech | Model::Sma => true,
        }
    };
    let all = Battery::new(PackSpec::frozen()).limits().fields();
    all.iter().filter(|(name, _)| !lacks(name)).map(|(name, value)| (name.to_string(), value.clone())).collect()
}

#[track_caller]
pub(super) fn assert_settings(model: Model, found: &Value) {
    for (name, value) in settings(model) {
        assert_eq!(found["values"][&name], json!(value), "{model:?}: {name} in {found}");
    }
}

/// The read requests in its protocol's description, in hex. `??` stands for any byte.
pub(super) fn read_requests(model: Model) -> Vec<String> {
    let literals = |requests: &[&str]| requests.iter().map(|request| request.replace(' ', "")).collect::<Vec<_>>();
    match model {
        Model::Nw | Model::NwOld => literals(&["4E 57 00 13 00 00 00 00 06 03 00 00 00 00 00 00 68 00 00 01 29"]),
        Model::AtyLegacy | Model::Aty2021 => {
            let mut requests = literals(&[
                "DB DB 00 00 00 00",
                "5A 5A 00 00 01 01",
                "7E A1 01 00 00 BE 18 55 AA 55",
                "7E A1 02 ?? ?? ?? ?? ?? AA 55",
            ]);
            requests.extend((0..=74).map(|address| format!("5A5A{address:02X}0000{address:02X}")));
            requests
        }
        Model::Jk32s | Model::Jk24s | Model::Jk04 => literals(&[
            "AA 55 90 EB 97 00 00 00 00 00 00 00 00 00 00 00 00 00 00 11",
            "AA 55 90 EB 96 00 00 00 00 00 00 00 00 00 00 00 00 00 00 10",
        ]),
        Model::JkRs485 => literals(&[
            "01 10 16 1C 00 01 02 00 00 D3 CD",
            "01 10 16 1E 00 01 02 00 00 D2 2F",
            "01 10 16 20 00 01 02 00 00 D6 F1",
        ]),
        Model::Jbd => literals(&["DD A5 03 00 FF FD 77", "DD A5 04 00 FF FC 77", "DD A5 05 00 FF FB 77"]),
        Model::Daly => (0..=8).map(|step| format!("A5409{step}080000000000000000{:02X}", 0x7D + step)).collect(),
        Model::JkRs485Master | Model::Yuhesen | Model::Pylontech | Model::Sma => Vec::new(),
    }
}
