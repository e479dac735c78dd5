//! The shell of Pylontech and Pytes modules. The tables are made up, with the columns that real firmware prints.

use std::time::Duration;

use packwatch_registry::entries;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Report, Setup, Transport};
use serde_json::{Value, json, to_value};

const STACK: &str = "\
Power Volt   Curr   Tempr  Tlow   Thigh  Vlow   Vhigh  Base.St  Volt.St  Curr.St  Temp.St  Coulomb  Time                 B.V.St   B.T.St   MosTempr M.T.St
1     6610   -2500  24000  -1500  22300  3301   3309   Dischg   Normal   Normal   Normal   61%      2030-01-02 03:04:05  Normal   Normal   26500    Normal
2     -      -      -      -      -      -      -      Absent   -        -        -        -        -                    -        -        -        -
3     6640   1200   23000  21000  22000  3318   3322   Charge   OV       Normal   Normal   99%      2030-01-02 03:04:05  Normal   HT       -        -";
const CELLS: &str = "\
Battery  Volt     Curr     Tempr    Base State   Volt. State  Curr. State  Temp. State  SOC          Coulomb      BAL
0        3301     -2500    21000    Dischg       Normal       Normal       Normal       61%          30500 mAH    N
1        3309     -2500    21000    Dischg       Normal       Normal       Normal       60%          30250 mAH    Y";
const INFO: &str = "Manufacturer : Pylon\nDevice name : US3000C\nBoard version : V10\nMain Soft version : B1.2\n\
    Soft  version : V9\nBarcode : TEST0001\nSpecification : 48V/74AH\nCell Number : 2";
const STATISTICS: &str = "SOH Times : 7\nCYCLE Times :      321\nSOH : 96";
const STATE: &str = "Power  1\nTotal Coulomb : 74000   mAH\nHeater Status : ON\nBat Events : 0x0\n\
    Power Events : 0x2000   COULFULL\nSystem Fault : 0x0";

fn reply(command: &str, body: &str) -> String {
    let body = body.replace('\n', "\r\r\n");
    format!("{command}\n\r@\r\r\n{body}\r\n\rCommand completed successfully\r\n\r$$\r\n\rpylon>")
}

fn refusal(command: &str) -> String {
    format!("{command}\n\r@\r\r\nInvalid command\r\n\r$$\r\n\rpylon>")
}

fn open(setup: &Setup) -> Bench {
    let entry = entries().into_iter().find(|entry| entry.name() == "pylontech-console").unwrap();
    Bench::with_driver(entry.protocol.open(setup).unwrap())
}

fn decode(transcript: &str) -> Bench {
    let mut bench = open(&Setup::default());
    bench.bytes(transcript.as_bytes()).finish();
    bench
}

/// `shell` gives the body for a command, or `None` to refuse it.
fn poll(addresses: &[u8], seconds: u64, mut shell: impl FnMut(&str) -> Option<String>) -> Bench {
    let mut bench = open(&Setup { transport: Transport::Serial, addresses: addresses.into(), ..Setup::default() });
    bench.converse(Duration::from_secs(seconds), |request| {
        let command = str::from_utf8(request).unwrap().trim();
        shell(command).map_or_else(|| refusal(command), |body| reply(command, &body)).into()
    });
    bench
}

fn us3000c(command: &str) -> Option<String> {
    match command {
        "pwr" => Some(STACK.into()),
        "bat 1" => Some(CELLS.into()),
        "info 1" => Some(INFO.into()),
        "stat 1" => Some(STATISTICS.into()),
        "pwr 1" => Some(STATE.into()),
        _ => None,
    }
}

fn readings_of(bench: &Bench, module: u8) -> Vec<Value> {
    let reading = |(address, report): (Option<u8>, &Report)| match report {
        Report::Reading(reading) if address == Some(module) => Some(to_value(reading).unwrap()),
        _ => None,
    };
    bench.reports().filter_map(reading).collect()
}

fn commands(bench: &Bench) -> Vec<&str> {
    bench.requests().into_iter().map(|request| str::from_utf8(request).unwrap()).collect()
}

#[test]
fn a_module_has_its_row_its_cells_and_the_rare_answers() {
    let bench = poll(&[], 3, us3000c);
    let expected = json!({
        "voltage_v": 6.61, "current_a": -2.5, "soc_percent": 61.0, "soh_percent": 96.0, "remaining_ah": 30.25,
        "capacity_ah": 74.0, "cycles": 321, "cells_v": [3.301, 3.309], "balancing": true,
        "temperatures_c": { "board": 24.0, "min": -1.5, "max": 22.3, "mosfet": 26.5 },
        "extra": {
            "cell_min_v": 3.301, "cell_max_v": 3.309, "state": "discharging", "warnings": "",
            "balancing_cells": [0.0, 1.0], "heating": true,
            "cell_events": "0x0", "power_events": "0x2000 COULFULL", "system_faults": "0x0",
        },
    });
    assert_eq!(readings_of(&bench, 1).pop().unwrap(), expected);
    let info = json!({
        "model": "US3000C", "hardware_version": "V10", "firmware_version": "B1.2", "serial_number": "TEST0001",
        "extra": { "manufacturer": "Pylon", "specification": "48V/74AH" },
    });
    assert_eq!(to_value(bench.info()).unwrap(), info);
    assert_eq!(to_value(bench.settings()).unwrap()["values"], json!({ "cell_count": 2.0, "capacity_ah": 74.0 }));
}

#[test]
fn a_row_alone_is_a_reading_and_a_strange_state_is_a_warning() {
    let bench = decode(&reply("pwr", STACK));
    let expected = json!({
        "voltage_v": 6.64, "current_a": 1.2, "soc_percent": 99.0,
        "temperatures_c": { "board": 23.0, "min": 21.0, "max": 22.0 },
        "extra": { "cell_min_v": 3.318, "cell_max_v": 3.322, "state": "charging", "warnings": "Volt.St=OV,B.T.St=HT" },
    });
    assert_eq!(readings_of(&bench, 3), [expected]);
    assert!(readings_of(&bench, 2).is_empty());
}

#[test]
fn columns_are_found_by_the_header() {
    let stack = "Power Volt Curr Tempr Tlow Tlow.Id Vlow Vlow.Id Base.St Time Coulomb Barcode\n\
                 1 6610 0 24000 21000 5 3301 14 Idle 2030-01-02 03:04:05 61% X1\n\
                 2 - - - Absent";
    let cells = "Battery Volt Tempr Base State Volt. State Curr. State Temp. State Coulomb\n\
                 0 3301 19000 Idle Normal Normal Normal 61% 30500 mAH";
    let bench = decode(&(reply("PYTES>pwr", stack) + &reply("bat 1", cells)).replace('\r', ""));
    let expected = json!({
        "voltage_v": 6.61, "current_a": 0.0, "soc_percent": 61.0, "remaining_ah": 30.5, "cells_v": [3.301],
        "temperatures_c": { "board": 24.0, "min": 21.0 },
        "extra": { "cell_min_v": 3.301, "state": "idle", "warnings": "" },
    });
    assert_eq!(readings_of(&bench, 1), [expected]);
    assert!(bench.rejections().is_empty());
}

#[test]
fn a_damaged_row_costs_only_its_module() {
    for (good, bad) in [("6610 ", "66?0 "), ("-2500  24000", "-250024000"), ("61%", "61"), ("1     6610", "6610")] {
        let bench = decode(&reply("pwr", &STACK.replace(good, bad)));
        assert_eq!([readings_of(&bench, 1).len(), readings_of(&bench, 3).len()], [0, 1], "{bad}");
        assert_eq!(bench.rejections().len(), 1, "{bad}");
    }
}

#[test]
fn a_damaged_table_of_cells_costs_only_the_cells() {
    let damages =
        [("\n1 ", "\n2 "), ("3309", "33o9"), ("N\n", "N"), ("mAH    Y", "mAH"), ("21000    Dischg       Normal", "")];
    for (good, bad) in damages {
        let bench = decode(&(reply("pwr", STACK) + &reply("bat 1", &CELLS.replace(good, bad))));
        let reading = &readings_of(&bench, 1)[0];
        assert!(reading["voltage_v"] == 6.61 && reading["cells_v"].is_null(), "{bad}: {reading}");
        assert_eq!(bench.rejections().len(), 1, "{bad}");
    }
}

#[test]
fn a_reply_that_was_not_completed_gives_nothing() {
    let whole = reply("pwr", STACK);
    assert!(decode(&whole.replace("Command completed successfully", "")).readings().is_empty());
    assert!(decode(&whole[..whole.find("Command").unwrap()]).readings().is_empty());
    assert_eq!(decode(&whole[..whole.find("\r\n\r$$").unwrap()]).readings().len(), 2);
}

#[test]
fn the_next_command_waits_for_the_prompt_and_a_pager_gets_a_line_end() {
    let whole = reply("pwr", STACK);
    let (first_page, rest) = whole.split_at(whole.find("3     6640").unwrap());
    let mut bench = open(&Setup { transport: Transport::Serial, ..Setup::default() });
    bench.bytes(first_page.as_bytes()).bytes(b"Press [Enter] to be continued,other key to exit\r\n");
    bench.bytes(rest.trim_end_matches("pylon>").as_bytes()).wait(Duration::from_secs(1));
    assert_eq!(commands(&bench), ["pwr\n", "\n"]);
    bench.bytes(b"pylon>").wait(Duration::from_millis(100));
    assert_eq!(commands(&bench), ["pwr\n", "\n", "bat 1\n"]);
    assert_eq!(bench.finish().readings().len(), 2);
}

#[test]
fn a_master_that_refuses_a_number_is_asked_without_and_the_rest_rarely() {
    let bench = poll(&[1], 30, |command| match command {
        "info" | "stat" => us3000c(&format!("{command} 1")),
        "info 1" | "stat 1" => None,
        _ => us3000c(command),
    });
    let mut rare = commands(&bench);
    rare.retain(|command| !["pwr\n", "bat 1\n"].contains(command));
    assert_eq!(rare, ["info 1\n", "info\n", "stat 1\n", "stat\n", "pwr 1\n"]);
    assert_eq!(bench.info().unwrap().serial_number.as_deref(), Some("TEST0001"));
    assert_eq!(readings_of(&bench, 1).pop().unwrap()["cycles"], 321);
    assert!(readings_of(&bench, 3).is_empty());
}

#[test]
fn a_system_fault_is_an_unnamed_fault_until_it_ends() {
    let mut masks = ["0x0", "0x40 ADC", "0x0"].into_iter();
    let bench = poll(&[1], 125, |command| match command {
        "pwr 1" => Some(format!("System Fault : {}", masks.next().unwrap())),
        _ => us3000c(command),
    });
    let mut protections: Vec<_> = readings_of(&bench, 1).iter().map(|reading| reading["protections"].clone()).collect();
    protections.dedup();
    assert_eq!(protections, [Value::Null, json!(["unnamed_fault"]), json!([])]);
}
