//! Every request that is ever sent. All of them only read.

use packwatch_sdk::{Fields, Transport, checksum};

pub(crate) const STATUS_2021: &[u8] = &[0x7E, 0xA1, 0x01, 0x00, 0x00, 0xBE, 0x18, 0x55, 0xAA, 0x55];
const STATUS_BLUETOOTH: &[u8] = &[0xDB, 0xDB, 0, 0, 0, 0];
const STATUS_UART: &[u8] = &[0x5A, 0x5A, 0, 0, 1, 1];
const STATUS_VENDOR_SHEET: &[u8] = &[0x5A, 0x5A, 0, 0, 0, 0];

/// The status polls to try, in order. A serial port may lead to a Bluetooth Classic module.
pub(crate) fn status_polls(transport: Transport) -> &'static [&'static [u8]] {
    match transport {
        Transport::Ble => &[STATUS_2021, STATUS_BLUETOOTH],
        _ => &[STATUS_2021, STATUS_UART, STATUS_BLUETOOTH, STATUS_VENDOR_SHEET],
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Generation {
    Legacy,
    V2021,
}

impl Generation {
    /// The request for 16-bit words of the settings. A legacy request can only ask for one.
    pub(crate) fn read(self, address: u16, words: u8) -> Vec<u8> {
        let [low, high] = address.to_le_bytes();
        match self {
            Self::Legacy => vec![0x5A, 0x5A, low, 0, 0, low],
            Self::V2021 => {
                let body = [0xA1, 0x02, low, high, words * 2];
                [&[0x7E], &body[..], &checksum::crc16_modbus(&body).to_le_bytes(), &[0xAA, 0x55]].concat()
            }
        }
    }

    /// The addresses of the words from `address` on.
    pub(crate) fn addresses_from(self, address: u16) -> impl Iterator<Item = u16> {
        (address..=u16::MAX).step_by(self.address_step().into())
    }

    /// From one word's address to the next. Legacy addresses count words, and later ones bytes.
    pub(crate) fn address_step(self) -> u16 {
        if self == Self::Legacy { 1 } else { 2 }
    }

    pub(crate) fn as_fields(self) -> Fields {
        Fields::from_iter([("generation", if self == Self::Legacy { "legacy" } else { "2021" }.into())])
    }
}
