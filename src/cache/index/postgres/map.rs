//! The sorted map as a table. Each call takes a few statements, however many rows it touches.

use std::{ops::Range, sync::Arc};

use super::{
    Postgres,
    session::{Session, column, missing_row},
};
use crate::cache::index::storage::{Edit, Found, Key, Map, Row, StorageError, Visit};

/// A scan holds this many rows at once.
const PAGE_ROWS: usize = 2000;

pub(super) struct Transaction<'a> {
    pub(super) database: &'a Postgres,
    pub(super) session: Arc<Session>,
}

impl Transaction<'_> {
    pub(super) fn wait<T: Send + 'static, Outcome>(
        &self,
        work: impl FnOnce(Arc<Session>) -> Outcome,
    ) -> Result<T, StorageError>
    where
        Outcome: Future<Output = Result<T, StorageError>> + Send + 'static,
    {
        self.database.wait(work(self.session.clone()))
    }

    pub(super) fn commit(self) -> Result<(), StorageError> {
        self.wait(async |session| session.run("COMMIT").await)?;
        Arc::into_inner(self.session).into_iter().for_each(Session::release);
        Ok(())
    }
}

impl Map for Transaction<'_> {
    fn scan(&mut self, keys: &Range<Key>, visit: Visit<'_>) -> Result<(), StorageError> {
        let mut start = keys.start.clone();
        loop {
            let page = start..keys.end.clone();
            let rows = self.wait(async move |session| read(&session, &page, PAGE_ROWS).await)?.rows;
            let is_stopped = rows.iter().any(|(key, value)| visit(key, value).is_break());
            match rows.last() {
                Some((last, _)) if !is_stopped && rows.len() == PAGE_ROWS => start = [&last[..], &[0]].concat(),
                _ => return Ok(()),
            }
        }
    }

    fn splice(&mut self, edits: &[Edit]) -> Result<Vec<Key>, StorageError> {
        let ranges = Vec::from_iter(edits.iter().map(|edit| edit.keys.clone()));
        let (keys, values): (Vec<Key>, Vec<Vec<u8>>) = edits.iter().flat_map(|edit| edit.rows.iter().cloned()).unzip();
        self.wait(async move |session| {
            let before = clear(&session, &ranges).await?;
            if !keys.is_empty() {
                session
                    .query("INSERT INTO {t}_entries SELECT * FROM unnest($1::bytea[], $2::bytea[])", &[&keys, &values])
                    .await?;
            }
            Ok(before)
        })
    }
}

/// One statement, so that the era is that of the rows.
pub(super) async fn read(session: &Session, keys: &Range<Key>, max_rows: usize) -> Result<Found, StorageError> {
    let sql = "SELECT era, key, value FROM {t}_index LEFT JOIN
               (SELECT * FROM {t}_entries WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3) AS found ON true";
    let found = session.query(sql, &[&keys.start, &keys.end, &i64::try_from(max_rows).unwrap_or(i64::MAX)]).await?;
    let era = column(found.first().ok_or_else(missing_row)?, "era")?;
    let mut rows: Vec<Row> = Vec::new();
    for row in &found {
        rows.extend(column::<Option<Key>>(row, "key")?.zip(column(row, "value")?));
    }
    rows.sort();
    Ok(Found { rows, era: Some(era) })
}

/// Empties the ranges, and gives the key before each. Most are empty already, which the same lookup shows.
async fn clear(session: &Session, ranges: &[Range<Key>]) -> Result<Vec<Key>, StorageError> {
    let mut before = last_keys_below(session, &Vec::from_iter(ranges.iter().map(|range| &range.end))).await?;
    let occupied = Vec::from_iter(ranges.iter().zip(&mut before).filter(|(range, last)| range.contains(&**last)));
    if !occupied.is_empty() {
        let (starts, ends): (Vec<&Key>, Vec<&Key>) =
            occupied.iter().map(|(range, _)| (&range.start, &range.end)).unzip();
        let sql = "DELETE FROM {t}_entries USING unnest($1::bytea[], $2::bytea[]) AS range (low, high) WHERE key >= low AND key < high";
        session.query(sql, &[&starts, &ends]).await?;
        let found = last_keys_below(session, &starts).await?;
        occupied.into_iter().zip(found).for_each(|((_, last), key)| *last = key);
    }
    Ok(before)
}

/// Empty where there is none.
async fn last_keys_below(session: &Session, bounds: &[&Key]) -> Result<Vec<Key>, StorageError> {
    let sql =
        "SELECT ARRAY(SELECT coalesce((SELECT key FROM {t}_entries WHERE key < bound ORDER BY key DESC LIMIT 1), '')
               FROM unnest($1::bytea[]) WITH ORDINALITY AS bounds (bound, place) ORDER BY place) AS keys";
    column(&session.query_one(sql, &[&bounds]).await?, "keys")
}
