//! Victron's VE.Direct text. The values are worked out from the units in Victron's paper.

use std::time::Duration;

use packwatch_registry::entries;
use packwatch_sdk::checksum::sum8;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{RejectReason, Setup, Transport};
use serde_json::{Value, json, to_value};

const HISTORY: &str = "H1=-90000|H4=12|H6=-3000000500|H7=11050|H8=14410|H9=7200|H17=6100|H18=6550";
const SHORT: &str = "V=12800|I=1500|SOC=905";

/// `fields` are `label=value`, joined by `|`.
fn block(fields: &str) -> Vec<u8> {
    let mut bytes = format!("|{fields}|Checksum=").replace('|', "\r\n").replace('=', "\t").into_bytes();
    bytes.push(sum8(&bytes).wrapping_neg());
    bytes
}

fn hear(bytes: &[u8]) -> Bench {
    let entry = entries().into_iter().find(|entry| entry.name() == "vedirect").unwrap();
    let driver = entry.protocol.open(&Setup { transport: Transport::Serial, ..Setup::default() }).unwrap();
    let mut bench = Bench::with_driver(driver);
    bench.bytes(bytes);
    bench
}

fn reading(fields: &str) -> Value {
    to_value(hear(&block(fields)).readings()[0]).unwrap()
}

#[test]
fn a_reading_has_its_block_and_the_history_before_it() {
    let fields = "PID=0xA381|V=25614|VS=12480|VM=12790|DM=-3|T=-4|I=-8250|P=-211|CE=-41200|SOC=794|TTG=1150|\
                  Alarm=OFF|Relay=On|AR=0|BMV=712 Smart|FW=0408|MON=0";
    let bench = hear(&[block(HISTORY), block(fields)].concat());
    let expected = json!({
        "voltage_v": 25.614, "current_a": -8.25, "soc_percent": 79.4, "cycles": 12, "cycled_ah": 3_000_000.5,
        "temperatures_c": { "probe1": -4.0 }, "protections": [], "protections_raw": 0,
        "extra": {
            "consumed_ah": 41.2, "time_to_empty_s": 69000.0, "starter_voltage_v": 12.48, "midpoint_voltage_v": 12.79,
            "midpoint_deviation_percent": -0.3, "relay_closed": true, "alarm": false, "warnings": "",
            "lowest_voltage_v": 11.05, "highest_voltage_v": 14.41, "since_full_s": 7200.0,
            "lifetime_discharged_wh": 61000.0, "lifetime_charged_wh": 65500.0,
        },
    });
    assert_eq!(to_value(bench.readings()).unwrap(), json!([expected]));
    let info = json!({ "model": "BMV-712 Smart", "firmware_version": "4.08", "extra": { "product_id": "0xA381" } });
    assert_eq!(to_value(bench.info()).unwrap(), info);
    assert!(bench.requests().is_empty());
}

#[test]
fn history_is_neither_used_twice_nor_after_a_break() {
    let mut bench = hear(&[block(HISTORY), block(SHORT), block(SHORT), block(HISTORY)].concat());
    bench.wait(Duration::from_secs(10)).bytes(&block(SHORT));
    let cycles: Vec<_> = bench.readings().iter().map(|reading| reading.cycles).collect();
    assert_eq!(cycles, [Some(12), None, None]);
}

#[test]
fn dashes_and_an_endless_time_to_go_are_no_values() {
    assert_eq!(reading("V=12800|I=0|SOC=---|CE=---|T=---|TTG=-1"), json!({ "voltage_v": 12.8, "current_a": 0.0 }));
}

#[test]
fn each_alarm_reason_has_its_name() {
    for (mask, protections, warnings) in [
        (1, &["pack_undervoltage"][..], ""),
        (2, &["pack_overvoltage"], ""),
        (4, &["low_soc"], ""),
        (8, &[], "starter_undervoltage"),
        (16, &[], "starter_overvoltage"),
        (32, &["battery_undertemperature"], ""),
        (64, &["battery_overtemperature"], ""),
        (128, &["cell_imbalance"], ""),
        (260, &["low_soc", "unnamed_fault"], ""),
        (0, &["unnamed_fault"], ""),
    ] {
        let reading = reading(&format!("{SHORT}|Alarm=ON|AR={mask}"));
        assert_eq!(reading["protections"], json!(protections), "{mask}");
        assert_eq!(reading["extra"]["warnings"], warnings, "{mask}");
    }
}

#[test]
fn the_checksum_may_be_any_byte() {
    for checksum in [b'\r', b'\n', b'\t', b':', 0xFF] {
        let mut padded = (0..256).flat_map(|count| {
            let digits = (0..10).map(|digit| digit.to_string());
            digits.map(move |digit| block(&format!("{SHORT}|X={}{digit}|Y={count}", "a".repeat(count % 30))))
        });
        let odd = padded.find(|block| block.last() == Some(&checksum)).unwrap();
        assert_eq!(hear(&[odd, block(SHORT)].concat()).readings().len(), 2, "{checksum}");
    }
}

#[test]
fn a_hex_message_may_come_anywhere_before_the_checksum() {
    let whole = block(SHORT);
    for place in 0..whole.len() - 1 {
        let bench = hear(&[&whole[..place], b":A0102000543\n", &whole[place..]].concat());
        assert_eq!(bench.readings()[0].voltage_v, Some(12.8), "{place}");
    }
}

#[test]
fn a_block_that_the_start_has_cut_is_no_fault_but_a_damaged_one_is() {
    let mut damaged = block(SHORT);
    damaged[5] += 1;
    let bench = hear(&[&block(HISTORY)[9..], &block(SHORT), &damaged, &block(SHORT)].concat());
    assert_eq!(bench.readings().len(), 2);
    assert_eq!(bench.rejections().len(), 1);
    assert_eq!(hear(&damaged).finish().rejections()[0].reason, RejectReason::Checksum);
}

#[test]
fn a_solar_charger_and_an_energy_meter_give_no_reading() {
    for fields in ["PID=0xA053|V=13100|I=4200|VPV=36000|PPV=58", "V=12800|I=1500|SOC=---|MON=-1"] {
        let bench = hear(&block(fields));
        assert_eq!(bench.reports().count(), 0);
        assert_eq!(bench.rejections()[0].reason, RejectReason::Implausible);
    }
}
