//! The format and its engine, on made-up profiles.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod bus;
mod mistakes;
mod values;

use packwatch_profile::Profile;
use packwatch_sdk::checksum::crc16_modbus;
use packwatch_sdk::modbus::Read;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Protocol, Setup};

fn open(profile: &str, setup: &Setup) -> Bench {
    Bench::with_driver(profile.parse::<Profile>().unwrap().open(setup).unwrap())
}

fn with_crc(body: &[u8]) -> Vec<u8> {
    [body, &crc16_modbus(body).to_le_bytes()].concat()
}

fn reply(read: Read, registers: &[u16]) -> Vec<u8> {
    let mut body = vec![read.address, read.function as u8, 2 * registers.len() as u8];
    body.extend(registers.iter().flat_map(|register| register.to_be_bytes()));
    with_crc(&body)
}

/// A read of holding registers at address 1, and its reply.
fn exchange(start: u16, registers: &[u16]) -> Vec<u8> {
    let read = Read::holding_registers(1, start, registers.len() as u16);
    [&read.to_bytes()[..], &reply(read, registers)].concat()
}
