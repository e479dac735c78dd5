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
