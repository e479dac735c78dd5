use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use packwatch_sdk::Name;

use super::fault::{MAX_NAMES, ReportFault};

/// Checks the names in a driver's reports. A clone serves another driver of the same plugin.
#[derive(Clone, Default)]
pub(super) struct Names {
    /// Every name that the plugin has used. They are never freed, and so cost as little as a built-in driver's literals.
    known: Arc<Mutex<BTreeSet<&'static str>>>,
    /// The names in the latest report, in order. The next one mostly has the same, which then need no check.
    latest: Vec<(Group, &'static str)>,
}

/// The parts of a report within which a name is unique.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Group {
    Temperatures,
    Protections,
    Named,
}

impl Names {
    /// Takes the name that is at `position` among a report's names. Those before it must have been taken already.
    #[inline]
    pub(super) fn at(&mut self, position: usize, group: Group, bytes: &[u8]) -> Result<&'static str, ReportFault> {
        match self.latest.get(position) {
            Some(&(latest_group, name)) if latest_group == group && name.as_bytes() == bytes => Ok(name),
            _ => self.check(position, group, &String::from_utf8_lossy(bytes)),
        }
    }

    #[cold]
    fn check(&mut self, position: usize, group: Group, name: &str) -> Result<&'static str, ReportFault> {
        self.latest.truncate(position);
        let mut known = self.known.lock().unwrap_or_else(PoisonError::into_inner);
        let name = match known.get(name) {
            Some(name) => *name,
            None if !Name::new(name).is_identifier() => return Err(ReportFault::InvalidName(name.into())),
            None if known.len() == MAX_NAMES => return Err(ReportFault::TooManyNames(name.into())),
            None => String::from(name).leak(),
        };
        known.insert(name);
        // Several of a vendor's bits may stand for one protection.
        if group != Group::Protections && self.latest.contains(&(group, name)) {
            return Err(ReportFault::RepeatedName(name));
        }
        self.latest.push((group, name));
        Ok(name)
    }
}
