//! Both directions of a capture. A position is a count of the bytes received before it.

use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use packwatch_link::capture::{Chunk, Direction, Payload};
use packwatch_model::Timestamp;
use packwatch_sim::{Exchange, Transmission};

use super::frames::{Frame, bytes_of};
use super::stream::pause_between;
use crate::capture_file;
use crate::failure::Failure;

/// A capture is played from memory. This holds about a day of one battery.
const MAX_MEMORY_BYTES: usize = 48 << 20;
const MAX_WARNINGS: usize = 10;

#[derive(Default)]
pub(super) struct Traffic {
    pub received: Vec<Chunk>,
    requests: Vec<Request>,
}

struct Request {
    bytes: Vec<u8>,
    time: Option<Timestamp>,
    position: usize,
}

impl Request {
    /// Whether `next` followed with no wait for a reply, so that the capture does not say which reply is whose.
    fn is_sent_along_with(&self, next: &Self) -> bool {
        const SHORTEST_TIMEOUT: Duration = Duration::from_millis(50);
        let has_waited = pause_between(self.time, next.time).is_some_and(|pause| pause >= SHORTEST_TIMEOUT);
        next.position == self.position && next.bytes != self.bytes && !has_waited
    }
}

/// An exchange, with the positions of its reply.
pub(super) struct PlacedExchange {
    pub exchange: Exchange,
    pub span: Range<usize>,
}

impl Traffic {
    pub(super) fn read(path: &Path) -> Result<Self, Failure> {
        let mut traffic = Self::default();
        let mut position = 0;
        let mut memory_bytes = 0;
        let mut warnings = 0;
        for item in capture_file::open(Some(path))?.with_requests() {
            let (direction, chunk) = match item {
                Ok(item) => item,
                Err(error) if error.is_fatal() => return Err(error.into()),
                Err(warning) => {
                    warnings += 1;
                    if warnings <= MAX_WARNINGS {
                        eprintln!("warning: {warning}");
                    }
                    continue;
                }
            };
            let length = bytes_of(&chunk.payload).len();
            memory_bytes += size_of::<Chunk>() + length;
            if memory_bytes > MAX_MEMORY_BYTES {
                eprintln!("warning: the capture is long, and only its start is played; cut out the part that matters");
                break;
            }
            if direction == Direction::Received {
                position += length;
                traffic.received.push(chunk);
            } else if let Payload::Bytes(bytes) = chunk.payload {
                traffic.requests.push(Request { bytes, time: chunk.time, position });
            }
        }
        Ok(traffic)
    }

    /// Each request, with all that came before the next one, in its pieces and at its times.
    pub(super) fn exchanges(&self) -> Vec<PlacedExchange> {
        let mut exchanges = Vec::new();
        let mut chunks = self.received.iter();
        let mut position = 0;
        for (index, request) in self.requests.iter().enumerate() {
            let next = self.requests.get(index + 1);
            if next.is_some_and(|next| request.is_sent_along_with(next)) {
                continue;
            }
            let end = next.map_or(usize::MAX, |next| next.position);
            let mut reply = Vec::new();
            let mut last_time = request.time;
            while position < end {
                let Some(chunk) = chunks.next() else { break };
                if position >= request.position {
                    let pause = pause_between(last_time, chunk.time).unwrap_or(Duration::ZERO);
                    reply.push(Transmission { pause, payload: chunk.payload.clone() });
                    last_time = chunk.time;
                }
                position += bytes_of(&chunk.payload).len();
            }
            let exchange = Exchange { request: request.bytes.clone(), reply };
            exchanges.push(PlacedExchange { exchange, span: request.position..position });
        }
        exchanges
    }

    /// Whether the readings were asked for one by one, and not only set off by a request at the start.
    pub(super) fn was_polled(&self, frames: &[Frame]) -> bool {
        let requests_before = |frame: &Frame| self.requests.partition_point(|request| request.position < frame.end);
        let mut counts: Vec<_> = frames.iter().filter(|frame| frame.ends_reading).map(requests_before).collect();
        let readings = counts.len();
        counts.dedup();
        counts.len() > 1 && 2 * counts.len() > readings
    }
}
