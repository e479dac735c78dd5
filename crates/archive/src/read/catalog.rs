//! Learns from the files' footers what each row group may hold.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use packwatch_model::{Kind, PackId};
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::statistics::Statistics;

use super::file;
use super::journal::Waiting;
use super::listing::{ListedFile, Listing};
use super::omissions::{Omissions, SkipReason};
use crate::filter::Filter;
use crate::layout;
use crate::renames::Renames;

#[derive(Default)]
pub(super) struct Catalog {
    pub files: Vec<ListedFile>,
    pub waiting: Vec<Waiting>,
    /// By the time of their oldest row.
    pub groups: Vec<Group>,
    pub renames: Renames,
}

/// A row group, or some events in a journal.
pub(super) struct Group {
    /// `None` for a journal.
    pub file: Option<usize>,
    /// Among the file's groups, or in `waiting`.
    pub index: usize,
    pub kind: Kind,
    pub rows: u64,
    pub span_ms: RangeInclusive<i64>,
    sites: TextBounds,
    packs: TextBounds,
}

impl Catalog {
    pub(super) fn new(listing: Listing, filter: &Filter) -> (Self, Omissions) {
        let Listing { files, waiting, renames, mut omissions } = listing;
        let mut catalog = Self::default();
        let names = renames.stored_names(filter);
        for file in files.iter().filter(|file| !layout::ends_before(Kind::Reading, &file.path, filter.span_ms.start)) {
            if let Err(reason) = catalog.add(file, &names, &mut omissions) {
                omissions.skip(&file.path, reason);
            }
        }
        catalog.groups.extend(waiting.iter().enumerate().map(|(index, events)| Group {
            file: None,
            index,
            kind: events.kind,
            rows: events.count,
            span_ms: events.span_ms.clone(),
            sites: TextBounds::UNKNOWN,
            packs: TextBounds::UNKNOWN,
        }));
        catalog.waiting = waiting;
        catalog.renames = renames;
        catalog.groups.sort_by_key(|group| *group.span_ms.start());
        for group in &mut catalog.groups {
            // The statistics are of the names as they are stored.
            if catalog.renames.count_at(*group.span_ms.start()) > 0 {
                group.sites = TextBounds::UNKNOWN;
                group.packs = TextBounds::UNKNOWN;
            }
        }
        (catalog, omissions)
    }

    /// Leaves out the groups that hold none of `names`, unless those are none.
    fn add(
        &mut self,
        listed: &ListedFile,
        names: &BTreeSet<&str>,
        omissions: &mut Omissions,
    ) -> Result<(), SkipReason> {
        let footer = file::footer(listed).map_err(SkipReason::DamagedFooter)?;
        file::check_version(&footer)?;
        let (kind, ticks_per_ms) = file::recognize(footer.schema())?;
        if kind == Kind::Reading {
            omissions.check_columns(&listed.path, footer.schema());
        }
        for (index, group) in footer.metadata().row_groups().iter().enumerate() {
            let packs = TextBounds::of(group, "pack");
            if !names.is_empty() && !names.iter().any(|name| packs.may_hold(Some(name))) {
                continue;
            }
            let bounds = match statistics(group, "time") {
                Some(Statistics::Int64(ticks)) => ticks.min_opt().zip(ticks.max_opt()),
                _ => None,
            };
            let span_ms = bounds.map_or(i64::MIN..=i64::MAX, |(first, last)| {
                first.div_euclid(ticks_per_ms)..=last.div_euclid(ticks_per_ms)
            });
            self.groups.push(Group {
                file: Some(self.files.len()),
                index,
                kind,
                rows: u32::try_from(group.num_rows()).unwrap_or(0).into(),
                span_ms,
                sites: TextBounds::of(group, "site"),
                packs,
            });
        }
        self.files.push(listed.clone());
        Ok(())
    }
}

impl Group {
    pub(super) fn may_match(&self, filter: &Filter) -> bool {
        filter.overlaps(*self.span_ms.start(), *self.span_ms.end())
            && (filter.packs.is_empty() || filter.names().any(|name| self.packs.may_hold(Some(name))))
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
