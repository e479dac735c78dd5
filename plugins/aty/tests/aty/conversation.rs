//! The driver against a pretend board, on a pretend clock.

use std::time::Duration;

use packwatch_aty::Aty;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Report, Settings, Setup, Transport, checksum};
use serde_json::{json, to_value};

use crate::frames::{bytes, frame_2021, identity_2021, legacy_status, parameter, status_2021};

const STATUS_2021: &str = "7E A1 01 00 00 BE 18 55 AA 55";
const STATUS_POLLS: [&str; 4] = [STATUS_2021, "5A 5A 00 00 01 01", "DB DB 00 00 00 00", "5A 5A 00 00 00 00"];

fn connect(transport: Transport) -> Bench {
    Bench::open::<Aty>(&Setup { transport, ..Setup::default() }).unwrap()
}

/// Lets `board` answer for some seconds. Every request must be one that only reads.
fn converse(bench: &mut Bench, seconds: u32, mut board: impl FnMut(&[u8]) -> Option<Vec<u8>>) {
    bench.converse(Duration::from_secs(seconds.into()), |request| {
        assert!(only_reads(request), "{request:02X?}");
        board(request).unwrap_or_default()
    });
}

fn only_reads(request: &[u8]) -> bool {
    match *request {
        [0x5A, 0x5A, address @ 1..=74, 0, 0, sum] => sum == address,
        [0x7E, 0xA1, 0x02, _, _, _, low, high, 0xAA, 0x55] => {
            u16::from_le_bytes([low, high]) == checksum::crc16_modbus(&request[1..6])
        }
        _ => STATUS_POLLS.iter().any(|poll| bytes(poll) == request),
    }
}

/// Each parameter holds 1000 more than its address, with three exceptions.
fn legacy_board(request: &[u8]) -> Option<Vec<u8>> {
    match *request {
        [0x5A | 0xDB, _, 0, ..] => Some(legacy_status(&[(75, "00000000")])),
        [0x5A, _, 31, ..] => Some(parameter(31, 0xE100)),
        [0x5A, _, 32, ..] => Some(parameter(32, 0x05F5)),
        [0x5A, _, 42, ..] => Some(parameter(42, 0)),
        [0x5A, _, address, ..] => Some(parameter(address, 1000 + u16::from(address))),
        _ => None,
    }
}

/// Each word holds 1000 more than its address. It answers the legacy requests too.
fn board_2021(request: &[u8]) -> Option<Vec<u8>> {
    match *request {
        [0x7E, _, 0x01, ..] => Some(status_2021(&[])),
        [0x7E, ..] if request == bytes("7E A1 02 6C 02 20 58 C4 AA 55") => Some(identity_2021()),
        [0x7E, _, 0x02, address, 0, length, ..] => {
            let words = (address..address + length).step_by(2).flat_map(|at| (1000 + u16::from(at)).to_le_bytes());
            Some(frame_2021(0x12, address.into(), &words.collect::<Vec<_>>()))
        }
        _ => legacy_board(request),
    }
}

fn all_settings(bench: &Bench) -> Vec<&Settings> {
    bench.reports().filter_map(|(_, it)| if let Report::Settings(it) = it { Some(it) } else { None }).collect()
}

fn settings_of(board: impl FnMut(&[u8]) -> Option<Vec<u8>>) -> Settings {
    let mut bench = connect(Transport::Serial);
    converse(&mut bench, 60, board);
    assert_eq!(all_settings(&bench).len(), 1);
    assert!(bench.readings().len() >= 56);
    bench.settings().unwrap().clone()
}

#[test]
fn each_status_poll_is_tried_until_one_is_answered() {
    for poll in STATUS_POLLS.map(bytes) {
        let mut bench = connect(Transport::Serial);
        converse(&mut bench, 10, |request| board_2021(request).filter(|_| request == poll));
        assert!(bench.readings().len() >= 7, "{poll:02X?}");
    }
    let mut silent = connect(Transport::Ble);
    converse(&mut silent, 5, |_| None);
    assert_eq!(silent.requests(), [0, 2, 0].map(|index| bytes(STATUS_POLLS[index])));
}

#[test]
fn a_board_that_speaks_both_is_read_in_the_2021_protocol_even_if_it_missed_the_first_poll() {
    let mut bench = connect(Transport::Ble);
    let mut awake = false;
    converse(&mut bench, 10, |request| board_2021(request).filter(|_| std::mem::replace(&mut awake, true)));
    assert_eq!(bench.readings().last().unwrap().soh_percent, Some(99.0));
    assert_eq!(bench.info().unwrap().model.as_deref(), Some("8ZM"));
    assert_eq!(all_settings(&bench).len(), 1);
}

#[test]
fn another_board_on_the_same_link_is_detected() {
    let mut bench = connect(Transport::Serial);
    converse(&mut bench, 5, board_2021);
    converse(&mut bench, 8, legacy_board);
    assert_eq!(bench.readings().last().unwrap().soc_percent, Some(41.0));
}

#[test]
fn legacy_parameters_give_every_setting() {
    let mut values = to_value(settings_of(legacy_board).values).unwrap();
    let resistances = values.as_object_mut().unwrap().remove("link_resistances_ohm").unwrap();
    assert_eq!([&resistances[0], &resistances[23], &resistances[24]], [&json!(0.1051), &json!(0.1074), &json!(null)]);
    let expected = json!({
        "cell_overvoltage_warning_v": 1.001, "cell_undervoltage_warning_v": 1.002,
        "cell_overvoltage_trip_v": 1.003, "cell_undervoltage_trip_v": 1.004,
        "cell_overvoltage_release_v": 1.005, "cell_undervoltage_release_v": 1.006,
        "pack_overvoltage_trip_v": 100.7, "pack_undervoltage_trip_v": 100.8,
        "charge_overcurrent_trip_a": 100.9, "charge_overcurrent_delay_s": 1010.0,
        "discharge_overcurrent_trip_a": 101.1, "discharge_overcurrent_delay_s": 1012.0,
        "balance_limit_v": 1.013, "balance_start_v": 1.014, "balance_trigger_v": 1.015, "balance_current_a": 10.16,
        "reference_voltage_v": 1.017, "current_sensor_range_a": 101.8, "startup_current_a": 1019.0,
        "short_circuit_trip_a": 1020.0, "short_circuit_delay_s": 0.001021, "sleep_delay_s": 1022.0,
        "voltage_calibration": 1023.0, "cell_count": 1024.0,
        "charge_overtemperature_trip_c": 1025.0, "charge_overtemperature_release_c": 1026.0,
        "discharge_overtemperature_trip_c": 1027.0, "discharge_overtemperature_release_c": 1028.0,
        "mosfet_overtemperature_trip_c": 1029.0, "mosfet_overtemperature_release_c": 1030.0, "capacity_ah": 100.0,
        "charge_undertemperature_trip_c": 1037.0, "charge_undertemperature_release_c": 1038.0,
        "discharge_undertemperature_trip_c": 1039.0, "discharge_undertemperature_release_c": 1040.0,
        "tyre_circumference_m": 1.041, "pulses_per_turn": 0.0, "cell_spread_trip_v": 1.044,
    });
    assert_eq!(values, expected);
}

#[test]
fn reads_of_2021_memory_give_every_setting() {
    let expected = json!({
        "cell_overvoltage_trip_v": 1.0, "cell_overvoltage_release_v": 1.002,
        "cell_overvoltage_level2_trip_v": 1.004, "cell_overvoltage_level2_release_v": 1.006,
        "pack_overvoltage_trip_v": 100.8, "pack_overvoltage_release_v": 101.0,
        "cell_undervoltage_trip_v": 1.012, "cell_undervoltage_release_v": 1.014,
        "cell_undervoltage_level2_trip_v": 1.016, "cell_undervoltage_level2_release_v": 1.018,
        "pack_undervoltage_trip_v": 102.0, "pack_undervoltage_release_v": 102.2,
        "cell_spread_trip_v": 1.024, "cell_spread_release_v": 1.026,
        "charge_overcurrent_trip_a": 110.4, "charge_overcurrent_delay_s": 1106.0,
        "discharge_overcurrent_trip_a": 110.8, "discharge_overcurrent_delay_s": 1110.0,
        "short_circuit_trip_a": 1116.0, "short_circuit_delay_s": 0.001118, "cell_count": 1154.0,
        "capacity_ah": 76.285066,
        "charge_overtemperature_trip_c": 1056.0, "charge_overtemperature_release_c": 1058.0,
        "discharge_overtemperature_trip_c": 1060.0, "discharge_overtemperature_release_c": 1062.0,
        "mosfet_overtemperature_trip_c": 1064.0, "mosfet_overtemperature_release_c": 1066.0,
        "charge_undertemperature_trip_c": 1068.0, "charge_undertemperature_release_c": 1070.0,
        "discharge_undertemperature_trip_c": 1072.0, "discharge_undertemperature_release_c": 1074.0,
    });
    assert_eq!(to_value(settings_of(board_2021).values).unwrap(), expected);
}

#[test]
fn the_capacity_parameter_stands_in_for_a_missing_field() {
    let mut bench = connect(Transport::Serial);
    converse(&mut bench, 10, legacy_board);
    assert_eq!(bench.readings()[0].capacity_ah, None);
    assert_eq!(bench.readings().last().unwrap().capacity_ah, Some(100.0));
}

#[test]
fn echoes_and_lost_replies_do_not_alter_the_settings() {
    let echoing = |request: &[u8]| Some([request, &legacy_board(request).unwrap_or_default()].concat());
    assert_eq!(settings_of(echoing), settings_of(legacy_board));

    let mut count = 0;
    let lossy = |request: &[u8]| {
        count += 1;
        legacy_board(request).filter(|_| request[2] == 0 || count % 5 != 0)
    };
    assert_eq!(settings_of(lossy), settings_of(legacy_board));
}

#[test]
fn a_parameter_that_the_board_lacks_is_left_out() {
    let settings = settings_of(|request| legacy_board(request).filter(|_| !(37..=40).contains(&request[2])));
    assert_eq!(settings.values.len(), settings_of(legacy_board).values.len() - 4);
}

#[test]
fn limits_for_the_cold_that_are_all_zero_are_not_taken_for_0_degrees() {
    let zero = |request: &[u8]| (37..=38).contains(&request[2]).then(|| vec![0x5A, 0x5A, request[2], 0, 0, request[2]]);
    let values = settings_of(|request| zero(request).or_else(|| legacy_board(request))).values;
    assert_eq!(values.number("charge_undertemperature_trip_c"), None);
    assert_eq!(values.number("discharge_undertemperature_trip_c"), Some(1039.0));
}

#[test]
fn a_board_that_stops_answering_parameters_gives_readings_on_time_and_no_settings() {
    for mut answers_left in [0, 20] {
        let mut bench = connect(Transport::Ble);
        converse(&mut bench, 62, |request| {
            let is_parameter = request[0] == 0x5A;
            answers_left -= i32::from(is_parameter);
            legacy_board(request).filter(|_| !is_parameter || answers_left >= 0)
        });
        // Detection takes 2 s, and then there is a reading each second.
        assert_eq!(bench.readings().len(), 61);
        assert_eq!(bench.settings(), None);
        assert!(bench.requests().len() < 100);
    }
}

#[test]
fn a_changed_setting_is_seen_at_the_next_round() {
    let options = json!({ "settings_interval_s": 10 }).as_object().unwrap().clone();
    let mut bench = Bench::open::<Aty>(&Setup { transport: Transport::Serial, options, ..Setup::default() }).unwrap();
    converse(&mut bench, 10, legacy_board);
    converse(&mut bench, 10, |request| if request[2] == 3 { Some(parameter(3, 3650)) } else { legacy_board(request) });
    let trips: Vec<_> = all_settings(&bench).iter().map(|it| it.values.number("cell_overvoltage_trip_v")).collect();
    assert_eq!(trips, [Some(1.003), Some(3.65)]);
}
