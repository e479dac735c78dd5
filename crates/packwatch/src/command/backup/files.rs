//! Lists, copies and syncs the files of a backup.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use indicatif::{ProgressBar, ProgressFinish, ProgressIterator};
use tokio_util::sync::CancellationToken;

/// What a filesystem keeps at its top, for root alone.
const LOST_AND_FOUND: &str = "lost+found";

/// Files, each with the place of its copy.
#[derive(Default)]
pub(super) struct FileList {
    files: Vec<(PathBuf, PathBuf)>,
    /// Links are followed, but none in a circle.
    visited: HashSet<PathBuf>,
}

impl FileList {
    /// Adds the regular files below `folder`, if there is one, but for what is in `except`.
    pub(super) fn add_folder(&mut self, folder: &Path, copy: &Path, except: &[&Path]) -> anyhow::Result<()> {
        let cannot_read = || format!("cannot read {}", folder.display());
        let entries = match fs::read_dir(folder) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(()),
            entries => entries.with_context(cannot_read)?,
        };
        if !self.visited.insert(folder.canonicalize().with_context(cannot_read)?) {
            return Ok(());
        }
        for entry in entries {
            let entry = entry.with_context(cannot_read)?;
            let path = entry.path();
            if except.contains(&path.as_path()) || entry.file_name() == LOST_AND_FOUND {
                continue;
            }
            let place = copy.join(entry.file_name());
            match fs::metadata(&path) {
                Ok(found) if found.is_dir() => self.add_folder(&path, &place, except)?,
                Ok(found) if found.is_file() => self.files.push((path, place)),
                Err(cause) if cause.kind() != io::ErrorKind::NotFound => return Err(cause).with_context(cannot_read),
                _ => {}
            }
        }
        Ok(())
    }

    /// Copies them until `stop`. One that retention has deleted meanwhile is left out.
    pub(super) fn copy(&self, stop: &CancellationToken) -> anyhow::Result<()> {
        let bar = ProgressBar::new(self.files.len() as u64).with_finish(ProgressFinish::AndClear);
        for (path, place) in self.files.iter().progress_with(bar).take_while(|_| !stop.is_cancelled()) {
            match copy_file(path, place) {
                Err(_) if matches!(path.try_exists(), Ok(false)) => {}
                Err(cause) => return Err(anyhow!("no backup was made: cannot copy {}: {cause}", path.display())),
                Ok(()) => {}
            }
        }
        Ok(())
    }
}

/// Unlike [`fs::copy`], it sets no mode, which the filesystem of a USB stick may refuse.
fn copy_file(path: &Path, place: &Path) -> io::Result<()> {
    let mut original = File::open(path)?;
    if let Some(folder) = place.parent() {
        fs::create_dir_all(folder)?;
    }
    let mut copy = File::create_new(place)?;
    io::copy(&mut original, &mut copy)?;
    // Retention goes by this time too. Where it cannot be set, restored files are merely kept for longer.
    let _ = copy.set_modified(original.metadata()?.modified()?);
    Ok(())
}

/// Puts everything below `folder` on the disk, and returns its size in bytes.
pub(super) fn sync_folder(folder: &Path) -> io::Result<u64> {
    let mut bytes = 0;
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let metadata = entry.metadata()?;
        if metadata.is_dir() {
            bytes += sync_folder(&entry.path())?;
        } else {
            File::open(entry.path())?.sync_all()?;
            bytes += metadata.len();
        }
    }
    File::open(folder)?.sync_all()?;
    Ok(bytes)
}

/// Renaming a folder can replace only an empty one, so nothing is lost if the name was taken meanwhile.
pub(super) fn rename_to_new(folder: &Path, name: &Path) -> io::Result<()> {
    fs::rename(folder, name)?;
    File::open(name.parent().unwrap_or(name))?.sync_all()
}
