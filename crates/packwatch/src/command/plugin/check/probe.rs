//! Holds what a driver declares safe for a stranger against the writes of every known protocol.

use std::collections::BTreeSet;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use packwatch_sdk::writes::protocol_written_by;
use packwatch_sdk::{Input, Protocol, SafeRequests, Setup, Transport, panic_message};

/// What a probe would send for a driver.
pub(super) enum Declaration {
    /// This many different reads.
    Reads(usize),
    Undeclared,
    /// It opens on no live link with these options.
    Unknown,
}

impl fmt::Display for Declaration {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Reads(0) => formatter.write_str("a probe only listens"),
            Self::Reads(1) => formatter.write_str("a probe may send 1 request, which is a write in no known protocol"),
            Self::Reads(count) => {
                write!(formatter, "a probe may send {count} requests, none a write in a known protocol")
            }
            Self::Undeclared => formatter.write_str(
                "it declares no safe requests, so a probe sends whatever is not a known write; add `begin_probe`",
            ),
            Self::Unknown => formatter.write_str("it opens on no live link, so its safe requests are not checked"),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub(super) enum ProbeFault {
    #[error(
        "it declares {request} safe for a stranger, but that is a write in {protocol}; take it out of `begin_probe`"
    )]
    Write { request: String, protocol: &'static str },
    #[error("the driver panicked before a probe: {0}")]
    Panicked(String),
}

pub(super) fn examine(protocol: &dyn Protocol, setup: &Setup) -> Result<Declaration, ProbeFault> {
    let descriptor = protocol.descriptor();
    let transports: &[Transport] = match descriptor.input {
        // The collector never sends on CAN.
        Input::Can => return Ok(Declaration::Reads(0)),
        Input::Bytes if !protocol.ble().is_spoken() => &[Transport::Serial],
        Input::Bytes => &[Transport::Serial, Transport::Ble],
    };
    let declare = |&transport| Some(protocol.open(&Setup { transport, ..setup.clone() }).ok()?.begin_probe(&[]));
    let declarations = catch_unwind(AssertUnwindSafe(|| transports.iter().filter_map(declare).collect::<Vec<_>>()));
    let declarations = declarations.map_err(|panic| ProbeFault::Panicked(panic_message(&*panic).into()))?;

    let mut requests = BTreeSet::new();
    for declaration in &declarations {
        if let SafeRequests::Only(declared) = declaration {
            requests.extend(declared);
        }
    }
    for request in &requests {
        if let Some(protocol) = protocol_written_by(request) {
            return Err(ProbeFault::Write { request: format!("{request:02X?}"), protocol });
        }
    }
    if declarations.is_empty() {
        Ok(Declaration::Unknown)
    } else if declarations.contains(&SafeRequests::Undeclared) {
        Ok(Declaration::Undeclared)
    } else {
        Ok(Declaration::Reads(requests.len()))
    }
}
