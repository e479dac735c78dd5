//! Our own export gives the same readings again.

use std::sync::Arc;

use packwatch_archive::write::Writer;
use packwatch_archive::{Archive, Filter, Format, export};
use packwatch_model::{Body, Event, Pack, Reading, Timestamp};
use serde_json::{Value, json};

use super::import;

#[test]
fn every_field_and_every_awkward_value_comes_back() {
    let awkward = [
        json!({}),
        json!({ "current_a": 0.30000000000000004, "voltage_v": 1e-7, "cells_v": [null, 0.0, null], "protections": [] }),
        json!({ "temperatures_c": { "probe1": 255.0, "max": 511.0 }, "protections_raw": u64::MAX, "soc_percent": 0.5 }),
        json!({ "extra": { "fan_1": 1.0, "fan_2": 2.0, "gaps": [null, 1.0, null], "empty": [], "heating": false } }),
        json!({ "extra": { "version": "1.20", "state": "true", "blank": "", "note": " 'a';=b,\"c\"\n-d é " } }),
    ];
    let readings =
        awkward.map(|json| serde_json::from_value(json).unwrap()).into_iter().chain([Reading::with_every_field()]);
    let mut labelled = Pack::new("=van, 'old'", "jk");
    labelled.id.site = Some("12".into());
    labelled.labels.insert("room".into(), "'shed".into());
    let packs = [Arc::new(labelled), Arc::new(Pack::new("#7", "nw"))];
    let event = |(reading, index): (Reading, usize)| {
        let time = Timestamp::from_millisecond(1_750_000_000_001 + index as i64).unwrap();
        Event::new(time, packs[index % 2].clone(), Body::Reading(reading))
    };
    let events: Vec<_> = readings.zip(0..).map(event).collect();

    let folder = tempfile::tempdir().unwrap();
    let mut writer = Writer::new(folder.path().into(), 1, u64::MAX);
    for event in &events {
        writer.push(event).unwrap();
    }
    let file = folder.path().join(&writer.finish().unwrap()[0].name);
    let mut csv = Vec::new();
    export(&mut Archive::open(&file, Filter::default()).unwrap(), Format::Csv, None, &mut csv).unwrap();

    let expected: Vec<Value> = events.iter().map(|event| json!(event)).collect();
    assert_eq!(import(csv, "").events, expected);
}

#[test]
fn an_export_of_the_first_release_is_read_too() {
    let log = import(
        "time,local_time,site,pack,protocol,voltage_v,suspect,protections,protections_raw,extra_lead_resistances_ohm_1
2026-03-01T12:00:00.000Z,2026-03-01 13:00:00,,shed,jk,13.2,false,,0,0.05
2026-03-01T12:00:01.000Z,2026-03-01 13:00:01,,shed,jk,13.2,false,,,
",
        "",
    );
    let first = json!({ "voltage_v": 13.2, "protections": [], "protections_raw": 0, "extra": { "lead_resistances_ohm": [0.05] } });
    assert_eq!([log.values(0), log.values(1)], [first, json!({ "voltage_v": 13.2 })]);
}

#[test]
fn an_export_that_has_been_through_a_spreadsheet() {
    let log = import(
        "Time; Site; Pack; Protocol; Voltage V; Current A; Uptime S; Suspect; Extra Heating
; ; ; ; V; A; s; ;
2026-03-01T12:00:00.000Z; ; shed; jk; 13,2; #VALUE!; 5.000.000,0; FALSE; TRUE
",
        "",
    );
    assert_eq!(log.values(0), json!({ "voltage_v": 13.2, "uptime_s": 5_000_000, "extra": { "heating": true } }));
    assert_eq!(log.events[0]["pack"], "shed");
    log.assert_says("no value: 1 × text in place of a number");
}
