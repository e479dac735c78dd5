use std::fs;
use std::io::Write;
use std::net::TcpListener;
use std::time::Duration;

use packwatch_harness::{Collector, Process, Signal, packwatch, run, wait_for};
use packwatch_link::capture::Payload;
use packwatch_sim::{Device, Identity, Model, Simulator};

use super::{State, battery, command, start};

fn assert_no_secret(recording: &str) {
    let received: String = recording.lines().filter_map(|line| line.split_once(") ")).map(|(_, hex)| hex).collect();
    for secret in Identity::SECRETS {
        assert!(!received.contains(&hex::encode_upper(&secret[..4])), "{secret} is in {recording}");
    }
}

fn readings_in(recording: &str, protocol: &str) -> usize {
    let events = run(&mut packwatch(["decode", "--protocol", protocol]), recording).json_lines();
    events.iter().filter(|event| event["kind"] == "reading" && event["voltage_v"] == 52.8).count()
}

#[test]
fn a_running_source_is_recorded_without_passwords_and_without_a_new_connection() {
    for model in [Model::Nw, Model::Jk32s] {
        let battery = Simulator::tcp(Device::frozen(model)).unwrap();
        let collector = start(&battery, "");
        let by_link = ["record", "--protocol", model.protocol(), "--link", battery.link(), "--duration", "4s"];
        for arguments in [&["record", "garage", "--duration", "4s"][..], &by_link] {
            let recorded = command(&collector, arguments).expect_status(0);
            assert!(recorded.stderr.contains("recorded"), "{}", recorded.stderr);
            assert!(readings_in(&recorded.stdout, model.protocol()) > 0, "{}", recorded.stdout);
            assert_no_secret(&recorded.stdout);
        }
        assert_eq!(collector.metrics().value("packwatch_connections_total"), Some(1.0));
    }
}

#[test]
fn a_link_that_no_collector_has_is_opened() {
    let other = battery();
    let battery = battery();
    let mut collector = start(&battery, "");
    let by_link = ["record", "--protocol", "nw", "--link", other.link(), "--duration", "2s"];
    assert!(readings_in(&command(&collector, &by_link).expect_status(0).stdout, "nw") > 0);
    let by_name = State::Stopped.during(&mut collector, |it| command(it, &["record", "garage", "--duration", "2s"]));
    assert!(readings_in(&by_name.expect_status(0).stdout, "nw") > 0);
}

#[test]
fn a_recording_that_begins_inside_a_frame_leaves_that_frame_out() {
    let mut device = Device::frozen(Model::Nw);
    let read_all = hex::decode("4E5700130000000006030000000000006800000129").unwrap();
    device.handle_bytes(&read_all, Duration::ZERO);
    let mut frame = Vec::new();
    while let Some(Payload::Bytes(bytes)) = device.poll(Duration::from_secs(1)) {
        frame.extend(bytes);
    }
    assert!(Identity::SECRETS.iter().any(|secret| frame.windows(4).any(|bytes| bytes == &secret.as_bytes()[..4])));

    // Each write holds the end of one frame and the start of the next, so any recording begins inside one.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let link = format!("tcp:{}", listener.local_addr().unwrap());
    let collector = Collector::start(&format!("[sources.garage]\nprotocol = \"nw\"\nlink = \"{link}\"\n"));
    let (mut line, _) = listener.accept().unwrap();
    line.write_all(&frame[..20]).unwrap();
    frame.rotate_left(20);
    let mut send_frame = || line.write_all(&frame).unwrap();
    wait_for("a reading", || {
        send_frame();
        collector.metrics().value("bms_up").filter(|up| *up == 1.0)
    });

    let file = collector.path("recording.txt");
    let mut recorder =
        Process::start(packwatch(["record", "garage", "--out"]).arg(&file).current_dir(collector.path("")));
    wait_for("readings in the recording", || {
        send_frame();
        (readings_in(&fs::read_to_string(&file).ok()?, "nw") > 1).then_some(())
    });
    assert!(recorder.stop(Signal::INT).success());
    assert_no_secret(&fs::read_to_string(&file).unwrap());
}
