//! The events that are not in files yet, and the receipts that say which those are.

use std::fs;
use std::io;
use std::ops::RangeInclusive;
use std::path::{Component, Path, PathBuf};

use packwatch_model::{Event, Kind, PackId};
use serde::Deserialize;

use crate::layout::entries;
use crate::write::Staged;

const STAGING: &str = ".packwatch";

/// Where a collector's events wait for their files.
pub trait Journal: Send + Sync {
    /// The events that none of `bookmarks` has passed, in their order. It may leave out those that are not `wanted`.
    fn waiting(&self, bookmarks: &[serde_json::Value], wanted: &Wanted) -> io::Result<Vec<Waiting>>;
}

/// Whether events of a kind, of a pack by the name that it had then, and within a span of milliseconds may be needed.
pub type Wanted<'a> = dyn Fn(Kind, &PackId, &RangeInclusive<i64>) -> bool + 'a;

/// Some events of one kind, in whatever small form their journal keeps them.
pub struct Waiting {
    /// Their kind.
    pub kind: Kind,
    /// How many they are.
    pub count: u64,
    /// Their earliest and their latest time.
    pub span_ms: RangeInclusive<i64>,
    /// Gives them.
    pub unpack: Box<dyn Fn() -> io::Result<Vec<Event>> + Send + Sync>,
}

/// What the Parquet sinks have noted in a folder. A rotation counts from the moment at which it changes this.
#[derive(Default, PartialEq)]
pub(super) struct Receipts {
    texts: Vec<Vec<u8>>,
    pub bookmarks: Vec<serde_json::Value>,
    /// The files that count as written and have not been moved yet: where each is, and where it goes.
    pub hidden: Vec<(PathBuf, PathBuf)>,
}

#[derive(Deserialize)]
struct Receipt {
    bookmark: serde_json::Value,
    files: Vec<Staged>,
}

impl Receipts {
    /// Those in each of `roots`, or in its folder `parquet` if it is a `data_dir`.
    pub(super) fn of(roots: &[PathBuf]) -> Self {
        let mut receipts = Self::default();
        for root in roots {
            receipts.add(root);
            receipts.add(&root.join("parquet"));
        }
        receipts
    }

    fn add(&mut self, root: &Path) {
        let staging = root.join(STAGING);
        let mut paths: Vec<_> = entries(&staging).unwrap_or_default().iter().map(fs::DirEntry::path).collect();
        paths.sort();
        for path in paths.iter().filter(|path| path.extension().is_some_and(|extension| extension == "json")) {
            let text = fs::read(path).unwrap_or_default();
            if let Ok(receipt) = serde_json::from_slice::<Receipt>(&text) {
                self.bookmarks.push(receipt.bookmark);
                for file in receipt.files {
                    let hidden = staging.join(&file.name);
                    let is_below_root = file.path.components().all(|part| matches!(part, Component::Normal(_)));
                    if paths.contains(&hidden) && is_below_root {
                        self.hidden.push((hidden, root.join(file.path)));
                    }
                }
            }
            self.texts.push(text);
        }
    }
}

/// The bookmarks of the journals that write to the folder `root`.
pub fn bookmarks(root: &Path) -> Vec<serde_json::Value> {
    Receipts::of(&[root.to_owned()]).bookmarks
}
