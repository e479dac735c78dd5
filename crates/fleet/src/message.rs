//! What a site sends. Integers are big-endian.
//!
//! ```text
//! version          1 byte, 1
//! flags            1 byte: bit 0 is set if the events are from an earlier run; other bits are ignored
//! journal          8 bytes: the random id of the run of the site's journal that the events are from
//! first_sequence   8 bytes: the sequence number of the first event; the others follow on
//! sent             8 bytes, signed: Unix milliseconds by the site's clock
//! status length    4 bytes; 0 without a status
//! status           JSON in one zstd frame
//! events           the rest: a batch in the journal's codec, or nothing
//! ```

use std::io::Read;

use bytes::{Buf, BufMut};
use packwatch_config::Period;
use packwatch_journal::codec;
use packwatch_model::{Alarm, Event, Pack, Timestamp, Totals};
use serde::{Deserialize, Serialize};

/// The largest message, which is also the default limit of a NATS server.
pub const MAX_MESSAGE_BYTES: usize = 1 << 20;

const VERSION: u8 = 1;
const EARLIER_RUN: u8 = 1;
/// The largest status, unpacked. Ten thousand packs take about 3 MiB.
const MAX_STATUS_BYTES: usize = 8 << 20;
/// The base-2 logarithm of the largest window that a status may ask the decompressor to allocate.
const MAX_WINDOW_LOG: u32 = 23;

/// Some consecutive events of a site's journal, its status, or both.
#[derive(Clone, Debug, PartialEq)]
pub struct Message {
    /// The id of the run that appended the events, or of the present run if there are none. Clones of a site's card
    /// never share one. Earlier releases send the journal's own id.
    pub journal: u64,
    /// The sequence number of the first event.
    pub first_sequence: u64,
    /// When it was sent, by the clock that stamped the events. Their age therefore holds even if that clock is wrong.
    pub sent: Timestamp,
    /// The site has restarted since the events. Their age is then unknown, as its clock may have stood still meanwhile.
    pub is_of_earlier_run: bool,
    /// How things stood when it was sent.
    pub status: Option<Status>,
    /// The events.
    pub events: Vec<Event>,
}

/// What a hub cannot learn from events alone. Unknown keys are ignored, so that later versions can add some.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// The id of the site's run before the present one, by which a hub knows it under a new name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub previous_run: Option<u64>,
    /// How often the site sends this.
    pub heartbeat: Period,
    /// How long an event may wait at the site when all is well.
    pub latency: Period,
    /// Every pack of the site, and its collector.
    pub packs: Vec<PackStatus>,
}

/// How things stand with one pack.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PackStatus {
    /// Which pack.
    #[serde(flatten)]
    pub pack: Pack,
    /// How long a reading counts as current at the site.
    pub stale_after: Period,
    /// Its charge and energy counters.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub totals: Option<Totals>,
    /// Its alarms that are firing.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub alarms: Vec<Firing>,
}

/// An alarm that is firing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Firing {
    /// The alarm.
    #[serde(flatten)]
    pub alarm: Alarm,
    /// When it began.
    pub since: Timestamp,
}

impl Message {
    /// Its bytes, if they are within `max_bytes` and the format's own limits.
    pub fn encode(&self, max_bytes: usize) -> Result<Vec<u8>, MessageError> {
        let status = self.status.as_ref().map_or(Ok(Vec::new()), pack_status)?;
        let mut bytes = vec![VERSION, if self.is_of_earlier_run { EARLIER_RUN } else { 0 }];
        bytes.put_u64(self.journal);
        bytes.put_u64(self.first_sequence);
        bytes.put_i64(self.sent.as_millisecond());
        bytes.put_u32(status.len() as u32);
        bytes.extend(status);
        if !self.events.is_empty() {
            let mut encoder = codec::Encoder::default();
            for event in &self.events {
                encoder.push(event).map_err(|_| MessageError::Oversized)?;
            }
            bytes.extend(encoder.finish());
        }
        if bytes.len() <= max_bytes.min(MAX_MESSAGE_BYTES) { Ok(bytes) } else { Err(MessageError::Oversized) }
    }

    /// Reads a message in bounded time and memory. Whether its content makes sense is the caller's to check.
    pub fn decode(mut bytes: &[u8]) -> Result<Self, MessageError> {
        if bytes.len() > MAX_MESSAGE_BYTES {
            return Err(MessageError::Oversized);
        }
        match bytes.try_get_u8()? {
            VERSION => {}
            other => return Err(MessageError::Version(other)),
        }
        let is_of_earlier_run = bytes.try_get_u8()? & EARLIER_RUN != 0;
        let journal = bytes.try_get_u64()?;
        let first_sequence = bytes.try_get_u64()?;
        let sent = Timestamp::from_millisecond(bytes.try_get_i64()?).map_err(|_| MessageError::Malformed)?;
        let status_bytes = bytes.try_get_u32()? as usize;
        let (status, batch) = bytes.split_at_checked(status_bytes).ok_or(MessageError::Malformed)?;
        let status = if status.is_empty() { None } else { Some(unpack_status(status)?) };
        let events = if batch.is_empty() { Vec::new() } else { codec::decode(batch)? };
        first_sequence.checked_add(events.len() as u64).ok_or(MessageError::Malformed)?;
        Ok(Self { journal, first_sequence, sent, is_of_earlier_run, status, events })
    }
}

fn pack_status(status: &Status) -> Result<Vec<u8>, MessageError> {
    let json = serde_json::to_vec(status).map_err(|_| MessageError::Malformed)?;
    if json.len() > MAX_STATUS_BYTES {
        return Err(MessageError::Oversized);
    }
    zstd::bulk::compress(&json, zstd::DEFAULT_COMPRESSION_LEVEL).map_err(|_| MessageError::Malformed)
}

fn unpack_status(packed: &[u8]) -> Result<Status, MessageError> {
    let mut json = Vec::new();
    let unpacked = zstd::Decoder::with_buffer(packed).and_then(|mut decoder| {
        decoder.window_log_max(MAX_WINDOW_LOG)?;
        decoder.take(MAX_STATUS_BYTES as u64 + 1).read_to_end(&mut json)
    });
    if unpacked.map_err(|_| MessageError::Malformed)? > MAX_STATUS_BYTES {
        return Err(MessageError::Oversized);
    }
    serde_json::from_slice(&json).map_err(|_| MessageError::Malformed)
}

/// Why a message cannot be written or read.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum MessageError {
    #[error("it has the unknown format version {0}; if packwatch sent it, upgrade this hub")]
    Version(u8),
    #[error("it is over 1 MiB, or unpacks to more than 4096 events, 16 MiB of events or 8 MiB of status")]
    Oversized,
    #[error("it is damaged or was not sent by packwatch")]
    Malformed,
}

impl From<bytes::TryGetError> for MessageError {
    fn from(_: bytes::TryGetError) -> Self {
        Self::Malformed
    }
}

impl From<codec::DecodeError> for MessageError {
    fn from(error: codec::DecodeError) -> Self {
        match error {
            codec::DecodeError::Version(version) => Self::Version(version),
            codec::DecodeError::TooLarge => Self::Oversized,
            codec::DecodeError::Malformed => Self::Malformed,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    const HEAD: &[u8] = b"\x01\x01\0\0\0\0\0\0\0\x07\0\0\0\0\0\0\x01\0\0\0\0\0\0\0\x03\xe8";

    fn with_status(json: &[u8]) -> Vec<u8> {
        let packed = zstd::bulk::compress(json, 1).unwrap();
        [HEAD, &(packed.len() as u32).to_be_bytes(), &packed].concat()
    }

    fn sample() -> Message {
        let alarm = json!({"rule": "hot", "state": "firing", "severity": "warning", "message": "m", "since": "1970-01-01T00:00:00Z"});
        let pack = json!({"pack": "garage", "protocol": "nw", "stale_after": "30s", "alarms": [alarm]});
        let status = json!({"heartbeat": "1m", "latency": "15s", "packs": [pack], "added_later": 1});
        let mut message = Message::decode(&with_status(status.to_string().as_bytes())).unwrap();
        let reading =
            json!({"kind": "reading", "time": message.sent, "pack": "garage", "protocol": "nw", "cells_v": [3.294]});
        message.events.push(serde_json::from_value(reading).unwrap());
        message
    }

    #[test]
    fn the_layout_is_the_documented_one() {
        let message = sample();
        assert_eq!((message.journal, message.first_sequence, message.sent.as_millisecond()), (7, 256, 1000));
        assert!(message.is_of_earlier_run);
        assert_eq!(message.status.as_ref().unwrap().packs[0].alarms[0].alarm.rule, "hot");
        let bytes = message.encode(usize::MAX).unwrap();
        assert!(bytes.starts_with(HEAD));
        assert_eq!(Message::decode(&bytes).unwrap(), message);
        assert_eq!(message.encode(bytes.len() - 1), Err(MessageError::Oversized));
    }

    #[test]
    fn what_is_too_large_or_too_new_is_told_apart() {
        assert_eq!(Message::decode(&with_status(&vec![b' '; 32 << 20])), Err(MessageError::Oversized));
        assert_eq!(Message::decode(&vec![VERSION; MAX_MESSAGE_BYTES + 1]), Err(MessageError::Oversized));
        assert_eq!(Message::decode(b"\x02later"), Err(MessageError::Version(2)));
        assert_eq!(Message::decode(HEAD), Err(MessageError::Malformed));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_damaged_message_is_refused_or_can_be_written_again(at: prop::sample::Index, byte: u8, cut: bool) {
            let mut bytes = sample().encode(usize::MAX).unwrap();
            let at = at.index(bytes.len());
            if cut { bytes.truncate(at) } else { bytes[at] = byte }
            if let Ok(message) = Message::decode(&bytes) {
                prop_assert!(message.encode(usize::MAX).is_ok());
            }
        }
    }
}
