//! Bringing one identity's history up to date, fetching only what is not known already.

use std::{
    collections::{BTreeMap, HashSet},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Instant,
};

use alloy_primitives::Address;

use super::{
    Block, Chain, Change, Event, Fault, History, Known, Snapshot,
    abi::identityOwnerCall,
    links::{LinkError, check_links, newest_blocks},
    logs::{Blocks, LogQuery, calls_for_smaller_range, fill_timestamps, learn_range_limit},
    rpc::{BlockTag, Call, Node, Priority},
};
use crate::error::Error;

/// What one look at the chain says about an identity.
struct Check {
    tip: Block,
    changed: Vec<u64>,
    /// Whether the newest known event is still part of the chain, and with it all before it.
    known_holds: bool,
}

impl Chain {
    pub(crate) async fn refresh(
        &self,
        priority: Priority,
        identity: Address,
        known: &Known,
    ) -> Result<Snapshot, Error> {
        // After answers that do not fit together, every read is pinned to one block and nothing is taken as final.
        let saw_inconsistency = &AtomicBool::new(false);
        let attempt = |node: Node| async move {
            let pinned = saw_inconsistency.load(Relaxed);
            let final_through = if pinned { 0 } else { known.final_through };
            let result = self.refresh_on(&node, identity, &known.history, final_through, pinned).await;
            saw_inconsistency.fetch_or(matches!(result, Err(Fault::Inconsistent(_))), Relaxed);
            result
        };
        self.connection.run(priority, attempt).await
    }

    async fn refresh_on(
        &self,
        node: &Node,
        identity: Address,
        known: &History,
        final_through: u64,
        pinned: bool,
    ) -> Result<Snapshot, Fault> {
        let checked_at = Instant::now();
        let unsettled = known.last().map(|event| event.block).filter(|block| block.number > final_through);
        let Check { tip, changed, known_holds } = self.check(node, identity, unsettled, pinned).await?;
        let keep_through = if known_holds { tip.number } else { final_through.min(tip.number) };
        let kept = &known[..known.partition_point(|event| event.block.number <= keep_through)];
        let final_through = self.finalized().max(final_through).min(tip.number);
        let history = if kept.len() == known.len() && check_links(kept.iter(), &self.contracts, &changed).is_ok() {
            known.clone()
        } else {
            let mut fetch = Fetch::new(self, node, identity, kept);
            fetch.complete(kept, &changed, tip).await?;
            fetch.confirm(tip, final_through).await?
        };
        Ok(Snapshot { history, block: tip, final_through, checked_at })
    }

    /// One round trip, unless the reads have to be pinned to a block whose number must be learned first.
    async fn check(
        &self,
        node: &Node,
        identity: Address,
        unsettled: Option<Block>,
        pinned: bool,
    ) -> Result<Check, Fault> {
        if !pinned && self.network.confirmations == 0 {
            let (query, mut calls) = self.head_query();
            calls.extend(self.identity_calls(identity, BlockTag::Latest, unsettled));
            let mut answers = node.batch(calls).await?;
            let tip = self.accept_head(&query, || answers.take())?.block;
            let check = self.read_check(tip, unsettled, || answers.take())?;
            // Otherwise a block arrived between the calls.
            if check.changed.iter().all(|&block| block <= tip.number) {
                return Ok(check);
            }
        }
        let tip = self.tip(node).await?.block;
        let mut answers = node.batch(self.identity_calls(identity, BlockTag::Number(tip.number), unsettled)).await?;
        let check = self.read_check(tip, unsettled, || answers.take())?;
        match check.changed.iter().find(|&&block| block > tip.number) {
            Some(block) => Err(Fault::Inconsistent(format!("changed() names block {block}, which is past its head"))),
            None => Ok(check),
        }
    }

    fn identity_calls(&self, identity: Address, at: BlockTag, unsettled: Option<Block>) -> Vec<Call> {
        let header = unsettled.map(|block| Call::header(BlockTag::Number(block.number)));
        self.changed_calls(identity, at).chain(header).collect()
    }

    fn read_check(
        &self,
        tip: Block,
        unsettled: Option<Block>,
        mut next: impl FnMut() -> Result<super::rpc::Answer, Fault>,
    ) -> Result<Check, Fault> {
        let changed = self.read_changed(&mut next)?;
        let known_holds = match unsettled {
            Some(block) if block.number > tip.number => false,
            Some(block) => next()?.header(BlockTag::Number(block.number))?.block.hash == block.hash,
            None => true,
        };
        Ok(Check { tip, changed, known_holds })
    }
}

#[derive(PartialEq)]
enum RangeOutcome {
    Read,
    AskForLess,
}

/// The events gathered so far.
struct Fetch<'a> {
    chain: &'a Chain,
    node: &'a Node,
    identity: Address,
    events: BTreeMap<(u64, u32), Event>,
    bytes: usize,
    /// The newest block of each answer. One answer comes from one fork, so its newest block vouches for the rest.
    witnesses: Vec<Block>,
    /// The most blocks to ask for at once.
    span: u64,
}

impl<'a> Fetch<'a> {
    fn new(chain: &'a Chain, node: &'a Node, identity: Address, kept: &[Event]) -> Self {
        Self {
            chain,
            node,
            identity,
            events: kept.iter().map(|event| (event.position(), event.clone())).collect(),
            bytes: kept.iter().map(Event::value_bytes).sum(),
            witnesses: kept.last().map(|event| event.block).into_iter().collect(),
            span: node.range_limit(),
        }
    }

    /// Asks for everything new at once if the node allows it, then for whatever block the link check finds missing.
    async fn complete(&mut self, kept: &[Event], changed: &[u64], tip: Block) -> Result<(), Fault> {
        let contracts = &self.chain.contracts;
        let from_block = self.chain.network.from_block;
        // A contract's part begins after its own newest known event.
        let outdated = newest_blocks(kept, contracts).into_iter().zip(changed).filter(|(known, new)| known < new);
        let floor = outdated.map(|(known, _)| if known == 0 { 0 } else { known + 1 }).min().unwrap_or(0);
        let floor = floor.max(kept.first().map_or(0, |event| event.block.number)).max(from_block);
        let mut covered_from = u64::MAX;
        let is_news =
            changed.iter().any(|&block| block >= floor && kept.last().is_none_or(|last| block > last.block.number));
        if is_news
            && tip.number.checked_sub(floor).is_some_and(|length| length < self.span)
            && self.ask(floor, tip.number).await? == RangeOutcome::Read
        {
            covered_from = floor;
        }
        let mut asked_alone = HashSet::new();
        loop {
            let missing = match check_links(self.events.values(), contracts, changed) {
                Ok(()) => return Ok(()),
                Err(LinkError::Missing(block)) => block,
                Err(LinkError::Stray(block)) => {
                    return Err(Fault::Inconsistent(format!(
                        "the links from changed() do not lead to a log of block {block}"
                    )));
                }
            };
            // A block that a range should have brought gets one more chance, by itself.
            let reach = if missing >= covered_from { 0 } else { self.span - 1 };
            let first = missing.saturating_sub(reach).max(floor).min(missing);
            if first == missing && !asked_alone.insert(missing) {
                return Err(Fault::Incomplete(missing));
            }
            if self.ask(first, missing).await? == RangeOutcome::Read {
                covered_from = covered_from.min(first);
            }
        }
    }

    async fn ask(&mut self, first: u64, last: u64) -> Result<RangeOutcome, Fault> {
        let limits = self.chain.limits;
        let query = LogQuery {
            contracts: &self.chain.contracts,
            registry: self.chain.registry(),
            identity: Some(self.identity),
            max_bytes: limits.max_response_bytes(),
        };
        let span = last - first + 1;
        let mut events = match query.fetch(self.node, Blocks::Range(first, last)).await {
            Ok(events) => events,
            Err(Fault::ResponseTooLarge(bytes)) => {
                let reason = format!(
                    "its logs take over {bytes} bytes, past the limit that max_events and max_history_bytes set"
                );
                return Err(Fault::HistoryTooLarge(reason));
            }
            // The identity's own blocks may be newer than what the node has pruned.
            Err(Fault::Pruned(_)) if span > 1 => {
                self.span = 1;
                return Ok(RangeOutcome::AskForLess);
            }
            Err(fault) if calls_for_smaller_range(&fault, span) => {
                learn_range_limit(self.node, &fault, span);
                // Without a stated limit, following single links costs fewer calls than searching for it.
                self.span = match fault {
                    Fault::RangeTooLarge { hint: Some(_), .. } => self.node.range_limit().min(span - 1),
                    Fault::TooManyResults(_) => span / 2,
                    _ => 1,
                };
                return Ok(RangeOutcome::AskForLess);
            }
            Err(fault) => return Err(fault),
        };
        events.retain(|event| {
            self.events.get(&event.position()).is_none_or(|known| known.block.hash != event.block.hash)
        });
        self.bytes += events.iter().map(Event::value_bytes).sum::<usize>();
        limits.check(self.events.len() + events.len(), self.bytes).map_err(Fault::HistoryTooLarge)?;
        fill_timestamps(self.node, &mut events).await?;
        self.witnesses.extend(events.last().map(|event| event.block));
        for event in events {
            if let Some(replaced) = self.events.insert(event.position(), event) {
                return Err(Fault::reorged(replaced.block.number));
            }
        }
        Ok(RangeOutcome::Read)
    }

    /// Checks that what is not final is all from the chain that the node has now. The owner is compared as well, since
    /// links cannot reveal an omitted transfer that followed another event in its block.
    async fn confirm(mut self, tip: Block, final_through: u64) -> Result<History, Fault> {
        self.witnesses.retain(|block| block.number > final_through);
        if let Some(newest) = self.witnesses.iter().map(|block| block.number).max() {
            let (identity, registry) = (self.identity, self.chain.registry());
            let owner = Call::view(registry, &identityOwnerCall { identity }, BlockTag::Number(tip.number));
            let headers = self.witnesses.iter().map(|block| Call::header(BlockTag::Number(block.number)));
            let mut answers = self.node.batch(headers.chain([owner]).collect()).await?;
            for block in &self.witnesses {
                let canonical = answers.take()?.header(BlockTag::Number(block.number))?.block;
                if canonical.hash != block.hash || (block.number == tip.number && block.hash != tip.hash) {
                    return Err(Fault::reorged(block.number));
                }
            }
            if answers.take()?.returned::<identityOwnerCall>(registry)? != self.owner() {
                return Err(Fault::Incomplete(newest));
            }
        }
        Ok(self.events.into_values().collect())
    }

    /// The owner as the registry sees it, for which the zero address means the identity itself.
    fn owner(&self) -> Address {
        let newest = self.events.values().rev().find_map(|event| match event.change {
            Change::Owner { owner } => Some(owner),
            _ => None,
        });
        newest.filter(|owner| !owner.is_zero()).unwrap_or(self.identity)
    }
}
