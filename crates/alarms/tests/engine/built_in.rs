use std::sync::Arc;
use std::time::Duration;

use packwatch_live::{Backlog, Component, Role};
use packwatch_model::{Chemistry, Pack, Severity, protection};
use serde_json::json;

use crate::{Bench, NONE, collector};

fn of(chemistry: Chemistry) -> Bench {
    Bench::watching(Pack::new("shed", "nw"), Some(chemistry), "")
}

#[test]
fn every_protection_raises_an_alarm_of_its_name_with_advice_of_its_own() {
    for (name, meaning) in protection::SHARED {
        let alarm = Bench::new("").protections(1, &[name]).alarms().remove(0);
        assert_eq!(alarm.rule, *name);
        assert!(alarm.message.contains(meaning) && !alarm.message.contains("Look it up"), "{}", alarm.message);
    }
    let messages = Bench::new("").protections(1, &["lid_open"]).messages();
    assert_eq!(messages, ["shed: The BMS reports: lid open. Look it up in the BMS's app or manual."]);
}

#[test]
fn a_fire_and_a_blown_fuse_are_critical() {
    for name in ["fire_alarm", "fuse_blown"] {
        assert_eq!(Bench::new("").protections(1, &[name]).alarms()[0].severity, Severity::Critical, "{name}");
    }
}

#[test]
fn a_protection_names_the_cell() {
    let reading = json!({ "protections": ["cell_undervoltage"], "cells_v": [3.1, null, 2.48] });
    let alarm = Bench::new("").read(1, reading).alarms().remove(0);
    assert!(alarm.message.starts_with("shed: A cell is below its voltage limit. Cell 3 is at 2.48 V. Charge"));
    assert_eq!(alarm.value, Some(2.48));
}

#[test]
fn a_full_pack_and_a_switch_that_the_owner_turned_off_page_nobody() {
    let mut bench = of(Chemistry::Lfp);
    bench.see("info", json!({ "factory_password": true }));
    bench.settings(json!({ "cell_overvoltage_trip_v": 3.65, "pack_overvoltage_trip_v": 7.2, "charge_switch": true }));
    let protections = ["cell_overvoltage", "pack_overvoltage", "software_lock"];
    bench.read(600, json!({ "voltage_v": 7.21, "cells_v": [3.66, 3.55], "protections": protections }));
    let alarms = bench.settings(json!({ "charge_switch": false })).alarms();
    assert_eq!(alarms.len(), 7);
    assert!(alarms.iter().all(|alarm| alarm.severity == Severity::Info), "{alarms:?}");
}

#[test]
fn a_pack_that_never_spoke_is_silent_and_the_alarm_says_why() {
    let mut bench = Bench::new("");
    bench.see("link", json!({ "state": "down", "reason": "no such port" }));
    assert_eq!(bench.wait(30).changes(), NONE);
    assert!(bench.wait(1).messages()[0].contains("since packwatch began to listen, for 31s (no such port)."));
}

#[test]
fn each_chemistry_warns_before_the_factory_preset_trips() {
    for (chemistry, usual_v, low_trip_v, high_trip_v) in
        [(Chemistry::Lfp, 3.3, 2.6, 3.6), (Chemistry::Nmc, 3.8, 2.9, 4.2), (Chemistry::Lto, 2.3, 1.8, 2.7)]
    {
        let mut bench = of(chemistry);
        let usual = json!({ "cells_v": [usual_v], "temperatures_c": { "probe1": 40, "mosfet": 60 } });
        assert_eq!(bench.read(9, usual).changes(), NONE);
        let cells = [low_trip_v + 0.01, high_trip_v - 0.01];
        let expected = [
            "cell_voltage_high firing info",
            "cell_voltage_low firing warning",
            "temperature_high firing warning",
            "mosfet_temperature_high firing warning",
        ];
        let near = json!({ "cells_v": cells, "temperatures_c": { "probe1": 59, "mosfet": 74 } });
        assert_eq!(bench.read(1, near).changes(), expected);
        let past = json!({ "cells_v": [high_trip_v + 0.25] });
        assert_eq!(bench.read(1, past).changes(), ["cell_overcharged firing critical"]);
    }
}

#[test]
fn frost_matters_only_while_charging_and_not_to_titanate() {
    let frost = |current_a| json!({ "current_a": current_a, "temperatures_c": { "probe1": -2, "mosfet": 9 } });
    assert_eq!(of(Chemistry::Lfp).read(9, frost(-5.0)).read(9, frost(0.1)).changes(), NONE);
    assert_eq!(of(Chemistry::Lfp).read(1, frost(5.0)).changes(), ["charging_below_freezing firing critical"]);
    assert_eq!(of(Chemistry::Lto).read(9, frost(5.0)).changes(), NONE);
}

#[test]
fn the_limits_of_the_bms_give_warnings_without_a_chemistry() {
    let mut bench = Bench::new("");
    let reading = json!({ "current_a": -95, "voltage_v": 48, "cells_v": [3.3, 2.95] });
    assert_eq!(bench.read(9, reading.clone()).changes(), NONE);
    bench.settings(json!({
        "cell_undervoltage_trip_v": 2.9, "discharge_overcurrent_trip_a": 100, "pack_overvoltage_trip_v": 0
    }));
    let expected = [
        "shed: Cell 2 is at 2.95 V, below 3 V; the BMS trips at 2.9 V. Charge the pack or reduce the load.",
        "shed: The current is at -95 A, below -90 A; the BMS trips at -100 A. Reduce the load.",
    ];
    assert_eq!(bench.read(9, reading).messages(), expected);
}

#[test]
fn cautious_limits_do_not_put_a_warning_on_the_plateau_of_lfp() {
    let mut bench = Bench::new("");
    bench.settings(json!({ "cell_undervoltage_trip_v": 3.2, "pack_undervoltage_trip_v": 51.2 }));
    assert_eq!(bench.read(9, json!({ "voltage_v": 52, "cells_v": [3.25] })).changes(), NONE);
    assert_eq!(bench.read(1, json!({ "cells_v": [3.22] })).changes(), ["cell_voltage_low firing warning"]);
}

#[test]
fn bypassed_protections_are_alarms() {
    let mut bench = Bench::new("");
    bench.read(1, json!({ "extra": { "emergency_time_s": 1800 } }));
    bench.settings(json!({ "ignore_temperature_sensors": true, "short_circuit_delay_s": 0 }));
    let expected = [
        "emergency_mode firing critical",
        "temperature_sensors_ignored firing warning",
        "short_circuit_protection_off firing warning",
    ];
    assert_eq!(bench.changes(), expected);
    let over = json!({ "extra": { "emergency_time_s": 0 } });
    assert_eq!(bench.read(9, over).changes(), ["emergency_mode resolved critical"]);
}

#[test]
fn a_setting_that_changed_while_the_collector_was_down_is_noticed() {
    let mut bench = Bench::new("");
    bench.settings(json!({ "capacity_ah": 280, "cell_count": 16 })).restart("");
    assert_eq!(bench.settings(json!({ "cell_count": 16, "balance_start_v": 3.4 })).changes(), NONE);
    assert!(bench.restart("").settings(json!({ "capacity_ah": 100 })).messages()[0].contains("ah from 280 to 100."));
    assert_eq!(bench.restart("").read(301, json!({})).changes(), ["setting_changed resolved warning"]);
}

#[test]
fn a_setting_that_keeps_changing_is_stored_every_time_but_notifies_thrice() {
    let mut bench = Bench::new("");
    for current_a in 0..=50 {
        bench.settings(json!({ "charge_overcurrent_trip_a": current_a })).read(10, json!({}));
    }
    let alarms = bench.alarms();
    assert_eq!((alarms.len(), alarms.iter().filter(|alarm| !alarm.quiet).count()), (50, 3));
}

#[test]
fn settings_that_contradict_each_other_are_named() {
    let mut bench = of(Chemistry::Lfp);
    bench.settings(json!({ "power_off_v": 2.8, "cell_undervoltage_trip_v": 2.6, "cell_overvoltage_trip_v": 4.2 }));
    let message = bench.messages().remove(0);
    assert!(
        message.contains("power_off_v (2.8) is above cell_undervoltage_trip_v (2.6); cell_overvoltage_trip_v (4.2)")
    );
    bench.settings(json!({ "power_off_v": 2.5, "cell_overvoltage_trip_v": 3.6 })).read(3, json!({}));
    assert_eq!(bench.changes(), ["setting_changed firing warning", "settings_conflict resolved warning"]);
}

#[test]
fn a_bank_says_that_a_member_is_silent_once_the_members_have_had_time_to_answer() {
    let mut bench = Bench::watching(Pack::new("house", "bank"), None, "");
    let lacking = |count| json!({ "extra": { "silent_members": count } });
    assert_eq!(bench.read(20, lacking(2)).read(20, lacking(0)).changes(), NONE);
    assert!(
        bench.read(1, lacking(1)).messages()[0].starts_with("house: The bank has no totals, because it lacks 1 of")
    );
    assert_eq!(bench.read(3, json!({ "voltage_v": 53 })).changes(), ["bank_incomplete resolved warning"]);
}

fn observe_components(bench: &mut Bench, seconds: u64, components: &[Arc<Component>]) -> Vec<String> {
    for _ in 0..seconds {
        let (now, time) = bench.read(1, json!({})).clocks();
        bench.engine.observe_components(components, now, time, &mut bench.events);
    }
    bench.changes()
}

#[test]
fn each_sink_that_falls_behind_is_announced_once() {
    let mut bench = Bench::new("");
    let sinks = ["influxdb", "nats"].map(|id| Arc::new(Component::new(Role::Sink, id)));
    let overdue = |seconds| Backlog { events: 9, overdue: Duration::from_secs(seconds) };
    sinks[0].set_backlog(overdue(200));
    assert_eq!(observe_components(&mut bench, 5, &sinks), NONE);
    for sink in &sinks {
        sink.set_backlog(overdue(400));
        assert_eq!(observe_components(&mut bench, 5, &sinks), ["sink_behind firing warning"]);
    }
    assert!(bench.engine.active(&collector().id)[0].alarm.message.contains("; sink nats is 6m 40s behind"));
    for sink in &sinks {
        sink.set_backlog(Backlog::default());
    }
    assert_eq!(observe_components(&mut bench, 5, &sinks), ["sink_behind resolved warning"]);
}

#[test]
fn trouble_that_a_part_meets_again_after_a_restart_does_not_notify_again() {
    let mut bench = Bench::new("");
    let components = [Arc::new(Component::new(Role::Core, "journal"))];
    components[0].raise("journal_full", Severity::Critical, "the disk is full; make room");
    assert_eq!(observe_components(&mut bench, 5, &components), ["journal_full firing critical"]);
    assert_eq!(observe_components(bench.restart(""), 20, &[]), NONE);
    assert_eq!(observe_components(&mut bench, 5, &components), NONE);
    assert_eq!(observe_components(&mut bench, 100, &[]), ["journal_full resolved critical"]);
}

#[test]
fn a_value_that_stays_impossible_raises_an_alarm_and_a_single_one_does_not() {
    let wild = json!({ "suspect": true, "extra": { "impossible_values": "temperatures_c.probe2" } });
    let mut bench = Bench::new("");
    assert_eq!(bench.read(9, wild.clone()).read(1, json!({})).read(9, wild.clone()).changes(), NONE);
    let expected = "shed: The BMS keeps sending a value that no battery can have, for temperatures_c.probe2. No rule \
                    watches that value now. Check the sensor and its wiring.";
    assert_eq!(bench.read(2, wild).messages(), [expected]);
    assert_eq!(bench.read(5, json!({})).changes(), ["impossible_value resolved warning"]);
}

#[test]
fn a_users_rule_keeps_a_name_that_a_built_in_alarm_has_taken_since() {
    let mut bench = Bench::new("rules.impossible_value = { field = \"voltage_v\", above = 100 }");
    assert_eq!(bench.read(1, json!({ "voltage_v": 101.0 })).changes(), ["impossible_value firing warning"]);
    assert_eq!(bench.read(20, json!({ "voltage_v": 101.0 })).changes(), NONE);
}

#[test]
fn the_alarm_for_silence_follows_the_cause_and_notifies_once() {
    let down = |reason| json!({ "state": "down", "reason": reason });
    let mut bench = Bench::new("");
    assert!(bench.see("link", down("refused")).wait(31).messages()[0].contains("(refused)"));
    assert_eq!(bench.see("link", down("nothing arrives")).wait(1).changes(), NONE);
    let pack = bench.pack.id.clone();
    assert!(bench.engine.active(&pack)[0].alarm.message.contains("for 32s (nothing arrives)"));
    assert!(bench.restart("").engine.active(&pack)[0].alarm.message.contains("(nothing arrives)"));
}

#[test]
fn a_loss_raises_an_alarm_for_an_hour() {
    let mut bench = Bench::new("rules.pack_silent.enabled = false");
    let components = [Arc::new(Component::new(Role::Sink, "db"))];
    let mut look_after = |seconds| {
        let (now, time) = bench.wait(seconds).clocks();
        bench.engine.observe_components(&components, now, time, &mut bench.events);
        bench.messages()
    };
    components[0].lost("rejected", 0);
    assert_eq!(look_after(1), NONE);
    components[0].lost("too_old", 7);
    assert!(look_after(1)[0].starts_with("packwatch: sink db has lost 7 events (too old). The log says why"));
    assert_eq!(look_after(3700), NONE);
    assert_eq!(look_after(5), ["packwatch: The events lost alarm is over."]);
}
