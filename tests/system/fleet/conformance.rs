//! The sinks' conformance test for the `nats` sink, against the real server.

use std::path::Path;

use packwatch_fleet::message::Message;
use packwatch_harness::Signal;
use packwatch_sinks::conformance::{self, Destination, Rig, RigType, marks_in};

use super::nats::Nats;

const MAX_PAYLOAD_BYTES: usize = 4096;

inventory::submit!(RigType { sink_type: "nats", start: Server::start });

/// The sinks' own crate tests the others, with no server.
#[test]
fn every_durable_sink_of_another_crate_conforms() {
    assert_eq!(conformance::check(|sink_type| sink_type.crate_name() != "packwatch_sinks"), ["nats"]);
}

struct Server {
    nats: Nats,
    state: Destination,
}

impl Server {
    fn start(_: &Path) -> Box<dyn Rig> {
        Box::new(Self { nats: Nats::single(&configuration("right")).with_token("right"), state: Destination::Up })
    }
}

impl Rig for Server {
    fn table(&self) -> String {
        format!("{}token = 'right'\nflush_interval = '100ms'", self.nats.keys("url"))
    }

    fn set(&mut self, state: Destination) {
        match state {
            Destination::Up if self.state == Destination::Hanging => self.nats.signal(Signal::CONT),
            Destination::Up => self.nats.reconfigure(&configuration("right")),
            Destination::Down => self.nats.kill(),
            Destination::Refusing => self.nats.reconfigure(&configuration("other")),
            Destination::Hanging => self.nats.signal(Signal::STOP),
        }
        self.state = state;
    }

    fn received(&self) -> Vec<u64> {
        let messages = self.nats.payloads().into_iter().map(|payload| Message::decode(&payload).unwrap());
        let events: Vec<_> = messages.flat_map(|message| message.events).collect();
        marks_in(&serde_json::to_string(&events).unwrap())
    }

    /// Too large, however well it is compressed.
    fn unacceptable_text(&self) -> Option<String> {
        let mut random = fastrand::Rng::with_seed(1);
        Some((0..2 * MAX_PAYLOAD_BYTES).map(|_| random.alphanumeric()).collect())
    }
}

fn configuration(token: &str) -> String {
    format!("max_payload: {MAX_PAYLOAD_BYTES}\nauthorization {{ token: {token} }}")
}
