//! Where a stream stands on the chain, and one step from there: forwards, or back to before a reorg.

use std::{sync::Arc, time::Instant};

use alloy_primitives::Address;

use super::{
    chain::Chain,
    event::{Block, Event},
    fault::Fault,
    rpc::{BlockTag, Header, Node},
    scan::{Scanned, Scanner},
    update::{Advance, Update},
};

/// This close to the head a load balancer's nodes differ, so logs are asked for by block hash.
const BLOCKS_BY_HASH: u64 = 8;

pub(super) struct Position {
    pub(super) chain: Arc<Chain>,
    scanner: Scanner,
    from_block: u64,
    /// Blocks that were read, oldest first: the newest final one, and those after it.
    checkpoints: Vec<Block>,
    final_through: u64,
    /// Whether the contracts were seen to exist.
    pub(super) contracts_checked: bool,
}

#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "index"), expect(dead_code, reason = "only the index idles"))]
pub(super) struct SeenTip {
    pub(super) block: Block,
    pub(super) at: Instant,
}

impl Position {
    /// Starts after the last of `checkpoints`, or at `from_block` if there are none.
    pub(super) fn new(
        chain: Arc<Chain>,
        contracts: Vec<Address>,
        from_block: u64,
        checkpoints: Vec<Block>,
        final_through: u64,
    ) -> Self {
        let scanner = Scanner::new(chain.clone(), contracts);
        Self { chain, scanner, from_block, checkpoints, final_through, contracts_checked: false }
    }

    pub(super) fn apply(&mut self, update: &Update) {
        match update {
            Update::Rollback { from_block } => self.checkpoints.retain(|block| block.number < *from_block),
            Update::Advance(advance) => {
                advance.extend_checkpoints(&mut self.checkpoints);
                self.final_through = advance.final_through;
            }
        }
    }

    pub(super) async fn step(&self, node: &Node) -> Result<Update, Fault> {
        let asked_at = Instant::now();
        let tip = self.chain.trusted_tip(node).await?;
        if !self.contracts_checked {
            self.chain.require_contracts(node, tip.block).await?;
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
                let Scanned { events, through } = self.scanner.scan(node, next, finalized).await?;
                (events, through)
            }
            Some(_) => self.read_unsettled(node, next, tip).await?,
        };
        // A checkpoint from a lying node's fork would stop the stream for good, once it is final.
        if through != tip.block
            && self.chain.quorum.is_some()
            && self.chain.canonical_block(node, through.number).await? != through
        {
            return Err(Fault::Unproved(format!(
                "its block {} is not the one that the hash sources agree on",
                through.number
            )));
        }
        let final_through = finalized.min(through.number).max(self.final_through);
        Ok(Update::Advance(Advance { events, through, tip: tip.block, final_through, asked_at }))
    }

    /// `None` if an ordinary step is needed: after a reorg, or when the cursor is far behind.
    #[cfg(feature = "index")]
    pub(super) async fn step_to(&self, node: &Node, target: SeenTip) -> Result<Option<Update>, Fault> {
        /// No node prunes blocks that are this recent, so they are not tested for it.
        const RECENT_SECONDS: u64 = 600;
        let asked_at = Instant::now();
        let tip = self.chain.trusted_tip(node).await?.block;
        let Some(&cursor) = self.checkpoints.last() else { return Ok(None) };
        let (first, last) = (cursor.number + 1, target.block.number);
        if tip.number < last || tip.timestamp.saturating_sub(cursor.timestamp) > RECENT_SECONDS {
            return Ok(None);
        }
        let (events, reached) = if first > last {
            (Vec::new(), last)
        } else if target.at.elapsed() < super::scan::YOUNG_AGE && self.scanner.is_young(target.block) {
            let Scanned { events, through } = self.scanner.scan(node, first, last).await?;
            (events, through.number)
        } else {
            let super::scan::Ranges { events, reached } = self.scanner.ranges(node, first, last).await?;
            (events, reached)
        };
        let named = Vec::from_iter(events.iter().map(|event| event.block).chain([target.block]));
        match node.confirm_blocks(&named).await {
            Ok(()) if reached == last => {
                let final_through = self.chain.finalized().min(last).max(self.final_through);
                Ok(Some(Update::Advance(Advance { events, through: target.block, tip, final_through, asked_at })))
            }
            Ok(()) | Err(Fault::Inconsistent(_)) => Ok(None),
            Err(fault) => Err(fault),
        }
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
        self.scanner.blocks(node, &headers).await
    }

    /// Reads ranges that are not final. Every block that they name must still be on the chain afterwards, and so must
    /// the tip seen before, which shows that no reorg slipped in between.
    async fn read_unsettled(&self, node: &Node, next: u64, tip: Header) -> Result<(Vec<Event>, Block), Fault> {
        let last_by_range = tip.block.number - BLOCKS_BY_HASH;
        let Scanned { mut events, through } = self.scanner.scan(node, next, last_by_range).await?;
        let named = events.iter().map(|event| event.block).chain(self.checkpoints.last().copied()).chain([tip.block]);
        node.confirm_blocks(&Vec::from_iter(named)).await?;
        if through.number < last_by_range {
            return Ok((events, through));
        }
        // In the same step, or a fast chain's tip would always stay ahead.
        events.extend(self.read_by_hash(node, Some(through), tip).await?);
        Ok((events, tip.block))
    }
}
