//! What a codec decodes into.

use crate::{Info, Reading, Settings};

/// What is known of one pack. The reading starts empty in each cycle, while the info and the settings last.
#[derive(Debug, Default)]
pub struct Pack {
    /// The reading of this cycle.
    pub reading: Reading,
    pub(super) info: Tracked<Info>,
    pub(super) settings: Tracked<Settings>,
}

impl Pack {
    /// The identity so far.
    pub fn info(&self) -> &Info {
        &self.info.value
    }

    /// The identity, for changing. It is reported when it has changed and no request for it is open.
    pub fn info_mut(&mut self) -> &mut Info {
        self.info.edit()
    }

    /// The settings so far.
    pub fn settings(&self) -> &Settings {
        &self.settings.value
    }

    /// The settings, for changing. They are reported when they have changed and no request for them is open.
    pub fn settings_mut(&mut self) -> &mut Settings {
        self.settings.edit()
    }
}

/// A value, and what was last reported of it.
#[derive(Debug, Default)]
pub(super) struct Tracked<T> {
    value: T,
    reported: T,
    is_edited: bool,
}

impl<T: Clone + PartialEq> Tracked<T> {
    fn edit(&mut self) -> &mut T {
        self.is_edited = true;
        &mut self.value
    }

    /// The value, if it has changed since the last call.
    pub(super) fn take_change(&mut self) -> Option<T> {
        let is_edited = std::mem::take(&mut self.is_edited);
        if !is_edited || self.value == self.reported {
            return None;
        }
        self.reported = self.value.clone();
        Some(self.value.clone())
    }
}
