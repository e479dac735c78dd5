//! A probe never writes to a device that it does not know.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use packwatch_harness::{Collector, Process, Signal, packwatch, run};
use packwatch_link::capture::Payload;
use packwatch_sdk::checksum::crc16_modbus;
use packwatch_sdk::writes::protocol_written_by;
use packwatch_sim::{Device, Model, Simulator};

use crate::scripted::ScriptedDevice;

const READ: u8 = 0x03;
const WRITE: u8 = 0x10;
const JK_MODEL: &[u8] = b"\x01\x03\x10JK_PB2A16S20P\0\0\0\x74\xDB";

/// An energy meter that answers a read at any address.
fn meter(request: &[u8]) -> Vec<u8> {
    let [address, READ, ..] = *request else { return Vec::new() };
    let mut reply = [&[address, READ, 16], &b"SDM630 Modbus V2"[..]].concat();
    reply.extend(crc16_modbus(&reply).to_le_bytes());
    reply
}

/// A JK at address 1, which answers reads only while `answers_reads` is set, and a meter at 2.
fn jk_beside_meter(answers_reads: Arc<AtomicBool>) -> ScriptedDevice {
    let mut jk = Device::frozen(Model::JkRs485);
    let start = Instant::now();
    ScriptedDevice::start(move |request| {
        let mut reply = Vec::new();
        match request {
            [2, ..] => reply = meter(request),
            [1, READ, 0x14, 0, 0, 8, ..] if answers_reads.load(Ordering::Relaxed) => reply = JK_MODEL.to_vec(),
            [_, READ, ..] => {}
            _ => jk.handle_bytes(request, start.elapsed()),
        }
        while let Some(due) = jk.deadline() {
            std::thread::sleep(due.saturating_sub(start.elapsed()));
            let Some(Payload::Bytes(bytes)) = jk.poll(start.elapsed()) else { break };
            reply.extend(bytes);
        }
        Some(reply)
    })
}

/// Two requests can arrive in one piece, so this looks anywhere in what came.
fn written_addresses(device: &ScriptedDevice) -> Vec<u8> {
    let received = device.take_requests().concat();
    let polls = received.windows(3).filter(|start| start[1..] == [WRITE, 0x16]);
    polls.map(|start| start[0]).collect::<BTreeSet<_>>().into_iter().collect()
}

#[test]
fn a_stranger_gets_only_reads_and_the_user_is_told_how_to_try_a_silent_jk() {
    let stranger = ScriptedDevice::start(|request| Some(meter(request)));
    let mut scan = Process::start(&mut packwatch(["scan", "--link", &stranger.link()]));
    scan.wait_for_line("trying daly");
    let advice = scan.wait_for_line("no battery answered");
    assert!(advice.contains(&format!("`packwatch scan --link {} --protocol jk-rs485`", stranger.link())), "{advice}");
    assert_eq!(scan.wait().code(), Some(1));

    let requests = stranger.take_requests();
    assert_eq!(requests[0][..8], [0x01, 0x03, 0x14, 0x00, 0x00, 0x08, 0x41, 0xFC]);
    assert!(requests.iter().any(|request| request.starts_with(&[0xDD, 0xA5])), "{requests:02X?}");
    assert_eq!(protocol_written_by(&requests.concat()), None, "{requests:02X?}");
}

#[test]
fn a_battery_whose_protocol_is_tried_last_raises_no_alarm_while_it_waits() {
    let battery = Simulator::tcp(Device::frozen(Model::Daly)).unwrap();
    let table =
        format!("sources.van = {{ protocol = \"auto\", link = \"{}\", stale_after = \"20s\" }}", battery.link());
    let collector = Collector::start(&table);
    collector.wait_for_metric("bms_up", |up| up == 1.0);
    assert!(!collector.process.log().contains("pack_silent"));
}

#[test]
fn a_jk_that_answers_no_read_is_found_once_its_protocol_is_named() {
    let bus = jk_beside_meter(Arc::new(AtomicBool::new(false)));
    let found = run(&mut packwatch(["scan", "--link", &bus.link(), "--protocol", "jk-rs485"]), "").expect_status(0);
    assert!(found.stdout.contains("# reading: 52.8 V"), "{}", found.stdout);
}

#[test]
fn scan_polls_only_the_jk_on_a_mixed_bus_and_says_how_to_keep_it_so() {
    let bus = jk_beside_meter(Arc::new(AtomicBool::new(true)));
    let found = run(&mut packwatch(["scan", "--link", &bus.link()]), "").expect_status(0);
    assert!(found.stdout.contains("protocol = \"jk-rs485\"") && found.stdout.contains("addresses = [1]"));
    assert_eq!(written_addresses(&bus), [1]);
}

#[test]
fn auto_keeps_polling_the_jk_that_it_has_found_and_nothing_else() {
    let answers_reads = Arc::new(AtomicBool::new(true));
    let bus = jk_beside_meter(answers_reads.clone());
    let mut collector = Collector::start(&bus.source_table("rack", "auto"));
    collector.wait_for_metric("packwatch_readings_total", |readings| readings >= 8.0);
    assert!(collector.process.stop(Signal::TERM).success());
    assert_eq!(written_addresses(&bus), [1]);

    answers_reads.store(false, Ordering::Relaxed);
    collector.restart();
    collector.wait_for_metric("bms_voltage_volts{pack=\"rack-1\"}", |volts| volts == 52.8);
    assert!(collector.process.stop(Signal::TERM).success());
    assert_eq!(written_addresses(&bus), [1]);

    // What was found on one link says nothing about another.
    let other = ScriptedDevice::start(|request| Some(meter(request)));
    std::fs::write(collector.path("packwatch.toml"), other.source_table("rack", "auto")).unwrap();
    collector.restart();
    let mut requests = Vec::new();
    packwatch_harness::wait_for("a round of requests", || {
        requests.extend(other.take_requests());
        (requests.len() > 20).then_some(())
    });
    assert_eq!(protocol_written_by(&requests.concat()), None);
}
