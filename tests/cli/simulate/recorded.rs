//! `packwatch simulate --from`, read by `packwatch run`.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use packwatch_harness::{Collector, Process, WAIT_TIMEOUT, packwatch, run, wait_for};
use packwatch_link::capture::Payload;
use packwatch_sim::{Device, Model};
use serde_json::Value;
use tempfile::NamedTempFile;

use super::expected;

/// The first cell's voltage in each poll cycle of a log.
const FIRST_CELL_V: [f64; 3] = [3.285, 3.286, 3.284];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Recording,
    Pasted,
    BothWaysUnlabelled,
    RepliesOnly,
}

/// A frozen pack, but for its first cell.
fn log(model: Model, form: Form) -> String {
    let mut device = Device::frozen(model);
    let mut text = String::new();
    let mut requests = model.opening_requests(1);
    let mut now = Duration::ZERO;
    let mut write = |now: Duration, is_sent: bool, bytes: &[u8]| {
        let hex = hex::encode_upper(bytes);
        text += &match (form, is_sent) {
            (Form::Recording, true) => format!("({:.6}) tx {hex}\n", now.as_secs_f64()),
            (Form::Recording, false) => format!("({:.6}) {hex}\n", now.as_secs_f64()),
            (Form::Pasted, true) => format!("TX: {hex}\n"),
            (Form::Pasted, false) => format!("RX: {hex}\n"),
            (Form::RepliesOnly, true) => String::new(),
            (Form::RepliesOnly | Form::BothWaysUnlabelled, _) => format!("{hex}\n"),
        };
    };
    for voltage_v in FIRST_CELL_V {
        device.batteries_mut()[0].values_mut().cells_v[0] = voltage_v;
        requests.extend(model.requests(1));
        for request in requests.drain(..) {
            write(now, true, &request);
            device.handle_bytes(&request, now);
            while let Some(Payload::Bytes(reply)) = device.poll(now) {
                write(now, false, &reply);
            }
        }
        // Time for a stream's next frame, or for a master to go round its bus.
        let end = now + Duration::from_millis(if model == Model::JkRs485Master { 3740 } else { 600 });
        while let Some(due) = device.deadline().filter(|due| *due < end) {
            while let Some(Payload::Bytes(frame)) = device.poll(due) {
                write(due, false, &frame);
            }
        }
        now = end;
    }
    text
}

struct Served {
    process: Process,
    link: String,
    _capture: NamedTempFile,
}

fn serve(capture: &str, arguments: &str) -> Served {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, capture).unwrap();
    let process = Process::start(packwatch(["simulate", "--from"]).arg(file.path()).args(arguments.split(' ')));
    let announcement = process.wait_for_line("Simulating");
    let (_, link) = announcement.rsplit_once(" on ").unwrap();
    Served { link: link.into(), process, _capture: file }
}

/// Waits until the collector has seen each cycle of the log, and the first one again after another.
fn assert_is_read(model: Model, form: Form, place: &str) {
    let battery = serve(&log(model, form), &format!("--on {place}"));
    let protocol = model.protocol();
    let table = format!("[sources.sim]\nprotocol = \"{protocol}\"\nlink = \"{}\"\n", battery.link);
    assert!(battery.process.log().contains(&table), "{model:?} {form:?}: {}", battery.process.log());
    assert!(!battery.process.log().contains("warning"), "{model:?} {form:?}: {}", battery.process.log());

    let addresses = if model == Model::JkRs485 { "addresses = [1]" } else { "" };
    let collector = Collector::start(&format!("{table}interval = '200ms'\n{addresses}"));
    let pack = if model.is_bus() { "sim-1" } else { "sim" };
    let mut seen_mv = Vec::new();
    let detail = wait_for(&format!("every cycle of {model:?} {form:?}"), || {
        let detail: Value = serde_json::from_str(&collector.get(&format!("/api/pack?pack={pack}"))?).unwrap();
        let first_cell_v = detail["last_reading"]["cells_v"][0].as_f64()?;
        seen_mv.push((first_cell_v * 1000.0).round() as u32);
        seen_mv.dedup();
        let has_started_again = seen_mv.len() > 3 && BTreeSet::from_iter(&seen_mv).len() == 3;
        let has_info = expected::info(model).is_none() || detail["info"].is_object();
        (has_started_again && has_info && first_cell_v == FIRST_CELL_V[0]).then_some(detail)
    });
    expected::assert_reading(model, &detail["last_reading"]);
    expected::assert_info(model, &detail["info"]);
    let metrics = collector.get("/metrics").unwrap();
    let rejected = metrics.lines().filter(|line| line.contains("rejected_total{") && !line.ends_with(" 0"));
    assert_eq!(rejected.collect::<Vec<_>>(), [""; 0], "{model:?} {form:?}");
}

fn assert_each_is_read(models: &[Model], form: Form, place: &str) {
    std::thread::scope(|scope| {
        for &model in models {
            scope.spawn(move || assert_is_read(model, form, place));
        }
    });
}

const POLLED: [Model; 6] = [Model::Nw, Model::AtyLegacy, Model::Aty2021, Model::Jbd, Model::Daly, Model::JkRs485];

#[test]
fn a_recording_is_polled_over_a_pty() {
    assert_each_is_read(&POLLED, Form::Recording, "pty");
}

#[test]
fn a_pasted_log_with_requests_is_polled_over_tcp() {
    assert_each_is_read(&POLLED, Form::Pasted, "tcp");
    assert_each_is_read(&[Model::Nw, Model::Jbd, Model::Daly], Form::BothWaysUnlabelled, "tcp");
}

#[test]
fn a_log_of_replies_alone_answers_the_drivers_requests() {
    assert_each_is_read(&POLLED, Form::RepliesOnly, "tcp");
}

#[test]
fn a_stream_runs_by_itself() {
    assert_each_is_read(&[Model::Jk32s, Model::JkRs485Master], Form::Recording, "pty");
    assert_each_is_read(&[Model::Jk24s, Model::JkRs485Master], Form::RepliesOnly, "tcp");
}

fn connect(battery: &Served) -> TcpStream {
    let stream = TcpStream::connect(battery.link.trim_start_matches("tcp:")).unwrap();
    stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    stream
}

fn ask(stream: &mut TcpStream, request: &str, reply_bytes: usize) -> String {
    stream.write_all(&hex::decode(request).unwrap()).unwrap();
    let mut reply = vec![0; reply_bytes];
    stream.read_exact(&mut reply).unwrap();
    hex::encode_upper(reply)
}

#[test]
fn each_request_gets_its_own_reply_also_if_the_log_has_another_programs_requests() {
    // This program asks from address 80, and the driver from 40.
    let log = log(Model::Daly, Form::Pasted).replace("TX: A540", "TX: A580");
    let battery = serve(&log, "--on tcp");
    let mut stream = connect(&battery);
    // The highest cell is 3.315 V in number 16, and the lowest is the first.
    for lowest_mv in ["0CD5", "0CD6", "0CD4", "0CD5"] {
        assert!(ask(&mut stream, "A540900800000000000000007D", 13).starts_with("A50190080210"));
        let extremes = ask(&mut stream, "A540910800000000000000007E", 13);
        assert!(extremes.starts_with(&format!("A50191080CF310{lowest_mv}01")), "{extremes}");
    }
}

#[test]
fn replies_are_told_apart_where_requests_are_missing_or_were_sent_together() {
    const BASIC: &str = "DDA50300FFFD77";
    const CELLS: &str = "DDA50400FFFC77";
    let missing = log(Model::Jbd, Form::Pasted).replace(&format!("TX: {CELLS}\n"), "");
    let together = missing.replace(BASIC, &format!("{BASIC}\nTX: {CELLS}"));
    for log in [missing, together] {
        let battery = serve(&log, "--on tcp");
        let mut stream = connect(&battery);
        for first_cell_mv in ["0CD5", "0CD6", "0CD4", "0CD5"] {
            assert!(ask(&mut stream, BASIC, 34).starts_with("DD03001B14A0"), "{log}");
            assert!(ask(&mut stream, CELLS, 39).starts_with(&format!("DD040020{first_cell_mv}")), "{log}");
        }
    }
}

#[test]
fn a_protocol_without_a_driver_is_played_as_it_is() {
    let battery = serve("TX: 01 02 03 04\nRX: 11 12 13 14\nTX: 01 02 03 04\nRX: 21 22 23 24\n", "--on tcp");
    assert!(battery.process.log().contains("fits no protocol"));
    let mut stream = connect(&battery);
    for reply in ["11121314", "21222324", "11121314"] {
        assert_eq!(ask(&mut stream, "01020304", 4), reply);
    }

    let battery = serve("11 12 13 14\n21 22 23 24\n", "--on tcp");
    assert_eq!(ask(&mut connect(&battery), "", 12), "111213142122232411121314");
}

#[test]
fn a_capture_that_cannot_be_served_is_refused_with_the_remedy() {
    for (capture, status, remedy) in [
        ("", 1, "holds no bytes from a battery"),
        ("TX: DD A5 03 00 FF FD 77\n", 1, "that RX was captured"),
        ("can0 356#8813E7FFC800\n", 2, "add --on can:vcan0"),
    ] {
        let message = run(&mut packwatch(["simulate", "--from", "-"]), capture).expect_status(status).stderr;
        assert!(message.contains(remedy), "{capture}: {message}");
    }
}
