//! The SQL.

use std::collections::HashMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use rusqlite::config::DbConfig;
use rusqlite::{Connection, MAIN_DB, OpenFlags, OptionalExtension};

use crate::error::Fault;
use crate::header;
use crate::record::{APPLICATION_ID, FILE, FORMAT_VERSION, LOG_FILE, Lane, PAGE_BYTES, PerLane, Record, Row};
use crate::space::free_disk_bytes;
use crate::state::{Snapshot, State};

/// Where a new database is made, so that `FILE` is never empty but by damage.
const NEW_FILE: &str = "journal.db.new";
const TABLES: [&str; 3] = ["state", "events", "alarms"];
/// The pages before it hold the schema and the map for vacuuming.
const FIRST_ROOT_PAGE: u32 = 3;
/// Bounds the work of one transaction after a long backlog has been delivered.
const MAX_DELETED_ROWS: u32 = 1000;
/// Free pages are kept for reuse up to this size; more are handed back to the filesystem, a step at a time.
const MAX_FREE_BYTES: u64 = 16 << 20;
const VACUUM_STEP_PAGES: u64 = 512;
/// What a transaction leaves free on the disk at least.
const RESERVE_BYTES: u64 = 64 << 10;

pub(crate) struct Database {
    connection: Connection,
    path: PathBuf,
    /// The row of each key in `state`. `None` until that table has been written whole.
    slots: Option<HashMap<String, i64>>,
    last_slot: i64,
}

/// Everything that one transaction saves.
pub(crate) struct Changes<'a> {
    pub(crate) journal_id: u64,
    pub(crate) rows: Vec<(Lane, &'a Row)>,
    pub(crate) state: &'a State,
    /// Rows that end at or before this position are no longer needed.
    pub(crate) floor: PerLane<u64>,
    pub(crate) max_bytes: u64,
}

/// The database after a transaction.
#[derive(Clone, Copy, Default)]
pub(crate) struct Usage {
    pub(crate) bytes: u64,
    /// The position of the oldest event, if there is one.
    pub(crate) oldest: Option<u64>,
    /// To stay under the cap, the events before this position were deleted.
    pub(crate) evicted: PerLane<u64>,
}

impl Database {
    /// Opens the database in `folder` without changing, creating or locking any file. That also works on a read-only
    /// disk, and is safe because the collector holds the lock on `data_dir`.
    pub(crate) fn open_to_read(folder: &Path) -> Result<Self, Fault> {
        header::check(folder)?;
        let path = std::path::absolute(folder.join(FILE))?;
        let mut uri = url::Url::from_file_path(&path).map_err(|()| Fault::Other("the path is not valid".into()))?;
        uri.set_query(Some(if folder.join(LOG_FILE).exists() { "vfs=unix-none" } else { "immutable=1" }));
        let connection =
            Connection::open_with_flags(uri.as_str(), OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        Self::new(connection, path)
    }

    /// Opens or creates the database in `folder`.
    pub(crate) fn open_to_write(folder: &Path) -> Result<Self, Fault> {
        if !header::has_journal(folder) {
            create(folder)?;
        }
        header::check(folder)?;
        let path = std::path::absolute(folder.join(FILE))?;
        let connection = Connection::open(&path)?;
        if connection.is_readonly(MAIN_DB)? {
            return Err(Fault::ReadOnly);
        }
        let database = Self::new(connection, path)?;
        if database.is_blank()? {
            create_tables(&database.connection)?;
        }
        database.connection.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 4194304;
             PRAGMA secure_delete = FAST; PRAGMA temp_store = MEMORY;",
        )?;
        Ok(database)
    }

    fn new(connection: Connection, path: PathBuf) -> Result<Self, Fault> {
        // Exclusive locking needs no shared-memory file, which a full disk could not hold.
        connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE")?;
        let database = Self { connection, path, slots: None, last_slot: 0 };
        match (database.pragma("application_id")?, database.pragma("user_version")?) {
            (APPLICATION_ID, FORMAT_VERSION) => {}
            (APPLICATION_ID, version) if header::is_later_version(version) => return Err(Fault::Newer(version)),
            (0, 0) if database.is_blank()? => {}
            _ => return Err(Fault::Damaged("it is not marked as a journal".into())),
        }
        database.connection.execute_batch("PRAGMA cache_size = -256; PRAGMA cell_size_check = ON")?;
        Ok(database)
    }

    pub(crate) fn is_writable(&self) -> bool {
        self.connection.is_readonly(MAIN_DB) == Ok(false)
    }

    /// Makes closing leave the files as they are.
    pub(crate) fn freeze(&self) {
        // If this fails, closing merely moves the log into the database.
        let _ = self.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
    }

    /// A wrong size or list of free pages would have events overwritten, and a wrong count of cells would hide totals.
    pub(crate) fn check_pages(&self, expected_count: u64) -> Result<(), Fault> {
        if self.bytes("page_count")? != expected_count * PAGE_BYTES {
            return Err(Fault::Damaged("its header gives a wrong size".into()));
        }
        if self.pragma::<i32>("application_id")? == 0 {
            // It is blank.
            return Ok(());
        }
        self.check_schema()?;
        // With the first, SQLite checks the free pages too. The events would take too long.
        for table in ["sqlite_schema", "state"] {
            let finding: String =
                self.connection.query_row(&format!("PRAGMA quick_check({table})"), [], |row| row.get(0))?;
            if finding != "ok" {
                return Err(Fault::Damaged("its pages do not fit together".into()));
            }
        }
        Ok(())
    }

    /// With one letter changed, a table's definition can still be valid, and the table then seems empty.
    fn check_schema(&self) -> Result<(), Fault> {
        let query = "SELECT count(*) = 1 FROM sqlite_schema WHERE sql = ? AND rootpage = ?";
        for (table, root_page) in TABLES.into_iter().zip(FIRST_ROOT_PAGE..) {
            let is_intact: bool = self.connection.query_row(query, (table_sql(table), root_page), |row| row.get(0))?;
            if !is_intact {
                return Err(Fault::Damaged(format!("the definition of its table `{table}` has changed")));
            }
        }
        Ok(())
    }

    pub(crate) fn snapshot(&self) -> Result<Snapshot, Fault> {
        let mut snapshot = Snapshot::default();
        if !self.is_blank()? {
            self.each_record("SELECT record FROM state WHERE id > ?", 0, |journal_id, record| {
                snapshot.add(journal_id, record);
                true
            })?;
        }
        Ok(snapshot)
    }

    /// Shows `wants_more` the rows that hold `position` or later ones, in order, for as long as it returns true.
    pub(crate) fn read(&self, lane: Lane, position: u64, mut wants_more: impl FnMut(Row) -> bool) -> Result<(), Fault> {
        let query = format!("SELECT record FROM {} WHERE id > ? ORDER BY id", lane.table());
        self.each_record(&query, position, |_, record| match record {
            Record::Row(_, row) if row.end() > position => wants_more(row),
            _ => true,
        })
    }

    pub(crate) fn commit(&mut self, changes: &Changes) -> Result<Usage, Fault> {
        self.make_room(changes)?;
        let usage = self.transaction(|database| {
            database.delete_delivered(changes.floor)?;
            for (lane, row) in &changes.rows {
                database.insert(changes.journal_id, *lane, row)?;
            }
            database.write_state(changes.journal_id, changes.state)?;
            database.fit(changes.max_bytes)
        });
        if usage.is_err() {
            self.slots = None;
        }
        usage
    }

    pub(crate) fn transaction<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T, Fault>) -> Result<T, Fault> {
        self.connection.prepare_cached("BEGIN")?.execute([])?;
        let result = work(self).and_then(|value| {
            self.connection.prepare_cached("COMMIT")?.execute([])?;
            Ok(value)
        });
        if !self.connection.is_autocommit() {
            self.connection.execute_batch("ROLLBACK")?;
        }
        result
    }

    /// Replaces, because a commit that reported a failure may have reached the disk all the same.
    pub(crate) fn insert(&self, journal_id: u64, lane: Lane, row: &Row) -> Result<(), Fault> {
        let record = Record::Row(lane, row.clone()).to_bytes(journal_id);
        let statement = format!("INSERT OR REPLACE INTO {} VALUES (?, ?)", lane.table());
        self.connection.prepare_cached(&statement)?.execute((row.end().cast_signed(), record))?;
        Ok(())
    }

    /// Deleting needs room too. So a journal that had filled the disk to the brim could never shrink again, and it stops
    /// just short of that.
    fn make_room(&mut self, changes: &Changes) -> Result<(), Fault> {
        let incoming: u64 = changes.rows.iter().map(|(_, row)| row.batch.len() as u64).sum();
        let has_room = |database: &Self| {
            let only_logged = database.bytes("page_count")?.saturating_sub(database.path.metadata()?.len());
            // New rows go to the log first, and from there to the database.
            Ok::<_, Fault>(free_disk_bytes(&database.path)? >= only_logged + 2 * incoming + RESERVE_BYTES)
        };
        if has_room(self)? {
            return Ok(());
        }
        self.connection.execute_batch("PRAGMA wal_checkpoint(PASSIVE)")?;
        self.transaction(|database| {
            database.delete_delivered(changes.floor)?;
            database.shrink()
        })?;
        self.connection.execute_batch("PRAGMA wal_checkpoint(PASSIVE)")?;
        if has_room(self)? { Ok(()) } else { Err(Fault::Full) }
    }

    fn delete_delivered(&self, floor: PerLane<u64>) -> Result<(), Fault> {
        for lane in Lane::ALL {
            let table = lane.table();
            let oldest = format!("SELECT id FROM {table} WHERE id <= ? ORDER BY id LIMIT {MAX_DELETED_ROWS}");
            self.execute(&format!("DELETE FROM {table} WHERE id IN ({oldest})"), floor[lane])?;
        }
        Ok(())
    }

    fn shrink(&self) -> Result<(), Fault> {
        let mut vacuum = self.connection.prepare(&format!("PRAGMA incremental_vacuum({VACUUM_STEP_PAGES})"))?;
        let mut steps = vacuum.query([])?;
        while steps.next()?.is_some() {}
        Ok(())
    }

    fn write_state(&mut self, journal_id: u64, state: &State) -> Result<(), Fault> {
        let changes: Vec<_> = if self.slots.is_some() {
            state.changes().collect()
        } else {
            self.connection.execute_batch("DELETE FROM state")?;
            self.last_slot = 0;
            state.under("").map(|(key, value)| (key, Some(value))).collect()
        };
        let slots = self.slots.get_or_insert_default();
        let mut upsert = self.connection.prepare_cached(
            "INSERT INTO state VALUES (?, ?) ON CONFLICT (id) DO UPDATE SET record = excluded.record",
        )?;
        for (key, value) in changes {
            if let Some(value) = value {
                let slot = slots.entry(key.to_owned()).or_insert_with(|| {
                    self.last_slot += 1;
                    self.last_slot
                });
                upsert.execute((
                    *slot,
                    Record::State { generation: state.generation, key, value }.to_bytes(journal_id),
                ))?;
            } else if let Some(slot) = slots.remove(key) {
                self.connection.prepare_cached("DELETE FROM state WHERE id = ?")?.execute([slot])?;
            }
        }
        Ok(())
    }

    /// Deletes the oldest rows until the rest fit, and shrinks the file if much of it is free.
    fn fit(&self, max_bytes: u64) -> Result<Usage, Fault> {
        let file_bytes = self.bytes("page_count")?;
        let mut evicted = PerLane::default();
        for lane in Lane::ALL {
            while file_bytes.saturating_sub(self.bytes("freelist_count")?) > max_bytes
                && let Some(end) = self.oldest_end(lane)?
            {
                self.execute(&format!("DELETE FROM {} WHERE id = ?", lane.table()), end)?;
                evicted[lane] = end;
            }
        }
        let free_bytes = self.bytes("freelist_count")?;
        if free_bytes > MAX_FREE_BYTES.min(max_bytes / 8) {
            self.shrink()?;
        }
        let mut oldest = None;
        self.read(Lane::Events, 0, |row| {
            oldest = Some(row.first);
            false
        })?;
        Ok(Usage { bytes: file_bytes.saturating_sub(free_bytes), oldest, evicted })
    }

    fn oldest_end(&self, lane: Lane) -> Result<Option<u64>, Fault> {
        let mut query = self.connection.prepare_cached(&format!("SELECT id FROM {} ORDER BY id", lane.table()))?;
        Ok(query.query_row([], |row| row.get(0)).optional()?.map(i64::cast_unsigned))
    }

    fn each_record(&self, query: &str, id: u64, mut wants_more: impl FnMut(u64, Record) -> bool) -> Result<(), Fault> {
        let mut query = self.connection.prepare_cached(query)?;
        let mut rows = query.query([id.cast_signed()])?;
        while let Some(row) = rows.next()? {
            let record = row.get_ref(0)?.as_blob().ok().and_then(Record::from_bytes);
            let (journal_id, record) = record.ok_or_else(|| Fault::Damaged("a record has a wrong checksum".into()))?;
            if !wants_more(journal_id, record) {
                break;
            }
        }
        Ok(())
    }

    fn execute(&self, statement: &str, id: u64) -> Result<(), Fault> {
        self.connection.prepare_cached(statement)?.execute([id.cast_signed()])?;
        Ok(())
    }

    fn bytes(&self, count_of_pages: &str) -> Result<u64, Fault> {
        Ok(u64::from(self.pragma::<u32>(count_of_pages)?) * PAGE_BYTES)
    }

    fn is_blank(&self) -> Result<bool, Fault> {
        Ok(self.connection.query_row("SELECT count(*) = 0 FROM sqlite_schema", [], |row| row.get(0))?)
    }

    fn pragma<T: rusqlite::types::FromSql>(&self, name: &str) -> Result<T, Fault> {
        Ok(self.connection.pragma_query_value(None, name, |row| row.get(0))?)
    }
}

fn create(folder: &Path) -> Result<(), Fault> {
    let path = std::path::absolute(folder.join(NEW_FILE))?;
    // SQLite would only say that it cannot open the file, and not why.
    File::create(&path)?;
    let connection = Connection::open(&path)?;
    connection.execute_batch(&format!(
        "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = MEMORY;
         PRAGMA page_size = {PAGE_BYTES}; PRAGMA auto_vacuum = INCREMENTAL;"
    ))?;
    create_tables(&connection)?;
    drop(connection);
    File::open(&path)?.sync_all()?;
    Ok(fs::rename(path, folder.join(FILE))?)
}

fn create_tables(connection: &Connection) -> Result<(), Fault> {
    let tables = TABLES.map(table_sql).join(";");
    Ok(connection.execute_batch(&format!(
        "BEGIN; {tables}; PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"
    ))?)
}

fn table_sql(name: &str) -> String {
    format!("CREATE TABLE {name} (id INTEGER PRIMARY KEY, record BLOB)")
}
