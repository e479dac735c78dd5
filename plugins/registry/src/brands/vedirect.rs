//! The text that Victron's battery monitors send on their VE.Direct port. Nothing is ever sent to them.
//!
//! The facts come from Victron's paper on the protocol, checked against blocks published in karioja/vedirect,
//! jblance/mpp-solar, KinDR007/VictronMPPT-ESPHOME and SignalK/vedirect-serial-usb.

mod block;
mod values;

use std::time::Duration;

use packwatch_sdk::{Checksums, Descriptor, Driver, Output, Reading, Rejection, SafeRequests, Setup, SetupError};

use self::block::{Block, BlockReader};
use crate::entry::Entry;

/// Blocks come twice a second, so an older one is from before a break.
const MAX_HISTORY_AGE: Duration = Duration::from_secs(3);

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Victron"],
        batteries: "SmartShunt, BMV-700, -702 and -712 monitors",
        port: "VE.Direct",
        real_captures: 4,
        checked_against: "none has an alarm or a temperature",
        manual: "protocols/vedirect.md",
        samples: &[include_str!("vedirect.txt")],
        ..Entry::of::<VeDirect>()
    }
}

struct VeDirect {
    checksums: Checksums,
    reader: BlockReader,
    /// What the block of history holds for the next reading, and when it came.
    history: Option<(Reading, Duration)>,
    start: Start,
}

/// A connection usually begins in the middle of a block, which is no fault.
enum Start {
    NoBlockYet,
    /// The only block so far was bad. That counts only if no other comes.
    Excused(Rejection),
    Over,
}

impl Driver for VeDirect {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "vedirect".into(),
            aliases: vec!["ve-direct".into()],
            summary: "Victron SmartShunt and BMV battery monitors, on their VE.Direct port".into(),
            baud_rates: vec![19_200],
            ..Descriptor::default()
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options()?;
        Ok(Self { checksums: setup.checksums, reader: BlockReader::default(), history: None, start: Start::NoBlockYet })
    }

    fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output) {
        for byte in bytes {
            let Some(block) = self.reader.push(*byte, self.checksums) else { continue };
            let start = std::mem::replace(&mut self.start, Start::Over);
            match block {
                Ok(block) => {
                    if let Err(rejection) = self.decode(&block, now, out) {
                        out.reject_frame(rejection);
                    }
                }
                Err(rejection) if matches!(start, Start::NoBlockYet) => self.start = Start::Excused(rejection),
                Err(rejection) => out.reject_frame(rejection),
            }
        }
    }

    fn finish(&mut self, out: &mut Output) {
        if let Start::Excused(rejection) = std::mem::replace(&mut self.start, Start::Over) {
            out.reject_frame(rejection);
        }
    }

    fn begin_probe(&mut self, _known_addresses: &[u8]) -> SafeRequests {
        SafeRequests::Only(Vec::new())
    }
}

impl VeDirect {
    fn decode(&mut self, block: &Block, now: Duration, out: &mut Output) -> Result<(), Rejection> {
        let history = self.history.take().filter(|(_, time)| now.saturating_sub(*time) <= MAX_HISTORY_AGE);
        let mut reading = history.map(|(history, _)| history).unwrap_or_default();
        values::add_history(block, &mut reading)?;
        if !block.has("V") {
            out.accept_frame();
            self.history = Some((reading, now));
            return Ok(());
        }
        values::add_measurements(block, &mut reading)?;
        out.accept_frame();
        out.report(values::info(block));
        out.report(reading);
        Ok(())
    }
}
