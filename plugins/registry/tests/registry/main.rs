//! What must hold for every built-in protocol.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod manual;
mod profiles;
mod pylontech_console;
mod read_only;
mod strangers;
mod vedirect;

use std::collections::BTreeSet;

use packwatch_registry::entries;
use packwatch_sdk::conformance::Kit;

#[test]
fn every_protocol_passes_the_conformance_kit_with_each_of_its_samples() {
    for entry in entries() {
        assert!(!entry.samples.is_empty(), "`{}` has no sample", entry.name());
        for conversation in entry.conversations().unwrap() {
            let kit = Kit::new(entry.protocol.clone(), conversation.overheard());
            kit.with_setup((entry.sample_setup)()).assert_passes();
        }
    }
}

#[test]
fn no_two_protocols_share_a_name() {
    let mut names = BTreeSet::from(["auto".to_owned()]);
    for entry in entries() {
        for name in entry.protocol.descriptor().names() {
            assert!(names.insert(name.to_owned()), "`{name}` is taken");
        }
    }
}
