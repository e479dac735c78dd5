//! Recognises a capture that holds nothing but the requests of a protocol, by asking its driver what it would send.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use packwatch_link::capture::Payload;
use packwatch_sdk::{Protocol, Setup, Transport};
use packwatch_source::{Decoder, Outcome, PackNaming};

use super::sample::Sample;

/// Long enough for a driver to try each of its variants and each address of a bus.
const SILENT_TIME: Duration = Duration::from_secs(600);
const MAX_WAKES: usize = 2000;

/// Whether the sample is requests of `protocol`, with no more than a little noise or a cut one between them.
pub(super) fn is_echo(sample: &Sample, protocol: &Arc<dyn Protocol>) -> bool {
    let mut requests = requests_to_silence(protocol, Transport::Serial);
    requests.extend(requests_to_silence(protocol, Transport::Ble));
    let mut stream = Vec::new();
    for chunk in sample.chunks() {
        if let Payload::Bytes(bytes) = &chunk.payload {
            stream.extend_from_slice(bytes);
        }
    }

    let mut rest = &stream[..];
    let mut request_count = 0;
    let mut stray_bytes = 0;
    while !rest.is_empty() {
        if let Some(request) = requests.iter().find(|request| rest.starts_with(request)) {
            request_count += 1;
            rest = &rest[request.len()..];
        } else if requests.iter().any(|request| request.starts_with(rest)) {
            break;
        } else {
            stray_bytes += 1;
            rest = &rest[1..];
        }
    }
    // A half-duplex adapter often adds a byte as it turns round.
    request_count > 0 && stray_bytes <= 2 * request_count
}

/// What the driver sends to a battery that never answers.
fn requests_to_silence(protocol: &Arc<dyn Protocol>, transport: Transport) -> BTreeSet<Vec<u8>> {
    let setup = Setup { transport, ..Setup::default() };
    let mut decoder = Decoder::new(protocol.clone(), setup, PackNaming::new("echo"), false);
    let mut outcomes = Vec::new();
    if decoder.start().is_ok() {
        for _ in 0..MAX_WAKES {
            let Some(deadline) = decoder.deadline().filter(|deadline| *deadline <= SILENT_TIME) else { break };
            decoder.advance(deadline, &mut outcomes);
        }
    }
    let request = |outcome| if let Outcome::Send(request) = outcome { Some(request) } else { None };
    outcomes.into_iter().filter_map(request).filter(|request| !request.is_empty()).collect()
}
