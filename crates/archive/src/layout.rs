//! Where the files are: `readings/date=2026-03-01/20260301T125959Z-<origin id>-<random>.parquet`.
//!
//! The date is that of the events, in UTC, and the time in the name is that of the newest. No name is used twice, and
//! a finished file never changes. Work in progress is under `.packwatch`, and no name there ends in `.parquet`.

use std::fs;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;
use packwatch_model::{Event, Kind, Timestamp};

/// What the name of a date's folder starts with.
pub(crate) const DATE_PREFIX: &str = "date=";
pub(crate) const DAY_MS: i64 = 86_400_000;
const TIME_FORMAT: &str = "%Y%m%dT%H%M%SZ";

/// A date in UTC. The events of a file all fall on one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Day(i64);

impl Day {
    /// The day of a time in Unix milliseconds.
    #[inline]
    pub fn at(time_ms: i64) -> Self {
        Self(time_ms.div_euclid(DAY_MS))
    }

    /// The day of an event. One without a time is filed under the first of 1970.
    #[inline]
    pub fn of(event: &Event) -> Self {
        Self::at(event.time.unwrap_or_default().as_millisecond())
    }
}

/// The name of the folder that holds the events of one kind.
pub fn folder(kind: Kind) -> &'static str {
    match kind {
        Kind::Reading => "readings",
        Kind::Info => "info",
        Kind::Settings => "settings",
        Kind::Link => "links",
        Kind::Alarm => "alarms",
    }
}

/// A file that packwatch wrote.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FinishedFile {
    /// The time of its newest event, cut to the second.
    pub newest: Timestamp,
    /// Its path below the root.
    pub path: PathBuf,
    /// Its size.
    pub bytes: u64,
    /// When it was written or copied here, by this machine's clock.
    pub arrived: Timestamp,
}

/// The files under `root` whose place and name packwatch gave them, oldest first.
pub fn finished_files(root: &Path) -> io::Result<Vec<FinishedFile>> {
    let mut files = Vec::new();
    for kind in Kind::ALL {
        for date in entries(&root.join(folder(kind)))? {
            for file in entries(&date.path())? {
                let path = Path::new(folder(kind)).join(date.file_name()).join(file.file_name());
                // Somebody may be moving files away at this moment.
                if let Some(newest) = newest_if_ours(kind, &path)
                    && let Some(metadata) = file.metadata().ok().filter(fs::Metadata::is_file)
                {
                    let modified = metadata.modified().ok().and_then(|time| Timestamp::try_from(time).ok());
                    files.push(FinishedFile {
                        newest,
                        path,
                        bytes: metadata.len(),
                        arrived: modified.unwrap_or(newest),
                    });
                }
            }
        }
    }
    files.sort();
    Ok(files)
}

pub(crate) fn path(kind: Kind, newest: Timestamp, origin_id: u64, random: u32) -> PathBuf {
    let time = newest.strftime(TIME_FORMAT);
    day_folder(kind, Day::at(newest.as_millisecond())).join(format!("{time}-{origin_id:016x}-{random:08x}.parquet"))
}

/// The folder below the root that holds one day's events of one kind.
pub(crate) fn day_folder(kind: Kind, day: Day) -> PathBuf {
    let midnight = Timestamp::from_millisecond(day.0 * DAY_MS).unwrap_or(Timestamp::MIN);
    format!("{}/{DATE_PREFIX}{}", folder(kind), midnight.strftime("%Y-%m-%d")).into()
}

/// The times of the events in a folder such as `date=2026-03-01`.
pub(crate) fn span_ms(folder: &Path) -> Option<Range<i64>> {
    let date: Date = folder.file_name()?.to_str()?.strip_prefix(DATE_PREFIX)?.parse().ok()?;
    let start_ms = Offset::UTC.to_timestamp(date.into()).ok()?.as_millisecond();
    Some(start_ms..start_ms + DAY_MS)
}

/// Where the oldest of the folders for `kind` under `roots` begins.
pub(crate) fn oldest_day_ms(roots: &[PathBuf], kind: Kind) -> Option<i64> {
    let dates = roots.iter().flat_map(|root| entries(&root.join(folder(kind))).unwrap_or_default());
    dates.filter_map(|date| span_ms(&date.path())).map(|span_ms| span_ms.start).min()
}

/// Whether packwatch wrote the file at `path`, and its name says that all its events are before `time_ms`.
pub(crate) fn ends_before(kind: Kind, path: &Path, time_ms: i64) -> bool {
    let below_root = path.ancestors().nth(3).and_then(|root| path.strip_prefix(root).ok());
    let newest = below_root.and_then(|found| newest_if_ours(kind, found));
    newest.is_some_and(|newest| newest.as_millisecond() + 1000 <= time_ms)
}

fn newest_if_ours(kind: Kind, found: &Path) -> Option<Timestamp> {
    let (rest, random) = found.file_stem()?.to_str()?.rsplit_once('-')?;
    let (time, origin_id) = rest.rsplit_once('-')?;
    let newest = Offset::UTC.to_timestamp(DateTime::strptime(TIME_FORMAT, time).ok()?).ok()?;
    let origin_id = u64::from_str_radix(origin_id, 16).ok()?;
    let random = u32::from_str_radix(random, 16).ok()?;
    (path(kind, newest, origin_id, random) == found).then_some(newest)
}

/// What is in a folder; nothing if it is not there, is no folder or is somebody else's.
pub fn entries(folder: &Path) -> io::Result<Vec<fs::DirEntry>> {
    use io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
    match fs::read_dir(folder) {
        Err(error) if matches!(error.kind(), NotFound | NotADirectory | PermissionDenied) => Ok(Vec::new()),
        entries => entries?.collect(),
    }
}
