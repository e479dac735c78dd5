//! The small values that are saved beside the events, and their keys.

mod rename;

use std::collections::{BTreeMap, BTreeSet};

use packwatch_model::{PackId, Totals};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::record::{Lane, PerLane, Record};

pub(crate) const HEAD: &str = "head";
/// The id of the last run that named its sinks.
pub(crate) const LAST_RUN: &str = "last_run";
pub(crate) const CORRECTIONS: &str = "corrections";
/// Followed by the id of a sink.
pub(crate) const CURSOR: &str = "cursor/";
/// Followed by the id of a sink that has left the configuration.
pub(crate) const ABSENCE: &str = "absence/";
/// Followed by the id of a sink.
pub(crate) const SINK_STATE: &str = "memo/";
/// Followed by the key that a caller of `set_state` chose.
pub(crate) const VALUE: &str = "value/";
/// Followed by the id of a pack as JSON. The value is four little-endian `f64`.
const TOTALS: &str = "totals/";

/// How far the journal has got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Head {
    /// No sink needs an event before this position.
    pub(crate) floor: PerLane<u64>,
    /// The position of the next event.
    pub(crate) end: PerLane<u64>,
    /// The sequence number of the next event.
    pub(crate) sequence: u64,
}

/// The whole table `state`, with the changes that are still to be saved.
#[derive(Default)]
pub(crate) struct State {
    values: BTreeMap<String, Vec<u8>>,
    changed: BTreeSet<String>,
    pub(crate) generation: u64,
}

impl State {
    pub(crate) fn get(&self, key: &str) -> Option<&[u8]> {
        self.values.get(key).map(Vec::as_slice)
    }

    pub(crate) fn set(&mut self, key: &str, value: Option<Vec<u8>>) {
        if self.values.get(key) != value.as_ref() {
            self.changed.insert(key.to_owned());
            match value {
                Some(value) => self.values.insert(key.to_owned(), value),
                None => self.values.remove(key),
            };
        }
    }

    pub(crate) fn json<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        serde_json::from_slice(self.get(key)?).ok()
    }

    pub(crate) fn set_json(&mut self, key: &str, value: &impl Serialize) {
        self.set(key, serde_json::to_vec(value).ok());
    }

    /// The values whose key starts with `prefix`, by the rest of their key.
    pub(crate) fn under(&self, prefix: &str) -> impl Iterator<Item = (&str, &[u8])> {
        self.values.iter().filter_map(move |(key, value)| Some((key.strip_prefix(prefix)?, value.as_slice())))
    }

    pub(crate) fn totals(&self) -> impl Iterator<Item = (PackId, Totals)> {
        self.under(TOTALS).filter_map(|(id, value)| {
            let numbers: [[u8; 8]; 4] = value.as_chunks().0.try_into().ok()?;
            let [charged_ah, discharged_ah, charged_wh, discharged_wh] = numbers.map(f64::from_le_bytes);
            Some((serde_json::from_str(id).ok()?, Totals { charged_ah, discharged_ah, charged_wh, discharged_wh }))
        })
    }

    pub(crate) fn set_totals(&mut self, id: &PackId, totals: Totals) {
        let Totals { charged_ah, discharged_ah, charged_wh, discharged_wh } = totals;
        let value = [charged_ah, discharged_ah, charged_wh, discharged_wh].map(f64::to_le_bytes).concat();
        self.set(&format!("{TOTALS}{}", serde_json::to_string(id).unwrap_or_default()), Some(value));
    }

    /// Has a value saved again even if it is the same.
    pub(crate) fn touch(&mut self, key: &str) {
        self.changed.insert(key.to_owned());
    }

    pub(crate) fn has_changed(&self) -> bool {
        !self.changed.is_empty()
    }

    pub(crate) fn changes(&self) -> impl Iterator<Item = (&str, Option<&[u8]>)> {
        self.changed.iter().map(|key| (key.as_str(), self.get(key)))
    }

    pub(crate) fn saved(&mut self) {
        self.changed.clear();
        self.generation += 1;
    }
}

/// What a journal held when it was opened, pieced together from its records.
#[derive(Default)]
pub(crate) struct Snapshot {
    pub(crate) id: Option<u64>,
    values: BTreeMap<String, (u64, Vec<u8>)>,
    rows: Head,
    oldest: PerLane<Option<u64>>,
}

impl Snapshot {
    pub(crate) fn add(&mut self, journal_id: u64, record: Record) {
        self.id = Some(journal_id);
        match record {
            Record::Row(lane, row) => {
                self.oldest[lane] = Some(self.oldest[lane].map_or(row.first, |oldest| oldest.min(row.first)));
                self.rows.end[lane] = self.rows.end[lane].max(row.end());
                self.rows.sequence = self.rows.sequence.max(row.sequence + u64::from(row.count));
            }
            Record::State { generation, key, value } => {
                if self.values.get(key).is_none_or(|(known, _)| *known < generation) {
                    self.values.insert(key.to_owned(), (generation, value.to_vec()));
                }
            }
        }
    }

    /// That of the next transaction.
    pub(crate) fn next_generation(&self) -> u64 {
        self.values.values().map(|(generation, _)| generation + 1).max().unwrap_or(0)
    }

    pub(crate) fn into_parts(self) -> (Head, State) {
        let state = State {
            generation: self.next_generation(),
            values: self.values.into_iter().map(|(key, (_, value))| (key, value)).collect(),
            changed: BTreeSet::new(),
        };
        // After damage, the rows can be ahead of the last head that could be read.
        let saved: Option<Head> = state.json(HEAD);
        let mut head = saved.unwrap_or_default();
        head.sequence = head.sequence.max(self.rows.sequence);
        for lane in Lane::ALL {
            head.end[lane] = head.end[lane].max(self.rows.end[lane]);
            if saved.is_none() {
                // Otherwise every event that was ever delivered would count as missing.
                head.floor[lane] = self.oldest[lane].unwrap_or(0);
            }
        }
        (head, state)
    }
}
