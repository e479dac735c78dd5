//! BLE notifications and writes in a btsnoop log, as Android and `btmon` write it.

use std::collections::{HashMap, VecDeque};
use std::io::{BufRead, ErrorKind};

use packwatch_model::Timestamp;
use packwatch_sdk::wire::Wire;

use super::chunk::{Chunk, Direction, Payload};
use super::error::CaptureError;

pub(super) const MAGIC: &[u8] = b"btsnoop\0";

/// The Unix epoch on the log's clock, which counts microseconds from the year 0.
const UNIX_EPOCH_US: i64 = 0x00DC_DDB3_0F2F_8000;
/// An ACL packet's length field has 16 bits, so only damage gives more.
const MAX_PACKET_BYTES: u32 = 0x1_0010;
const HANDLE_MASK: u16 = 0x0FFF;
const ATTRIBUTE_CHANNEL: u16 = 4;
const WRITE_REQUEST: u8 = 0x12;
const WRITE_COMMAND: u8 = 0x52;
const NOTIFICATION: u8 = 0x1B;
const INDICATION: u8 = 0x1D;
const DISCONNECTION_COMPLETE: u8 = 0x05;
const LE_META_EVENT: u8 = 0x3E;
/// The plain subevent and the two enhanced ones, which all start alike.
const LE_CONNECTION_COMPLETE: [u8; 3] = [0x01, 0x0A, 0x29];
const SUCCESS: u8 = 0;

/// How the log marks the type and direction of a packet.
#[derive(Clone, Copy)]
enum Datalink {
    Plain,
    Uart,
    Monitor,
}

enum Packet<'a> {
    Event(&'a [u8]),
    Acl(Direction, &'a [u8]),
    Other,
}

pub(super) struct BtsnoopReader<R> {
    input: R,
    datalink: Datalink,
    /// The L2CAP packet that is being put together, by connection handle and direction.
    partial: HashMap<(u16, Direction), Vec<u8>>,
    peers: Peers,
}

impl<R: BufRead> BtsnoopReader<R> {
    pub(super) fn new(mut input: R) -> Result<Self, CaptureError> {
        let mut header = [0; 16];
        input.read_exact(&mut header)?;
        let datalink = match header.u32_be(12) {
            Some(1001) => Datalink::Plain,
            Some(1002) => Datalink::Uart,
            Some(2001) => Datalink::Monitor,
            _ => return Err(CaptureError::Unsupported("a btsnoop log of an unknown link type; log HCI packets")),
        };
        Ok(Self { input, datalink, partial: HashMap::new(), peers: Peers::default() })
    }

    /// Adds what the next packet holds to `items`. False at the end.
    pub(super) fn read(
        &mut self,
        items: &mut VecDeque<Result<(Direction, Chunk), CaptureError>>,
    ) -> Result<bool, CaptureError> {
        if self.input.fill_buf()?.is_empty() {
            return Ok(false);
        }
        let mut header = [0; 24];
        self.read_exact(&mut header)?;
        let length = header.u32_be(4).filter(|length| *length <= MAX_PACKET_BYTES);
        let damaged = CaptureError::Unsupported("a damaged btsnoop log; copy it from the phone again, as binary");
        let mut packet = vec![0; length.ok_or(damaged)? as usize];
        self.read_exact(&mut packet)?;

        match self.datalink.classify(header.u32_be(8).unwrap_or(0), &packet) {
            Packet::Event(event) => self.peers.handle_event(event),
            Packet::Acl(direction, acl) => {
                if let Some((handle, value)) = self.attribute_value(direction, acl) {
                    if direction == Direction::Received && self.peers.is_first_from_second_device(handle) {
                        items.push_back(Err(CaptureError::SeveralConnections));
                    }
                    items.push_back(Ok((direction, Chunk { time: time_of(&header), payload: Payload::Bytes(value) })));
                }
            }
            Packet::Other => {}
        }
        Ok(true)
    }

    fn read_exact(&mut self, bytes: &mut [u8]) -> Result<(), CaptureError> {
        self.input.read_exact(bytes).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => CaptureError::CutOff,
            _ => error.into(),
        })
    }

    /// The connection's handle and the value, once `acl` completes a notification or a write.
    fn attribute_value(&mut self, direction: Direction, acl: &[u8]) -> Option<(u16, Vec<u8>)> {
        let word = acl.u16_le(0)?;
        let handle = word & HANDLE_MASK;
        let continues = word >> 12 & 0b11 == 0b01;
        let earlier = self.partial.remove(&(handle, direction));
        let mut packet = if continues { earlier? } else { Vec::new() };
        packet.extend_from_slice(acl.get(4..)?);
        let Some(body) = packet.u16_le(0).and_then(|length| packet.get(4..4 + usize::from(length))) else {
            self.partial.insert((handle, direction), packet);
            return None;
        };
        let [opcode, _, _, value @ ..] = body else { return None };
        let is_traffic = match (direction, *opcode) {
            (Direction::Received, NOTIFICATION | INDICATION) => true,
            // A subscription is a write too, of these values to a descriptor.
            (Direction::Sent, WRITE_REQUEST) => !matches!(value, [0..=2, 0]),
            (Direction::Sent, WRITE_COMMAND) => true,
            _ => false,
        };
        (is_traffic && packet.u16_le(2)? == ATTRIBUTE_CHANNEL).then(|| (handle, value.to_vec()))
    }
}

fn time_of(header: &[u8]) -> Option<Timestamp> {
    let time_us = i64::from_be_bytes(header.array(16)?).checked_sub(UNIX_EPOCH_US)?;
    Timestamp::from_microsecond(time_us).ok()
}

impl Datalink {
    fn classify(self, flags: u32, packet: &[u8]) -> Packet<'_> {
        let direction = if flags & 1 == 1 { Direction::Received } else { Direction::Sent };
        match self {
            Self::Plain => match flags & 0b11 {
                0b11 => Packet::Event(packet),
                0b10 => Packet::Other,
                _ => Packet::Acl(direction, packet),
            },
            Self::Uart => match packet {
                [0x04, event @ ..] => Packet::Event(event),
                [0x02, acl @ ..] => Packet::Acl(direction, acl),
                _ => Packet::Other,
            },
            Self::Monitor => match flags & 0xFFFF {
                3 => Packet::Event(packet),
                4 | 5 => Packet::Acl(direction, packet),
                _ => Packet::Other,
            },
        }
    }
}

/// Tells a device that connects again, which gets a new handle, from a second device.
#[derive(Default)]
struct Peers {
    /// By handle, for the connections whose start is in the log.
    addresses: HashMap<u16, [u8; 6]>,
    /// The address of the device that has notified, once that is known.
    address: Option<[u8; 6]>,
    /// Its connection, until that ends.
    handle: Option<u16>,
    has_several: bool,
}

impl Peers {
    fn handle_event(&mut self, event: &[u8]) {
        let handle = |low: u8, high: u8| u16::from_le_bytes([low, high]) & HANDLE_MASK;
        match *event {
            [DISCONNECTION_COMPLETE, _, SUCCESS, low, high, ..] => {
                self.addresses.remove(&handle(low, high));
                self.handle.take_if(|known| *known == handle(low, high));
            }
            [LE_META_EVENT, _, subevent, SUCCESS, low, high, ..] if LE_CONNECTION_COMPLETE.contains(&subevent) => {
                if let Some(address) = event.array(8) {
                    self.addresses.insert(handle(low, high), address);
                }
            }
            _ => {}
        }
    }

    /// Takes note of a notification.
    fn is_first_from_second_device(&mut self, handle: u16) -> bool {
        let address = self.addresses.get(&handle).copied();
        let is_other = match (self.address, address) {
            (Some(known), Some(address)) => known != address,
            _ => self.handle.is_some_and(|known| known != handle),
        };
        self.address = self.address.or(address);
        self.handle = Some(handle);
        is_other && !std::mem::replace(&mut self.has_several, true)
    }
}
