//! The two framings on a proxy's TCP port.
//!
//! Plaintext is `00`, the payload's length and the message's type as varints, and the payload. With encryption it is
//! `01`, a big-endian 16-bit length, and a body for [`noise`](super::noise).

use prost::encoding::encode_varint;

use super::error::Fault;

/// The most that a proxy itself accepts. What it sends stays under 2 KiB.
const MAX_MESSAGE_BYTES: usize = 32 * 1024;
/// Enough for any length within the limit, and for any type.
const MAX_VARINT_BYTES: usize = 3;

const PLAINTEXT: u8 = 0;
const ENCRYPTED: u8 = 1;

const NO_FRAME: Fault = Fault::Garbled("something that is not ESPHome's API");
const TOO_LONG: Fault = Fault::Garbled("a message above the limit of 32 KiB");

/// A message whose payload is not decoded.
#[derive(PartialEq, Eq)]
#[cfg_attr(test, derive(Debug))]
pub(super) struct Packet {
    pub(super) kind: u16,
    pub(super) payload: Vec<u8>,
}

pub(super) fn plaintext_frame(packet: &Packet) -> Vec<u8> {
    let mut frame = vec![PLAINTEXT];
    encode_varint(packet.payload.len() as u64, &mut frame);
    encode_varint(packet.kind.into(), &mut frame);
    frame.extend(&packet.payload);
    frame
}

/// `body` is a handshake or one of our requests, and so far shorter than its length field allows.
pub(super) fn encrypted_frame(body: &[u8]) -> Vec<u8> {
    let mut frame = vec![ENCRYPTED];
    frame.extend((body.len() as u16).to_be_bytes());
    frame.extend(body);
    frame
}

/// Cuts what arrives into frames. A stream cannot be resynchronised, so an error is final.
#[derive(Default)]
pub(super) struct Deframer {
    received: Vec<u8>,
    /// Only the first byte of a connection tells that the two ends disagree about encryption.
    has_framed: bool,
}

impl Deframer {
    pub(super) fn handle_bytes(&mut self, bytes: &[u8]) {
        self.received.extend(bytes);
    }

    pub(super) fn poll_plaintext(&mut self) -> Result<Option<Packet>, Fault> {
        let rest = match self.received.as_slice() {
            [] => return Ok(None),
            [PLAINTEXT, rest @ ..] => rest,
            [ENCRYPTED, ..] if !self.has_framed => return Err(Fault::KeyMissing),
            _ => return Err(NO_FRAME),
        };
        let Some((length, rest)) = split_varint(rest)? else { return Ok(None) };
        if length > MAX_MESSAGE_BYTES {
            return Err(TOO_LONG);
        }
        let Some((kind, rest)) = split_varint(rest)? else { return Ok(None) };
        let kind = u16::try_from(kind).map_err(|_| NO_FRAME)?;
        let header_bytes = self.received.len() - rest.len();
        Ok(self.take(header_bytes, length).map(|payload| Packet { kind, payload }))
    }

    /// The body of the next frame.
    pub(super) fn poll_encrypted(&mut self) -> Result<Option<Vec<u8>>, Fault> {
        let length = match *self.received.as_slice() {
            [ENCRYPTED, high, low, ..] => usize::from(u16::from_be_bytes([high, low])),
            [] | [ENCRYPTED, ..] => return Ok(None),
            [PLAINTEXT, ..] if !self.has_framed => return Err(Fault::KeyUnwanted),
            _ => return Err(NO_FRAME),
        };
        if length > MAX_MESSAGE_BYTES {
            return Err(TOO_LONG);
        }
        Ok(self.take(3, length))
    }

    /// Removes a frame if all of it is there, and returns what follows its header.
    fn take(&mut self, header_bytes: usize, length: usize) -> Option<Vec<u8>> {
        let end = header_bytes + length;
        let content = self.received.get(header_bytes..end)?.to_vec();
        self.received.drain(..end);
        self.has_framed = true;
        Some(content)
    }
}

/// A number and what follows it, or `None` while it is incomplete.
fn split_varint(bytes: &[u8]) -> Result<Option<(usize, &[u8])>, Fault> {
    let mut number = 0;
    for index in 0..MAX_VARINT_BYTES {
        let Some(byte) = bytes.get(index) else { return Ok(None) };
        number |= usize::from(byte & 0x7F) << (7 * index);
        if byte & 0x80 == 0 {
            return Ok(Some((number, &bytes[index + 1..])));
        }
    }
    Err(NO_FRAME)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn holding(bytes: &[u8]) -> Deframer {
        let mut deframer = Deframer::default();
        deframer.handle_bytes(bytes);
        deframer
    }

    #[test]
    fn frames_are_found_however_the_stream_is_cut() {
        let long = Packet { kind: 300, payload: vec![7; 200] };
        assert_eq!(plaintext_frame(&long)[..6], [0x00, 0xC8, 0x01, 0xAC, 0x02, 7]);
        let stream = [plaintext_frame(&long), vec![0x00, 0x00, 0x08]].concat();
        for piece_bytes in [1, 2, 204, 1000] {
            let mut deframer = Deframer::default();
            let mut packets = Vec::new();
            for piece in stream.chunks(piece_bytes) {
                deframer.handle_bytes(piece);
                packets.extend(std::iter::from_fn(|| deframer.poll_plaintext().unwrap()));
            }
            assert_eq!(packets, [Packet { kind: 300, payload: vec![7; 200] }, Packet { kind: 8, payload: vec![] }]);
        }
    }

    #[test]
    fn an_encrypted_frame_waits_for_its_whole_body() {
        assert_eq!(encrypted_frame(&[9, 8]), [1, 0, 2, 9, 8]);
        let mut deframer = Deframer::default();
        for byte in [1, 0, 2, 9] {
            deframer.handle_bytes(&[byte]);
            assert_eq!(deframer.poll_encrypted(), Ok(None));
        }
        deframer.handle_bytes(&[8]);
        assert_eq!(deframer.poll_encrypted(), Ok(Some(vec![9, 8])));
    }

    #[test]
    fn only_the_first_byte_tells_of_a_missing_or_an_unwanted_key() {
        assert_eq!(holding(&[1]).poll_plaintext(), Err(Fault::KeyMissing));
        assert_eq!(holding(b"\0Bad indicator byte").poll_encrypted(), Err(Fault::KeyUnwanted));
        let mut later = holding(&[0, 0, 8, 1]);
        assert!(later.poll_plaintext().is_ok());
        assert_eq!(later.poll_plaintext(), Err(NO_FRAME));
    }

    #[test]
    fn what_is_too_long_or_no_frame_is_refused_from_its_header() {
        assert_eq!(holding(&[0, 0x80, 0x80, 0x02]).poll_plaintext(), Ok(None));
        assert_eq!(holding(&[0, 0x81, 0x80, 0x02]).poll_plaintext(), Err(TOO_LONG));
        assert_eq!(holding(&[1, 0x80, 0x01]).poll_encrypted(), Err(TOO_LONG));
        assert_eq!(holding(&[0, 0x80, 0x80, 0x80]).poll_plaintext(), Err(NO_FRAME));
        assert_eq!(holding(b"HTTP/1.1 400").poll_plaintext(), Err(NO_FRAME));
    }
}
