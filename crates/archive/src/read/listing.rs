//! What there is to read at one moment: the names of the files, and the events that wait in a journal.
//!
//! A rotation moves events from the journal to files. No lock is taken, since a reader must not hold up a collector.
//! Instead the receipts are read before and after, and if they differ, it all starts over.

use std::collections::HashSet;
use std::fs::{self, Metadata};
use std::io;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use packwatch_model::Kind;

use super::journal::{Journal, Receipts, Waiting};
use super::omissions::{Omissions, SkipReason};
use crate::error::Error;
use crate::filter::Filter;
use crate::layout;
use crate::renames::{self, Renames};

const ATTEMPTS: usize = 8;
/// A journal that fails this often is not merely being opened or closed.
const JOURNAL_ATTEMPTS: usize = 3;
const JOURNAL_RETRY: Duration = Duration::from_millis(100);

/// Where events are.
#[derive(Clone, Default)]
pub struct Store {
    /// Folders and files, which are read as one.
    pub roots: Vec<PathBuf>,
    /// The journals whose events are on their way there.
    pub journals: Vec<Arc<dyn Journal>>,
}

#[derive(Default)]
pub(crate) struct Listing {
    pub files: Vec<ListedFile>,
    pub waiting: Vec<Waiting>,
    pub renames: Renames,
    pub omissions: Omissions,
}

#[derive(Clone)]
pub(crate) struct ListedFile {
    pub path: PathBuf,
    /// Where a file of the latest rotation is until it is moved to `path`.
    pub hidden: Option<PathBuf>,
    /// The times that its folder is for, if that is for any.
    pub span_ms: Option<Range<i64>>,
    /// Its size, time and mode, by which a change shows.
    pub stamp: [i64; 4],
}

impl Listing {
    /// With a `kind`, it leaves out the folders of the others.
    pub(crate) fn take(store: &Store, kind: Option<Kind>, filter: &Filter) -> Result<Self, Error> {
        let mut journal_failures = 0;
        for _ in 0..ATTEMPTS {
            let receipts = Receipts::of(&store.roots);
            let mut listing = Self::of_files(&store.roots, &receipts, kind, filter)?;
            if store.journals.is_empty() && receipts.hidden.is_empty() {
                return Ok(listing);
            }
            for journal in &store.journals {
                if let Err(cause) = listing.add_waiting(journal.as_ref(), &receipts, kind, filter) {
                    listing.omissions.journal = Some(cause.to_string());
                }
            }
            journal_failures += usize::from(listing.omissions.journal.is_some());
            if listing.omissions.journal.is_some() && journal_failures < JOURNAL_ATTEMPTS {
                std::thread::sleep(JOURNAL_RETRY);
            } else if Receipts::of(&store.roots) == receipts {
                return Ok(listing);
            }
        }
        let mut listing = Self::of_files(&store.roots, &Receipts::default(), kind, filter)?;
        listing.omissions.journal = Some("they move to files faster than they can be read; try again".into());
        Ok(listing)
    }

    fn of_files(roots: &[PathBuf], receipts: &Receipts, kind: Option<Kind>, filter: &Filter) -> Result<Self, Error> {
        let mut walk =
            Walk { kind, filter, listing: Self::default(), unvisited: roots.into(), visited: HashSet::new() };
        while let Some(path) = walk.unvisited.pop() {
            let is_root = roots.contains(&path);
            match walk.visit(&path, is_root) {
                Err(cause) if is_root => return Err(Error::Folder { path, cause }),
                Err(cause) => walk.listing.omissions.skip(&path, SkipReason::Unreachable(cause)),
                Ok(()) => {}
            }
        }
        for (hidden, place) in &receipts.hidden {
            let is_listed = walk.listing.files.iter().any(|file| file.path == *place);
            let is_wanted = place.ancestors().skip(1).take(2).all(|folder| walk.wants(folder));
            if is_wanted
                && !is_listed
                && let Ok(metadata) = fs::metadata(hidden).or_else(|_| fs::metadata(place))
            {
                walk.listing
                    .files
                    .push(ListedFile { hidden: Some(hidden.clone()), ..ListedFile::new(place, &metadata) });
            }
        }
        Ok(walk.listing)
    }

    fn add_waiting(
        &mut self,
        journal: &dyn Journal,
        receipts: &Receipts,
        only: Option<Kind>,
        filter: &Filter,
    ) -> io::Result<()> {
        let names = self.renames.stored_names(filter);
        let waiting = journal.waiting(&receipts.bookmarks, &|kind, id, span_ms| {
            only.is_none_or(|only| only == kind)
                && (kind == Kind::Settings || filter.overlaps(*span_ms.start(), *span_ms.end()))
                && (names.is_empty() || names.contains(id.name.as_str()))
        })?;
        self.waiting.extend(waiting);
        Ok(())
    }
}

impl ListedFile {
    fn new(path: &Path, metadata: &Metadata) -> Self {
        Self {
            path: path.into(),
            hidden: None,
            span_ms: path.parent().and_then(layout::span_ms),
            stamp: [metadata.len().cast_signed(), metadata.mtime(), metadata.mtime_nsec(), metadata.mode().into()],
        }
    }

    pub(super) fn open(&self) -> io::Result<fs::File> {
        // In this order, it is found even if it moves meanwhile.
        let hidden = self.hidden.as_ref().and_then(|hidden| fs::File::open(hidden).ok());
        hidden.map_or_else(|| fs::File::open(&self.path), Ok)
    }
}

/// The search for files.
struct Walk<'a> {
    kind: Option<Kind>,
    filter: &'a Filter,
    listing: Listing,
    unvisited: Vec<PathBuf>,
    visited: HashSet<(u64, u64)>,
}

impl Walk<'_> {
    fn visit(&mut self, path: &Path, is_root: bool) -> io::Result<()> {
        let metadata = fs::metadata(path)?;
        let is_parquet = is_root || path.extension().is_some_and(|extension| extension == "parquet");
        if metadata.is_file() && path.ends_with(renames::FILE) {
            if let Err(cause) = self.listing.renames.load(path) {
                self.listing.omissions.skip(path, SkipReason::Unreachable(cause));
            }
        } else if metadata.is_file() && is_parquet {
            self.listing.files.push(ListedFile::new(path, &metadata));
        } else if metadata.is_dir() && self.visited.insert((metadata.dev(), metadata.ino())) {
            self.add_children(path)?;
        } else if metadata.is_file() && path.parent().and_then(layout::span_ms).is_some() {
            self.listing.omissions.skip(path, SkipReason::WrongName);
        }
        Ok(())
    }

    /// Adds what is worth a look in `folder`, so that the first name is visited first.
    fn add_children(&mut self, folder: &Path) -> io::Result<()> {
        let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
        paths.retain(|path| self.wants(path));
        paths.sort_by(|left, right| right.as_os_str().cmp(left.as_os_str()));
        self.unvisited.extend(paths);
        Ok(())
    }

    fn wants(&self, path: &Path) -> bool {
        let name = path.file_name().unwrap_or_default();
        let is_hidden = name.as_encoded_bytes().starts_with(b".");
        let is_of_other_kind = self
            .kind
            .is_some_and(|wanted| Kind::ALL.iter().any(|kind| *kind != wanted && name == layout::folder(*kind)));
        // A change of settings shows only against the ones before, however old those are.
        let holds_settings = || path.parent().is_some_and(|folder| folder.ends_with(layout::folder(Kind::Settings)));
        let is_in_time = |span_ms: Range<i64>| self.filter.overlaps(span_ms.start, span_ms.end - 1) || holds_settings();
        !is_hidden && !is_of_other_kind && layout::span_ms(path).is_none_or(is_in_time)
    }
}
