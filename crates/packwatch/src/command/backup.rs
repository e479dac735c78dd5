//! Copies a `data_dir` so that each event is in the copy's Parquet files or waits in its journal, and never both.
//!
//! Events pass from the one to the other only under the lock on the Parquet folder. So the journal, the receipts and
//! the list of files are taken under that lock. Finished files never change, and are copied afterwards.

mod files;

use std::fs::{File, Permissions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow};
use indicatif::HumanBytes;
use packwatch_journal::CopyWriter;
use tokio_util::sync::CancellationToken;

use self::files::FileList;
use crate::configuration::ConfigArgs;
use crate::control::{Request, Session};
use crate::failure::Failure;
use crate::history::SUMMARIES;
use crate::service::{block_on, until_signal};

const PARQUET: &str = "parquet";
/// What `parquet` in `data_dir` is called in the backup if the files now go elsewhere.
const FORMER_PARQUET: &str = "parquet.former";
/// In the Parquet folder, where the lock, the receipts and the files that are about to appear are.
const STAGING: &str = ".packwatch";
const LOCK_RETRY: Duration = Duration::from_millis(20);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The folder to make, which must not exist yet
    folder: PathBuf,
    #[command(flatten)]
    config: ConfigArgs,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let destination = std::path::absolute(&args.folder).map_err(Failure::usage)?;
    let shown = args.folder.display();
    if destination.symlink_metadata().is_ok() {
        return Err(Failure::usage(format!("{shown} exists, and a backup never overwrites; name a new folder")));
    }
    let parent = destination.parent().and_then(|parent| parent.canonicalize().ok());
    let parent =
        parent.ok_or_else(|| Failure::usage(format!("the folder above {shown} is missing; make or mount it")))?;

    block_on(until_signal(async |_, stop| {
        // It gets its name once it is whole.
        let mut unfinished = tempfile::Builder::new()
            .prefix("packwatch-unfinished-")
            .permissions(Permissions::from_mode(0o700))
            .tempdir_in(&parent)
            .map_err(|cause| anyhow!("cannot write in {}: {}", parent.display(), cause.kind()))?;
        let copy = unfinished.path();
        let taking = Session::run(&args.config, async |session| {
            stop.run_until_cancelled(take_snapshot(session, copy)).await.ok_or_else(interrupted)?
        });
        let snapshot = taking.await?;
        let bytes = finish(&snapshot.files, copy, stop)?;
        files::rename_to_new(copy, &destination).with_context(|| format!("cannot make {shown}"))?;
        unfinished.disable_cleanup(true);

        writeln!(io::stdout(), "Saved the journal and the history in {shown} ({}).", HumanBytes(bytes))?;
        if let Some(root) = snapshot.parquet_elsewhere {
            writeln!(io::stdout(), "In a restore, its folder `{PARQUET}` goes to {}.", root.display())?;
        }
        Ok(())
    }))
}

/// What is left to do once the journal is copied.
struct Snapshot {
    files: FileList,
    parquet_elsewhere: Option<PathBuf>,
}

async fn take_snapshot(session: &Session<'_>, copy: &Path) -> Result<Snapshot, Failure> {
    let data_dir = session.data_dir().canonicalize()?;
    let usual_root = data_dir.join(PARQUET);
    let root = parquet_root(session, &usual_root).await?;
    if let Some(folder) = [&data_dir, &root].into_iter().find(|folder| copy.starts_with(folder)) {
        return Err(Failure::usage(format!("a backup cannot be inside {}; name another place", folder.display())));
    }

    let staging = root.join(STAGING);
    let _lock = lock(&staging).await.with_context(|| format!("cannot open {}", staging.display()))?;
    let mut journal = CopyWriter::create(copy)?;
    session.ask(Request::CopyJournal, |part| Ok(journal.add_part(part)?)).await?;
    drop(journal);
    let mut staged = FileList::default();
    staged.add_folder(&staging, &copy.join(PARQUET).join(STAGING), &[])?;
    staged.copy(&CancellationToken::new())?;

    let mut files = FileList::default();
    let journal_folder = data_dir.join("journal");
    files.add_folder(&root, &copy.join(PARQUET), &[&staging, &journal_folder])?;
    let summaries = data_dir.join(SUMMARIES);
    files.add_folder(
        &data_dir,
        copy,
        &[&journal_folder, &data_dir.join("journal.new"), &summaries, &usual_root, &root],
    )?;
    let is_elsewhere = root != usual_root && !usual_root.canonicalize().is_ok_and(|usual| usual == root);
    if is_elsewhere {
        files.add_folder(&usual_root, &copy.join(FORMER_PARQUET), &[])?;
    }
    Ok(Snapshot { files, parquet_elsewhere: is_elsewhere.then_some(root) })
}

async fn parquet_root(session: &Session<'_>, usual_root: &Path) -> Result<PathBuf, Failure> {
    let root = session.ask(Request::ParquetFolder, |_| Ok(())).await?;
    if root.is_empty() {
        return Ok(usual_root.to_owned());
    }
    match Path::new(&root).canonicalize() {
        Ok(root) => Ok(root),
        Err(_) if Path::new(&root) == std::path::absolute(session.data_dir().join(PARQUET))? => Ok(usual_root.into()),
        Err(cause) => {
            Err(anyhow!("cannot read the Parquet folder {root}: {cause}; mount it, so that the backup is whole").into())
        }
    }
}

/// Waits for a rotation to end. `None` if none has ever begun.
async fn lock(staging: &Path) -> io::Result<Option<File>> {
    let folder = match File::open(staging) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
        opened => opened?,
    };
    while matches!(folder.try_lock(), Err(TryLockError::WouldBlock)) {
        tokio::time::sleep(LOCK_RETRY).await;
    }
    Ok(Some(folder))
}

/// Returns the size of the backup.
fn finish(files: &FileList, copy: &Path, stop: &CancellationToken) -> Result<u64, Failure> {
    files.copy(stop)?;
    if stop.is_cancelled() {
        return Err(interrupted().into());
    }
    Ok(files::sync_folder(copy).with_context(|| format!("cannot write {}", copy.display()))?)
}

fn interrupted() -> anyhow::Error {
    anyhow!("interrupted, so no backup was made")
}
