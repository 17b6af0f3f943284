//! Reading every identity's events from a stretch of blocks, in concurrent ranges that adapt to the node.

use std::{
    collections::BTreeSet,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use alloy_primitives::Address;
use futures::{StreamExt, TryStreamExt, future::join_all};

use super::{
    chain::Chain,
    event::{Block, Event},
    fault::Fault,
    logs::{Blocks, LogQuery, calls_for_smaller_range, fill_timestamps},
    pruning::require_logs,
    rpc::{BlockTag, Header, Node},
};
use crate::clock::unix_now;

/// Calls at once; few enough to stay under a public endpoint's burst limit.
const CONCURRENT_CALLS: usize = 4;
/// Ranges in one scan. Its caller spends three more calls on headers, so fewer would make them a large share.
const MAX_RANGES: usize = 32;
/// The first range; it doubles from here while answers stay small.
const FIRST_SPAN: u64 = 500;
/// The events that a range aims at, which bounds memory however long the chain is.
const TARGET_EVENTS: u64 = 5000;
/// A range with more is split.
const MAX_RANGE_BYTES: usize = 32 << 20;
/// A single block cannot be split. At 8 gas a byte, this is the logs of a billion gas.
const MAX_BLOCK_BYTES: usize = 256 << 20;
/// Every node of a balancer's pool is taken to have a block that is this old, or this deep.
pub(super) const YOUNG_AGE: Duration = Duration::from_secs(60);
const YOUNG_DEPTH: u64 = 256;
/// Far enough back to tell whether a refusal is about the block or about the filter.
const WELL_KNOWN_DEPTH: u64 = 64;

pub(crate) struct Scanner {
    chain: Arc<Chain>,
    contracts: Vec<Address>,
    span: AtomicU64,
}

pub(crate) struct Scanned {
    pub(crate) events: Vec<Event>,
    /// The last block that was read.
    pub(crate) through: Block,
}

/// What a node answered for some ranges, not yet checked for what it lacks.
pub(super) struct Ranges {
    pub(super) events: Vec<Event>,
    pub(super) reached: u64,
}

impl Scanner {
    pub(crate) fn new(chain: Arc<Chain>, contracts: Vec<Address>) -> Self {
        Self { chain, contracts, span: AtomicU64::new(FIRST_SPAN) }
    }

    /// Reads from block `first` on, and at most to `last`. A node answers a range with `[]` also for blocks that it
    /// has pruned or not yet got, so both ends are put to the test.
    pub(crate) async fn scan(&self, node: &Node, first: u64, last: u64) -> Result<Scanned, Fault> {
        if !self.chain.network.trust_logs {
            require_logs(node, first, last).await?;
        }
        let Ranges { mut events, reached } = self.ranges(node, first, last).await?;
        let through = node.header(BlockTag::Number(reached)).await?;
        let young = self.young_headers(node, first, through).await?;
        let shown = BTreeSet::from_iter(events.iter().map(|event| event.block.number));
        let silent = Vec::from_iter(young.into_iter().filter(|header| !shown.contains(&header.block.number)));
        events.extend(self.blocks(node, &silent).await?);
        events.sort_by_key(Event::position);
        Ok(Scanned { events, through: through.block })
    }

    pub(super) fn is_young(&self, block: Block) -> bool {
        let head = self.chain.newest_seen().unwrap_or(block);
        // Neither a clock that is ahead nor a chain that has paused may make a block look old.
        let age = head.timestamp.min(unix_now()).saturating_sub(block.timestamp);
        age <= YOUNG_AGE.as_secs() && head.number.saturating_sub(block.number) <= YOUNG_DEPTH
    }

    /// The headers from `newest` back, as far as they are young and at most to block `first`.
    async fn young_headers(&self, node: &Node, first: u64, newest: Header) -> Result<Vec<Header>, Fault> {
        const AT_ONCE: u64 = 16;
        let is_young = |header: &Header| header.block.number >= first && self.is_young(header.block);
        let mut headers = vec![newest];
        while let Some(oldest) = headers.last().filter(|it| is_young(it) && it.block.number > first) {
            let end = oldest.block.number;
            let earlier = Vec::from_iter((end.saturating_sub(AT_ONCE).max(first)..end).rev());
            headers.extend(node.headers(&earlier).await?);
        }
        headers.retain(is_young);
        Ok(headers)
    }

    /// Reads at least block `first`, and stops at the first failure that a smaller range would not mend.
    pub(super) async fn ranges(&self, node: &Node, first: u64, last: u64) -> Result<Ranges, Fault> {
        let (mut events, mut next, mut ranges_read, mut timeouts) = (Vec::new(), first, 0, 0);
        while next <= last && ranges_read < MAX_RANGES && (events.len() as u64) < TARGET_EVENTS {
            let span = self.span.load(Relaxed).min(node.range_limit().get());
            let at_once = if node.range_limit().is_in_doubt(span) { 1 } else { CONCURRENT_CALLS };
            let starts =
                std::iter::successors(Some(next), |start| start.checked_add(span)).take_while(|&it| it <= last);
            let ranges =
                Vec::from_iter(starts.take(at_once).map(|start| (start, start.saturating_add(span - 1).min(last))));
            let results = join_all(ranges.iter().map(|&(start, end)| self.range(node, start, end))).await;
            let (mut fullest, mut failure) = (1, None);
            for (&(start, end), result) in ranges.iter().zip(results) {
                match result {
                    Ok(found) => {
                        fullest = fullest.max(found.len() as u64);
                        events.extend(found);
                        (next, ranges_read) = (end + 1, ranges_read + 1);
                    }
                    Err(fault) => {
                        failure = Some((fault, end - start + 1));
                        break;
                    }
                }
            }
            let Some((fault, asked)) = failure else {
                if next <= last {
                    let fitting = span.saturating_mul(TARGET_EVENTS) / fullest;
                    self.span.store(fitting.clamp(1, span.saturating_mul(2)), Relaxed);
                }
                continue;
            };
            let is_about_size = calls_for_smaller_range(&fault, asked);
            if is_about_size && node.range_limit().get() >= asked {
                self.span.store(asked / 2, Relaxed);
            }
            // A node that hangs at every size must not hold up failover.
            timeouts += u32::from(matches!(fault, Fault::TimedOut(_)));
            if !is_about_size || timeouts > 1 {
                if next == first {
                    return Err(fault);
                }
                break;
            }
        }
        Ok(Ranges { events, reached: next - 1 })
    }

    /// Reads blocks by hash, which a node that lacks them refuses. A header's bloom spares the call for most.
    pub(super) async fn blocks(&self, node: &Node, headers: &[Header]) -> Result<Vec<Event>, Fault> {
        let candidates = headers.iter().filter(|header| header.may_have_logs_of(&self.contracts));
        let reads = Vec::from_iter(candidates.map(|header| self.block(node, header.block)));
        futures::stream::iter(reads).buffered(CONCURRENT_CALLS).try_concat().await
    }

    async fn block(&self, node: &Node, block: Block) -> Result<Vec<Event>, Fault> {
        match self.query(MAX_BLOCK_BYTES).fetch(node, Blocks::Exactly(block)).await {
            Err(refusal @ Fault::Refused(_)) => {
                // A node that knows `blockHash` lacks this block, and would answer a range with `[]`.
                if self.knows_block_hash(node, block).await? {
                    return Err(refusal);
                }
                let events = self.range(node, block.number, block.number).await?;
                let is_same = events.iter().all(|event| event.block.hash == block.hash);
                is_same.then_some(events).ok_or_else(|| Fault::reorged(block.number))
            }
            result => result,
        }
    }

    async fn knows_block_hash(&self, node: &Node, near: Block) -> Result<bool, Fault> {
        let older = node.header(BlockTag::Number(near.number.saturating_sub(WELL_KNOWN_DEPTH))).await?.block;
        match self.query(MAX_BLOCK_BYTES).fetch(node, Blocks::Exactly(older)).await {
            Err(Fault::Refused(_)) => Ok(false),
            result => result.map(|_| true),
        }
    }

    async fn range(&self, node: &Node, first: u64, last: u64) -> Result<Vec<Event>, Fault> {
        let max_bytes = if first == last { MAX_BLOCK_BYTES } else { MAX_RANGE_BYTES };
        let mut events = self.query(max_bytes).fetch(node, Blocks::Range(first, last)).await?;
        fill_timestamps(node, &mut events).await?;
        Ok(events)
    }

    fn query(&self, max_bytes: usize) -> LogQuery<'_> {
        LogQuery { contracts: &self.contracts, registry: self.chain.registry(), identity: None, max_bytes }
    }
}
