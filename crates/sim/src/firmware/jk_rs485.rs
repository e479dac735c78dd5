//! JK's frames on the RS485 bus between inverter packs.

use std::time::Duration;

use super::jk::Layout::Slots32;
use super::jk_frames::{cell_info, device_info, settings};
use super::{Firmware, Turn, modbus_crc};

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

pub(crate) fn opening_requests(address: u8) -> Vec<Vec<u8>> {
    vec![request(address, DEVICE_INFO), request(address, SETTINGS)]
}

pub(crate) fn cell_info_request(address: u8) -> Vec<u8> {
    request(address, CELL_INFO)
}

/// A bus without a master.
pub(crate) struct Polled;

impl Firmware for Polled {
    fn answer(&mut self, heard: &[u8], turn: &mut Turn) -> Option<()> {
        answer_poll(heard, turn).or_else(|| answer_read(heard, turn))
    }
}

fn answer_poll(heard: &[u8], turn: &mut Turn) -> Option<()> {
    let whole @ [address @ 1..=15, 0x10, 0x16, register, ..] = *heard.last_chunk::<11>()? else { return None };
    if whole[..] != request(address, register) {
        return None;
    }
    reply(turn, address, register)
}

/// A true Modbus read, of the model and the versions.
fn answer_read(heard: &[u8], turn: &mut Turn) -> Option<()> {
    let whole = *heard.last_chunk::<8>()?;
    let [address @ 1..=15, READ_REGISTERS, high, low, 0, words @ 1..=125, ..] = whole else { return None };
    if whole[..] != with_crc(&whole[..6]) {
        return None;
    }
    let start = usize::from(u16::from_be_bytes([high, low]).checked_sub(MODEL_ADDRESS)?);
    let mut info = device_info(Slots32, turn.battery_at(address)?, 0)[MODEL_OFFSET..][..READABLE_BYTES].to_vec();
    // Unlike the frame, the map has its numbers high byte first.
    for counter in info[0x20..].chunks_mut(4) {
        counter.reverse();
    }
    let data = info.get(start..start + 2 * usize::from(words))?;
    turn.say(with_crc(&[&[address, READ_REGISTERS, data.len() as u8], data].concat()));
    Some(())
}

/// A bus whose master goes round the addresses. A request from outside would collide with it, and gets no answer.
#[derive(Default)]
pub(crate) struct Mastered {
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

    fn broadcast(&mut self, turn: &mut Turn) {
        self.next_slot = turn.next_beat(self.next_slot, Self::SLOT);
        let register = if self.wants_settings { SETTINGS } else { CELL_INFO };
        if self.address != 0 {
            turn.say(request(self.address, register));
        }
        self.wants_settings = reply(turn, self.address, register).is_some() && register == CELL_INFO;
        if !self.wants_settings {
            self.address = (self.address + 1) % 16;
        }
    }
}

fn request(address: u8, register: u8) -> Vec<u8> {
    with_crc(&[address, 0x10, 0x16, register, 0, 1, 2, 0, 0])
}

fn reply(turn: &mut Turn, address: u8, register: u8) -> Option<()> {
    let encode = match register {
        DEVICE_INFO => device_info,
        SETTINGS => settings,
        CELL_INFO => cell_info,
        _ => return None,
    };
    // Byte 5 tells a master from the others, but is not the address.
    let mut frame = encode(Slots32, turn.battery_at(address)?, if address == 0 { 0 } else { 5 });
    frame.push(&with_crc(&[address, 0x10, 0x16, register, 0, 1]));
    turn.say(frame);
    Some(())
}

fn with_crc(bytes: &[u8]) -> Vec<u8> {
    [bytes, &modbus_crc(bytes)].concat()
}
