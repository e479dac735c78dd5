use packwatch_ble::Felicity;
use packwatch_sdk::RejectReason;
use packwatch_sdk::polled::Polled;
use serde_json::json;

use crate::support::*;

type Driver = Polled<Felicity>;

const MEASUREMENTS: &str = r#"{"CommVer":1,"note":"a \"}\" b","Type":112,"Bfault":0,"Bwarn":4,"Bstate":4096,
    "Batt":[[13300],[-75],[null]],"Batsoc":[[8000,1000,300000]],"BattList":[[13210,65535],[-1,-1]],
    "BatsocList":[[7550,990,100000]],"BatcelList":[[3301,3302,3303,3304,65535],[65535,65535,65535,65535,65535]],
    "BLVolCu":[[144,120],[500,null]],"BtemList":[[-50,32767,185,32767]]}"#;
const IDENTITY: &str =
    r#"{"CommVer":1,"version":"2.10","modID":2,"DevSN":"SN42","Type":112,"SubType":7300,"M1SwVer":520}"#;

fn changed(from: &str, to: &str) -> Vec<u8> {
    MEASUREMENTS.replace(from, to).into()
}

#[test]
fn a_pack_is_polled_for_its_own_values_and_not_its_stacks() {
    let bench = poll::<Driver>(&vec![
        (b"wifilocalMonitor:get dev real infor".into(), format!("get srv ok:{MEASUREMENTS}").into()),
        (b"wifilocalMonitor:get dev basice infor".into(), IDENTITY.into()),
    ]);
    let expected = json!({
        "voltage_v": 13.21, "current_a": -0.1, "soc_percent": 75.5, "soh_percent": 99.0, "capacity_ah": 100.0,
        "cells_v": [3.301, 3.302, 3.303, 3.304], "temperatures_c": { "probe1": -5.0, "probe3": 18.5 },
        "protections": [], "protections_raw": 0,
        "extra": {
            "charge_voltage_limit_v": 14.4, "discharge_voltage_limit_v": 12.0, "charge_current_limit_a": 50.0,
            "warnings_raw": 4.0, "state_raw": 4096.0,
        },
    });
    assert_eq!(reading(&bench), expected);
    let extra = json!({ "module_version": "2.10", "subtype": 7300.0, "stack_position": 2.0 });
    assert_eq!(info(&bench), json!({ "firmware_version": "520", "serial_number": "SN42", "extra": extra }));
}

#[test]
fn a_mark_or_null_is_no_value_and_any_fault_is_unnamed() {
    assert_eq!(reading_of::<Driver>(&[changed("13210", "65535")]).get("voltage_v"), None);
    assert_eq!(reading_of::<Driver>(&[changed("3302", "null")])["cells_v"], json!([3.301, null, 3.303, 3.304]));
    assert_eq!(reading_of::<Driver>(&[changed("fault\":0", "fault\":8")])["protections"], json!(["unnamed_fault"]));
}

#[test]
fn an_inverter_or_another_version_gives_no_reading() {
    assert_rejected::<Driver>(changed("112", "80"), RejectReason::Malformed);
    assert_rejected::<Driver>(changed("Ver\":1", "Ver\":2"), RejectReason::Malformed);
}

#[test]
fn a_reply_that_breaks_off_inside_a_string_does_not_hide_the_next() {
    let bench = decode::<Driver>(&[MEASUREMENTS[..16].into(), MEASUREMENTS.into()]);
    assert_eq!(rejections(&bench), [RejectReason::Truncated]);
    assert_eq!(bench.readings().len(), 1);
}
