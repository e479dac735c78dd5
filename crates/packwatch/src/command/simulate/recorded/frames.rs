//! Cuts what a battery sent where its driver finds that a frame ends.

use std::time::Duration;

use packwatch_link::capture::{Chunk, Payload};
use packwatch_model::{Body, Timestamp};
use packwatch_sdk::Checksums;
use packwatch_source::{Decoder, Outcome};

/// A frame, behind whatever noise, echo or damaged frames came before it.
pub(super) struct Frame {
    pub bytes: Vec<u8>,
    /// How many bytes had been received at its end.
    pub end: usize,
    pub time: Option<Timestamp>,
    pub ends_reading: bool,
}

/// A capture in which every checksum is wrong is cut all the same, since that may be the fault to replay.
pub(super) fn cut(received: &[Chunk], open: impl Fn(Checksums) -> Decoder) -> Vec<Frame> {
    for checksums in [Checksums::Verify, Checksums::Ignore] {
        let groups = cut_at_reports(received, open(checksums));
        if !groups.is_empty() {
            let mut decoder = open(checksums);
            return groups.into_iter().flat_map(|group| split(group, &mut decoder)).collect();
        }
    }
    Vec::new()
}

/// The capture's own pieces, for want of a driver.
pub(super) fn uncut(received: &[Chunk]) -> Vec<Frame> {
    // A file of raw bytes comes in pieces that no serial port would take at once.
    const MAX_PIECE_BYTES: usize = 512;
    let mut frames = Vec::new();
    let mut end = 0;
    for chunk in received {
        for piece in bytes_of(&chunk.payload).chunks(MAX_PIECE_BYTES) {
            end += piece.len();
            frames.push(Frame { bytes: piece.into(), end, time: chunk.time, ends_reading: false });
        }
    }
    frames
}

pub(super) fn bytes_of(payload: &Payload) -> &[u8] {
    match payload {
        Payload::Bytes(bytes) => bytes,
        Payload::Can(frame) => &frame.data,
    }
}

/// Cuts wherever the driver accepts or reports something.
fn cut_at_reports(received: &[Chunk], mut decoder: Decoder) -> Vec<Frame> {
    let mut frames = Vec::new();
    let mut outcomes = Vec::new();
    let mut frame = Frame { bytes: Vec::new(), end: 0, time: None, ends_reading: false };
    for chunk in received {
        frame.time = chunk.time;
        for &byte in bytes_of(&chunk.payload) {
            if !decoder.is_running() && decoder.start().is_err() {
                return frames;
            }
            frame.bytes.push(byte);
            frame.end += 1;
            decoder.handle(&Payload::Bytes(vec![byte]), Duration::ZERO, &mut outcomes);
            frames.extend(take_if_whole(&mut frame, &mut outcomes));
        }
    }
    decoder.finish(&mut outcomes);
    frames.extend(take_if_whole(&mut frame, &mut outcomes).filter(|last| !last.bytes.is_empty()));
    frames
}

fn take_if_whole(frame: &mut Frame, outcomes: &mut Vec<Outcome>) -> Option<Frame> {
    let is_whole = outcomes.iter().any(is_sign_of_frame);
    let ends_reading = outcomes.iter().any(|outcome| matches!(outcome, Outcome::Report(_, Body::Reading(_))));
    outcomes.clear();
    is_whole.then(|| Frame { bytes: std::mem::take(&mut frame.bytes), ends_reading, ..*frame })
}

/// A driver may hold the frames of a reading back until it has them all. At the end of its input, it counts each.
fn split(mut group: Frame, decoder: &mut Decoder) -> Vec<Frame> {
    let mut frames = Vec::new();
    while let Some(length) = first_frame_length(&group.bytes[..group.bytes.len() - 1], decoder) {
        let bytes = group.bytes.drain(..length).collect();
        frames.push(Frame { bytes, end: group.end - group.bytes.len(), time: group.time, ends_reading: false });
    }
    frames.push(group);
    frames
}

/// The shortest start of `bytes` that holds a frame, found by bisection.
fn first_frame_length(bytes: &[u8], decoder: &mut Decoder) -> Option<usize> {
    if bytes.is_empty() || !holds_frame(bytes, decoder) {
        return None;
    }
    let mut too_short = 0;
    let mut enough = bytes.len();
    while enough - too_short > 1 {
        let middle = too_short.midpoint(enough);
        if holds_frame(&bytes[..middle], decoder) {
            enough = middle;
        } else {
            too_short = middle;
        }
    }
    Some(enough)
}

fn holds_frame(bytes: &[u8], decoder: &mut Decoder) -> bool {
    let mut outcomes = Vec::new();
    if decoder.start().is_ok() {
        decoder.handle(&Payload::Bytes(bytes.into()), Duration::ZERO, &mut outcomes);
        decoder.finish(&mut outcomes);
    }
    outcomes.iter().any(is_sign_of_frame)
}

fn is_sign_of_frame(outcome: &Outcome) -> bool {
    matches!(outcome, Outcome::Accepted | Outcome::Report(..))
}
