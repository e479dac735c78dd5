//! Reads the [tail](crate::tail) of a journal that is in use.

use super::Writer;
use crate::record::Lane;
use crate::state::CORRECTIONS;
use crate::tail::TailPosition;
use crate::{Bookmark, Journal, JournalError};

/// Reads the parts of a running journal's tail, up to the events that are not synced yet.
pub struct LiveTail {
    journal: Journal,
    position: TailPosition,
}

impl LiveTail {
    /// Begins with the first event that none of `bookmarks` has passed.
    pub fn new(journal: Journal, bookmarks: Vec<Bookmark>) -> Self {
        Self { position: TailPosition::new(journal.id(), bookmarks), journal }
    }

    /// The next part, or `None` after the last. After an error it must not be called again.
    pub async fn next_part(&mut self) -> Result<Option<Vec<u8>>, JournalError> {
        if self.position.is_at_end {
            return Ok(None);
        }
        let mut position = std::mem::take(&mut self.position);
        let answer = self.journal.shared().ask(move |writer| (writer.tail_part(&mut position), position)).await;
        let (part, position) = answer.ok_or(JournalError::Closed)?;
        self.position = position;
        part.map(Some)
    }
}

impl Writer {
    fn tail_part(&mut self, position: &mut TailPosition) -> Result<Vec<u8>, JournalError> {
        let saved = self.head.floor[Lane::Events]..self.synced[Lane::Events];
        let corrections = self.state.get(CORRECTIONS);
        let mut part =
            position.next_part(saved, corrections, &mut |start, visit| self.disk.read(Lane::Events, start, visit))?;
        if position.is_at_end {
            let open_row = self.unsynced.open_row(&self.head);
            for row in self.unsynced.rows(Lane::Events).cloned().chain(open_row) {
                position.add(row, &mut part);
            }
        }
        Ok(part)
    }
}
