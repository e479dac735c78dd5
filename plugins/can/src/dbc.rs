//! Any CAN battery, from its DBC file and a table that says what each signal is.
//!
//! Sources: Vector's DBC format, as the `can-dbc` crate parses it. The values are checked against Python's cantools.

mod database;
mod entry;
mod error;
mod long_names;
mod mapping;
mod signal;
mod text;

use std::collections::BTreeMap;
use std::time::Duration;

use packwatch_sdk::{CanFrame, CanId, Descriptor, Driver, Input, Output, Rejection, SafeRequests, Setup, SetupError};

use self::database::Database;
use self::mapping::{FILE_OPTION, MAX_AGE_OPTION, Mapping};
use crate::merger::Merger;

const DEFAULT_MAX_AGE: Duration = Duration::from_secs(5);

/// The `dbc` protocol.
pub struct Dbc {
    merger: Merger<Mapping>,
    /// The numbers of the mapping's entries that each frame feeds.
    entries_by_id: BTreeMap<CanId, Vec<usize>>,
}

impl Driver for Dbc {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "dbc".into(),
            summary: "Any CAN battery, from its DBC file and a table of signals".into(),
            input: Input::Can,
            ..Descriptor::default()
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        let file = setup.files.get(FILE_OPTION).ok_or_else(|| {
            SetupError::new(format!("the option `{FILE_OPTION}` is missing; set it to the battery's DBC file"))
        })?;
        let database = Database::parse(file).map_err(|why| SetupError::new(format!("`{FILE_OPTION}`: {why}")))?;
        let table = setup.options.iter().filter(|(key, _)| ![FILE_OPTION, MAX_AGE_OPTION].contains(&key.as_str()));
        let mapping = Mapping::new(table, &database).map_err(SetupError::new)?;

        let mut entries_by_id = BTreeMap::<_, Vec<_>>::new();
        for (index, entry) in mapping.entries.iter().enumerate() {
            entries_by_id.entry(entry.signal.id).or_default().push(index);
        }
        let count = mapping.entries.len();
        Ok(Self { merger: Merger::new(mapping, count, max_age(setup)?), entries_by_id })
    }

    fn begin_probe(&mut self, _known_addresses: &[u8]) -> SafeRequests {
        SafeRequests::Only(Vec::new())
    }

    fn handle_can(&mut self, frame: &CanFrame, now: Duration, out: &mut Output) {
        let Some(indexes) = self.entries_by_id.get(&frame.id) else { return };
        let entries = || indexes.iter().map(|index| (*index, &self.merger.layout.entries[*index]));
        let parts: Vec<_> = entries().filter_map(|(index, it)| Some((index, it.signal.raw(&frame.data)?))).collect();
        if !parts.is_empty() {
            out.accept_frame();
            self.merger.update(&parts, now, out);
        } else if entries().all(|(_, entry)| !entry.signal.fits(&frame.data)) {
            let message = &self.merger.layout.entries[indexes[0]].signal.message;
            let length = frame.data.len();
            out.reject_frame(Rejection::malformed(format!("{length} bytes are too few for the signals of {message}")));
        }
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        self.merger.handle_deadline(now, out);
    }

    fn finish(&mut self, out: &mut Output) {
        self.merger.report(out);
    }

    fn can_ids(&self) -> Vec<CanId> {
        self.entries_by_id.keys().copied().collect()
    }
}

fn max_age(setup: &Setup) -> Result<Duration, SetupError> {
    let Some(option) = setup.options.get(MAX_AGE_OPTION) else { return Ok(DEFAULT_MAX_AGE) };
    let seconds = option.as_f64().or_else(|| option.as_str()?.trim().parse().ok());
    let seconds = seconds.filter(|seconds| (0.01..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or_else(|| {
        SetupError::new(format!("`{MAX_AGE_OPTION}` is {option}; give a number of seconds from 0.01 to 86400"))
    })
}
