//! Sorts alarms for a timeline.

use packwatch_model::alarm_names::SITE_SILENT;

use crate::catalog::{PACK_SILENT, SETTING_CHANGED, SWITCH_SETTING_CHANGED, protections};

/// What an alarm is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    /// A protection of the BMS that packwatch knows by name.
    Protection,
    /// A changed setting.
    Setting,
    /// A pack or a site that sends nothing.
    Silence,
    /// Anything else.
    Other,
}

impl Topic {
    /// That of the alarms of `rule`.
    pub fn of(rule: &str) -> Self {
        match rule {
            SETTING_CHANGED | SWITCH_SETTING_CHANGED => Self::Setting,
            PACK_SILENT | SITE_SILENT => Self::Silence,
            _ if protections().any(|name| name == rule) => Self::Protection,
            _ => Self::Other,
        }
    }
}
