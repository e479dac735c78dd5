use packwatch_ble::Cbt;
use packwatch_sdk::RejectReason;
use packwatch_sdk::checksum::sum8;
use packwatch_sdk::polled::Polled;
use serde_json::json;

use crate::support::*;

type Driver = Polled<Cbt>;

fn reply(command: u8, data: &str) -> Vec<u8> {
    let data = bytes(data);
    let summed = [&[command, data.len() as u8], &data[..]].concat();
    [&[0xAA, 0x55], &summed[..], &[sum8(&summed), 0x0D, 0x0A]].concat()
}

#[test]
fn a_pack_is_polled_until_a_reply_has_fewer_than_five_cells() {
    let bench = poll::<Driver>(&vec![
        (bytes("AA 55 0B 00 0B 0A 0D"), reply(0x0B, "34670000 3CF6FFFF")),
        (bytes("AA 55 09 00 09 0A 0D"), reply(0x09, "FBFF FBFF 00*8")),
        (bytes("AA 55 0A 00 0A 0A 0D"), reply(0x0A, "4B 00*5")),
        (bytes("AA 55 15 00 15 0A 0D"), reply(0x15, "6400 0C00")),
        (bytes("AA 55 21 00 21 0A 0D"), reply(0x21, "00*4")),
        (bytes("AA 55 0C 00 0C 0A 0D"), reply(0x0C, "00*10 B80B")),
        (bytes("AA 55 05 00 05 0A 0D"), reply(0x05, "E50C E60C E70C E80C E50C")),
        (bytes("AA 55 06 00 06 0A 0D"), reply(0x06, "E60C E70C E80C 0000 0000")),
    ]);
    let expected = json!({
        "voltage_v": 26.42, "current_a": -2.5, "soc_percent": 75.0, "capacity_ah": 100.0, "cycles": 12,
        "cells_v": [3.301, 3.302, 3.303, 3.304, 3.301, 3.302, 3.303, 3.304], "temperatures_c": { "probe1": -5.0 },
        "protections": [], "protections_raw": 0, "extra": { "time_to_empty_s": 108_000.0 },
    });
    assert_eq!(reading(&bench), expected);
}

#[test]
fn any_alarm_is_an_unnamed_fault() {
    let expected = json!({ "protections": ["unnamed_fault"], "protections_raw": 0x100 });
    assert_eq!(reading_of::<Driver>(&[reply(0x21, "00010000")]), expected);
}

#[test]
fn a_lost_reply_leaves_a_gap_in_the_cells() {
    let reading = reading_of::<Driver>(&[reply(0x06, "E60C 00*8")]);
    assert_eq!(reading["cells_v"], json!([null, null, null, null, null, 3.302]));
}

#[test]
fn the_time_to_empty_is_absent_while_charging() {
    let reading = reading_of::<Driver>(&[reply(0x0B, "34670000 C4090000"), reply(0x0C, "00*10 B80B")]);
    assert_eq!(reading, json!({ "voltage_v": 26.42, "current_a": 2.5 }));
}

#[test]
fn a_damaged_or_short_frame_gives_no_reading() {
    assert_rejected::<Driver>(damaged(reply(0x0A, "4B"), 4), RejectReason::Checksum);
    assert_rejected::<Driver>(reply(0x0B, "34670000"), RejectReason::Malformed);
}
