use std::collections::BTreeMap;

use packwatch_config::nearest;
use packwatch_model::{Name, PackId};

/// The names that are taken, each with the id of the table that took it.
#[derive(Default)]
pub(super) struct PackNames(BTreeMap<PackId, String>);

impl PackNames {
    pub(super) fn contains(&self, pack: &PackId) -> bool {
        self.0.contains_key(pack)
    }

    /// The pack that a user means by `name`.
    pub(super) fn find(&self, name: &str) -> Result<&PackId, PackNameError> {
        self.0.keys().find(|id| id.is_called(name)).ok_or_else(|| {
            let nearest = nearest(name, self.0.keys().map(|id| id.name.as_str())).unwrap_or_default();
            PackNameError::Unknown { name: name.to_owned(), nearest: nearest.to_owned() }
        })
    }

    pub(super) fn claim(&mut self, pack: &PackId, table_id: &str) -> Result<(), PackNameError> {
        match self.0.insert(pack.clone(), table_id.to_owned()) {
            Some(other_table) => Err(PackNameError::Taken { name: pack.name.clone(), other_table }),
            None => Ok(()),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub(super) enum PackNameError {
    #[error("there is no pack {name:?}; the nearest is {nearest:?}")]
    Unknown { name: String, nearest: String },
    #[error("{other_table:?} has a pack called {name:?} too; give each its own name")]
    Taken { name: Name, other_table: String },
}
