//! Streams the events in a folder of Parquet files, and those that still wait in a journal.
//!
//! Opening notes what there is (`listing.rs`), and reads only footers (`catalog.rs`).
//! A scan then takes the row groups that may matter, oldest first, turns
//! their rows into events (`decode.rs`), and holds each event back until no unread group can have an earlier one
//! (`merge.rs`).

mod catalog;
mod column;
mod conform;
mod decode;
mod file;
mod journal;
mod listing;
mod merge;
mod omissions;
mod scan;

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

use catalog::{Catalog, Group};
use file::Reader;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
pub use journal::{Journal, Waiting, Wanted, bookmarks};
pub use listing::Store;
pub(crate) use listing::{ListedFile, Listing};
use merge::Merge;
use omissions::SkipReason;
pub use omissions::{Omissions, SkippedFile};
use packwatch_model::{Event, Kind, PackId, Timestamp};
pub use scan::{Order, Scan};

use crate::error::Error;
use crate::filter::Filter;

const MAX_NAMED_PACKS: usize = 20;
/// A year of hourly files.
const MAX_BOUNDED_FILES: usize = 10_000;

/// A folder of Parquet files, and what to look at in it.
pub struct Archive {
    store: Store,
    /// What messages call it.
    shown: PathBuf,
    filter: Filter,
    catalog: Catalog,
    omissions: Omissions,
    shows_progress: bool,
}

impl Archive {
    /// Finds the files anywhere under `root`, which may also be one file.
    pub fn open(root: &Path, filter: Filter) -> Result<Self, Error> {
        Self::open_all(vec![root.into()], filter)
    }

    /// The same for several folders and files, which are read as one.
    pub fn open_all(roots: Vec<PathBuf>, filter: Filter) -> Result<Self, Error> {
        Self::open_store(Store { roots, journals: Vec::new() }, filter)
    }

    /// The same for all of `store`. It holds each event that is there now once, whatever a collector does meanwhile.
    pub fn open_store(store: Store, filter: Filter) -> Result<Self, Error> {
        let archive = Self::open_unattended(&store, filter)?;
        let shown = store.roots.first().cloned().unwrap_or_default();
        Ok(Self { store, shown, shows_progress: true, ..archive })
    }

    /// The same for a collector's own use. It draws no progress bar, and reads nothing more to explain an error.
    pub fn open_unattended(store: &Store, filter: Filter) -> Result<Self, Error> {
        Ok(Self::of_listing(Listing::take(store, None, &filter)?, filter))
    }

    /// The same for readings alone. `None` if a scan would go through more than `max_rows`, or through too many files.
    pub fn open_readings(store: &Store, filter: Filter, max_rows: u64) -> Result<Option<Self>, Error> {
        let listing = Listing::take(store, Some(Kind::Reading), &filter)?;
        if listing.files.len() > MAX_BOUNDED_FILES {
            return Ok(None);
        }
        let archive = Self::of_listing(listing, filter);
        let groups = archive.catalog.groups.iter().filter(|group| group.may_match(&archive.filter));
        let rows: u64 = groups.map(|group| group.rows).sum();
        Ok((rows <= max_rows).then_some(archive))
    }

    pub(crate) fn of_listing(listing: Listing, filter: Filter) -> Self {
        let (catalog, omissions) = Catalog::new(listing, &filter);
        Self { store: Store::default(), shown: PathBuf::new(), filter, catalog, omissions, shows_progress: false }
    }

    /// Has messages name `path`, as for a temporary folder that was made from it.
    #[must_use]
    pub fn shown_as(self, path: &Path) -> Self {
        Self { shown: path.into(), ..self }
    }

    /// What it was opened for.
    pub fn filter(&self) -> &Filter {
        &self.filter
    }

    /// What has been left out so far.
    pub fn omissions(&self) -> &Omissions {
        &self.omissions
    }

    /// Whether opening it again may give events that it lacks.
    pub fn has_missed_events(&self) -> bool {
        self.omissions.has_vanished_file || self.omissions.journal.is_some()
    }

    /// Gives `visit` each wanted event once, and each pack's in the order of their times.
    pub fn scan(&mut self, scan: &Scan, mut visit: impl FnMut(&Event) -> io::Result<()>) -> io::Result<()> {
        let is_wanted = |group: &&Group| group.kind == scan.kind && group.may_match(scan.filter);
        let groups: Vec<_> = self.catalog.groups.iter().filter(is_wanted).collect();
        let bar =
            progress_bar(scan.progress.filter(|_| self.shows_progress), groups.iter().map(|group| group.rows).sum());
        let mut merge = Merge::new(scan.order);
        let mut reader = Reader::new(scan, &self.catalog.renames);
        for (index, group) in groups.iter().enumerate() {
            match group.file.map(|file| &self.catalog.files[file]) {
                Some(file) => {
                    let add = |events| merge.add(events, group.file, &mut visit);
                    if let Some(damage) = reader.read_group(file, group.index, add)? {
                        self.omissions.skip(&file.path, SkipReason::of_rows(damage));
                    }
                }
                None => merge.add(reader.waiting_events(&self.catalog.waiting[group.index])?, None, &mut visit)?,
            }
            merge.release(group, &groups[index + 1..], &mut visit)?;
            bar.inc(group.rows);
        }
        merge.release_all(&mut visit)?;
        if scan.progress.is_some() {
            self.omissions.repeated = merge.repeated;
            self.omissions.out_of_order = merge.late;
            self.omissions.invalid = reader.invalid_rows;
        }
        Ok(())
    }

    /// Fails if a pass found nothing, or nothing of a pack that was asked for, and says what there is instead.
    pub fn expect_packs(&self, found: &BTreeSet<PackId>) -> Result<(), Error> {
        let missing = self.filter.packs.iter().find(|wanted| !found.iter().any(|id| id.is_called(wanted)));
        if missing.is_none() && !found.is_empty() {
            return Ok(());
        }
        let contents = Contents::of(&self.store, missing.map(String::as_str))?;
        let path = self.shown.clone();
        if contents.first <= contents.last {
            let local = |time| self.filter.zone.to_datetime(time).strftime("%Y-%m-%d %H:%M");
            let first = local(contents.first);
            let last = local(contents.last);
            let whose = missing.map_or_else(|| "they".into(), |name| format!("those of {name:?}"));
            let remedy = format!("{whose} run from {first} to {last}, so change --from or --to");
            return Err(Error::NoReadings { path, remedy });
        }
        let Some(name) = missing.filter(|_| !contents.packs.is_empty()) else {
            let remedy = "name a collector's data_dir, or its Parquet folder if that is elsewhere";
            return Err(Error::NoReadings { path, remedy: remedy.into() });
        };
        let named = contents.packs.iter().take(MAX_NAMED_PACKS);
        let names: Vec<_> = named.map(|id| format!("{:?}", id.to_string())).collect();
        let more = if contents.packs.len() > names.len() { " and more" } else { "" };
        Err(Error::UnknownPack { name: name.clone(), remedy: format!("there are {}{more}", names.join(", ")) })
    }
}

/// What a folder holds, whatever the filter.
struct Contents {
    packs: BTreeSet<PackId>,
    /// The time of the first reading of the pack in question. It is after `last` if there is none.
    first: Timestamp,
    last: Timestamp,
}

impl Contents {
    /// Without a `pack`, the times are those of all packs.
    fn of(store: &Store, pack: Option<&str>) -> Result<Self, Error> {
        let mut contents = Self { packs: BTreeSet::new(), first: Timestamp::MAX, last: Timestamp::MIN };
        let filter = &Filter::default();
        let scan = Scan { kind: Kind::Reading, filter, columns: Some(&[]), order: Order::EachPack, progress: None };
        Archive::open_store(store.clone(), Filter::default())?.scan(&scan, |event| {
            contents.packs.insert(event.pack.id.clone());
            if let Some(time) = event.time
                && pack.is_none_or(|name| event.pack.id.is_called(name))
            {
                contents.first = contents.first.min(time);
                contents.last = contents.last.max(time);
            }
            Ok(())
        })?;
        Ok(contents)
    }
}

/// It shows only on a terminal.
pub(crate) fn progress_bar(label: Option<&'static str>, length: u64) -> ProgressBar {
    let Some(label) = label else { return ProgressBar::hidden() };
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent} %, {eta} left");
    let bar = ProgressBar::new(length).with_message(label).with_finish(ProgressFinish::AndClear);
    bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}
