//! A proxy's encryption. Everything here is the body of an [encrypted frame](super::frame::encrypted_frame).

use snow::{Builder, HandshakeState, TransportState};

use super::error::Fault;
use super::frame::Packet;
use super::key::ProxyKey;

const PATTERN: &str = "Noise_NNpsk0_25519_ChaChaPoly_SHA256";
const PROLOGUE: &[u8] = b"NoiseAPIInit\0\0";
const HANDSHAKE_BYTES: usize = 48;
const TAG_BYTES: usize = 16;
/// How much of a proxy's reason for a refusal is quoted.
const MAX_REASON_BYTES: usize = 64;

/// The first byte of a proxy's hello, which names the pattern above.
const CHOSEN_PATTERN: u8 = 1;
/// The first byte of a handshake message, and of a refusal in its place.
const ACCEPTED: u8 = 0;
const REFUSED: u8 = 1;

const NO_HANDSHAKE: Fault = Fault::Garbled("a handshake that cannot be understood");
const UNREADABLE: Fault = Fault::Garbled("a message that cannot be decrypted");

pub(super) fn builder(key: &ProxyKey) -> Result<Builder<'_>, snow::Error> {
    Builder::new(PATTERN.parse()?).prologue(PROLOGUE)?.psk(0, key.expose())
}

/// Our end of a handshake. Each end sends two bodies: a hello, of which ours is empty, and a Noise message.
pub(super) struct Handshake(HandshakeState);

impl Handshake {
    /// Also returns our Noise message.
    pub(super) fn start(builder: Builder<'_>) -> Result<(Self, Vec<u8>), Fault> {
        let mut state = builder.build_initiator()?;
        let mut body = vec![ACCEPTED; 1 + HANDSHAKE_BYTES];
        state.write_message(&[], &mut body[1..])?;
        Ok((Self(state), body))
    }

    /// The proxy's name and address follow, which packwatch has no use for.
    pub(super) fn handle_hello(&self, body: &[u8]) -> Result<(), Fault> {
        if body.first() == Some(&CHOSEN_PATTERN) { Ok(()) } else { Err(NO_HANDSHAKE) }
    }

    pub(super) fn finish(mut self, body: &[u8]) -> Result<Cipher, Fault> {
        match body {
            [ACCEPTED, message @ ..] if message.len() == HANDSHAKE_BYTES => {
                self.0.read_message(message, &mut []).map_err(|_| Fault::KeyWrong)?;
                Ok(Cipher(self.0.into_transport_mode()?))
            }
            [REFUSED, reason @ ..] if reason == b"Handshake MAC failure" => Err(Fault::KeyWrong),
            [REFUSED, reason @ ..] => {
                let reason = String::from_utf8_lossy(&reason[..reason.len().min(MAX_REASON_BYTES)]);
                Err(Fault::HandshakeRefused { reason: reason.into() })
            }
            _ => Err(NO_HANDSHAKE),
        }
    }
}

/// Encrypts and decrypts packets, each as its type and its length in 16 big-endian bits, and its payload.
pub(super) struct Cipher(pub(super) TransportState);

impl Cipher {
    pub(super) fn encrypt(&mut self, packet: &Packet) -> Result<Vec<u8>, Fault> {
        let mut plain = packet.kind.to_be_bytes().to_vec();
        // Noise refuses a message that is too long for this.
        plain.extend((packet.payload.len() as u16).to_be_bytes());
        plain.extend(&packet.payload);
        let mut body = vec![0; plain.len() + TAG_BYTES];
        self.0.write_message(&plain, &mut body)?;
        Ok(body)
    }

    pub(super) fn decrypt(&mut self, body: &[u8]) -> Result<Packet, Fault> {
        let mut plain = vec![0; body.len()];
        let length = self.0.read_message(body, &mut plain).map_err(|_| UNREADABLE)?;
        plain.truncate(length);
        decrypted_packet(&plain)
    }
}

pub(super) fn decrypted_packet(plain: &[u8]) -> Result<Packet, Fault> {
    let (kind, rest) = plain.split_first_chunk().ok_or(UNREADABLE)?;
    let (length, rest) = rest.split_first_chunk().ok_or(UNREADABLE)?;
    let payload = rest.get(..usize::from(u16::from_be_bytes(*length))).ok_or(UNREADABLE)?;
    Ok(Packet { kind: u16::from_be_bytes(*kind), payload: payload.into() })
}

#[cfg(test)]
mod tests {
    use super::*;

    // Python's noiseprotocol gives the same bytes, with the key 00 to 1F and ephemeral secrets of all 11 and all 22.
    const OURS: &str =
        "007b4e909bbe7ffe44c465a220037d608ee35897d31ef972f07f74892cb0f73f13d1bc1a38b6793685dc7e2ffdf8ea0933";
    const THEIRS: &str =
        "000faa684ed28867b97f4a6a2dee5df8ce974e76b7018e3f22a1c4cf2678570f207336b95933b321b1ae86673f689f5c9f";
    const PING: &str = "082a88d4457b72646ca1ef304be34f8ffac1f659";
    const PONG: &str = "d9423bf48bdea62bb10bbd87a7fb5ecc26721050";

    fn start() -> (Handshake, Vec<u8>) {
        let key = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=".parse().unwrap();
        Handshake::start(builder(&key).unwrap().fixed_ephemeral_key_for_testing_only(&[0x11; 32])).unwrap()
    }

    #[test]
    fn the_handshake_and_a_message_each_way_agree_with_another_implementation() {
        let (handshake, ours) = start();
        assert_eq!(hex::encode(ours), OURS);
        let mut cipher = handshake.finish(&hex::decode(THEIRS).unwrap()).unwrap();
        assert_eq!(hex::encode(cipher.encrypt(&Packet { kind: 7, payload: vec![] }).unwrap()), PING);
        let pong = hex::decode(PONG).unwrap();
        assert_eq!(cipher.decrypt(&pong), Ok(Packet { kind: 8, payload: vec![] }));
        assert_eq!(cipher.decrypt(&pong), Err(UNREADABLE), "a replay");
    }

    #[test]
    fn a_refusal_or_an_answer_without_the_key_ends_the_handshake() {
        let finish = |body: &[u8]| start().0.finish(body).err().unwrap();
        assert_eq!(finish(b"\x01Handshake MAC failure"), Fault::KeyWrong);
        assert_eq!(finish(&[0; 49]), Fault::KeyWrong);
        assert_eq!(finish(&[0; 48]), NO_HANDSHAKE);
        assert!(finish(b"\x01Busy\n\x1b").to_string().contains(r#"("Busy\n\u{1b}")"#));
    }

    #[test]
    fn a_decrypted_message_must_hold_the_length_that_it_claims() {
        assert_eq!(decrypted_packet(&[1, 2, 0, 1, 9]), Ok(Packet { kind: 258, payload: vec![9] }));
        assert_eq!(decrypted_packet(&[1, 2, 0, 2, 9]), Err(UNREADABLE));
        assert_eq!(decrypted_packet(&[1, 2, 0]), Err(UNREADABLE));
    }
}
