//! Following a chain: a backfill, then each new block, with rollbacks when blocks are replaced.
//!
//! alloy's canonical log stream fetches every block on its own and cannot resume from stored hashes, so it can neither
//! backfill a long chain nor notice a reorg that happened while the process was down.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_primitives::Address;
use futures::{FutureExt, Stream, StreamExt, future::try_join_all, stream::BoxStream};

use super::{
    Block, Chain, Event, Fault,
    rpc::{BlockTag, Header, Node, Priority},
    scan::{Scanned, Scanner},
};
use crate::error::Error;

/// This close to the head a load balancer's nodes differ, so logs are asked for by block hash.
const BLOCKS_BY_HASH: u64 = 8;

/// How often a lost subscription to new blocks is tried again.
const RESUBSCRIBE_AFTER: Duration = Duration::from_secs(10);

/// One item of the stream of events.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Update {
    /// The stream has moved on, or has confirmed that there is nothing new.
    Advance(Advance),
    /// Blocks were replaced. The new ones follow.
    #[non_exhaustive]
    Rollback {
        /// Every event from this block on is void.
        from_block: u64,
    },
}

/// The events of the blocks since the previous [`Update`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Advance {
    /// In chain order; often none.
    pub events: Vec<Event>,
    /// The last block that has been read.
    pub through: Block,
    /// The block that the stream is heading for: the head, less `confirmations`.
    pub tip: Block,
    /// No rollback will reach this block or any before it.
    pub final_through: u64,
    /// When the node was asked for `tip`.
    #[cfg_attr(not(feature = "index"), expect(dead_code, reason = "only the index reads it"))]
    pub(crate) asked_at: Instant,
}

impl Advance {
    /// Brings the blocks to remember up to date: the newest final one, and those after it. With each block that has
    /// events among them, a rollback never drops an event that is still on the chain.
    pub(crate) fn extend_checkpoints(&self, checkpoints: &mut Vec<Block>) {
        let unsettled = self.events.partition_point(|event| event.block.number <= self.final_through);
        let with_events = self.events[unsettled.saturating_sub(1)..].iter().map(|event| event.block);
        checkpoints.extend(with_events.chain([self.through]));
        checkpoints.dedup_by_key(|block| block.number);
        let settled = checkpoints.partition_point(|block| block.number <= self.final_through);
        checkpoints.drain(..settled.saturating_sub(1));
    }
}

pub(crate) struct Follower {
    position: Position,
    /// Whether to wait before the next step, because the last one reached the tip or failed.
    resting: bool,
    new_heads: Option<BoxStream<'static, ()>>,
    subscribed_at: Option<Instant>,
}

struct Position {
    chain: Arc<Chain>,
    scanner: Scanner,
    from_block: u64,
    /// Blocks that were read, oldest first: the newest final one, and those after it.
    checkpoints: Vec<Block>,
    final_through: u64,
    /// Whether the contracts were seen to exist. A wrong address would pass for a contract without events.
    contracts_checked: bool,
}

impl Follower {
    /// Starts after the last of `checkpoints`, or at `from_block` if there are none.
    pub(crate) fn new(
        chain: Arc<Chain>,
        contracts: Vec<Address>,
        from_block: u64,
        checkpoints: Vec<Block>,
        final_through: u64,
    ) -> Self {
        let scanner = Scanner::new(chain.registry(), contracts);
        let position = Position { chain, scanner, from_block, checkpoints, final_through, contracts_checked: false };
        Self { position, resting: false, new_heads: None, subscribed_at: None }
    }

    /// Follows the configured contracts from `from_block` or, with `None`, from the block after the tip.
    pub(crate) async fn starting_at(chain: Arc<Chain>, from_block: Option<u64>) -> Result<Self, Error> {
        let contracts = chain.contracts.clone();
        if let Some(from_block) = from_block {
            return Ok(Self::new(chain, contracts, from_block, Vec::new(), 0));
        }
        let reader = &*chain;
        let tip =
            reader.connection.run(Priority::Background, |node| async move { reader.tip(&node).await }).await?.block;
        Ok(Self::new(chain, contracts, tip.number, vec![tip], 0))
    }

    /// Never ends: after an error it goes on from where it was.
    pub(crate) fn into_stream(self) -> impl Stream<Item = Result<Update, Error>> + Send + Unpin {
        let step = |mut follower: Self| async move { Some((follower.next().await, follower)) };
        futures::stream::unfold(self, step).boxed()
    }

    pub(crate) async fn next(&mut self) -> Result<Update, Error> {
        if self.resting {
            self.rest().await;
        }
        let position = &self.position;
        let step = |node: Node| async move { position.step(&node).await };
        let result = position.chain.connection.run(Priority::Background, step).await;
        self.position.contracts_checked = result.is_ok();
        self.resting = match &result {
            Ok(Update::Advance(advance)) => advance.through == advance.tip,
            Ok(Update::Rollback { .. }) => false,
            Err(_) => true,
        };
        if let Ok(update) = &result {
            self.position.apply(update);
        }
        result
    }

    /// Waits for a pushed block, or for the next poll. Polling goes on beside a subscription, whose silence proves nothing.
    async fn rest(&mut self) {
        let chain = &self.position.chain;
        if self.new_heads.is_none() && self.subscribed_at.is_none_or(|tried| tried.elapsed() > RESUBSCRIBE_AFTER) {
            self.subscribed_at = Some(Instant::now());
            let nodes: Vec<Node> = chain.connection.nodes().collect();
            // An endpoint that hangs may delay one poll, no more.
            let subscribe = futures::future::join_all(nodes.iter().map(Node::new_heads));
            let subscriptions = tokio::time::timeout(chain.network.polling(), subscribe).await.unwrap_or_default();
            self.new_heads = subscriptions.into_iter().flatten().next();
        }
        let Some(heads) = &mut self.new_heads else { return tokio::time::sleep(chain.network.polling()).await };
        match tokio::time::timeout(chain.network.polling(), heads.next()).await {
            Ok(Some(())) => while let Some(Some(())) = heads.next().now_or_never() {},
            Ok(None) => self.new_heads = None,
            Err(_) => {}
        }
    }
}

impl Position {
    fn apply(&mut self, update: &Update) {
        match update {
            Update::Rollback { from_block } => self.checkpoints.retain(|block| block.number < *from_block),
            Update::Advance(advance) => {
                advance.extend_checkpoints(&mut self.checkpoints);
                self.final_through = advance.final_through;
            }
        }
    }

    async fn step(&self, node: &Node) -> Result<Update, Fault> {
        let asked_at = Instant::now();
        let tip = self.chain.tip(node).await?;
        if !self.contracts_checked {
            self.chain.changed(node, &[Address::ZERO], BlockTag::Latest).await?;
        }
        let cursor = self.checkpoints.last().copied();
        if let Some(cursor) = cursor {
            if !self.is_canonical(node, cursor, tip).await? {
                return self.roll_back(node, tip).await;
            }
            // Only after `confirmations` was raised: what is now too young must go, unless it is final.
            if cursor.number > tip.block.number && tip.block.number >= self.final_through {
                return self.roll_back(node, tip).await;
            }
        }
        let next = cursor.map_or(self.from_block, |cursor| cursor.number + 1);
        let finalized = self.chain.finalized().min(tip.block.number);
        let (events, through) = match tip.block.number.checked_sub(next) {
            None if cursor == Some(tip.block) => (Vec::new(), tip.block),
            None => return Err(Fault::Lagging(format!("it has not reached block {next}, where the stream goes on"))),
            Some(ahead) if ahead < BLOCKS_BY_HASH => (self.read_by_hash(node, cursor, tip).await?, tip.block),
            Some(_) if next <= finalized => {
                let Scanned { events, reached } = self.scanner.wave(node, next, finalized).await?;
                (events, node.header(BlockTag::Number(reached)).await?.block)
            }
            Some(_) => self.read_unsettled(node, next, tip).await?,
        };
        let final_through = finalized.min(through.number).max(self.final_through);
        Ok(Update::Advance(Advance { events, through, tip: tip.block, final_through, asked_at }))
    }

    async fn is_canonical(&self, node: &Node, block: Block, tip: Header) -> Result<bool, Fault> {
        if block.number == tip.block.number {
            Ok(block.hash == tip.block.hash)
        } else if block.number + 1 == tip.block.number {
            Ok(block.hash == tip.parent_hash)
        } else if self.chain.newest_seen().is_some_and(|head| block.number > head.number) {
            Ok(false)
        } else {
            Ok(node.header(BlockTag::Number(block.number)).await?.block.hash == block.hash)
        }
    }

    /// Bisects the checkpoints for the newest one that is still on the chain.
    async fn roll_back(&self, node: &Node, tip: Header) -> Result<Update, Fault> {
        let (mut holding, mut replaced) = (0, self.checkpoints.len().saturating_sub(1));
        while holding < replaced {
            let middle = holding.midpoint(replaced);
            let block = self.checkpoints[middle];
            if block.number <= tip.block.number && self.is_canonical(node, block, tip).await? {
                holding = middle + 1;
            } else {
                replaced = middle;
            }
        }
        let oldest_replaced = self.checkpoints.get(replaced).map_or(0, |block| block.number);
        if oldest_replaced <= self.final_through {
            return Err(Fault::Diverged(oldest_replaced));
        }
        let after_ancestor = self.checkpoints[..holding].last().map_or(self.from_block, |block| block.number + 1);
        Ok(Update::Rollback { from_block: after_ancestor.max(self.final_through + 1) })
    }

    /// Reads the few blocks up to the tip, whose headers must lead from `after` to it.
    async fn read_by_hash(&self, node: &Node, after: Option<Block>, tip: Header) -> Result<Vec<Event>, Fault> {
        let next = after.map_or(self.from_block, |block| block.number + 1);
        let mut headers = node.headers(&Vec::from_iter(next..tip.block.number)).await?;
        headers.push(tip);
        let mut parent = after.map(|block| block.hash);
        for header in &headers {
            if parent.replace(header.block.hash).is_some_and(|parent| parent != header.parent_hash) {
                return Err(Fault::reorged(header.block.number));
            }
        }
        Ok(try_join_all(headers.iter().map(|header| self.scanner.block(node, header.block))).await?.concat())
    }

    /// Reads ranges that are not final. Every block that they name must still be on the chain afterwards, and so must
    /// the tip seen before, which shows that no reorg slipped in between.
    async fn read_unsettled(&self, node: &Node, next: u64, tip: Header) -> Result<(Vec<Event>, Block), Fault> {
        let last_by_range = tip.block.number - BLOCKS_BY_HASH;
        let Scanned { mut events, reached } = self.scanner.wave(node, next, last_by_range).await?;
        let through = node.header(BlockTag::Number(reached)).await?.block;
        let named = events.iter().map(|event| event.block).chain(self.checkpoints.last().copied()).chain([tip.block]);
        node.confirm_blocks(&Vec::from_iter(named)).await?;
        if reached < last_by_range {
            return Ok((events, through));
        }
        // In the same step, or a fast chain's tip would always stay ahead.
        events.extend(self.read_by_hash(node, Some(through), tip).await?);
        Ok((events, tip.block))
    }
}
