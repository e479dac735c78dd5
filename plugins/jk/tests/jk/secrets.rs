use packwatch_jk::{Jk, JkRs485};
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Driver, Setup};

use crate::frames::{ACK, SECRETS, cells_24s, cells_32s, cells_jk04, device_info, request, settings};

/// Blanks `stream` as a recording would, and checks that no two neighbouring characters of a secret are left.
fn record(stream: &[u8], chunk_length: usize) -> Vec<u8> {
    let mut saved = Vec::new();
    let mut held = Vec::new();
    for chunk in stream.chunks(chunk_length) {
        held.extend(chunk);
        let safe = Jk::blank_secrets(&mut held, false);
        saved.extend(held.drain(..safe));
        assert!(held.len() < 303);
    }
    assert_eq!(Jk::blank_secrets(&mut held, true), held.len());
    saved.extend(held);
    for pair in SECRETS.iter().flat_map(|secret| secret.as_bytes().windows(2)) {
        assert_eq!(memchr::memmem::find(&saved, pair), None, "{pair:?} is left of {stream:02X?}");
    }
    saved
}

fn decode<D: Driver>(stream: &[u8]) -> Bench {
    let mut bench = Bench::open::<D>(&Setup::default()).unwrap();
    bench.bytes(stream).finish();
    bench
}

#[test]
fn good_traffic_loses_its_secrets_and_nothing_else() {
    let others = [settings().0, ACK.into(), b"AT\r\n".into(), cells_32s().0, cells_24s().0, cells_jk04().0].concat();
    let stream = [device_info("15.38").0, others.clone()].concat();
    for chunk_length in [1, 7, 20, 128, 4096] {
        let saved = record(&stream, chunk_length);
        assert_eq!(saved[300..], others);
        let before = decode::<Jk>(&stream);
        let after = decode::<Jk>(&saved);
        assert!(after.info().unwrap().texts().eq(before.info().unwrap().texts()));
        assert_eq!(after.info().unwrap().factory_password, None);
    }
}

#[test]
fn requests_and_trailers_survive() {
    let others = [request(1, 0x1E), settings().sent_by(0), request(2, 0x20), cells_32s().sent_by(1)].concat();
    for chunk_length in [1, 11, 4096] {
        let saved = record(&[device_info("15.38").sent_by(1), others.clone()].concat(), chunk_length);
        assert_eq!(saved[308..], others);
        assert_eq!(decode::<JkRs485>(&saved).reports().count(), 3);
    }
}

#[test]
fn a_frame_with_any_byte_changed_is_blanked_and_stays_bad() {
    for offset in 0..300 {
        let mut stream = [device_info("15.38").0, cells_32s().0].concat();
        stream[offset] ^= 0x01;
        let saved = decode::<Jk>(&record(&stream, 20));
        assert_eq!((saved.info(), saved.readings().len()), (None, 1), "offset {offset}");
    }
}

#[test]
fn a_frame_that_lacks_its_start_its_end_or_its_middle_is_blanked() {
    let frame = device_info("15.38").0;
    for offset in 0..150 {
        record(&frame[offset..], 20);
        record(&frame[..offset], 20);
        record(&[&cells_32s().0[..150], &frame[offset..], &ACK].concat(), 128);
        for lost in [1, 3, 20] {
            let stream = [&frame[..offset], &frame[offset + lost..], &ACK, &cells_32s().0].concat();
            assert_eq!(decode::<Jk>(&record(&stream, 128)).readings().len(), 1);
        }
        record(&[&frame[..offset], b"AT\r\n", &frame[offset..]].concat(), 128);
    }
}

#[test]
fn damage_that_passes_the_sum_by_luck_is_blanked_too() {
    for counter in 0..=255 {
        let frame = device_info("15.38").put(5, [counter]);
        let on_bus = frame.sent_by(1);
        record(&[&frame.0[..40], &frame.0[60..], &ACK].concat(), 4096);
        record(&[&on_bus[..40], &on_bus[52..], &request(2, 0x20)].concat(), 4096);
        record(&[&cells_32s().put(5, [counter]).0[..128], &frame.0[20..]].concat(), 4096);
    }
}
