//! What could mean two things is refused, and what the refusal names settles it.

use serde_json::json;

use super::{Mapping, Options, assert_refused, import};

#[test]
fn a_sign_that_the_values_do_not_show() {
    let csv = "time,voltage,current\n2026-03-01 12:00,13.2,5\n2026-03-01 12:01,13.2,5\n";
    assert_refused(csv, "", "add --current-sign charge-positive or --current-sign discharge-positive");
    assert_eq!(import(csv, "current_sign = 'discharge-positive'").column("/current_a"), json!([-5.0, -5.0]));
}

#[test]
fn a_current_without_a_sign() {
    let rows = [50, 51, 52, 53, 54, 53, 52, 51, 50]
        .iter()
        .zip(10..)
        .map(|(soc, minute)| format!("2026-03-01 12:{minute},{soc},20\n"));
    let csv = format!("time,soc,current\n{}", rows.collect::<String>());
    assert_refused(&csv, "", "has one sign both in charge and in discharge");
    assert_eq!(import(csv, "columns.current_a = ''").values(0), json!({ "soc_percent": 50.0 }));
}

#[test]
fn two_columns_for_one_field() {
    let csv = "time,Voltage,Voltage\n2026-03-01 12:00,13.2,26.1\n";
    assert_refused(csv, "", "\"Voltage\" (#2) or \"Voltage\" (#3); choose one, as with --column 'voltage_v=#2'");
    assert_refused(csv.replace("Voltage,Voltage", "Pack A voltage,Pack B voltage"), "", "choose one");
    assert_eq!(import(csv, "columns.voltage_v = '#3'").values(0), json!({ "voltage_v": 26.1 }));
}

#[test]
fn two_batteries_in_one_row() {
    let csv = "time,bms_1_cell_1,bms_1_cell_2,bms_1_cell_3,bms_1_soc,bms_2_cell_1,bms_2_cell_2,bms_2_cell_3,bms_2_soc
2026-03-01 12:00,3.1,3.2,3.3,40,3.4,3.5,3.6,90\n";
    assert_refused(csv, "", "--column 'cells_v=bms_1_cell_*'");
    let second = import(csv, "columns.cells_v = 'bms_2_cell_*'");
    assert_eq!(second.values(0), json!({ "cells_v": [3.4, 3.5, 3.6], "soc_percent": 90.0 }));
    assert_eq!(
        import(csv, "columns = { cells_v = '*cell*', soc = '' }").values(0),
        json!({ "cells_v": [3.1, 3.2, 3.3, 3.4, 3.5, 3.6] })
    );
}

#[test]
fn numbers_whose_unit_is_not_clear() {
    for (title, written, flag, mapping, expected) in [
        ("temp", "68", "temperatures_c", "temperatures_c = 'F'", json!({ "temperatures_c": { "probe1": 20.0 } })),
        ("temp", "68", "temperatures_c", "temperatures_c = 'C+40'", json!({ "temperatures_c": { "probe1": 28.0 } })),
        ("voltage", "5312", "voltage_v", "voltage_v = '0.01V'", json!({ "voltage_v": 53.12 })),
        ("current", "-2500", "current_a", "current_a = 'mA'", json!({ "current_a": -2.5 })),
        ("cell 1", "331", "cells_v", "cells_v = '10mV'", json!({ "cells_v": [3.31] })),
    ] {
        let csv = format!("time,{title}\n2026-03-01 12:00,{written}\n");
        assert_refused(&csv, "", &format!("add --unit {flag}=UNIT"));
        assert_eq!(import(csv, &format!("current_sign = 'charge-positive'\nunits.{mapping}")).values(0), expected);
    }
}

#[test]
fn a_comma_that_could_mark_thousands() {
    let csv = "time\tvoltage\n2026-03-01 12:00\t13,250\n";
    assert_refused(csv, "", "add --decimal comma or point");
    assert_eq!(import(csv, "decimal = 'comma'").values(0), json!({ "voltage_v": 13.25 }));

    let csv = "time;voltage (mV)\n2026-03-01 12:00;13.250\n";
    assert_refused(csv, "", "\"13.250\", which could have decimals or thousands");
    assert_eq!(import(csv, "decimal = 'comma'").values(0), json!({ "voltage_v": 13.25 }));
}

#[test]
fn headers_that_say_nothing() {
    let csv = "wann,a7,x,y,z\n1.3.2026 12:00,6.6,3301,3302,30\n";
    assert_refused(csv, "", "--column voltage_v=HEADER");
    assert_refused(csv, "columns.voltage_v = 'b7'", "no such column; there are \"wann\", \"a7\"");
    let mapping = "[columns]\nvoltage_v = 'A7'\ncell_1_v = 'y'\ncell_2_v = 'x'\ntemperature_mosfet_c = 'z'";
    let expected = json!({ "voltage_v": 6.6, "cells_v": [3.302, 3.301], "temperatures_c": { "mosfet": 30.0 } });
    assert_eq!(import(csv, mapping).values(0), expected);
}

#[test]
fn files_that_are_no_log() {
    assert_refused(b"PK\x03\x04rest", "", "unpack it, or save it as CSV");
    for csv in ["", "time,voltage\n", "1,2\n3,4\n", "Dear diary"] {
        assert_refused(csv, "", "found no header with rows under it");
    }
    assert_refused("voltage,current\n13.2,0\n", "", "--column time=HEADER");
    assert_refused("time,voltage\nnoon,13.2\n", "", "\"noon\", which is no known form of time");
}

#[test]
fn files_past_a_limit() {
    let start = "time,voltage\n2026-03-01 12:00,13.2\n";
    assert_refused(format!("{start}2026-03-01 12:01,\"13.2\n2026-03-01 12:02,13.2\n"), "", "line 3 does not end");
    assert_refused(format!("{start}{}\n", "9".repeat(2 << 20)), "", "line 3 does not end");
    assert_refused(
        format!("time{}\n1{}\n", ",x".repeat(4096), ",1".repeat(4096)),
        "",
        "more columns than the limit of 4096",
    );
    assert_refused("time,cell 1,cell 513\n2026-03-01 12:00,3.3,3.3\n", "", "more cells than the limit of 512");
}

#[test]
fn a_mapping_with_a_wrong_field_or_unit() {
    for (mapping, expected) in [
        ("columns.volts = 'U'", "there is no field \"volts\"; there are time, "),
        ("units.current_a = 'mV'", "\"mV\" is no unit for current_a"),
        ("units.cell_2_v = 'mV'", "give it for cells_v"),
        ("timezone = 'Mars'", "knows no such time zone"),
    ] {
        let error = Options::new(Mapping::default(), toml::from_str(mapping).unwrap()).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn two_series_that_only_an_unknown_tag_tells_apart() {
    let csv = ",result,table,_time,_value,_field,_measurement,rack
,,0,2026-03-01T10:00:00Z,52.1,voltage,battery,left
,,1,2026-03-01T10:00:00Z,26.3,voltage,battery,right
";
    assert_refused(csv, "", "\"left battery voltage\" (#1) or \"right battery voltage\" (#2)");
    assert_eq!(import(csv, "columns.pack = 'rack'").column("/pack"), json!(["left", "right"]));
}

#[test]
fn dates_without_a_time_of_day() {
    let csv = "Date,Time (s),Voltage\n2026-03-01,0,13.2\n2026-03-01,5,13.1\n";
    assert_refused(csv, "", "\"Date\" holds dates without a time of day");
    assert_eq!(import(csv, "columns.time = '#2'\nstart = '2026-03-01'").events[1]["time"], "2026-03-01T00:00:05Z");
}
