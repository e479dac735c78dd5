use packwatch_tilde::Daren;

use super::*;

const ASK_VALUES: &str = "~22014A42E00201FD28";

/// Four cells; board, mean and MOSFET; two probes; -20 A; 96 % health; 60 of 100 Ah; 300 cycles.
fn reply(charge: &str, words: &str) -> Vec<u8> {
    let lists = "04 0CE4 0CE5 0CE6 0CEB  00FA 0000 012C  02 FFF6 0014";
    frame("22 01 4A 00", &format!("00 {charge} 0529 {lists} F830 0000 0060 01 2710 1770 012C {words}"))
}

pub(crate) fn values() -> Vec<u8> {
    reply("1789", "0000 0002 0000 0000 0022  0000 0000 0000 0000 0004 0000")
}

#[test]
fn one_reply_is_a_whole_reading() {
    let expected = json!({
        "voltage_v": 13.21, "current_a": -20.0, "soc_percent": 60.25, "soh_percent": 96.0, "remaining_ah": 60.0,
        "capacity_ah": 100.0, "cycles": 300, "cells_v": [3.3, 3.301, 3.302, 3.307],
        "temperatures_c": { "board": 25.0, "mosfet": 30.0, "probe1": -1.0, "probe2": 2.0 },
        "charge_enabled": false, "discharge_enabled": true, "balancing": true, "protections": [], "protections_raw": 0,
        "extra": { "warnings": "", "charging": false, "balancing_cells": [0.0, 0.0, 1.0, 0.0] },
    });
    assert_eq!(only_reading(&decode::<Daren>(&[request(ASK_VALUES), values()])), expected);
}

#[test]
fn a_clone_ends_early_and_counts_whole_per_cents() {
    let reading = only_reading(&decode::<Daren>(&[reply("003C", "0000 0000 0000 0000 0003 0000")]));
    assert_eq!(reading["soc_percent"], 60.0);
    assert_eq!(reading["charge_enabled"], true);
    assert_eq!(reading["balancing"], Value::Null);
}

#[test]
fn each_alarm_has_its_name() {
    let judge = |words: &str| alarms(&only_reading(&decode::<Daren>(&[reply("1770", words)])));
    // A word has its high byte first.
    let bits = |offset| each_bit(20, offset, judge).join(" ");
    let voltages = "cell_overvoltage cell_undervoltage pack_overvoltage pack_undervoltage";
    assert_eq!(bits(1), format!("{voltages} w:{}", voltages.replace(' ', " w:")));
    assert_eq!(bits(0), format!("w:cell_imbalance {}fuse_blown cell_imbalance ", "unnamed_fault ".repeat(4)));
    assert_eq!(
        bits(3),
        "  charge_overcurrent short_circuit discharge_overcurrent discharge_overcurrent w:charge_overcurrent \
         w:discharge_overcurrent"
    );
    assert_eq!(each_bit(20, 2, judge), ["unnamed_fault"; 8]);
    let temperatures = "charge_overtemperature charge_undertemperature discharge_overtemperature \
        discharge_undertemperature board_overtemperature board_undertemperature mosfet_overtemperature \
        mosfet_undertemperature";
    assert_eq!(bits(5), temperatures);
    assert_eq!(bits(4), format!("w:{}", temperatures.replace(' ', " w:")));
    assert_eq!(bits(7), "w:cell_imbalance charge_mosfet_fault w:sd_card_fault frontend_fault eeprom_fault   w:low_soc");
    assert_eq!(
        bits(6),
        "mosfet_overtemperature w:mosfet_overtemperature current_limiter_fault frontend_fault cell_fault \
         temperature_sensor_fault charge_mosfet_fault discharge_mosfet_fault"
    );
}

#[test]
fn the_identity_is_read_and_the_next_address_is_searched() {
    let identity = hex::encode("DR-AB01\0\0\0Project   DR48200   \x01\x00\x12");
    let mut bench = connect::<Daren>(&[]);
    converse(&mut bench, 6, &[(ASK_VALUES, values()), ("~22014A510000FDA0", frame("22 01 4A 00", &identity))]);
    let expected = json!({
        "model": "DR48200", "hardware_version": "DR-AB01", "firmware_version": "01.00.12",
        "extra": { "project": "Project" },
    });
    assert_eq!(json!(bench.info()), expected);
    assert_eq!(times_sent(&bench, "~22024A42E00202FD26"), 1);
}
