use std::sync::Arc;

use packwatch_journal::codec::{DecodeError, EncodeError, Encoder, MAX_EVENTS, decode};
use packwatch_model::{Body, Event, Pack, Reading};
use proptest::prelude::*;

use crate::EVERY_KIND;

#[test]
fn every_field_of_every_kind_comes_back_in_order() {
    let events = every_kind();
    assert_eq!(decode(&encode(&events)).unwrap(), events);
}

#[test]
fn a_batch_written_by_hand_from_the_description_is_read() {
    let shape = [0, 2, 0, 0, 0, 0]; // A reading with two cells and nothing else.
    let pack = [0, 1, b'a', 2, b'n', b'w', 0];
    // 52.8 V and cells of 3.3 and 3.2 V; 10 ms later, the second cell is at 3.1 V.
    let events = [0b11, 0, 0b1, 3, 0xa0, 0x08, 0, 0b11, 3, 66, 2, 20 << 2 | 0b10, 0, 0, 0b10, 2];
    let plain = [&[1, 6][..], &shape, &[1, 7], &pack, &[0, 0, 100, 0, 10, 16], &events, &[2, 0, 0]].concat();
    let json = serde_json::to_string(&decode(&batch_of(&plain)).unwrap()).unwrap();
    let event = |time, cell_v| {
        format!(
            r#"{{"time":"1970-01-01T00:00:00.{time}Z","pack":"a","protocol":"nw","kind":"reading","voltage_v":52.8,"cells_v":[3.3,{cell_v}]}}"#
        )
    };
    assert_eq!(json, format!("[{},{}]", event("05", 3.2), event("06", 3.1)));
}

#[test]
fn limits_are_refused_with_their_reason() {
    let mut encoder = Encoder::default();
    assert_eq!(encoder.push(&reading(vec![None; 100_000])), Err(EncodeError::TooLarge));
    let small = reading(Vec::new());
    for _ in 0..MAX_EVENTS {
        encoder.push(&small).unwrap();
    }
    assert_eq!(encoder.push(&small), Err(EncodeError::Full));
    assert_eq!(decode(&encoder.finish()).unwrap().len(), MAX_EVENTS);

    assert_eq!(decode(&[2, 0]), Err(DecodeError::Version(2)));
    assert_eq!(decode(&batch_of(&vec![0; 17 << 20])), Err(DecodeError::TooLarge));
}

#[test]
fn a_batch_of_the_largest_events_is_full_before_it_is_too_large_to_read() {
    let mut encoder = Encoder::default();
    let large = reading(vec![Some(0.1 + 0.2); 65_000]);
    while !encoder.is_full() {
        encoder.push(&large).unwrap();
    }
    assert_eq!(encoder.len(), decode(&encoder.finish()).unwrap().len());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn every_number_comes_back_bit_for_bit(rows in prop::collection::vec(prop::collection::vec(number(), 9..11), 1..8)) {
        let bits = |event: &Event| -> Vec<_> {
            event.reading().unwrap().cells_v.iter().map(|cell| cell.map(f64::to_bits)).collect()
        };
        let mut events: Vec<_> = rows.into_iter().map(reading).collect();
        let pack = events[0].pack.clone();
        for event in &mut events {
            event.pack = pack.clone();
        }
        let decoded = decode(&encode(&events)).unwrap();
        prop_assert_eq!(Vec::from_iter(decoded.iter().map(bits)), Vec::from_iter(events.iter().map(bits)));
    }
}

#[test]
fn mangled_batches_never_panic() {
    let plain = zstd::bulk::decompress(&encode(&every_kind())[1..], 1 << 20).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let refused = (0..3000).filter(|_| {
        let mut mangled = plain.clone();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..mangled.len() - 1);
            let fill = [0, 0xff, random.u8(..)][random.usize(..3)];
            mangled.splice(at..=at, vec![fill; [0, 1, 1, 1, 9][random.usize(..5)]]);
        }
        decode(&batch_of(&mangled)).is_err()
    });
    assert!((1..3000).contains(&refused.count()));
}

fn number() -> impl Strategy<Value = Option<f64>> {
    let decimal = (any::<i32>(), 0..10).prop_map(|(digits, places)| f64::from(digits) / 10_f64.powi(places));
    let cell = (3290..3310).prop_map(|millivolts| f64::from(millivolts) / 1000.0);
    let odd = prop::sample::select(vec![0.0, -0.0, f64::NAN, f64::INFINITY, f64::MAX, 1e15, -999_999_999_999_999.0]);
    prop::option::of(prop_oneof![decimal, cell, odd, any::<f64>()])
}

fn every_kind() -> Vec<Event> {
    let mut events: Vec<Event> = EVERY_KIND.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for index in 1..events.len() {
        if let Some(same) = events[..index].iter().find(|earlier| earlier.pack == events[index].pack) {
            events[index].pack = same.pack.clone();
        }
    }
    events
}

fn reading(cells_v: Vec<Option<f64>>) -> Event {
    Event {
        time: None,
        pack: Arc::new(Pack::new("a", "nw")),
        body: Body::Reading(Reading { cells_v, ..Reading::default() }),
    }
}

fn encode(events: &[Event]) -> Vec<u8> {
    let mut encoder = Encoder::default();
    for event in events {
        encoder.push(event).unwrap();
    }
    encoder.finish()
}

fn batch_of(plain: &[u8]) -> Vec<u8> {
    [vec![1], zstd::bulk::compress(plain, 1).unwrap()].concat()
}
