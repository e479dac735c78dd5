use packwatch_alarms::{PackProfile, idle_rules};
use packwatch_model::Pack;

fn warnings(rule: &str) -> Vec<String> {
    let pack = Pack { labels: [("room".into(), "cellar".into())].into(), ..Pack::new("shed", "jk") };
    let packs = [PackProfile { pack, own_protections: Some(vec!["gps_disconnected".into()]) }];
    idle_rules(&toml::from_str(&format!("rules.{rule}")).unwrap(), &packs)
}

#[test]
fn a_rule_that_can_never_fire_is_named_with_the_reason() {
    let cases = [
        ("cell_voltage_high = { above = 3650 }", "cell_max_v is never above 3650 V"),
        ("a = { field = 'cell_spread_v', above = 50 }", "cell_spread_v is never above 50 V"),
        ("a = { field = 'soc_percent', below = 0 }", "soc_percent is never below 0 %"),
        ("a = { field = 'voltage_v', above = 50, while = 'temperatures_c.mosfet > 2000' }", "never above 2000 °C"),
        ("a = { field = 'cells_v.600', below = 3 }", "more than 512 cells"),
        ("a = { field = 'current_a', above = 100, while = 'discharging' }", "exclude each other"),
        ("a = { field = 'soc_percent', below = 20, while = 'soc_percent > 50' }", "exclude each other"),
        ("a = { field = 'balancing', while = 'not balancing' }", "exclude each other"),
        ("a = { protection = 'contactor_fault' }", "no source reports contactor_fault"),
        ("a = { field = 'suspect', labels = { room = 'celar' } }", "(there are: room = \"cellar\")"),
    ];
    for (rule, reason) in cases {
        let warnings = warnings(rule);
        assert!(warnings.len() == 1 && warnings[0].contains(reason), "{rule}: {warnings:?}");
    }
}

#[test]
fn a_rule_that_can_fire_or_is_off_draws_no_warning() {
    let rules = [
        "cell_voltage_high = { above = 3.65 }",
        "charge_temperature_low = { severity = 'critical' }",
        "a = { field = 'current_a', below = -100, while = 'discharging' }",
        "a = { field = 'current_a', below = 5, while = 'charging' }",
        "a = { field = 'soc_percent', below = 50, while = 'soc_percent > 20' }",
        "a = { protection = 'gps_disconnected', labels = { room = 'cellar' } }",
        "a = { protection = 'lid_open', unlisted = true }",
        "a = { field = 'soc_percent', below = 0, enabled = false }",
    ];
    for rule in rules {
        assert_eq!(warnings(rule), [""; 0], "{rule}");
    }
}
