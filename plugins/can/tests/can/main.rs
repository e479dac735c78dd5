//! The CAN drivers, through the SDK's contract.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod dbc;
mod dialects;
mod jk;
mod pylontech;
mod pylontech_details;
mod yuhesen;

use packwatch_sdk::testing::Bench;
use packwatch_sdk::{CanFrame, CanId, Reading, Setup, Transport};
use serde_json::Value;

/// A frame as `cansend` writes it.
fn frame(text: &str) -> CanFrame {
    let (id, data) = text.split_once('#').unwrap();
    let number = u32::from_str_radix(id, 16).unwrap();
    let id = if id.len() == 3 { CanId::Standard(number as u16) } else { CanId::Extended(number) };
    CanFrame { id, data: hex::decode(data).unwrap() }
}

fn setup(options: Value) -> Setup {
    Setup { transport: Transport::Can, options: options.as_object().unwrap().clone(), ..Setup::default() }
}

/// Delivers the frames in `text`, all at once.
fn deliver<'a>(bench: &'a mut Bench, text: &str) -> &'a mut Bench {
    for word in text.split_whitespace() {
        bench.can(&frame(word));
    }
    bench
}

fn protections(reading: &Reading) -> String {
    reading.protections.as_ref().unwrap().iter().map(|name| name.as_str()).collect::<Vec<_>>().join(" ")
}
