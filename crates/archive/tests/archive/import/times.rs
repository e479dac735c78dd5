//! Forms of time, the order of dates, and daylight saving.

use serde_json::{Value, json};

use super::{assert_refused, import, options, try_import};

const BERLIN: &str = "timezone = 'Europe/Berlin'";

fn log(times: &[&str]) -> String {
    format!("time;voltage\n{}", times.iter().map(|time| format!("{time};13.2\n")).collect::<String>())
}

#[track_caller]
fn times(written: &[&str], mapping: &str) -> Value {
    import(log(written), mapping).column("/time")
}

#[test]
fn one_instant_in_many_forms() {
    for written in [
        "2026-03-25 14:30:05",
        "2026-03-25T13:30:05.000000Z",
        "2026-03-25T08:30:05-0500",
        "2026-03-25 19:00:05 +05:30",
        "2026-03-25 14:30:05 +0100 CET",
        "2026/3/25 2:30:05 p.m.",
        "25.03.26 14:30:05,000",
        "03/25/2026, 02:30:05 PM",
        "25-Mar-2026 14:30:05",
        "March 25th, 2026 14:30:05",
        "Wed Mar 25 09:30:05 EDT 2026",
        "Wed, 25 Mar 2026 13:30:05 GMT",
        "14:30:05 25.03.2026",
        "20260325143005",
        "20260325T143005",
        "2026-03-25_14-30-05",
        "1774445405",
        "1774445405000",
        "1774445405000000000",
    ] {
        assert_eq!(times(&[written], BERLIN), json!(["2026-03-25T13:30:05Z"]), "{written}");
    }
    assert_eq!(times(&["46106,5", "46106,53125"], BERLIN), json!(["2026-03-25T11:00:00Z", "2026-03-25T11:45:00Z"]));
    assert_eq!(times(&["2026-03-25 12:05 AM"], ""), json!(["2026-03-25T00:05:00Z"]));
}

#[test]
fn day_or_month_first_is_settled_by_evidence_or_by_the_flag() {
    let open = log(&["09/03/2017 8:45:03"]);
    assert_refused(&open, "", "could be 2017-03-09 or 2017-09-03; add --date-order");
    assert_eq!(import(&open, "date_order = 'mdy'").column("/time"), json!(["2017-09-03T08:45:03Z"]));
    assert_eq!(times(&["09/03/2017 8:45", "13/03/2017 8:45"], "")[0], "2017-03-09T08:45:00Z");
    assert_eq!(times(&["09/03/2017 23:59", "09/04/2017 0:01"], "")[0], "2017-09-03T23:59:00Z");
    assert_refused(log(&["09/03/2017 8:45", "09/04/2017 8:45"]), "", "--date-order");
    let named = try_import("Log_170903.csv", open.as_bytes(), &options("")).unwrap();
    assert_eq!(named.column("/time"), json!(["2017-09-03T08:45:03Z"]));
}

#[test]
fn the_hour_that_comes_twice_is_placed_by_the_order_of_the_rows() {
    let night = |clocks: &[&str]| {
        let written: Vec<_> = clocks.iter().map(|clock| format!("2026-10-25 {clock}")).collect();
        let times = times(&written.iter().map(String::as_str).collect::<Vec<_>>(), BERLIN);
        times.as_array().unwrap().iter().map(|time| &time.as_str().unwrap()[11..16]).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(night(&["01:50", "02:10", "02:50", "02:10", "02:50", "03:10"]), "23:50 00:10 00:50 01:10 01:50 02:10");
    assert_eq!(night(&["03:10", "02:50", "02:10", "02:50", "02:10", "01:50"]), "02:10 01:50 01:10 00:50 00:10 23:50");
    assert_eq!(night(&["01:00", "02:00", "02:00", "03:00"]), "23:00 00:00 01:00 02:00");
    assert_eq!(night(&["02:50", "02:10"]), "00:50 01:10");
    assert_eq!(night(&["02:30 CET", "02:30 CEST"]), "01:30 00:30");
    assert_refused(log(&["2026-10-25 02:50", "2026-10-25 03:10"]), BERLIN, "--timezone +01 for the second");
}

#[test]
fn a_time_that_the_clocks_skipped_shows_that_the_zone_is_wrong() {
    assert_eq!(
        times(&["2026-03-29 01:59", "2026-03-29 03:00"], BERLIN),
        json!(["2026-03-29T00:59:00Z", "2026-03-29T01:00:00Z"])
    );
    let unchanged_clock = log(&["2026-03-29 01:59", "2026-03-29 02:00"]);
    assert_refused(&unchanged_clock, BERLIN, "line 3: the clocks skipped 2026-03-29T02:00:00 in Europe/Berlin");
    assert_eq!(import(unchanged_clock, "timezone = '+01'").events[1]["time"], "2026-03-29T01:00:00Z");
}

#[test]
fn times_without_a_date_need_a_start() {
    assert_refused(log(&["23:59:50"]), "", "--start 2026-03-01");
    assert_eq!(
        times(&["23:59:50", "00:00:10"], "start = '2026-03-01'"),
        json!(["2026-03-01T23:59:50Z", "2026-03-02T00:00:10Z"])
    );
    assert_refused(log(&["0", "1500"]), "start = '2026-03-01 9:00'", "--unit time=UNIT");
    assert_eq!(times(&["0", "1500"], "start = '2026-03-01 9:00'\nunits.time = 'ms'")[1], "2026-03-01T09:00:01.5Z");
}

#[test]
fn a_spreadsheets_number_for_the_date_beside_a_time_of_day() {
    let log = import("Date,Time,Voltage\n46106,23:50,13.2\n46106,23:55,13.2\n46106,23:59,13.2\n46107,0:05,13.2\n", "");
    assert_eq!([&log.events[0]["time"], &log.events[3]["time"]], ["2026-03-25T23:50:00Z", "2026-03-26T00:05:00Z"]);
}

#[test]
fn cst_is_north_americas_unless_the_zone_says_otherwise() {
    let written = ["Tue Mar 03 21:21:53 CST 2026"];
    let central = import(log(&written), "");
    assert_eq!(central.column("/time"), json!(["2026-03-04T03:21:53Z"]));
    central.assert_says("CST is taken as North America's");
    for china in ["timezone = 'Asia/Shanghai'", "timezone = '+08:00'"] {
        assert_eq!(times(&written, china), json!(["2026-03-03T13:21:53Z"]));
    }
}

#[test]
fn twelve_hours_without_am_or_pm_are_refused() {
    let expected = "line 3: the time goes from 12 to 1 o'clock";
    assert_refused(log(&["2026-03-01 12:59:50", "2026-03-01 01:00:00"]), "", expected);
    assert_refused(log(&["12:59:50", "1:00:00"]), "start = '2026-03-01'", expected);
    assert_eq!(times(&["2026-03-01 12:59:50 PM", "2026-03-01 1:00:00 PM"], "")[1], "2026-03-01T13:00:00Z");
    assert_eq!(times(&["2026-03-01 12:59:50", "2026-03-02 01:00:00"], "")[1], "2026-03-02T01:00:00Z");
}
