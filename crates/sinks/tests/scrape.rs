//! Scrapes of a live state that is set by hand.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_live::{ActiveAlarm, Backlog, LatestReading, Live, Role};
use packwatch_model::{
    Alarm, AlarmState, Body, Event, Fields, Info, Pack, Reading, Settings, Severity, Timestamp, Totals, Value,
};
use packwatch_sinks::prometheus::Exporter;

const HOSTILE: &str = "a\"b\\c\nd,{é}=<script>";

#[test]
fn every_value_is_in_base_units_and_has_no_tail() {
    let rig = Rig::new();
    rig.report(Pack::new("a", "jk"), full_reading());
    rig.expect(&[
        r#"bms_up{pack="a"} 1"#,
        r#"bms_voltage_volts{pack="a"} 53.21"#,
        r#"bms_current_amperes{pack="a"} -12.3"#,
        r#"bms_power_watts{pack="a"} -654.483"#,
        r#"bms_state_of_charge_ratio{pack="a"} 0.873"#,
        r#"bms_state_of_health_ratio{pack="a"} 0.57"#,
        r#"bms_remaining_coulombs{pack="a"} 879987.6"#,
        r#"bms_capacity_coulombs{pack="a"} 1008000"#,
        r#"bms_cycled_coulombs{pack="a"} 3960"#,
        r#"bms_cycles{pack="a"} 41"#,
        r#"bms_uptime_seconds{pack="a"} 86400"#,
        r#"bms_cell_voltage_volts{pack="a",cell="1"} 3.294"#,
        r#"bms_cell_voltage_volts{pack="a",cell="3"} 3.301"#,
        r#"bms_cell_voltage_min_volts{pack="a"} 3.294"#,
        r#"bms_cell_voltage_max_volts{pack="a"} 3.301"#,
        r#"bms_cell_voltage_spread_volts{pack="a"} 0.007"#,
        r#"bms_temperature_celsius{pack="a",sensor="probe1"} -4.5"#,
        r#"bms_charge_enabled{pack="a"} 0"#,
        r#"bms_discharge_enabled{pack="a"} 1"#,
        r#"bms_balancing{pack="a"} 0"#,
        r#"bms_balance_current_amperes{pack="a"} 0"#,
        r#"bms_protection_code{pack="a"} 4096"#,
        r#"bms_reading_suspect{pack="a"} 0"#,
        r#"bms_extra_ohms{pack="a",field="lead_resistances",cell="2"} 0.061"#,
        r#"bms_extra_flag{pack="a",field="heating"} 1"#,
        r#"bms_extra_info{pack="a",field="charge_status",value="full"} 1"#,
        r#"bms_setting_volts{pack="a",setting="cell_overvoltage_trip"} 3.65"#,
        r#"bms_setting_ratio{pack="a",setting="low_soc"} 0.07"#,
        r#"bms_setting_number{pack="a",setting="cell_count"} 16"#,
        r#"bms_info{pack="a",protocol="jk",source="bus",model="B2A24S"} 1"#,
        r#"bms_factory_password{pack="a"} 1"#,
        r#"bms_charged_coulombs_total{pack="a"} 1080"#,
        r#"bms_discharged_coulombs_total{pack="a"} 3600"#,
        r#"bms_charged_joules_total{pack="a"} 7200"#,
        r#"bms_discharged_joules_total{pack="a"} 10800"#,
    ]);
    assert!(!rig.scrape().contains(r#"bms_cell_voltage_volts{pack="a",cell="2"}"#));
}

#[test]
fn what_is_unknown_or_not_a_number_has_no_series() {
    let rig = Rig::new();
    rig.report(Pack::new("a", "nw"), Reading { voltage_v: Some(f64::NAN), ..Reading::default() });
    let scrape = rig.scrape();
    for name in ["bms_voltage_volts", "bms_current_amperes", "bms_protection_active", "bms_charge_enabled"] {
        assert!(!scrape.contains(name), "{name}");
    }
}

#[test]
fn a_silent_pack_is_down_and_has_no_measurements() {
    let rig = Rig::new();
    let pack = rig.report(Pack::new("a", "nw"), full_reading());
    rig.live.add_pack(pack, "bus".into(), Duration::ZERO);
    rig.expect(&[r#"bms_up{pack="a"} 0"#]);
    let scrape = rig.scrape();
    let names = scrape.lines().filter_map(|line| Some(line.strip_prefix("bms_")?.split_once('{')?.0));
    let names: Vec<_> = names.filter(|name| !name.ends_with("_total")).collect();
    assert_eq!(names, ["factory_password", "info", "reading_age_seconds", "up"]);
}

#[test]
fn a_protection_shows_its_clear_as_well_as_its_trip() {
    let rig = Rig::new();
    for (active, value) in [(vec!["short_circuit", "gps_lost"], 1), (vec![], 0)] {
        rig.report(Pack::new("a", "nw"), Reading { protections: Some(active.into_iter().collect()), ..full_reading() });
        rig.expect(&[
            &format!(r#"bms_protection_active{{pack="a",protection="short_circuit"}} {value}"#),
            &format!(r#"bms_protection_active{{pack="a",protection="gps_lost"}} {value}"#),
            r#"bms_protection_active{pack="a",protection="low_soc"} 0"#,
        ]);
    }
}

#[test]
fn a_plugin_that_invents_protections_without_end_gets_a_bounded_number_of_series() {
    let rig = Rig::new();
    let counts = (0..100).map(|number| {
        let protections = Some([format!("fault{number}")].into_iter().collect());
        rig.report(Pack::new("a", "nw"), Reading { protections, ..Reading::default() });
        rig.scrape().matches(r#"protection="fault"#).count()
    });
    assert_eq!(counts.max(), Some(65));
}

#[test]
fn a_collector_has_only_alarms() {
    let rig = Rig::new();
    let pack = Arc::new(Pack::new(Pack::COLLECTOR, Pack::COLLECTOR));
    rig.live.add_pack(pack.clone(), "".into(), Duration::ZERO);
    let alarm = Alarm {
        rule: "disk_full".into(),
        state: AlarmState::Firing,
        severity: Severity::Critical,
        message: String::new(),
        value: None,
        quiet: false,
    };
    rig.live.update_pack(&pack.id, |state| state.alarms.push(ActiveAlarm { alarm, since: Timestamp::UNIX_EPOCH }));
    let scrape = rig.scrape();
    let lines: Vec<_> = scrape.lines().filter(|line| line.starts_with("bms_")).collect();
    assert_eq!(lines, [r#"bms_alarm_active{pack="packwatch",rule="disk_full",severity="critical"} 1"#]);
}

#[test]
fn a_component_shows_its_state_and_its_own_series() {
    let rig = Rig::new();
    let component = rig.live.component(Role::Sink, "influxdb");
    component.failed("refused");
    component.lost("rejected", 3);
    component.set_backlog(Backlog { events: 70, overdue: Duration::from_millis(1500) });
    rig.expect(&[
        r#"packwatch_failing{role="sink",id="influxdb"} 1"#,
        r#"packwatch_failures_total{role="sink",id="influxdb"} 1"#,
        r#"packwatch_events_lost_total{role="sink",id="influxdb",reason="rejected"} 3"#,
        r#"packwatch_backlog_events{role="sink",id="influxdb"} 70"#,
        r#"packwatch_backlog_overdue_seconds{role="sink",id="influxdb"} 1.5"#,
    ]);
}

#[test]
fn no_name_makes_a_series_invalid_or_repeats_one() {
    let rig = Rig::awkward();
    rig.expect(&[
        r#"bms_cell_voltage_volts{pack="pack1",cell="12"} 3.1"#,
        r#"bms_cell_voltage_volts{pack="pack11",cell="2"} 3.2"#,
        r#"bms_up{pack="twin",site="x"} 1"#,
        r#"bms_up{pack="twin",site="x",duplicate="2"} 1"#,
        r#"bms_up{pack="a\"b\\c\nd,{é}=<script>",label_9="v",room_no="v",label___name__="v",label_cell="v",label_room_no="v"} 1"#,
    ]);
    let scrape = rig.scrape();
    let mut seen = HashSet::new();
    for line in scrape.lines().filter(|line| !line.starts_with('#')) {
        assert!(seen.insert(line.rsplit_once(' ').unwrap().0), "{line} is repeated");
    }
}

#[test]
fn no_label_of_a_user_can_clash_with_one_of_ours() {
    let rig = Rig::awkward();
    let labels = rig.scrape().lines().flat_map(label_names).map(|name| (name.into(), "v".into())).collect();
    rig.report(Pack { labels, ..Pack::new("copycat", "nw") }, full_reading());
    let scrape = rig.scrape();
    assert!(scrape.contains(r#"label_sensor="v""#));
    for names in scrape.lines().map(label_names) {
        assert_eq!(names.iter().collect::<HashSet<_>>().len(), names.len(), "{names:?}");
    }
}

#[test]
fn every_field_of_a_reading_has_a_series() {
    let lines_of = |reading: Reading| {
        let rig = Rig::new();
        rig.report(Pack::new("a", "nw"), reading);
        let is_steady = |line: &&str| line.starts_with("bms_") && !line.starts_with("bms_reading_age");
        rig.scrape().lines().filter(is_steady).map(str::to_owned).collect::<Vec<_>>()
    };
    let without_fields = lines_of(Reading::default());
    let every_field = serde_json::to_value(Reading::with_every_field()).unwrap();
    for field in Reading::FIELDS {
        let alone = serde_json::from_value(serde_json::json!({ field.name: every_field[field.name] })).unwrap();
        assert_ne!(lines_of(alone), without_fields, "{} has no series", field.name);
    }
}

#[test]
fn a_family_of_a_large_fleet_has_one_heading_and_all_its_series_together() {
    let rig = Rig::new();
    for number in 0..300 {
        // Packs differ in their number of labels, and series of one batch take the place of those of the last.
        let labels = (0..number % 3).map(|label| (format!("key{label}").into(), "v".into())).collect();
        let cells_v = vec![Some(f64::from(number)); 16];
        rig.report(Pack { labels, ..Pack::new(format!("p{number:03}"), "nw") }, Reading { cells_v, ..full_reading() });
    }
    let mut expected = "# HELP bms_cell_voltage_volts The voltage of each cell.\n".to_owned();
    expected += "# TYPE bms_cell_voltage_volts gauge\n";
    for number in 0..300 {
        let labels = ["", r#"key0="v","#, r#"key0="v",key1="v","#][number % 3];
        for cell in 1..=16 {
            expected += &format!("bms_cell_voltage_volts{{pack=\"p{number:03}\",{labels}cell=\"{cell}\"}} {number}\n");
        }
    }
    let scrape = rig.scrape();
    assert!(scrape.contains(&(expected + "# HELP ")));
    let types = scrape.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    assert!(types.is_sorted_by(|earlier, later| earlier < later));
    assert!(scrape.contains("# TYPE bms_charged_joules_total counter\n"));
}

#[test]
fn a_scrape_that_is_read_late_shows_the_time_at_which_it_began_and_holds_up_no_other() {
    let rig = Rig::new();
    rig.report(Pack::new("a", "nw"), full_reading());
    let early = rig.exporter.render();
    rig.report(Pack::new("a", "nw"), Reading { voltage_v: Some(48.0), ..full_reading() });
    rig.expect(&[r#"bms_voltage_volts{pack="a"} 48"#]);
    assert!(io::read_to_string(early).unwrap().contains(r#"bms_voltage_volts{pack="a"} 53.21"#));
}

fn label_names(line: &str) -> Vec<String> {
    let labels = line.split_once('{').map_or("", |(_, labels)| labels);
    let unescaped = labels.replace(r"\\", "").replace("\\\"", "");
    let outside_quotes = unescaped.split('"').step_by(2);
    outside_quotes.filter_map(|text| text.trim_start_matches(',').strip_suffix('=')).map(str::to_owned).collect()
}

struct Rig {
    live: Arc<Live>,
    exporter: Exporter,
}

impl Rig {
    fn new() -> Self {
        let live = Arc::<Live>::default();
        Self { exporter: Exporter::new(live.clone()), live }
    }

    /// Packs whose names, labels and fields are as awkward as they can be.
    fn awkward() -> Self {
        let rig = Self::new();
        rig.report(Pack::new("pack1", "nw"), Reading { cells_v: vec![Some(3.1); 16], ..full_reading() });
        rig.report(Pack::new("pack11", "nw"), Reading { cells_v: vec![Some(3.2); 16], ..full_reading() });

        let mut twin = Pack::new("twin", "nw");
        rig.report(Pack { labels: [("site".into(), "x".into())].into(), ..twin.clone() }, full_reading());
        twin.id.site = Some("x".into());
        rig.report(twin, full_reading());

        let labels = ["cell", "Room No", "room-no", "__name__", "9"].map(|key| (key.into(), "v".into())).into();
        let extra = [HOSTILE, "x", "x_v", "x_v_v", "_v", "", "up"].into_iter().map(|name| (name, Value::from(1)));
        let protections = Some([HOSTILE].into_iter().collect());
        let reading = Reading { extra: extra.collect(), protections, ..full_reading() };
        rig.report(Pack { labels, ..Pack::new(HOSTILE, HOSTILE) }, reading);
        rig
    }

    fn report(&self, pack: Pack, reading: Reading) -> Arc<Pack> {
        let pack = Arc::new(pack);
        self.live.add_pack(pack.clone(), "bus".into(), Duration::from_secs(3600));
        let event = Arc::new(Event::new(Timestamp::UNIX_EPOCH, pack.clone(), Body::Reading(reading)));
        let settings = [("cell_overvoltage_trip_v", 3.65), ("low_soc_percent", 7.0), ("cell_count", 16.0)];
        let values = settings.into_iter().map(|(name, value)| (name, value.into())).collect();
        let info = Info { model: Some("B2A24S".into()), factory_password: Some(true), ..Info::default() };
        let totals = Totals { charged_ah: 0.1 + 0.2, discharged_ah: 1.0, charged_wh: 2.0, discharged_wh: 3.0 };
        self.live.update_pack(&pack.id, |state| {
            state.latest = Some(LatestReading { event, received_at: Instant::now() - Duration::from_millis(1) });
            state.settings = Some(Arc::new(Settings { values }));
            state.info = Some(Arc::new(info));
            state.totals = Some(totals);
        });
        pack
    }

    fn scrape(&self) -> String {
        io::read_to_string(self.exporter.render()).unwrap()
    }

    #[track_caller]
    fn expect(&self, lines: &[&str]) {
        let scrape = self.scrape();
        for wanted in lines {
            assert!(scrape.lines().any(|line| line == *wanted), "{wanted} is not in\n{scrape}");
        }
    }
}

fn full_reading() -> Reading {
    let mut extra = Fields::default();
    extra.set("lead_resistances_ohm", vec![None, Some(0.061)]);
    extra.set("heating", true);
    extra.set("charge_status", "full");
    Reading {
        voltage_v: Some(53.21),
        current_a: Some(-12.3),
        power_w: Some(-654.483),
        soc_percent: Some(87.3),
        soh_percent: Some(57.0),
        remaining_ah: Some(244.441),
        capacity_ah: Some(280.0),
        cycled_ah: Some(1.1),
        cycles: Some(41),
        uptime_s: Some(86_400),
        cells_v: vec![Some(3.294), None, Some(3.301)],
        temperatures_c: [("probe1", -4.5)].into_iter().collect(),
        charge_enabled: Some(false),
        discharge_enabled: Some(true),
        balancing: Some(false),
        balance_current_a: Some(-0.0),
        protections: Some(Default::default()),
        protections_raw: Some(4096),
        extra,
        ..Reading::default()
    }
}
