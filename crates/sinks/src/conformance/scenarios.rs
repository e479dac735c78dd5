//! What every durable sink promises.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use packwatch_model::alarm_names::DELIVERY_BLOCKED;

use super::rig::Destination;
use super::trial::Trial;

/// Shorter than any sink's own timeout, so that only a sink which drops its attempt is in time.
const PROMPT_STOP: Duration = Duration::from_secs(3);

type Scenario = fn(Trial);

pub(super) const SCENARIOS: [(&str, Scenario); 6] = [
    ("an outage loses and reorders nothing", outage),
    ("a restart goes on from the cursor", restart),
    ("a refusal keeps the data and raises an alarm until it ends", refusal),
    ("a rejected event is counted and blocks no other", rejection),
    ("a stop is prompt and loses nothing", prompt_stop),
    ("what waits at exit is delivered", exit),
];

fn outage(mut trial: Trial) {
    trial.start();
    trial.append(0..5);
    trial.wait_until_delivered(4);

    trial.rig.set(Destination::Down);
    let failures = trial.failures();
    trial.append(5..10);
    trial.wait_for("a failure", |trial| trial.status().failing);
    trial.append(10..15);
    trial.wait_for("a retry", |trial| trial.failures() >= failures + 2 && trial.backlog() == Some(10));
    assert!(!trial.has_raised(DELIVERY_BLOCKED));

    trial.rig.set(Destination::Up);
    trial.wait_until_delivered(14);
    assert_all_arrived_in_order(&trial, 0..15);
}

fn restart(mut trial: Trial) {
    trial.start();
    trial.append(0..5);
    trial.wait_until_delivered(4);
    trial.stop();
    trial.append(5..10);

    trial.reopen_journal();
    trial.append(10..15);
    trial.start();
    trial.wait_until_delivered(14);
    assert_eq!(trial.rig.received(), Vec::from_iter(0..15));
}

fn refusal(mut trial: Trial) {
    let rule = trial.rig.blocked_rule();
    trial.rig.set(Destination::Refusing);
    trial.append(0..5);
    trial.start();
    trial.wait_for("the alarm", |trial| trial.has_raised(rule) && trial.backlog() == Some(5));
    assert_eq!(trial.lost_events(), 0);

    trial.stop();
    trial.reopen_journal();
    trial.start();
    trial.wait_for("the alarm after a restart", |trial| trial.has_raised(rule));
    trial.rig.set(Destination::Up);
    trial.wait_until_delivered(4);
    assert_all_arrived_in_order(&trial, 0..5);
}

fn rejection(mut trial: Trial) {
    let unacceptable = trial.rig.unacceptable_text();
    trial.append(0..3);
    trial.append_with_text(3..4, unacceptable.as_deref().unwrap_or("\0\n\"\u{10ffff}"));
    trial.append(4..7);
    trial.start();
    trial.wait_until_delivered(6);
    trial.append(7..8);
    trial.wait_until_delivered(7);
    wait_until_healthy(&trial);

    // A search for the culprit may send the others in any order.
    let received = BTreeSet::from_iter(trial.rig.received());
    let mut expected = BTreeSet::from_iter(0..8);
    if unacceptable.is_some() {
        expected.remove(&3);
    }
    assert_eq!(received, expected);
    assert_eq!(trial.lost_events(), u64::from(unacceptable.is_some()));
}

fn prompt_stop(mut trial: Trial) {
    trial.start();
    trial.append(0..5);
    trial.wait_until_delivered(4);

    trial.rig.set(Destination::Hanging);
    trial.append(5..10);
    // Time for the attempt to begin.
    std::thread::sleep(Duration::from_secs(1));
    assert_eq!(trial.backlog(), Some(5));
    trial.stop_within(PROMPT_STOP);

    trial.rig.set(Destination::Up);
    trial.start();
    trial.wait_until_delivered(9);
    assert_all_arrived_in_order(&trial, 0..10);
}

fn exit(mut trial: Trial) {
    trial.start();
    trial.append(0..20);
    trial.drain();
    assert_eq!(trial.rig.received(), Vec::from_iter(0..20));
}

/// An attempt whose answer never came may be repeated.
#[track_caller]
fn assert_all_arrived_in_order(trial: &Trial, numbers: Range<u64>) {
    wait_until_healthy(trial);
    let mut seen = BTreeSet::new();
    let mut first_arrivals = trial.rig.received();
    first_arrivals.retain(|number| seen.insert(*number));
    assert_eq!(first_arrivals, Vec::from_iter(numbers));
    assert_eq!(trial.lost_events(), 0);
}

#[track_caller]
fn wait_until_healthy(trial: &Trial) {
    trial.wait_for("its health", |trial| !trial.status().failing && trial.status().conditions.is_empty());
}
