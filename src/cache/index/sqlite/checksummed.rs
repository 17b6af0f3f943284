//! A sorted map in one SQLite table that notices its own damage.
//!
//! SQLite has no checksums, and a damaged page can make rows vanish without an error: a revocation could go missing.
//! So each row names the key that follows it and carries a CRC (the column `seal`). A read then proves what is absent, too.

use std::ops::{ControlFlow, Range};

use rusqlite::{Connection, params};

use crate::cache::index::storage::{Edit, Key, Map, StorageError, Visit};

/// The `next` of the last row; it sorts after every key in use.
const END: &[u8] = &[0xff];
/// The key of the first row, which holds nothing and gives every other row a predecessor.
const START: &[u8] = &[0];

pub(super) fn create(db: &Connection) -> Result<(), StorageError> {
    db.execute_batch(
        "CREATE TABLE entries (key BLOB PRIMARY KEY, next BLOB NOT NULL, value BLOB NOT NULL, seal INTEGER NOT NULL)
         WITHOUT ROWID",
    )?;
    put(db, START, END, &[])
}

pub(super) struct Checksummed<'a>(pub(super) &'a Connection);

impl Map for Checksummed<'_> {
    fn scan(&mut self, keys: &Range<Key>, visit: Visit<'_>) -> Result<(), StorageError> {
        walk(
            self.0,
            keys,
            |key, _, value| if key < &keys.start[..] { ControlFlow::Continue(()) } else { visit(key, value) },
        )
        .map(drop)
    }

    fn splice(&mut self, edits: &[Edit]) -> Result<Vec<Key>, StorageError> {
        let mut splicer = Splicer { db: self.0, open: None };
        let before = edits.iter().map(|edit| splicer.splice(&edit.keys, &edit.rows)).collect::<Result<_, _>>()?;
        splicer.finish().map(|()| before)
    }
}

/// Makes edits in ascending order. Neighbours are linked without looking anything up.
struct Splicer<'a> {
    db: &'a Connection,
    /// The last row so far, not written until it is known what follows it.
    open: Option<Row>,
}

struct Row {
    key: Key,
    next: Key,
    value: Vec<u8>,
    is_changed: bool,
}

impl Splicer<'_> {
    /// Returns the key before `keys`.
    fn splice(&mut self, keys: &Range<Key>, rows: &[(Key, Vec<u8>)]) -> Result<Key, StorageError> {
        let mut last = match self.open.take_if(|open| keys.end <= open.next) {
            Some(open) => open,
            None => self.finish().and_then(|()| self.clear(keys))?,
        };
        let before = last.key.clone();
        for (key, value) in rows {
            put(self.db, &last.key, key, &last.value)?;
            last = Row { key: key.clone(), next: last.next, value: value.clone(), is_changed: true };
        }
        self.open = Some(last);
        Ok(before)
    }

    fn finish(&mut self) -> Result<(), StorageError> {
        let changed = self.open.take().filter(|row| row.is_changed);
        changed.map_or(Ok(()), |row| put(self.db, &row.key, &row.next, &row.value))
    }

    /// Deletes the rows in `keys`. Returns the row before them, linked to the one after.
    fn clear(&self, keys: &Range<Key>) -> Result<Row, StorageError> {
        let mut before = Row { key: Key::new(), next: Key::new(), value: Vec::new(), is_changed: false };
        let _: ControlFlow<()> = walk(self.db, keys, |key, next, value| {
            before.is_changed = !before.key.is_empty();
            if !before.is_changed {
                (before.key, before.value) = (key.to_vec(), value.to_vec());
            }
            next.clone_into(&mut before.next);
            ControlFlow::Continue(())
        })?;
        if before.is_changed {
            let mut delete = self.db.prepare_cached("DELETE FROM entries WHERE key >= ?1 AND key < ?2")?;
            delete.execute([&keys.start, &keys.end])?;
        }
        Ok(before)
    }
}

/// Visits the row before `keys`, then those in it, as key, next key and value.
fn walk<Stop>(
    db: &Connection,
    keys: &Range<Key>,
    mut visit: impl FnMut(&[u8], &[u8], &[u8]) -> ControlFlow<Stop>,
) -> Result<ControlFlow<Stop>, StorageError> {
    let mut statement = db.prepare_cached(
        "SELECT key, next, value, seal FROM entries
         WHERE key >= (SELECT max(key) FROM entries WHERE key < ?1) ORDER BY key",
    )?;
    let mut rows = statement.query([&keys.start])?;
    let mut expected = Key::new();
    while let Some(row) = rows.next()? {
        let blob =
            |column| row.get_ref(column)?.as_blob().map_err(|_| StorageError::damaged("a row has the wrong type"));
        let (key, next, value) = (blob(0)?, blob(1)?, blob(2)?);
        if row.get_ref(3)?.as_i64().ok() != Some(checksum(key, next, value).into()) {
            return Err(StorageError::damaged("a row fails its checksum"));
        }
        let is_in_line =
            if expected.is_empty() { key < &keys.start[..] && next >= &keys.start[..] } else { key == expected };
        if !is_in_line {
            break;
        }
        let flow = visit(key, next, value);
        if flow.is_break() || next >= &keys.end[..] {
            return Ok(flow);
        }
        next.clone_into(&mut expected);
    }
    Err(StorageError::damaged("a row is missing"))
}

fn put(db: &Connection, key: &[u8], next: &[u8], value: &[u8]) -> Result<(), StorageError> {
    let mut statement = db.prepare_cached("INSERT OR REPLACE INTO entries VALUES (?1, ?2, ?3, ?4)")?;
    statement.execute(params![key, next, value, checksum(key, next, value)])?;
    Ok(())
}

fn checksum(key: &[u8], next: &[u8], value: &[u8]) -> u32 {
    let mut crc = crc32fast::Hasher::new();
    for part in [&[key.len() as u8, next.len() as u8], key, next, value] {
        crc.update(part);
    }
    crc.finalize()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;
    use crate::cache::index::storage::{Row, rest_of};

    fn list(db: &Connection, keys: &Range<Key>) -> Result<Vec<Row>, StorageError> {
        (&mut Checksummed(db) as &mut dyn Map).list(keys)
    }

    fn empty() -> Connection {
        let db = Connection::open_in_memory().unwrap();
        create(&db).unwrap();
        db
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn it_behaves_like_a_sorted_map(splices in prop::collection::vec((0..20_u8, 1..8_u8, any::<u8>()), 0..20)) {
            let (db, mut model) = (empty(), BTreeMap::new());
            for (start, length, present) in splices {
                let keys = vec![1, start]..vec![1, start + length];
                let rows = (0..length).filter(|bit| present >> bit & 1 == 1).map(|bit| (vec![1, start + bit], vec![present]));
                let rows = Vec::from_iter(rows);
                Checksummed(&db).splice(&[Edit { keys: keys.clone(), rows: rows.clone() }]).unwrap();
                prop_assert_eq!(&list(&db, &keys).unwrap(), &rows);
                model.retain(|key, _| !keys.contains(key));
                model.extend(rows);
                prop_assert_eq!(list(&db, &rest_of(vec![1], 1)).unwrap(), Vec::from_iter(model.clone()));
            }
        }
    }

    #[test]
    fn a_lost_or_altered_row_is_noticed_even_if_it_was_the_only_one_asked_for() {
        for damage in ["DELETE FROM entries", "UPDATE entries SET value = x'09'", "UPDATE entries SET key = x'07'"] {
            let db = empty();
            for key in 1..=3 {
                Checksummed(&db).splice(&[Edit::set(vec![key], vec![key])]).unwrap();
            }
            db.execute_batch(&format!("{damage} WHERE key = x'02'")).unwrap();
            assert!(matches!(list(&db, &rest_of(vec![2], 1)), Err(StorageError::Damaged(_))), "{damage}");
        }
    }
}
