//! The fuzzer's way into the parsers of what a proxy sends.

use super::advertisement::Sightings;
use super::frame::{Deframer, Packet};
use super::gatt::GattTable;
use super::message::{Event, Response};
use super::noise::{self, Handshake, decrypted_packet};
use super::router::Router;
use crate::ble::uuid::short_uuid;

/// Takes `input` for all that a proxy sends, in either framing. No fuzzer could forge a tag, so the body of each
/// encrypted frame is tried as a handshake, and as if it had been decrypted.
#[doc(hidden)]
pub fn fuzz_proxy_input(input: &[u8]) {
    let mut deframer = Deframer::default();
    deframer.handle_bytes(input);
    let mut packets = Vec::from_iter(std::iter::from_fn(|| deframer.poll_plaintext().ok()?));
    let bodies = Vec::from_iter(std::iter::from_fn(|| deframer.poll_encrypted().ok()?));
    packets.extend(bodies.iter().filter_map(|body| decrypted_packet(body).ok()));
    read_packets(&packets);

    if let [hello, answer, ..] = bodies.as_slice()
        && let Ok(key) = "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=".parse()
        && let Ok(builder) = noise::builder(&key)
        && let Ok((handshake, _)) = Handshake::start(builder)
    {
        let _ = handshake.handle_hello(hello);
        let _ = handshake.finish(answer);
    }
}

fn read_packets(packets: &[Packet]) {
    let mut sightings = Sightings::default();
    let mut table = GattTable::default();
    let mut router = Router::new();
    for packet in packets {
        let Ok(Response::Bluetooth(event)) = Response::decode(packet) else { continue };
        match &event {
            Event::Advertisements(batch) => {
                for raw in &batch.entries {
                    sightings.handle(raw);
                }
            }
            Event::Services(batch) => table.add(&batch.services, &[short_uuid(0xFFE0)], 23),
            _ => {}
        }
        router.handle_event(event);
    }
}
