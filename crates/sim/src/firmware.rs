//! The wire protocols, from the battery's side. Offsets and scales are those of each protocol's description.

pub(crate) mod aty;
pub(crate) mod aty_2021;
pub(crate) mod daly;
mod frame;
pub(crate) mod jbd;
pub(crate) mod jk;
mod jk_frames;
pub(crate) mod jk_rs485;
pub(crate) mod nw;
pub(crate) mod pylontech;
pub(crate) mod yuhesen;

use std::time::Duration;

use packwatch_link::capture::Payload;
use packwatch_model::Protections;
use packwatch_sdk::{CanFrame, CanId};

use crate::{Battery, Fault};

/// The talking part of a BMS, for one connection.
pub(crate) trait Firmware: Send {
    /// Answers the request that `heard` ends in, or gives `None` if it ends in none.
    fn answer(&mut self, _heard: &[u8], _turn: &mut Turn) -> Option<()> {
        None
    }

    /// When it next speaks unasked.
    fn next_broadcast(&self) -> Option<Duration> {
        None
    }

    /// Speaks unasked, and moves [`Firmware::next_broadcast`] past the present.
    fn broadcast(&mut self, _turn: &mut Turn) {}
}

/// One chance to speak.
pub(crate) struct Turn<'a> {
    pub now: Duration,
    pub batteries: &'a mut [Battery],
    pub said: Vec<Payload>,
}

impl Turn<'_> {
    /// The first battery, freshly measured, unless it is silent.
    fn battery(&mut self) -> Option<&Battery> {
        awake(self.batteries.first_mut()?)
    }

    /// Like [`Turn::battery`], for the one at an address.
    fn battery_at(&mut self, address: u8) -> Option<&Battery> {
        awake(self.batteries.iter_mut().find(|battery| battery.spec().address == address)?)
    }

    fn say(&mut self, bytes: impl Into<Vec<u8>>) {
        self.said.push(Payload::Bytes(bytes.into()));
    }

    fn say_can(&mut self, id: CanId, data: impl Into<Vec<u8>>) {
        self.said.push(Payload::Can(CanFrame { id, data: data.into() }));
    }

    /// The next beat after one that was `due`. Beats that were missed are skipped.
    fn next_beat(&self, due: Duration, period: Duration) -> Duration {
        if due + period > self.now { due + period } else { self.now + period }
    }
}

fn awake(battery: &mut Battery) -> Option<&Battery> {
    battery.measure();
    (!battery.has(Fault::Silence)).then_some(battery)
}

/// The number that a protocol has for each protection that it can report: a bit or a code.
pub(crate) type Codes = &'static [(&'static str, u8)];

fn active(codes: Codes, protections: &Protections) -> impl Iterator<Item = u8> {
    codes.iter().filter(|(name, _)| protections.contains(name)).map(|(_, code)| *code)
}

fn bits(codes: Codes, protections: &Protections) -> u64 {
    active(codes, protections).fold(0, |word, bit| word | 1 << bit)
}

/// The sum of the bytes, modulo 65536.
fn sum(bytes: &[u8]) -> u16 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(u16::from(*byte)))
}

/// CRC-16/MODBUS, low byte first.
fn modbus_crc(bytes: &[u8]) -> [u8; 2] {
    static CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
    CRC.checksum(bytes).to_le_bytes()
}
