//! Every protocol that is built into packwatch.
//!
//! The command line, the probe, the fuzzer, the read-only test, the conformance kit and the manual's table all take
//! their protocols from here. A brand is a module in `brands/` and one line in `brands.rs`. Its driver may be in that
//! module or in a crate of its own.

mod brands;
mod conversation;
mod entry;

use std::sync::Arc;

pub use brands::entries;
pub use conversation::{Conversation, SampleError};
pub use entry::Entry;
use packwatch_sdk::Protocol;

/// The built-in protocols, in the order in which a probe tries them.
pub fn protocols() -> Vec<Arc<dyn Protocol>> {
    entries().into_iter().map(|entry| entry.protocol).collect()
}
