use std::time::{Duration, Instant};

use packwatch_harness::{Signal, packwatch, run};
use packwatch_model::protection::{CELL_OVERVOLTAGE, CHARGE_OVERCURRENT};
use packwatch_sim::{Fault, Model};
use serde_json::json;

use super::receiver::{Receiver, SECRET_PATH};
use super::{SHORT, SHORT_ACTIVE, battery, collect, replay, wait_until_over};

const OVERCURRENT: Fault = Fault::Protection(CHARGE_OVERCURRENT);

#[test]
fn a_fault_reaches_a_webhook_without_waiting_for_the_journals_next_sync() {
    let battery = battery(Model::Jk32s);
    let receiver = Receiver::start();
    let sink = receiver.sink("webhook") + "token = 'tk'\nheaders = { x-site = 'cabin' }";
    let _collector = collect(&battery, &format!("{sink}\n[journal]\nsync_interval = '5m'"));
    let injected = Instant::now();
    battery.inject(SHORT);
    let request = receiver.wait_for_requests(1).remove(0);
    // The promise is 1 s; the rest is for a busy machine.
    let delay = request.arrived - injected;
    assert!(delay < Duration::from_secs(15), "{delay:?}");

    assert_eq!(request.path, format!("/{SECRET_PATH}"));
    assert_eq!([&request.headers["authorization"], &request.headers["x-site"]], ["Bearer tk", "cabin"]);
    let expected = json!({
        "time": request.body["time"], "pack": "shed", "protocol": "jk", "kind": "alarm",
        "rule": "short_circuit", "state": "firing", "severity": "critical",
        "message": "shed: The BMS saw a short circuit. \
                    Disconnect the load and inspect the wiring before you switch it on again.",
    });
    assert_eq!(request.body, expected);
}

#[test]
fn an_outage_and_a_restart_delay_notifications_and_lose_none() {
    let battery = battery(Model::Jk32s);
    let receiver = Receiver::start();
    receiver.answer(|_| 503);
    let mut collector = collect(&battery, &receiver.sink("webhook"));
    battery.inject(SHORT);
    collector.wait_for_metric(SHORT_ACTIVE, |active| active == 1.0);
    battery.clear(SHORT);
    wait_until_over(&collector, SHORT_ACTIVE);
    collector.process.wait_for_line("answered 503");
    assert!(!collector.process.log().contains(SECRET_PATH));
    collector.process.stop(Signal::TERM);

    receiver.answer(|_| 200);
    collector.restart();
    let keys: Vec<_> = receiver.wait_for_requests(2).iter().map(|one| one.headers["idempotency-key"].clone()).collect();
    assert_eq!(receiver.changes(), ["short_circuit firing", "short_circuit resolved"]);
    assert_eq!(receiver.attempts()[0].headers["idempotency-key"], keys[0]);
    assert_ne!(keys[0], keys[1]);
}

#[test]
fn a_notification_that_is_refused_for_good_is_counted_and_blocks_no_other() {
    let battery = battery(Model::Jk32s);
    let receiver = Receiver::start();
    receiver.answer(|body| if body["rule"] == "short_circuit" { 400 } else { 200 });
    let collector = collect(&battery, &receiver.sink("webhook"));
    battery.inject(SHORT);
    collector.wait_for_metric(r#"packwatch_events_lost_total{reason="refused"}"#, |lost| lost == 1.0);
    battery.inject(OVERCURRENT);
    receiver.wait_for_requests(1);
    assert_eq!((receiver.changes(), receiver.attempts().len()), (vec!["charge_overcurrent firing".to_owned()], 2));
}

#[test]
fn a_receiver_that_refuses_the_token_raises_an_alarm_until_it_takes_it() {
    let battery = battery(Model::Jk32s);
    let receiver = Receiver::start();
    receiver.answer(|_| 401);
    let collector = collect(&battery, &receiver.sink("webhook"));
    battery.inject(SHORT);
    let blocked = r#"bms_alarm_active{rule="delivery_blocked"}"#;
    collector.wait_for_metric(blocked, |active| active == 1.0);
    receiver.answer(|_| 200);
    wait_until_over(&collector, blocked);
    assert_eq!(receiver.changes()[0], "short_circuit firing");
}

#[test]
fn ntfy_hears_of_a_short_circuit_and_not_of_a_full_pack() {
    let battery = battery(Model::Jk32s);
    let receiver = Receiver::start();
    let collector = collect(&battery, &(receiver.sink("ntfy") + "username = 'me'\npassword = 'pw'"));
    battery.inject(Fault::Protection(CELL_OVERVOLTAGE));
    collector.wait_for_metric(r#"bms_alarm_active{rule="cell_overvoltage",severity="info"}"#, |active| active == 1.0);
    battery.inject(SHORT);
    let request = receiver.wait_for_requests(1).remove(0);
    assert_eq!((request.path.as_str(), request.headers["authorization"].to_str().unwrap()), ("/", "Basic bWU6cHc="));
    let sent = ["topic", "title", "priority"].map(|key| request.body[key].clone());
    assert_eq!(sent, [json!(SECRET_PATH), json!("shed: short circuit (critical)"), json!(5)]);
}

#[test]
fn alertmanager_hears_an_active_alert_again() {
    let battery = battery(Model::Jk32s);
    let receiver = Receiver::start();
    battery.inject(SHORT);
    let sink = receiver.sink("alertmanager") + "resend_every = '1s'";
    let _collector = collect(&battery, &format!("labels = {{ room = 'cellar' }}\n{sink}"));
    let requests = receiver.wait_for_requests(3);
    let labels = json!({ "alertname": "short_circuit", "severity": "critical", "pack": "shed", "room": "cellar" });
    assert_eq!((&requests[0].body[0]["labels"], &requests[0].body), (&labels, &requests[2].body));
}

#[test]
fn a_test_notification_says_whether_it_arrived_and_shows_no_secret() {
    let receiver = Receiver::start();
    let (_folder, config) = replay("", &(receiver.sink("webhook") + "token = 's3cret-token'"));
    let check = |flag| run(&mut packwatch(["check", "--config", &config, flag]), "");
    let shown = check("--show").expect_status(0);
    let sent = check("--notify").expect_status(0);
    assert_eq!(receiver.changes(), ["test firing"]);
    receiver.answer(|_| 401);
    let refused = check("--notify").expect_status(1);
    assert!(format!("{refused:?}").contains("answered 401 Unauthorized; check the token"), "{refused:?}");
    assert!(!format!("{shown:?} {sent:?} {refused:?}").contains("s3cret"));
}
