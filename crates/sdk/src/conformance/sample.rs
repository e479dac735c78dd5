use fastrand::Rng;

use crate::testing::Bench;
use crate::{CanFrame, CanId};

/// Traffic from a battery.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Sample {
    /// A byte stream.
    Bytes(Vec<u8>),
    /// CAN frames, in order.
    Can(Vec<CanFrame>),
}

impl Sample {
    /// Whether it holds nothing.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many bytes or frames it holds.
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Can(frames) => frames.len(),
        }
    }

    pub(super) fn feed(&self, bench: &mut Bench) {
        match self {
            Self::Bytes(bytes) => {
                for chunk in bytes.chunks(4096) {
                    bench.bytes(chunk);
                }
            }
            Self::Can(frames) => {
                for frame in frames {
                    bench.can(frame);
                }
            }
        }
    }

    pub(super) fn part(&self, range: std::ops::Range<usize>) -> Self {
        match self {
            Self::Bytes(bytes) => Self::Bytes(bytes[range].to_vec()),
            Self::Can(frames) => Self::Can(frames[range].to_vec()),
        }
    }

    /// `length` random bytes, or frames of about that many bytes with identifiers that `pick_id` chooses.
    pub(super) fn noise(&self, length: usize, rng: &mut Rng, pick_id: impl Fn(&mut Rng) -> CanId) -> Self {
        let bytes = |length, rng: &mut Rng| (0..length).map(|_| rng.u8(..)).collect();
        let frame = |rng: &mut Rng| {
            let length = [8, 8, rng.usize(..=8), rng.usize(..=64)][rng.usize(..4)];
            CanFrame { id: pick_id(rng), data: bytes(length, rng) }
        };
        match self {
            Self::Bytes(_) => Self::Bytes(bytes(length, rng)),
            Self::Can(_) => Self::Can((0..length.div_ceil(16)).map(|_| frame(rng)).collect()),
        }
    }

    /// A copy with a few bytes changed, lost or added. Extreme values are favoured, as they break length fields.
    pub(super) fn damaged(&self, rng: &mut Rng) -> Self {
        let mut copy = self.clone();
        for _ in 0..rng.usize(1..=4 + self.len() / 64) {
            let bytes = match &mut copy {
                Self::Bytes(bytes) => bytes,
                Self::Can(frames) => &mut frames[rng.usize(..self.len())].data,
            };
            let at = rng.usize(..bytes.len().max(1));
            let value = [0x00, 0xFF, 0x80, rng.u8(..)][rng.usize(..4)];
            match rng.u8(..16) {
                _ if bytes.is_empty() => {}
                0 => bytes.truncate(at.max(bytes.len().saturating_sub(8))),
                1 => {
                    bytes.remove(at);
                }
                2 if matches!(self, Self::Bytes(_)) => bytes.insert(at, value),
                _ => bytes[at] = value,
            }
        }
        copy
    }

    pub(super) fn can_ids(&self) -> Vec<CanId> {
        match self {
            Self::Bytes(_) => Vec::new(),
            Self::Can(frames) => frames.iter().map(|frame| frame.id).collect(),
        }
    }
}
