//! A BMS on a loopback port that plays a sample of its protocol.

use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use packwatch_registry::Conversation;

/// How often it sends what comes unasked.
const PUSH_INTERVAL: Duration = Duration::from_secs(1);

/// It serves until the tests end.
pub(super) struct SampledBms {
    pub(super) port: u16,
    received: Arc<Mutex<Vec<u8>>>,
}

impl SampledBms {
    /// With a `key`, it answers only requests of its module, which start with `FF`, until it has been sent that one.
    pub(super) fn start(sample: &str, key: Option<Vec<u8>>) -> Self {
        let conversation: Conversation = sample.parse().unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let bms = Self { port: listener.local_addr().unwrap().port(), received: Arc::default() };
        let received = bms.received.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                // An error is the end of that connection.
                let _ = serve(client, &conversation, key.as_deref(), &received);
            }
        });
        bms
    }

    pub(super) fn received(&self) -> Vec<u8> {
        self.received.lock().unwrap().clone()
    }
}

fn serve(
    mut client: TcpStream,
    conversation: &Conversation,
    mut key: Option<&[u8]>,
    received: &Mutex<Vec<u8>>,
) -> std::io::Result<()> {
    client.set_read_timeout(Some(PUSH_INTERVAL))?;
    let mut unanswered = Vec::new();
    let mut buffer = [0; 512];
    loop {
        let piece = match client.read(&mut buffer) {
            Ok(0) => return Ok(()),
            Ok(length) => &buffer[..length],
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                client.write_all(&conversation.unasked)?;
                continue;
            }
            Err(error) => return Err(error),
        };
        received.lock().unwrap().extend(piece);
        unanswered.extend(piece);
        // A request may come in pieces, and behind others that the sample does not hold.
        let mut endings = (0..unanswered.len()).map(|start| &unanswered[start..]);
        if let Some(request) = endings.find(|ending| !conversation.answer(ending).is_empty()) {
            key.take_if(|key| *key == request);
            if key.is_none() || request[0] == 0xFF {
                client.write_all(conversation.answer(request))?;
            }
            unanswered.clear();
        }
    }
}
