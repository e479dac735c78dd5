//! Streams the events in a folder of Parquet files.
//!
//! Opening reads only footers (`catalog.rs`). A scan then takes the row groups that may matter, oldest first, turns
//! their rows into events (`decode.rs`), and holds each event back until no unread group can have an earlier one
//! (`merge.rs`).

mod catalog;
mod column;
mod decode;
mod merge;

use std::collections::BTreeSet;
use std::fmt;
use std::io;
use std::path::{Path, PathBuf};

use catalog::{Catalog, Group};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use merge::Merge;
pub use merge::Order;
use packwatch_model::{Event, Kind, PackId, Timestamp};
use serde::Serialize;

use crate::words::minute;
use crate::{Error, Filter};

const MAX_NAMED_PACKS: usize = 20;

/// A folder of Parquet files, and what to look at in it.
pub struct Archive {
    root: PathBuf,
    /// What to look at.
    pub filter: Filter,
    catalog: Catalog,
    omissions: Omissions,
}

/// One pass over an archive.
pub struct Scan<'a> {
    /// The kind of event.
    pub kind: Kind,
    /// The packs and the time.
    pub filter: &'a Filter,
    /// What to read besides the time and the pack, as paths such as `extra.per_cell`. `None` is everything.
    pub columns: Option<&'a [&'a str]>,
    /// The order of the events.
    pub order: Order,
    /// What the progress bar says. A pass with a bar is one over all readings, so it also counts the odd ones.
    pub progress: Option<&'static str>,
}

impl Archive {
    /// Finds the files anywhere under `root`, which may also be one file.
    pub fn open(root: &Path, filter: Filter) -> Result<Self, Error> {
        let mut omissions = Omissions::default();
        let catalog = Catalog::new(root, &filter, &mut omissions)?;
        Ok(Self { root: root.into(), filter, catalog, omissions })
    }

    /// What has been left out so far.
    pub fn omissions(&self) -> &Omissions {
        &self.omissions
    }

    /// Gives `visit` each wanted event once, and each pack's in the order of their times.
    pub fn scan(&mut self, scan: &Scan, mut visit: impl FnMut(&Event) -> io::Result<()>) -> io::Result<()> {
        let wanted = |group: &&Group| group.kind == scan.kind && group.may_match(scan.filter);
        let groups: Vec<_> = self.catalog.groups.iter().filter(wanted).collect();
        let bar = progress_bar(scan.progress, groups.iter().map(|group| group.rows).sum());
        let (mut merge, mut reader, mut invalid) = (Merge::new(scan.order), decode::Reader::default(), 0);
        for (index, group) in groups.iter().enumerate() {
            let path = &self.catalog.files[group.file];
            let mut batches = reader.open(path, group.index, scan);
            loop {
                match batches.as_mut().map_err(|reason| reason.clone()).and_then(|it| it.next(&mut invalid)) {
                    Ok(Some(events)) => merge.add(events, group.file, &mut visit)?,
                    Ok(None) => break,
                    Err(reason) => break self.omissions.skip(path, format!("part of it is damaged ({reason})")),
                }
            }
            merge.release(group, &groups[index + 1..], &mut visit)?;
            bar.inc(group.rows);
        }
        merge.release_all(&mut visit)?;
        if scan.progress.is_some() {
            let omissions = &mut self.omissions;
            (omissions.repeated, omissions.out_of_order, omissions.invalid) = (merge.repeated, merge.late, invalid);
        }
        Ok(())
    }

    /// Fails if a pass found nothing, or nothing of a pack that was asked for, and says what there is instead.
    pub fn expect_packs(&mut self, found: &BTreeSet<PackId>) -> Result<(), Error> {
        let is_missing = |wanted: &&String| !found.iter().any(|id| id.is_called(wanted));
        let missing = self.filter.packs.iter().find(is_missing).cloned();
        if missing.is_none() && !found.is_empty() {
            return Ok(());
        }
        let mut whole = Self::open(&self.root, Filter::default())?;
        let (mut packs, mut span) = (BTreeSet::new(), (Timestamp::MAX, Timestamp::MIN));
        let filter = &Filter::default();
        let scan = Scan { kind: Kind::Reading, filter, columns: Some(&[]), order: Order::EachPack, progress: None };
        whole.scan(&scan, |event| {
            packs.insert(event.pack.id.clone());
            let wanted = missing.as_ref().is_none_or(|name| event.pack.id.is_called(name));
            if let Some(time) = event.time.filter(|_| wanted) {
                span = (span.0.min(time), span.1.max(time));
            }
            Ok(())
        })?;

        let path = self.root.clone();
        if span.0 <= span.1 {
            let [first, last] = [span.0, span.1].map(|time| minute(time, &self.filter.zone));
            let whose = missing.map_or_else(|| "they".into(), |name| format!("those of {name:?}"));
            let remedy = format!("{whose} run from {first} to {last}, so change --from or --to");
            return Err(Error::NoReadings { path, remedy });
        }
        let Some(name) = missing.filter(|_| !packs.is_empty()) else {
            let remedy = "name a collector's data_dir, which gets new Parquet files every `rotate_every` and at exit";
            return Err(Error::NoReadings { path, remedy: remedy.into() });
        };
        let names: Vec<_> = packs.iter().take(MAX_NAMED_PACKS).map(|id| format!("{:?}", id.to_string())).collect();
        let more = if packs.len() > names.len() { " and more" } else { "" };
        Err(Error::UnknownPack { name, remedy: format!("there are {}{more}", names.join(", ")) })
    }
}

/// It shows only on a terminal.
fn progress_bar(label: Option<&'static str>, rows: u64) -> ProgressBar {
    let Some(label) = label else { return ProgressBar::hidden() };
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent} %, {eta} left");
    let bar = ProgressBar::new(rows).with_message(label).with_finish(ProgressFinish::AndClear);
    bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

/// What in a folder could not be used as it is.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Omissions {
    /// Files that are foreign, damaged or too new.
    pub skipped_files: BTreeSet<SkippedFile>,
    /// Readings that another file holds as well. Each was used once.
    pub repeated: u64,
    /// Rows without a time or a pack, or with values that no battery can have.
    pub invalid: u64,
    /// Readings that could not be sorted into place within the memory limit.
    pub out_of_order: u64,
}

impl Omissions {
    /// A sentence for each.
    pub fn sentences(&self) -> Vec<String> {
        let counts = [
            (self.repeated, "readings are in more than one file, as after copying twice; each was used once"),
            (self.invalid, "rows have no time, no pack or impossible values, and were left out"),
            (self.out_of_order, "readings are too far out of order to sort; a report leaves them out"),
        ];
        let counts = counts.iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!("{count} {what}"));
        self.skipped_files.iter().map(SkippedFile::to_string).chain(counts).collect()
    }

    fn skip(&mut self, path: &Path, reason: String) {
        let path = path.display().to_string();
        let first_possible = SkippedFile { path: path.clone(), reason: String::new() };
        if self.skipped_files.range(first_possible..).next().is_none_or(|known| known.path != path) {
            self.skipped_files.insert(SkippedFile { path, reason });
        }
    }
}

/// A file that was not read, or not to its end.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct SkippedFile {
    /// Where it is.
    pub path: String,
    /// What is wrong with it.
    pub reason: String,
}

impl fmt::Display for SkippedFile {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "skipped {}: {}", self.path, self.reason)
    }
}
