//! The index: every event of a chain in a database, kept fresh and checked by tasks in the background.

mod answer;
mod audit;
mod codec;
mod commit;
#[cfg(feature = "cli")]
mod copy;
mod follow;
mod idle;
mod live;
#[cfg(feature = "postgres")]
mod postgres;
mod proofs;
mod reader;
mod repair;
#[cfg(feature = "postgres")]
mod replica;
mod running;
mod served;
mod sqlite;
mod staging;
mod state;
mod storage;
#[cfg(test)]
mod tests;
mod views;
mod writer;

use std::sync::Arc;

pub(super) use answer::Lookup;
use commit::Commit;
#[cfg(feature = "cli")]
pub(crate) use copy::{Destination, copy};
use live::Live;
use parking_lot::Mutex;
pub(super) use running::Running;
use state::State;
use storage::{Storage, StorageError};
use tokio::sync::Notify;
use writer::Writer;

use super::{IndexStatus, Role};
use crate::{error::Error, events::Chain};

pub(crate) struct Index {
    chain: Arc<Chain>,
    is_read_only: bool,
    storage: Arc<dyn Storage>,
    /// The same, if replicas share it.
    #[cfg(feature = "postgres")]
    database: Option<Arc<postgres::Postgres>>,
    /// Taken before `live` where both are needed. `None` unless we are the follower.
    writer: Mutex<Option<Writer>>,
    live: Mutex<Live>,
    repair_wanted: Notify,
    new_view: Notify,
    wake_up: Notify,
    /// Shared with each running `watch` and `sync`.
    kept_awake: Arc<()>,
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
            StorageError::Failed(reason).at(self.storage.name())
        });
        let lasting = live.damage.clone().or(too_late).map(|error| (Some(error), u32::MAX));
        let streaks = [&live.connecting, &live.following, &live.filling, &live.repairing, &live.auditing];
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
            role: (!self.is_read_only).then_some(if live.is_follower { Role::Follower } else { Role::Reader }),
            disagreement: live.disagreement.clone(),
            error,
            failures,
            is_read_only: self.is_read_only,
        }
    }

    fn state_and_rewrites(&self) -> (Arc<State>, u64) {
        let live = self.live.lock();
        (live.state.clone(), live.rewrites)
    }

    /// Blocks. The storage must be ours to write.
    fn become_follower(&self) -> Result<(), StorageError> {
        let (writer, commit) = Writer::open(self.storage.clone(), &self.chain)?;
        *self.writer.lock() = Some(writer);
        // Otherwise a node that lags would pass for a reorg, and undo what was answered before.
        commit.state.cursor().into_iter().for_each(|cursor| self.chain.note_reached(cursor));
        self.take_in(commit);
        self.live.lock().is_follower = true;
        Ok(())
    }

    /// `change` gives `None` if it finds that it should not be made after all.
    async fn write(
        self: &Arc<Self>,
        change: impl FnOnce(&Self, &mut Writer) -> Result<Option<Commit>, StorageError> + Send + 'static,
    ) -> Result<(), Error> {
        let index = self.clone();
        let write = move || {
            let mut writer = index.writer.lock();
            let writer = writer.as_mut().ok_or(Error::Interrupted)?;
            index.live.lock().damage.clone().map_or(Ok(()), Err)?;
            if let Some(commit) = change(&index, writer).map_err(|error| index.report(&error))? {
                index.take_in(commit);
            }
            Ok(())
        };
        tokio::task::spawn_blocking(write).await?
    }

    fn take_in(&self, commit: Commit) {
        let (has_view, mut live) = (commit.reached.is_some(), self.live.lock());
        let suspects = live.suspects.len();
        live.apply(commit);
        if live.suspects.len() > suspects {
            self.repair_wanted.notify_one();
        }
        if has_view {
            self.new_view.notify_one();
        }
    }

    /// Damage, or a database that turns out to be another's, puts the index out of use for good. The rest may pass.
    fn report(&self, cause: &StorageError) -> Error {
        let error = cause.at(self.storage.name());
        if !matches!(cause, StorageError::Failed(_)) && self.live.lock().damage.replace(error.clone()).is_none() {
            tracing::error!("{error}");
        }
        error
    }
}
