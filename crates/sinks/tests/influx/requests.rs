//! What is sent.

use std::collections::{BTreeMap, BTreeSet};

use influxdb2::models::DataPoint;
use serde_json::json;

use crate::rig::{Request, Rig, accept, answer};

/// What a v2 request means to a server, whatever its order, spelling and encoding.
fn meaning(request: &Request) -> impl PartialEq + std::fmt::Debug + use<> {
    let url = reqwest::Url::parse(&format!("http://server{}", request.uri)).unwrap();
    let mut query: BTreeMap<_, _> = url.query_pairs().into_owned().collect();
    query.entry("precision".into()).or_insert("ns".into());
    let spelled_out = |field: &str| field.replace("=true", "=t").replace("=false", "=f");
    let points = request.lines.iter().map(|line| {
        let line = line.replace("\\ ", "␠").replace("\\,", "‚");
        let [series, fields, time] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
        (series.to_owned(), fields.split(',').map(spelled_out).collect::<BTreeSet<_>>(), time.to_owned())
    });
    (url.path().to_owned(), query, request.headers["authorization"].clone(), points.collect::<Vec<_>>())
}

#[tokio::test]
async fn the_v2_request_means_the_same_as_the_reference_client_s() {
    let rig = Rig::new().await;
    let reading = json!({
        "kind": "reading", "pack": "garage, left", "labels": {"bank": "a=1"}, "voltage_v": 53.0, "current_a": -10.25,
        "cells_v": [3.294, 3.301], "temperatures_c": {"mosfet": 21.5}, "charge_enabled": true,
        "protections": ["low_soc"], "protections_raw": 1,
    });
    rig.add(1_700_000_000_123, reading);
    rig.deliver_all(json!({"org": "my home", "bucket": "cells & packs", "token": "t0ken=="})).await;

    let point = DataPoint::builder("bms").tag("pack", "garage, left").tag("protocol", "nw").tag("bank", "a=1");
    let point = point.field("voltage_v", 53.0).field("current_a", -10.25).field("temperatures_c_mosfet", 21.5);
    let point = point.field("cells_v_1", 3.294).field("cells_v_2", 3.301).field("charge_enabled", true);
    let point = point.field("protections", "low_soc").field("protections_count", 1.0).field("protections_raw", 1_i64);
    let point = point.field("suspect", false).timestamp(1_700_000_000_123_000_000).build().unwrap();
    let reference = influxdb2::Client::new(&rig.url, "my home", "t0ken==");
    reference.write("cells & packs", futures::stream::iter([point])).await.unwrap();

    let [ours, theirs] = &rig.requests()[..] else { panic!("expected two requests") };
    assert_eq!(meaning(ours), meaning(theirs));
    assert_eq!(ours.headers["content-encoding"], "gzip");
}

#[tokio::test]
async fn the_1x_api_keeps_a_path_prefix_and_sends_the_password_in_a_header() {
    let rig = Rig::new().await;
    rig.add_reading("garage", 1, 50.0);
    let url = format!("{}/proxy/influx/", rig.url);
    let keys = json!({
        "url": url, "bucket": null, "database": "my db", "retention_policy": "year", "username": "me", "password": "pw",
    });
    rig.deliver_all(keys).await;
    let request = &rig.requests()[0];
    assert_eq!(request.uri, "/proxy/influx/write?db=my+db&rp=year");
    assert_eq!(request.headers["authorization"], "Basic bWU6cHc=");
}

#[tokio::test]
async fn a_pasted_write_url_changes_neither_the_bucket_nor_the_precision() {
    let rig = Rig::new().await;
    rig.add_reading("garage", 1, 50.0);
    rig.deliver_all(json!({"url": format!("{}/api/v2/write?bucket=old&precision=s&tenant=7", rig.url)})).await;
    assert_eq!(rig.requests()[0].uri, "/api/v2/write?tenant=7&bucket=b");
}

#[tokio::test]
async fn a_backlog_goes_out_in_order_in_bounded_batches() {
    let rig = Rig::new().await;
    for time_ms in 0..12_000 {
        rig.add_reading("garage", time_ms, 50.0);
    }
    rig.deliver_all(json!({"flush_interval": "1h"})).await;
    let requests = rig.requests();
    assert!(requests.len() <= 4 && requests.iter().all(|request| request.lines.len() < 5250));
    let times = requests.iter().flat_map(|request| &request.lines).map(|line| line.rsplit(' ').next().unwrap());
    assert!(times.map(|time| time.parse::<i64>().unwrap()).eq((0..12_000).map(|time_ms| time_ms * 1_000_000)));
}

#[tokio::test]
async fn events_of_one_millisecond_stay_apart_across_a_restart_and_a_resend() {
    let rig = Rig::new().await;
    rig.add_reading("garage", 5, 50.0);
    rig.add_reading("shed", 5, 50.0);
    let sink = rig.start(json!({})).await;
    rig.until(|rig| rig.stored().len() == 2 && rig.component.status().backlog.is_some_and(|left| left.events == 0))
        .await;

    // This one is stored, but the sink is stopped without having heard so.
    rig.behave(|lines, stored| {
        accept(lines, stored);
        answer(500, "timeout")
    });
    rig.add_reading("garage", 5, 51.0);
    rig.journal.synced().await.unwrap();
    rig.until(|rig| rig.stored().len() == 3).await;
    sink.cancel().await;

    rig.behave(accept);
    rig.add_reading("garage", 5, 52.0);
    rig.deliver_all(json!({})).await;
    let times_ns: Vec<u32> =
        rig.stored().iter().map(|line| line.rsplit(' ').next().unwrap().parse().unwrap()).collect();
    let [first, second, third, other_pack] = times_ns[..] else { panic!("{:?}", rig.stored()) };
    assert_eq!([first, other_pack], [5_000_000; 2]);
    assert!(first < second && second < third && third < 6_000_000, "{times_ns:?}");
}

#[tokio::test]
async fn a_contradictory_configuration_is_explained() {
    let rig = Rig::new().await;
    for (keys, remedy) in [
        (json!({"bucket": null}), "exactly one of `bucket`"),
        (json!({"database": "d"}), "exactly one of `bucket`"),
        (json!({"retention_policy": "year"}), "`retention_policy` goes with `database`"),
        (json!({"password": "pw"}), "`password` goes with `username`"),
        (json!({"token": "t", "username": "me"}), "keep one"),
        (json!({"token": "“t”"}), "copy it again"),
        (json!({"measurement": "a b"}), "a-z"),
        (json!({"url": "udp://localhost:8089"}), "`http://` or `https://`"),
    ] {
        let error = rig.sink(keys).err().unwrap().to_string();
        assert!(error.contains(remedy), "{error}");
    }
}
