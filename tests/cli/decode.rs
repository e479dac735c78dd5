//! `packwatch decode`.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;
use std::time::Duration;

use packwatch_harness::{Finished, packwatch, run};
use packwatch_link::capture::Payload;
use packwatch_sim::{Device, Model};
use serde_json::{Value, json};

/// The frozen pack's reply to one NW poll.
fn nw_frame() -> Vec<u8> {
    let mut device = Device::frozen(Model::Nw);
    device.handle_bytes(&Model::Nw.requests(1).concat(), Duration::ZERO);
    match device.poll(Duration::from_secs(1)) {
        Some(Payload::Bytes(frame)) => frame,
        other => panic!("{other:?} is no reply"),
    }
}

fn decode(arguments: &str, input: impl AsRef<[u8]>) -> Finished {
    run(&mut packwatch(["decode"].into_iter().chain(arguments.split(' '))), input)
}

fn readings(finished: &Finished) -> Vec<Value> {
    finished.json_lines().into_iter().filter(|event| event["kind"] == "reading").collect()
}

#[test]
fn every_frame_gives_a_reading_and_unchanged_settings_appear_once() {
    let decoded =
        decode("--protocol NW --name garage", format!("{}\n", hex::encode(nw_frame())).repeat(3)).expect_status(0);
    let kinds: Vec<_> = decoded.json_lines().iter().map(|event| event["kind"].as_str().unwrap().to_owned()).collect();
    let count = |kind| kinds.iter().filter(|found| *found == kind).count();
    assert_eq!((count("reading"), count("info"), count("settings")), (3, 1, 1));
    let reading = &readings(&decoded)[0];
    for (key, value) in
        [("pack", json!("garage")), ("protocol", json!("nw")), ("power_w", json!(-660.0)), ("time", Value::Null)]
    {
        assert_eq!(reading[key], value, "{key}");
    }
    assert_eq!(decoded.stderr, "frames: 3 good, 0 rejected\n");
}

#[test]
fn raw_bytes_and_terminal_logs_give_the_same_as_plain_hex() {
    let frame = nw_frame();
    let plain = decode("-p nw", hex::encode(&frame)).expect_status(0).stdout;
    let spaced = |line: &[u8]| line.iter().map(|byte| format!("{byte:02X} ")).collect::<String>() + "\r\n";
    let wrapped: String = frame.chunks(30).map(spaced).collect();
    let log = format!("Test 1\r\n[17:15:40.815]send → 4E 57 00 13\r\n[17:15:40.908]recv ← {wrapped}");
    assert_eq!(decode("-p nw", &frame).expect_status(0).stdout, plain);
    assert_eq!(decode("-p nw", log).expect_status(0).stdout, plain);
}

#[test]
fn candump_times_label_the_readings() {
    let log =
        "(1700000000.100000) can0 18C4E1EF#6013A6FF4006305C\n(1700000000.100250) can0 18C4E2EF#502000F001CE3F70\n";
    let reading = readings(&decode("-p yuhesen --invert-current", log).expect_status(0)).pop().unwrap();
    assert_eq!(reading["time"], "2023-11-14T22:13:20.10025Z");
    assert_eq!((&reading["current_a"], &reading["power_w"]), (&json!(0.9), &json!(44.64)));
}

#[test]
fn a_wrong_checksum_is_explained_with_both_sums_and_can_be_ignored() {
    let mut frame = nw_frame();
    let computed = hex::encode_upper(frame.split_off(frame.len() - 2));
    frame.extend([0x12, 0x34]);
    let refused = decode("-p nw", hex::encode(&frame)).expect_status(1);
    for part in ["1234", computed.trim_start_matches('0'), "0 good, 1 rejected", "--ignore-checksum"] {
        assert!(refused.stderr.contains(part), "{}", refused.stderr);
    }
    let ignored = decode("-p nw --ignore-checksum", hex::encode(&frame)).expect_status(0);
    assert_eq!(readings(&ignored)[0]["voltage_v"], 52.8);
}

#[test]
fn without_a_good_frame_it_says_why() {
    let frame = hex::encode(nw_frame());
    for (protocol, input, advice) in [
        ("jk", frame.as_str(), "try --protocol nw"),
        ("nw", "can0 18C4E2EF#502000F001CE3F70", "try --protocol yuhesen"),
        ("nw", &frame[..100], "cut off"),
        ("nw", "Dear support,", "no hex bytes"),
        ("nw", "RX: 4E 57 00 13 XX XX 00 00 06 03", "each line with data was skipped"),
        ("nw", "TX: 4E 57 00 13", "only requests"),
        ("yuhesen", "00 11 22", "reads CAN frames"),
        ("pylontech", "can0 305#0000", "no frame has an id that this protocol reads"),
    ] {
        let refused = decode(&format!("-p {protocol}"), input).expect_status(1);
        assert!(refused.stderr.contains(advice) && refused.stdout.is_empty(), "{refused:?}");
    }
    assert!(decode("-p jkk", "").expect_status(2).stderr.contains("the nearest is `jk`"));
}

#[test]
fn auto_takes_the_protocol_that_fits() {
    let frame = hex::encode(nw_frame());
    assert_eq!(decode("-p auto", &frame).expect_status(0).stdout, decode("-p nw", &frame).stdout);
    assert_eq!(decode("-", &frame).expect_status(0).stdout, decode("-p nw", &frame).stdout);
    assert!(decode("-", &frame[..100]).expect_status(1).stderr.contains("try --protocol nw"));
    assert!(decode("-", "Dear support,").expect_status(1).stderr.contains("no hex bytes"));
    assert!(decode("-p auto", "00 11 22").expect_status(1).stderr.contains("fits no protocol"));
}

#[test]
fn each_simulated_battery_is_recognised_by_its_capture() {
    for model in Model::ALL {
        let mut simulate = packwatch(["simulate", "--frozen", "--capture", "-", "--duration", "5s"]);
        simulate.args(["--protocol", model.protocol(), "--variant", model.variant()]);
        let decoded = decode("-", run(&mut simulate, "").expect_status(0).stdout).expect_status(0);
        assert_eq!(readings(&decoded)[0]["protocol"], model.protocol(), "{model:?}");
    }
}

#[test]
fn a_log_of_only_our_own_echo_says_so() {
    for model in Model::ALL.into_iter().filter(|model| !model.requests(1).is_empty()) {
        let request = hex::encode(&model.requests(1)[0]);
        for log in [format!(">>> {request}\n<<< {request}\n"), format!("{request}\n00\n{request}\n")] {
            for protocol in [model.protocol(), "auto"] {
                let refused = decode(&format!("-p {protocol}"), &log).expect_status(1);
                assert!(refused.stderr.contains("only the request came back"), "{model:?}, {log}: {refused:?}");
            }
        }
    }
}

#[test]
fn pasted_logs_need_no_protocol_and_give_no_warning() {
    let jbd = "0000: DD 03 00 1B 05 2D FF 06 1F 40 27 10 00 0C 2C 7C    .....-...@'...,|
        0010: 00 00 00 00 00 00 21 50 03 04 02 0B 73 0B 7D FB    ......!P....s.}.
        0020: E4 77                                              .w
        and 2 seconds later [221, 4, 0, 8, 12, 240, 12, 241, 12, 240, 12, 241, 252, 6, 119] as well";
    let pylontech = "1) 0.5 Rx 0355 4 50 00 64 00\n2) 10.5 Rx 0356 6 88 13 E7 FF C8 00";
    let folder = tempfile::tempdir().unwrap();
    for (log, protocol, voltage_v) in [(jbd, "jbd", 13.25), (pylontech, "pylontech", 50.0)] {
        let file = folder.path().join(protocol);
        std::fs::write(&file, log).unwrap();
        for decoded in [decode("-", log), run(packwatch(["decode"]).arg(&file), "")] {
            assert_eq!(decoded.stderr, "frames: 2 good, 0 rejected\n");
            let reading = readings(&decoded).pop().unwrap();
            for (key, value) in
                [("protocol", json!(protocol)), ("voltage_v", json!(voltage_v)), ("current_a", json!(-2.5))]
            {
                assert_eq!(reading[key], value, "{key}");
            }
        }
    }
}

#[test]
fn an_impossible_value_is_counted_and_costs_only_itself() {
    let decoded = decode("-p pylontech", "356#B414F6FFFF7F\n359#02000000").expect_status(0);
    assert!(decoded.stderr.contains("1 left out (impossible value); the first: temperatures_c.probe1"), "{decoded:?}");
    assert_eq!(readings(&decoded)[0]["protections"], json!(["cell_overvoltage"]));
}

#[test]
fn a_drivers_notice_is_shown_once() {
    let decoded = decode("-p pylontech", "351#A00F64006400B80B\n356#AC0D3200C800\n".repeat(20)).expect_status(0);
    assert_eq!(decoded.stderr.matches("tenths of a volt").count(), 1, "{decoded:?}");
    assert_eq!(readings(&decoded)[0]["voltage_v"], 350.0);
}

#[test]
fn it_finds_the_protocol_of_a_pipe_that_stays_open() {
    let mut child = packwatch(["decode"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    writeln!(input, "{}", hex::encode(nw_frame())).unwrap();
    let first = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    assert!(first.contains("\"protocol\":\"nw\""));
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn it_follows_a_live_pipe_and_ends_quietly_when_its_reader_does() {
    let mut command = packwatch(["decode", "-p", "nw"]);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let line = hex::encode(nw_frame());
    writeln!(input, "{line}").unwrap();
    let first = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    assert!(first.contains("\"protocol\":\"nw\""));

    let lines_taken = (0..100_000).take_while(|_| writeln!(input, "{line}").is_ok()).count();
    drop(input);
    let ended = child.wait_with_output().unwrap();
    assert_eq!((ended.status.code(), &ended.stderr[..]), (Some(0), &b""[..]));
    assert!(lines_taken < 100_000);
}

#[test]
fn a_round_of_frames_that_ends_in_a_pause_keeps_its_own_time() {
    let log = "(1700000000.0) can0 35E#50594C4F4E
        (1700000000.0) can0 356#7914000071000000
        (1700000001.0) can0 356#7A14000071000000";
    let times: Vec<_> =
        readings(&decode("-p pylontech", log).expect_status(0)).iter().map(|it| it["time"].clone()).collect();
    assert_eq!(times, ["2023-11-14T22:13:20Z", "2023-11-14T22:13:21Z"]);
}
