//! What each answer does to the data.

use std::time::Duration;

use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde_json::json;

use crate::rig::{Rig, accept, answer};

/// Forty readings, of which the 8th and the 30th are of the pack `poison`.
async fn rig_with_readings() -> Rig {
    let rig = Rig::new().await;
    for number in 0..40 {
        rig.add_reading(if number == 7 || number == 29 { "poison" } else { "garage" }, number, 50.0);
    }
    rig
}

fn is_poison(line: &str) -> bool {
    line.contains("poison")
}

#[tokio::test]
async fn passing_trouble_is_retried_without_an_alarm() {
    let tests = [408, 429, 500, 502, 503].map(|status| async move {
        let rig = rig_with_readings().await;
        rig.behave(move |_, _| answer(status, "busy"));
        let sink = rig.start(json!({})).await;
        rig.until(|rig| rig.component.status().failing).await;
        assert!(!rig.is_blocked(), "{status}");
        rig.behave(accept);
        rig.finish(sink).await;
        assert_eq!((rig.stored().len(), rig.losses()), (40, json!({})), "{status}");
    });
    futures::future::join_all(tests).await;
}

#[tokio::test]
async fn retry_after_is_obeyed() {
    let rig = rig_with_readings().await;
    rig.behave(|_, _| (StatusCode::TOO_MANY_REQUESTS, [("Retry-After", "2")]).into_response());
    let sink = rig.start(json!({})).await;
    rig.until(|rig| rig.component.status().failing).await;
    rig.behave(accept);
    rig.finish(sink).await;
    let requests = rig.requests();
    assert!(requests[1].at - requests[0].at >= Duration::from_secs(2));
    assert_eq!(requests[0].lines, requests[1].lines);
}

#[tokio::test]
async fn a_server_that_takes_nothing_raises_an_alarm_and_costs_no_data() {
    let tests = [301, 400, 401, 403, 404, 405, 413, 422].map(|status| async move {
        let rig = rig_with_readings().await;
        rig.behave(move |_, _| answer(status, "no, s3cret"));
        let sink = rig.start(json!({"token": "s3cret"})).await;
        rig.until(Rig::is_blocked).await;
        let message = rig.component.status().conditions.remove(0).message;
        assert!(message.contains(&status.to_string()) && !message.contains("s3cret"), "{message}");
        rig.behave(accept);
        rig.finish(sink).await;
        assert_eq!((rig.stored().len(), rig.losses(), rig.is_blocked()), (40, json!({}), false), "{status}");
    });
    futures::future::join_all(tests).await;
}

#[tokio::test]
async fn a_request_that_is_too_large_is_halved_and_stays_in_order() {
    let rig = rig_with_readings().await;
    rig.behave(|lines, stored| if lines.len() > 6 { answer(413, "too large") } else { accept(lines, stored) });
    rig.deliver_all(json!({})).await;
    let (accepted, refused): (Vec<_>, Vec<_>) = rig.requests().into_iter().partition(|sent| sent.lines.len() <= 6);
    assert_eq!(accepted.into_iter().flat_map(|request| request.lines).collect::<Vec<_>>(), refused[0].lines);
    assert_eq!((rig.stored().len(), refused.len(), rig.losses()), (40, 3, json!({})));
}

#[tokio::test]
async fn refused_lines_are_set_aside_whether_or_not_the_server_kept_the_rest() {
    let servers = [
        (400, true, "partial write: field type conflict dropped=1"),
        (400, false, "unable to parse 'bms': invalid field format"),
        (422, true, "failure writing points to database: partial write: field type conflict"),
        (400, false, "parsing failed for write_lp endpoint"),
        (413, false, "too large"),
    ];
    for (status, keeps_rest, message) in servers {
        let rig = rig_with_readings().await;
        rig.behave(move |lines, stored| {
            if !lines.iter().any(|line| is_poison(line)) {
                return accept(lines, stored);
            }
            stored.extend(lines.iter().filter(|line| keeps_rest && !is_poison(line)).cloned());
            answer(status, message)
        });
        rig.deliver_all(json!({})).await;
        assert_eq!((rig.stored().len(), rig.losses()), (38, json!({"refused": 2})), "{message}");

        let file = std::fs::read_to_string(rig.folder.path().join("refused/db.lp")).unwrap();
        let lines: Vec<_> = file.lines().collect();
        assert!(lines[0].starts_with("# ") && lines[0].contains(message), "{file}");
        let set_aside = |time_ms| format!("bms,pack=poison,protocol=nw voltage_v=50,suspect=false {time_ms}000000");
        assert_eq!([lines[1], lines[3]], [set_aside(7), set_aside(29)]);
    }
}

#[tokio::test]
async fn a_search_goes_on_where_an_outage_interrupted_it() {
    let rig = Rig::new().await;
    for time_ms in 0..4 {
        rig.add_reading(if time_ms == 1 { "poison" } else { "garage" }, time_ms, 50.0);
    }
    let mut is_busy = true;
    rig.behave(move |lines, stored| {
        is_busy = !is_busy;
        match lines.iter().any(|line| is_poison(line)) {
            _ if is_busy && lines.len() == 2 => answer(429, "slow down"),
            true => answer(400, "unable to parse"),
            false => accept(lines, stored),
        }
    });
    rig.deliver_all(json!({})).await;
    let sizes: Vec<_> = rig.requests().iter().map(|request| request.lines.len()).collect();
    // All, the witness, the first half, each line of that, the second half twice, and the witness again.
    assert_eq!(sizes, [4, 1, 2, 1, 1, 2, 2, 1]);
    assert_eq!((rig.stored().len(), rig.losses()), (3, json!({"refused": 1})));
}

#[tokio::test]
async fn points_past_retention_are_counted_without_a_search() {
    let rig = rig_with_readings().await;
    rig.behave(|_, _| answer(422, "partial write: dropped 9 points outside retention policy dropped=9 for database"));
    rig.deliver_all(json!({})).await;
    assert_eq!((rig.requests().len(), rig.losses()), (1, json!({"retention": 9})));
}

#[tokio::test]
async fn a_server_that_refuses_a_whole_request_for_one_old_point_gets_the_others() {
    for oldest_kept_ms in [1234, 9000] {
        let rig = Rig::new().await;
        for time_ms in 0..3000 {
            rig.add_reading("garage", time_ms, 50.0);
        }
        let time_ms = |line: &String| line.rsplit(' ').next().unwrap().parse::<usize>().unwrap() / 1_000_000;
        rig.behave(move |lines, stored| match lines.iter().any(|line| time_ms(line) < oldest_kept_ms) {
            true => answer(422, "data in table bms is outside of the retention period"),
            false => accept(lines, stored),
        });
        rig.deliver_all(json!({})).await;
        let expired = oldest_kept_ms.min(3000);
        assert_eq!((rig.stored().len(), rig.losses()), (3000 - expired, json!({"retention": expired})));
        assert!(rig.requests().len() < 60, "{}", rig.requests().len());
    }
}

#[tokio::test]
async fn a_lone_refused_line_gives_way_to_the_lines_after_it() {
    let rig = Rig::new().await;
    rig.behave(|lines, stored| match lines.iter().any(|line| is_poison(line)) {
        true => answer(400, "unable to parse"),
        false => accept(lines, stored),
    });
    rig.add_reading("poison", 1, 50.0);
    let sink = rig.start(json!({})).await;
    rig.until(Rig::is_blocked).await;
    rig.add_reading("garage", 2, 50.0);
    rig.finish(sink).await;
    assert_eq!((rig.stored().len(), rig.losses(), rig.is_blocked()), (1, json!({"refused": 1}), false));
}

#[tokio::test]
async fn readings_are_kept_while_only_other_kinds_are_accepted_unless_the_user_gives_them_up() {
    let rig = rig_with_readings().await;
    rig.add(99, json!({"kind": "link", "pack": "garage", "state": "up"}));
    rig.behave(|lines, stored| match lines.iter().any(|line| line.starts_with("bms,")) {
        true => answer(400, "field type conflict"),
        false => accept(lines, stored),
    });
    let sink = rig.start(json!({})).await;
    rig.until(Rig::is_blocked).await;
    sink.cancel().await;
    assert_eq!(rig.losses(), json!({}));

    rig.deliver_all(json!({"skip_refused": true})).await;
    assert_eq!((rig.stored().len(), rig.losses()), (1, json!({"refused": 40})));
}

#[tokio::test]
async fn a_server_that_breaks_during_the_search_costs_no_good_line() {
    let rig = rig_with_readings().await;
    let mut requests = 0;
    rig.behave(move |lines, stored| {
        requests += 1;
        if requests == 2 { accept(lines, stored) } else { answer(400, "bad gateway configuration") }
    });
    let sink = rig.start(json!({})).await;
    rig.until(Rig::is_blocked).await;
    rig.behave(accept);
    rig.finish(sink).await;
    assert_eq!((rig.stored().len(), rig.losses()), (40, json!({})));
}
