//! The same log, as spreadsheets save it and as power cuts leave it.

use serde_json::json;

use super::import;

const LOG: &str = "Time,Voltage (V),Temp (°F)\n2026-03-01 12:00:00,13.25,77\n2026-03-01 12:00:10,13.2,68\n";

#[test]
fn encodings_delimiters_titles_and_empty_rows_change_nothing() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let forms: [Vec<u8>; 12] = [
        utf16(&format!("\u{feff}{}", LOG.replace(',', "\t")), u16::to_le_bytes),
        utf16(LOG, u16::to_be_bytes),
        LOG.chars().map(|letter| letter as u8).collect(),
        LOG.replace(',', ";").replace('.', ",").replace('\n', "\r\n").into(),
        LOG.replace(',', " | ").replace('\n', "\r").into(),
        format!("\"{}", LOG.replace(',', "\",\"").replace('\n', "\"\n\"")).trim_end_matches('"').into(),
        format!("Shed; winter,,\nSerial,1234,\nSaved,2026-03-02 08:00,\n,,\n{LOG}").into(),
        format!("sep=,\n# {LOG}").into(),
        LOG.replace('\n', "\n\n,,\n").into(),
        LOG.replace("Voltage (V),Temp (°F)", "Voltage,Temp\n,V,°F").into(),
        LOG.replace("\n2026-03-01 12:00:10", "\n\0\0\u{0}2026-03-01 12:00:10").into(),
        LOG.trim_end().into(),
    ];
    for form in forms {
        let log = import(&form, "");
        let shown = String::from_utf8_lossy(&form);
        assert_eq!(log.column("/time"), json!(["2026-03-01T12:00:00Z", "2026-03-01T12:00:10Z"]), "{shown}");
        assert_eq!(log.column("/voltage_v"), json!([13.25, 13.2]), "{shown}");
        assert_eq!(log.column("/temperatures_c/probe1"), json!([25.0, 20.0]), "{shown}");
        assert_eq!(log.summary.warnings(), [""; 0], "{shown}");
    }
}

#[test]
fn a_chinese_header_in_its_own_code_page() {
    let csv = encoding_rs::GBK
        .encode("时间,总电压(V),单体1(mV),单体2(mV),温度1(℃)\n2026年3月1日 12:00:00,6.6,3301,3302,21\n")
        .0;
    let expected = json!({ "voltage_v": 6.6, "cells_v": [3.301, 3.302], "temperatures_c": { "probe1": 21.0 } });
    assert_eq!(import(csv, "").values(0), expected);
}

#[test]
fn a_broken_row_is_counted_and_makes_no_false_fault() {
    let whole: String = (10..16).map(|minute| format!("2026-03-01 12:{minute},3301,3302\n")).collect();
    let broken = "2026-03-01 12:20,33\n2026-03-01 12:21,3301,332026-03-01 12:22,3301,3302\nrestart,3301,3302\n";
    let log = import(format!("time,cell1,cell2\n{whole}{broken}2026-03-01 12:23,3301,33"), "");
    assert_eq!(log.column("/cells_v"), json!(vec![[3.301, 3.302]; 6]));
    log.assert_says("left out 2 rows cut short, the first at line 8");
    log.assert_says("left out 1 row with more values than the header has names, at line 9");
    log.assert_says("left out 1 row without a readable time, at line 10");
}

#[test]
fn a_later_header_may_move_and_add_columns() {
    let log =
        import("time,soc,voltage\n2026-03-01 12:00,80,13.2\ntime,voltage,temp,soc\n2026-03-01 12:01,13.1,21,79\n", "");
    assert_eq!(log.values(1), json!({ "voltage_v": 13.1, "soc_percent": 79.0, "temperatures_c": { "probe1": 21.0 } }));
}

#[test]
fn lines_are_counted_as_an_editor_does_and_a_code_page_is_pointed_out() {
    for line_end in ["\n", "\r\n"] {
        let lines = ["Shed", "", "time,Temp (°C)", "2026-03-01 12:00,21", "", "restart,21", ""].join(line_end);
        let log = import(lines.chars().map(|letter| letter as u8).collect::<Vec<_>>(), "");
        log.assert_says("the header at line 3");
        log.assert_says("without a readable time, at line 6");
        log.assert_says("not UTF-8; if \"Temp (°C)\" is garbled");
    }
}
