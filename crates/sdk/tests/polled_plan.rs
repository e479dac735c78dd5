//! Requests that the request-and-reply driver sends only at times, on a protocol of single letters.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

use std::time::Duration;

use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Polled, Reply, Request};
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Checksums, Descriptor, Driver, Rejection, SafeRequests, Scan, Setup, SetupError, Transport};

const SECOND: Duration = Duration::from_secs(1);

/// `h` greets, `a` and `b` are two dialects' requests for the same, and `o` is optional. A reply repeats the letter.
struct Letters {
    dialect: Option<u8>,
}

impl Codec for Letters {
    fn descriptor() -> Descriptor {
        Descriptor::default()
    }

    fn new(_: &Setup) -> Result<Self, SetupError> {
        Ok(Self { dialect: None })
    }

    fn pacing(&self, _: Transport) -> Pacing {
        Pacing { gap: Duration::ZERO, reply_timeout: SECOND / 10, retries: 0 }
    }

    fn requests(&self, _: u8) -> Vec<Request> {
        let reading = |letter: u8| Request::reading(letter.into(), [letter]);
        vec![Request::opening(b'h'.into(), *b"h"), reading(b'a'), reading(b'b'), reading(b'o').optional()]
    }

    fn is_wanted(&self, _: u8, command: u16) -> bool {
        match u8::try_from(command) {
            Ok(letter @ (b'a' | b'b')) => self.dialect.is_none_or(|dialect| dialect == letter),
            _ => true,
        }
    }

    fn scan(&self, _: &[u8], _: Option<&[u8]>, _: Checksums) -> Scan {
        Scan::Frame(1)
    }

    fn classify(&mut self, frame: &[u8], _: Option<&[u8]>) -> Result<Frame, Rejection> {
        if let [letter @ (b'a' | b'b')] = frame {
            self.dialect = Some(*letter);
        }
        Ok(Frame::Reply(Reply::to(frame[0].into())))
    }

    fn decode(&mut self, _: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        if frame != b"h" {
            pack.reading.cycles = Some(1);
        }
        Ok(())
    }
}

fn setup() -> Setup {
    Setup { transport: Transport::Ble, ..Setup::default() }
}

/// What is sent in `seconds` to a battery that knows the letters in `known`.
fn sent_to(known: &str, seconds: u32) -> String {
    let mut bench = Bench::open::<Polled<Letters>>(&setup()).unwrap();
    bench.converse(SECOND * seconds - SECOND / 10, |request| {
        if known.as_bytes().contains(&request[0]) { request.to_vec() } else { Vec::new() }
    });
    String::from_utf8(bench.requests().concat()).unwrap()
}

#[test]
fn a_request_is_dropped_within_the_cycle_once_it_is_not_wanted() {
    assert_eq!(sent_to("hao", 3), "haoaoao");
    assert_eq!(sent_to("hbo", 3), "habobobo");
}

#[test]
fn an_opening_request_is_given_up_only_for_a_pack_that_gives_readings() {
    assert_eq!(sent_to("", 6), "habo".repeat(6));
    assert_eq!(sent_to("ao", 6), "haohaohaohaoaoao");
}

#[test]
fn an_optional_request_that_is_ignored_is_tried_every_five_minutes() {
    assert_eq!(sent_to("ha", 6), "haoaoaoaoaa");
    assert_eq!(sent_to("ha", 650).matches('o').count(), 6);
}

#[test]
fn a_probe_may_send_the_opening_request_and_every_dialect() {
    let mut driver = Polled::<Letters>::new(&setup()).unwrap();
    assert_eq!(driver.begin_probe(&[]), SafeRequests::only([*b"h", *b"a", *b"b", *b"o"]));
}
