//! ECO-WORTHY and DCHOUSE packs that send `A1` frames with measurements and `A2` frames with cells, in turn.
//!
//! The facts come from patman15/aiobmsble, and from issues 164 and 286 and pull request 348 of patman15/BMS_BLE-HA,
//! checked against published frames. Offsets count from the start of the data, and numbers are big-endian.

use std::time::Duration;

use packwatch_sdk::ble::{Ble, Gatt, Rule};
use packwatch_sdk::checksum::crc16_modbus;
use packwatch_sdk::wire::{NoValue, Wire, scaled};
use packwatch_sdk::{Checksums, Descriptor, Output, Reading, Rejection, Scan};

use crate::link;
use crate::pushed::{Prompts, Stream};
use crate::values::*;

const MEASUREMENTS: u8 = 0xA1;
const CELLS: u8 = 0xA2;
const MAX_CELLS: u16 = 32;
const MAX_PROBES: u16 = 9;
/// The two frames of a reading come 0.2 s apart. One that has waited longer than this is reported alone.
const PAIRING_TIME: Duration = Duration::from_secs(2);

/// The two heads that wrap the same data.
struct Layout {
    kind_at: usize,
    data_at: usize,
    steps_per_ampere: u32,
}

const LAYOUTS: [Layout; 2] = [
    // The BW02 adapter.
    Layout { kind_at: 0, data_at: 14, steps_per_ampere: 100 },
    // With the pack's address in front.
    Layout { kind_at: 6, data_at: 12, steps_per_ampere: 10 },
];

/// The `ecoworthy` protocol.
#[derive(Default)]
pub struct Ecoworthy {
    /// Holds the first frame of a pair until the second comes.
    reading: Reading,
    first: Option<FirstFrame>,
    has_reported: bool,
}

struct FirstFrame {
    kind: u8,
    time: Duration,
}

impl Stream for Ecoworthy {
    /// Some packs of 300 Ah are silent until they get these.
    const PROMPTS: Prompts = Prompts::LastResort(&[
        b"\xFF\x08\x02\x00\x0B\x01\x00\x64\x01\xFF\xFF\xFF\xFF\xFF\xFF\xFF\x00\x2D",
        b"\xFF\x08\x02\x00\x0B\x01\x00\x14\x01\xFF\xFF\xFF\xFF\xFF\xFF\xFF\x65\xEF",
    ]);

    fn descriptor() -> Descriptor {
        link::descriptor("ecoworthy", "ECO-WORTHY and DCHOUSE batteries, and the BW02 adapter")
    }

    fn ble() -> Ble {
        let names = ["ECO-WORTHY %%_*", "DCHOUSE %%_*"];
        Ble::new().gatt(Gatt::new("fff0", "fff1", "fff2")).likely(Rule::new().names(names))
    }

    fn scan(bytes: &[u8], checksums: Checksums) -> Scan {
        if LAYOUTS.iter().any(|layout| bytes.len() < layout.data_at) {
            return Scan::MaybeHeader;
        }
        let Some(layout) = layout_of(bytes) else { return Scan::Skip(1) };
        let end = layout.data_at + usize::from(bytes[layout.data_at - 1]);
        Scan::sized(bytes, end + 2, |frame| {
            checksums.check(frame.u16_le(end).unwrap_or_default(), crc16_modbus(&frame[..end]))
        })
    }

    fn decode(&mut self, frame: &[u8], now: Duration, out: &mut Output) -> Result<(), Rejection> {
        let layout = layout_of(frame).ok_or_else(|| Rejection::malformed("the frame has neither layout"))?;
        let kind = frame[layout.kind_at];
        let data = &frame[layout.data_at..];
        let has_no_partner = |first: &FirstFrame| first.kind == kind || now.saturating_sub(first.time) > PAIRING_TIME;
        if self.first.as_ref().is_some_and(has_no_partner) {
            self.report(out);
        }

        if kind == MEASUREMENTS {
            decode_measurements(data, layout, &mut self.reading);
        } else {
            decode_cells(data, &mut self.reading)?;
        }
        match self.first {
            Some(_) => self.report(out),
            None => self.first = Some(FirstFrame { kind, time: now }),
        }
        Ok(())
    }

    /// A capture that ends within a pair has already given whole readings, unless it is a single frame.
    fn finish(&mut self, out: &mut Output) {
        if self.first.is_some() && !self.has_reported {
            self.report(out);
        }
    }
}

impl Ecoworthy {
    fn report(&mut self, out: &mut Output) {
        self.first = None;
        self.has_reported = true;
        out.report(std::mem::take(&mut self.reading));
    }
}

/// Only the kind, a `03` and the length of the data are sure to be the same on every pack.
fn layout_of(bytes: &[u8]) -> Option<&'static Layout> {
    LAYOUTS.iter().find(|layout| {
        let head = (bytes.u8_at(layout.kind_at), bytes.array(layout.data_at - 2));
        matches!(head, (Some(MEASUREMENTS), Some([0x03, 0x44])) | (Some(CELLS), Some([0x03, 0x56])))
    })
}

fn decode_measurements(data: &[u8], layout: &Layout, reading: &mut Reading) {
    reading.soc_percent = data.u16_be(2).map(f64::from);
    reading.soh_percent = data.u16_be(4).map(f64::from);
    reading.voltage_v = data.u16_be(6).map(hundredths);
    reading.current_a = data.i16_be(8).map(|raw| scaled(raw, layout.steps_per_ampere));
    reading.capacity_ah = data.u16_be(12).map(hundredths);
}

fn decode_cells(data: &[u8], reading: &mut Reading) -> Result<(), Rejection> {
    let cell_count = data.u16_be(0).filter(|count| (1..=MAX_CELLS).contains(count));
    let cell_count = cell_count.ok_or_else(|| implausible("number of cells"))?;
    let cells = words_be(data, 2, cell_count.into());
    reading.cells_v = cells.map(|mv| Some(mv).unless(0xFFFF).map(thousandths)).collect();
    let probe_count = data.u16_be(66).unwrap_or_default().min(MAX_PROBES);
    let probes = words_be(data, 68, probe_count.into());
    set_probes(reading, probes.map(|raw| Some(raw.cast_signed()).unless(-1000).map(tenths)));
    Ok(())
}
