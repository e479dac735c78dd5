use packwatch_ble::Lipower;
use packwatch_sdk::RejectReason;
use packwatch_sdk::polled::Polled;
use serde_json::json;

use crate::support::*;

type Driver = Polled<Lipower>;

const ASK: [&str; 4] =
    ["22 03 04 00 00 08 42 6F", "0B 03 04 00 00 08 45 96", "08 03 04 00 00 08 45 A5", "38 03 04 00 00 08 40 55"];

#[test]
fn a_pack_is_polled() {
    let reply = with_modbus_crc("22 03 10 004B 004C 001E 0005 0001 00FA 0084 0021");
    let expected = json!({
        "voltage_v": 13.2, "current_a": -2.5, "soc_percent": 76.0, "remaining_ah": 75.0,
        "extra": { "time_to_empty_s": 108_300.0 },
    });
    assert_eq!(reading(&poll::<Driver>(&vec![(bytes(ASK[0]), reply)])), expected);
}

#[test]
fn the_units_are_tried_in_turn_and_a_ninth_register_is_accepted() {
    let mut battery: Battery = ASK.map(|request| (bytes(request), Vec::new())).into();
    battery[3].1 = with_modbus_crc("38 03 12 004B 004C 001E 0005 0000 00FA 0084 0021 0002");
    let mut bench = poll::<Driver>(&battery);
    assert_eq!(
        reading(&bench),
        json!({ "voltage_v": 13.2, "current_a": 2.5, "soc_percent": 76.0, "remaining_ah": 75.0 })
    );
    assert_eq!(cycle(&mut bench, &battery), [bytes(ASK[3])]);
}

#[test]
fn another_modbus_device_gives_no_reading() {
    assert_rejected::<Driver>(with_modbus_crc("08 03 10 0CE5*8"), RejectReason::Implausible);
    let other_registers = [with_modbus_crc("08 03 0000 0008"), with_modbus_crc("08 03 10 0001*8")];
    assert!(decode::<Driver>(&other_registers).readings().is_empty());
}

#[test]
fn an_unknown_direction_costs_only_the_current() {
    let reply = with_modbus_crc("22 03 10 004B 004C 001E 0005 0002 00FA 0084 0021");
    assert_eq!(reading_of::<Driver>(&[reply]), json!({ "voltage_v": 13.2, "soc_percent": 76.0, "remaining_ah": 75.0 }));
}
