//! What changed from one settings event to the next.

use packwatch_model::{Fields, Name, Timestamp, Value};
use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct SettingChange {
    /// When the new value was first seen.
    pub time: Timestamp,
    pub setting: Name,
    pub from: Value,
    pub to: Value,
}

/// Brings `known` up to date. A setting that is seen for the first time has not changed.
pub(crate) fn update(known: &mut Fields, time: Timestamp, values: &Fields) -> Vec<SettingChange> {
    let mut changes = Vec::new();
    for (setting, to) in values.iter() {
        if let Some(from) = known.get(setting).filter(|from| *from != to) {
            changes.push(SettingChange { time, setting: setting.clone(), from: from.clone(), to: to.clone() });
        }
        known.set(setting.clone(), to.clone());
    }
    changes
}
