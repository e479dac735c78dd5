use packwatch_ble::{Pushed, Topband};
use packwatch_sdk::RejectReason;
use packwatch_sdk::checksum::sum16;
use packwatch_sdk::testing::Bench;
use serde_json::json;

use crate::support::*;

type Driver = Pushed<Topband>;

fn frame(start: u8, alarms: u64) -> Vec<u8> {
    let mut data =
        bytes(&format!("9A330000 3CF6FFFF A0860100 0C00 4B00 790A {alarms:02X} 018000 E50C E60C E70C E80C 0000*12"));
    data.extend(sum16(&data).to_be_bytes());
    [&[start], hex::encode_upper(data).as_bytes()].concat()
}

#[test]
fn a_pack_is_read_without_a_request_whatever_its_start_byte_and_filler() {
    let mut bench = Bench::open::<Driver>(&live()).unwrap();
    for (start, filler) in [(0x5E, "09*8"), (0x6F, "11*8"), (0xB0, "52*8"), (0xE8, "")] {
        bench.wait(MINUTE).bytes(&frame(start, 0)).bytes(&bytes(filler));
    }
    let expected = json!({
        "voltage_v": 13.21, "current_a": -2.5, "soc_percent": 75.0, "capacity_ah": 100.0, "cycles": 12,
        "cells_v": [3.301, 3.302, 3.303, 3.304], "temperatures_c": { "probe1": -5.0 },
        "protections": [], "protections_raw": 0, "extra": { "status_raw": 32769.0 },
    });
    assert_eq!(reading(&bench), expected);
    assert_eq!(bench.readings().len(), 4);
    assert!(bench.requests().is_empty() && bench.rejections().is_empty());
}

#[test]
fn each_alarm_has_its_name() {
    assert_alarm_bits::<Driver>(
        |word| frame(0x5E, word),
        "charge_overtemperature discharge_overtemperature charge_undertemperature discharge_undertemperature
         discharge_overcurrent charge_overcurrent cell_undervoltage cell_overvoltage",
    );
}

#[test]
fn a_lost_piece_costs_only_its_frame() {
    let bench = decode::<Driver>(&[frame(0x5E, 0)[..93].to_vec(), frame(0x5E, 0)]);
    assert_eq!(bench.readings().len(), 1);
    assert_eq!(rejections(&bench), [RejectReason::Truncated]);
}

#[test]
fn damage_and_a_run_of_zeros_give_no_reading() {
    assert_rejected::<Driver>(damaged(frame(0x5E, 0), 1), RejectReason::Checksum);
    assert_rejected::<Driver>(bytes("7E 30*112"), RejectReason::Implausible);
}
