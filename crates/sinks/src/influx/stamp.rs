use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};

use packwatch_journal::Entry;
use packwatch_model::Body;

/// How many events back a namesake is looked for. Events of one millisecond lie close together in the journal.
const WINDOW: usize = 128;
const NANOSECONDS_PER_MILLISECOND: u64 = 1_000_000;
/// The low bits of a remembered point hold its offset in nanoseconds, and the rest its hash.
const OFFSET_MASK: u64 = (1 << 20) - 1;
/// Ends a saved window whose points have offsets. Version 0.1.0 saved only hashes.
const HAS_OFFSETS: u8 = 1;

/// Gives each event a timestamp of its own, since InfluxDB merges the points of a series that share one.
///
/// The first event of a series in a millisecond keeps its exact time, which also compresses best. Each later one is a
/// nanosecond after the one before. The result depends only on the order of the events, so a resend and a backfill have
/// the same timestamps; for that the window is saved with the cursor.
pub(crate) struct Stamper {
    recent: VecDeque<u64>,
    /// Version 0.1.0 may have sent this batch already, with offsets that came from the sequence numbers.
    follows_first_version: bool,
}

impl Stamper {
    /// Continues from what [`Stamper::save`] gave.
    pub(crate) fn restore(saved: &[u8]) -> Self {
        let (points, end) = saved.as_chunks();
        let follows_first_version = !points.is_empty() && end != [HAS_OFFSETS];
        let kept_bits = if follows_first_version { !OFFSET_MASK } else { u64::MAX };
        let recent = points.iter().take(WINDOW).map(|bytes| u64::from_le_bytes(*bytes) & kept_bits).collect();
        Self { recent, follows_first_version }
    }

    pub(crate) fn save(&self) -> Vec<u8> {
        self.recent.iter().flat_map(|point| point.to_le_bytes()).chain([HAS_OFFSETS]).collect()
    }

    /// The timestamp of the journal's next event.
    pub(crate) fn time_ns(&mut self, Entry { sequence, event, .. }: &Entry) -> i128 {
        // A running collector gives every event a time.
        let time = event.time.unwrap_or_default();
        let rule = if let Body::Alarm(alarm) = &event.body { alarm.rule.as_str() } else { "" };
        let mut hasher = DefaultHasher::new();
        (&event.pack.id, event.body.kind(), rule, time.as_millisecond()).hash(&mut hasher);
        let hash = hasher.finish() & !OFFSET_MASK;

        let offset_ns = match self.recent.iter().rfind(|point| *point & !OFFSET_MASK == hash) {
            None => 0,
            Some(_) if self.follows_first_version => 1 + sequence % (NANOSECONDS_PER_MILLISECOND - 1),
            Some(namesake) => 1 + (namesake & OFFSET_MASK) % (NANOSECONDS_PER_MILLISECOND - 1),
        };
        if self.recent.len() == WINDOW {
            self.recent.pop_front();
        }
        self.recent.push_back(hash | offset_ns);
        time.as_nanosecond() + i128::from(offset_ns)
    }
}

#[cfg(test)]
mod tests {
    use packwatch_model::{Event, Pack, Reading, Timestamp};

    use super::*;

    fn namesake(sequence: u64) -> Entry {
        let body = Body::Reading(Reading::default());
        Entry { sequence, run_id: 0, event: Event::new(Timestamp::UNIX_EPOCH, Pack::new("garage", "nw").into(), body) }
    }

    #[test]
    fn namesakes_are_counted_whatever_their_sequence_numbers_and_batches() {
        let mut stamper = Stamper::restore(&[]);
        for expected_ns in 0..300 {
            assert_eq!(stamper.time_ns(&namesake(7000 + expected_ns)), i128::from(expected_ns));
            stamper = Stamper::restore(&stamper.save());
        }
    }

    #[test]
    fn a_batch_that_the_first_version_sent_keeps_its_timestamps() {
        let mut stamper = Stamper::restore(&[]);
        stamper.time_ns(&namesake(7000));
        let mut upgraded = Stamper::restore(&stamper.save()[..8]);
        assert_eq!(upgraded.time_ns(&namesake(7001)), 7002);
    }
}
