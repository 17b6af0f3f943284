//! What the index needs of a database: a sorted map of bytes, with transactions. It decides nothing about the contents.

use std::{
    ops::{ControlFlow, Range},
    path::Path,
    sync::Arc,
};

use futures::future::BoxFuture;

use super::commit::Commit;
use crate::error::Error;

pub(super) type Key = Vec<u8>;
pub(super) type Row = (Key, Vec<u8>);
pub(super) type Visit<'a> = &'a mut dyn FnMut(&[u8], &[u8]) -> ControlFlow<()>;
pub(super) type Work<'a, T> = &'a mut dyn FnMut(&mut dyn Map) -> Result<T, StorageError>;

pub(super) trait Storage: Send + Sync {
    /// What errors call it. It holds no password.
    fn name(&self) -> &Path;

    /// The first `max_rows` rows in `keys`, as of one moment.
    fn read(self: Arc<Self>, keys: Range<Key>, max_rows: usize) -> BoxFuture<'static, Result<Found, StorageError>>;

    /// Runs `work` on one snapshot, unless there is no index yet. It changes nothing, and blocks.
    fn inspect(&self, work: Work<'_, ()>) -> Result<(), StorageError>;

    /// Commits all of `work` or none, if this process is the one writer. It blocks.
    fn transact(&self, work: Work<'_, Commit>) -> Result<Commit, StorageError>;

    /// Makes way for the next writer.
    fn close(&self);
}

/// The map, within a transaction.
pub(super) trait Map {
    /// Visits the rows in `keys`, in order.
    fn scan(&mut self, keys: &Range<Key>, visit: Visit<'_>) -> Result<(), StorageError>;

    /// Makes edits whose ranges ascend and do not overlap. For each, gives the key before its range, unless that is
    /// in an earlier edit's range; it may then give any lower key.
    fn splice(&mut self, edits: &[Edit]) -> Result<Vec<Key>, StorageError>;
}

/// Replaces the rows in `keys` by `rows`, which are sorted and lie within them.
pub(super) struct Edit {
    pub(super) keys: Range<Key>,
    pub(super) rows: Vec<Row>,
}

pub(super) struct Found {
    pub(super) rows: Vec<Row>,
    /// The [`Commit::era`] in force, where another process may have begun a new one.
    pub(super) era: Option<i64>,
}

impl Edit {
    pub(super) fn set(key: Key, value: Vec<u8>) -> Self {
        Self { keys: only(key.clone()), rows: vec![(key, value)] }
    }
}

impl dyn Map + '_ {
    pub(super) fn list(&mut self, keys: &Range<Key>) -> Result<Vec<Row>, StorageError> {
        let mut rows = Vec::new();
        self.scan(keys, &mut |key, value| {
            rows.push((key.to_vec(), value.to_vec()));
            ControlFlow::Continue(())
        })?;
        Ok(rows)
    }

    pub(super) fn delete(&mut self, keys: Range<Key>) -> Result<(), StorageError> {
        self.apply([Edit { keys, rows: Vec::new() }])
    }

    /// [`Map::splice`], for edits in any order.
    pub(super) fn apply(&mut self, edits: impl IntoIterator<Item = Edit>) -> Result<(), StorageError> {
        let mut edits = Vec::from_iter(edits);
        edits.sort_by(|a, b| a.keys.start.cmp(&b.keys.start));
        edits.dedup_by(|a, b| a.keys == b.keys);
        if edits.is_empty() { Ok(()) } else { self.splice(&edits).map(drop) }
    }
}

/// Every key from `start` on that shares its first `prefix` bytes.
pub(super) fn rest_of(start: Key, prefix: usize) -> Range<Key> {
    // No key is this long.
    let end = start.iter().copied().take(prefix).chain([0xff; 48]).collect();
    start..end
}

/// `key`, and the keys of its further parts.
pub(super) fn only(key: Key) -> Range<Key> {
    let length = key.len();
    rest_of(key, length)
}

/// What is wrong with the database. Each message follows its name.
#[derive(Debug, thiserror::Error)]
pub(super) enum StorageError {
    #[error("it is damaged ({0}); restore it from a backup, or move it away to index the chain anew")]
    Damaged(String),
    /// It is another's, or of another format, and is left as it is.
    #[error("{0}")]
    Foreign(String),
    /// This may pass.
    #[error("{0}")]
    Failed(String),
}

impl StorageError {
    pub(super) fn damaged(how: &str) -> Self {
        Self::Damaged(how.to_owned())
    }

    pub(super) fn other_format(found: i32, supported: i32) -> Self {
        Self::Foreign(format!(
            "its format version is {found}, and this release reads version {supported}; use the release that wrote it"
        ))
    }

    pub(super) fn at(&self, name: &Path) -> Error {
        Error::Index { path: name.to_owned(), reason: self.to_string() }
    }
}
