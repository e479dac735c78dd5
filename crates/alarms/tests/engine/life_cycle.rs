use packwatch_model::Pack;
use packwatch_model::PackId;
use serde_json::{Value, json};

use crate::{Bench, NONE, engine};

const FIRING: &str = "short_circuit firing critical";
const RESOLVED: &str = "short_circuit resolved critical";

#[test]
fn a_flag_in_one_frame_fires_at_once_and_resolves_three_seconds_after() {
    let mut bench = Bench::new("");
    assert_eq!(bench.see("reading", json!({ "protections": ["short_circuit"] })).changes(), [FIRING]);
    assert_eq!(bench.protections(2, &[]).changes(), NONE);
    assert_eq!(bench.protections(1, &[]).changes(), [RESOLVED]);
}

#[test]
fn a_missing_value_neither_raises_nor_clears() {
    let mut bench = Bench::new("rules.low = { field = 'soc_percent', below = 20 }");
    assert_eq!(bench.read(60, json!({})).changes(), NONE);
    bench.read(1, json!({ "protections": ["short_circuit"], "soc_percent": 5 }));
    assert_eq!(bench.read(60, json!({})).changes(), [FIRING, "low firing warning"]);
    assert_eq!(bench.wait(60).changes(), ["pack_silent firing warning"]);
}

#[test]
fn a_flag_that_flaps_quickly_gives_one_alarm() {
    let mut bench = Bench::new("");
    for _ in 0..500 {
        bench.protections(1, &["short_circuit"]).protections(2, &[]);
    }
    assert_eq!(bench.protections(10, &[]).changes(), [FIRING, RESOLVED]);
}

#[test]
fn a_flag_that_flaps_slowly_comes_back_once_and_then_stays() {
    for gap_s in [5, 60, 800] {
        let mut bench = Bench::new("");
        for _ in 0..20 {
            bench.protections(1, &["short_circuit"]).protections(gap_s, &[]);
        }
        assert_eq!(bench.changes(), [FIRING, RESOLVED, FIRING], "{gap_s}");
        assert_eq!(bench.protections(3600, &[]).changes(), [RESOLVED]);
        assert_eq!(bench.protections(1, &["short_circuit"]).protections(3, &[]).changes(), [FIRING, RESOLVED]);
    }
}

#[test]
fn an_alarm_survives_a_restart_without_firing_again() {
    let mut bench = Bench::new("");
    let before = bench.wait(5).protections(1, &["short_circuit"]).engine.active(&Bench::new("").pack.id);
    assert_eq!(bench.restart("").protections(10, &["short_circuit"]).changes(), [FIRING]);
    assert_eq!((bench.engine.active(&bench.pack.id), before[0].since.as_second()), (before.clone(), 5));
    assert_eq!(bench.restart("").protections(3, &[]).changes(), [RESOLVED]);
    let saved: Value = serde_json::from_slice(bench.restart("").disk.values().next().unwrap()).unwrap();
    assert_eq!(saved["firing"], json!([]));
}

#[test]
fn a_silent_pack_stays_silent_across_a_restart() {
    let mut bench = Bench::new("");
    assert_eq!(bench.wait(40).restart("").wait(40).changes(), ["pack_silent firing warning"]);
    assert_eq!(bench.read(3, json!({})).changes(), ["pack_silent resolved warning"]);
}

#[test]
fn the_alarms_of_a_pack_that_was_removed_while_down_end() {
    let mut bench = Bench::new("");
    bench.protections(1, &["short_circuit"]).save();
    bench.engine = engine("");
    bench.engine.restore(bench.disk.clone().into_iter().chain([("alarms/x".into(), b"{".into())]).collect());
    assert_eq!(bench.wait(301).changes(), [FIRING, RESOLVED]);
    bench.save();
    assert!(bench.disk.is_empty());
}

#[test]
fn an_alarm_whose_rule_is_removed_or_turned_off_ends() {
    let mut bench = Bench::new("rules.low = { field = 'soc_percent', below = 20 }");
    let reading = json!({ "protections": ["short_circuit"], "soc_percent": 5 });
    bench.read(1, reading.clone()).changes();
    bench.engine.reconfigure(&toml::from_str("rules.short_circuit.enabled = false").unwrap()).unwrap();
    assert_eq!(bench.read(5, reading).changes(), [RESOLVED, "low resolved warning"]);
}

#[test]
fn a_new_severity_ends_the_alarm_and_begins_another() {
    let mut bench = Bench::new("");
    bench.protections(1, &["short_circuit"]).restart("rules.short_circuit.severity = 'info'");
    assert_eq!(bench.protections(5, &["short_circuit"]).changes(), [FIRING, RESOLVED, "short_circuit firing info"]);
}

#[test]
fn the_end_of_a_replay_resolves_only_what_was_seen_to_clear() {
    let mut bench = Bench::new("");
    bench.protections(1, &["low_soc", "short_circuit"]).protections(1, &["low_soc"]).changes();
    bench.engine.end_of_input(&bench.pack.id, bench.clocks().1, &mut bench.events);
    assert_eq!(bench.changes(), [RESOLVED]);
    assert_eq!(bench.wait(100).changes(), NONE);
    bench.engine.unwatch(&bench.pack.id, bench.clocks().1, &mut bench.events);
    assert!(bench.messages()[0].ends_with("the pack is no longer watched; its cause may still be there."));
}

#[test]
fn a_new_bms_is_not_judged_by_the_limits_of_the_old_one() {
    let limits = json!({ "pack_undervoltage_trip_v": 48.0 });
    let half_the_cells = json!({ "voltage_v": 26.5 });
    let mut bench = Bench::new("");
    bench.settings(limits).see("info", json!({ "factory_password": true })).wait(1).alarms();
    bench.pack = Pack::new("shed", "pylontech").into();
    let changes = bench.restart("").read(60, half_the_cells).changes();
    assert_eq!(changes, ["factory_password resolved info", "bms_replaced firing warning"]);
}

#[test]
fn another_serial_number_is_another_bms_also_across_a_restart() {
    let info = |serial_number| json!({ "serial_number": serial_number });
    let mut bench = Bench::new("");
    bench.see("info", info("A1")).see("info", json!({ "model": "no serial number here" }));
    assert_eq!(bench.restart("").see("info", info("A1")).changes(), NONE);
    let messages = bench.restart("").see("info", info("B2")).messages();
    assert!(messages[0].contains("its serial number is \"B2\", and that of the one before was \"A1\""), "{messages:?}");
    assert_eq!(bench.read(301, json!({})).changes(), ["bms_replaced resolved warning"]);
}

#[test]
fn a_hold_time_goes_on_after_a_restart() {
    const DAY_S: u64 = 86_400;
    let config = "rules.pack_silent = { hold = '3d' }";
    let mut bench = Bench::new(config);
    for _ in 0..3 {
        assert_eq!(bench.wait(DAY_S).restart(config).changes(), NONE);
    }
    assert_eq!(bench.wait(240).changes(), ["pack_silent firing warning"]);
}

#[test]
fn a_hold_time_that_was_broken_before_a_restart_starts_anew() {
    let config = "rules.low = { field = 'soc_percent', below = 20, hold = '50s' }";
    let low = json!({ "soc_percent": 10.0 });
    let mut bench = Bench::new(config);
    bench.read(40, low.clone()).restart(config).read(1, json!({ "soc_percent": 30.0 })).restart(config);
    assert_eq!(bench.read(40, low.clone()).restart(config).read(10, low.clone()).changes(), NONE);
    assert_eq!(bench.read(1, low).changes(), ["low firing warning"]);
}

#[test]
fn an_alarm_ends_when_its_value_is_gone_for_good_and_not_while_it_is_impossible() {
    let config =
        "rules.last = { field = 'cells_v.16', below = 3 }\nrules.hot = { field = 'temperatures_c.probe2', above = 50 }";
    let mut bench = Bench::new(config);
    assert_eq!(
        bench.read(1, json!({ "cells_v": vec![2.9; 16], "temperatures_c": { "probe2": 60.0 } })).alarms().len(),
        2
    );
    let melted = json!({ "suspect": true, "extra": { "impossible_values": "temperatures_c.probe2" } });
    assert_eq!(bench.read(700, melted).changes(), ["impossible_value firing warning"]);

    let eight_cells = json!({ "cells_v": vec![3.3; 8] });
    let messages = bench.read(11, eight_cells.clone()).messages();
    assert!(messages[1].contains("last alarm ends because the BMS no longer reports"), "{messages:?}");
    assert_eq!(bench.read(600, eight_cells).changes(), ["hot resolved warning"]);
}

#[test]
fn alarms_follow_a_site_to_its_new_name() {
    let mut bench = Bench::new("");
    bench.protections(1, &["short_circuit"]).alarms();
    bench.site = Some("cabin".into());
    bench.pack =
        Pack { id: PackId { site: bench.site.clone(), name: "shed".into() }, ..Pack::new("shed", "nw") }.into();
    assert_eq!(bench.restart("").protections(400, &["short_circuit"]).restart("").changes(), NONE);
    assert_eq!(bench.engine.active(&bench.pack.id).len(), 1);
    assert_eq!(bench.disk.keys().collect::<Vec<_>>(), ["alarms/[\"cabin\",\"shed\"]"]);
}

#[test]
fn a_run_that_never_found_the_protocol_does_not_make_the_bms_a_new_one() {
    let mut bench = Bench::new("");
    bench.protections(1, &["short_circuit"]).alarms();
    let found = std::mem::replace(&mut bench.pack, Pack::new("shed", "auto").into());
    assert_eq!(bench.restart("").wait(40).changes(), ["pack_silent firing warning"]);
    bench.pack = found;
    assert_eq!(bench.restart("").protections(10, &["short_circuit"]).changes(), ["pack_silent resolved warning"]);
}

#[test]
fn an_alarm_about_the_cells_names_one_of_their_sensors() {
    let mut bench = Bench::new("rules.cold = { field = \"cell_temperature_min_c\", below = 3 }");
    let messages = bench.read(1, json!({ "temperatures_c": { "mosfet": 2, "probe1": 2 } })).messages();
    assert!(messages[0].contains("The sensor probe1 is at 2 °C"), "{messages:?}");
}
