//! The times at which a history has readings already. The files are the only record, so none can go stale.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use packwatch_model::{Event, Kind, PackId};

use crate::filter::Filter;
use crate::layout::{self, Day};
use crate::read::{Archive, Order, Scan};
use crate::renames::{self, Renames};

/// Past this many times and days in memory, about 16 MiB, they are forgotten and read again when needed.
const MAX_TIMES: usize = 1 << 20;
/// What a day without times counts as.
const TIMES_PER_DAY: usize = 8;

pub(super) struct Held<'a> {
    root: &'a Path,
    renames: Renames,
    /// By the pack's present name.
    days: BTreeMap<PackId, BTreeMap<Day, Vec<Slot>>>,
    times: usize,
}

/// A stored reading. Each stands for one row only, so rows that share a time are all kept.
struct Slot {
    time_ms: i64,
    is_matched: bool,
}

impl<'a> Held<'a> {
    pub(super) fn new(root: &'a Path) -> Self {
        let mut renames = Renames::default();
        // Most histories have none, and a report names a line that is damaged.
        let _ = renames.load(&root.join(renames::FILE));
        Self { root, renames, days: BTreeMap::new(), times: 0 }
    }

    /// Whether the history has a reading of this pack at this time that no earlier row was matched with.
    pub(super) fn has(&mut self, event: &Event) -> io::Result<bool> {
        let time_ms = event.time.unwrap_or_default().as_millisecond();
        let day = Day::at(time_ms);
        let id = self.renames.present_id(event.pack.id.clone(), time_ms);
        if !self.days.get(&id).is_some_and(|days| days.contains_key(&day)) {
            let slots = self.read(&id, day)?;
            if self.times > MAX_TIMES {
                self.days.clear();
                self.times = 0;
            }
            self.times += slots.len() + TIMES_PER_DAY;
            self.days.entry(id.clone()).or_default().insert(day, slots);
        }
        let Some(slots) = self.days.get_mut(&id).and_then(|days| days.get_mut(&day)) else { return Ok(false) };
        let first_open = slots.partition_point(|slot| (slot.time_ms, !slot.is_matched) < (time_ms, true));
        let Some(slot) = slots.get_mut(first_open).filter(|slot| slot.time_ms == time_ms) else { return Ok(false) };
        slot.is_matched = true;
        Ok(true)
    }

    fn read(&self, id: &PackId, day: Day) -> io::Result<Vec<Slot>> {
        let folder = self.root.join(layout::day_folder(Kind::Reading, day));
        if !folder.try_exists()? {
            return Ok(Vec::new());
        }
        let mut paths = vec![folder];
        paths.extend(Some(self.root.join(renames::FILE)).filter(|path| path.exists()));
        let filter = Filter { packs: vec![id.to_string()], ..Filter::default() };
        let mut archive = Archive::open_all(paths, filter.clone()).map_err(io::Error::other)?;
        let scan =
            Scan { kind: Kind::Reading, filter: &filter, columns: Some(&[]), order: Order::EachPack, progress: None };
        let mut slots = Vec::new();
        archive.scan(&scan, |event| {
            if event.pack.id == *id {
                slots.push(Slot { time_ms: event.time.unwrap_or_default().as_millisecond(), is_matched: false });
            }
            Ok(())
        })?;
        slots.sort_by_key(|slot| slot.time_ms);
        Ok(slots)
    }
}
