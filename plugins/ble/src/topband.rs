//! Topband. A frame is a start byte that differs by brand, and 56 bytes in upper-case hex digits. Nothing is sent.
//!
//! The facts come from patman15/aiobmsble, syssi/esphome-topband-bms and mr-manuel/venus-os_dbus-serialbattery, checked
//! against published frames of five brands. Offsets count decoded bytes. All but the checksum is little-endian.

use std::time::Duration;

use packwatch_sdk::ble::{Ble, Gatt, Rule};
use packwatch_sdk::checksum::sum16;
use packwatch_sdk::protection::*;
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{AlarmBits, Checksums, Descriptor, Output, Reading, Rejection, Scan};

use crate::link;
use crate::pushed::Stream;
use crate::values::*;

const DIGITS: usize = 112;
/// A shorter run of digits is noise, and no damaged frame.
const MIN_DIGITS: usize = 12;
const CHECKSUM_AT: usize = 54;

const ALARMS: AlarmBits = AlarmBits::new(&[
    (0, CHARGE_OVERTEMPERATURE),
    (1, DISCHARGE_OVERTEMPERATURE),
    (2, CHARGE_UNDERTEMPERATURE),
    (3, DISCHARGE_UNDERTEMPERATURE),
    (4, DISCHARGE_OVERCURRENT),
    (5, CHARGE_OVERCURRENT),
    (6, CELL_UNDERVOLTAGE),
    (7, CELL_OVERVOLTAGE),
]);

/// The `topband` protocol.
#[derive(Default)]
pub struct Topband;

impl Stream for Topband {
    fn descriptor() -> Descriptor {
        link::descriptor("topband", "Topband BMS (Ective, Wattstunde, KiloVault, Enerdrive, LiFeBlue)")
    }

    fn ble() -> Ble {
        let module = || Rule::new().service("ffe0").company(0xFFFF).company(0x0000);
        Ble::new()
            .gatt(Gatt::notify_only("ffe0", "ffe4"))
            // The manufacturer data is the address.
            .likely(module().data(["305544*", "105544*"]))
            .likely(module().names(["NWJ20*", "ZM20*", "SmartBattery-*"]))
            .possible(module())
            // Epoch's later packs.
            .never(Rule::new().service_data("3333"))
    }

    fn scan(bytes: &[u8], checksums: Checksums) -> Scan {
        let is_digit = |byte: &u8| matches!(byte, b'0'..=b'9' | b'A'..=b'F');
        if is_digit(&bytes[0]) {
            return Scan::Skip(1);
        }
        let count = bytes[1..].iter().take(DIGITS).take_while(|byte| is_digit(byte)).count();
        let may_go_on = bytes.len() == 1 + count;
        match count {
            ..MIN_DIGITS if may_go_on => Scan::MaybeHeader,
            ..MIN_DIGITS => Scan::Skip(1),
            MIN_DIGITS..DIGITS if !may_go_on => Scan::Reject(broken_off()),
            _ => Scan::sized(bytes, 1 + DIGITS, |frame| {
                let data = decoded(frame)?;
                checksums.check(data.u16_be(CHECKSUM_AT).unwrap_or_default(), sum16(&data[..CHECKSUM_AT]))
            }),
        }
    }

    fn decode(&mut self, frame: &[u8], _: Duration, out: &mut Output) -> Result<(), Rejection> {
        let data = decoded(frame)?;
        let mut reading = Reading {
            voltage_v: data.u32_le(0).map(thousandths),
            current_a: data.i32_le(4).map(thousandths),
            capacity_ah: data.u32_le(8).map(thousandths),
            cycles: data.u16_le(12).map(u32::from),
            soc_percent: data.u16_le(14).map(f64::from),
            cells_v: fitted_cells_v(words_le(&data, 22, 16)),
            ..Reading::default()
        };
        // A run of zeros passes the checksum.
        if reading.cells_v.is_empty() && reading.voltage_v == Some(0.0) {
            return Err(implausible("measurements"));
        }
        set_probes(&mut reading, [data.u16_le(16).map(celsius)]);
        ALARMS.set_protections(&mut reading, data[18].into());
        reading.extra.set_known("status_raw", u24_le(&data, 19));
        out.report(reading);
        Ok(())
    }
}

fn decoded(frame: &[u8]) -> Result<Vec<u8>, Rejection> {
    hex::decode(&frame[1..]).map_err(|_| broken_off())
}
