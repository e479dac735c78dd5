//! The four protocols share a frame and a checksum, so only the layouts tell them apart.

use packwatch_sdk::{Action, RejectReason};
use packwatch_tilde::{Daren, Pace, PylontechRs485, SeplosV2};

use super::*;

type Decoder = fn(&[Vec<u8>]) -> Bench;

const DECODERS: [Decoder; 4] = [decode::<PylontechRs485>, decode::<Pace>, decode::<SeplosV2>, decode::<Daren>];

/// Each reply with its command and the place of its protocol among the decoders.
fn replies() -> [(usize, u8, Vec<u8>); 7] {
    [
        (0, 0x42, pylontech::values()),
        (0, 0x44, pylontech::status()),
        (1, 0x42, pace::values()),
        (1, 0x44, pace::status()),
        (2, 0x42, seplos::values()),
        (2, 0x44, seplos::status()),
        (3, 0x42, daren::values()),
    ]
}

#[test]
fn no_driver_reads_or_accepts_another_brands_reply() {
    for (owner, code, reply) in replies() {
        let asking = Message { code, info: Vec::new(), ..Message::parse(&reply).unwrap() }.to_bytes();
        for frames in [vec![asking, reply.clone()], vec![reply]] {
            for (place, decoder) in DECODERS.into_iter().enumerate() {
                let bench = decoder(&frames);
                let is_accepted = bench.actions.iter().any(|(_, action)| *action == Action::Accept);
                assert_eq!(is_accepted, place == owner, "{code:02X} of {owner} by {place}");
                assert_eq!(bench.readings().len(), usize::from(place == owner), "{code:02X} of {owner} by {place}");
            }
        }
    }
}

#[test]
fn a_reply_that_ends_anywhere_early_gives_no_wrong_value() {
    for (owner, _, reply) in replies().into_iter().filter(|(_, code, _)| *code == 0x42) {
        let whole = only_reading(&DECODERS[owner](std::slice::from_ref(&reply)));
        let mut message = Message::parse(&reply).unwrap();
        while message.info.pop().is_some() {
            for reading in DECODERS[owner](&[message.to_bytes()]).readings() {
                for field in ["voltage_v", "current_a", "capacity_ah", "cycles", "cells_v"] {
                    assert_eq!(json!(reading)[field], whole[field], "{owner}: {} bytes", message.info.len());
                }
            }
        }
    }
}

/// Pylontech's layout with four cells.
fn module(cells: &str, voltage: &str) -> Vec<u8> {
    frame("20 02 46 00", &format!("00 02 04 {cells} 01 0BA5 0000 {voltage} 7530 02 C350 0001"))
}

#[test]
fn cells_must_add_up_to_the_pack_until_it_has_proved_itself() {
    const CELLS: &str = "0CE4 0CE4 0CE4 0CE4";
    let in_hundredths = module(CELLS, "0528");
    let stranger = decode::<PylontechRs485>(std::slice::from_ref(&in_hundredths));
    assert!(stranger.readings().is_empty());
    assert_eq!(stranger.rejections()[0].reason, RejectReason::Implausible);

    let with_broken_sensor = decode::<PylontechRs485>(&[module(CELLS, "3390"), in_hundredths]);
    assert_eq!(with_broken_sensor.readings()[1].voltage_v, Some(1.32));

    let with_open_lead = decode::<PylontechRs485>(&[module("0CE4 0003 0CE4 0CE4", "3390")]);
    assert_eq!(only_reading(&with_open_lead)["cells_v"][1], 0.003);
}

#[test]
fn a_healthy_status_does_not_vouch_for_cells_that_fail_to_add_up() {
    let in_hundredths = module("0CE4 0CE4 0CE4 0CE4", "0528");
    let mut bench = connect::<PylontechRs485>(&[2]);
    converse(&mut bench, 10, &[("~20024642E00202FD33", in_hundredths), ("~20024644E00202FD31", pylontech::status())]);
    assert!(times_sent(&bench, "~20024642E00202FD33") > 1);
    assert_eq!(bench.reports().count(), 0);
    assert_eq!(bench.rejections()[0].reason, RejectReason::Implausible);
}

#[test]
fn a_fault_in_the_status_lets_the_first_values_through() {
    let lists = "04 0CE4 0CE5 0CE6 0CEB 01 0B73";
    let words = "0A 6D60 02EE 7530 0021 03D4 052A 0000 0000 0000 0000";
    let without_voltage = frame("20 00 46 00", &format!("00 01 {lists} 0000 0000 5208 {words}"));
    let sensor_fault = frame("20 00 46 00", &format!("00 01 04 00000000 01 00 0000 14 01 {}", "00".repeat(19)));
    let reading = only_reading(&decode::<SeplosV2>(&[without_voltage, sensor_fault]));
    assert_eq!(reading["voltage_v"], 0.0);
    assert_eq!(reading["cells_v"], json!([3.3, 3.301, 3.302, 3.307]));
    assert_eq!(protections(&reading), "voltage_sensor_fault");
}
