//! The scripted proxy's sockets, on a network in memory.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::io::{AsyncWriteExt, DuplexStream, duplex};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::time::sleep;

use super::firmware::Firmware;
use crate::ble::esphome::error::Fault;
use crate::ble::esphome::frame::{Deframer, Packet, encrypted_frame, plaintext_frame};
use crate::ble::esphome::key::ProxyKey;
use crate::ble::esphome::network::{Network, Socket};
use crate::ble::esphome::noise::{self, Cipher};
use crate::stream;

/// On it, `shed` and `10.0.0.30` are the proxy.
pub(super) struct Lan(Arc<Mutex<Firmware>>);

impl Lan {
    pub(super) fn start(firmware: Arc<Mutex<Firmware>>) -> Self {
        let radio = firmware.clone();
        tokio::spawn(async move {
            loop {
                sleep(Duration::from_millis(500)).await;
                radio.lock().advertise();
            }
        });
        Self(firmware)
    }
}

#[async_trait]
impl Network for Lan {
    async fn look_up(&self, host: &str, port: u16) -> Vec<SocketAddr> {
        let is_known = ["shed", "10.0.0.30"].contains(&host);
        Vec::from_iter(is_known.then(|| SocketAddr::from(([10, 0, 0, 30], port))))
    }

    async fn connect(&self, _address: SocketAddr) -> Result<Box<dyn Socket>, Fault> {
        if !self.0.lock().is_on {
            sleep(Duration::from_secs(4)).await;
            return Err(Fault::Unreachable);
        }
        let (theirs, socket) = duplex(64 * 1024);
        let (sender, outbox) = unbounded_channel();
        let mut firmware = self.0.lock();
        firmware.connections += 1;
        let number = firmware.connections;
        firmware.clients.insert(number, sender);
        let client = Client { firmware: self.0.clone(), number, socket, deframer: Deframer::default(), cipher: None };
        tokio::spawn(client.run(outbox));
        Ok(Box::new(theirs))
    }
}

struct Client {
    firmware: Arc<Mutex<Firmware>>,
    number: usize,
    socket: DuplexStream,
    deframer: Deframer,
    cipher: Option<Cipher>,
}

impl Client {
    async fn run(mut self, outbox: UnboundedReceiver<Packet>) {
        self.serve(outbox).await;
        let is_on = self.firmware.lock().is_on;
        // Even after it is on again, nothing comes: the worst that a network can do.
        while !is_on && stream::read(&mut self.socket).await.is_ok() {}
        let mut firmware = self.firmware.lock();
        firmware.clients.remove(&self.number);
        if firmware.subscriber == Some(self.number) {
            firmware.unsubscribe();
        }
    }

    /// `None` is the end of the connection, here and below.
    async fn serve(&mut self, mut outbox: UnboundedReceiver<Packet>) -> Option<()> {
        let key = self.firmware.lock().key.clone();
        if let Some(key) = key {
            self.shake_hands(&key).await?;
        }
        loop {
            tokio::select! {
                packet = outbox.recv() => self.send(&packet?).await?,
                bytes = stream::read(&mut self.socket) => self.handle_bytes(&bytes.ok()?).await?,
            }
        }
    }

    async fn shake_hands(&mut self, key: &ProxyKey) -> Option<()> {
        self.read_body().await?;
        self.write(&encrypted_frame(b"\x01shed\0")).await?;
        let first = self.read_body().await?;
        let mut state = noise::builder(key).unwrap().build_responder().unwrap();
        if state.read_message(&first[1..], &mut []).is_err() {
            self.write(&encrypted_frame(b"\x01Handshake MAC failure")).await;
            return None;
        }
        let mut second = [0; 49];
        state.write_message(&[], &mut second[1..]).unwrap();
        self.cipher = Some(Cipher(state.into_transport_mode().unwrap()));
        self.write(&encrypted_frame(&second)).await
    }

    async fn read_body(&mut self) -> Option<Vec<u8>> {
        loop {
            match self.deframer.poll_encrypted() {
                Ok(Some(body)) => return Some(body),
                Ok(None) => self.deframer.handle_bytes(&stream::read(&mut self.socket).await.ok()?),
                Err(_) => {
                    self.write(&encrypted_frame(b"\x01Bad indicator byte")).await;
                    return None;
                }
            }
        }
    }

    async fn handle_bytes(&mut self, bytes: &[u8]) -> Option<()> {
        self.deframer.handle_bytes(bytes);
        loop {
            let polled = match &mut self.cipher {
                Some(cipher) => Ok(self.deframer.poll_encrypted().unwrap().map(|body| cipher.decrypt(&body).unwrap())),
                None => self.deframer.poll_plaintext(),
            };
            match polled {
                Ok(Some(request)) => self.firmware.lock().handle(self.number, &request),
                Ok(None) => return Some(()),
                Err(_) => {
                    self.write(b"\0Bad indicator byte").await;
                    return None;
                }
            }
        }
    }

    async fn send(&mut self, packet: &Packet) -> Option<()> {
        let frame = match &mut self.cipher {
            Some(cipher) => encrypted_frame(&cipher.encrypt(packet).unwrap()),
            None => plaintext_frame(packet),
        };
        self.write(&frame).await
    }

    async fn write(&mut self, bytes: &[u8]) -> Option<()> {
        self.socket.write_all(bytes).await.ok()
    }
}
