//! Keeps a command that runs as another user from leaving files which the collector cannot write.

use std::fs;
use std::io;
use std::os::unix::fs::{MetadataExt, lchown};
use std::path::{Path, PathBuf};

use anyhow::anyhow;
use rustix::process::geteuid;

use crate::failure::Failure;

/// What the names start with of the folders in `data_dir` to which a command can add.
const WRITTEN_FOLDERS: [&str; 2] = ["journal", "refused"];
const ROOT: u32 = 0;

/// The user whose `data_dir` it is. When this is dropped, it gets whatever root has made there.
pub(crate) struct Owner {
    data_dir: PathBuf,
    user: u32,
    group: u32,
}

impl Owner {
    /// Fails unless this process is that user's or root's, or if no collector has run there.
    pub(crate) fn of(data_dir: &Path) -> Result<Self, Failure> {
        let shown = data_dir.display();
        let not_ours = || anyhow!("{shown} belongs to another user; run this command with sudo").into();
        let journal = match fs::metadata(data_dir.join("journal")) {
            Ok(journal) => journal,
            Err(cause) if cause.kind() == io::ErrorKind::PermissionDenied => return Err(not_ours()),
            Err(cause) => {
                return Err(Failure::usage(format!(
                    "found no journal in {shown}: {cause}; name the collector's configuration with --config"
                )));
            }
        };
        if ![ROOT, journal.uid()].contains(&geteuid().as_raw()) {
            return Err(not_ours());
        }
        Ok(Self { data_dir: data_dir.to_owned(), user: journal.uid(), group: journal.gid() })
    }

    /// Gives the owner what is root's at and below `path`. Links are not followed.
    pub(super) fn hand_back(&self, path: &Path) {
        if geteuid().is_root()
            && self.user != ROOT
            && let Err(cause) = self.change_owner(path)
            && cause.kind() != io::ErrorKind::NotFound
        {
            let path = path.display();
            eprintln!("warning: cannot give {path} back to its owner: {cause}; run `chown -R {} {path}`", self.user);
        }
    }

    fn change_owner(&self, path: &Path) -> io::Result<()> {
        let metadata = path.symlink_metadata()?;
        // A file with a second name may be one from elsewhere.
        if metadata.uid() == ROOT && (metadata.is_dir() || metadata.nlink() == 1) {
            lchown(path, Some(self.user), Some(self.group))?;
        }
        if metadata.is_dir() {
            for entry in fs::read_dir(path)? {
                self.change_owner(&entry?.path())?;
            }
        }
        Ok(())
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        for entry in fs::read_dir(&self.data_dir).into_iter().flatten().flatten() {
            if WRITTEN_FOLDERS.iter().any(|name| entry.file_name().to_string_lossy().starts_with(name)) {
                self.hand_back(&entry.path());
            }
        }
    }
}
