//! Messages on a socket, in plaintext or encrypted.

use std::io::{self, ErrorKind};

use super::error::Fault;
use super::frame::{Deframer, Packet, encrypted_frame, plaintext_frame};
use super::key::ProxyKey;
use super::message::{Request, Response};
use super::network::Socket;
use super::noise::{self, Cipher, Handshake};
use crate::stream;

pub(super) struct Wire {
    socket: Box<dyn Socket>,
    deframer: Deframer,
    cipher: Option<Cipher>,
}

impl Wire {
    /// With a key it shakes hands, and never falls back to plaintext.
    pub(super) async fn open(socket: Box<dyn Socket>, key: Option<&ProxyKey>) -> Result<Self, Fault> {
        let mut wire = Self { socket, deframer: Deframer::default(), cipher: None };
        if let Some(key) = key {
            let (handshake, ours) = Handshake::start(noise::builder(key)?)?;
            wire.write(&[encrypted_frame(&[]), encrypted_frame(&ours)].concat()).await?;
            handshake.handle_hello(&wire.read_body().await?)?;
            wire.cipher = Some(handshake.finish(&wire.read_body().await?)?);
        }
        Ok(wire)
    }

    pub(super) async fn send(&mut self, request: Request) -> Result<(), Fault> {
        let packet = request.encode();
        let frame = match &mut self.cipher {
            Some(cipher) => encrypted_frame(&cipher.encrypt(&packet)?),
            None => plaintext_frame(&packet),
        };
        self.write(&frame).await
    }

    /// Dropping the future loses nothing.
    pub(super) async fn receive(&mut self) -> Result<Response, Fault> {
        loop {
            if let Some(packet) = self.poll_packet()? {
                return Response::decode(&packet);
            }
            self.read().await?;
        }
    }

    fn poll_packet(&mut self) -> Result<Option<Packet>, Fault> {
        match &mut self.cipher {
            Some(cipher) => self.deframer.poll_encrypted()?.map(|body| cipher.decrypt(&body)).transpose(),
            None => self.deframer.poll_plaintext(),
        }
    }

    async fn read_body(&mut self) -> Result<Vec<u8>, Fault> {
        loop {
            if let Some(body) = self.deframer.poll_encrypted()? {
                return Ok(body);
            }
            self.read().await?;
        }
    }

    async fn read(&mut self) -> Result<(), Fault> {
        // After a stall of the Wi-Fi much arrives at once, and the sources must get their turn to take it.
        tokio::task::yield_now().await;
        let bytes = stream::read(&mut self.socket).await.map_err(|cause| lost(&cause))?;
        self.deframer.handle_bytes(&bytes);
        Ok(())
    }

    async fn write(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        stream::write(&mut self.socket, bytes).await.map_err(|cause| lost(&cause))
    }
}

fn lost(cause: &io::Error) -> Fault {
    match cause.kind() {
        ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => Fault::Closed,
        _ => Fault::Unreachable,
    }
}
