//! Modbus TCP, as the Modbus messaging on TCP/IP implementation guide defines it.
//!
//! Drivers, recordings and `decode` know only RTU frames. So this link puts a read into TCP's envelope, and gives its
//! reply back with an address and a CRC. It sends nothing but reads.

use packwatch_sdk::checksum::crc16_modbus;
use packwatch_sdk::modbus::Read;
use packwatch_sdk::wire::Wire;

use crate::tcp::{TcpError, TcpLink, authority};

/// The transaction, the protocol and the length of the rest.
const HEADER_BYTES: usize = 6;
/// The unit, the function and up to 252 bytes of data.
const BODY_BYTES: std::ops::RangeInclusive<usize> = 2..=254;

pub(crate) const SILENCE_REMEDY: &str = "check the protocol, that `addresses` has the battery's unit number, and that \
                                         this is a Modbus TCP server; a transparent gateway needs tcp:";

/// A connection to a Modbus TCP server.
pub(crate) struct ModbusTcpLink {
    link: TcpLink,
    server: String,
    envelopes: Envelopes,
}

impl ModbusTcpLink {
    pub(crate) async fn open(host: &str, port: u16) -> Result<Self, TcpError> {
        let link = TcpLink::open(host, port).await?;
        Ok(Self { link, server: authority(host, port), envelopes: Envelopes::default() })
    }

    pub(crate) async fn receive(&mut self) -> Result<Vec<u8>, TcpError> {
        loop {
            match self.envelopes.take_reply() {
                Ok(Some(frame)) => return Ok(frame),
                Ok(None) => self.envelopes.received.extend(self.link.receive().await?),
                Err(NotModbusTcp) => return Err(TcpError::NotModbus { server: self.server.clone() }),
            }
        }
    }

    pub(crate) async fn send(&mut self, request: &[u8]) -> Result<(), TcpError> {
        let read = Read::parse(request).ok_or(TcpError::NotARead)?;
        self.link.send(&self.envelopes.wrap(read)).await
    }
}

#[derive(Default)]
struct Envelopes {
    received: Vec<u8>,
    /// That of the last request. A reply to any other has come too late, and would be taken for this one's.
    transaction: u16,
    unit: u8,
}

#[derive(Debug, PartialEq)]
struct NotModbusTcp;

impl Envelopes {
    fn wrap(&mut self, read: Read) -> Vec<u8> {
        self.transaction = self.transaction.wrapping_add(1);
        self.unit = read.address;
        let [body @ .., _, _] = read.to_bytes();
        [&self.transaction.to_be_bytes()[..], &[0, 0, 0, body.len() as u8], &body].concat()
    }

    /// The reply to the last request as an RTU frame, once all of it is there.
    fn take_reply(&mut self) -> Result<Option<Vec<u8>>, NotModbusTcp> {
        while let Some(length) = self.received.u16_be(4).map(usize::from) {
            if self.received.u16_be(2) != Some(0) || !BODY_BYTES.contains(&length) {
                return Err(NotModbusTcp);
            }
            if self.received.len() < HEADER_BYTES + length {
                break;
            }
            let is_awaited = self.received.u16_be(0) == Some(self.transaction);
            let mut frame: Vec<u8> = self.received.drain(..HEADER_BYTES + length).skip(HEADER_BYTES).collect();
            if is_awaited {
                // A server that is no gateway may name itself 0 or 255, whatever it was called.
                frame[0] = self.unit;
                frame.extend(crc16_modbus(&frame).to_le_bytes());
                return Ok(Some(frame));
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const READ: Read = Read::holding_registers(0x30, 5042, 2);

    #[test]
    fn a_read_goes_in_an_envelope_and_its_reply_comes_back_as_rtu_however_it_is_cut() {
        let mut envelopes = Envelopes::default();
        assert_eq!(envelopes.wrap(READ), [0, 1, 0, 0, 0, 6, 0x30, 0x03, 0x13, 0xB2, 0x00, 0x02]);
        for byte in [0, 1, 0, 0, 0, 7, 0xFF, 0x03, 0x04, 0xFF, 0x38, 0x00, 0x85] {
            assert_eq!(envelopes.take_reply(), Ok(None));
            envelopes.received.push(byte);
        }
        assert_eq!(envelopes.take_reply(), Ok(Some(vec![0x30, 0x03, 0x04, 0xFF, 0x38, 0x00, 0x85, 0xAA, 0x8A])));
    }

    #[test]
    fn a_late_reply_is_not_taken_for_that_to_the_next_read() {
        let mut envelopes = Envelopes::default();
        envelopes.wrap(READ);
        envelopes.wrap(Read::holding_registers(1, 0, 2));
        envelopes.received.extend([0, 1, 0, 0, 0, 7, 0x30, 0x03, 0x04, 0xFF, 0x38, 0x00, 0x85]);
        envelopes.received.extend([0, 2, 0, 0, 0, 3, 0x01, 0x83, 0x02]);
        assert_eq!(envelopes.take_reply(), Ok(Some(vec![0x01, 0x83, 0x02, 0xC0, 0xF1])));
        assert_eq!(envelopes.take_reply(), Ok(None));
    }

    #[test]
    fn other_traffic_is_an_error() {
        for traffic in [&b"HTTP/1.1 400"[..], &[0x01, 0x03, 0x02, 0x14, 0xA0, 0xB7, 0x3C], &[0, 0, 0, 0, 0, 0]] {
            let mut envelopes = Envelopes { received: traffic.into(), ..Envelopes::default() };
            assert_eq!(envelopes.take_reply(), Err(NotModbusTcp), "{traffic:02X?}");
        }
    }
}
