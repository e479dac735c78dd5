use packwatch_ble::{Neey, Pushed};
use packwatch_sdk::checksum::sum8;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Driver as _, RejectReason};
use serde_json::json;

use crate::support::*;

type Driver = Pushed<Neey>;

const PASSWORD: &str = "k7#Qz9";

/// A frame with each part at its offset.
fn frame(kind: u8, length: u16, parts: &[(usize, Vec<u8>)]) -> Vec<u8> {
    let mut frame = [&[0x55, 0xAA, 0x11, 0x01, kind, 0x00], &length.to_le_bytes()[..]].concat();
    frame.resize(usize::from(length) - 2, 0);
    for (offset, part) in parts {
        frame[*offset..][..part.len()].copy_from_slice(part);
    }
    frame.extend([sum8(&frame), 0xFF]);
    frame
}

fn floats(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn identity(model: &str) -> Vec<u8> {
    let texts =
        format!("{model:\0<16}HW-1.0.0SW-2.0.0{:\0<8}20240517{:\0<8}000000000042{PASSWORD}Shed", "V3.0.0", "\x07");
    frame(0x01, 100, &[(8, texts.into())])
}

fn cells(parts: &[(usize, Vec<u8>)]) -> Vec<u8> {
    let common = [(9, floats(&[3.3012, 3.302, 3.303, 3.3036])), (105, floats(&[0.15; 4])), (201, floats(&[13.21]))];
    frame(0x02, 300, &[&common, parts].concat())
}

fn balancer(state: u8, alarms: &str) -> Vec<u8> {
    cells(&[(216, vec![state]), (217, floats(&[-4.08, 25.126, 25.126])), (229, bytes(alarms)), (254, bytes("100E"))])
}

fn request(kind: &str, sum: &str) -> Vec<u8> {
    bytes(&format!("AA 55 11 01 {kind} 00 14 00*11 {sum} FF"))
}

#[test]
fn a_balancer_is_asked_once_and_again_only_after_silence() {
    let limits =
        [(8, vec![4]), (9, floats(&[0.005, 4.0, 3.2])), (21, bytes("01 02 02 18010000")), (28, floats(&[3.4]))];
    let battery = vec![
        (request("01", "26"), identity("GW-24S4EB")),
        (request("04", "29"), frame(0x04, 100, &limits)),
        (request("02", "27"), balancer(5, "F0FFFF")),
    ];
    let mut bench = Bench::open::<Driver>(&live()).unwrap();
    assert!(bench.wait(SECOND / 2).requests().is_empty());
    for (request, answer) in &battery {
        assert_eq!(bench.wait(SECOND).requests().last(), Some(&&request[..]));
        bench.bytes(answer);
    }
    let expected = json!({
        "voltage_v": 13.21, "uptime_s": 3600, "cells_v": [3.301, 3.302, 3.303, 3.304],
        "temperatures_c": { "board": 25.13 }, "balancing": true, "balance_current_a": -4.08, "protections": [],
        "extra": { "lead_resistances_ohm": [0.15, 0.15, 0.15, 0.15], "state_code": 5.0 },
    });
    assert_eq!(reading(&bench), expected);
    let identity = json!({
        "model": "GW-24S4EB", "hardware_version": "HW-1.0.0", "firmware_version": "SW-2.0.0",
        "serial_number": "000000000042", "device_name": "Shed",
        "extra": { "protocol_version": "V3.0.0", "manufacture_date": "2024-05-17", "power_on_count": 7.0 },
    });
    assert_eq!(info(&bench), identity);
    let limits = json!({
        "cell_count": 4.0, "balance_trigger_v": 0.005, "balance_current_a": 4.0, "balance_stop_v": 3.2,
        "balance_switch": true, "buzzer_code": 2.0, "chemistry": "lfp", "capacity_ah": 280.0, "balance_start_v": 3.4,
    });
    assert_eq!(settings(&bench), limits);

    for _ in 0..60 {
        bench.wait(SECOND).bytes(b"AT\r\n").bytes(&battery[2].1);
    }
    assert_eq!(bench.requests().len(), 3);
    assert_eq!(bench.wait(SECOND * 8).requests()[3..], requests_of(&battery));
}

#[test]
fn the_bms_has_its_own_layout_which_shows_even_without_the_identity() {
    let measurements = floats(&[1.5, -2.5, 18.0, 19.0, 25.0, 24.0, 100.0, 75.0, 75.0]);
    let cells = cells(&[(216, vec![6]), (218, measurements), (269, vec![2])]);
    let expected = json!({
        "voltage_v": 13.21, "current_a": -2.5, "soc_percent": 75.0, "remaining_ah": 75.0, "capacity_ah": 100.0,
        "cells_v": [3.301, 3.302, 3.303, 3.304],
        "temperatures_c": { "probe1": 18.0, "probe2": 19.0, "mosfet": 25.0, "board": 24.0 },
        "balancing": false, "balance_current_a": 1.5, "protections": ["cell_overvoltage"],
        "extra": { "lead_resistances_ohm": [0.15, 0.15, 0.15, 0.15], "state_code": 6.0 },
    });
    for first in [identity("EK-B24S8E200A"), frame(0x04, 150, &[]), Vec::new()] {
        assert_eq!(reading_of::<Driver>(&[first, cells.clone()]), expected);
    }
}

#[test]
fn masks_flags_and_states_give_protections() {
    let cases = [
        (10, "08", "sense_wire_fault"),
        (10, "00*3 01", "cell_overvoltage"),
        (10, "00*6 01", "cell_undervoltage"),
        (10, "00*9 01", "cell_polarity_fault"),
        (10, "00*12 01", "sense_wire_fault"),
        (10, "00*15 02", "board_overtemperature"),
        (10, "00*15 04", "unnamed_fault"),
        (10, "00*17 01", "balancer_fault"),
        (1, "", "cell_count_mismatch"),
        (3, "", "sense_wire_fault"),
        (7, "", "pack_undervoltage"),
        (9, "", "balancer_fault"),
        (11, "", "board_overtemperature"),
    ];
    for (state, alarms, name) in cases {
        assert_eq!(reading_of::<Driver>(&[balancer(state, alarms)])["protections"], json!([name]), "{state} {alarms}");
    }
}

#[test]
fn a_number_that_is_none_is_absent_and_a_damaged_frame_gives_no_reading() {
    let reading = reading_of::<Driver>(&[cells(&[(13, floats(&[f32::NAN])), (201, floats(&[f32::INFINITY]))])]);
    assert_eq!(reading["cells_v"], json!([3.301, null, 3.303, 3.304]));
    assert_eq!(reading.get("voltage_v"), None);
    assert_rejected::<Driver>(damaged(balancer(5, ""), 10), RejectReason::Checksum);
}

fn recorded(traffic: &[u8]) -> Vec<u8> {
    let mut saved = Vec::new();
    let mut held = Vec::new();
    for piece in traffic.chunks(20) {
        held.extend(piece);
        let safe = Driver::blank_secrets(&mut held, false);
        saved.extend(held.drain(..safe));
    }
    assert_eq!(Driver::blank_secrets(&mut held, true), held.len());
    [saved, held].concat()
}

#[test]
fn a_recording_holds_no_password_whichever_bytes_were_lost() {
    let whole = [identity("GW-24S4EB"), balancer(5, "")].concat();
    let saved = recorded(&whole);
    assert_eq!(saved[76..82], [0; 6]);
    assert_eq!(decode::<Driver>(&[saved]).actions, decode::<Driver>(std::slice::from_ref(&whole)).actions);

    for lost_bytes in [1, 20] {
        for start in 0..100 {
            let saved = recorded(&[&whole[..start], &whole[start + lost_bytes..]].concat());
            let holds = |part: &[u8]| saved.windows(2).any(|window| window == part);
            assert!(!PASSWORD.as_bytes().windows(2).any(holds), "{lost_bytes} bytes lost at {start}");
        }
    }
}
