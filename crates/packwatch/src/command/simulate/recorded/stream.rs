//! The pace at which a battery talks unasked: that of the capture, or a usual one if it has no times.

use std::collections::BTreeSet;
use std::time::Duration;

use packwatch_link::capture::{Chunk, Payload};
use packwatch_model::Timestamp;
use packwatch_sim::Transmission;

use super::frames::Frame;

/// Between two readings, and before the stream starts again.
const READING_PAUSE: Duration = Duration::from_millis(500);
const FRAME_PAUSE: Duration = Duration::from_millis(50);
const CAN_FRAME_PAUSE: Duration = Duration::from_millis(2);
/// A longer silence is cut to this, which still shows as an outage.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// `None` if a time is unknown, or if it steps back as where two captures were joined.
pub(super) fn pause_between(earlier: Option<Timestamp>, later: Option<Timestamp>) -> Option<Duration> {
    let pause = Duration::try_from(later?.duration_since(earlier?)).ok()?;
    Some(pause.min(LONGEST_PAUSE))
}

pub(super) fn of_frames(frames: &[Frame]) -> Vec<Transmission> {
    let mut stream = Vec::new();
    let mut last_time = None;
    let mut usual_pause = READING_PAUSE;
    for frame in frames {
        let pause = pause_between(last_time, frame.time).unwrap_or(usual_pause);
        stream.push(Transmission { pause, payload: Payload::Bytes(frame.bytes.clone()) });
        last_time = frame.time;
        usual_pause = if frame.ends_reading { READING_PAUSE } else { FRAME_PAUSE };
    }
    stream
}

/// Without times, a reading ends where an identifier comes again.
pub(super) fn of_can(received: Vec<Chunk>) -> Vec<Transmission> {
    let mut stream = Vec::new();
    let mut last_time = None;
    let mut ids_in_reading = BTreeSet::new();
    for Chunk { time, payload } in received {
        let Payload::Can(frame) = &payload else { continue };
        if ids_in_reading.contains(&frame.id) {
            ids_in_reading.clear();
        }
        let usual_pause = if ids_in_reading.is_empty() { READING_PAUSE } else { CAN_FRAME_PAUSE };
        ids_in_reading.insert(frame.id);
        stream.push(Transmission { pause: pause_between(last_time, time).unwrap_or(usual_pause), payload });
        last_time = time;
    }
    stream
}
