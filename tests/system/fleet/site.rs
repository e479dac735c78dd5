//! A site and what it needs of NATS.

use packwatch_harness::Certificates;
use packwatch_model::protection::CELL_OVERVOLTAGE;
use packwatch_sim::Fault;
use serde_json::json;

use super::{Nats, live_battery, start_hub, start_site, stop_and_select, wait_for_backlog, wait_for_more_events};

#[test]
fn a_site_with_a_certificate_and_narrow_rights_reaches_the_hub_and_its_alarm_comes_once() {
    let certificates = Certificates::issue();
    let [ca, certificate, key] = ["ca.pem", "cert.pem", "key.pem"].map(|name| certificates.path(name));
    let nats = Nats::single(&format!(
        r#"
        tls {{ cert_file: {certificate:?}, key_file: {key:?}, ca_file: {ca:?}, verify: true }}
        authorization {{ users: [
            {{ user: hub, password: "hub/w0rd" }}
            {{ user: cabin, password: cabin-w0rd, permissions: {{ publish: "packwatch.*.cabin", subscribe: "_INBOX.cabin.>" }} }}
        ] }}
        "#
    ));
    let port = nats.ports()[0];
    let tls = format!("tls = {{ ca_file = {ca:?}, cert_file = {certificate:?}, key_file = {key:?} }}");
    let hub = start_hub(&format!("link = \"tls://hub:hub%2Fw0rd@127.0.0.1:{port}\"\n{tls}"));
    hub.wait_for_metric("packwatch_hub_partitions", |held| held == 32.0);
    let keys =
        |password| format!("url = \"tls://127.0.0.1:{port}\"\nusername = \"cabin\"\npassword = {password:?}\n{tls}");
    let batteries = [1, 2, 3].map(live_battery);
    let site = start_site("cabin", &batteries[0], &keys("cabin-w0rd"));
    let mistyped = start_site("cabin", &batteries[1], &keys("wrong-w0rd"));
    let misnamed = start_site("boat", &batteries[2], &keys("cabin-w0rd"));

    hub.wait_for_metric("bms_up{site=\"cabin\",pack=\"garage\"}", |up| up == 1.0);
    batteries[0].inject(Fault::Protection(CELL_OVERVOLTAGE));
    hub.wait_for_metric("bms_alarm_active{site=\"cabin\",rule=\"cell_overvoltage\"}", |active| active == 1.0);
    hub.wait_for_metric("bms_discharged_joules_total{site=\"cabin\"}", |joules| joules >= 0.0);
    mistyped.process.wait_for_line("NATS refused the credentials");
    misnamed.process.wait_for_line("allow that subject for this user");
    for refused in [&mistyped, &misnamed] {
        refused.wait_for_metric("bms_alarm_active{rule=\"delivery_blocked\"}", |active| active == 1.0);
    }
    assert!([&hub, &site, &mistyped, &misnamed].iter().all(|collector| !collector.process.log().contains("w0rd")));

    let alarms = stop_and_select(&mut [hub], "alarms", "rule, state, quiet");
    let tripped: Vec<_> = alarms.iter().filter(|alarm| alarm[0] == CELL_OVERVOLTAGE).collect();
    assert_eq!(tripped, [&json!([CELL_OVERVOLTAGE, "firing", false])]);
}

#[test]
fn a_site_makes_the_stream_and_keeps_its_data_while_that_is_full() {
    let nats = Nats::single("");
    let mut battery = live_battery(1);
    let site = start_site("cabin", &battery, &nats.keys("url"));
    assert_eq!(nats.stream().config.subjects, ["packwatch.>"]);

    // A hub for the other half of the fleet sets the limit, and takes nothing out.
    let other_half = 2 - packwatch_fleet::subject::partition("cabin") % 2;
    let _other = start_hub(&format!("{}share = \"{other_half}/2\"\nmax_size = \"1MiB\"", nats.keys("link")));
    packwatch_harness::wait_for("the limit", || (nats.stream().config.max_bytes > 0).then_some(()));
    let room = (1 << 20) - nats.stream().state.bytes as usize;
    nats.publish(&packwatch_fleet::subject::subject("packwatch", "cabin"), &vec![0; room - 20_000]);
    site.process.wait_for_line("maximum bytes exceeded");
    wait_for_backlog(&site, |events| events >= 10.0);

    let hubs = &mut [start_hub(&nats.keys("link"))];
    battery.unplug();
    wait_for_backlog(&site, |events| events == 0.0);
    let at_site = stop_and_select(&mut [site], "readings", "epoch_ms(time)");
    nats.wait_until_drained();
    assert_eq!(stop_and_select(hubs, "readings", "epoch_ms(time)"), at_site);
}

#[test]
fn an_outage_of_the_only_server_loses_nothing_and_is_not_blamed_on_the_site() {
    let mut nats = Nats::single("");
    let mut battery = live_battery(1);
    let hubs = &mut [start_hub(&format!("{}stale_after = \"15s\"", nats.keys("link")))];
    let site = start_site("cabin", &battery, &nats.keys("url"));
    wait_for_more_events(&hubs[0], 10.0);
    nats.interrupt(|| {
        site.wait_for_metric("packwatch_backlog_overdue_seconds{id=\"nats\"}", |overdue_s| overdue_s > 15.0);
    });
    site.process.wait_for_line("cannot reach NATS");
    battery.unplug();
    wait_for_backlog(&site, |events| events == 0.0);
    let at_site = stop_and_select(&mut [site], "readings", "epoch_ms(time)");
    nats.wait_until_drained();
    assert_eq!(stop_and_select(hubs, "readings", "epoch_ms(time)"), at_site);
    assert!(!hubs[0].process.log().contains("site_silent"));
}
