use std::io;
use std::path::{Path, PathBuf};

use packwatch_config::Size;
use rusqlite::{ErrorCode, ffi};

use crate::record::FORMAT_VERSION;

/// The least `max_size`.
pub(crate) const MIN_SIZE: Size = Size(64 << 10);

/// Why the journal cannot be opened or written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum JournalError {
    /// `max_size` would not hold one batch.
    #[error("journal.max_size is {0}, which is too small; set it to at least {MIN_SIZE}")]
    TooSmall(Size),
    /// A second collector has the same `data_dir`.
    #[error("{0} is in use by another packwatch; stop that one, or give this one its own data_dir")]
    InUse(PathBuf),
    /// A later version wrote it. It has not been touched.
    #[error(
        "the journal in {data_dir} has format version {version}, and this packwatch reads version {FORMAT_VERSION}; \
         upgrade packwatch, or move the folder `journal` away to start an empty one"
    )]
    Newer {
        /// The folder that holds it.
        data_dir: PathBuf,
        /// Its format version.
        version: i32,
    },
    /// The disk is full.
    #[error("the disk that holds {0} is full; free some space")]
    Full(PathBuf),
    /// The disk or the folder cannot be written.
    #[error("{0} is read-only; check its owner and mode, and whether the kernel remounted the disk after an error")]
    ReadOnly(PathBuf),
    /// Any other failure of the disk.
    #[error("cannot use the journal in {data_dir}: {cause}; check data_dir, its permissions and the disk")]
    Disk {
        /// The folder that holds it.
        data_dir: PathBuf,
        /// What the system said.
        cause: String,
    },
    /// Events were appended faster than they could be saved or kept.
    #[error("events were dropped before they reached the disk; check that the disk works and keeps up")]
    Dropped,
    /// It has been closed.
    #[error("the journal is closed")]
    Closed,
}

/// A failure of the disk or of SQLite, before it is put into words for the user.
#[derive(Debug)]
pub(crate) enum Fault {
    InUse,
    Newer(i32),
    Full,
    ReadOnly,
    Damaged(String),
    Other(String),
}

impl Fault {
    pub(crate) fn at(self, data_dir: &Path) -> JournalError {
        let data_dir = data_dir.to_owned();
        match self {
            Self::InUse => JournalError::InUse(data_dir),
            Self::Newer(version) => JournalError::Newer { data_dir, version },
            Self::Full => JournalError::Full(data_dir),
            Self::ReadOnly => JournalError::ReadOnly(data_dir),
            Self::Damaged(cause) | Self::Other(cause) => JournalError::Disk { data_dir, cause },
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::Full,
            io::ErrorKind::ReadOnlyFilesystem => Self::ReadOnly,
            _ => Self::Other(error.to_string()),
        }
    }
}

impl From<rusqlite::Error> for Fault {
    fn from(error: rusqlite::Error) -> Self {
        // A bad sector, or a pointer past the end of the file, fails again however often it is tried.
        let unreadable = [ffi::SQLITE_IOERR_READ, ffi::SQLITE_IOERR_SHORT_READ, ffi::SQLITE_IOERR_CORRUPTFS];
        if error.sqlite_error().is_some_and(|error| unreadable.contains(&error.extended_code.get())) {
            return Self::Damaged(error.to_string());
        }
        match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => Self::Full,
            Some(ErrorCode::ReadOnly) => Self::ReadOnly,
            // Our statements are fixed, so a missing table or a value of another type means that the file changed.
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) | None => {
                Self::Damaged(error.to_string())
            }
            Some(_) => Self::Other(error.to_string()),
        }
    }
}
