//! Drops the keys of a pack.

use packwatch_model::PackId;

use super::{State, TOTALS};

impl State {
    pub(crate) fn remove_totals(&mut self, id: &PackId) {
        self.set(&format!("{TOTALS}{}", serde_json::to_string(id).unwrap_or_default()), None);
    }
}
