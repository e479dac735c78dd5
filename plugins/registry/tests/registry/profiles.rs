//! The built-in Modbus profiles, against values worked out from the makers' register maps.

mod daly_modbus;
mod eg4_ll;
mod felicity;
mod look_alikes;
mod pace_modbus;
mod renogy;
mod seplos_v3;

use std::time::Duration;

use packwatch_registry::{Conversation, Entry, entries};
use packwatch_sdk::checksum::crc16_modbus;
use packwatch_sdk::modbus::{Function, Read};
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Setup, Transport};
use serde_json::{Value, json};

fn entry(name: &str) -> Entry {
    entries().into_iter().find(|entry| entry.name() == name).unwrap()
}

/// A battery that answers as in a sample, but for some registers.
struct Board {
    entry: Entry,
    conversation: Conversation,
    address: u8,
    changes: Vec<(u16, u16)>,
}

impl Board {
    fn new(name: &str, sample: usize, address: u8) -> Self {
        let entry = entry(name);
        let conversation = entry.conversations().unwrap().swap_remove(sample);
        Self { entry, conversation, address, changes: Vec::new() }
    }

    /// Gives these registers, or bits, other values.
    fn with(&mut self, changes: &[(u16, u16)]) -> &Self {
        self.changes = changes.to_vec();
        self
    }

    fn answer(&self, request: &[u8]) -> Vec<u8> {
        let read = Read::parse(request).unwrap();
        let mut reply = self.conversation.answer(request).to_vec();
        if reply.len() <= 5 {
            return reply;
        }
        reply.truncate(reply.len() - 2);
        let data_start = if reply[2] == 0 { 4 } else { 3 };
        for &(register, value) in &self.changes {
            let Some(offset) = register.checked_sub(read.start).filter(|offset| *offset < read.count) else { continue };
            let offset = usize::from(offset);
            if read.function == Function::Coils {
                reply[data_start + offset / 8] |= (value as u8) << (offset % 8);
            } else {
                reply[data_start + 2 * offset..][..2].copy_from_slice(&value.to_be_bytes());
            }
        }
        reply.extend(crc16_modbus(&reply).to_le_bytes());
        reply
    }

    fn polled_for(&self, seconds: u64, addresses: &[u8]) -> Bench {
        let setup = Setup { transport: Transport::Serial, addresses: addresses.into(), ..Setup::default() };
        let mut bench = Bench::with_driver(self.entry.protocol.open(&setup).unwrap());
        bench.converse(Duration::from_secs(seconds), |request| self.answer(request));
        bench
    }

    /// Long enough for the identity and the settings.
    fn polled(&self) -> Bench {
        self.polled_for(12, &[self.address])
    }

    fn reading(&self) -> Value {
        let listening_s = self.entry.protocol.descriptor().listens_first_s;
        json!(self.polled_for(u64::from(listening_s) + 2, &[self.address]).readings()[0])
    }

    /// `names` has the protection for each bit of `register` from 0: `?` if nobody knows it, and `-` if it is none.
    #[track_caller]
    fn assert_protections(&mut self, register: u16, names: &str) {
        for (name, bit) in names.split_whitespace().zip(0..) {
            let reading = self.with(&[(register, 1 << bit)]).reading();
            assert_eq!(reading["protections"], protections(name), "bit {bit} of register {register}");
        }
    }
}

fn protections(name: &str) -> Value {
    match name {
        "-" => json!([]),
        "?" => json!(["unnamed_fault"]),
        _ => json!([name]),
    }
}

/// Fails unless `found` has all that `expected` has. Null stands for a value that must be absent.
#[track_caller]
fn assert_has(found: &Value, expected: &Value) {
    for (name, expected) in expected.as_object().unwrap() {
        match expected {
            Value::Object(_) => assert_has(&found[name], expected),
            Value::Number(number) => assert_eq!(found[name].as_f64(), number.as_f64(), "{name} in {found}"),
            _ => assert_eq!(found[name], *expected, "{name} in {found}"),
        }
    }
}

/// Fails unless each of `requests`, in hex, was sent.
#[track_caller]
fn assert_sent(bench: &Bench, requests: &[&str]) {
    for request in requests {
        let bytes = hex::decode(request.replace(' ', "")).unwrap();
        assert!(bench.requests().contains(&&bytes[..]), "{request} is not among {:02X?}", bench.requests());
    }
}

/// The cells of the samples.
fn cells_v(count: u16) -> Value {
    (0..count).map(|cell| f64::from(3300 + cell) / 1000.0).collect()
}
