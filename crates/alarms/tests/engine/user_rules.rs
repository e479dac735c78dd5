use packwatch_alarms::Engine;
use packwatch_model::Pack;
use serde_json::json;

use crate::{Bench, NONE, collector};

const HOT: &str = "[rules.hot]
    field = 'temperature_max_c'
    above = 45
    release = 40
    hold = '10s'
    severity = 'critical'
    message = 'Open the door.'\n";

fn at(degrees: i32) -> serde_json::Value {
    json!({ "temperatures_c": { "probe1": 20, "probe2": degrees } })
}

#[test]
fn a_threshold_waits_for_its_hold_and_ends_at_its_release() {
    let mut bench = Bench::new(HOT);
    assert_eq!(bench.read(10, at(46)).read(1, at(45)).read(10, at(46)).changes(), NONE);
    assert_eq!(bench.read(1, at(47)).messages(), ["shed: The sensor probe2 is at 47 °C, above 45 °C. Open the door."]);
    assert_eq!(bench.read(60, at(41)).changes(), NONE);
    assert_eq!(bench.read(3, at(40)).changes(), ["hot resolved critical"]);
}

#[test]
fn a_silence_does_not_count_towards_a_hold() {
    let mut bench = Bench::new(&format!("rules.pack_silent.enabled = false\n{HOT}"));
    assert_eq!(bench.read(1, at(50)).wait(60).read(5, at(50)).changes(), NONE);
}

#[test]
fn a_second_condition_must_hold_too_and_may_be_unknown() {
    let mut bench = Bench::new("rules.apart = { field = 'cell_spread_v', above = 0.05, while = 'soc_percent < 90' }");
    let apart = |soc: Option<u8>| json!({ "cells_v": [3.3, 3.4], "soc_percent": soc });
    assert_eq!(bench.read(9, apart(Some(99))).read(9, apart(None)).changes(), NONE);
    assert_eq!(bench.read(1, apart(Some(50))).read(9, apart(None)).changes(), ["apart firing warning"]);
    assert_eq!(bench.read(3, apart(Some(95))).changes(), ["apart resolved warning"]);
}

#[test]
fn every_kind_of_value_can_be_watched() {
    let reading = json!({
        "current_a": 5, "cycles": 9, "cells_v": [3.1, 3.4], "temperatures_c": { "mosfet": 50, "probe7": 9 },
        "charge_enabled": false, "protections": ["low_soc"], "extra": { "heating": true, "leads_ohm": [0.1, 0.9] }
    });
    for (rule, expected) in [
        ("field = 'cycles', above = 8", "cycles is at 9, above 8."),
        ("field = 'cells_v.2', above = 3.3", "Cell 2 is at 3.4 V, above 3.3 V."),
        ("field = 'cell_min_v', below = 3.2, while = 'charging'", "Cell 1 is at 3.1 V, below 3.2 V while charging."),
        ("field = 'temperatures_c.probe7', below = 10", "The sensor probe7 is at 9 °C"),
        ("field = 'cell_temperature_max_c', below = 10", "The sensor probe7 is at 9 °C"),
        ("field = 'charge_enabled', is = false", "charge_enabled is off."),
        ("field = 'extra.heating', while = 'not discharging'", "extra.heating is on while not discharging."),
        ("field = 'extra.leads_ohm', above = 0.5, unlisted = true", "extra.leads_ohm is at 0.9 Ω"),
        ("protection = 'low_soc'", "The state of charge is low."),
    ] {
        let mut bench = Bench::new(&format!("rules.low_soc.enabled = false\nrules.mine = {{ {rule} }}"));
        let messages = bench.read(1, reading.clone()).messages();
        assert!(messages.len() == 1 && messages[0].contains(expected), "{rule}: {messages:?}");
    }
}

#[test]
fn packs_are_chosen_by_name_or_label() {
    let mut pack = Pack::new("shed", "nw");
    pack.id.site = Some("cabin".into());
    pack.labels = [("room".into(), "cellar".into())].into();
    for (choice, is_chosen) in [
        ("packs = ['garage', 'shed']", true),
        ("packs = ['cabin/shed']", true),
        ("packs = ['barn/shed']", false),
        ("labels = { room = 'cellar', site = 'cabin' }", true),
        ("labels = { room = 'attic' }", false),
    ] {
        let mut bench = Bench::watching(pack.clone(), None, &format!("{HOT}{choice}"));
        assert_eq!(bench.read(20, at(50)).changes().len(), usize::from(is_chosen), "{choice}");
    }
}

#[test]
fn any_rule_can_be_changed_for_all_packs_or_for_one() {
    let reading = json!({ "protections": ["low_soc", "lid_open"], "cells_v": [3.5], "current_a": 1 });
    let changes = |config: &str| {
        let mut bench = Bench::new(&format!("rules.lid_open = {{ enabled = false, unlisted = true }}\n{config}"));
        bench.read(5, reading.clone()).changes()
    };
    assert_eq!(changes("rules.low_soc.severity = 'info'"), ["low_soc firing info"]);
    assert_eq!(changes("rules.low_soc.hold = '1m'"), NONE);
    assert_eq!(changes("rules.low_soc.while = 'discharging'"), NONE);
    assert_eq!(changes("rules.low_soc = { enabled = false, packs = ['garage'] }"), ["low_soc firing warning"]);
    assert_eq!(changes("packs.shed.low_soc.enabled = false"), NONE);
    assert_eq!(changes("rules.low_soc.enabled = false\npacks.shed.low_soc.enabled = true"), ["low_soc firing warning"]);
    let moved = "rules.low_soc.enabled = false\nrules.cell_voltage_high.above = 3.45";
    assert_eq!(changes(moved), ["cell_voltage_high firing info"]);
    assert_eq!(changes(&format!("{moved}\npacks.shed.cell_voltage_high.above = 3.6")), NONE);
}

#[test]
fn a_wrong_rule_is_explained() {
    for (config, expected) in [
        (
            "rules.a = { field = 'cell_max', above = 1 }",
            "`alarms.rules.a`: unknown field `cell_max`; did you mean `cell_max_v`",
        ),
        ("rules.a = { field = 'temperatures_c.mosfett', above = 1 }", "did you mean `temperatures_c.mosfet`"),
        ("rules.a = { field = 'cells_v.0', above = 1 }", "did you mean `cells_v.1`"),
        ("rules.a = { protection = 'short_circut' }", "did you mean `short_circuit`"),
        ("rules.pack_silnet.enabled = false", "did you mean `pack_silent`"),
        ("packs.shed.lo_soc.enabled = false", "`alarms.packs.shed.lo_soc`: no built-in rule has this name"),
        ("rules.a = { field = 'soc_percent' }", "give the rule `above` or `below`"),
        ("rules.a = { field = 'balancing', above = 1 }", "use `is = true`"),
        ("rules.a = { field = 'soc_percent', above = 9, below = 1 }", "make it two rules"),
        ("rules.a = { field = 'soc_percent', below = 20, release = 10 }", "put it on the safe side"),
        ("rules.a = { field = 'soc_percent', below = nan }", "give a number"),
        ("rules.a = { field = 'balancing', while = 'charing' }", "did you mean `charging`"),
        ("rules.a = { field = 'balancing', while = 'current_a >= 5' }", "is not a condition"),
        ("rules.a = { field = 'balancing', while = 'current_a' }", "is not a condition"),
        ("rules.cell_voltage_low.above = 3", "set `below`"),
        ("rules.discharge_current_high.above = 100", "write `below = -100`"),
        ("rules.discharge_current_high.below = 100", "write `below = -100`"),
        ("rules.cell_undervoltage = { field = 'cell_min_v', below = 2 }", "give yours another"),
        ("packs.shed.charging_below_freezing = { field = 'temperature_min_c', below = 2 }", "give yours another"),
        ("rules.parquet_unwritable.above = 3", "takes only `enabled`"),
        ("rules.pack_silent.above = 3", "takes only `enabled`"),
        ("rules.'a b' = { field = 'balancing' }", "rename it"),
    ] {
        let error = Engine::new(&toml::from_str(config).unwrap(), collector()).err().unwrap().to_string();
        assert!(error.contains(expected), "{config}: {error}");
    }
}
