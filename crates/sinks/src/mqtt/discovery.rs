//! The message that makes a pack a device in Home Assistant.

use std::collections::BTreeSet;
use std::time::Duration;

use packwatch_live::PackState;
use serde_json::{Map, Value, json};

use super::entity::{Entity, with};
use super::topics::Topics;

/// `interval` is the sink's least time between two states.
pub(crate) fn device(state: &PackState, entities: &BTreeSet<Entity>, topics: &Topics, interval: Duration) -> Value {
    let pack = &state.pack.id;
    let id = topics.device_id(pack);
    // It covers a retained `online` that nobody is left to take back.
    let expiry = json!({ "expire_after": (state.stale_after + 2 * interval).as_secs() + 2 });
    let measured = entities.iter().map(|entity| (entity.key(), with(entity.component(), expiry.clone())));
    let components: Map<_, _> = measured
        .chain(alarm_components(&topics.alarms(pack), &topics.status))
        .map(|(key, component)| (key.clone(), with(component, json!({ "unique_id": format!("{id}__{key}") }))))
        .collect();
    let identity = state.info.as_ref().map_or(json!({}), |info| {
        json!({
            "model": info.model,
            "serial_number": info.serial_number,
            "sw_version": info.firmware_version,
            "hw_version": info.hardware_version,
        })
    });
    json!({
        "device": with(json!({ "identifiers": [id], "name": pack.to_string() }), identity),
        "origin": { "name": "packwatch", "sw_version": env!("CARGO_PKG_VERSION") },
        "state_topic": topics.state(pack),
        "availability": [{ "topic": topics.status }, { "topic": topics.availability(pack) }],
        "availability_mode": "all",
        "components": components,
    })
}

/// These stay available while the pack is silent, which is itself an alarm.
fn alarm_components(alarms_topic: &str, status_topic: &str) -> [(String, Value); 2] {
    let source = json!({ "state_topic": alarms_topic, "availability": [{ "topic": status_topic }] });
    let problem = json!({
        "platform": "binary_sensor",
        "name": "Problem",
        "device_class": "problem",
        "value_template": "{{ 'ON' if value_json.severity in ['warning', 'critical'] else 'OFF' }}",
        "json_attributes_topic": alarms_topic,
    });
    let alarm = json!({
        "platform": "sensor",
        "name": "Alarm",
        "device_class": "enum",
        "options": ["ok", "info", "warning", "critical"],
        "value_template": "{{ value_json.severity or 'ok' }}",
    });
    [("problem".to_owned(), with(problem, source.clone())), ("alarm".to_owned(), with(alarm, source))]
}
