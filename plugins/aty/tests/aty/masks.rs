//! Every bit of the two masks in a 2021 status.

use packwatch_sdk::Reading;

use crate::decode;
use crate::frames::status_2021;

/// A reading in which both MOSFETs conduct, and only `bit` of the mask at `offset` is set.
fn reading_with_bit(offset: usize, bit: u32) -> Reading {
    let mask = hex::encode((1_u64 << bit).to_le_bytes());
    decode(&[status_2021(&[(10, "00"), (offset, &mask), (58, "01 01")])]).readings()[0].clone()
}

fn protections(reading: &Reading) -> String {
    reading.protections.as_ref().unwrap().iter().map(|name| name.as_str()).collect::<Vec<_>>().join(",")
}

#[test]
fn each_protection_bit_has_its_name_and_states_have_none() {
    for bit in 0..64 {
        let expected = match bit {
            1 | 2 => "cell_overvoltage",
            3 => "pack_overvoltage",
            4 | 5 => "cell_undervoltage",
            6 => "pack_undervoltage",
            7 => "cell_imbalance",
            8 => "charge_overtemperature",
            9 => "discharge_overtemperature",
            10 => "mosfet_overtemperature",
            11 => "charge_undertemperature",
            12 => "discharge_undertemperature",
            13 => "charge_overcurrent",
            14 | 15 => "discharge_overcurrent",
            16 => "short_circuit",
            17..=24 => "software_lock",
            25 => "sense_wire_fault",
            26 => "current_sensor_fault",
            27 => "discharge_mosfet_fault",
            28 => "charge_mosfet_fault",
            29 | 43 => "internal_link_fault",
            30 | 45 | 46 => "precharge_fault",
            32 | 33 | 37 => "self_test_failed",
            40 => "contactor_fault",
            41 | 42 => "fuse_fault",
            0 | 31 | 34..=36 | 38 | 39 | 44 | 47..=50 => "",
            51.. => "unnamed_fault",
        };
        assert_eq!(protections(&reading_with_bit(10, bit)), expected, "bit {bit}");
    }
}

#[test]
fn the_mask_adds_to_the_one_reason_that_a_mosfet_code_gives() {
    let bench = decode(&[status_2021(&[(10, "00 08")])]);
    assert_eq!(protections(bench.readings()[0]), "cell_overvoltage,charge_undertemperature");
}

#[test]
fn each_warning_bit_has_its_name_and_none_is_a_protection() {
    for bit in 0..64 {
        let expected = match bit {
            0 => "cell_overvoltage",
            1 => "pack_overvoltage",
            2 => "cell_undervoltage",
            3 => "pack_undervoltage",
            4 => "cell_imbalance",
            5 => "charge_overtemperature",
            6 => "discharge_overtemperature",
            7 => "charge_undertemperature",
            8 => "discharge_undertemperature",
            9 => "mosfet_overtemperature",
            10 => "charge_overcurrent",
            11 => "discharge_overcurrent",
            12 | 13 => "low_soc",
            14 | 15 => "voltage_sensor_fault",
            16 => "precharge_fault",
            30 => "board_overtemperature",
            43 => "clock_fault",
            53 => "internal_link_fault",
            _ => "",
        };
        let reading = reading_with_bit(18, bit);
        assert_eq!(reading.extra.get("warnings"), Some(&expected.into()), "bit {bit}");
        assert_eq!(reading.extra.flag("heating"), Some(bit == 36));
        assert_eq!(protections(&reading), "");
    }
}
