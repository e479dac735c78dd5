//! What a proxy does with each message, as ESPHome was seen to, with the traits that its versions differ in.

use std::collections::HashMap;

use prost::Message;
use tokio::sync::mpsc::UnboundedSender;

use crate::ble::esphome::frame::Packet;
use crate::ble::esphome::key::ProxyKey;
use crate::ble::esphome::message::{kind, packet};
use crate::ble::esphome::proto;

/// The client number of Home Assistant, which has no socket here.
pub(super) const RIVAL: usize = usize::MAX;
pub(super) const VALUE_HANDLE: u32 = 0x12;
pub(super) const CCCD_HANDLE: u32 = 0x13;

pub(super) struct Firmware {
    pub(super) key: Option<ProxyKey>,
    pub(super) api_minor: u32,
    pub(super) flags: u32,
    pub(super) has_password: bool,
    /// As since 2026.7. Before, a second subscriber is ignored, and before 2025 no scanner's state is sent.
    pub(super) newest_subscriber_wins: bool,
    pub(super) slots: u32,
    pub(super) batteries: Vec<Battery>,
    /// While it is off, its sockets stay open and nothing comes from them.
    pub(super) is_on: bool,
    pub(super) clients: HashMap<usize, UnboundedSender<Packet>>,
    pub(super) subscriber: Option<usize>,
    /// How many clients have ever connected, and what they have asked of batteries.
    pub(super) connections: usize,
    pub(super) log: Vec<String>,
    pub(super) pongs: usize,
}

/// It echoes what is written to it.
pub(super) struct Battery {
    pub(super) address: u64,
    name: String,
    pub(super) manufacturer_data: Vec<u8>,
    pub(super) services: Vec<proto::Service>,
    pub(super) is_connected: bool,
    pub(super) ignores_connections: bool,
    pub(super) connect_error: i32,
    pub(super) cccd_error: i32,
}

impl Default for Firmware {
    fn default() -> Self {
        Self {
            key: None,
            api_minor: 19,
            flags: 0x7F,
            has_password: false,
            newest_subscriber_wins: true,
            slots: 3,
            batteries: Vec::new(),
            is_on: true,
            clients: HashMap::new(),
            subscriber: None,
            connections: 0,
            log: Vec::new(),
            pongs: 0,
        }
    }
}

impl Battery {
    pub(super) fn new(address: u64, name: &str) -> Self {
        let value = proto::Characteristic {
            short_uuid: 0xFFE1,
            handle: VALUE_HANDLE,
            properties: 0x1C,
            descriptors: vec![proto::Descriptor { short_uuid: 0x2902, handle: CCCD_HANDLE, uuid: Vec::new() }],
            uuid: Vec::new(),
        };
        Self {
            address,
            name: name.into(),
            manufacturer_data: vec![0],
            services: vec![proto::Service { short_uuid: 0xFFE0, characteristics: vec![value], uuid: Vec::new() }],
            is_connected: false,
            ignores_connections: false,
            connect_error: 0,
            cccd_error: 0,
        }
    }

    /// Its advertisement, and its name as a scan response apart from that.
    fn advertisements(&self) -> [proto::RawAdvertisement; 2] {
        let structure = |kind, data: &[u8]| [&[data.len() as u8 + 1, kind], data].concat();
        let own = structure(0xFF, &[&[0xE1, 0x02], self.manufacturer_data.as_slice()].concat());
        [own, structure(0x09, self.name.as_bytes())].map(|data| proto::RawAdvertisement {
            address: self.address,
            rssi_dbm: -60,
            address_type: 1,
            data,
        })
    }
}

impl Firmware {
    /// Forgets its clients and connections. Their sockets close if it is on.
    pub(super) fn reset(&mut self) {
        self.clients.clear();
        self.unsubscribe();
    }

    pub(super) fn unsubscribe(&mut self) {
        self.subscriber = None;
        for battery in &mut self.batteries {
            battery.is_connected = false;
        }
    }

    pub(super) fn advertise(&self) {
        let free = self.batteries.iter().filter(|battery| !battery.is_connected);
        let entries: Vec<_> = free.flat_map(Battery::advertisements).collect();
        if !entries.is_empty() {
            self.publish(kind::ADVERTISEMENTS, proto::Advertisements { entries });
        }
    }

    pub(super) fn publish(&self, kind: u16, payload: impl Message) {
        if let Some(subscriber) = self.subscriber {
            self.tell(subscriber, kind, payload);
        }
    }

    fn tell(&self, client: usize, kind: u16, payload: impl Message) {
        if let Some(outbox) = self.clients.get(&client) {
            let _ = outbox.send(packet(kind, payload));
        }
    }

    pub(super) fn handle(&mut self, client: usize, request: &Packet) {
        let payload = request.payload.as_slice();
        match request.kind {
            kind::HELLO_REQUEST => {
                self.tell(client, kind::HELLO, proto::HelloResponse { major: 1, minor: self.api_minor })
            }
            kind::AUTHENTICATION_REQUEST if self.has_password => {
                self.tell(client, kind::AUTHENTICATION, proto::AuthenticationResponse { is_password_wrong: true });
            }
            kind::DEVICE_INFO_REQUEST => {
                self.tell(client, kind::DEVICE_INFO, proto::DeviceInfo { bluetooth_flags: self.flags });
            }
            kind::PING => self.tell(client, kind::PONG, ()),
            kind::PONG => self.pongs += 1,
            kind::GOODBYE => self.tell(client, kind::GOODBYE_ANSWER, ()),
            kind::SLOTS_REQUEST => self.tell(client, kind::SLOTS, self.count_slots()),
            kind::SUBSCRIBE if self.newest_subscriber_wins => {
                self.subscriber = Some(client);
                self.publish(kind::SCANNER_STATE, proto::ScannerState { state: 2, mode: 1 });
            }
            kind::SUBSCRIBE => self.subscriber = self.subscriber.or(Some(client)),
            kind::DEVICE_REQUEST => match proto::DeviceRequest::decode(payload).unwrap() {
                proto::DeviceRequest { address, kind: 5, has_address_type: true, address_type: 1 } => {
                    self.connect(address);
                }
                proto::DeviceRequest { address, kind: 1, .. } => self.hang_up(address, 22),
                other => panic!("unexpected: {other:?}"),
            },
            kind::SERVICES_REQUEST => self.list_services(proto::Services::decode(payload).unwrap().address),
            kind::ROUTE => {
                let proto::NotifyRequest { address, handle, .. } = Message::decode(payload).unwrap();
                self.log.push(format!("route {handle:X}"));
                self.publish(kind::ROUTED, proto::Outcome { address, handle, error: 0 });
            }
            kind::WRITE_DESCRIPTOR => {
                let proto::Value { address, handle, data } = Message::decode(payload).unwrap();
                self.log.push(format!("descriptor {handle:X} {data:?}"));
                let error = self.battery(address).unwrap().cccd_error;
                let kind = if error == 0 { kind::WRITTEN } else { kind::GATT_ERROR };
                self.publish(kind, proto::Outcome { address, handle, error });
            }
            kind::WRITE => self.write(Message::decode(payload).unwrap()),
            _ => {}
        }
    }

    /// Ends a battery's connection, if it has one.
    pub(super) fn hang_up(&mut self, address: u64, reason: i32) {
        let was_connected = self.battery(address).is_some_and(|battery| std::mem::take(&mut battery.is_connected));
        if was_connected {
            self.log.push("disconnect".into());
        }
        let error = if was_connected { reason } else { 0 };
        self.publish(kind::CONNECTION_STATE, proto::ConnectionState { address, error, ..Default::default() });
        self.publish(kind::SLOTS, self.count_slots());
    }

    fn connect(&mut self, address: u64) {
        if self.count_slots().free == 0 {
            self.publish(kind::CONNECTION_STATE, proto::ConnectionState { address, ..Default::default() });
            return;
        }
        self.log.push("connect".into());
        let battery = self.battery(address).unwrap();
        battery.is_connected = true;
        let error = battery.connect_error;
        let is_ignored = battery.ignores_connections;
        self.publish(kind::SLOTS, self.count_slots());
        if error != 0 {
            self.hang_up(address, error);
        } else if !is_ignored {
            let state = proto::ConnectionState { address, is_connected: true, mtu_bytes: 103, error: 0 };
            self.publish(kind::CONNECTION_STATE, state);
        }
    }

    fn list_services(&mut self, address: u64) {
        for service in self.battery(address).unwrap().services.clone() {
            self.publish(kind::SERVICES, proto::Services { address, services: vec![service] });
        }
        self.publish(kind::SERVICES_DONE, proto::Services { address, services: Vec::new() });
    }

    fn write(&mut self, request: proto::WriteRequest) {
        let proto::WriteRequest { address, handle, with_response, data } = request;
        if !self.battery(address).unwrap().is_connected {
            self.publish(kind::GATT_ERROR, proto::Outcome { address, handle, error: -1 });
            return;
        }
        self.log.push(format!("{} {handle:X} {} bytes", if with_response { "request" } else { "command" }, data.len()));
        self.publish(kind::WRITTEN, proto::Outcome { address, handle, error: 0 });
        self.publish(kind::NOTIFICATION, proto::Value { address, handle: VALUE_HANDLE, data });
    }

    fn battery(&mut self, address: u64) -> Option<&mut Battery> {
        self.batteries.iter_mut().find(|battery| battery.address == address)
    }

    fn count_slots(&self) -> proto::Slots {
        let connected = self.batteries.iter().filter(|battery| battery.is_connected);
        let in_use: Vec<_> = connected.map(|battery| battery.address).collect();
        proto::Slots { free: self.slots - in_use.len() as u32, limit: self.slots, in_use }
    }
}
