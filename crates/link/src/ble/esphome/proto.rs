//! The payloads of ESPHome's API, with only the fields that packwatch uses. Others are skipped.
//!
//! An address is a number with the MAC's first byte highest.

use prost::Message;

#[derive(Clone, PartialEq, Message)]
pub(super) struct HelloRequest {
    #[prost(string, tag = "1")]
    pub(super) client: String,
    #[prost(uint32, tag = "2")]
    pub(super) major: u32,
    #[prost(uint32, tag = "3")]
    pub(super) minor: u32,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct HelloResponse {
    #[prost(uint32, tag = "1")]
    pub(super) major: u32,
    #[prost(uint32, tag = "2")]
    pub(super) minor: u32,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct AuthenticationResponse {
    #[prost(bool, tag = "1")]
    pub(super) is_password_wrong: bool,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct DeviceInfo {
    #[prost(uint32, tag = "15")]
    pub(super) bluetooth_flags: u32,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Subscription {
    #[prost(uint32, tag = "1")]
    pub(super) flags: u32,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Advertisements {
    #[prost(message, repeated, tag = "1")]
    pub(super) entries: Vec<RawAdvertisement>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct RawAdvertisement {
    #[prost(uint64, tag = "1")]
    pub(super) address: u64,
    #[prost(sint32, tag = "2")]
    pub(super) rssi_dbm: i32,
    #[prost(uint32, tag = "3")]
    pub(super) address_type: u32,
    #[prost(bytes = "vec", tag = "4")]
    pub(super) data: Vec<u8>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct ScannerState {
    #[prost(uint32, tag = "1")]
    pub(super) state: u32,
    #[prost(uint32, tag = "2")]
    pub(super) mode: u32,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Slots {
    #[prost(uint32, tag = "1")]
    pub(super) free: u32,
    #[prost(uint32, tag = "2")]
    pub(super) limit: u32,
    #[prost(uint64, repeated, tag = "3")]
    pub(super) in_use: Vec<u64>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct DeviceRequest {
    #[prost(uint64, tag = "1")]
    pub(super) address: u64,
    #[prost(uint32, tag = "2")]
    pub(super) kind: u32,
    #[prost(bool, tag = "3")]
    pub(super) has_address_type: bool,
    #[prost(uint32, tag = "4")]
    pub(super) address_type: u32,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct ConnectionState {
    #[prost(uint64, tag = "1")]
    pub(super) address: u64,
    #[prost(bool, tag = "2")]
    pub(super) is_connected: bool,
    #[prost(uint32, tag = "3")]
    pub(super) mtu_bytes: u32,
    #[prost(int32, tag = "4")]
    pub(super) error: i32,
}

/// A batch of services. With none, it is also the request for them and the end of their list.
#[derive(Clone, PartialEq, Message)]
pub(super) struct Services {
    #[prost(uint64, tag = "1")]
    pub(super) address: u64,
    #[prost(message, repeated, tag = "2")]
    pub(super) services: Vec<Service>,
}

/// Here and below, a UUID comes either as its high and its low half or in the short field.
#[derive(Clone, PartialEq, Message)]
pub(super) struct Service {
    #[prost(uint64, repeated, tag = "1")]
    pub(super) uuid: Vec<u64>,
    #[prost(message, repeated, tag = "3")]
    pub(super) characteristics: Vec<Characteristic>,
    #[prost(uint32, tag = "4")]
    pub(super) short_uuid: u32,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Characteristic {
    #[prost(uint64, repeated, tag = "1")]
    pub(super) uuid: Vec<u64>,
    #[prost(uint32, tag = "2")]
    pub(super) handle: u32,
    #[prost(uint32, tag = "3")]
    pub(super) properties: u32,
    #[prost(message, repeated, tag = "4")]
    pub(super) descriptors: Vec<Descriptor>,
    #[prost(uint32, tag = "5")]
    pub(super) short_uuid: u32,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Descriptor {
    #[prost(uint64, repeated, tag = "1")]
    pub(super) uuid: Vec<u64>,
    #[prost(uint32, tag = "2")]
    pub(super) handle: u32,
    #[prost(uint32, tag = "3")]
    pub(super) short_uuid: u32,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct NotifyRequest {
    #[prost(uint64, tag = "1")]
    pub(super) address: u64,
    #[prost(uint32, tag = "2")]
    pub(super) handle: u32,
    #[prost(bool, tag = "3")]
    pub(super) enable: bool,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct WriteRequest {
    #[prost(uint64, tag = "1")]
    pub(super) address: u64,
    #[prost(uint32, tag = "2")]
    pub(super) handle: u32,
    #[prost(bool, tag = "3")]
    pub(super) with_response: bool,
    #[prost(bytes = "vec", tag = "4")]
    pub(super) data: Vec<u8>,
}

/// A notification, or a write to a descriptor.
#[derive(Clone, PartialEq, Message)]
pub(super) struct Value {
    #[prost(uint64, tag = "1")]
    pub(super) address: u64,
    #[prost(uint32, tag = "2")]
    pub(super) handle: u32,
    #[prost(bytes = "vec", tag = "3")]
    pub(super) data: Vec<u8>,
}

/// How an operation on a handle ended. Only the message for a failure has an error.
#[derive(Clone, PartialEq, Message)]
pub(super) struct Outcome {
    #[prost(uint64, tag = "1")]
    pub(super) address: u64,
    #[prost(uint32, tag = "2")]
    pub(super) handle: u32,
    #[prost(int32, tag = "3")]
    pub(super) error: i32,
}
