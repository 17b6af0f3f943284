//! Copying an index between its file and PostgreSQL. It needs no node, since the source may be the only copy.

use std::{ops::ControlFlow, sync::Arc};

use super::{
    commit::{Changed, Commit},
    postgres::{LEASE, Postgres},
    sqlite::{self, Sqlite},
    state::State,
    storage::{Edit, Map, Row, Storage, StorageError},
};
use crate::{
    config::{Config, Network},
    error::Error,
    events::Chain,
    metrics::Metrics,
};

/// The rows that are held at once.
const PAGE_ROWS: usize = 10_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Destination {
    Sqlite,
    Postgres,
}

pub(crate) struct Copied {
    pub(crate) rows: u64,
    pub(crate) cursor: u64,
    pub(crate) into: String,
}

/// Copies one snapshot, whole or not at all, into an index that is empty. The source may be in use.
pub(crate) async fn copy(config: &Config, network: &Network, destination: Destination) -> Result<Copied, Error> {
    config.validate()?;
    let url =
        config.index_url.as_ref().ok_or_else(|| Error::Config("`index_url` must name the database".to_owned()))?;
    let chain = Arc::new(Chain::new(network.clone(), config, &Metrics::default())?);
    let file = Arc::new(Sqlite::new(sqlite::path(&config.data_dir, network.chain_id)));
    let database = Arc::new(Postgres::new(url, chain.clone())?);
    let (source, target): (Arc<dyn Storage>, Arc<dyn Storage>) = match destination {
        Destination::Sqlite => (database.clone(), file.clone()),
        Destination::Postgres => (file.clone(), database.clone()),
    };
    let cursor = |storage: &dyn Storage| {
        State::inspect(storage, &chain).map(|state| state.cursor()).map_err(|error| error.at(storage.name()))
    };
    if cursor(&*source)?.is_none() {
        return Err(
            StorageError::Failed("it is missing or empty, so there is nothing to copy".to_owned()).at(source.name())
        );
    }
    if cursor(&*target)?.is_some() {
        return Err(not_empty().at(target.name()));
    }
    let held = if destination == Destination::Sqlite { file.hold() } else { take_lease(&database).await };
    held.map_err(|error| error.at(target.name()))?;
    tokio::task::spawn_blocking(move || {
        let copied = copy_snapshot(&*source, &*target, &chain);
        target.close();
        copied.map_err(|error| Error::Index {
            path: target.name().to_owned(),
            reason: format!("nothing was copied from {}: {error}", source.name().display()),
        })
    })
    .await?
}

async fn take_lease(database: &Postgres) -> Result<(), StorageError> {
    database.prepare().await?;
    let mut poll = database.poll(None).await?;
    let first_beat = poll.beat;
    if poll.holder.is_some() {
        tokio::time::sleep(LEASE).await;
        poll = database.poll(None).await?;
    }
    if poll.beat == first_beat && database.claim(&poll).await? {
        return Ok(());
    }
    Err(StorageError::Failed("a replica is using it; stop them all first".to_owned()))
}

fn copy_snapshot(source: &dyn Storage, target: &dyn Storage, chain: &Chain) -> Result<Copied, StorageError> {
    let mut copied = Copied { rows: 0, cursor: 0, into: target.name().display().to_string() };
    source.inspect(&mut |from| {
        let state = Arc::new(State::load(from, chain)?);
        copied.cursor = state.cursor().map_or(0, |cursor| cursor.number);
        let write = &mut |to: &mut dyn Map| {
            if State::load(to, chain)?.cursor().is_some() {
                return Err(not_empty());
            }
            copied.rows = copy_rows(from, to)?;
            Ok(Commit {
                state: state.clone(),
                changed: Changed::Anyone,
                ends_views: true,
                era: Some(fastrand::i64(..)),
                ..Commit::default()
            })
        };
        target.transact(write).map(drop)
    })?;
    Ok(copied)
}

fn copy_rows(from: &mut dyn Map, to: &mut dyn Map) -> Result<u64, StorageError> {
    // Every key starts with a capital letter.
    let (mut start, end, mut count) = (vec![b'A'], vec![b'Z' + 1], 0);
    to.delete(start.clone()..end.clone())?;
    loop {
        let mut rows: Vec<Row> = Vec::new();
        from.scan(&(start.clone()..end.clone()), &mut |key, value| {
            rows.push((key.to_vec(), value.to_vec()));
            if rows.len() < PAGE_ROWS { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        let Some(next) = rows.last().map(|(last, _)| [&last[..], &[0]].concat()) else { return Ok(count) };
        count += rows.len() as u64;
        to.apply([Edit { keys: std::mem::replace(&mut start, next.clone())..next, rows }])?;
    }
}

fn not_empty() -> StorageError {
    StorageError::Failed("it holds events already, and is never overwritten; move or drop it first".to_owned())
}
