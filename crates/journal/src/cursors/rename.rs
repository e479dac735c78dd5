//! Moves or drops the cursor of a sink.

use super::Cursors;
use crate::state::{Head, SINK_STATE, State};

impl Cursors {
    pub(crate) fn sink_ids(&self) -> Vec<String> {
        self.by_sink.keys().cloned().collect()
    }

    /// Returns how many events wait. If `new` has run already and got further, it keeps its own cursor.
    pub(crate) fn rename(&mut self, old: &str, new: &str, head: &Head, state: &mut State) -> u64 {
        if let Some(mut cursor) = self.by_sink.remove(old)
            && self.by_sink.get(new).is_none_or(|own| own.lane == cursor.lane && own.position <= cursor.position)
        {
            cursor.absence = None;
            self.by_sink.insert(new.to_owned(), cursor);
            let sink_state = state.get(&format!("{SINK_STATE}{old}")).map(<[u8]>::to_vec);
            state.set(&format!("{SINK_STATE}{new}"), sink_state);
        }
        self.forget(vec![old.to_owned()]);
        self.backlog(new, head)
    }

    /// Returns how many events were waiting.
    pub(crate) fn give_up(&mut self, sink: &str, head: &Head) -> u64 {
        let waiting = self.backlog(sink, head);
        self.forget(vec![sink.to_owned()]);
        waiting
    }

    fn backlog(&self, sink: &str, head: &Head) -> u64 {
        self.by_sink.get(sink).map_or(0, |cursor| head.end[cursor.lane].saturating_sub(cursor.position))
    }
}
