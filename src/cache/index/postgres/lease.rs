//! The lease that makes one replica the writer, and what replicas tell each other.
//!
//! The holder's token is random. Every commit names it and the commit before, so a follower that has lost its place,
//! or whose database has lost commits, can commit nothing more.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use alloy_primitives::Address;
use futures::{
    FutureExt,
    future::{BoxFuture, ready},
};
use serde::{Deserialize, Serialize};

use super::{
    LOCK_CLASS, Note, Postgres, Terms,
    map::Transaction,
    session::{Session, column},
};
use crate::cache::index::{commit::Commit, proofs::ProofRecord, storage::StorageError};

/// A follower whose heartbeat stands still for this long is replaced.
pub(in crate::cache::index) const LEASE: Duration = Duration::from_secs(5);
/// A replica that falls further behind starts afresh.
const KEPT_COMMITS: i64 = 256;
const KEPT_BEATS: usize = 256;
/// While nobody follows, further messages are dropped. Whatever still matters is sent again.
const MAX_MESSAGES: i64 = 1000;

/// The newest commit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::cache::index) struct Position {
    version: i64,
    stamp: i64,
}

pub(super) struct Holding {
    held: Held,
    /// When each heartbeat was known to be committed, oldest first.
    beats: VecDeque<(Instant, i64)>,
}

#[derive(Clone, Copy)]
pub(super) struct Held {
    pub(super) token: i64,
    position: Position,
}

/// What a replica finds.
pub(in crate::cache::index) struct Poll {
    pub(in crate::cache::index) position: Position,
    pub(in crate::cache::index) era: i64,
    pub(in crate::cache::index) holder: Option<i64>,
    pub(in crate::cache::index) beat: i64,
    pub(in crate::cache::index) report: Option<Report>,
    /// Every commit since the position that it gave; `None` if they do not lead from there.
    pub(in crate::cache::index) notes: Option<Vec<Note>>,
}

/// What the follower says of itself with each heartbeat.
#[derive(Serialize, Deserialize)]
pub(in crate::cache::index) struct Report {
    pub(in crate::cache::index) is_idle: bool,
    /// Whether it lives, but gets nowhere with its node.
    pub(in crate::cache::index) is_stuck: bool,
    pub(in crate::cache::index) error: Option<String>,
    pub(in crate::cache::index) terms: Terms,
    pub(in crate::cache::index) polling: Duration,
}

/// What a replica tells the follower.
#[derive(Serialize, Deserialize)]
pub(in crate::cache::index) enum Message {
    /// It has had requests.
    Demand,
    Suspects(Vec<Address>),
    Proofs(Vec<ProofRecord>),
}

impl Postgres {
    pub(in crate::cache::index) async fn poll(&self, since: Option<Position>) -> Result<Poll, StorageError> {
        self.call(&self.control, async move |session| {
            let sql = "SELECT version, stamp, era, holder, beat, report, pg_is_in_recovery() AS is_standby,
                       ARRAY(SELECT note FROM {t}_commits WHERE version > $1 ORDER BY version) AS notes FROM {t}_index";
            let row = session.query_one(sql, &[&since.map_or(i64::MAX, |since| since.version)]).await?;
            if column(&row, "is_standby")? {
                return Err(StorageError::Failed("it is a standby, and replicas must all use the primary".to_owned()));
            }
            let position = Position { version: column(&row, "version")?, stamp: column(&row, "stamp")? };
            let notes: Option<Vec<Note>> =
                column::<Vec<&str>>(&row, "notes")?.into_iter().map(|json| serde_json::from_str(json).ok()).collect();
            let lead_here = |notes: &Vec<Note>| {
                let follow = |since: Position| {
                    notes.iter().try_fold(since.stamp, |stamp, note| (note.previous == stamp).then_some(note.stamp))
                };
                since.and_then(follow) == Some(position.stamp)
            };
            Ok(Poll {
                position,
                era: column(&row, "era")?,
                holder: column(&row, "holder")?,
                beat: column(&row, "beat")?,
                report: column::<Option<&str>>(&row, "report")?.and_then(|json| serde_json::from_str(json).ok()),
                notes: notes.filter(lead_here),
            })
        })
        .await
    }

    /// Takes the lease from the holder that `poll` saw. False if anything has been claimed or committed since.
    pub(in crate::cache::index) async fn claim(&self, poll: &Poll) -> Result<bool, StorageError> {
        let (seen, held) = (poll.holder, Held { token: fastrand::i64(..), position: poll.position });
        if seen.is_some() {
            // A follower that froze amid a transaction would keep its locks. Failing this, they time out.
            let sql = "SELECT pg_terminate_backend(pid) FROM pg_locks
                       WHERE locktype = 'advisory' AND classid = $1::integer::oid AND objid = '{t}_index'::regclass AND objsubid = 2
                       AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
                       AND (SELECT holder FROM {t}_index) = $2";
            let ended =
                self.call(&self.control, async move |session| session.query(sql, &[&LOCK_CLASS, &seen]).await).await;
            ended
                .err()
                .into_iter()
                .for_each(|error| tracing::debug!("cannot end the last follower's transaction: {error}"));
        }
        let claimed = self
            .call(&self.control, async move |session| {
                let sql = "UPDATE {t}_index SET holder = $1, beat = beat + 1, report = NULL
                       WHERE holder IS NOT DISTINCT FROM $2 AND stamp = $3 RETURNING beat";
                let rows = session.query(sql, &[&held.token, &seen, &held.position.stamp]).await?;
                rows.first().map(|row| column::<i64>(row, "beat")).transpose()
            })
            .await?;
        *self.holding.lock() = claimed.map(|beat| Holding { held, beats: [(Instant::now(), beat)].into() });
        Ok(claimed.is_some())
    }

    /// Keeps the lease, and takes the replicas' messages. `None` if it is lost.
    pub(in crate::cache::index) async fn beat(&self, report: &Report) -> Result<Option<Vec<Message>>, StorageError> {
        let Ok(Held { token, .. }) = self.held() else { return Ok(None) };
        let report = to_json(report)?;
        let row = self.call(&self.control, async move |session| {
            let sql = "WITH beaten AS (UPDATE {t}_index SET beat = beat + 1, report = $2 WHERE holder = $1 RETURNING beat),
                       taken AS (DELETE FROM {t}_inbox WHERE EXISTS (SELECT FROM beaten) RETURNING message)
                       SELECT (SELECT beat FROM beaten) AS beat, ARRAY(SELECT message FROM taken) AS messages";
            session.query_one(sql, &[&token, &report]).await
        }).await?;
        let mut holding = self.holding.lock();
        let (Some(beat), Some(Holding { beats, .. })) = (column(&row, "beat")?, holding.as_mut()) else {
            return Ok(None);
        };
        beats.push_back((Instant::now(), beat));
        beats.drain(..beats.len().saturating_sub(KEPT_BEATS));
        Ok(Some(
            column::<Vec<&str>>(&row, "messages")?
                .into_iter()
                .filter_map(|json| serde_json::from_str(json).ok())
                .collect(),
        ))
    }

    /// Gives the lease up, so that the next follower need not wait for it to run out.
    pub(in crate::cache::index) fn resign(&self) -> BoxFuture<'static, Result<(), StorageError>> {
        let Some(Holding { held, .. }) = self.holding.lock().take() else { return ready(Ok(())).boxed() };
        let sql = "UPDATE {t}_index SET holder = NULL, report = NULL WHERE holder = $1";
        self.call(&self.control, async move |session| session.query(sql, &[&held.token]).await.map(drop))
    }

    pub(in crate::cache::index) async fn send(&self, messages: &[Message]) -> Result<(), StorageError> {
        let messages: Vec<String> = messages.iter().map(to_json).collect::<Result<_, _>>()?;
        let sql = "INSERT INTO {t}_inbox SELECT unnest($1::text[]) WHERE (SELECT count(*) FROM {t}_inbox) < $2";
        self.call(&self.readers, async move |session| session.query(sql, &[&messages, &MAX_MESSAGES]).await.map(drop))
            .await
    }

    pub(super) fn held(&self) -> Result<Held, StorageError> {
        self.holding.lock().as_ref().map(|holding| holding.held).ok_or_else(deposed)
    }

    /// The last step of a transaction: it fences, and tells the replicas.
    pub(super) fn announce(
        &self,
        transaction: &Transaction<'_>,
        held: Held,
        commit: &Commit,
    ) -> Result<Position, StorageError> {
        let beat_before = |time| {
            self.holding.lock().as_ref()?.beats.iter().rfind(|(known_at, _)| *known_at <= time).map(|(_, beat)| *beat)
        };
        let after_beat = commit.reached.and_then(|reached| beat_before(reached.asked_at));
        let note = Note::new(commit, held.position.stamp, after_beat, Terms::of(&self.chain.network));
        let (next, era, json) =
            (Position { version: held.position.version + 1, stamp: note.stamp }, commit.era, to_json(&note)?);
        transaction.wait(async move |session| {
            let sql = "WITH fenced AS (UPDATE {t}_index SET version = $3, stamp = $4, era = coalesce($5, era)
                           WHERE holder = $1 AND stamp = $2 RETURNING version),
                       trimmed AS (DELETE FROM {t}_commits WHERE version <= $3::bigint - $7::bigint)
                       INSERT INTO {t}_commits SELECT version, $6 FROM fenced RETURNING version";
            let rows = session
                .query(
                    sql,
                    &[&held.token, &held.position.stamp, &next.version, &next.stamp, &era, &json, &KEPT_COMMITS],
                )
                .await?;
            if rows.is_empty() { Err(deposed()) } else { Ok(next) }
        })
    }

    /// After a failure it is not known whether the commit happened, so we must read before we write again.
    pub(super) fn note_committed(
        &self,
        held: Held,
        outcome: Result<Position, StorageError>,
    ) -> Result<(), StorageError> {
        if outcome.is_err() {
            // It runs whether or not it is awaited.
            drop(self.resign());
        }
        let position = outcome?;
        if let Some(holding) = self.holding.lock().as_mut().filter(|holding| holding.held.token == held.token) {
            holding.held.position = position;
        }
        Ok(())
    }
}

/// The lock shows the next follower which transaction to end.
pub(super) async fn lock_for_writing(session: &Session, token: i64) -> Result<(), StorageError> {
    let sql = "SELECT pg_advisory_xact_lock($1, '{t}_index'::regclass::oid::integer) FROM {t}_index WHERE holder = $2";
    if session.query(sql, &[&LOCK_CLASS, &token]).await?.is_empty() { Err(deposed()) } else { Ok(()) }
}

fn deposed() -> StorageError {
    StorageError::Failed("this replica is no longer the follower".to_owned())
}

fn to_json(value: &impl Serialize) -> Result<String, StorageError> {
    serde_json::to_string(value).map_err(|error| StorageError::Failed(error.to_string()))
}
