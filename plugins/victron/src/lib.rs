//! Driver for Victron's Instant Readout: the encrypted values in the Bluetooth advertisements of the SmartShunt, BMV,
//! Smart Battery Sense, Lithium Battery Smart and Lynx Smart BMS. It never connects, and sends nothing.
//!
//! The facts come from keshavdv/victron-ble, which follows Victron's "Extra manufacturer data" of 2022, and the lithium
//! battery's flags from Fabian-Schmidt/esphome-victron_ble.

mod bits;
mod envelope;
mod key_check;
mod lithium;
mod lynx;
mod monitor;

use std::time::Duration;

use packwatch_sdk::ble::{Ble, Rule};
use packwatch_sdk::{Descriptor, Driver, Info, Output, RejectReason, Rejection, SafeRequests, Setup, SetupError};

use crate::bits::Record;
use crate::envelope::{Envelope, Key};
use crate::key_check::KeyCheck;

const COMPANY_ID: u16 = 0x02E1;
const KEY_OPTION: &str = "key";
const KEY_REMEDY: &str = "set the option `key` to the 32 hex digits that VictronConnect shows under Settings, Product \
                          info, Instant readout via Bluetooth";

/// The `victron-ble` protocol.
pub struct VictronBle {
    key: Key,
    key_check: KeyCheck,
    reported_product: Option<u16>,
}

impl Driver for VictronBle {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "victron-ble".into(),
            summary: "Victron SmartShunt, BMV, Battery Sense, Lithium Smart and Lynx, by their advertisements".into(),
            protections: [monitor::ALARMS.own_names(), lithium::FLAGS.own_names()].concat(),
            ..Descriptor::default()
        }
    }

    /// The fifth byte is the kind of record. Victron's chargers and inverters have others.
    fn ble() -> Ble {
        let batteries = Rule::new().company(COMPANY_ID).data(["10??????02*", "10??????05*", "10??????0A*"]);
        Ble::new().advertised_data(COMPANY_ID).likely(batteries)
    }

    fn secret_options() -> Vec<String> {
        vec![KEY_OPTION.into()]
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_only_option(KEY_OPTION)?;
        let refusal = |cause| SetupError::new(format!("{cause}; {KEY_REMEDY}"));
        let digits = setup.secret(KEY_OPTION)?.ok_or_else(|| refusal("the device's values are encrypted"))?;
        let key = Key::parse(digits).ok_or_else(|| refusal("the key is not 32 hex digits"))?;
        Ok(Self { key, key_check: KeyCheck::default(), reported_product: None })
    }

    fn handle_bytes(&mut self, advertisement: &[u8], _now: Duration, out: &mut Output) {
        if let Err(rejection) = self.read(advertisement, out) {
            out.reject_frame(rejection);
        }
    }

    fn begin_probe(&mut self, _known_addresses: &[u8]) -> SafeRequests {
        SafeRequests::Only(Vec::new())
    }
}

impl VictronBle {
    fn read(&mut self, advertisement: &[u8], out: &mut Output) -> Result<(), Rejection> {
        let Some(envelope) = Envelope::parse(advertisement)? else { return Ok(()) };
        let (length, decode): (usize, fn(Record) -> _) = match envelope.kind {
            0x02 => (15, monitor::decode),
            0x05 => (16, lithium::decode),
            0x0A => (16, lynx::decode),
            other => {
                return Err(Rejection::malformed(format!(
                    "the device advertises the values of a charger, an inverter or a meter (record {other:02X}); \
                     choose a battery monitor or a battery"
                )));
            }
        };
        if !self.key.starts_with(envelope.key_start) {
            return Err(wrong_key("the key is wrong: the device's own starts with other digits"));
        }
        let (reading, chance) = decode(self.key.decrypt(&envelope, length)?);
        if !self.key_check.admits(envelope.counter, chance) {
            return Err(wrong_key("the key seems wrong after its first two digits, as it gives random values"));
        }
        out.accept_frame();
        if self.reported_product.replace(envelope.product) != Some(envelope.product) {
            out.report(describe(envelope.product));
        }
        out.report(reading);
        Ok(())
    }
}

fn wrong_key(cause: &str) -> Rejection {
    Rejection::new(RejectReason::Implausible, format!("{cause}; {KEY_REMEDY}"))
}

fn describe(product: u16) -> Info {
    let model = match product {
        0xA380..=0xA383 => Some("BMV-71x"),
        0xA389..=0xA38E | 0xC030..=0xC032 | 0xC035..=0xC038 => Some("SmartShunt"),
        0xA3A4 | 0xA3A5 => Some("Smart Battery Sense"),
        0xA0E0..=0xA0F2 => Some("Lithium Battery Smart"),
        0xA3E5 | 0xA3E6 => Some("Lynx Smart BMS"),
        _ => None,
    };
    let mut info = Info { model: model.map(String::from), ..Info::default() };
    info.extra.set("product_id", format!("{product:04X}"));
    info
}
