//! The files of one UTC day, and what they boil down to.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use packwatch_model::{Kind, PackId};

use super::grid::{FINEST_SUMMARY_MS, Grid, HOUR_MS};
use super::series::Series;
use super::timeline::read_alarms;
use crate::error::Error;
use crate::filter::Filter;
use crate::layout::DAY_MS;
use crate::read::{Archive, ListedFile, Listing, Store};
use crate::renames::Renames;

/// It goes into each fingerprint, so raising it has all summaries made anew.
const VERSION: u8 = 2;

/// What a summary is of.
#[derive(Clone, PartialEq)]
pub(super) enum Subject {
    Readings(PackId),
    /// Those of all packs.
    Alarms,
}

/// One file of a day's summary.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Part {
    /// A [`Series`] with a point for each hour.
    Hours,
    /// One with a point for each five minutes.
    Minutes,
    /// The events, as JSON.
    Alarms,
}

pub(super) struct Day {
    pub subject: Subject,
    pub start_ms: i64,
    /// Of all that the summary depends on.
    pub fingerprint: u64,
    files: Vec<ListedFile>,
    renames: Arc<Renames>,
}

impl Day {
    /// The days that have files and touch `span_ms`, oldest first.
    pub(super) fn list(store: &Store, subject: &Subject, span_ms: &Range<i64>) -> Result<Vec<Self>, Error> {
        let files = Store { roots: store.roots.clone(), journals: Vec::new() };
        let mut listing = Listing::take(&files, Some(subject.kind()), &subject.filter(span_ms.clone()))?;
        Ok(Self::all(subject, &mut listing, span_ms))
    }

    /// The same of the files that it takes out of `listing`. It leaves those that are in no date's folder.
    pub(super) fn all(subject: &Subject, listing: &mut Listing, span_ms: &Range<i64>) -> Vec<Self> {
        let mut by_day = BTreeMap::<i64, Vec<ListedFile>>::new();
        for file in listing.files.extract_if(.., |file| file.span_ms.is_some()) {
            let starts_ms = file.span_ms.clone().unwrap_or_default().step_by(DAY_MS as usize);
            for start_ms in starts_ms.filter(|start_ms| *start_ms < span_ms.end && start_ms + DAY_MS > span_ms.start) {
                by_day.entry(start_ms).or_default().push(file.clone());
            }
        }
        let renames = Arc::new(listing.renames.clone());
        by_day.into_iter().map(|(start_ms, files)| Self::new(subject, start_ms, files, &renames)).collect()
    }

    fn new(subject: &Subject, start_ms: i64, mut files: Vec<ListedFile>, renames: &Arc<Renames>) -> Self {
        let mut hash = Fnv::default();
        hash.add(&[VERSION]);
        hash.add(subject.folder_name().as_bytes());
        hash.add(&start_ms.to_le_bytes());
        for rename in renames.concerning(&subject.filter(start_ms..start_ms + DAY_MS)) {
            hash.add(&serde_json::to_vec(rename).unwrap_or_default());
        }
        files.sort_by(|left, right| left.path.as_os_str().cmp(right.path.as_os_str()));
        for file in &files {
            hash.add(file.path.file_name().unwrap_or_default().as_encoded_bytes());
            hash.add(file.stamp.map(i64::to_le_bytes).as_flattened());
        }
        Self { subject: subject.clone(), start_ms, fingerprint: hash.0, files, renames: renames.clone() }
    }

    /// Reads the files. It gives nothing if one has gone meanwhile, as when they are being merged.
    pub(super) fn summarize(&self) -> io::Result<Vec<(Part, Vec<u8>)>> {
        let listing =
            Listing { files: self.files.clone(), renames: Renames::clone(&self.renames), ..Listing::default() };
        let mut archive = Archive::of_listing(listing, self.subject.filter(self.start_ms..self.start_ms + DAY_MS));
        let parts = match &self.subject {
            Subject::Readings(_) => {
                let minutes = Series::read(&mut archive, Grid::of_day(self.start_ms, FINEST_SUMMARY_MS))?;
                let mut hours = Series::new(Grid::of_day(self.start_ms, HOUR_MS));
                hours.merge(&minutes);
                vec![(Part::Hours, hours.to_bytes()), (Part::Minutes, minutes.to_bytes())]
            }
            Subject::Alarms => vec![(Part::Alarms, serde_json::to_vec(&read_alarms(&mut archive)?)?)],
        };
        Ok(if archive.has_missed_events() { Vec::new() } else { parts })
    }
}

impl Subject {
    pub(super) fn filter(&self, span_ms: Range<i64>) -> Filter {
        match self {
            Self::Readings(id) => Filter::of_pack(id, span_ms),
            Self::Alarms => Filter { span_ms, ..Filter::default() },
        }
    }

    pub(super) fn parts(&self) -> &'static [Part] {
        match self {
            Self::Readings(_) => &[Part::Hours, Part::Minutes],
            Self::Alarms => &[Part::Alarms],
        }
    }

    /// A pack's is a hash, since its name can be any text.
    pub(super) fn folder_name(&self) -> String {
        let Self::Readings(id) = self else { return "alarms".into() };
        let mut hash = Fnv::default();
        hash.add(&serde_json::to_vec(id).unwrap_or_default());
        format!("{:016x}", hash.0)
    }

    fn kind(&self) -> Kind {
        match self {
            Self::Readings(_) => Kind::Reading,
            Self::Alarms => Kind::Alarm,
        }
    }
}

impl Part {
    /// The coarsest whose points each fall into one of `grid`.
    pub(super) fn fitting(grid: Grid) -> Option<Self> {
        let fits = |step_ms: i64| grid.start_ms % step_ms == 0 && grid.step_ms % step_ms == 0;
        if fits(HOUR_MS) { Some(Self::Hours) } else { fits(FINEST_SUMMARY_MS).then_some(Self::Minutes) }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Hours => "hours",
            Self::Minutes => "minutes",
            Self::Alarms => "alarms",
        }
    }

    pub(super) fn is_name(name: &str) -> bool {
        [Self::Hours, Self::Minutes, Self::Alarms].iter().any(|part| part.name() == name)
    }
}

/// FNV-1a. The standard library's hash may change from one compiler to the next.
struct Fnv(u64);

impl Default for Fnv {
    fn default() -> Self {
        Self(0xcbf2_9ce4_8422_2325)
    }
}

impl Fnv {
    fn add(&mut self, bytes: &[u8]) {
        for byte in bytes {
            self.0 = (self.0 ^ u64::from(*byte)).wrapping_mul(0x0100_0000_01b3);
        }
    }
}
