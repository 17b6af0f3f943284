//! Opening the index's file, and refusing one that is not ours.

use std::{
    fs::{self, File, TryLockError},
    path::{Path, PathBuf},
    time::Duration,
};

use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::checksummed;
use crate::cache::index::storage::StorageError;

const FORMAT: i32 = 1;
/// `ethr`, in the field that SQLite keeps for telling applications' files apart.
const APPLICATION_ID: i32 = 0x6574_6872;
/// Another process blocks us only while it recovers from a crash or closes the file.
const BUSY_TIMEOUT: Duration = Duration::from_secs(2);

impl From<rusqlite::Error> for StorageError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) => {
                Self::Damaged(error.to_string())
            }
            Some(ErrorCode::SystemIoFailure) => Self::Failed(format!("{error}; the disk may be full or failing")),
            _ => Self::Failed(error.to_string()),
        }
    }
}

impl From<std::io::Error> for StorageError {
    fn from(error: std::io::Error) -> Self {
        Self::Failed(format!("{error}; data_dir must be a directory that this user can write to"))
    }
}

pub(in crate::cache::index) fn path(data_dir: &Path, chain_id: u64) -> PathBuf {
    data_dir.join(format!("{chain_id}.sqlite"))
}

/// Makes this process the only writer for as long as it lives.
pub(super) struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough: a child process that is being started holds a copy of the handle for a moment.
        let _ = self.0.unlock();
    }
}

pub(super) fn lock(path: &Path) -> Result<Lock, StorageError> {
    path.parent().map(fs::create_dir_all).transpose()?;
    // A file of its own: closing any handle of the database would release SQLite's locks.
    let lock = File::options().create(true).append(true).open(path.with_extension("lock"))?;
    match lock.try_lock() {
        Ok(()) => Ok(Lock(lock)),
        Err(TryLockError::WouldBlock) => Err(StorageError::Failed(
            "it is in use by another process; stop that one or choose another data_dir".to_owned(),
        )),
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}

/// False for an empty file.
pub(super) fn holds_an_index(db: &Connection) -> Result<bool, StorageError> {
    let pragma = |name| db.pragma_query_value(None, name, |row| row.get::<_, i32>(0));
    match (pragma("application_id")?, pragma("user_version")?) {
        (APPLICATION_ID, FORMAT) => Ok(true),
        (APPLICATION_ID, format) => Err(StorageError::other_format(format, FORMAT)),
        (0, 0) if pragma("schema_version")? == 0 => Ok(false),
        _ => Err(StorageError::Foreign(
            "it is not an ethr-resolver index; move it away or choose another data_dir".to_owned(),
        )),
    }
}

pub(super) fn open_to_read(path: &Path) -> Result<Connection, StorageError> {
    open(path, OpenFlags::SQLITE_OPEN_READ_ONLY)
}

pub(super) fn open_to_write(path: &Path) -> Result<Connection, StorageError> {
    let db = open(path, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE)?;
    // A power cut may lose the last commits, but never part of one, and they are read from the chain again.
    db.execute_batch(
        "PRAGMA page_size = 8192; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA temp_store = MEMORY;
         PRAGMA cache_size = -32768; PRAGMA wal_autocheckpoint = 8192; PRAGMA journal_size_limit = 134217728",
    )?;
    Ok(db)
}

pub(super) fn create(db: &Connection) -> Result<(), StorageError> {
    db.pragma_update(None, "application_id", APPLICATION_ID)?;
    db.pragma_update(None, "user_version", FORMAT)?;
    checksummed::create(db)
}

fn open(path: &Path, flags: OpenFlags) -> Result<Connection, StorageError> {
    // Absolute, so that a directory called `file:…` is not read as a URI.
    let db = Connection::open_with_flags(std::path::absolute(path)?, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    db.busy_timeout(BUSY_TIMEOUT)?;
    Ok(db)
}
