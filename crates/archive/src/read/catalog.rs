//! Finds the files, and learns from their footers what each row group may hold.

use std::collections::HashSet;
use std::fs;
use std::io;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use jiff::civil::Date;
use jiff::tz::Offset;
use packwatch_model::{Kind, PackId};
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::statistics::Statistics;

use super::file;
use super::omissions::{Omissions, SkipReason};
use crate::error::Error;
use crate::filter::Filter;
use crate::layout::{self, DAY_MS};
use crate::renames::{self, Renames};

#[derive(Default)]
pub(super) struct Catalog {
    pub files: Vec<PathBuf>,
    /// By the time of their oldest row.
    pub groups: Vec<Group>,
    pub renames: Renames,
}

/// A row group.
pub(super) struct Group {
    pub file: usize,
    pub index: usize,
    pub kind: Kind,
    pub rows: u64,
    pub span_ms: RangeInclusive<i64>,
    sites: TextBounds,
    packs: TextBounds,
}

impl Catalog {
    pub(super) fn new(roots: &[PathBuf], filter: &Filter, omissions: &mut Omissions) -> Result<Self, Error> {
        let mut catalog = Self::default();
        let mut waiting = roots.to_vec();
        let mut visited = HashSet::new();
        while let Some(path) = waiting.pop() {
            let is_root = roots.contains(&path);
            let outcome = fs::metadata(&path).and_then(|metadata| {
                let is_parquet = is_root || path.extension().is_some_and(|extension| extension == "parquet");
                if metadata.is_file() && path.ends_with(renames::FILE) {
                    if let Err(cause) = catalog.renames.load(&path) {
                        omissions.skip(&path, SkipReason::Unreachable(cause));
                    }
                } else if metadata.is_file() && is_parquet {
                    if let Err(reason) = catalog.add(&path, omissions) {
                        omissions.skip(&path, reason);
                    }
                } else if metadata.is_dir() && visited.insert(path.canonicalize()?) {
                    waiting.extend(children(&path, filter)?);
                } else if metadata.is_file() && path.parent().and_then(partition).is_some() {
                    omissions.skip(&path, SkipReason::WrongName);
                }
                Ok(())
            });
            match outcome {
                Err(cause) if is_root => return Err(Error::Folder { path, cause }),
                Err(cause) => omissions.skip(&path, SkipReason::Unreachable(cause)),
                Ok(()) => {}
            }
        }
        catalog.groups.sort_by_key(|group| *group.span_ms.start());
        for group in &mut catalog.groups {
            // The statistics are of the names as they are stored.
            if catalog.renames.count_at(*group.span_ms.start()) > 0 {
                group.sites = TextBounds::UNKNOWN;
                group.packs = TextBounds::UNKNOWN;
            }
        }
        Ok(catalog)
    }

    fn add(&mut self, path: &Path, omissions: &mut Omissions) -> Result<(), SkipReason> {
        let footer = file::footer(path).map_err(SkipReason::DamagedFooter)?;
        file::check_version(&footer)?;
        let (kind, ticks_per_ms) = file::recognize(footer.schema())?;
        if kind == Kind::Reading {
            omissions.check_columns(path, footer.schema());
        }
        for (index, group) in footer.metadata().row_groups().iter().enumerate() {
            let bounds = match statistics(group, "time") {
                Some(Statistics::Int64(ticks)) => ticks.min_opt().zip(ticks.max_opt()),
                _ => None,
            };
            let span_ms = bounds.map_or(i64::MIN..=i64::MAX, |(first, last)| {
                first.div_euclid(ticks_per_ms)..=last.div_euclid(ticks_per_ms)
            });
            self.groups.push(Group {
                file: self.files.len(),
                index,
                kind,
                rows: u32::try_from(group.num_rows()).unwrap_or(0).into(),
                span_ms,
                sites: TextBounds::of(group, "site"),
                packs: TextBounds::of(group, "pack"),
            });
        }
        self.files.push(path.into());
        Ok(())
    }
}

/// What is worth a look in `folder`, the first name last.
fn children(folder: &Path, filter: &Filter) -> io::Result<Vec<PathBuf>> {
    // A change of settings shows only against the ones before, however old those are.
    let filter = if folder.ends_with(layout::folder(Kind::Settings)) { &filter.at_any_time() } else { filter };
    let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| {
        let is_hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        !is_hidden && partition(path).is_none_or(|start_ms| filter.overlaps(start_ms, start_ms + DAY_MS - 1))
    });
    paths.sort_by(|left, right| right.cmp(left));
    Ok(paths)
}

/// When the day of a folder such as `date=2026-03-01` starts.
fn partition(folder: &Path) -> Option<i64> {
    let date: Date = folder.file_name()?.to_str()?.strip_prefix(layout::DATE_PREFIX)?.parse().ok()?;
    Some(Offset::UTC.to_timestamp(date.into()).ok()?.as_millisecond())
}

impl Group {
    pub(super) fn may_match(&self, filter: &Filter) -> bool {
        // Any slash may be the one after the site, or part of a name.
        let may_hold = |wanted: &String| {
            let mut names = wanted.match_indices('/').map(|(at, _)| &wanted[at + 1..]).chain([wanted.as_str()]);
            names.any(|name| self.packs.may_hold(Some(name)))
        };
        filter.overlaps(*self.span_ms.start(), *self.span_ms.end())
            && (filter.packs.is_empty() || filter.packs.iter().any(may_hold))
    }

    pub(super) fn may_hold(&self, id: &PackId) -> bool {
        self.packs.may_hold(Some(&id.name)) && self.sites.may_hold(id.site.as_deref())
    }
}

/// What statistics say about a column of text.
struct TextBounds {
    bounds: Option<RangeInclusive<Box<[u8]>>>,
    may_be_null: bool,
}

impl TextBounds {
    const UNKNOWN: Self = Self { bounds: None, may_be_null: true };

    fn of(group: &RowGroupMetaData, column: &str) -> Self {
        let known = statistics(group, column);
        let bounds = known.and_then(|known| Some(known.min_bytes_opt()?.into()..=known.max_bytes_opt()?.into()));
        Self { bounds, may_be_null: known.and_then(Statistics::null_count_opt) != Some(0) }
    }

    fn may_hold(&self, text: Option<&str>) -> bool {
        let Some(text) = text.map(str::as_bytes) else { return self.may_be_null };
        self.bounds.as_ref().is_none_or(|bounds| **bounds.start() <= *text && *text <= **bounds.end())
    }
}

fn statistics<'a>(group: &'a RowGroupMetaData, column: &str) -> Option<&'a Statistics> {
    group.columns().iter().find(|chunk| chunk.column_path().parts() == [column])?.statistics()
}
