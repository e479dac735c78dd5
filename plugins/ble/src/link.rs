//! What the Bluetooth modules of several brands have in common.

use std::time::Duration;

use packwatch_sdk::ble::Gatt;
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::{Descriptor, Scan};

/// The timing that suits most modules. A reply takes up to half a second, and a notification can get lost.
pub(crate) const PACING: Pacing =
    Pacing { gap: Duration::from_millis(50), reply_timeout: Duration::from_secs(2), retries: 1 };

pub(crate) const NORDIC_UART_SERVICE: &str = "6e400001-b5a3-f393-e0a9-e50e24dcca9e";

pub(crate) fn nordic_uart() -> Gatt {
    Gatt::new(NORDIC_UART_SERVICE, "6e400003-b5a3-f393-e0a9-e50e24dcca9e", "6e400002-b5a3-f393-e0a9-e50e24dcca9e")
}

pub(crate) fn descriptor(name: &str, summary: &str) -> Descriptor {
    Descriptor { name: name.into(), summary: summary.into(), ..Descriptor::default() }
}

/// Judges bytes that fit no header. They still may, if they begin with one of `starts` and the header is not whole.
pub(crate) fn await_header(bytes: &[u8], starts: &[u8], header_bytes: usize) -> Scan {
    let has_begun = bytes.first().is_some_and(|first| starts.contains(first));
    if has_begun && bytes.len() < header_bytes { Scan::MaybeHeader } else { Scan::Skip(1) }
}
