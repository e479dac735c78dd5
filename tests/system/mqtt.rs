//! The MQTT sink against the real Mosquitto.

mod broker;

use std::time::{Duration, Instant};

use broker::{Broker, PASSWORD};
use packwatch_harness::{Certificates, Collector, Signal, free_port, python, repository, run, wait_for, wait_within};
use packwatch_model::protection::CELL_UNDERVOLTAGE;
use packwatch_sim::{Device, Fault, Model, Simulator};
use serde_json::{Value, json};

const STATUS: &str = "packwatch/status";
const STATE: &str = "packwatch/shed/state";
const AVAILABILITY: &str = "packwatch/shed/availability";
const ALARMS: &str = "packwatch/shed/alarms";
const DISCOVERY: &str = "homeassistant/device/packwatch__shed/config";

fn battery() -> Simulator {
    Simulator::tcp(Device::frozen(Model::Jk32s)).unwrap()
}

fn sink(id: &str, url: &str, password: &str) -> String {
    format!("\n[sinks.{id}]\ntype = 'mqtt'\nurl = '{url}'\nusername = 'me'\npassword = '{password}'\ninterval = '0s'\n")
}

fn collect(battery: &Simulator, broker: &Broker) -> Collector {
    let sink = sink("mqtt", &format!("mqtt://127.0.0.1:{}", broker.port), PASSWORD);
    Collector::start(&format!(
        "journal.sync_interval = '1s'\n{}\nstale_after = '3s'{sink}",
        battery.source_table("shed")
    ))
}

fn parse(payload: String) -> Value {
    serde_json::from_str(&payload).unwrap()
}

/// What Home Assistant would show, by the entities' keys.
fn entity_states(device: &Value, state: &Value, alarms: &Value) -> Value {
    let input = json!({ "device": device, "payloads": { STATE: state, ALARMS: alarms } }).to_string();
    parse(run(python().arg(repository().join("tests/system/mqtt/entities.py")), input).expect_status(0).stdout)
}

#[test]
fn discovery_and_state_come_back_after_the_broker_or_home_assistant_restarts() {
    let battery = battery();
    let mut broker = Broker::start("");
    let _collector = collect(&battery, &broker);
    for voltage_v in [52.8, 52.81] {
        let subscriber = broker.subscribe();
        battery.set_values(|values| values.voltage_v = voltage_v);
        subscriber.wait_for(STATE, &format!("\"voltage_v\":{voltage_v}"));
        subscriber.wait_for(DISCOVERY, "Energy out");
        subscriber.wait_for(STATUS, "online");
        subscriber.wait_for(AVAILABILITY, "online");
        broker.restart();
    }

    broker.subscribe().wait_for(DISCOVERY, "Energy out");
    let subscriber = broker.subscribe();
    broker.publish("homeassistant/status", "online");
    let is_new_discovery = |message: &broker::Message| message.topic == DISCOVERY && !message.is_retained;
    wait_for("discovery after the birth", || subscriber.messages().into_iter().find(is_new_discovery));
}

#[test]
fn every_entity_shows_its_value_or_unknown() {
    let battery = battery();
    let broker = Broker::start("");
    let subscriber = broker.subscribe();
    let _collector = collect(&battery, &broker);
    battery.inject(Fault::Protection(CELL_UNDERVOLTAGE));
    let device = parse(subscriber.wait_for(DISCOVERY, "Energy out"));
    let alarms = parse(subscriber.wait_for(ALARMS, "cell_undervoltage"));
    let states = entity_states(&device, &parse(subscriber.wait_for(STATE, "cell_undervoltage")), &alarms);
    let expected = json!({
        "voltage_v": "52.8", "soc_percent": "75.0", "cell_1": "3.285", "cell_16": "3.315", "cell_spread_v": "0.03",
        "charged_wh": "0.0", "charge_enabled": "ON", "discharge_enabled": "OFF",
        "protections": "cell_undervoltage", "problem": "ON", "alarm": "critical",
    });
    for (key, state) in expected.as_object().unwrap() {
        assert_eq!(&states[key], state, "{key}");
    }
    let energy =
        ["device_class", "state_class", "unit_of_measurement"].map(|key| &device["components"]["charged_wh"][key]);
    assert_eq!(energy, ["energy", "total_increasing", "Wh"]);

    let states = entity_states(&device, &json!({}), &json!({ "severity": null, "alarms": [] }));
    let known = states.as_object().unwrap().iter().filter(|(_, state)| *state != "None");
    assert_eq!(
        known.map(|(key, state)| format!("{key} {state}")).collect::<Vec<_>>(),
        ["alarm \"ok\"", "problem \"OFF\""]
    );
}

#[test]
fn a_silent_pack_goes_offline_and_no_reading_is_repeated_or_retained() {
    let battery = battery();
    let broker = Broker::start("");
    let subscriber = broker.subscribe();
    let _collector = collect(&battery, &broker);
    subscriber.wait_for(AVAILABILITY, "online");
    battery.inject(Fault::Silence);
    subscriber.wait_for(AVAILABILITY, "offline");
    subscriber.wait_for(ALARMS, "pack_silent");
    let states = subscriber.messages().into_iter().filter(|message| message.topic == STATE);
    let times: Vec<_> = states.map(|message| parse(message.payload)["time"].clone()).collect();
    assert!(!times.is_empty() && times.windows(2).all(|pair| pair[0] != pair[1]), "{times:?}");
    assert!(broker.subscribe().messages().iter().all(|message| message.topic != STATE));
}

#[test]
fn the_status_follows_the_collector_through_a_stray_will_a_crash_and_a_stop() {
    let battery = battery();
    let broker = Broker::start("");
    let subscriber = broker.subscribe();
    let mut collector = collect(&battery, &broker);
    subscriber.wait_for(STATUS, "online");
    broker.publish(STATUS, "offline");
    let is_will = |message: &broker::Message| message.topic == STATUS && message.payload == "offline";
    wait_for("the stray will", || subscriber.messages().into_iter().find(is_will));
    subscriber.wait_for(STATUS, "online");

    collector.process.kill();
    subscriber.wait_for(STATUS, "offline");
    collector.restart();
    subscriber.wait_for(STATUS, "online");
    subscriber.wait_for(AVAILABILITY, "online");

    assert!(collector.process.stop(Signal::TERM).success());
    subscriber.wait_for(STATUS, "offline");
    subscriber.wait_for(AVAILABILITY, "offline");
}

#[test]
fn a_broker_that_is_away_for_a_minute_raises_an_alarm_until_it_is_back() {
    let battery = battery();
    let mut broker = Broker::start("");
    broker.kill();
    let started = Instant::now();
    let collector = collect(&battery, &broker);
    let is_raised = || collector.metrics().value("bms_alarm_active{rule=\"broker_unreachable\"}") == Some(1.0);
    wait_within(Duration::from_secs(150), "the alarm", || is_raised().then_some(()));
    assert!(started.elapsed() > Duration::from_secs(60));

    broker.restart();
    wait_for("the alarm to end", || (!is_raised()).then_some(()));
}

#[test]
fn tls_carries_any_name_and_a_wrong_password_or_authority_is_explained() {
    let battery = battery();
    let certificates = Certificates::issue();
    let stranger = Certificates::issue();
    let port = free_port();
    let [ca, cert, key] = ["ca.pem", "cert.pem", "key.pem"].map(|name| certificates.path(name).display().to_string());
    let listener = format!("listener {port} 127.0.0.1\ncafile {ca}\ncertfile {cert}\nkeyfile {key}\n");
    let broker = Broker::start(&(listener + "require_certificate true"));
    let sink = |id, password, ca: &str| {
        let tls = format!("tls = {{ ca_file = '{ca}', cert_file = '{cert}', key_file = '{key}' }}");
        sink(id, &format!("mqtts://localhost:{port}"), password) + &tls
    };
    let sinks = [
        sink("good", PASSWORD, &ca),
        sink("mistyped", "s3cret #2", &ca),
        sink("distrustful", PASSWORD, stranger.path("ca.pem").to_str().unwrap()),
    ];
    let source = format!("site = 'cabin'\n[sources.'电池 +/#']\nprotocol = 'jk'\nlink = '{}'", battery.link());
    let subscriber = broker.subscribe();
    let collector = Collector::start(&(source + &sinks.concat()));

    let topic = "packwatch/cabin/电池%20%2B%2F%23/state";
    assert_eq!(parse(subscriber.wait_for(topic, "52.8"))["pack"], "电池 +/#");
    subscriber.wait_for("homeassistant/device/packwatch__cabin___E7_94_B5_E6_B1_A0_20_2B_2F_23/config", topic);
    subscriber.wait_for("packwatch/cabin/status", "online");
    assert!(collector.process.wait_for_line("the broker refused the login").contains("mistyped"));
    collector.wait_for_metric("bms_alarm_active{rule=\"delivery_blocked\"}", |active| active == 1.0);
    assert!(collector.process.wait_for_line("check `tls.ca_file`").contains("distrustful"));
    assert!(!collector.process.log().contains("s3cret"));
}
