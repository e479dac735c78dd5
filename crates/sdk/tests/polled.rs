//! The request-and-reply driver on a made-up Modbus rack, whose replies do not name their requests.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

use std::time::Duration;

use packwatch_sdk::checksum::crc16_modbus;
use packwatch_sdk::conformance::{Kit, Sample};
use packwatch_sdk::modbus::{self, Read, Registers};
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Polled, Reply, Request};
use packwatch_sdk::protection::SHORT_CIRCUIT;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{
    AlarmBits, Checksums, Descriptor, Driver, Rejection, Report, SafeRequests, Scan, Setup, SetupError, Transport,
    builtin, setting,
};

const VOLTAGE: u16 = 0;
const ALARMS: u16 = 10;
const MODEL: u16 = 20;
const CAPACITY: u16 = 30;
const SECOND: Duration = Duration::from_secs(1);

struct Rack;

impl Codec for Rack {
    fn descriptor() -> Descriptor {
        Descriptor { name: "rack".into(), shared_bus: true, listens_first_s: 3, ..Descriptor::default() }
    }

    fn new(_: &Setup) -> Result<Self, SetupError> {
        Ok(Self)
    }

    fn pacing(&self, _: Transport) -> Pacing {
        Pacing { gap: SECOND / 50, reply_timeout: SECOND / 5, retries: 0 }
    }

    fn addresses(&self) -> Vec<u8> {
        (1..=8).collect()
    }

    fn requests(&self, address: u8) -> Vec<Request> {
        vec![
            Request::reading(VOLTAGE, read(address, VOLTAGE)),
            Request::reading(ALARMS, read(address, ALARMS)),
            Request::info(MODEL, read(address, MODEL)),
            Request::settings(CAPACITY, read(address, CAPACITY)),
        ]
    }

    fn scan(&self, bytes: &[u8], request: Option<&[u8]>, checksums: Checksums) -> Scan {
        modbus::scan(bytes, request, checksums)
    }

    fn classify(&mut self, frame: &[u8], request: Option<&[u8]>) -> Result<Frame, Rejection> {
        Ok(modbus::classify(frame, request))
    }

    fn decode(&mut self, reply: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let value = Registers::new(reply.command, frame)?.u16(reply.command).unwrap();
        match reply.command {
            VOLTAGE => pack.reading.voltage_v = Some(value.into()),
            ALARMS => AlarmBits::new(&[(0, SHORT_CIRCUIT)]).set_protections(&mut pack.reading, value.into()),
            MODEL => pack.info_mut().model = Some(format!("R{value}")),
            _ => pack.settings_mut().values.set(setting::CAPACITY_AH, value),
        }
        Ok(())
    }
}

fn read(address: u8, register: u16) -> Vec<u8> {
    Read::holding_registers(address, register, 1).to_bytes().into()
}

fn reply(address: u8, value: u8) -> Vec<u8> {
    let body = [address, 3, 2, 0, value];
    [&body[..], &crc16_modbus(&body).to_le_bytes()].concat()
}

/// The reply of a healthy pack, in which every value but the alarms is 50 more than its address.
fn healthy(read: Read) -> Vec<u8> {
    reply(read.address, if read.start == ALARMS { 0 } else { 50 + read.address })
}

/// Another master's cycle with one pack.
fn foreign_cycle(address: u8) -> Vec<u8> {
    [read(address, VOLTAGE), reply(address, 50 + address), read(address, ALARMS), reply(address, 0)].concat()
}

/// A connection that has heard no other master, and has sent its first request.
fn connect(addresses: &[u8]) -> Bench {
    let setup = Setup { transport: Transport::Serial, addresses: addresses.into(), ..Setup::default() };
    let mut bench = Bench::open::<Polled<Rack>>(&setup).unwrap();
    bench.wait(SECOND * 3);
    bench
}

/// Lets the packs at `alive` answer, behind the echo of each request.
fn run(bench: &mut Bench, seconds: u32, alive: &[u8]) {
    bench.converse(SECOND * seconds, |request| {
        let read = Read::parse(request).unwrap();
        let answer = if alive.contains(&read.address) { healthy(read) } else { Vec::new() };
        [request, &answer].concat()
    });
}

/// How many whole readings came from `address`, each with that pack's own voltage.
fn whole_readings(bench: &Bench, address: u8) -> usize {
    let is_whole = |report: &Report| {
        let Report::Reading(reading) = report else { return false };
        reading.voltage_v == Some(f64::from(50 + address)) && reading.protections.is_some()
    };
    bench.reports().filter(|(from, report)| *from == Some(address) && is_whole(report)).count()
}

fn times_sent(bench: &Bench, request: &[u8]) -> usize {
    bench.requests().into_iter().filter(|sent| *sent == request).count()
}

#[test]
fn a_rack_is_found_across_gaps_and_then_seldom_searched() {
    let mut bench = connect(&[]);
    run(&mut bench, 60, &[2, 3, 7]);
    for address in [2, 3, 7] {
        assert!(whole_readings(&bench, address) >= 55, "{address}");
    }
    assert_eq!(times_sent(&bench, &read(8, VOLTAGE)), 1);
    assert_eq!(times_sent(&bench, &read(8, ALARMS)), 0);
    assert!(bench.rejections().is_empty());

    run(&mut bench, 180, &[2, 3, 7, 8]);
    assert!(whole_readings(&bench, 8) > 0);
}

#[test]
fn a_dead_pack_costs_one_request_a_cycle_and_is_read_again_when_it_wakes() {
    let mut bench = connect(&[1, 2]);
    run(&mut bench, 10, &[2]);
    assert_eq!(whole_readings(&bench, 2), 10);
    assert_eq!(times_sent(&bench, &read(1, ALARMS)), 0);
    assert_eq!(times_sent(&bench, &read(3, VOLTAGE)), 0);

    run(&mut bench, 5, &[1, 2]);
    assert_eq!(whole_readings(&bench, 1), 5);
}

#[test]
fn dead_packs_take_turns_so_that_many_cost_no_more_than_one() {
    let all = [1, 2, 3, 4, 5, 6, 7, 8];
    let mut bench = connect(&all);
    run(&mut bench, 10, &all);
    run(&mut bench, 10, &[8]);
    let before = whole_readings(&bench, 8);
    run(&mut bench, 20, &[8]);
    assert_eq!(whole_readings(&bench, 8) - before, 20);

    let before = all.map(|address| whole_readings(&bench, address));
    run(&mut bench, 10, &all);
    for (address, before) in all.into_iter().zip(before) {
        assert!(whole_readings(&bench, address) > before, "{address}");
    }
    // Another pack may have taken the address of one that was dead.
    assert_eq!(times_sent(&bench, &read(1, MODEL)), 2);
    assert_eq!(times_sent(&bench, &read(8, MODEL)), 1);
}

#[test]
fn a_long_interval_does_not_slow_the_first_search_or_the_identities() {
    let setup = Setup { transport: Transport::Serial, interval: SECOND * 60, ..Setup::default() };
    let mut bench = Bench::open::<Polled<Rack>>(&setup).unwrap();
    run(&mut bench, 10, &[1, 4, 8]);
    for address in [1, 4, 8] {
        assert_eq!(whole_readings(&bench, address), 1, "{address}");
        assert_eq!(times_sent(&bench, &read(address, CAPACITY)), 1, "{address}");
    }
}

#[test]
fn the_addresses_that_a_probe_has_found_are_searched_first() {
    let mut driver = Polled::<Rack>::new(&Setup { transport: Transport::Serial, ..Setup::default() }).unwrap();
    driver.begin_probe(&[7, 12]);
    let mut bench = Bench::with_driver(Box::new(driver));
    bench.wait(SECOND * 4);
    assert_eq!(bench.requests()[..3], [read(7, VOLTAGE), read(12, VOLTAGE), read(1, VOLTAGE)]);
}

#[test]
fn the_identity_is_asked_once_and_the_settings_every_five_minutes() {
    let mut bench = connect(&[1]);
    run(&mut bench, 610, &[1]);
    assert_eq!(times_sent(&bench, &read(1, MODEL)), 1);
    assert_eq!(times_sent(&bench, &read(1, CAPACITY)), 3);
    assert_eq!(bench.info().unwrap().model.as_deref(), Some("R51"));
    assert_eq!(bench.settings().unwrap().values.number(setting::CAPACITY_AH), Some(51.0));
    assert_eq!(bench.reports().count(), bench.readings().len() + 2);
}

#[test]
fn nothing_is_sent_while_another_master_is_heard() {
    let setup = Setup { transport: Transport::Serial, ..Setup::default() };
    let mut bench = Bench::open::<Polled<Rack>>(&setup).unwrap();
    for _ in 0..10 {
        bench.wait(SECOND * 2).bytes(&foreign_cycle(1)).bytes(&foreign_cycle(12));
    }
    assert_eq!([1, 12].map(|address| whole_readings(&bench, address)), [10, 10]);
    assert!(bench.requests().is_empty());

    run(&mut bench, 5, &[1, 12]);
    assert!(whole_readings(&bench, 12) > 10);
    assert_eq!(times_sent(&bench, &read(12, MODEL)), 1);
}

#[test]
fn an_echo_that_comes_after_the_timeout_is_not_taken_for_another_master() {
    let mut bench = connect(&[]);
    bench.wait(SECOND / 4).bytes(&read(1, VOLTAGE)).bytes(&reply(1, 51)).wait(SECOND);
    assert_eq!(bench.readings()[0].voltage_v, Some(51.0));
    assert!(times_sent(&bench, &read(1, VOLTAGE)) + times_sent(&bench, &read(3, VOLTAGE)) > 1);
}

#[test]
fn a_master_that_asks_for_part_of_a_reading_gets_it_reported_at_once() {
    let mut bench = Bench::open::<Polled<Rack>>(&Setup { transport: Transport::Serial, ..Setup::default() }).unwrap();
    for volts in 50..55 {
        bench.wait(SECOND).bytes(&read(1, VOLTAGE)).bytes(&reply(1, volts));
    }
    let voltages: Vec<_> = bench.readings().iter().map(|reading| reading.voltage_v.unwrap()).collect();
    assert_eq!(voltages, [50.0, 51.0, 52.0, 53.0, 54.0]);
}

#[test]
fn the_last_words_of_an_overheard_pack_are_not_kept_until_it_wakes() {
    let mut bench = Bench::open::<Polled<Rack>>(&Setup { transport: Transport::Serial, ..Setup::default() }).unwrap();
    bench.bytes(&read(1, VOLTAGE)).bytes(&reply(1, 40));
    for _ in 0..11 {
        bench.wait(SECOND).bytes(&foreign_cycle(2));
    }
    assert_eq!(bench.reports().filter(|(from, _)| *from == Some(1)).count(), 1);
}

#[test]
fn a_reply_without_its_request_is_not_guessed_at() {
    let mut bench = Bench::open::<Polled<Rack>>(&Setup::default()).unwrap();
    bench.bytes(&[reply(1, 1), foreign_cycle(1), reply(1, 1)].concat()).finish();
    assert_eq!(whole_readings(&bench, 1), 1);
    assert_eq!(bench.readings().len(), 1);
}

#[test]
fn a_fault_is_reported_without_the_rest_of_its_cycle_and_also_when_it_comes_late() {
    for delay in [SECOND / 10, SECOND / 2] {
        let mut bench = connect(&[1]);
        bench.wait(SECOND / 5 + delay).bytes(&reply(1, 1)).wait(SECOND);
        assert!(bench.readings()[0].protections.as_ref().unwrap().contains(SHORT_CIRCUIT), "{delay:?}");
    }
}

#[test]
fn a_probe_may_send_the_requests_of_a_reading_and_no_others() {
    let mut driver = Polled::<Rack>::new(&Setup { addresses: vec![4], ..Setup::default() }).unwrap();
    assert_eq!(driver.begin_probe(&[]), SafeRequests::only([read(4, VOLTAGE), read(4, ALARMS)]));
}

#[test]
fn it_passes_the_conformance_kit() {
    Kit::new(builtin::<Polled<Rack>>(), Sample::Bytes([1, 2].map(foreign_cycle).concat())).assert_passes();
}
