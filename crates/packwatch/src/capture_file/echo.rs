//! Recognises a capture that holds nothing but the requests of a protocol, by asking its driver what it would send.

use std::collections::BTreeSet;
use std::sync::Arc;

use packwatch_link::capture::Payload;
use packwatch_sdk::{Protocol, Setup, Transport};
use packwatch_source::{Decoder, DryRun, PackNaming};

use super::sample::Sample;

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
    let decoder = Decoder::new(protocol.clone(), setup, PackNaming::new("echo"), false);
    DryRun::new(decoder).map(|unanswered| unanswered.request).collect()
}
