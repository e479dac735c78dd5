//! BLE notifications in a btsnoop log, as Android and `btmon` write it.

use std::collections::HashMap;
use std::io::{BufRead, ErrorKind, Read};

use packwatch_model::Timestamp;
use packwatch_sdk::wire::Wire;

use crate::capture::reader::Input;
use crate::capture::{CaptureError, Chunk, Payload};

pub(crate) const MAGIC: &[u8] = b"btsnoop\0";

/// The Unix epoch on the log's clock, which counts microseconds from the year 0.
const UNIX_EPOCH_US: i64 = 0x00DC_DDB3_0F2F_8000;
/// An ACL packet's length field has 16 bits, so only damage gives more.
const MAX_PACKET_BYTES: u32 = 0x1_0010;
const ATTRIBUTE_CHANNEL: u16 = 4;
const NOTIFICATION: u8 = 0x1B;
const INDICATION: u8 = 0x1D;

/// How the log marks the type and direction of a packet.
#[derive(Clone, Copy)]
enum Datalink {
    Plain,
    Uart,
    Monitor,
}

pub(crate) struct BtsnoopReader<'a> {
    input: Input<'a>,
    datalink: Datalink,
    /// The L2CAP packet that is being put together, by connection.
    partial: HashMap<u16, Vec<u8>>,
    first_connection: Option<u16>,
    warned: bool,
    after_warning: Option<Chunk>,
}

impl<'a> BtsnoopReader<'a> {
    pub(crate) fn new(mut input: Input<'a>) -> Result<Self, CaptureError> {
        let mut header = [0; 16];
        input.read_exact(&mut header)?;
        let datalink = match header.u32_be(12) {
            Some(1001) => Datalink::Plain,
            Some(1002) => Datalink::Uart,
            Some(2001) => Datalink::Monitor,
            _ => return Err(CaptureError::Unsupported("a btsnoop log of an unknown link type; log HCI packets")),
        };
        Ok(Self {
            input,
            datalink,
            partial: HashMap::new(),
            first_connection: None,
            warned: false,
            after_warning: None,
        })
    }

    pub(crate) fn read(&mut self) -> Result<Option<Chunk>, CaptureError> {
        if let Some(chunk) = self.after_warning.take() {
            return Ok(Some(chunk));
        }
        while !self.input.fill_buf()?.is_empty() {
            let mut header = [0; 24];
            self.read_exact(&mut header)?;
            let length = header.u32_be(4).filter(|length| *length <= MAX_PACKET_BYTES);
            let damaged = CaptureError::Unsupported("a damaged btsnoop log; copy it from the phone again, as binary");
            let mut packet = vec![0; length.ok_or(damaged)? as usize];
            self.read_exact(&mut packet)?;

            let acl = self.received_acl(header.u32_be(8).unwrap_or(0), &packet);
            let Some((connection, value)) = acl.and_then(|acl| self.notification(acl)) else { continue };
            let time_us = header.array(16).and_then(|time| i64::from_be_bytes(time).checked_sub(UNIX_EPOCH_US));
            let time = time_us.and_then(|time_us| Timestamp::from_microsecond(time_us).ok());
            let chunk = Chunk { time, payload: Payload::Bytes(value) };
            if *self.first_connection.get_or_insert(connection) != connection && !self.warned {
                (self.warned, self.after_warning) = (true, Some(chunk));
                return Err(CaptureError::SeveralConnections);
            }
            return Ok(Some(chunk));
        }
        Ok(None)
    }

    fn read_exact(&mut self, bytes: &mut [u8]) -> Result<(), CaptureError> {
        self.input.read_exact(bytes).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => CaptureError::CutOff,
            _ => error.into(),
        })
    }

    fn received_acl<'p>(&self, flags: u32, packet: &'p [u8]) -> Option<&'p [u8]> {
        match self.datalink {
            Datalink::Plain => (flags & 0b11 == 0b01).then_some(packet),
            Datalink::Uart => packet.strip_prefix(&[0x02]).filter(|_| flags & 1 == 1),
            Datalink::Monitor => (flags & 0xFFFF == 5).then_some(packet),
        }
    }

    /// The connection and the value, once `acl` completes a notification.
    fn notification(&mut self, acl: &[u8]) -> Option<(u16, Vec<u8>)> {
        let word = acl.u16_le(0)?;
        let (connection, continues) = (word & 0x0FFF, word >> 12 & 0b11 == 0b01);
        let earlier = self.partial.remove(&connection);
        let mut packet = if continues { earlier? } else { Vec::new() };
        packet.extend_from_slice(acl.get(4..)?);
        let Some(body) = packet.u16_le(0).and_then(|length| packet.get(4..4 + usize::from(length))) else {
            self.partial.insert(connection, packet);
            return None;
        };
        match (packet.u16_le(2)?, body) {
            (ATTRIBUTE_CHANNEL, [NOTIFICATION | INDICATION, _, _, value @ ..]) => Some((connection, value.to_vec())),
            _ => None,
        }
    }
}
