use packwatch_model::Timestamp;
use serde::{Deserialize, Serialize};

/// How many of a site's series of sequence numbers are remembered. It begins a new one at each start, and a restored
/// backup sends the end of an old one again.
const MAX_JOURNALS: usize = 64;

/// How far each journal of one site has been stored, the most recently used first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Marks(Vec<Mark>);

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Mark {
    journal: u64,
    sequence: u64,
    /// The latest time of any event up to `sequence`.
    latest: Timestamp,
}

impl Marks {
    /// Whether an event is new. If so, the mark moves to it.
    pub(super) fn admit(&mut self, journal: u64, sequence: u64, time: Timestamp) -> bool {
        let Some(position) = self.0.iter().position(|mark| mark.journal == journal) else {
            self.0.truncate(MAX_JOURNALS - 1);
            self.0.insert(0, Mark { journal, sequence, latest: time });
            return true;
        };
        self.0[..=position].rotate_right(1);
        let mark = &mut self.0[0];
        // A journal that is restored from a backup uses its numbers again, but for events later than any seen.
        let is_new = sequence > mark.sequence || time > mark.latest;
        if is_new {
            *mark = Mark { journal, sequence, latest: time.max(mark.latest) };
        }
        is_new
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Offers events whose time in seconds is their number plus `offset_s`, and returns the admitted numbers.
    fn offer(marks: &mut Marks, journal: u64, sequences: std::ops::Range<u64>, offset_s: i64) -> Vec<u64> {
        let time = |sequence| Timestamp::from_second(sequence as i64 + offset_s).unwrap();
        sequences.filter(|sequence| marks.admit(journal, *sequence, time(*sequence))).collect()
    }

    #[test]
    fn a_resend_with_other_boundaries_yields_only_the_new_events() {
        let mut marks = Marks::default();
        assert_eq!(offer(&mut marks, 1, 0..3, 0), [0, 1, 2]);
        assert_eq!(offer(&mut marks, 1, 1..5, 0), [3, 4]);
        assert!(offer(&mut marks, 1, 0..2, 0).is_empty());
        assert_eq!(offer(&mut marks, 1, 5..7, -100), [5, 6], "a clock that steps back loses nothing");
    }

    #[test]
    fn a_new_journal_starts_afresh_and_the_old_one_is_still_known() {
        let mut marks = Marks::default();
        offer(&mut marks, 1, 0..9, 0);
        assert_eq!(offer(&mut marks, 2, 0..2, 0), [0, 1]);
        assert_eq!(offer(&mut marks, 1, 7..10, 0), [9]);
    }

    #[test]
    fn a_journal_restored_from_a_backup_is_heard_again() {
        let mut marks = Marks::default();
        offer(&mut marks, 1, 0..900, 0);
        assert!(offer(&mut marks, 1, 5..8, 0).is_empty(), "what the backup had yet to send");
        assert_eq!(offer(&mut marks, 1, 8..10, 1000), [8, 9]);
        assert_eq!(offer(&mut marks, 1, 8..11, 1000), [10]);
    }
}
