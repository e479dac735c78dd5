use packwatch_nw::Nw;
use packwatch_sdk::{Driver, RejectReason};

use crate::decode;
use crate::frames::{PASSWORD, PAYLOAD, reply, reply_with};

/// What `packwatch record` would save of `stream`, were it to arrive in chunks of this size.
fn recorded(stream: &[u8], chunk_bytes: usize) -> Vec<u8> {
    let mut saved = Vec::new();
    let mut held = Vec::new();
    for chunk in stream.chunks(chunk_bytes) {
        held.extend(chunk);
        let safe = Nw::blank_secrets(&mut held, false);
        saved.extend(held.drain(..safe));
        assert!(held.len() < 2048);
    }
    assert_eq!(Nw::blank_secrets(&mut held, true), held.len());
    [saved, held].concat()
}

#[track_caller]
fn assert_hidden(stream: &[u8], good_frames: usize) {
    for chunk_bytes in [7, 4096] {
        let saved = recorded(stream, chunk_bytes);
        let leaks = saved.windows(2).any(|pair| PASSWORD.windows(2).any(|secret| secret == pair));
        assert!(!leaks, "{} became {}", hex::encode(stream), hex::encode(&saved));
        assert_eq!(saved.len(), stream.len());
        assert_eq!(decode(&saved).readings().len(), good_frames);
    }
}

#[test]
fn a_factory_password_is_reported_without_the_password() {
    for (field, factory) in [("313233343536", true), ("000000000000", true), ("313233343537", false)] {
        let bench = decode(&reply_with(&[("7137235A6B39", field)]));
        assert_eq!(bench.info().unwrap().factory_password, Some(factory));
        assert!(!format!("{:?}", bench.actions).contains("12345"));
    }
}

#[test]
fn a_blanked_frame_decodes_as_before_however_it_was_split() {
    let original = decode(&reply(PAYLOAD));
    for chunk_bytes in 1..40 {
        let blanked = decode(&recorded(&reply(PAYLOAD), chunk_bytes));
        assert_eq!(blanked.readings(), original.readings());
        assert_eq!(blanked.settings(), original.settings());
        assert_eq!(blanked.info().unwrap().factory_password, None);
    }
}

#[test]
fn a_password_behind_an_unknown_register_is_blanked() {
    assert_hidden(&reply_with(&[("9D01", "8D01")]), 1);
}

#[test]
fn a_wrong_checksum_stays_wrong() {
    let mut frame = reply(PAYLOAD);
    frame[15] ^= 0x10;
    assert_hidden(&frame, 0);
    assert_eq!(decode(&recorded(&frame, 7)).rejections()[0].reason, RejectReason::Checksum);
}

#[test]
fn any_damage_to_a_frame_leaves_its_password_hidden_and_its_neighbours_whole() {
    let good = reply(PAYLOAD);
    for position in 1..good.len() - 4 {
        let (before, after) = good.split_at(position);
        let changed = [before, &[after[0] ^ 0x41], &after[1..]].concat();
        let one_lost = [before, &after[1..]].concat();
        let four_lost = [before, &after[4..]].concat();
        let noise_added = [before, &[0x99; 13], after].concat();
        for damaged in [&changed, &one_lost, &four_lost, &noise_added, before, after] {
            assert_hidden(damaged, 0);
            assert_hidden(&[&good, damaged, &good].concat(), 2);
        }
    }
}

#[test]
fn endless_lookalikes_are_not_held_back_without_bound() {
    assert_hidden(&b"\xB1\x14\xB2q7#Zk9\0\0\0\0\xB3".repeat(200), 0);
}
