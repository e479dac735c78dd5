use std::time::Duration;

use packwatch_can::Dbc;
use packwatch_sdk::conformance::{Kit, Sample};
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{CanId, Driver, RejectReason, SafeRequests, Setup, SetupError};
use serde_json::{Value, json, to_value};

use crate::{deliver, protections};

const FILE: &str = r#"VERSION ""
NS_ :
    CM_
    SG_MUL_VAL_
BS_:
BU_: BMS Inverter Display

BO_ 256 Pack: 8 BMS
 SG_ Voltage : 0|16@1+ (0.01,0) [0|655.35] "V" Inverter Display
 SG_ Current : 23|12@0- (0.1,0) [-204.8|204.7] "A" Inverter,Display
 SG_ Temperature : 32|8@1+ (0.1,-4.3) [0|0] "°C"
 SG_ State : 40|2@1+ (1,0) [0|3] "" Inverter
 SG_ Overvoltage : 42|2@1+ (1,0) [0|3] "" Inverter
 SG_ Short : 44|1@1+ (1,0) [0|1] "" Inverter

BO_ 419385573 Cells: 5 BMS
 SG_ Page M : 0|8@1+ (1,0) [0|1] "" Display
 SG_ Cell01 m0 : 15|16@0+ (1,0) [0|5000] "mV" Display
 SG_ Cell02 m0 : 31|16@0+ (1,0) [0|5000] "mV" Display
 SG_ Cell03 m1 : 15|16@0+ (1,0) [0|5000] "mV" Display

BO_ 258 Charger: 8 BMS
 SG_ Voltage : 0|32@1- (1,0) [0|0] "V" Display
 SG_ Index : 32|8@1+ (1,0) [0|0] "" Display

CM_ BO_ 256 "Replaces
BO_ 255 Old: 8 BMS
and a 5\" display";
CM_ BU_ BMS "See C:\bms\";
BA_DEF_DEF_ "unfinished
attribute" 1;
VAL_ 256 State 0 "Idle" 1 "CHARGING" ;
SIG_VALTYPE_ 258 Voltage : 1;
"#;

const PACK: &str = "100#B414F850FA090000";

fn setup(file: &[u8], options: Value) -> Setup {
    Setup { files: [("dbc_file".into(), file.into())].into(), ..crate::setup(options) }
}

fn listen(options: Value) -> Bench {
    Bench::open::<Dbc>(&setup(FILE.as_bytes(), options)).unwrap()
}

fn readings(options: Value, frames: &str) -> Value {
    to_value(deliver(&mut listen(options), frames).finish().readings()).unwrap()
}

#[test]
fn signals_of_several_frames_fill_one_reading() {
    let options = json!({
        "voltage_v": "Pack.Voltage",
        "current_a": { "signal": "Current", "scale": -1 },
        "charge_enabled": { "signal": "State", "active": [1, 3] },
        "cells_v": { "signal": "Cell{01..03}", "scale": 0.001 },
        "temperatures_c": { "probe1": "Temperature" },
        "protections": { "cell_overvoltage": { "signal": "Overvoltage", "active": [2] }, "short_circuit": "Short" },
        "extra": {
            "charger_v": "Charger.Voltage",
            "state": { "signal": "State", "text": true },
            "idle": { "signal": "State", "active": [0] },
        },
    });
    let expected = json!([{
        "voltage_v": 53.0, "current_a": 12.3, "charge_enabled": true, "cells_v": [3.294, 3.295, 3.3],
        "temperatures_c": { "probe1": 20.7 }, "protections": ["cell_overvoltage"],
        "extra": { "charger_v": 53.3, "state": "CHARGING", "idle": false },
    }]);
    let frames = format!("{PACK} 18FF50E5#000CDE0CDF 18FF50E5#070000FFFF 18FF50E5#010CE40000 102#3333554200000000");
    assert_eq!(readings(options.clone(), &frames), expected);

    let ids = Dbc::new(&setup(FILE.as_bytes(), options)).unwrap().can_ids();
    assert_eq!(ids, [CanId::Standard(0x100), CanId::Standard(0x102), CanId::Extended(0x18FF_50E5)]);
}

#[test]
fn missing_invalid_and_non_finite_values_are_absent() {
    let options = json!({
        "voltage_v": "Charger.Voltage",
        "cells_v": { "signal": "Cell{01..03}", "scale": 0.001, "invalid": [0xFFFF] },
    });
    let expected = json!([{ "cells_v": [3.294, null, null] }]);
    assert_eq!(readings(options, "18FF50E5#000CDEFFFF 102#0000C07F00000000"), expected);
}

#[test]
fn an_index_signal_can_act_as_a_multiplexer() {
    let cell = |index: u8| json!({ "signal": "Charger.Voltage", "when": { "Index": index } });
    let frames = "102#0000404002000000 102#0000804001000000";
    assert_eq!(readings(json!({ "cells_v": [cell(1), cell(2)] }), frames), json!([{ "cells_v": [4.0, 3.0] }]));
}

#[test]
fn a_brief_protection_is_reported_and_an_old_value_is_not() {
    let options = json!({ "max_age_s": 2, "cycles": "Index", "protections": { "short_circuit": ["Short"] } });
    let mut bench = listen(options);
    deliver(&mut bench, &format!("102#0000000007000000 {PACK} 100#B414F850FA190000 {PACK}"));
    deliver(bench.wait(Duration::from_secs(3)), PACK).finish();
    let seen: Vec<_> = bench.readings().iter().map(|reading| (reading.cycles, protections(reading))).collect();
    assert_eq!(
        seen,
        [(Some(7), "".into()), (Some(7), "short_circuit".into()), (Some(7), "".into()), (None, "".into())]
    );
}

#[test]
fn a_frame_too_short_for_its_signals_is_rejected() {
    let mut bench = listen(json!({ "current_a": "Current" }));
    assert_eq!(deliver(&mut bench, "100#B414F8").finish().rejections()[0].reason, RejectReason::Malformed);
    assert!(bench.readings().is_empty());
}

#[test]
fn files_are_read_as_vendors_tools_save_them() {
    let text = |state: &str| FILE.replace("CHARGING", state).replace('\n', "\r\n");
    let utf16 = |text: String| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    // The second byte of the last of these characters is a backslash in GBK.
    let chinese = "正在充电誠";
    for (state, file) in [
        ("Lädt", encoding_rs::WINDOWS_1252.encode(&text("Lädt")).0.into_owned()),
        (chinese, encoding_rs::GBK.encode(&text(chinese)).0.into_owned()),
        (chinese, format!("\u{FEFF}{}", text(chinese)).into_bytes()),
        (chinese, utf16(text(chinese))),
    ] {
        let options = json!({ "extra": { "state": { "signal": "State", "text": true } } });
        let mut bench = Bench::open::<Dbc>(&setup(&file, options)).unwrap();
        assert_eq!(deliver(&mut bench, PACK).readings()[0].extra.get("state"), Some(&state.into()));
    }
}

#[test]
fn lines_may_end_in_any_way() {
    for line_end in ["\r", "\r\n", "\r\r\n"] {
        let file = FILE.replace('\n', line_end);
        let mut bench = Bench::open::<Dbc>(&setup(file.as_bytes(), json!({ "current_a": "Current" }))).unwrap();
        assert_eq!(deliver(&mut bench, PACK).readings()[0].current_a, Some(-12.3), "{line_end:?}");
    }
}

const NAMESAKES: &str = r#"
BO_ 256 Battery_Management_System_Status: 8 BMS
 SG_ Spare : 0|8@1+ (1,0) [0|0] "" X
 SG_ Spare : 8|8@1+ (1,0) [0|0] "" X
 SG_ Insulation_Resistance_Of_The_Pol : 16|8@1+ (1,0) [0|0] "" X
 SG_ Insulation_Resistance_Of_The_Pol : 24|8@1+ (1,0) [0|0] "" X
BO_ 257 Module: 8 BMS
 SG_ Volts : 0|8@1+ (1,0) [0|0] "" X
BO_ 419385573 Module: 8 BMS
 SG_ Volts : 0|8@1+ (1,0) [0|0] "" X
 SG_ Cut : 8|8@1+ (1,0) [0|0] "" X
BA_DEF_ SG_ "SystemSignalLongSymbol" STRING ;
BA_ "SystemMessageLongSymbol" BO_ 256 "Battery_Management_System_Status_One";
BA_ "SystemSignalLongSymbol" SG_ 256 Insulation_Resistance_Of_The_Pol "Insulation_Resistance_Of_The_Pole_Plus";
BA_ "SystemSignalLongSymbol" SG_ 256 Insulation_Resistance_Of_The_Pol "Insulation_Resistance_Of_The_Pole_Minus";
BA_ "SystemSignalLongSymbol" SG_ 2566869221 Cut "Whole";
"#;

/// The value of a signal of [`NAMESAKES`].
fn value_of(signal: &str) -> Result<u32, SetupError> {
    let mut bench = Bench::open::<Dbc>(&setup(NAMESAKES.as_bytes(), json!({ "cycles": signal })))?;
    Ok(deliver(&mut bench, "100#01020304 101#05 18FF50E5#0607").readings()[0].cycles.unwrap())
}

#[test]
fn long_names_and_short_ones_both_work() {
    for (signal, value) in [
        ("Insulation_Resistance_Of_The_Pole_Plus", 3),
        ("Battery_Management_System_Status.Insulation_Resistance_Of_The_Pole_Minus", 4),
        ("Battery_Management_System_Status_One.Spare#2", 2),
        ("Whole", 7),
        ("Module.Cut", 7),
    ] {
        assert_eq!(value_of(signal), Ok(value), "{signal}");
    }
}

#[test]
fn each_name_in_the_advice_works() {
    for (signal, values) in [
        ("Spare", &[1, 2][..]),
        ("Module.Volts", &[5, 6]),
        ("Insulation_Resistance_Of_The_Pol", &[3, 4]),
        ("Spar", &[1]),
        ("Spare#3", &[1]),
        ("Spare#0", &[1]),
    ] {
        let error = value_of(signal).unwrap_err().to_string();
        let (_, advice) = error.split_once(';').unwrap();
        let advised = advice.split('`').skip(1).step_by(2);
        assert_eq!(advised.map(|name| value_of(name).unwrap()).collect::<Vec<_>>(), values, "{error}");
    }
}

#[test]
fn a_negative_count_costs_only_itself() {
    let options = json!({ "cycles": "Current", "protections": { "short_circuit": "Short" } });
    let expected = json!([{ "protections": ["short_circuit"], "suspect": true }]);
    assert_eq!(readings(options, "100#B414F850FA190000"), expected);
}

#[test]
fn a_probe_only_listens() {
    let mut driver = Dbc::new(&setup(FILE.as_bytes(), json!({ "cycles": "State" }))).unwrap();
    assert_eq!(driver.begin_probe(&[]), SafeRequests::Only(Vec::new()));
}

#[test]
fn a_mistake_is_named_with_its_remedy() {
    let error = |file: &[u8], options| Dbc::new(&setup(file, options)).err().unwrap().to_string();
    for (options, expected) in [
        (json!({}), "no signal is mapped"),
        (json!({ "voltage": "Current" }), "the nearest is `voltage_v`"),
        (
            json!({ "current_a": "curent" }),
            "`current_a`: the DBC file has no signal `curent`; the nearest is `Pack.Cur",
        ),
        (json!({ "voltage_v": "Voltage" }), "write `Pack.Voltage` or `Charger.Voltage`"),
        (json!({ "voltage_v": "Cell01" }), "is in mV; write `{ signal = \"Cell01\", scale = 0.001 }`"),
        (json!({ "cycles": ["State", "Short"] }), "one signal"),
        (json!({ "cycles": 3 }), "expected a signal's name"),
        (json!({ "cycles": { "signal": "State", "factor": 2 } }), "unknown field `factor`"),
        (json!({ "cells_v": "Cell{1-3}" }), "write one as `Cell{1..16}`"),
        (json!({ "extra": { "My Value": "State" } }), "`extra.My Value`: use a name"),
        (json!({ "extra": { "short": { "signal": "Short", "text": true } } }), "no valid `VAL_` line"),
        (json!({ "cycles": "State", "max_age_s": -1 }), "from 0.01 to 86400"),
    ] {
        let error = error(FILE.as_bytes(), options);
        assert!(error.contains(expected), "{error}");
    }
    let looped = format!("{FILE}SG_MUL_VAL_ 256 State Short 1-1;\nSG_MUL_VAL_ 256 Short State 1-1;");
    for (file, expected) in [
        (FILE.replace("23|12@0-", "23|12@2-"), "line 10 is not valid DBC: \"SG_ Current"),
        (FILE.replace("40|2@", "40|65@"), "Pack.State has 65 bits"),
        (looped, "form a loop"),
        ("[sources]".into(), "is it a DBC file?"),
        (" ".repeat(9 << 20), "larger than 8 MiB"),
    ] {
        let error = error(file.as_bytes(), json!({ "cycles": "State" }));
        assert!(error.contains(expected), "{error}");
    }
    assert!(Dbc::new(&Setup::default()).err().unwrap().to_string().contains("`dbc_file` is missing"));
}

#[test]
fn it_passes_the_conformance_kit() {
    let options = json!({
        "voltage_v": "Charger.Voltage", "current_a": "Current", "protections": { "short_circuit": "Short" },
        "cells_v": { "signal": "Cell{01..03}", "scale": 0.001 },
    });
    let frames = [PACK, "18FF50E5#000CDE0CDF", "18FF50E5#010CE40000", "102#3333554200000000"].map(crate::frame);
    Kit::new(packwatch_sdk::builtin::<Dbc>(), Sample::Can(frames.into()))
        .with_setup(setup(FILE.as_bytes(), options))
        .assert_passes();
}
