//! What packwatch says to a proxy, and what it understands of the answers.

use prost::Message;

use super::error::Fault;
use super::frame::Packet;
use super::proto;

/// From this version on, a proxy sends a 16-bit UUID as such.
const OUR_API: (u32, u32) = (1, 12);
const RAW_ADVERTISEMENTS: u32 = 1;

/// The kinds of a device request. This way to connect has the proxy discover the services, and not rely on ours.
const CONNECT: u32 = 5;
const DISCONNECT: u32 = 1;

/// The types of messages.
pub(super) mod kind {
    pub(crate) const HELLO_REQUEST: u16 = 1;
    pub(crate) const HELLO: u16 = 2;
    pub(crate) const AUTHENTICATION_REQUEST: u16 = 3;
    pub(crate) const AUTHENTICATION: u16 = 4;
    pub(crate) const GOODBYE: u16 = 5;
    pub(crate) const GOODBYE_ANSWER: u16 = 6;
    pub(crate) const PING: u16 = 7;
    pub(crate) const PONG: u16 = 8;
    pub(crate) const DEVICE_INFO_REQUEST: u16 = 9;
    pub(crate) const DEVICE_INFO: u16 = 10;
    pub(crate) const SUBSCRIBE: u16 = 66;
    pub(crate) const DEVICE_REQUEST: u16 = 68;
    pub(crate) const CONNECTION_STATE: u16 = 69;
    pub(crate) const SERVICES_REQUEST: u16 = 70;
    pub(crate) const SERVICES: u16 = 71;
    pub(crate) const SERVICES_DONE: u16 = 72;
    pub(crate) const WRITE: u16 = 75;
    pub(crate) const WRITE_DESCRIPTOR: u16 = 77;
    pub(crate) const ROUTE: u16 = 78;
    pub(crate) const NOTIFICATION: u16 = 79;
    pub(crate) const SLOTS_REQUEST: u16 = 80;
    pub(crate) const SLOTS: u16 = 81;
    pub(crate) const GATT_ERROR: u16 = 82;
    pub(crate) const WRITTEN: u16 = 83;
    pub(crate) const ROUTED: u16 = 84;
    pub(crate) const ADVERTISEMENTS: u16 = 93;
    pub(crate) const SCANNER_STATE: u16 = 126;
}

/// A message to a proxy. It cannot be printed, since a write may hold a battery's password.
pub(super) enum Request {
    Hello,
    /// With an empty password. Firmware before 2026.1 wants it, and later firmware ignores it.
    Authenticate,
    Goodbye,
    GoodbyeAnswer,
    Ping,
    Pong,
    DeviceInfo,
    Slots,
    /// Makes this client the one that gets all Bluetooth messages.
    Subscribe,
    Connect {
        address: u64,
        address_type: u32,
    },
    Disconnect {
        address: u64,
    },
    Services {
        address: u64,
    },
    /// Has the proxy pass a characteristic's notifications on. It does not switch them on.
    Route {
        address: u64,
        handle: u32,
    },
    WriteDescriptor {
        address: u64,
        handle: u32,
        data: Vec<u8>,
    },
    Write {
        address: u64,
        handle: u32,
        with_response: bool,
        data: Vec<u8>,
    },
}

impl Request {
    pub(super) fn encode(self) -> Packet {
        match self {
            Self::Hello => {
                let (major, minor) = OUR_API;
                packet(kind::HELLO_REQUEST, proto::HelloRequest { client: "packwatch".into(), major, minor })
            }
            Self::Authenticate => packet(kind::AUTHENTICATION_REQUEST, ()),
            Self::Goodbye => packet(kind::GOODBYE, ()),
            Self::GoodbyeAnswer => packet(kind::GOODBYE_ANSWER, ()),
            Self::Ping => packet(kind::PING, ()),
            Self::Pong => packet(kind::PONG, ()),
            Self::DeviceInfo => packet(kind::DEVICE_INFO_REQUEST, ()),
            Self::Slots => packet(kind::SLOTS_REQUEST, ()),
            Self::Subscribe => packet(kind::SUBSCRIBE, proto::Subscription { flags: RAW_ADVERTISEMENTS }),
            Self::Connect { address, address_type } => {
                let request = proto::DeviceRequest { address, kind: CONNECT, has_address_type: true, address_type };
                packet(kind::DEVICE_REQUEST, request)
            }
            Self::Disconnect { address } => {
                packet(kind::DEVICE_REQUEST, proto::DeviceRequest { address, kind: DISCONNECT, ..Default::default() })
            }
            Self::Services { address } => {
                packet(kind::SERVICES_REQUEST, proto::Services { address, services: Vec::new() })
            }
            Self::Route { address, handle } => {
                packet(kind::ROUTE, proto::NotifyRequest { address, handle, enable: true })
            }
            Self::WriteDescriptor { address, handle, data } => {
                packet(kind::WRITE_DESCRIPTOR, proto::Value { address, handle, data })
            }
            Self::Write { address, handle, with_response, data } => {
                packet(kind::WRITE, proto::WriteRequest { address, handle, with_response, data })
            }
        }
    }
}

pub(super) fn packet(kind: u16, payload: impl Message) -> Packet {
    Packet { kind, payload: payload.encode_to_vec() }
}

/// A message from a proxy.
#[derive(PartialEq)]
#[cfg_attr(test, derive(Debug))]
pub(super) enum Response {
    Hello(proto::HelloResponse),
    Authentication(proto::AuthenticationResponse),
    Goodbye,
    GoodbyeAnswer,
    Ping,
    Pong,
    DeviceInfo(proto::DeviceInfo),
    Slots(proto::Slots),
    /// One that only the subscriber is sent.
    Bluetooth(Event),
    Unknown,
}

/// What a proxy's radio reports.
#[derive(PartialEq)]
#[cfg_attr(test, derive(Debug))]
pub(super) enum Event {
    Advertisements(proto::Advertisements),
    ScannerState(proto::ScannerState),
    Connection(proto::ConnectionState),
    Services(proto::Services),
    ServicesDone(proto::Services),
    Routed(proto::Outcome),
    Written(proto::Outcome),
    Failed(proto::Outcome),
    Notification(proto::Value),
}

impl Response {
    pub(super) fn decode(packet: &Packet) -> Result<Self, Fault> {
        Ok(match packet.kind {
            kind::HELLO => Self::Hello(payload(packet)?),
            kind::AUTHENTICATION => Self::Authentication(payload(packet)?),
            kind::GOODBYE => Self::Goodbye,
            kind::GOODBYE_ANSWER => Self::GoodbyeAnswer,
            kind::PING => Self::Ping,
            kind::PONG => Self::Pong,
            kind::DEVICE_INFO => Self::DeviceInfo(payload(packet)?),
            kind::SLOTS => Self::Slots(payload(packet)?),
            kind::ADVERTISEMENTS => Self::Bluetooth(Event::Advertisements(payload(packet)?)),
            kind::SCANNER_STATE => Self::Bluetooth(Event::ScannerState(payload(packet)?)),
            kind::CONNECTION_STATE => Self::Bluetooth(Event::Connection(payload(packet)?)),
            kind::SERVICES => Self::Bluetooth(Event::Services(payload(packet)?)),
            kind::SERVICES_DONE => Self::Bluetooth(Event::ServicesDone(payload(packet)?)),
            kind::ROUTED => Self::Bluetooth(Event::Routed(payload(packet)?)),
            kind::WRITTEN => Self::Bluetooth(Event::Written(payload(packet)?)),
            kind::GATT_ERROR => Self::Bluetooth(Event::Failed(payload(packet)?)),
            kind::NOTIFICATION => Self::Bluetooth(Event::Notification(payload(packet)?)),
            _ => Self::Unknown,
        })
    }
}

fn payload<T: Message + Default>(packet: &Packet) -> Result<T, Fault> {
    T::decode(packet.payload.as_slice()).map_err(|_| Fault::Garbled("a message that cannot be decoded"))
}

/// The frames are those of a conversation with ESPHome 2026.10, in which `A` stands for the field of the address.
#[cfg(test)]
mod tests {
    use super::*;
    use crate::ble::esphome::frame::{Deframer, plaintext_frame};

    const ADDRESS: u64 = 0xC847_8C01_0203;

    fn bytes(frame: &str) -> Vec<u8> {
        hex::decode(frame.replace('A', "08 83 84 84 e0 f8 88 32").replace(' ', "")).unwrap()
    }

    fn decode(frame: &str) -> Result<Response, Fault> {
        let mut deframer = Deframer::default();
        deframer.handle_bytes(&bytes(frame));
        Response::decode(&deframer.poll_plaintext().unwrap().unwrap())
    }

    fn event(frame: &str) -> Event {
        let Ok(Response::Bluetooth(event)) = decode(frame) else { panic!("{frame} is no event") };
        event
    }

    #[test]
    fn requests_are_the_bytes_that_a_proxy_takes() {
        let address = ADDRESS;
        for (request, frame) in [
            (Request::Hello, "00 0f 01 0a 09 70 61 63 6b 77 61 74 63 68 10 01 18 0c"),
            (Request::Ping, "00 00 07"),
            (Request::Slots, "00 00 50"),
            (Request::Subscribe, "00 02 42 08 01"),
            (Request::Connect { address, address_type: 0 }, "00 0c 44 A 10 05 18 01"),
            (Request::Connect { address, address_type: 1 }, "00 0e 44 A 10 05 18 01 20 01"),
            (Request::Services { address }, "00 08 46 A"),
            (Request::Route { address, handle: 0x12 }, "00 0c 4e A 10 12 18 01"),
            (Request::WriteDescriptor { address, handle: 0x13, data: vec![1, 0] }, "00 0e 4d A 10 13 1a 02 01 00"),
            (
                Request::Write { address, handle: 0x12, with_response: false, data: vec![0xAA, 0x55] },
                "00 0e 4b A 10 12 22 02 aa 55",
            ),
            (Request::Disconnect { address }, "00 0a 44 A 10 01"),
        ] {
            assert_eq!(plaintext_frame(&request.encode()), bytes(frame), "{frame}");
        }
    }

    #[test]
    fn answers_about_the_proxy_are_decoded_and_the_unknown_is_skipped() {
        let hello = decode("00 16 02 08 01 10 13 1a 09 323032362e31302e30 22 05 70726f7879");
        assert_eq!(hello, Ok(Response::Hello(proto::HelloResponse { major: 1, minor: 19 })));
        let slots = proto::Slots { free: 1, limit: 1, in_use: vec![] };
        assert_eq!(decode("00 04 51 08 01 10 01"), Ok(Response::Slots(slots)));
        assert_eq!(event("00 06 7e 08 02 10 01 18 01"), Event::ScannerState(proto::ScannerState { state: 2, mode: 1 }));
        assert_eq!(decode("00 02 e7 07 ff ff"), Ok(Response::Unknown));
        assert!(matches!(decode("00 01 45 08"), Err(Fault::Garbled(_))));
    }

    #[test]
    fn answers_about_a_device_are_decoded() {
        let Event::Advertisements(batch) = event("00 1d 5d 0a 1b A 10 77 22 0f 020106 0302e0ff 0709 4a4b2d53494d")
        else {
            panic!("no advertisements");
        };
        assert_eq!(batch.entries[0].address, ADDRESS);
        assert_eq!(batch.entries[0].rssi_dbm, -60);
        assert_eq!(batch.entries[0].data.len(), 15);

        let connected = proto::ConnectionState { address: ADDRESS, is_connected: true, mtu_bytes: 23, error: 0 };
        assert_eq!(event("00 0c 45 A 10 01 18 17"), Event::Connection(connected));
        let closed = proto::ConnectionState { address: ADDRESS, is_connected: false, mtu_bytes: 0, error: 22 };
        assert_eq!(event("00 0a 45 A 20 16"), Event::Connection(closed));

        let cccd = proto::Descriptor { uuid: vec![], handle: 0x13, short_uuid: 0x2902 };
        let value = proto::Characteristic {
            uuid: vec![],
            handle: 0x12,
            properties: 0x1C,
            descriptors: vec![cccd],
            short_uuid: 0xFFE1,
        };
        let service = proto::Service { uuid: vec![], characteristics: vec![value], short_uuid: 0xFFE0 };
        assert_eq!(
            event("00 21 47 A 12 17 10 0e 1a 0f 10 12 18 1c 22 05 10 13 18 82 52 28 e1 ff 03 20 e0 ff 03"),
            Event::Services(proto::Services { address: ADDRESS, services: vec![service] })
        );

        let outcome = |error| proto::Outcome { address: ADDRESS, handle: 0x12, error };
        assert_eq!(event("00 0a 54 A 10 12"), Event::Routed(outcome(0)));
        assert_eq!(event("00 0a 53 A 10 12"), Event::Written(outcome(0)));
        assert_eq!(event("00 15 52 A 10 12 18 ff ff ff ff ff ff ff ff ff 01"), Event::Failed(outcome(-1)));
        let notified = proto::Value { address: ADDRESS, handle: 0x12, data: vec![0x55, 0xAA] };
        assert_eq!(event("00 0e 4f A 10 12 1a 02 55 aa"), Event::Notification(notified));
    }
}
