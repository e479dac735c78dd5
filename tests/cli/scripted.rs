//! A device behind a gateway that answers as a test tells it to.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

/// Serves one client at a time on loopback, until it is dropped.
pub(crate) struct ScriptedDevice {
    address: String,
    requests: Arc<Mutex<Vec<Vec<u8>>>>,
    is_dropped: Arc<AtomicBool>,
}

impl ScriptedDevice {
    /// `answer` gives the reply to each request, or `None` to hang up.
    pub(crate) fn start(mut answer: impl FnMut(&[u8]) -> Option<Vec<u8>> + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let device = Self { address, requests: Arc::default(), is_dropped: Arc::default() };
        let requests = device.requests.clone();
        let is_dropped = device.is_dropped.clone();
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten().take_while(|_| !is_dropped.load(Ordering::Relaxed)) {
                let mut buffer = [0; 256];
                while let Ok(length @ 1..) = client.read(&mut buffer) {
                    requests.lock().unwrap().push(buffer[..length].to_vec());
                    let is_answered = answer(&buffer[..length]).is_some_and(|reply| client.write_all(&reply).is_ok());
                    if !is_answered {
                        break;
                    }
                }
            }
        });
        device
    }

    pub(crate) fn link(&self) -> String {
        format!("tcp:{}", self.address)
    }

    pub(crate) fn source_table(&self, name: &str, protocol: &str) -> String {
        format!("[sources.{name}]\nprotocol = \"{protocol}\"\nlink = \"{}\"\n", self.link())
    }

    /// What has arrived since the last call.
    pub(crate) fn take_requests(&self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.requests.lock().unwrap())
    }
}

impl Drop for ScriptedDevice {
    fn drop(&mut self) {
        self.is_dropped.store(true, Ordering::Relaxed);
        // Wakes the thread, which waits for a client.
        drop(TcpStream::connect(&self.address));
    }
}
