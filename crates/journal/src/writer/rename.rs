//! Moves or drops what the journal keeps under the name of a pack or a sink.

use packwatch_model::{PackId, Totals};

use super::Writer;
use crate::Journal;

impl Journal {
    /// The packs that have totals.
    pub fn counted_packs(&self) -> Vec<PackId> {
        self.shared().totals.lock().keys().cloned().collect()
    }

    /// Takes the totals from `old`, and adds them to those of `new` if there is such a pack.
    pub fn move_totals(&self, old: &PackId, new: Option<&PackId>) {
        let old = old.clone();
        let new = new.cloned();
        let _group = self.atomic_group();
        self.shared().inbox.lock().work.is_urgent = true;
        self.shared().tell(move |writer| {
            if let Some(totals) = writer.take_totals(&old)
                && let Some(new) = new
            {
                let shown = |id: &PackId| writer.shared.totals.lock().get(id).copied().unwrap_or_default();
                *writer.unshown_totals.entry(new).or_insert_with_key(shown) += totals;
            }
        });
    }

    /// The sinks that have a cursor, whether or not they are configured.
    pub async fn sink_ids(&self) -> Vec<String> {
        self.shared().ask(|writer| writer.cursors.sink_ids()).await.unwrap_or_default()
    }

    /// Lets the sink `new` go on where `old` ended, and returns how many events wait for it. Neither may be running.
    pub async fn rename_sink(&self, old: &str, new: &str) -> u64 {
        let old = old.to_owned();
        let new = new.to_owned();
        let rename = move |writer: &mut Writer| writer.cursors.rename(&old, &new, &writer.head, &mut writer.state);
        self.shared().ask(rename).await.unwrap_or_default()
    }

    /// Drops the cursor of a sink that is not running, and returns how many events it will never get.
    pub async fn forget_sink(&self, id: &str) -> u64 {
        let id = id.to_owned();
        let forget = move |writer: &mut Writer| writer.cursors.give_up(&id, &writer.head);
        self.shared().ask(forget).await.unwrap_or_default()
    }
}

impl Writer {
    fn take_totals(&mut self, id: &PackId) -> Option<Totals> {
        self.state.remove_totals(id);
        self.shared.changed_totals.lock().remove(id);
        let shown = self.shared.totals.lock().remove(id);
        self.unshown_totals.remove(id).or(shown)
    }
}
