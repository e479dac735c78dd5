//! The two battery frames of a Yuhesen robot chassis. Each is read as one little-endian word.
//!
//! Sources: the maker's DBC files, signal spreadsheet and ROS drivers. No capture of either frame is public.

use std::time::Duration;

use packwatch_sdk::protection::*;
use packwatch_sdk::wire::scaled;
use packwatch_sdk::{
    CanFrame, CanId, Checksums, Descriptor, Driver, Input, Output, Reading, RejectReason, Rejection, SafeRequests,
    Setup, SetupError, checksum, extra,
};
use serde::Deserialize;

use crate::merger::{Layout, Merger};

/// `bms_fb` and `bms_flag_fb`.
const IDS: [CanId; 2] = [CanId::Extended(0x18C4_E1EF), CanId::Extended(0x18C4_E2EF)];
const POWER: usize = 0;
const FLAGS: usize = 1;

/// Bytes 0-5, which are all zero in a frame that holds no data.
const DATA_MASK: u64 = 0xFFFF_FFFF_FFFF;

/// Both frames come every 100 ms. The count serves in captures that have no times.
const MAX_AGE: Duration = Duration::from_secs(1);
const MAX_AGE_FRAMES: u32 = 10;

/// Counted from bit 8 of the flag frame, as is the raw word.
const PROTECTION_BITS: &[(u32, &str)] = &[
    (0, CELL_OVERVOLTAGE),
    (1, CELL_UNDERVOLTAGE),
    (2, PACK_OVERVOLTAGE),
    (3, PACK_UNDERVOLTAGE),
    (4, CHARGE_OVERTEMPERATURE),
    (5, CHARGE_UNDERTEMPERATURE),
    (6, DISCHARGE_OVERTEMPERATURE),
    (7, DISCHARGE_UNDERTEMPERATURE),
    (8, CHARGE_OVERCURRENT),
    (9, DISCHARGE_OVERCURRENT),
    (10, SHORT_CIRCUIT),
    (11, FRONTEND_FAULT),
    (12, SOFTWARE_LOCK),
];

/// The `yuhesen` protocol.
pub struct Yuhesen {
    checksums: Checksums,
    merger: Merger<Model>,
    streams: [Stream; 2],
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {
    #[serde(default)]
    model: Model,
}

/// Selects the meaning of bits 22-27 of the flag frame, on which the maker's own files disagree.
#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Model {
    #[default]
    #[serde(alias = "fw-mini", alias = "fw-mid", alias = "fw-max", alias = "dt-mini", alias = "tk-mid")]
    Standard,
    FrMega,
    DtMidDbc,
    #[serde(alias = "mk-mid")]
    DtMidRos,
}

/// The frames with one id.
#[derive(Default)]
struct Stream {
    last: Option<u64>,
    damaged_since_last: u32,
    siblings_since_last: u32,
}

impl Driver for Yuhesen {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "yuhesen".into(),
            summary: "Yuhesen robot chassis".into(),
            input: Input::Can,
            ..Descriptor::default()
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        let Options { model } = setup.parse_options()?;
        let merger = Merger::new(model, IDS.len(), MAX_AGE);
        Ok(Self { checksums: setup.checksums, merger, streams: Default::default() })
    }

    fn begin_probe(&mut self, _known_addresses: &[u8]) -> SafeRequests {
        SafeRequests::Only(Vec::new())
    }

    fn handle_can(&mut self, frame: &CanFrame, now: Duration, out: &mut Output) {
        let Some(index) = IDS.iter().position(|id| *id == frame.id) else { return };
        let word = match self.check(index, &frame.data, out) {
            Ok(word) => word,
            Err(rejection) => {
                out.reject_frame(rejection);
                return;
            }
        };
        if word & DATA_MASK == 0 {
            self.merger.forget(index, out);
            let detail = "the frame holds zeros, which a chassis sends when it has lost its BMS";
            out.reject_frame(Rejection::new(RejectReason::Implausible, detail));
            return;
        }

        self.streams[index].siblings_since_last = 0;
        let unanswered = &mut self.streams[1 - index].siblings_since_last;
        *unanswered = unanswered.saturating_add(1);
        if *unanswered > MAX_AGE_FRAMES {
            self.merger.forget(1 - index, out);
        }
        out.accept_frame();
        self.merger.update(&[(index, word)], now, out);
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        self.merger.handle_deadline(now, out);
    }

    fn finish(&mut self, out: &mut Output) {
        self.merger.report(out);
    }

    fn can_ids(&self) -> Vec<CanId> {
        IDS.into()
    }
}

impl Yuhesen {
    /// Checks the length, the XOR and the alive counter.
    fn check(&mut self, index: usize, data: &[u8], out: &mut Output) -> Result<u64, Rejection> {
        let stream = &mut self.streams[index];
        let word = checked_word(data, self.checksums)
            .inspect_err(|_| stream.damaged_since_last = stream.damaged_since_last.saturating_add(1))?;

        let damaged = std::mem::take(&mut stream.damaged_since_last);
        let Some(last) = stream.last.replace(word) else { return Ok(word) };
        match field(word, 52, 4).wrapping_sub(field(last, 52, 4)) % 16 {
            // A protection that changes is news, whatever the counter says.
            0 if self.merger.layout.is_urgent(index, &last, &word) => {}
            0 => return Err(Rejection::new(RejectReason::Frozen, "the alive counter has stopped")),
            step if step - 1 > damaged => out.lost_frames(step - 1 - damaged),
            _ => {}
        }
        Ok(word)
    }
}

impl Layout for Model {
    type Part = u64;

    fn reading(&self, parts: &[Option<u64>]) -> Option<Reading> {
        let mut reading = Reading::default();
        if let Some(word) = parts[POWER] {
            // 0 V means "no data", not an empty battery.
            reading.voltage_v = Some(field(word, 0, 16)).filter(|raw| *raw != 0).map(|raw| scaled(raw, 100));
            reading.current_a = Some(scaled(signed_field(word, 16, 16), 100));
            reading.remaining_ah = Some(scaled(field(word, 32, 16), 100));
        }
        if let Some(word) = parts[FLAGS] {
            reading.soc_percent = Some(field(word, 0, 8).into());
            reading.temperatures_c.set("max", scaled(signed_field(word, 28, 12), 10));
            reading.temperatures_c.set("min", scaled(signed_field(word, 40, 12), 10));
            self.set_flags(&mut reading, word);
        }
        Some(reading)
    }

    fn is_urgent(&self, index: usize, old: &u64, new: &u64) -> bool {
        index == FLAGS && self.protections_raw(*old) != self.protections_raw(*new)
    }
}

impl Model {
    /// The bit of the low-charge warning. That of the protection follows it.
    fn low_soc_warning_bit(self) -> Option<u32> {
        match self {
            Self::Standard | Self::FrMega => None,
            Self::DtMidDbc => Some(23),
            Self::DtMidRos => Some(22),
        }
    }

    fn protections_raw(self, word: u64) -> u64 {
        let low_soc_mask = self.low_soc_warning_bit().map_or(0, |warning| 1 << (warning + 1));
        (word & (0x1F_FF00 | low_soc_mask)) >> 8
    }

    fn set_flags(self, reading: &mut Reading, word: u64) {
        let mut protections = Protections::from_bits(self.protections_raw(word), PROTECTION_BITS);
        if matches!(self, Self::FrMega | Self::DtMidDbc) {
            let state = field(word, 21, 2) as usize;
            reading.extra.set(extra::CHARGING, state != 0);
            reading.extra.set("charge_state", ["not_charging", "manual", "front_dock", "rear_dock"][state]);
        } else {
            reading.extra.set(extra::CHARGING, field(word, 21, 1) == 1);
        }
        if let Some(bit) = self.low_soc_warning_bit() {
            reading.extra.set("low_soc_warning", field(word, bit, 1) == 1);
            if field(word, bit + 1, 1) == 1 {
                protections.insert(LOW_SOC);
            }
        }
        reading.extra.set("model_bits", field(word, 22, 6));
        reading.protections = Some(protections);
        reading.protections_raw = Some(self.protections_raw(word));
    }
}

fn checked_word(data: &[u8], checksums: Checksums) -> Result<u64, Rejection> {
    let Ok(data) = <[u8; 8]>::try_from(data) else {
        return Err(Rejection::malformed(format!("the frame has {} bytes, not 8", data.len())));
    };
    checksums.check(data[7], checksum::xor8(&data[..7]))?;
    Ok(u64::from_le_bytes(data))
}

fn field(word: u64, start: u32, bits: u32) -> u32 {
    (word >> start & !(u64::MAX << bits)) as u32
}

fn signed_field(word: u64, start: u32, bits: u32) -> i32 {
    (field(word, start, bits) << (32 - bits)).cast_signed() >> (32 - bits)
}
