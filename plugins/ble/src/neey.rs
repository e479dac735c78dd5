//! NEEY and Heltec active balancers, and the NEEY BMS. Once asked for its cells, a device goes on sending them.
//!
//! The facts come from syssi/esphome-jk-bms and patman15/aiobmsble, checked against published frames. Offsets count
//! from the start of the frame, and numbers are little-endian.

mod cells;
mod frame;

use std::time::Duration;

use packwatch_sdk::ble::{Ble, Gatt, Rule, WriteType};
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{Checksums, Descriptor, Info, Output, Rejection, Scan, Settings, setting};

use self::cells::{Layout, thousandths_at};
use self::frame::{CELLS, IDENTITY, SETTINGS};
use crate::link;
use crate::pushed::{Prompts, Stream};
use crate::values::MANUFACTURE_DATE;

const CHEMISTRIES: [&str; 5] = ["unknown", "nmc", "lfp", "lto", "lead"];

/// The `neey` protocol.
#[derive(Default)]
pub struct Neey {
    /// Known once the identity or the settings have come.
    layout: Option<Layout>,
}

impl Stream for Neey {
    const PROMPTS: Prompts = Prompts::Reads(&[&frame::read(IDENTITY), &frame::read(SETTINGS), &frame::read(CELLS)]);

    fn descriptor() -> Descriptor {
        let protections = vec![cells::BALANCER_FAULT.into(), cells::CELL_POLARITY_FAULT.into()];
        Descriptor { protections, ..link::descriptor("neey", "NEEY and Heltec active balancers, and the NEEY BMS") }
    }

    fn ble() -> Ble {
        Ble::new()
            .gatt(Gatt::new("ffe0", "ffe1", "ffe1").write_type(WriteType::WithoutResponse))
            .likely(Rule::new().names(["GW-*", "EK-*"]).service("ffe0"))
            // Owners rename them, and ANT and JK have the same services.
            .possible(Rule::new().service("ffe0").service("fee7"))
    }

    fn scan(bytes: &[u8], checksums: Checksums) -> Scan {
        frame::scan(bytes, checksums)
    }

    fn decode(&mut self, frame: &[u8], _: Duration, out: &mut Output) -> Result<(), Rejection> {
        match (frame[4], frame.len()) {
            (IDENTITY, 100) => {
                if frame[8..].starts_with(b"EK-B") {
                    self.layout = Some(Layout::Bms);
                }
                self.layout.get_or_insert(Layout::Balancer);
                out.report(identity(frame));
            }
            (SETTINGS, 100) if self.layout != Some(Layout::Bms) => out.report(balancer_settings(frame)),
            // What these hold is not public.
            (SETTINGS, 150) => self.layout = Some(Layout::Bms),
            (CELLS, 300) => out.report(cells::decode(frame, self.layout.unwrap_or_else(|| Layout::guess(frame)))),
            // The others only acknowledge.
            _ => {}
        }
        Ok(())
    }

    fn blank_secrets(bytes: &mut [u8], at_end: bool) -> usize {
        frame::blank_password(bytes, at_end)
    }
}

fn identity(frame: &[u8]) -> Info {
    let mut info = Info {
        model: frame.text(8, 16),
        hardware_version: frame.text(24, 8),
        firmware_version: frame.text(32, 8),
        serial_number: frame.text(64, 12),
        device_name: frame.text(82, 16),
        ..Info::default()
    };
    info.extra.set_known("protocol_version", frame.text(40, 8));
    info.extra.set_known(MANUFACTURE_DATE, frame.text(48, 8).map(with_dashes));
    info.extra.set_known("power_on_count", frame.u32_le(56));
    info
}

/// Turns `20240920` into `2024-09-20`.
fn with_dashes(date: String) -> String {
    if date.len() == 8 && date.bytes().all(|byte| byte.is_ascii_digit()) {
        return format!("{}-{}-{}", &date[..4], &date[4..6], &date[6..]);
    }
    date
}

fn balancer_settings(frame: &[u8]) -> Settings {
    let mut settings = Settings::default();
    let values = &mut settings.values;
    values.set(setting::CELL_COUNT, frame[8]);
    values.set_known(setting::BALANCE_TRIGGER_V, thousandths_at(frame, 9));
    values.set_known(setting::BALANCE_CURRENT_A, thousandths_at(frame, 13));
    values.set_known("balance_stop_v", thousandths_at(frame, 17));
    values.set(setting::BALANCE_SWITCH, frame[21] != 0);
    values.set("buzzer_code", frame[22]);
    values.set("chemistry", *CHEMISTRIES.get(usize::from(frame[23])).unwrap_or(&CHEMISTRIES[0]));
    values.set_known(setting::CAPACITY_AH, frame.u32_le(24));
    values.set_known(setting::BALANCE_START_V, thousandths_at(frame, 28));
    settings
}
