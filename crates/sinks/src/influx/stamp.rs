use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};

use packwatch_model::{Body, Event};

/// How many events back a namesake is looked for. Events of one millisecond lie close together in the journal.
const WINDOW: usize = 128;
const NANOSECONDS_PER_MILLISECOND: u64 = 1_000_000;

/// Gives each event a timestamp of its own, since InfluxDB merges the points of a series that share one.
///
/// The first event of a series in a millisecond keeps its exact time, which also compresses best. A later one is moved
/// by less than a millisecond. The result depends only on the journal, not on where batches end, so a resend has the
/// same timestamps; for that the window is saved with the cursor.
pub(crate) struct Stamper {
    recent: VecDeque<u64>,
}

impl Stamper {
    /// Continues from what [`Stamper::save`] gave.
    pub(crate) fn restore(saved: &[u8]) -> Self {
        let (hashes, _) = saved.as_chunks();
        Self { recent: hashes.iter().take(WINDOW).map(|bytes| u64::from_le_bytes(*bytes)).collect() }
    }

    pub(crate) fn save(&self) -> Vec<u8> {
        self.recent.iter().flat_map(|hash| hash.to_le_bytes()).collect()
    }

    /// The timestamp of the journal's next event.
    pub(crate) fn time_ns(&mut self, sequence: u64, event: &Event) -> i128 {
        // A running collector gives every event a time.
        let time = event.time.unwrap_or_default();
        let rule = if let Body::Alarm(alarm) = &event.body { alarm.rule.as_str() } else { "" };
        let mut hasher = DefaultHasher::new();
        (&event.pack.id, event.body.kind(), rule, time.as_millisecond()).hash(&mut hasher);
        let point = hasher.finish();

        let is_taken = self.recent.contains(&point);
        if self.recent.len() == WINDOW {
            self.recent.pop_front();
        }
        self.recent.push_back(point);
        let offset_ns = if is_taken { 1 + sequence % (NANOSECONDS_PER_MILLISECOND - 1) } else { 0 };
        time.as_nanosecond() + i128::from(offset_ns)
    }
}
