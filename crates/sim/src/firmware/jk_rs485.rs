//! JK's frames on the RS485 bus between inverter packs.

use std::time::Duration;

use super::checksum::modbus_crc;
use super::contract::{Firmware, ReplyContext};
use super::jk_frames::Layout::Slots32;
use super::jk_frames::{PROTECTIONS, PROTECTIONS_32S, cell_info, device_info, settings};
use crate::ModelSpec;

pub(super) const POLLED: ModelSpec = ModelSpec {
    bus_addresses: Some(1..=15),
    protection_codes: &[PROTECTIONS, PROTECTIONS_32S],
    opening_requests: |address| vec![request(address, DEVICE_INFO), request(address, SETTINGS)],
    requests: |address| vec![request(address, CELL_INFO)],
    ..ModelSpec::new("jk-rs485", "polled", || Box::new(Polled))
};

pub(super) const MASTERED: ModelSpec = ModelSpec {
    bus_addresses: Some(0..=15),
    protection_codes: &[PROTECTIONS, PROTECTIONS_32S],
    ..ModelSpec::new("jk-rs485", "master", || Box::<Mastered>::default())
};

/// The low bytes of the registers, all of which lie at `16xx`.
const DEVICE_INFO: u8 = 0x1C;
const SETTINGS: u8 = 0x1E;
const CELL_INFO: u8 = 0x20;

const READ_REGISTERS: u8 = 0x03;
/// Where the vendor's map has the device info, which is that frame from its model on. Addresses count bytes.
const MODEL_ADDRESS: u16 = 0x1400;
const MODEL_OFFSET: usize = 6;
/// Up to the end of the two counters. The passwords lie further on.
const READABLE_BYTES: usize = 0x28;

/// A bus without a master.
struct Polled;

impl Firmware for Polled {
    fn answer(&mut self, heard: &[u8], context: &mut ReplyContext) -> Option<()> {
        answer_poll(heard, context).or_else(|| answer_read(heard, context))
    }
}

fn answer_poll(heard: &[u8], context: &mut ReplyContext) -> Option<()> {
    let whole @ [address @ 1..=15, 0x10, 0x16, register, ..] = *heard.last_chunk::<11>()? else { return None };
    if whole[..] != request(address, register) {
        return None;
    }
    reply(context, address, register)
}

/// A true Modbus read, of the model and the versions.
fn answer_read(heard: &[u8], context: &mut ReplyContext) -> Option<()> {
    let whole = *heard.last_chunk::<8>()?;
    let [address @ 1..=15, READ_REGISTERS, high, low, 0, words @ 1..=125, ..] = whole else { return None };
    if whole[..] != with_crc(&whole[..6]) {
        return None;
    }
    let start = usize::from(u16::from_be_bytes([high, low]).checked_sub(MODEL_ADDRESS)?);
    let mut info = device_info(Slots32, context.battery_at(address)?, 0)[MODEL_OFFSET..][..READABLE_BYTES].to_vec();
    // Unlike the frame, the map has its numbers high byte first.
    for counter in info[0x20..].chunks_mut(4) {
        counter.reverse();
    }
    let data = info.get(start..start + 2 * usize::from(words))?;
    context.send(with_crc(&[&[address, READ_REGISTERS, data.len() as u8], data].concat()));
    Some(())
}

/// A bus whose master goes round the addresses. A request from outside would collide with it, and gets no answer.
#[derive(Default)]
struct Mastered {
    address: u8,
    /// The pack has answered, so its settings are next.
    wants_settings: bool,
    next_slot: Duration,
}

impl Mastered {
    const SLOT: Duration = Duration::from_millis(220);
}

impl Firmware for Mastered {
    fn next_broadcast(&self) -> Option<Duration> {
        Some(self.next_slot)
    }

    fn broadcast(&mut self, context: &mut ReplyContext) {
        self.next_slot = context.next_beat(self.next_slot, Self::SLOT);
        let register = if self.wants_settings { SETTINGS } else { CELL_INFO };
        if self.address != 0 {
            context.send(request(self.address, register));
        }
        self.wants_settings = reply(context, self.address, register).is_some() && register == CELL_INFO;
        if !self.wants_settings {
            self.address = (self.address + 1) % 16;
        }
    }
}

fn request(address: u8, register: u8) -> Vec<u8> {
    with_crc(&[address, 0x10, 0x16, register, 0, 1, 2, 0, 0])
}

fn reply(context: &mut ReplyContext, address: u8, register: u8) -> Option<()> {
    let encode = match register {
        DEVICE_INFO => device_info,
        SETTINGS => settings,
        CELL_INFO => cell_info,
        _ => return None,
    };
    // Byte 5 tells a master from the others, but is not the address.
    let mut frame = encode(Slots32, context.battery_at(address)?, if address == 0 { 0 } else { 5 });
    frame.push(&with_crc(&[address, 0x10, 0x16, register, 0, 1]));
    context.send(frame);
    Some(())
}

fn with_crc(bytes: &[u8]) -> Vec<u8> {
    [bytes, &modbus_crc(bytes)].concat()
}
