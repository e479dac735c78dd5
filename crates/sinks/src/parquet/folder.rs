//! Publishes files so that each event appears once, wherever the process dies.
//!
//! 1. The files are written and synced in `.packwatch`.
//! 2. A receipt there is replaced in one step. It names them, and a bookmark for the end of their events.
//! 3. They are renamed to their places.
//!
//! Whoever opens the folder next finishes step 3 for the files that a receipt names, and deletes all others. Finished
//! files are never looked at, so they can be moved away at any time. Each journal has a receipt of its own, so a journal
//! can be replaced, and collectors can share the folder, which they take in turns. Clones of a journal share a receipt,
//! whose bookmark tells their events apart.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};

use packwatch_archive::layout::entries;
use packwatch_archive::write::Staged;
use packwatch_journal::Bookmark;
use serde::{Deserialize, Serialize};

const STAGING: &str = ".packwatch";
const LOCK_FILE: &str = "lock";

#[derive(Serialize, Deserialize)]
struct Receipt {
    bookmark: Bookmark,
    files: Vec<Staged>,
}

/// The root folder, locked.
pub(crate) struct Folder {
    root: PathBuf,
    receipt: PathBuf,
    staging: File,
    _lock_file: File,
    /// How far the journal's events are in the files.
    pub(crate) bookmark: Option<Bookmark>,
}

impl Folder {
    /// `None` while somebody else has it.
    pub(crate) fn try_open(root: &Path, journal_id: u64) -> io::Result<Option<Self>> {
        let path = root.join(STAGING);
        create_folder(&path)?;
        let staging = File::open(&path)?;
        // Earlier releases lock only the folder. Over a network, other machines see only the lock on a file.
        let lock_file = open_lock_file(&path.join(LOCK_FILE))?;
        for file in [&staging, &lock_file] {
            // A filesystem that cannot lock is still fine for one collector.
            if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
                return Ok(None);
            }
        }
        let receipt = path.join(format!("{journal_id:016x}.json"));
        let mut folder = Self { root: root.to_owned(), receipt, staging, _lock_file: lock_file, bookmark: None };
        folder.tidy()?;
        Ok(Some(folder))
    }

    pub(crate) fn staging(&self) -> PathBuf {
        self.root.join(STAGING)
    }

    /// Step 2. From here on, the files count as written.
    pub(crate) fn commit(&mut self, bookmark: Bookmark, files: Vec<Staged>) -> io::Result<()> {
        let temporary = self.receipt.with_extension("tmp");
        let mut file = File::create(&temporary)?;
        file.write_all(&serde_json::to_vec(&Receipt { bookmark, files })?)?;
        file.sync_all()?;
        // The names of the files must be on disk before a receipt for them is.
        self.staging.sync_all()?;
        fs::rename(temporary, &self.receipt)?;
        self.staging.sync_all()
    }

    /// Step 3, and the removal of whatever no receipt names.
    pub(crate) fn tidy(&mut self) -> io::Result<()> {
        let paths: Vec<_> = entries(&self.staging())?.iter().map(fs::DirEntry::path).collect();
        let with_extension =
            |wanted| paths.iter().filter(move |path| path.extension().is_some_and(|found| found == wanted));
        for path in with_extension("json") {
            // Without its receipt, a journal still has its own cursor.
            let Ok(receipt) = serde_json::from_slice::<Receipt>(&fs::read(path)?) else { continue };
            if *path == self.receipt {
                self.bookmark = Some(receipt.bookmark);
            }
            for file in receipt.files {
                let hidden = self.staging().join(&file.name);
                if paths.contains(&hidden) && file.path.components().all(|part| matches!(part, Component::Normal(_))) {
                    self.reveal(&hidden, &self.root.join(file.path))?;
                }
            }
        }
        for path in with_extension("tmp").filter(|path| path.exists()) {
            fs::remove_file(path)?;
        }
        Ok(())
    }

    fn reveal(&self, hidden: &Path, place: &Path) -> io::Result<()> {
        let date = place.parent().unwrap_or(&self.root);
        create_folder(date)?;
        fs::rename(hidden, place)?;
        File::open(date)?.sync_all()?;
        self.staging.sync_all()
    }
}

/// NFS locks only a file that is open for writing. One that another user made may allow only reading.
fn open_lock_file(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).open(path).or_else(|error| File::open(path).map_err(|_| error))
}

/// Creates a folder and those above it, so that they outlast a power cut.
fn create_folder(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let missing = path.ancestors().take_while(|folder| !folder.is_dir()).count();
    fs::create_dir_all(&path)?;
    for parent in path.ancestors().skip(1).take(missing) {
        File::open(parent)?.sync_all()?;
    }
    Ok(())
}
