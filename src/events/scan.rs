//! Reading every identity's events from a stretch of blocks, in concurrent ranges that adapt to the node.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use alloy_primitives::Address;
use futures::future::join_all;

use super::{
    Block, Event, Fault,
    logs::{Blocks, LogQuery, calls_for_smaller_range, fill_timestamps, learn_range_limit},
    rpc::{BlockTag, Node},
};

/// Ranges asked for at once; few enough to stay under a public endpoint's burst limit.
const CONCURRENT_RANGES: u64 = 4;
/// The first range; it doubles from here while answers stay small.
const FIRST_SPAN: u64 = 500;
/// The events that a range aims at, which bounds memory however long the chain is.
const TARGET_EVENTS: u64 = 5000;
/// A range with more is split.
const MAX_RANGE_BYTES: usize = 32 << 20;
/// A single block cannot be split. At 8 gas a byte, this is the logs of a billion gas.
const MAX_BLOCK_BYTES: usize = 256 << 20;
/// Every node of a load balancer's pool has a block this deep.
const WELL_KNOWN_DEPTH: u64 = 64;

pub(crate) struct Scanner {
    pub(super) contracts: Vec<Address>,
    registry: Address,
    span: AtomicU64,
}

pub(crate) struct Scanned {
    pub(crate) events: Vec<Event>,
    /// The last block that was read.
    pub(crate) reached: u64,
}

impl Scanner {
    pub(crate) fn new(registry: Address, contracts: Vec<Address>) -> Self {
        Self { contracts, registry, span: AtomicU64::new(FIRST_SPAN) }
    }

    /// Reads from block `first` on, and at most to `last`.
    pub(crate) async fn wave(&self, node: &Node, first: u64, last: u64) -> Result<Scanned, Fault> {
        let mut timed_out = false;
        loop {
            let span = self.span.load(Relaxed).min(node.range_limit());
            let ranges: Vec<(u64, u64)> = (0..CONCURRENT_RANGES)
                .map(|position| first.saturating_add(position.saturating_mul(span)))
                .take_while(|&start| start <= last)
                .map(|start| (start, start.saturating_add(span - 1).min(last)))
                .collect();
            let results = join_all(ranges.iter().map(|&(start, end)| self.range(node, start, end))).await;
            let (mut events, mut reached, mut fullest, mut refused) = (Vec::new(), None, 1, None);
            for (&(start, end), result) in ranges.iter().zip(results) {
                match result {
                    Ok(found) => {
                        fullest = fullest.max(found.len() as u64);
                        events.extend(found);
                        reached = Some(end);
                    }
                    Err(fault) => {
                        refused = Some((fault, end - start + 1));
                        break;
                    }
                }
            }
            match refused {
                Some((fault, asked)) if calls_for_smaller_range(&fault, asked) => {
                    learn_range_limit(node, &fault, asked);
                    self.span.store(asked / 2, Relaxed);
                    // A node that hangs at every size must not hold up failover.
                    if matches!(fault, Fault::TimedOut(_)) && std::mem::replace(&mut timed_out, true) {
                        return Err(fault);
                    }
                }
                Some((fault, _)) if reached.is_none() => return Err(fault),
                Some(_) => {}
                None if last - first >= span => {
                    let fitting = span.saturating_mul(TARGET_EVENTS) / fullest;
                    self.span.store(fitting.clamp(1, span.saturating_mul(2)), Relaxed);
                }
                None => {}
            }
            if let Some(reached) = reached {
                return Ok(Scanned { events, reached });
            }
        }
    }

    pub(super) async fn block(&self, node: &Node, block: Block) -> Result<Vec<Event>, Fault> {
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
        LogQuery { contracts: &self.contracts, registry: self.registry, identity: None, max_bytes }
    }
}
