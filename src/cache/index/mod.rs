//! The index: every event of a chain in SQLite, kept fresh and checked by tasks in the background.

mod answer;
mod audit;
mod checksummed;
mod codec;
mod file;
mod follow;
mod idle;
mod live;
mod reader;
mod repair;
mod served;
mod staging;
mod state;
#[cfg(test)]
mod tests;
mod views;
mod writer;

use std::{ops::Deref, path::Path, sync::Arc};

pub(super) use answer::Lookup;
use file::StorageError;
use live::Live;
use parking_lot::Mutex;
use reader::Reader;
use state::State;
use tokio::{
    runtime::Handle,
    sync::{Notify, Semaphore},
    task::JoinSet,
};
use writer::Writer;

use super::{IndexStatus, Mode};
use crate::{config::Config, error::Error, events::Chain};

const CONCURRENT_LONG_READS: usize = 4;

pub(crate) struct Index {
    chain: Arc<Chain>,
    is_read_only: bool,
    reader: Reader,
    long_reads: Arc<Semaphore>,
    /// Taken before `live` where both are needed. `None` if we only read, or have stopped.
    writer: Mutex<Option<Writer>>,
    live: Mutex<Live>,
    repair_wanted: Notify,
    new_view: Notify,
    wake_up: Notify,
    /// Shared with each running `watch` and `sync`.
    kept_awake: Arc<()>,
}

/// An index with its tasks. Dropping it stops them and releases the file.
pub(super) struct Running {
    index: Arc<Index>,
    tasks: JoinSet<()>,
}

impl Running {
    pub(super) fn start(chain: &Arc<Chain>, config: &Config, mode: Mode) -> Result<Option<Self>, Error> {
        if !chain.network.index {
            return Ok(None);
        }
        let path = file::path(&config.data_dir, chain.network.chain_id);
        if mode == Mode::OneShot {
            return Ok(Some(Self::read_only(chain, config, &path)));
        }
        let runtime = Handle::try_current()
            .map_err(|_| Error::Config("a network with an index must be set up within a tokio runtime".to_owned()))?;
        let writer = Writer::open(&path, chain).map_err(|error| error.at(&path))?;
        let suspects = writer.suspects().map_err(|error| error.at(&path))?;
        let mut running = Self::new(chain, config, &path, writer.state.clone(), Some(writer));
        let Self { index, tasks } = &mut running;
        index.note_suspects(&mut index.live.lock(), suspects);
        tasks.spawn_on(index.clone().follow(), &runtime);
        tasks.spawn_on(index.clone().fill_gaps(), &runtime);
        tasks.spawn_on(index.clone().audit(), &runtime);
        tasks.spawn_on(index.clone().repair_suspects(), &runtime);
        Ok(Some(running))
    }

    /// A file that cannot be used is reported and left aside: the chain is asked in any case.
    fn read_only(chain: &Arc<Chain>, config: &Config, path: &Path) -> Self {
        let stored = file::inspect(path).and_then(|stored| {
            stored.as_ref().map(|state| state.check_belongs_to(chain)).transpose()?;
            Ok(stored)
        });
        let damage = stored.as_ref().err().map(|error| error.at(path));
        damage.iter().for_each(|error| tracing::warn!("{error}"));
        let state = stored.ok().flatten().unwrap_or_else(|| State::new(chain.network.chain_id, chain.registry()));
        let running = Self::new(chain, config, path, Arc::new(state), None);
        running.live.lock().damage = damage;
        running
    }

    fn new(chain: &Arc<Chain>, config: &Config, path: &Path, state: Arc<State>, writer: Option<Writer>) -> Self {
        // Otherwise a node that lags would pass for a reorg, and undo what was answered before a restart.
        state.cursor().into_iter().for_each(|cursor| chain.note_reached(cursor));
        let index = Index {
            chain: chain.clone(),
            is_read_only: writer.is_none(),
            reader: Reader::new(path.to_owned(), &state.contracts, &chain.contracts, chain.limits),
            long_reads: Arc::new(Semaphore::new(CONCURRENT_LONG_READS)),
            writer: Mutex::new(writer),
            live: Mutex::new(Live::new(state, config.cache_bytes)),
            repair_wanted: Notify::new(),
            new_view: Notify::new(),
            wake_up: Notify::new(),
            kept_awake: Arc::default(),
        };
        Self { index: Arc::new(index), tasks: JoinSet::new() }
    }
}

impl Deref for Running {
    type Target = Arc<Index>;

    fn deref(&self) -> &Arc<Index> {
        &self.index
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.tasks.abort_all();
        // The writer closes last, which folds the write-ahead log into the file.
        self.index.reader.close();
        *self.index.writer.lock() = None;
    }
}

impl Index {
    pub(crate) fn status(&self) -> IndexStatus {
        let live = self.live.lock();
        let state = &live.state;
        let cursor = state.cursor().map(|block| block.number);
        let next = cursor.map_or(state.from_block, |cursor| cursor + 1);
        let too_late = state.earlier_event().map(|block| {
            let reason = format!(
                "it starts at block {}, but a contract has an event in block {block}; \
                 set from_block to the block in which the registry was created",
                state.from_block
            );
            StorageError::Failed(reason).at(&self.reader.path)
        });
        let lasting = live.damage.clone().or(too_late).map(|error| (Some(error), u32::MAX));
        let streaks = [&live.following, &live.filling, &live.repairing, &live.auditing];
        let worst = streaks.into_iter().rev().max_by_key(|streak| streak.failures);
        let (error, failures) =
            lasting.or(worst.map(|streak| (streak.error.clone(), streak.failures))).unwrap_or_default();
        IndexStatus {
            chain_id: state.chain_id,
            cursor,
            blocks_done: next.saturating_sub(state.from_block).saturating_sub(state.blocks_in_gaps()),
            blocks_left: live.tip.map(|tip| (tip + 1).saturating_sub(next) + state.blocks_in_gaps()),
            repairs: live.suspects.len(),
            complete: live.views.newest().is_some()
                && state.gaps.is_empty()
                && live.suspects.is_empty()
                && error.is_none(),
            serving: live.fresh_view(self.chain.network.staleness()).is_some(),
            idle: live.is_idle,
            error,
            failures,
            is_read_only: self.is_read_only,
        }
    }

    fn state_and_rewrites(&self) -> (Arc<State>, u64) {
        let live = self.live.lock();
        (live.state.clone(), live.rewrites)
    }

    async fn write(
        self: &Arc<Self>,
        change: impl FnOnce(&Self, &mut Writer) -> Result<(), StorageError> + Send + 'static,
    ) -> Result<(), Error> {
        let index = self.clone();
        let write = move || {
            let mut writer = index.writer.lock();
            let writer = writer.as_mut().ok_or(Error::Interrupted)?;
            index.live.lock().damage.clone().map_or(Ok(()), Err)?;
            change(&index, writer).map_err(|error| index.report(&error))?;
            index.live.lock().state = writer.state.clone();
            Ok(())
        };
        tokio::task::spawn_blocking(write).await?
    }

    /// Damage puts the index out of use for good; anything else may pass.
    fn report(&self, cause: &StorageError) -> Error {
        let error = cause.at(&self.reader.path);
        if matches!(cause, StorageError::Damaged(_)) && self.live.lock().damage.replace(error.clone()).is_none() {
            tracing::error!("{error}");
        }
        error
    }
}
