use packwatch_tilde::Pace;

use super::*;

/// Four cells; two probes, MOSFET, board; -2.5 A; 13.21 V; 45 Ah left.
const HEAD: &str = "04 0CE4 0CE5 0CE6 0CEB  04 0AAA 0A78 0BD6 0BA4  FF06 339A 1194 03";
/// 90 Ah when full, 12 cycles, 100 Ah by design.
const TAIL: &str = "2328 000C 2710";
const CODES: &str = "04 00000000 04 00000000 000000";

const ASK_VALUES: &str = "~25014642E00201FD30";
const ASK_STATUS: &str = "~25014644E00201FD2E";
const ASK_ALL_VALUES: &str = "~25004642E002FFFD06";
const ASK_ALL_STATUS: &str = "~25004644E002FFFD04";

pub(crate) fn values() -> Vec<u8> {
    frame("25 01 46 00", &format!("00 01 {HEAD} {TAIL}"))
}

pub(crate) fn status() -> Vec<u8> {
    status_with("00 80 A5 00 00 0A 00 00 00")
}

fn status_with(bytes: &str) -> Vec<u8> {
    frame("25 01 46 00", &format!("00 01 {CODES} {bytes}"))
}

/// The replies of a first pack on RS232, for itself and for a stack of `count` whose last pack has a short circuit.
fn stack(count: usize) -> Vec<(&'static str, Vec<u8>)> {
    let records = format!("{HEAD} {TAIL} 32").repeat(count);
    let calm = format!("{CODES} 00 00 06 00 00 00 00 00 00 00").repeat(count - 1);
    let statuses = format!("{calm} {CODES} 40 00 02 00 00 00 00 00 00 00");
    vec![
        (ASK_VALUES, values()),
        (ASK_STATUS, status()),
        (ASK_ALL_VALUES, frame("25 01 46 00", &format!("00 {count:02X} {records}"))),
        (ASK_ALL_STATUS, frame("25 01 46 00", &format!("00 {count:02X} {statuses}"))),
    ]
}

#[test]
fn a_reading_is_the_values_and_the_status() {
    let bench = decode::<Pace>(&[request(ASK_VALUES), values(), request(ASK_STATUS), status()]);
    let expected = json!({
        "voltage_v": 13.21, "current_a": -2.5, "soc_percent": 50.0, "remaining_ah": 45.0, "capacity_ah": 90.0,
        "cycles": 12, "cells_v": [3.3, 3.301, 3.302, 3.307],
        "temperatures_c": { "probe1": 0.0, "probe2": -5.0, "mosfet": 30.0, "board": 25.0 },
        "charge_enabled": false, "discharge_enabled": true, "balancing": true, "protections": [], "protections_raw": 0,
        "extra": {
            "warnings": "", "balancing_cells": [0.0, 1.0, 0.0, 1.0],
            "current_limiting": true, "charger_connected": true, "heating": true, "full": true,
        },
    });
    assert_eq!(only_reading(&bench), expected);
    assert_eq!(json!(bench.settings().unwrap().values), json!({ "capacity_ah": 100.0 }));
}

#[test]
fn longer_tails_hold_the_charge_and_the_health() {
    for (more, soc_percent, soh_percent) in [
        ("31", 49.0, Value::Null),
        ("31 1111222233334444 61", 49.0, json!(97.0)),
        ("04 1111222233334444 61 339A0000", 4.0, json!(97.0)),
    ] {
        // At address 2 the second byte is 2, which is no count of packs.
        let reading = only_reading(&decode::<Pace>(&[frame("25 02 46 00", &format!("00 02 {HEAD} {TAIL} {more}"))]));
        assert_eq!(reading["soc_percent"], soc_percent, "{more}");
        assert_eq!(reading["soh_percent"], soh_percent, "{more}");
    }
}

#[test]
fn each_alarm_has_its_name() {
    let bits =
        |offset| each_bit(9, offset, |tail| alarms(&only_reading(&decode::<Pace>(&[status_with(tail)])))).join(" ");
    let electrical = "cell_overvoltage cell_undervoltage pack_overvoltage pack_undervoltage charge_overcurrent discharge_overcurrent";
    assert_eq!(bits(0), format!("{electrical} short_circuit unnamed_fault"));
    assert_eq!(
        bits(1),
        "charge_overtemperature discharge_overtemperature charge_undertemperature discharge_undertemperature \
         mosfet_overtemperature board_overtemperature board_undertemperature "
    );
    assert_eq!(bits(2), "    reverse_polarity   ");
    assert_eq!(bits(3).trim(), "");
    assert_eq!(
        bits(4),
        "charge_mosfet_fault discharge_mosfet_fault temperature_sensor_fault unnamed_fault cell_fault frontend_fault \
         unnamed_fault unnamed_fault"
    );
    assert_eq!(bits(7), format!("w:{} w:unnamed_fault w:unnamed_fault", electrical.replace(' ', " w:")));
    assert_eq!(
        bits(8),
        "w:charge_overtemperature w:discharge_overtemperature w:charge_undertemperature w:discharge_undertemperature \
         w:board_overtemperature w:board_undertemperature w:mosfet_overtemperature w:low_soc"
    );
}

#[test]
fn the_identity_is_asked_once() {
    let exchanges = [
        (ASK_VALUES, values()),
        (ASK_STATUS, status()),
        ("~250146C10000FD9A", frame("25 01 46 00", &hex::encode("P8S150A-1234-3.07  \0"))),
        ("~250146C20000FD99", frame("25 01 46 00", &hex::encode(format!("{:20}{:20}", "BOARD1", "PACK1")))),
    ];
    let mut bench = connect::<Pace>(&[1]);
    converse(&mut bench, 20, &exchanges);
    let expected = json!({
        "model": "P8S150A-1234-3.07", "firmware_version": "3.07", "serial_number": "BOARD1",
        "extra": { "pack_serial_number": "PACK1" },
    });
    assert_eq!(json!(bench.info()), expected);
    assert_eq!(times_sent(&bench, "~250146C10000FD9A"), 1);
    assert_eq!(times_sent(&bench, ASK_ALL_VALUES), 0);
}

#[test]
fn a_stack_on_rs232_is_read_in_one_reply_whether_or_not_its_packs_are_listed() {
    for listed in [&[][..], &[1, 2, 3]] {
        let mut bench = connect::<Pace>(listed);
        converse(&mut bench, 90, &stack(3));
        assert_eq!(times_sent(&bench, ASK_VALUES), 1);
        for (address, has_fault) in [(1, false), (2, false), (3, true)] {
            let readings = readings_from(&bench, address);
            assert!(readings.len() > 30, "{address}");
            assert_eq!(readings.last().unwrap().protections.as_ref().unwrap().contains("short_circuit"), has_fault);
        }
        assert!(readings_from(&bench, 0xFF).is_empty());

        let before = [2, 3].map(|address| readings_from(&bench, address).len());
        converse(&mut bench, 30, &stack(2));
        assert!(readings_from(&bench, 2).len() > before[0] + 15);
        assert!(readings_from(&bench, 3).len() <= before[1] + 1);
    }
}

#[test]
fn a_reply_that_takes_seconds_to_arrive_is_not_talked_over() {
    let mut bench = connect::<Pace>(&[]);
    bench.wait(SECOND * 3 + SECOND * 7 / 10);
    assert_eq!(bench.requests(), [ASK_VALUES, ASK_ALL_VALUES].map(request));
    for piece in stack(16)[2].1.chunks(32) {
        bench.wait(SECOND / 10).bytes(piece);
    }
    assert_eq!(bench.wait(SECOND / 4).requests()[2..], [request(ASK_ALL_STATUS)]);
}

#[test]
fn records_of_different_lengths_share_one_length_of_tail() {
    let three_cells = "03 0CE4 0CE4 0CE4  04 0AAA 0AAA 0AAA 0AAA  0000 26AC 1194 03";
    let reply = frame("25 01 46 00", &format!("00 02 {HEAD} {TAIL} 31 {three_cells} {TAIL} 33"));
    let bench = decode::<Pace>(&[request(ASK_ALL_VALUES), reply]);
    assert_eq!([1, 2].map(|address| readings_from(&bench, address)[0].soc_percent), [Some(49.0), Some(51.0)]);
}

#[test]
fn a_blank_record_costs_only_its_own_pack() {
    let reply = frame("25 01 46 00", &format!("00 03 {HEAD} {TAIL} {} {HEAD} {TAIL}", "00".repeat(31)));
    let bench = decode::<Pace>(&[request(ASK_ALL_VALUES), reply]);
    assert_eq!([1, 2, 3].map(|address| readings_from(&bench, address).len()), [1, 0, 1]);
}

#[test]
fn a_board_that_answers_in_pylontechs_dialect_is_decoded_by_its_reply() {
    let frames = [request("~25024642E00202FD2E"), pylontech::values()];
    assert_eq!(only_reading(&decode::<Pace>(&frames))["current_a"], -12.5);
    assert_eq!(only_reading(&decode::<packwatch_tilde::PylontechRs485>(&frames))["current_a"], -12.5);
}

#[test]
fn the_roll_call_of_a_stacks_master_is_no_error_reply_and_keeps_us_silent() {
    let mut bench = connect::<Pace>(&[]);
    for _ in 0..60 {
        bench.wait(SECOND).bytes(&request("~250246900000FDA4"));
    }
    assert_eq!(bench.actions, []);

    let refused = decode::<Pace>(&[request(ASK_VALUES), frame("25 01 46 90", "")]);
    assert_eq!(refused.rejections()[0].detail, "the pack refused command 42, with code 90");
}

#[test]
fn an_address_that_the_switches_cannot_set_is_refused() {
    let error = Pace::new(&Setup { addresses: vec![1, 255], ..Setup::default() }).err().unwrap();
    assert_eq!(error.to_string(), "no pack of this protocol has the address 255; list addresses from 0 to 16");
}
