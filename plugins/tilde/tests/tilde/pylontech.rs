use packwatch_sdk::SafeRequests;
use packwatch_tilde::PylontechRs485;

use super::*;

/// Four cells; board, two probes; -12.5 A; 13.21 V; 30 of 50 Ah; 258 cycles.
const MODULE: &str = "04 0CE4 0CE5 0CE6 0CEB  03 0BA5 0AA1 0A79  FF83 339A 7530 02 C350 0102";
/// The same with 90 of 120 Ah in 24 bits.
const LARGE_MODULE: &str = "04 0CE4 0CE5 0CE6 0CEB  03 0BA5 0AA1 0A79  FF83 339A FFFF 04 FFFF 0102 015F90 01D4C0";

const ASK_VALUES: &str = "~20024642E00202FD33";
const ASK_STATUS: &str = "~20024644E00202FD31";
const ASK_LIMITS: &str = "~20024692E00202FD2E";

pub(crate) fn values() -> Vec<u8> {
    frame("20 02 46 00", &format!("11 02 {MODULE}"))
}

pub(crate) fn status() -> Vec<u8> {
    status_with("00000000", "000000", "000000 00 02 48 00 00")
}

fn status_with(cells: &str, sensors: &str, tail: &str) -> Vec<u8> {
    frame("20 02 46 00", &format!("00 02 04 {cells} 03 {sensors} {tail}"))
}

fn limits() -> Vec<u8> {
    frame("20 02 46 00", "02 CFD0 B3B0 00FA FE0C 68")
}

fn conversation() -> Vec<(&'static str, Vec<u8>)> {
    let identity = hex::encode("US5000\0\0\0\0\x01\x0CMaker---------------");
    let settings = "00 0E42 0BB8 0AF0 0CD1 0A8D 0320 D2F0 B3B0 ABE0 0D03 09E3 FC7C";
    vec![
        (ASK_VALUES, values()),
        (ASK_STATUS, status()),
        (ASK_LIMITS, limits()),
        ("~200246510000FDAC", frame("20 02 46 00", &identity)),
        ("~20024693E00202FD2D", frame("20 02 46 00", &hex::encode("\x02ABCDEFGH12345678"))),
        ("~200246470000FDA7", frame("20 02 46 00", settings)),
    ]
}

#[test]
fn a_reading_is_the_values_the_status_and_the_limits() {
    let frames = [request(ASK_VALUES), values(), request(ASK_STATUS), status(), request(ASK_LIMITS), limits()];
    let expected = json!({
        "voltage_v": 13.21, "current_a": -12.5, "soc_percent": 60.0, "remaining_ah": 30.0, "capacity_ah": 50.0,
        "cycles": 258, "cells_v": [3.3, 3.301, 3.302, 3.307],
        "temperatures_c": { "board": 25.0, "probe1": -1.0, "probe2": -5.0 },
        "charge_enabled": true, "discharge_enabled": false, "protections": [], "protections_raw": 0,
        "extra": {
            "warnings": "", "charging": false, "heating": false, "full": true,
            "charge_voltage_limit_v": 53.2, "discharge_voltage_limit_v": 46.0,
            "charge_current_limit_a": 25.0, "discharge_current_limit_a": 50.0,
            "charge_allowed": false, "discharge_allowed": true, "charge_requested": true, "full_charge_requested": true,
        },
    });
    assert_eq!(only_reading(&decode::<PylontechRs485>(&frames)), expected);
}

#[test]
fn a_log_without_requests_gives_the_same_as_a_conversation() {
    let mut live = connect::<PylontechRs485>(&[]);
    converse(&mut live, 20, &conversation());
    let replies: Vec<_> = conversation().into_iter().map(|(_, reply)| reply).collect();
    let logged = decode::<PylontechRs485>(&replies);
    assert_eq!(logged.readings().last(), live.readings().last());

    for bench in [live, logged] {
        assert!(bench.rejections().is_empty());
        let info = json!({
            "model": "US5000", "firmware_version": "1.12", "serial_number": "ABCDEFGH12345678",
            "extra": { "manufacturer": "Maker" },
        });
        assert_eq!(json!(bench.info()), info);
        let settings = json!({
            "cell_overvoltage_trip_v": 3.65, "cell_undervoltage_warning_v": 3.0, "cell_undervoltage_trip_v": 2.8,
            "charge_overtemperature_trip_c": 55.0, "charge_undertemperature_trip_c": -3.0,
            "charge_overcurrent_trip_a": 80.0,
            "pack_overvoltage_trip_v": 54.0, "pack_undervoltage_warning_v": 46.0, "pack_undervoltage_trip_v": 44.0,
            "discharge_overtemperature_trip_c": 60.0, "discharge_undertemperature_trip_c": -20.0,
            "discharge_overcurrent_trip_a": 90.0,
        });
        assert_eq!(json!(bench.settings().unwrap().values), settings);
    }
}

#[test]
fn a_reply_for_all_modules_is_cut_although_they_differ_in_length() {
    let stack = frame("20 12 46 00", &format!("11 03 {MODULE} {LARGE_MODULE} {MODULE}"));
    let bench = decode::<PylontechRs485>(&[frame("20 12 46 42", "FF"), stack]);
    let charges = [0x12, 0x13, 0x14].map(|address| {
        let reading = readings_from(&bench, address)[0];
        [reading.remaining_ah, reading.capacity_ah, reading.soc_percent].map(Option::unwrap)
    });
    assert_eq!(charges, [[30.0, 50.0, 60.0], [90.0, 120.0, 75.0], [30.0, 50.0, 60.0]]);
}

#[test]
fn a_clone_of_sixteen_cells_counts_in_hundredths_unless_the_option_says_otherwise() {
    let sensors = "06 0BA5 0BA5 0BA5 0BA5 0BA5 0C09";
    let clone = frame("20 02 46 00", &format!("00 02 10 {} {sensors} 0000 CE40 2710 02 6D60 0001", "0CE4".repeat(16)));
    let reading = only_reading(&decode::<PylontechRs485>(std::slice::from_ref(&clone)));
    assert_eq!(reading["capacity_ah"], 280.0);
    assert_eq!(reading["temperatures_c"]["mosfet"], 35.0);

    let open = |step: u32| {
        let options = json!({ "capacity_step_mah": step }).as_object().unwrap().clone();
        Bench::open::<PylontechRs485>(&Setup { options, ..Setup::default() })
    };
    assert_eq!(only_reading(open(1).unwrap().bytes(&clone).finish())["capacity_ah"], 28.0);
    assert!(open(100).err().unwrap().to_string().contains("must be 1"));
}

#[test]
fn each_alarm_has_its_name() {
    let judge = |cells, sensors, tail: &str| {
        alarms(&only_reading(&decode::<PylontechRs485>(&[values(), status_with(cells, sensors, tail)])))
    };
    let first_status = [
        "pack_overvoltage",
        "cell_undervoltage",
        "charge_overcurrent",
        "unnamed_fault",
        "discharge_overcurrent",
        "discharge_overtemperature",
        "charge_overtemperature",
        "pack_undervoltage",
    ];
    assert_eq!(each_bit(8, 3, |tail| judge("00000000", "000000", tail)), first_status);
    assert_eq!(each_bit(8, 7, |tail| judge("00000000", "000000", tail)), ["cell_fault"; 8]);

    const CALM: &str = "000000 0000000000";
    assert_eq!(judge("00020001", "000000", CALM), "cell_overvoltage,cell_undervoltage");
    assert_eq!(judge("000000F0", "000000", CALM), "unnamed_fault");
    assert_eq!(judge("00000000", "000001", CALM), "battery_undertemperature");
    assert_eq!(judge("00000000", "020200", CALM), "w:battery_overtemperature,board_overtemperature");
    assert_eq!(judge("00000000", "000000", "020100 0000000000"), "w:charge_overcurrent,pack_undervoltage");
    // A clone's two further bytes move the status.
    assert_eq!(judge("00000000", "000000", "0007000000 0400000000"), "charge_overcurrent");
}

#[test]
fn only_a_module_that_has_given_a_reading_is_asked_for_more_than_values_and_status() {
    let mut driver = PylontechRs485::new(&Setup { addresses: vec![2], ..Setup::default() }).unwrap();
    assert_eq!(driver.begin_probe(&[]), SafeRequests::only([ASK_VALUES, ASK_STATUS].map(request)));

    let mut bench = connect::<PylontechRs485>(&[2]);
    converse(&mut bench, 30, &[(ASK_VALUES, seplos::values()), (ASK_STATUS, seplos::status())]);
    assert_eq!(times_sent(&bench, ASK_VALUES) + times_sent(&bench, ASK_STATUS), bench.requests().len());
}

#[test]
fn limits_that_are_refused_are_given_up_and_alone_are_no_reading() {
    let mut bench = connect::<PylontechRs485>(&[2]);
    let mut exchanges = conversation();
    exchanges[2].1 = frame("20 02 46 04", "");
    converse(&mut bench, 60, &exchanges);
    assert_eq!(times_sent(&bench, ASK_LIMITS), 3);
    assert_eq!(bench.rejections()[0].detail, "the pack refused command 92, with code 04");
    assert!(bench.readings().len() > 50);

    assert!(decode::<PylontechRs485>(&[request(ASK_LIMITS), limits()]).readings().is_empty());
}

#[test]
fn a_late_reply_is_not_taken_for_that_to_the_next_request() {
    for next in [ASK_STATUS, ASK_LIMITS, "~200246470000FDA7", "~200246510000FDAC", "~20024693E00202FD2D"] {
        let bench = decode::<PylontechRs485>(&[request(ASK_VALUES), request(next), values()]);
        assert_eq!(only_reading(&bench)["voltage_v"], 13.21, "{next}");
        assert_eq!(bench.reports().count(), 1, "{next}");
    }
}

#[test]
fn no_reply_is_taken_for_that_to_another_command() {
    for (asked, _) in conversation() {
        for (answered, reply) in conversation().into_iter().skip(2).filter(|(answered, _)| *answered != asked) {
            let bench = decode::<PylontechRs485>(&[request(asked), reply]);
            assert_eq!(bench.rejections().len(), 1, "{answered} for {asked}");
            assert_eq!(bench.actions.len(), 1, "{answered} for {asked}");
        }
    }
}

#[test]
fn a_reply_to_a_command_that_only_an_inverter_sends_is_skipped() {
    let bench = decode::<PylontechRs485>(&[frame("20 02 46 61", ""), values()]);
    assert_eq!(bench.actions, []);
}

#[test]
fn the_modules_of_every_group_behind_a_hub_are_found() {
    let modules = [0x12, 0x13, 0x14, 0x32, 0x33];
    let mut bench = connect::<PylontechRs485>(&[]);
    bench.converse(SECOND * 300, |sent| match Message::parse(sent).unwrap() {
        Message { address, code: 0x42, .. } if modules.contains(&address) => {
            frame(&format!("20 {address:02X} 46 00"), &format!("00 {address:02X} {MODULE}"))
        }
        Message { address, .. } if modules.contains(&address) => frame(&format!("20 {address:02X} 46 04"), ""),
        _ => Vec::new(),
    });
    for address in modules {
        assert!(readings_from(&bench, address).len() > 10, "{address:02X}");
    }
}

#[test]
fn an_inverter_that_asks_every_twenty_seconds_is_never_talked_over() {
    let mut bench = connect::<PylontechRs485>(&[]);
    for _ in 0..5 {
        bench.wait(SECOND).bytes(&request(ASK_VALUES)).bytes(&values()).wait(SECOND * 19);
    }
    assert_eq!(bench.readings().len(), 5);
    assert!(bench.requests().is_empty());
    assert_eq!(bench.wait(SECOND * 12).requests()[0], request(ASK_VALUES));
}
