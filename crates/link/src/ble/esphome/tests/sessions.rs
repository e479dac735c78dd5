//! Proxies that are set up wrongly, restart, or serve somebody else.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::firmware::{Firmware, RIVAL};
use super::{Site, assert_fails, assert_works, key};
use crate::ble::esphome::ProxySpec;
use crate::ble::esphome::message::kind;

const RECOVERY_LIMIT: Duration = Duration::from_secs(30);

#[tokio::test(start_paused = true)]
async fn each_mistake_with_the_key_has_its_remedy() {
    for (theirs, ours, words) in [
        (Some('B'), None, "the ESPHome proxy shed needs an encryption key; put the value"),
        (Some('B'), Some('C'), "has another encryption key; copy the value"),
        (None, Some('C'), "has no encryption, but a key is set for it"),
    ] {
        let mut site = Site::with(&["JK"]);
        site.firmware().key = theirs.map(key);
        site.proxy.key = ours.map(key);
        assert_fails(site.open("JK").await, words);
        assert_eq!(site.firmware().connections, 1, "it must not fall back");
    }
}

#[tokio::test(start_paused = true)]
async fn a_source_with_a_wrong_key_does_not_disturb_one_with_the_right_one() {
    let mut site = Site::with(&["One", "Two"]);
    site.firmware().key = Some(key('B'));
    site.proxy.key = Some(key('B'));
    let mut link = site.open("One").await.unwrap();
    site.proxy.key = Some(key('C'));
    assert_fails(site.open("Two").await, "has another encryption key");
    assert_works(&mut link).await;
}

#[tokio::test(start_paused = true)]
async fn firmware_that_will_not_do_is_explained_and_its_subscriber_is_left_alone() {
    for (firmware, words) in [
        (Firmware { api_minor: 8, ..Firmware::default() }, "has version 1.8 of the API"),
        (Firmware { has_password: true, ..Firmware::default() }, "has an API password"),
        (Firmware { flags: 0, ..Firmware::default() }, "add `bluetooth_proxy:`"),
        (Firmware { flags: 0x61, ..Firmware::default() }, "set `active: true`"),
        (Firmware { flags: 0x1F, ..Firmware::default() }, "too old"),
    ] {
        let site = Site::with(&[]);
        *site.firmware() = Firmware { subscriber: Some(RIVAL), ..firmware };
        assert_fails(site.open("JK").await, words);
        assert_eq!(site.firmware().subscriber, Some(RIVAL));
    }
}

#[tokio::test(start_paused = true)]
async fn an_absent_proxy_costs_all_its_sources_one_attempt() {
    let mut site = Site::with(&[]);
    site.firmware().is_on = false;
    let start = Instant::now();
    for result in futures::future::join_all(["One", "Two", "Three"].map(|name| site.open(name))).await {
        assert_fails(result, "the ESPHome proxy shed does not answer");
    }
    assert_eq!(start.elapsed(), Duration::from_secs(4));

    site.proxy = ProxySpec::parse("barn.local:6054").unwrap();
    assert_fails(site.open("One").await, "the ESPHome proxy barn.local:6054 cannot be found by that name");
}

#[tokio::test(start_paused = true)]
async fn a_proxy_that_restarts_is_back_in_time() {
    for says_goodbye in [true, false] {
        let site = Site::with(&["JK"]);
        let mut link = site.open("JK").await.unwrap();
        let start = Instant::now();
        if says_goodbye {
            site.firmware().publish(kind::GOODBYE, ());
        } else {
            site.firmware().reset();
        }
        assert_fails(link.receive().await, "closed the connection, as when it restarts");
        link.close().await;
        assert_works(&mut site.open_again("JK").await).await;
        assert!(start.elapsed() < RECOVERY_LIMIT, "{:?}", start.elapsed());
    }
}

#[tokio::test(start_paused = true)]
async fn a_proxy_that_restarts_without_a_sign_is_back_in_time() {
    for outage_s in [1, 11, 14, 18, 600] {
        let site = Site::with(&["JK"]);
        let mut link = site.open("JK").await.unwrap();
        site.firmware().is_on = false;
        site.firmware().reset();
        let back = Instant::now() + Duration::from_secs(outage_s);
        let power = async {
            tokio::time::sleep_until(back).await;
            site.firmware().is_on = true;
        };
        let source = async {
            assert_fails(link.receive().await, "the ESPHome proxy shed does not answer");
            link.close().await;
            assert_works(&mut site.open_again("JK").await).await;
        };
        tokio::join!(power, source);
        assert!(back.elapsed() < RECOVERY_LIMIT, "{:?} after {outage_s} s", back.elapsed());
    }
}

#[tokio::test(start_paused = true)]
async fn a_quiet_room_is_no_fault_and_pings_and_strange_messages_do_no_harm() {
    for newest_subscriber_wins in [true, false] {
        let site = Site::with(&["JK"]);
        site.firmware().newest_subscriber_wins = newest_subscriber_wins;
        let mut link = site.open("JK").await.unwrap();
        site.firmware().publish(kind::PING, ());
        site.firmware().publish(9999, "news".to_owned());
        sleep(Duration::from_secs(3600)).await;
        assert_works(&mut link).await;
        assert_eq!(site.firmware().connections, 1);
        assert_eq!(site.firmware().pongs, 1);
    }
}

#[tokio::test(start_paused = true)]
async fn after_a_takeover_the_battery_is_let_go_and_the_pauses_grow() {
    let site = Site::with(&["JK"]);
    let mut link = site.open("JK").await.unwrap();
    // A pause is half to all of its step. After an hour of peace they start over.
    for (peace_s, step_s) in [(0, 60), (0, 120), (0, 240), (0, 480), (0, 600), (0, 600), (3600, 60)] {
        sleep(Duration::from_secs(peace_s)).await;
        site.firmware().subscriber = Some(RIVAL);
        let taken = Instant::now();
        assert_fails(link.receive().await, "was taken over by another client, such as Home Assistant");
        assert!(taken.elapsed() < Duration::from_secs(10));
        link.close().await;

        let noticed = Instant::now();
        let connections = site.firmware().connections;
        sleep(Duration::from_secs(1)).await;
        assert!(!site.firmware().batteries[0].is_connected);
        assert_fails(site.open("JK").await, "give packwatch a proxy of its own");
        link = site.open_again("JK").await;
        let paused_s = noticed.elapsed().as_secs();
        assert!((step_s / 2..=step_s + 10).contains(&paused_s), "{paused_s} s in place of {step_s}");
        assert_eq!(site.firmware().connections, connections + 1);
    }
    assert_works(&mut link).await;
}

#[tokio::test(start_paused = true)]
async fn old_firmware_that_serves_another_is_recognised_and_used_once_it_is_free() {
    let site = Site::with(&["JK", "Lock"]);
    site.firmware().newest_subscriber_wins = false;
    site.firmware().subscriber = Some(RIVAL);
    site.firmware().batteries[1].is_connected = true;
    for _ in 0..2 {
        assert_fails(site.open("JK").await, "is held by another client, such as Home Assistant");
    }
    assert_eq!(site.firmware().connections, 1);
    assert!(site.firmware().batteries[1].is_connected, "the other client's devices must be left alone");

    site.firmware().unsubscribe();
    let start = Instant::now();
    assert_works(&mut site.open_again("JK").await).await;
    assert!(start.elapsed() < RECOVERY_LIMIT);
}

#[tokio::test(start_paused = true)]
async fn the_connection_of_a_run_that_lost_its_power_is_ended() {
    let site = Site::with(&["JK"]);
    site.firmware().subscriber = Some(RIVAL);
    site.firmware().batteries[0].is_connected = true;
    assert_works(&mut site.open("JK").await.unwrap()).await;
}

#[tokio::test(start_paused = true)]
async fn a_proxy_is_kept_between_visits_and_let_go_when_they_end() {
    let site = Site::with(&["JK"]);
    for _ in 0..5 {
        site.open("JK").await.unwrap().close().await;
        sleep(Duration::from_secs(300)).await;
    }
    assert_eq!(site.firmware().connections, 1);
    sleep(Duration::from_secs(310)).await;
    assert!(site.firmware().clients.is_empty());
    assert_works(&mut site.open("JK").await.unwrap()).await;
}
