//! The frames from 35F up, and those of Deye's modules. The values are worked out from the makers' sheets.

use std::time::Duration;

use packwatch_can::Pylontech;
use packwatch_sdk::testing::Bench;
use serde_json::{Value, json, to_value};

use crate::{deliver, setup};

const PYLON: &str = "35E#50594C4F4E 356#B4140000C800";
const DEYE: &str = "35E#445930303241B004 356#B4140000C800";
const DEYE_VICTRON: &str = "35E#50594C4F4E41B004 35F#00410102B0044459 356#B4140000C800";
/// 3.29 to 3.31 V, and 19 to 22 °C.
const VICTRON_EXTREMES: &str = "373#DA0CEE0C24012701";
/// The same cells, and 19.4 to 21.5 °C.
const SEPLOS_EXTREMES: &str = "370#D700C200EE0CDA0C";
const MODULES: &str = "110#0000000000000010 111#00000000000000A0 200#EE0CE40CD200C800 201#F80CDA0CCD00F6FF
    250#2C0170FE 251#3601C201 400#00000C000000 401#010022000200 550#E8030000F4010000 551#D0070000BC020000";

fn hear(frames: &str) -> Bench {
    let mut bench = Bench::open::<Pylontech>(&setup(json!({}))).unwrap();
    deliver(&mut bench, frames).finish();
    bench
}

fn reading(frames: &str) -> Value {
    to_value(hear(frames).readings().pop()).unwrap()
}

#[test]
fn the_finer_temperatures_of_370_are_preferred_in_either_order() {
    for frames in [[VICTRON_EXTREMES, SEPLOS_EXTREMES], [SEPLOS_EXTREMES, VICTRON_EXTREMES], [SEPLOS_EXTREMES, ""]] {
        let reading = reading(&format!("{PYLON} {}", frames.join(" ")));
        assert_eq!(reading["temperatures_c"], json!({ "probe1": 20.0, "min": 19.4, "max": 21.5 }));
        assert_eq!(reading["extra"], json!({ "cell_min_v": 3.29, "cell_max_v": 3.31 }));
    }
}

#[test]
fn ids_that_hold_something_else_are_passed_over() {
    let bench = hear(&format!("{PYLON} 370#4261747465727931 372#00000002 373#01000000 361#EE0CDA0CD700C200"));
    let expected = json!({ "voltage_v": 53.0, "current_a": 0.0, "temperatures_c": { "probe1": 20.0 } });
    assert_eq!(to_value(bench.readings()).unwrap(), json!([expected]));
    assert!(bench.rejections().is_empty());
}

#[test]
fn a_round_with_these_frames_is_one_reading() {
    let mut bench = hear("");
    for _ in 0..3 {
        deliver(&mut bench, &format!("{PYLON} {SEPLOS_EXTREMES} 374#30313032")).wait(Duration::from_secs(1));
    }
    assert_eq!(bench.readings().len(), 3);
}

#[test]
fn victrons_frames_give_counts_places_and_the_wish_to_charge() {
    let frames = "35C#C0 360#FF 372#0400010002000300 374#3031303200000000 375#30313034 376#3032303100 377#4D33";
    let expected = json!({
        "charge_requested": true, "full_charge_requested": false,
        "modules_working": 4.0, "modules_blocking_charge": 1.0, "modules_blocking_discharge": 2.0,
        "modules_offline": 3.0, "cell_min_location": "0102", "cell_max_location": "0104",
        "temperature_min_location": "0201", "temperature_max_location": "M3",
    });
    assert_eq!(reading(&format!("{PYLON} {frames}"))["extra"], expected);
}

#[test]
fn the_model_and_the_firmware_are_device_info() {
    let bench = hear(&format!("{PYLON} 35F#0000020B9600 382#5553353030300000"));
    let expected = json!({ "model": "US5000", "firmware_version": "2.11", "extra": { "manufacturer": "PYLON" } });
    assert_eq!(to_value(bench.info()).unwrap(), expected);
}

#[test]
fn the_charge_in_35f_is_read_only_for_a_make_that_is_known() {
    let charges = |name: &str, more: &str| {
        let reading = reading(&format!("35E#{} 356#B4140000C800 35F#0000020B9600 {more}", hex::encode(name)));
        [reading["capacity_ah"].as_f64(), reading["remaining_ah"].as_f64()]
    };
    assert_eq!(charges("PYLON", ""), [Some(150.0), None]);
    assert_eq!(charges("PYLON", "379#C800"), [Some(200.0), None]);
    assert_eq!(charges("PYTES", ""), [None, Some(150.0)]);
    assert_eq!(charges("OTHER", ""), [None, None]);
}

#[test]
fn deyes_own_frames_give_its_extremes_and_counts() {
    let reading = reading(&format!("{DEYE} 361#EE0CDA0CD700ECFF 364#0201000304 {SEPLOS_EXTREMES}"));
    assert_eq!(reading["temperatures_c"], json!({ "probe1": 20.0, "min": -2.0, "max": 21.5 }));
    let expected = json!({
        "cell_min_v": 3.29, "cell_max_v": 3.31, "modules_working": 2.0, "modules_blocking_charge": 1.0,
        "modules_blocking_discharge": 0.0, "modules_offline": 3.0,
    });
    assert_eq!(reading["extra"], expected);
}

#[test]
fn deyes_modules_are_summed_up_and_mean_nothing_on_another_bus() {
    let expected = json!({
        "voltage_v": 53.0, "current_a": 0.0, "capacity_ah": 120.0, "cycles": 34,
        "temperatures_c": { "probe1": 20.0, "min": -1.0, "max": 21.0, "mosfet": 31.0 },
        "charge_enabled": true, "discharge_enabled": true, "balancing": true, "protections": [], "protections_raw": 0,
        "extra": {
            "warnings": "", "warnings_raw": 0.0, "heating": true, "cell_min_v": 3.29, "cell_max_v": 3.32,
            "heater_temperature_c": 45.0, "charging": true,
            "lifetime_charged_wh": 3000.0, "lifetime_discharged_wh": 1200.0,
        },
    });
    assert_eq!(reading(&format!("{MODULES} {DEYE_VICTRON}")), expected);
    assert_eq!(reading(&format!("{MODULES} {PYLON}")), reading(PYLON));
}

#[test]
fn an_active_condition_with_no_known_meaning_is_an_unnamed_fault() {
    assert_eq!(reading(&format!("{PYLON} 35A#AAAAAA06"))["protections"], json!(["unnamed_fault"]));
}
