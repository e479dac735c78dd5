//! Made-up replies, written out field by field from the protocols' layouts.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod daren;
mod look_alikes;
mod pace;
mod pylontech;
mod seplos;

use std::time::Duration;

use packwatch_sdk::testing::Bench;
use packwatch_sdk::tilde::Message;
use packwatch_sdk::{Driver, Reading, Report, Setup, Transport};
use serde_json::{Value, json};

const SECOND: Duration = Duration::from_secs(1);

/// `header` is VER, ADR, CID1 and CID2. Both are hex, with any spaces.
fn frame(header: &str, info: &str) -> Vec<u8> {
    let bytes = |text: &str| hex::decode(text.replace([' ', '\n'], "")).unwrap();
    let [version, address, class, code] = bytes(header)[..] else { panic!("{header}") };
    Message { version, address, class, code, info: bytes(info) }.to_bytes()
}

/// A request as the makers print it, without its CR.
fn request(text: &str) -> Vec<u8> {
    format!("{text}\r").into_bytes()
}

fn decode<D: Driver>(frames: &[Vec<u8>]) -> Bench {
    let mut bench = Bench::open::<D>(&Setup::default()).unwrap();
    bench.bytes(&frames.concat()).finish();
    bench
}

fn connect<D: Driver>(addresses: &[u8]) -> Bench {
    let setup = Setup { transport: Transport::Serial, addresses: addresses.into(), ..Setup::default() };
    Bench::open::<D>(&setup).unwrap()
}

/// Lets a battery give these replies to these requests, behind the adapter's echo.
fn converse(bench: &mut Bench, seconds: u32, exchanges: &[(&str, Vec<u8>)]) {
    bench.converse(SECOND * seconds, |sent| {
        let reply = exchanges.iter().find(|(text, _)| request(text) == sent).map_or(&[][..], |(_, reply)| reply);
        [sent, reply].concat()
    });
}

fn times_sent(bench: &Bench, text: &str) -> usize {
    bench.requests().into_iter().filter(|sent| *sent == request(text)).count()
}

#[track_caller]
fn only_reading(bench: &Bench) -> Value {
    assert_eq!(bench.rejections().len(), 0, "{:?}", bench.rejections());
    let [reading] = bench.readings()[..] else { panic!("{:?}", bench.readings()) };
    json!(reading)
}

fn readings_from(bench: &Bench, address: u8) -> Vec<&Reading> {
    let from_there = bench.reports().filter(|(from, _)| *from == Some(address));
    from_there
        .filter_map(|(_, report)| if let Report::Reading(reading) = report { Some(reading) } else { None })
        .collect()
}

/// The protections, joined as the warnings are.
fn protections(reading: &Value) -> String {
    let names: Vec<_> = reading["protections"].as_array().unwrap().iter().map(|name| name.as_str().unwrap()).collect();
    names.join(",")
}

/// Sets each bit of byte `offset` of `tail` in turn, and gives what `judge` makes of the tail, in hex.
fn each_bit(tail_bytes: usize, offset: usize, judge: impl Fn(&str) -> String) -> [String; 8] {
    std::array::from_fn(|bit| {
        let mut tail = vec![0; tail_bytes];
        tail[offset] = 1 << bit;
        judge(&hex::encode(tail))
    })
}

/// The protections, and then each warning behind a `w:`.
fn alarms(reading: &Value) -> String {
    match reading["extra"]["warnings"].as_str().unwrap() {
        "" => protections(reading),
        warnings => format!("{}w:{warnings}", protections(reading)),
    }
}
