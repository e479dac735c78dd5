//! Felicity Solar's Wi-Fi and Bluetooth module. A request is a line of text, and a reply is JSON with no checksum.
//!
//! The facts come from patman15/aiobmsble and fchamieh/felicity-battery-ble-reader, which follows the vendor's app,
//! checked against published replies. The keys `Batt`, `Batsoc`, `BTemp` and `LVolCur` are not read, because they
//! describe the whole parallel stack.

use std::time::Duration;

use packwatch_sdk::ble::{Ble, Gatt, Rule, WriteType};
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Reply, Request};
use packwatch_sdk::wire::NoValue;
use packwatch_sdk::{
    Checksums, Descriptor, Info, Reading, RejectReason, Rejection, Scan, Setup, SetupError, Transport,
};
use serde_json::Value;

use crate::link;
use crate::values::*;

const MEASUREMENTS: u16 = 0;
const IDENTITY: u16 = 1;
const BATTERY_TYPE: u8 = 112;
const NO_VALUE: f64 = 65535.0;
const NO_PROBE: f64 = 32767.0;
/// How every known reply begins.
const FIRST_KEY: &[u8] = br#"{"CommVer""#;

const LIMITS: [(&str, &str); 4] = [
    ("/BLVolCu/0/0", "charge_voltage_limit_v"),
    ("/BLVolCu/0/1", "discharge_voltage_limit_v"),
    ("/BLVolCu/1/0", "charge_current_limit_a"),
    ("/BLVolCu/1/1", "discharge_current_limit_a"),
];

/// The `felicity-ble` protocol.
pub struct Felicity;

impl Codec for Felicity {
    fn descriptor() -> Descriptor {
        link::descriptor("felicity-ble", "Felicity Solar LUX, FLA and FLB, through their Wi-Fi and Bluetooth module")
    }

    fn ble() -> Ble {
        let gatt = Gatt::new(
            "6e6f736a-4643-4d44-8fa9-0fafd005e455",
            "49535458-8341-43f4-a9d4-ec0e34729bb3",
            "49535258-184d-4bd9-bc61-20c647249616",
        );
        // Nobody knows whether the module joins the pieces of a request.
        Ble::new()
            .gatt(gatt.write_type(WriteType::WithResponse).write_bytes(244))
            .likely(Rule::new().names(["F07################", "F10################"]))
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options().map(|()| Self)
    }

    fn pacing(&self, _: Transport) -> Pacing {
        Pacing { reply_timeout: Duration::from_secs(3), ..link::PACING }
    }

    fn requests(&self, _: u8) -> Vec<Request> {
        vec![
            Request::reading(MEASUREMENTS, *b"wifilocalMonitor:get dev real infor"),
            // The module spells it so.
            Request::info(IDENTITY, *b"wifilocalMonitor:get dev basice infor"),
        ]
    }

    fn scan(&self, bytes: &[u8], _: Option<&[u8]>, _: Checksums) -> Scan {
        Scan::seek(bytes, br#"{""#).unwrap_or_else(|| scan_object(bytes))
    }

    fn classify(&mut self, frame: &[u8], _: Option<&[u8]>) -> Result<Frame, Rejection> {
        let object = parse(frame)?;
        let has = |key| object.get(key).is_some();
        let is_battery = object["CommVer"] == 1 && object["Type"] == BATTERY_TYPE;
        match is_battery {
            true if has("BattList") => Ok(Frame::Reply(Reply::to(MEASUREMENTS))),
            true if has("version") || has("M1SwVer") => Ok(Frame::Reply(Reply::to(IDENTITY))),
            // Felicity's inverters have the same keys with other scales.
            false if has("BattList") => Err(Rejection::malformed(
                "the reply's `CommVer` and `Type` are not those of a battery; check that the device is no inverter",
            )),
            _ => Ok(Frame::Unrelated),
        }
    }

    fn decode(&mut self, reply: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let object = parse(frame)?;
        if reply.command == MEASUREMENTS {
            decode_measurements(&object, &mut pack.reading);
        } else {
            decode_identity(&object, pack.info_mut());
        }
        Ok(())
    }
}

/// An object ends where its braces balance. `bytes` begin with one.
fn scan_object(bytes: &[u8]) -> Scan {
    let mut depth = 0_usize;
    let mut is_in_string = false;
    let mut is_escaped = false;
    for (index, byte) in bytes.iter().enumerate() {
        if index > 0 && bytes[index..].starts_with(FIRST_KEY) {
            return Scan::Reject(Rejection::new(RejectReason::Truncated, "a reply began before the last had ended"));
        }
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' => is_escaped = is_in_string,
            b'"' => is_in_string = !is_in_string,
            b'{' if !is_in_string => depth += 1,
            b'}' if !is_in_string && depth == 1 => return Scan::sized(bytes, index + 1, |text| parse(text).map(drop)),
            b'}' if !is_in_string => depth -= 1,
            _ => {}
        }
    }
    Scan::Incomplete
}

fn parse(frame: &[u8]) -> Result<Value, Rejection> {
    serde_json::from_slice(frame).map_err(|_| Rejection::malformed("the reply is not JSON; a piece of it was lost"))
}

fn number(object: &Value, path: &str) -> Option<f64> {
    object.pointer(path)?.as_f64()
}

/// The first row of a table. The second is for a second module, and has always been filler.
fn first_row<'a>(object: &'a Value, key: &str) -> impl Iterator<Item = Option<f64>> + use<'a> {
    object[key][0].as_array().into_iter().flatten().map(Value::as_f64)
}

fn decode_measurements(object: &Value, reading: &mut Reading) {
    let known = |path| number(object, path).unless(NO_VALUE);
    reading.voltage_v = known("/BattList/0/0").map(thousandths);
    // Here -1 is a real current, although it also fills unused slots.
    reading.current_a = number(object, "/BattList/1/0").map(tenths);
    reading.soc_percent = known("/BatsocList/0/0").map(hundredths);
    reading.soh_percent = known("/BatsocList/0/1").map(tenths);
    reading.capacity_ah = number(object, "/BatsocList/0/2").map(thousandths);
    reading.cells_v = first_row(object, "BatcelList").map(|mv| mv.unless(NO_VALUE).map(thousandths)).collect();
    while reading.cells_v.last() == Some(&None) {
        reading.cells_v.pop();
    }
    set_probes(reading, first_row(object, "BtemList").map(|raw| raw.unless(NO_PROBE).map(tenths)));
    if let Some(faults) = object["Bfault"].as_u64() {
        UNKNOWN_ALARMS.set_protections(reading, faults);
    }
    for (path, name) in LIMITS {
        reading.extra.set_known(name, known(path).map(tenths));
    }
    reading.extra.set_known(WARNINGS_RAW, number(object, "/Bwarn"));
    reading.extra.set_known("state_raw", number(object, "/Bstate"));
}

fn decode_identity(object: &Value, info: &mut Info) {
    let text = |key: &str| object[key].as_str().and_then(|text| plain_text(text.as_bytes()));
    let known = |path| number(object, path).unless(NO_VALUE);
    info.serial_number = text("DevSN");
    info.firmware_version = known("/M1SwVer").map(|version| version.to_string());
    info.extra.set_known("module_version", text("version"));
    info.extra.set_known("subtype", known("/SubType"));
    info.extra.set_known("stack_position", known("/modID"));
}
