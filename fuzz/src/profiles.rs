//! Fuzzes the parser of Modbus profiles, and the engine with whatever that accepts.

use std::time::Duration;

use packwatch_profile::Profile;
use packwatch_sdk::checksum::crc16_modbus;
use packwatch_sdk::modbus::{Function, Read};
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Protocol, Setup, Transport};

/// The input is the profile, and fills the registers too.
pub(crate) fn profile(input: &[u8]) {
    let Ok(profile) = String::from_utf8_lossy(input).parse::<Profile>() else { return };
    assert_eq!(profile.descriptor().fault(), None);
    let setup = Setup { transport: Transport::Serial, ..Setup::default() };
    let mut bench = Bench::with_driver(profile.open(&setup).expect("a profile that parses also opens"));
    bench.wait(Duration::from_secs(profile.descriptor().listens_first_s.into()));
    bench.converse(Duration::from_secs(2), |request| {
        let read = Read::parse(request).expect("a profile can only read");
        let is_bits = matches!(read.function, Function::Coils | Function::DiscreteInputs);
        let length = if is_bits { read.count.div_ceil(8) } else { 2 * read.count };
        let mut reply = vec![read.address, read.function as u8, length as u8];
        reply.extend(input.iter().rev().cycle().take(length.into()));
        reply.extend(crc16_modbus(&reply).to_le_bytes());
        reply
    });
}
