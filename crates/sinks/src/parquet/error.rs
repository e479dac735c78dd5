use std::io;
use std::path::PathBuf;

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
