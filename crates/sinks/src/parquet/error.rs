use std::io;
use std::path::PathBuf;

use packwatch_config::Period;

/// Why Parquet files cannot be written.
#[derive(Debug, thiserror::Error)]
pub enum ParquetError {
    /// A setting that cannot work.
    #[error("{key} is 0; {remedy}")]
    Zero {
        /// Its key.
        key: &'static str,
        /// What to do instead.
        remedy: &'static str,
    },
    /// Each file would be deleted when the next is written.
    #[error(
        "max_age is {max_age}, less than rotate_every ({rotate_every}), and would delete nearly all history; `m` is \
         minutes, so write months as days, such as \"180d\""
    )]
    AgeTooShort {
        /// What it is.
        max_age: Period,
        /// The least that it may be.
        rotate_every: Period,
    },
    /// A `max_size` that lacks its unit.
    #[error("a max_size of {0} means bytes, which no file of readings fits in; add the unit, such as \"{0}GB\"")]
    BareSize(u64),
    /// The disk failed. The events stay in the journal.
    #[error("cannot write Parquet files in {root}: {cause}; {}", remedy(.cause))]
    Disk {
        /// The folder.
        root: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
}

fn remedy(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
            "free some space, or set max_size or max_age for this sink"
        }
        io::ErrorKind::ReadOnlyFilesystem => "remount the disk for writing, after checking it for errors",
        _ => "check that it is a folder which packwatch may write to",
    }
}
