//! Keeping the index up with the chain, and filling the gaps that a change of configuration leaves.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{Index, staging};
use crate::{
    error::Error,
    events::{
        Block, Follower, Scanned, Scanner, Update,
        rpc::{Node, Priority},
    },
};

const PROGRESS_EVERY: Duration = Duration::from_secs(10);
/// A gap that cannot be read is mostly one that the node has pruned, so the pause grows to this.
const MAX_GAP_PAUSE: Duration = Duration::from_secs(60);

impl Index {
    /// All that the one writer does. It goes on until it is dropped, or the index is damaged.
    pub(super) async fn lead(self: Arc<Self>) {
        tokio::join!(self.clone().follow(), self.clone().fill_gaps(), self.repair_suspects());
    }

    async fn follow(self: Arc<Self>) {
        let chain_id = self.chain.network.chain_id;
        let mut follower = self.follower();
        let mut read_ahead = None;
        let mut progress = Progress::default();
        while self.live.lock().damage.is_none() {
            let update = match read_ahead.take() {
                Some(update) => update,
                None => self.next_update(&mut follower).await,
            };
            let outcome = match update {
                Ok(update) => {
                    let is_behind = matches!(update, Update::Advance(_)) && !follower.is_resting();
                    let read_on = async { if is_behind { Some(follower.next().await) } else { None } };
                    let stored;
                    (stored, read_ahead) = tokio::join!(self.store(update), read_on);
                    if stored.is_err() {
                        (follower, read_ahead) = (self.follower(), None);
                        tokio::time::sleep(self.chain.network.polling()).await;
                    }
                    stored
                }
                Err(error) => {
                    self.live.lock().anchored = false;
                    // The stream may be stuck for good, and requests should reuse all that it has brought.
                    self.merge_staged().await.and(Err(error))
                }
            };
            self.live.lock().following.record("follow the chain", chain_id, outcome.err());
            progress.log(&self);
        }
    }

    /// Goes on from what has been committed.
    fn follower(&self) -> Follower {
        let state = self.live.lock().state.clone();
        Follower::new(
            self.chain.clone(),
            state.contracts.clone(),
            state.from_block,
            state.checkpoints.clone(),
            state.final_through,
        )
    }

    async fn merge_staged(self: &Arc<Self>) -> Result<(), Error> {
        while self.live.lock().state.staged_batches > 0 {
            self.write(|_, writer| writer.merge().map(Some)).await?;
        }
        Ok(())
    }

    async fn store(self: &Arc<Self>, update: Update) -> Result<(), Error> {
        if !matches!(&update, Update::Advance(advance) if staging::suits(&self.live.lock().state, advance)) {
            self.merge_staged().await?;
        }
        self.write(move |index, writer| match update {
            Update::Advance(advance) => writer.advance(&advance).map(Some),
            Update::Rollback { from_block } => {
                tracing::warn!(
                    chain_id = writer.state.chain_id,
                    "the chain was reorganised; rolling back from block {from_block}"
                );
                let mut live = index.live.lock();
                live.withdraw();
                live.rewrites += 1;
                drop(live);
                writer.roll_back(from_block).map(Some)
            }
        })
        .await
    }

    async fn fill_gaps(self: Arc<Self>) {
        let network = &self.chain.network;
        let mut scanner = None;
        while self.live.lock().damage.is_none() {
            let Some(gap) = self.live.lock().state.gaps.first().cloned() else { return };
            let (contracts, scan) = scanner.get_or_insert_with(|| {
                (gap.contracts.clone(), Scanner::new(self.chain.clone(), gap.contracts.clone()))
            });
            if *contracts != gap.contracts {
                scanner = None;
                continue;
            }
            let outcome = self.fill(scan).await;
            let failures = {
                let mut live = self.live.lock();
                live.filling.record("read earlier blocks", network.chain_id, outcome.err());
                live.filling.failures
            };
            tokio::time::sleep((network.polling() * failures).min(MAX_GAP_PAUSE)).await;
        }
    }

    async fn fill(self: &Arc<Self>, scanner: &Scanner) -> Result<(), Error> {
        let (state, rewrites) = self.state_and_rewrites();
        let (Some(gap), Some(cursor)) = (state.gaps.first(), state.cursor()) else { return Ok(()) };
        let final_through = state.final_through;
        let read = |node: Node| async move {
            // A node that lacks these blocks might answer that they hold nothing.
            node.confirm_blocks(&[cursor]).await?;
            let Scanned { events, through } = scanner.scan(&node, gap.first, gap.last).await?;
            let reached = through.number;
            let mut unsettled: Vec<Block> = events.iter().map(|event| event.block).chain([cursor]).collect();
            unsettled.retain(|block| block.number > final_through && reached > final_through);
            node.confirm_blocks(&unsettled).await?;
            Ok((events, reached))
        };
        let (events, reached) = self.chain.connection.run(Priority::Background, read).await?;
        self.write(move |index, writer| {
            let is_of_our_fork = index.live.lock().rewrites == rewrites;
            is_of_our_fork.then(|| writer.fill(&events, reached)).transpose()
        })
        .await
    }
}

#[derive(Default)]
struct Progress {
    logged_at: Option<Instant>,
    caught_up: bool,
}

impl Progress {
    fn log(&mut self, index: &Index) {
        let status = index.status();
        let (chain_id, Some(cursor), Some(left)) = (status.chain_id, status.cursor, status.blocks_left) else { return };
        if status.idle {
            return;
        }
        if left == 0 {
            if !std::mem::replace(&mut self.caught_up, true) {
                tracing::info!(chain_id, "the index has caught up, at block {cursor}");
            }
        } else if self.logged_at.is_none_or(|logged| logged.elapsed() > PROGRESS_EVERY) {
            *self = Self { logged_at: Some(Instant::now()), caught_up: false };
            tracing::info!(chain_id, "indexing: at block {cursor}, with {left} blocks left");
        }
    }
}
