//! A pretend battery, and short ways to look at what a driver made of it.

use std::time::Duration;

use packwatch_sdk::checksum::crc16_modbus;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Driver, RejectReason, Setup, Transport};
use serde_json::{Value, to_value};

pub(crate) const SECOND: Duration = Duration::from_secs(1);
pub(crate) const MINUTE: Duration = Duration::from_secs(60);

/// Requests, each with its answer.
pub(crate) type Battery = Vec<(Vec<u8>, Vec<u8>)>;

/// The bytes of hex digits with spaces. `00*6` is six times `00`.
pub(crate) fn bytes(text: &str) -> Vec<u8> {
    let group = |group: &str| {
        let (digits, count) = group.split_once('*').unwrap_or((group, "1"));
        hex::decode(digits).unwrap().repeat(count.parse().unwrap())
    };
    text.split_whitespace().flat_map(group).collect()
}

pub(crate) fn with_modbus_crc(text: &str) -> Vec<u8> {
    let mut frame = bytes(text);
    frame.extend(crc16_modbus(&frame).to_le_bytes());
    frame
}

/// A Bluetooth link that is polled once a minute.
pub(crate) fn live() -> Setup {
    Setup { transport: Transport::Ble, interval: MINUTE, ..Setup::default() }
}

pub(crate) fn with_options(setup: Setup, options: Value) -> Setup {
    Setup { options: options.as_object().unwrap().clone(), ..setup }
}

/// Lets a minute pass, and gives the requests that were sent in it.
pub(crate) fn cycle(bench: &mut Bench, battery: &Battery) -> Vec<Vec<u8>> {
    let mut sent = Vec::new();
    bench.converse(MINUTE, |request| {
        sent.push(request.to_vec());
        let exchange = battery.iter().find(|(known, _)| known == request);
        exchange.map(|(_, answer)| answer.clone()).unwrap_or_default()
    });
    sent
}

/// Polls `battery` for one cycle, in which the driver must send exactly the battery's requests, in their order.
#[track_caller]
pub(crate) fn poll<D: Driver>(battery: &Battery) -> Bench {
    poll_on(Bench::open::<D>(&live()).unwrap(), battery)
}

#[track_caller]
pub(crate) fn poll_on(mut bench: Bench, battery: &Battery) -> Bench {
    assert_eq!(cycle(&mut bench, battery), requests_of(battery));
    assert_eq!(rejections(&bench), []);
    assert_eq!(bench.readings().len(), 1);
    bench
}

pub(crate) fn requests_of(battery: &[(Vec<u8>, Vec<u8>)]) -> Vec<Vec<u8>> {
    battery.iter().map(|(request, _)| request.clone()).collect()
}

/// Decodes a capture.
pub(crate) fn decode<D: Driver>(frames: &[Vec<u8>]) -> Bench {
    let mut bench = Bench::open::<D>(&Setup::default()).unwrap();
    bench.bytes(&frames.concat()).finish();
    bench
}

/// The last reading.
#[track_caller]
pub(crate) fn reading(bench: &Bench) -> Value {
    to_value(bench.readings().last().unwrap()).unwrap()
}

/// The last reading of a capture.
#[track_caller]
pub(crate) fn reading_of<D: Driver>(frames: &[Vec<u8>]) -> Value {
    reading(&decode::<D>(frames))
}

pub(crate) fn info(bench: &Bench) -> Value {
    to_value(bench.info()).unwrap()
}

pub(crate) fn settings(bench: &Bench) -> Value {
    to_value(bench.settings().map(|settings| &settings.values)).unwrap()
}

pub(crate) fn rejections(bench: &Bench) -> Vec<RejectReason> {
    bench.rejections().iter().map(|rejection| rejection.reason).collect()
}

#[track_caller]
pub(crate) fn assert_rejected<D: Driver>(frame: Vec<u8>, reason: RejectReason) {
    let bench = decode::<D>(&[frame]);
    assert!(bench.readings().is_empty());
    assert_eq!(rejections(&bench), [reason]);
}

/// The frame with the lowest bit of one byte flipped.
pub(crate) fn damaged(mut frame: Vec<u8>, offset: usize) -> Vec<u8> {
    frame[offset] ^= 1;
    frame
}

/// Checks what each bit of a word of alarms gives alone. `expected` has a name for each bit from the lowest, with `-`
/// for no protection and `?` for `unnamed_fault`.
#[track_caller]
pub(crate) fn assert_alarm_bits<D: Driver>(capture: impl Fn(u64) -> Vec<u8>, expected: &str) {
    for (bit, name) in expected.split_whitespace().enumerate() {
        let names = match name {
            "-" => vec![],
            "?" => vec!["unnamed_fault"],
            name => vec![name],
        };
        assert_eq!(reading_of::<D>(&[capture(1 << bit)])["protections"], Value::from(names), "bit {bit}");
    }
}
