//! The journal's folder: its lock, and a database that is opened again, or made anew, after any fault.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use packwatch_model::Timestamp;

use crate::database::{Changes, Database, Usage};
use crate::error::Fault;
use crate::header::has_journal;
use crate::log::Log;
use crate::record::{FILE, LOG_FILE, Lane, PAGE_BYTES, Record, Row};
use crate::space::free_disk_bytes;
use crate::state::Snapshot;
use crate::{JournalError, salvage};

pub(crate) const FOLDER: &str = "journal";
/// Where the successor of a damaged journal is built. It is complete once `FOLDER` has been set aside.
const NEW_FOLDER: &str = "journal.new";

pub(crate) struct Disk {
    data_dir: PathBuf,
    // Declared before the lock, so that it is closed first.
    database: Option<Database>,
    lock: Option<File>,
    damage: Option<String>,
    /// The damage was there at the start, so SQLite may pass over rows that the salvage will find.
    may_hide_rows: bool,
    salvaged: Option<Salvaged>,
}

/// A damaged journal was replaced.
pub(crate) struct Salvaged {
    pub(crate) cause: String,
    pub(crate) set_aside: PathBuf,
}

impl Disk {
    /// Takes the lock and reads what is there. A disk that cannot be written is no error yet.
    pub(crate) fn open(data_dir: &Path) -> Result<(Self, Snapshot), JournalError> {
        let mut disk = Self {
            data_dir: data_dir.to_owned(),
            database: None,
            lock: None,
            damage: None,
            may_hide_rows: false,
            salvaged: None,
        };
        let snapshot = match disk.take_lock() {
            Ok(()) => disk.snapshot(),
            Err(Fault::Full | Fault::ReadOnly) => Ok(Snapshot::default()),
            Err(fault) => Err(fault),
        };
        snapshot.map(|snapshot| (disk, snapshot)).map_err(|fault| fault.at(data_dir))
    }

    pub(crate) fn commit(&mut self, changes: &Changes) -> Result<Usage, JournalError> {
        let had_damage = self.damage.is_some();
        match self.writable(changes).and_then(|database| database.commit(changes)) {
            Ok(usage) => Ok(usage),
            Err(fault) => {
                let error = self.failed(fault);
                if self.damage.is_some() && !had_damage { self.commit(changes) } else { Err(error) }
            }
        }
    }

    pub(crate) fn read(
        &mut self,
        lane: Lane,
        position: u64,
        wants_more: impl FnMut(Row) -> bool,
    ) -> Result<(), JournalError> {
        if let Some(cause) = self.damage.clone().filter(|_| self.may_hide_rows) {
            return Err(Fault::Damaged(cause).at(&self.data_dir));
        }
        self.readable()
            .and_then(|database| database.read(lane, position, wants_more))
            .map_err(|fault| self.failed(fault))
    }

    pub(crate) fn data_dir(&self) -> &Path {
        &self.data_dir
    }

    /// Whether the next commit will replace the database.
    pub(crate) fn is_damaged(&self) -> bool {
        self.damage.is_some()
    }

    pub(crate) fn take_salvaged(&mut self) -> Option<Salvaged> {
        self.salvaged.take()
    }

    /// Locks the folder itself, which needs no file and so no room.
    fn take_lock(&mut self) -> Result<(), Fault> {
        fs::create_dir_all(&self.data_dir)?;
        self.lock = None;
        let folder = File::open(&self.data_dir)?;
        match folder.try_lock() {
            Err(TryLockError::WouldBlock) => return Err(Fault::InUse),
            // Where a filesystem cannot lock folders, SQLite's own lock still keeps a second writer out.
            Ok(()) | Err(TryLockError::Error(_)) => self.lock = Some(folder),
        }
        Ok(())
    }

    fn folder(&self) -> PathBuf {
        let folder = self.data_dir.join(FOLDER);
        let new_folder = self.data_dir.join(NEW_FOLDER);
        if !folder.exists() && new_folder.exists() { new_folder } else { folder }
    }

    fn snapshot(&mut self) -> Result<Snapshot, Fault> {
        let mut snapshot = Snapshot::default();
        match File::open(self.folder().join(FILE)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error.into()),
            Err(_) if !has_journal(&self.folder()) => return Ok(snapshot),
            _ => {}
        }
        let cause = match self.checked_snapshot() {
            // The file opens, so any other fault is in what it holds, such as a sector that cannot be read.
            Err(Fault::Damaged(cause) | Fault::Other(cause)) => cause,
            result => return result,
        };
        self.failed(Fault::Damaged(cause));
        self.may_hide_rows = true;
        salvage::records(&self.folder(), |journal_id, record| {
            snapshot.add(journal_id, record);
            Ok::<_, Fault>(())
        })?;
        Ok(snapshot)
    }

    /// Also looks for the damage that SQLite does not report.
    fn checked_snapshot(&mut self) -> Result<Snapshot, Fault> {
        let folder = self.folder();
        let database = self.readable()?;
        let snapshot = database.snapshot()?;
        let mut pages = fs::metadata(folder.join(FILE))?.len() / PAGE_BYTES;
        if let Some(log) = Log::open(&folder) {
            // Only the next transaction can be torn. The one after it began when that was synced.
            let latest = salvage::latest_ignored_generation(&log, snapshot.id);
            if log.is_garbled || latest > Some(snapshot.next_generation()) {
                return Err(Fault::Damaged(format!("{LOG_FILE} has a wrong checksum in what was synced")));
            }
            let (accepted, _) = log.accepted_and_ignored();
            pages = accepted.last().map_or(pages, |commit| commit.database_pages.into());
        }
        database.check_pages(pages)?;
        Ok(snapshot)
    }

    fn readable(&mut self) -> Result<&Database, Fault> {
        let database = self.database.take().map_or_else(|| Database::open_to_read(&self.folder()), Ok)?;
        Ok(self.database.insert(database))
    }

    fn writable(&mut self, changes: &Changes) -> Result<&mut Database, Fault> {
        let folder = self.data_dir.join(FOLDER);
        if let Some(database) = self.database.take() {
            // Writing to a file that somebody deleted would succeed, and save nothing.
            if database.is_writable() && folder.join(FILE).exists() {
                return Ok(self.database.insert(database));
            }
            database.freeze();
        }
        if self.lock.is_none() || !self.data_dir.exists() {
            self.take_lock()?;
        }
        if self.folder() != folder {
            fs::rename(self.folder(), &folder)?;
        }
        if let Some(cause) = self.damage.clone().filter(|_| has_journal(&folder)) {
            self.salvaged = Some(Salvaged { cause, set_aside: self.replace(changes)? });
        }
        self.damage = None;
        self.may_hide_rows = false;
        fs::create_dir_all(&folder)?;
        if folder.join(FILE).exists() {
            // SQLite would only say that it cannot write to the file, and not why.
            File::options().append(true).open(folder.join(FILE))?;
        }
        let database = Database::open_to_write(&folder)?;
        if database.snapshot()?.id.is_some_and(|id| id != changes.journal_id) {
            return Err(Fault::Other("another journal has appeared there, which only a restart can take up".into()));
        }
        for folder in std::path::absolute(folder)?.ancestors().take(3) {
            // Not every filesystem syncs folders, and the one above `data_dir` may be closed to us.
            let _ = File::open(folder).and_then(|folder| folder.sync_all());
        }
        Ok(self.database.insert(database))
    }

    /// Builds a new journal of what can be read of the damaged one, and sets that aside. Returns where.
    fn replace(&self, changes: &Changes) -> Result<PathBuf, Fault> {
        let folder = self.data_dir.join(FOLDER);
        let new_folder = self.data_dir.join(NEW_FOLDER);
        let size = |file| fs::metadata(folder.join(file)).map_or(0, |metadata| metadata.len());
        // Finding this out by trying would write the whole journal again at every attempt.
        if free_disk_bytes(&folder)? < size(FILE) + size(LOG_FILE) {
            return Err(Fault::Full);
        }
        if new_folder.exists() {
            fs::remove_dir_all(&new_folder)?;
        }
        fs::create_dir(&new_folder)?;
        let mut database = Database::open_to_write(&new_folder)?;
        let mut rows = Vec::new();
        let mut flush = |rows: &mut Vec<(Lane, Row)>| {
            database.transaction(|database| {
                for (lane, row) in rows.drain(..) {
                    database.insert(changes.journal_id, lane, &row)?;
                }
                Ok(())
            })
        };
        let mut bytes = 0;
        salvage::records(&folder, |journal_id, record| {
            if let Record::Row(lane, row) = record
                && journal_id == changes.journal_id
                && row.end() > changes.floor[lane]
            {
                bytes += row.batch.len();
                rows.push((lane, row));
            }
            if bytes > 1 << 20 {
                bytes = 0;
                flush(&mut rows)?;
            }
            Ok::<_, Fault>(())
        })?;
        flush(&mut rows)?;
        database.commit(changes)?;
        drop(database);

        let name = format!("journal.damaged-{}-{:04x}", Timestamp::now().strftime("%Y%m%dT%H%M%SZ"), fastrand::u16(..));
        let set_aside = self.data_dir.join(name);
        fs::rename(&folder, &set_aside)?;
        fs::rename(&new_folder, &folder)?;
        Ok(set_aside)
    }

    fn failed(&mut self, fault: Fault) -> JournalError {
        if let Fault::Damaged(cause) = &fault {
            self.damage = Some(cause.clone());
        }
        // Only a full disk leaves the connection fit for use.
        if !matches!(fault, Fault::Full)
            && let Some(database) = self.database.take()
        {
            database.freeze();
        }
        fault.at(&self.data_dir)
    }
}
