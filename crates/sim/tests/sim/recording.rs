use std::time::Duration;

use packwatch_link::capture::Payload;
use packwatch_sdk::{CanFrame, CanId};
use packwatch_sim::{Endpoint, Exchange, Recording, ServeError, Simulator, Transmission};

fn after(pause_ms: u64, text: &str) -> Transmission {
    Transmission { pause: Duration::from_millis(pause_ms), payload: Payload::Bytes(text.into()) }
}

/// From words such as `v?=52`, each a request and its reply.
fn recorded(script: &str) -> Recording {
    let exchanges = script.split(' ').filter_map(|word| word.split_once('='));
    let exchanges =
        exchanges.map(|(request, reply)| Exchange { request: request.into(), reply: vec![after(0, reply)] });
    Recording::new(exchanges.collect(), Vec::new())
}

fn sent_by(battery: &mut Recording, now_ms: u64) -> String {
    let mut text = String::new();
    while let Some(Payload::Bytes(bytes)) = battery.poll(Duration::from_millis(now_ms)) {
        text += &String::from_utf8_lossy(&bytes);
    }
    text
}

fn ask(battery: &mut Recording, requests: &str) -> String {
    for byte in requests.bytes() {
        battery.handle_bytes(&[byte], Duration::ZERO);
    }
    sent_by(battery, 0)
}

#[test]
fn the_parts_of_a_cycle_stay_together_in_any_order_and_on_every_lap() {
    // The last cycle is cut off.
    let mut battery = recorded("v?=V1 c?=C1 v?=V2 c?=C2 v?=V3");
    assert_eq!(battery.cycle_count(), 3);
    assert_eq!(ask(&mut battery, &"c?v?".repeat(5)), "C1V1C2V2C2V3C1V1C2V2");
}

#[test]
fn a_rare_request_is_answered_at_any_time_without_moving_the_others() {
    let mut battery = recorded("v?=1 v?=2 name?=N v?=3");
    assert_eq!(ask(&mut battery, "name?v?v?v?name?v?"), "N123N1");
}

#[test]
fn other_bytes_get_no_answer_and_a_new_client_carries_on() {
    let mut battery = recorded("v?=1 v?=2");
    assert_eq!(ask(&mut battery, "x?noise v?v"), "1");
    battery.reconnect();
    assert_eq!(ask(&mut battery, "?"), "");
    assert_eq!(ask(&mut battery, "v?"), "2");
}

#[test]
fn a_reply_keeps_its_pieces_and_their_times() {
    let exchange = Exchange { request: "?".into(), reply: vec![after(380, "late"), after(20, "rest")] };
    let mut battery = Recording::new(vec![exchange], Vec::new());
    assert_eq!(ask(&mut battery, "?"), "");
    assert_eq!(battery.deadline(), Some(Duration::from_millis(380)));
    assert_eq!([379, 380, 400].map(|now_ms| sent_by(&mut battery, now_ms)), ["", "late", "rest"]);
    assert_eq!(battery.deadline(), None);
}

#[test]
fn a_stream_keeps_its_pace_starts_again_and_makes_up_for_no_stall() {
    let mut battery = Recording::new(Vec::new(), vec![after(500, "a"), after(100, "b")]);
    assert_eq!([0, 99, 100, 599, 700].map(|now_ms| sent_by(&mut battery, now_ms)), ["a", "", "b", "", "ab"]);
    assert_eq!(sent_by(&mut battery, 3_600_000), "a");

    let mut without_pauses = Recording::new(Vec::new(), vec![after(0, "a"), after(0, "b")]);
    assert_eq!(sent_by(&mut without_pauses, 0), "ab");
}

#[test]
fn can_frames_are_not_served_as_bytes() {
    let payload = Payload::Can(CanFrame { id: CanId::Standard(0x356), data: vec![1] });
    let battery = Recording::new(Vec::new(), vec![Transmission { pause: Duration::ZERO, payload }]);
    assert!(matches!(Simulator::tcp(battery), Err(ServeError::NeedsCan(_))));
}
