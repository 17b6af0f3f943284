//! The index in a file that one process holds.

mod checksummed;
mod file;

use std::{
    ops::{ControlFlow, Range},
    path::{Path, PathBuf},
    sync::Arc,
};

use checksummed::Checksummed;
pub(super) use file::path;
use futures::{FutureExt, future::BoxFuture};
use parking_lot::Mutex;
use rusqlite::Connection;
use tokio::sync::Semaphore;

use super::{
    commit::Commit,
    storage::{Found, Key, Map, Row, Storage, StorageError, Work},
};

/// Up to this many rows are read on the caller's thread: that takes less time than handing it over.
const SHORT_READ_ROWS: usize = 128;
const CONCURRENT_LONG_READS: usize = 4;

pub(super) struct Sqlite {
    path: PathBuf,
    idle_readers: Mutex<Vec<Connection>>,
    long_reads: Arc<Semaphore>,
    held: Mutex<Option<Held>>,
}

struct Held {
    /// Opened by the first transaction, so that a file that is refused stays untouched.
    writer: Option<Connection>,
    _lock: file::Lock,
}

impl Sqlite {
    pub(super) fn new(path: PathBuf) -> Self {
        Self {
            path,
            idle_readers: Mutex::default(),
            long_reads: Arc::new(Semaphore::new(CONCURRENT_LONG_READS)),
            held: Mutex::default(),
        }
    }

    /// Makes this process the writer, until it closes the file.
    pub(super) fn hold(&self) -> Result<(), StorageError> {
        *self.held.lock() = Some(Held { writer: None, _lock: file::lock(&self.path)? });
        Ok(())
    }

    fn read_now(&self, keys: &Range<Key>, max_rows: usize) -> Result<Vec<Row>, StorageError> {
        let idle = self.idle_readers.lock().pop();
        let (db, mut rows) = (idle.map_or_else(|| file::open_to_read(&self.path), Ok)?, Vec::new());
        Checksummed(&db).scan(keys, &mut |key, value| {
            rows.push((key.to_vec(), value.to_vec()));
            if rows.len() < max_rows { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        self.idle_readers.lock().push(db);
        Ok(rows)
    }
}

impl Storage for Sqlite {
    fn name(&self) -> &Path {
        &self.path
    }

    fn read(self: Arc<Self>, keys: Range<Key>, max_rows: usize) -> BoxFuture<'static, Result<Found, StorageError>> {
        let read = async move {
            let mut rows = self.read_now(&keys, max_rows.min(SHORT_READ_ROWS))?;
            if rows.len() == SHORT_READ_ROWS {
                let permit = self.long_reads.clone().acquire_owned().await;
                let long_read = tokio::task::spawn_blocking(move || (self.read_now(&keys, max_rows), permit).0);
                rows = long_read.await.map_err(|error| StorageError::Failed(error.to_string()))??;
            }
            Ok(Found { rows, era: None })
        };
        read.boxed()
    }

    fn inspect(&self, work: Work<'_, ()>) -> Result<(), StorageError> {
        if !self.path.try_exists()? {
            return Ok(());
        }
        let mut db = file::open_to_read(&self.path)?;
        let db = db.transaction()?;
        if file::holds_an_index(&db)? { work(&mut Checksummed(&db)) } else { Ok(()) }
    }

    fn transact(&self, work: Work<'_, Commit>) -> Result<Commit, StorageError> {
        let mut held = self.held.lock();
        let Held { writer, .. } = held.as_mut().ok_or_else(|| StorageError::Failed("it is closed".to_owned()))?;
        let db = match writer {
            Some(db) => db,
            None => writer.insert(file::open_to_write(&self.path)?),
        };
        let db = db.transaction()?;
        if !file::holds_an_index(&db)? {
            file::create(&db)?;
        }
        let commit = work(&mut Checksummed(&db))?;
        db.commit()?;
        Ok(commit)
    }

    /// The writer closes last, which folds the write-ahead log into the file.
    fn close(&self) {
        self.idle_readers.lock().clear();
        *self.held.lock() = None;
    }
}
