//! Adds files to a history, each reading once.
//!
//! A file's readings are written to a hidden folder, and moved to their places only once all of it has been read. So a
//! file that is refused leaves nothing. What a history holds is learnt from its finished files alone, so after a run
//! that died the next adds just what is missing. The collector's own hidden folder, lock and journal are not touched.

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::{MetadataExt, lchown};
use std::path::{Path, PathBuf};

use packwatch_model::Kind;

use super::file::read_csv;
use super::held::Held;
use super::options::Options;
use super::refusal::Refusal;
use super::staging::Staging;
use super::summary::Summary;
use crate::layout;
use crate::write::Staged;

const STAGING: &str = ".import";
const LOCK_FILE: &str = "lock";

/// Why nothing of a file was added.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum ImportError {
    #[error("cannot use {}: {refusal}", path.display())]
    File { path: PathBuf, refusal: Refusal },
    #[error("cannot write to {}: {cause}; once that is mended, it is safe to run the command again", path.display())]
    History { path: PathBuf, cause: io::Error },
}

/// A folder of Parquet files that no other import can add to meanwhile.
pub struct History {
    root: PathBuf,
    staging: PathBuf,
    /// The user and the group that own the folder.
    owner: (u32, u32),
    _lock: File,
}

impl History {
    /// Opens a Parquet folder or a collector's `data_dir`, or makes the former. `on_wait` is called if another import
    /// has it.
    pub fn open(folder: &Path, on_wait: impl FnOnce()) -> Result<Self, ImportError> {
        let is_data_dir = ["journal", "parquet"].iter().any(|name| folder.join(name).is_dir())
            && !folder.join(layout::folder(Kind::Reading)).is_dir();
        let root = if is_data_dir { folder.join("parquet") } else { folder.to_owned() };
        Self::lock(folder, &root, on_wait).map_err(|cause| ImportError::History { path: root, cause })
    }

    /// Where the files go.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Adds the readings of a CSV file that it does not have yet.
    pub fn add(&mut self, path: &Path, options: &Options) -> Result<Summary, ImportError> {
        let outcome = self.try_add(path, options);
        if outcome.is_err() {
            // Otherwise the next import does it.
            let _ = self.discard_staged();
        }
        outcome.map_err(|refusal| match refusal {
            Refusal::Write(cause) => ImportError::History { path: self.root.clone(), cause },
            refusal => ImportError::File { path: path.into(), refusal },
        })
    }

    fn lock(folder: &Path, root: &Path, on_wait: impl FnOnce()) -> io::Result<Self> {
        fs::create_dir_all(folder)?;
        let metadata = fs::metadata(folder)?;
        let owner = (metadata.uid(), metadata.gid());
        let staging = root.join(STAGING);
        create_folder(&staging, owner)?;
        let lock = File::options().create(true).append(true).open(staging.join(LOCK_FILE))?;
        hand_over(&staging.join(LOCK_FILE), owner);
        // A filesystem that cannot lock is still fine for one import.
        if matches!(lock.try_lock(), Err(TryLockError::WouldBlock)) {
            on_wait();
            lock.lock()?;
        }
        let history = Self { root: root.into(), staging, owner, _lock: lock };
        history.discard_staged()?;
        Ok(history)
    }

    fn try_add(&self, path: &Path, options: &Options) -> Result<Summary, Refusal> {
        let mut held = Held::new(&self.root);
        let mut staging = Staging::new(&self.staging);
        let mut added = 0;
        let mut already_there = 0;
        let mut summary = read_csv(path, options, &mut |event| {
            if held.has(&event)? {
                already_there += 1;
                return Ok(());
            }
            added += 1;
            staging.push(event)
        })?;
        staging.finish().and_then(|files| self.publish(&files)).map_err(Refusal::Write)?;
        summary.added = added;
        summary.already_there = already_there;
        Ok(summary)
    }

    fn publish(&self, files: &[Staged]) -> io::Result<()> {
        for file in files {
            let hidden = self.staging.join(&file.name);
            let place = self.root.join(&file.path);
            let date = place.parent().unwrap_or(&self.root);
            create_folder(date, self.owner)?;
            hand_over(&hidden, self.owner);
            fs::rename(&hidden, &place)?;
            File::open(date)?.sync_all()?;
        }
        Ok(())
    }

    fn discard_staged(&self) -> io::Result<()> {
        for entry in layout::entries(&self.staging)? {
            if entry.path().extension().is_some_and(|extension| extension == "tmp") {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    }
}

/// Creates a folder and those above it, so that they outlast a power cut.
fn create_folder(path: &Path, owner: (u32, u32)) -> io::Result<()> {
    let Some(parent) = path.parent().filter(|_| !path.is_dir()) else { return Ok(()) };
    create_folder(parent, owner)?;
    match fs::create_dir(path) {
        Ok(()) => hand_over(path, owner),
        // The collector was quicker.
        Err(_) if path.is_dir() => {}
        Err(cause) => return Err(cause),
    }
    File::open(parent)?.sync_all()
}

/// Under sudo, the collector must still be able to write and delete here. Only root can give a file away, and only
/// root needs to. A file with a second name may be one from elsewhere.
fn hand_over(path: &Path, (user, group): (u32, u32)) {
    if path.symlink_metadata().is_ok_and(|it| it.uid() != user && (it.is_dir() || it.nlink() == 1)) {
        let _ = lchown(path, Some(user), Some(group));
    }
}
