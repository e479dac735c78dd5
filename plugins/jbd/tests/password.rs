//! BLE modules that want a password. The frames are worked out from the published scrambling rule.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

use std::time::Duration;

use packwatch_jbd::Jbd;
use packwatch_sdk::ble::Device;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::writes::protocol_written_by;
use packwatch_sdk::{Action, Driver, Setup, Transport};

const ADDRESS: [u8; 6] = [0xA5, 0xC2, 0x37, 0x10, 0x20, 0x30];
const PASSWORD: &str = "004711";

const GREET: &str = "FFAA15063030303030303B";
const GREET_AS_OWNER: &str = "FFAA150630303437313148";
const ASK_RANDOM: &str = "FFAA170017";
/// With the random byte `E0`.
const PROVE_OWNER: &str = "FFAA180675D2E307F1E121";
const PROVE_APP: &str = "FFAA1D0FCF60535234205744012003121012135A";
const POLL: &str = "DDA50300FFFD77";
const POLL_CELLS: &str = "DDA50400FFFC77";

const GREETED: (&str, &str) = (GREET, "00B12CFFAA15010016");
const NOT_GREETED: (&str, &str) = (GREET, "FFAA15010117");
const RANDOM: (&str, &str) = (ASK_RANDOM, "FFAA1701E0F8");
const OWNER_PROVED: (&str, &str) = (PROVE_OWNER, "FFAA18010019");

const BASIC: &str = "DD03001B0528FDA477DDDAC0000C3165000500000000214B0304020B8B0A79F8F477";
const CELLS: &str = "DD0400080CE40CE40CE40CE4FC3877";

fn setup(password: Option<&str>) -> Setup {
    let options = password.map(|text| ("password".to_owned(), text.into())).into_iter().collect();
    Setup { transport: Transport::Ble, options, ..Setup::default() }
}

/// Twelve seconds with a module that has these replies, and that passes polls on once it has been sent `opener`.
fn converse(password: Option<&str>, replies: &[(&str, &str)], opener: &str) -> Bench {
    let mut bench = Bench::open_device::<Jbd>(&setup(password), &Device::new(ADDRESS, None)).unwrap();
    let mut is_open = false;
    bench.converse(Duration::from_secs(12), |request| {
        let request = hex::encode_upper(request);
        is_open |= request == opener;
        let reply = match request.as_str() {
            POLL if is_open => BASIC,
            POLL_CELLS if is_open => CELLS,
            _ => replies.iter().find(|(asked, _)| *asked == request).map_or("", |(_, reply)| reply),
        };
        hex::decode(reply).unwrap()
    });
    assert!(bench.requests().iter().all(|request| protocol_written_by(request).is_none()));
    bench
}

fn steps(bench: &Bench) -> Vec<String> {
    bench.requests().into_iter().filter(|request| request[0] == 0xFF).map(hex::encode_upper).collect()
}

#[track_caller]
fn assert_read_after(bench: &Bench, expected_steps: &[&str]) {
    assert_eq!(steps(bench), expected_steps);
    assert!(bench.readings().len() >= 5, "{} readings", bench.readings().len());
    assert_eq!(bench.readings().last().unwrap().voltage_v, Some(13.2));
    assert!(bench.rejections().is_empty() && !bench.is_refused());
}

/// Why the driver gave up, which must be the last that it did.
fn last_words(bench: &Bench) -> &str {
    let Some((_, Action::Reconnect(reason))) = bench.actions.last() else { panic!("{:?}", bench.actions.last()) };
    reason
}

#[test]
fn the_password_is_proved_once_and_before_the_first_poll() {
    let bench = converse(Some(PASSWORD), &[GREETED, RANDOM, OWNER_PROVED], PROVE_OWNER);
    assert_read_after(&bench, &[GREET, ASK_RANDOM, PROVE_OWNER]);
    assert_eq!(hex::encode_upper(bench.requests()[3]), POLL);
}

#[test]
fn the_last_step_is_taken_only_if_polls_stay_unanswered() {
    let bench = converse(Some(PASSWORD), &[GREETED, RANDOM, OWNER_PROVED, (PROVE_APP, "FFAA1D01001E")], PROVE_APP);
    assert_read_after(&bench, &[GREET, ASK_RANDOM, PROVE_OWNER, PROVE_APP]);
    assert_eq!(hex::encode_upper(bench.requests()[3]), POLL);
}

#[test]
fn a_module_that_refuses_the_apps_key_gets_the_owners_in_its_place() {
    let bench = converse(Some(PASSWORD), &[NOT_GREETED, (GREET_AS_OWNER, "FFAA15010016")], GREET_AS_OWNER);
    assert_read_after(&bench, &[GREET, GREET_AS_OWNER]);
}

#[test]
fn a_module_without_a_password_is_read_whether_or_not_one_is_given() {
    for password in [None, Some(PASSWORD)] {
        assert_read_after(&converse(password, &[(GREET, "FFAA15010218")], GREET), &[GREET]);
    }
    assert_read_after(&converse(None, &[], POLL), &[]);
    assert_read_after(&converse(Some(PASSWORD), &[], POLL), &[GREET]);
}

#[test]
fn a_wrong_password_is_reported_and_not_tried_again() {
    for replies in
        [&[GREETED, RANDOM, (PROVE_OWNER, "FFAA1801011A")][..], &[NOT_GREETED, (GREET_AS_OWNER, "FFAA15010117")]]
    {
        let bench = converse(Some(PASSWORD), replies, "");
        assert!(last_words(&bench).starts_with("the BLE module refuses the password"));
        assert!(bench.is_refused());
        assert_eq!(bench.requests().len(), replies.len());
    }
}

#[test]
fn a_missing_password_is_asked_for_and_not_guessed() {
    for greeting in [GREETED, NOT_GREETED] {
        let bench = converse(None, &[greeting], "");
        assert!(last_words(&bench).starts_with("the BLE module wants a password"));
        assert_eq!(steps(&bench), [GREET]);
    }
}

#[test]
fn a_recording_keeps_nothing_of_the_password() {
    let blanked = |request| {
        let mut request = hex::decode(request).unwrap();
        Jbd::blank_request(&mut request);
        hex::encode_upper(request)
    };
    assert_eq!(blanked(GREET_AS_OWNER), "FFAA150600000000000000");
    assert_eq!(blanked(PROVE_OWNER), "FFAA180600000000000000");
    assert_eq!(blanked(POLL), POLL);
}

#[test]
fn a_password_that_cannot_work_is_refused_without_being_quoted() {
    let serial = Setup { transport: Transport::Serial, ..setup(Some(PASSWORD)) };
    for setup in [setup(Some("4711")), setup(Some("4711é")), serial] {
        let message = Jbd::new(&setup).err().unwrap().to_string();
        assert!(message.contains("`password`") && !message.contains("4711"), "{message}");
    }
}
