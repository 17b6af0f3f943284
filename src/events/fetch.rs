//! Fetching the events that one identity's history lacks.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::RangeInclusive,
    time::Instant,
};

use alloy_primitives::Address;
use futures::future::join_all;

use super::{
    abi::changedCall,
    chain::Chain,
    event::{Block, Event},
    fault::Fault,
    history::History,
    links::{IdentityState, LinkError, newest_blocks},
    logs::{Blocks, LogQuery, calls_for_smaller_range, fill_timestamps},
    rpc::{BlockTag, Call, Capability, Node},
    walk::Walk,
};

#[derive(PartialEq)]
enum RangeOutcome {
    Read,
    AskForLess,
}

/// The events gathered so far.
pub(super) struct Fetch<'a> {
    chain: &'a Chain,
    node: &'a Node,
    identity: Address,
    kept: &'a [Event],
    events: BTreeMap<(u64, u32), Event>,
    bytes: usize,
    /// The newest block of each answer. One answer comes from one fork, so its newest block vouches for the rest.
    witnesses: Vec<Block>,
    /// The most blocks to ask for at once.
    span: u64,
    /// No block is asked for by itself twice.
    asked_alone: BTreeSet<u64>,
}

impl<'a> Fetch<'a> {
    /// `kept` is still on the chain, and may have gaps.
    pub(super) fn new(chain: &'a Chain, node: &'a Node, identity: Address, kept: &'a [Event]) -> Self {
        Self {
            chain,
            node,
            identity,
            kept,
            events: kept.iter().map(|event| (event.position(), event.clone())).collect(),
            bytes: kept.iter().map(Event::value_bytes).sum(),
            witnesses: kept.last().map(|event| event.block).into_iter().collect(),
            span: node.range_limit().get(),
            asked_alone: BTreeSet::new(),
        }
    }

    /// The history that leads to `state`, which is as of `tip`.
    pub(super) async fn run(mut self, state: &IdentityState, tip: Block, final_through: u64) -> Result<History, Fault> {
        self.gather(&state.changed, tip).await?;
        self.mend(state).await?;
        // What is not final must all be from the fork that the state was read on.
        self.witnesses.retain(|block| block.number > final_through);
        if !self.witnesses.is_empty() {
            self.witnesses.push(tip);
            self.node.confirm_blocks(&self.witnesses).await?;
        }
        Ok(self.events.into_values().collect())
    }

    /// The blocks that the node's logs name, as far as it gives any. Nothing is checked.
    pub(super) async fn hints(mut self, changed: &[u64], tip: Block) -> Vec<u64> {
        if let Err(fault) = self.gather(changed, tip).await {
            tracing::debug!("{} {fault}; following the links through receipts instead", self.node.host());
        }
        self.events.values().flat_map(|event| [event.block.number, event.previous_change]).collect()
    }

    async fn gather(&mut self, changed: &[u64], tip: Block) -> Result<(), Fault> {
        let floor = self.floor(changed);
        let newest_kept = self.kept.last().map_or(0, |event| event.block.number);
        let is_news = changed.iter().any(|&block| block >= floor && block > newest_kept);
        let fits = tip.number.checked_sub(floor).is_some_and(|length| length < self.span);
        let is_read = is_news && fits && self.ask(floor..=tip.number).await? == RangeOutcome::Read;
        if is_read { Ok(()) } else { self.walk(changed, floor).await }
    }

    /// The first block that can hold something new. A contract's part begins after its own newest known event.
    fn floor(&self, changed: &[u64]) -> u64 {
        let newest = newest_blocks(self.kept, &self.chain.contracts);
        let outdated = newest.into_iter().zip(changed).filter(|(known, new)| known < new);
        let floor = outdated.map(|(known, _)| if known == 0 { 0 } else { known + 1 }).min().unwrap_or(0);
        floor.max(self.kept.first().map_or(0, |event| event.block.number)).max(self.chain.network.from_block)
    }

    /// Reads every block that a link leads to.
    async fn walk(&mut self, changed: &[u64], floor: u64) -> Result<(), Fault> {
        let mut walk = Walk::new(floor);
        let held = BTreeSet::from_iter(self.kept.iter().map(|event| event.block.number));
        let mut named =
            Vec::from_iter(self.kept.iter().map(|event| event.previous_change).chain(changed.iter().copied()));
        loop {
            named.drain(..).filter(|block| !held.contains(block)).for_each(|block| walk.want(block));
            let ranges = walk.ranges(self.span);
            if ranges.is_empty() {
                return Ok(());
            }
            let probes = if self.node.capabilities().has(Capability::OldState) { walk.probes() } else { Vec::new() };
            let began = Instant::now();
            let (answers, probed) = tokio::join!(
                join_all(ranges.iter().map(|range| self.query(range))),
                join_all(probes.into_iter().map(|block| self.changed_at(block)))
            );
            named.extend(probed.into_iter().flatten());
            if self.node.has_limited_the_rate_since(began) {
                walk.slow_down();
            }
            for (range, answer) in ranges.iter().zip(answers) {
                // It lost out to the others of its round, and stays wanted.
                if ranges.len() > 1 && matches!(answer, Err(Fault::RateLimited(_))) {
                    continue;
                }
                for event in answer.iter().flatten().filter(|event| event.previous_change < event.block.number) {
                    walk.note_event(event);
                    named.push(event.previous_change);
                }
                if self.take_in(range, answer)? == RangeOutcome::Read {
                    walk.note_read(range);
                }
            }
        }
    }

    /// The registry's `changed()` as of an old block; `None` if the node cannot tell.
    async fn changed_at(&self, block: u64) -> Option<u64> {
        let (registry, identity) = (self.chain.registry(), self.identity);
        let answer = self.node.call(Call::view(registry, &changedCall { identity }, BlockTag::Number(block))).await;
        match answer.and_then(|answer| answer.returned::<changedCall>(registry)).map(|named| named.saturating_to()) {
            Ok(named) if named <= block => Some(named),
            // The block is older than the registry.
            Err(Fault::NoCode(_)) => None,
            _ => {
                self.node.capabilities().note_lacking(Capability::OldState);
                None
            }
        }
    }

    /// Gives each block in which the link check finds a log missing one more chance, by itself.
    async fn mend(&mut self, state: &IdentityState) -> Result<(), Fault> {
        loop {
            let suspects = match state.check(self.identity, self.events.values(), &self.chain.contracts) {
                Ok(()) => return Ok(()),
                Err(LinkError::Missing(block)) => vec![block],
                // Any stored block may lack it. Of those just read, only the newest is worth another call.
                Err(LinkError::MissingTransfer { since }) => {
                    let stored = self.kept.iter().rev().map(|event| event.block.number).filter(|&block| block >= since);
                    state.changed.iter().take(1).copied().chain(stored).collect()
                }
                Err(LinkError::Stray(block)) => {
                    let reason = format!("the links from changed() do not lead to a log of block {block}");
                    return Err(Fault::Inconsistent(reason));
                }
            };
            let Some(&block) = suspects.iter().find(|block| !self.asked_alone.contains(block)) else {
                return Err(Fault::Incomplete(suspects.first().copied().unwrap_or(0)));
            };
            self.ask(block..=block).await?;
        }
    }

    async fn ask(&mut self, blocks: RangeInclusive<u64>) -> Result<RangeOutcome, Fault> {
        let answer = self.query(&blocks).await;
        self.take_in(&blocks, answer)
    }

    async fn query(&self, blocks: &RangeInclusive<u64>) -> Result<Vec<Event>, Fault> {
        let limits = self.chain.limits;
        let query = LogQuery {
            contracts: &self.chain.contracts,
            registry: self.chain.registry(),
            identity: Some(self.identity),
            max_bytes: limits.max_response_bytes(),
        };
        let mut events = query.fetch(self.node, Blocks::Range(*blocks.start(), *blocks.end())).await?;
        let is_new =
            |event: &Event| self.events.get(&event.position()).is_none_or(|it| it.block.hash != event.block.hash);
        events.retain(is_new);
        // Before the headers are fetched, which would be many.
        limits.check(self.events.len() + events.len(), 0).map_err(Fault::HistoryTooLarge)?;
        fill_timestamps(self.node, &mut events).await?;
        Ok(events)
    }

    fn take_in(
        &mut self,
        blocks: &RangeInclusive<u64>,
        answer: Result<Vec<Event>, Fault>,
    ) -> Result<RangeOutcome, Fault> {
        let span = blocks.end() - blocks.start() + 1;
        let events = match answer {
            Ok(events) => events,
            Err(fault) => {
                self.span = self.span.min(self.span_after(fault, span)?);
                return Ok(RangeOutcome::AskForLess);
            }
        };
        self.asked_alone.extend((span == 1).then_some(blocks.start()));
        self.bytes += events.iter().map(Event::value_bytes).sum::<usize>();
        self.chain.limits.check(self.events.len() + events.len(), self.bytes).map_err(Fault::HistoryTooLarge)?;
        self.witnesses.extend(events.last().map(|event| event.block));
        for event in events {
            let hash = event.block.hash;
            if let Some(replaced) = self.events.insert(event.position(), event).filter(|it| it.block.hash != hash) {
                return Err(Fault::reorged(replaced.block.number));
            }
        }
        Ok(RangeOutcome::Read)
    }

    /// The span to go on with after a range of `refused` blocks failed, unless no smaller one would help.
    fn span_after(&self, fault: Fault, refused: u64) -> Result<u64, Fault> {
        match fault {
            Fault::ResponseTooLarge(bytes) => Err(Fault::HistoryTooLarge(format!(
                "its logs take over {bytes} bytes, past the limit that max_events and max_history_bytes set"
            ))),
            // The identity's own blocks may be newer than what the node has pruned.
            Fault::Pruned(_) if refused > 1 => Ok(1),
            _ if !calls_for_smaller_range(&fault, refused) => Err(fault),
            Fault::RangeTooLarge { hint: Some(_), .. } => Ok(self.node.range_limit().get().clamp(1, refused - 1)),
            Fault::TooManyResults(_) => Ok(refused / 2),
            // Without a stated limit, following single links costs fewer calls than searching for it.
            _ => Ok(1),
        }
    }
}
