//! Following one identity's links through proved blocks. Logs only hint at which blocks to fetch at once.

use std::collections::{BTreeMap, BTreeSet};

use alloy_primitives::{Address, B256};
use futures::future::try_join_all;

use super::{ProvedEvents, ProvedState, Prover};
use crate::events::{
    chain::Chain,
    event::{Block, Event},
    fault::Fault,
    fetch::Fetch,
    history::{History, Known},
    rpc::Node,
};

/// With the tip and the chain id, a batch that most providers take.
const BLOCKS_PER_BATCH: usize = 40;
/// Bounds what false hints can cost, since they are dropped after the wave that shows them false.
const BLOCKS_PER_WAVE: usize = 3 * BLOCKS_PER_BATCH;
/// If the index does not take them, those blocks are only proved again after a restart.
const MAX_UNSTORED_BLOCKS: usize = 10_000;

pub(in crate::events) struct ProvedFetch<'a> {
    chain: &'a Chain,
    node: &'a Node,
    identity: Address,
    kept: &'a [Event],
    /// All of the identity's events in a block and a contract, where that block is known to be the chain's.
    found: BTreeMap<(u64, Address), Vec<Event>>,
}

struct Followed<'a> {
    /// The events that the links lead to, in order.
    history: Vec<&'a Event>,
    /// For each contract whose links leave what has been found, the block that they name; lowest first.
    missing: Vec<(u64, Address)>,
}

impl<'a> ProvedFetch<'a> {
    /// `kept` is proved, still on the chain, and may have gaps.
    pub(in crate::events) fn new(chain: &'a Chain, node: &'a Node, identity: Address, kept: &'a [Event]) -> Self {
        let mut fetch = Self { chain, node, identity, kept, found: BTreeMap::new() };
        fetch.take_in(kept);
        fetch
    }

    /// The whole history as of `tip`.
    pub(in crate::events) async fn run(
        mut self,
        known: &Known,
        state: &ProvedState,
        tip: Block,
    ) -> Result<History, Fault> {
        let mut hints =
            BTreeSet::from_iter(known.hints.iter().copied().chain(known.proved.iter().map(|event| event.block.number)));
        let (mut has_asked_for_logs, mut waves) = (false, 0);
        loop {
            let Followed { history, missing } = self.follow_links(&state.changed, tip)?;
            let Some(&(newest, _)) = missing.last() else { return Ok(history.into_iter().cloned().collect()) };
            // One new block after a known history needs no hint.
            let knows_enough = hints.contains(&newest) || (waves == 0 && !self.kept.is_empty());
            if !knows_enough && !std::mem::replace(&mut has_asked_for_logs, true) {
                hints.extend(
                    Fetch::new(self.chain, self.node, self.identity, self.kept).hints(&state.changed, tip).await,
                );
            }
            hints.retain(|&block| (1..=newest).contains(&block) && !self.has_any_in(block));
            let hinted = hints.iter().rev().take(BLOCKS_PER_WAVE).copied();
            let wave = Vec::from_iter(BTreeSet::from_iter(missing.iter().map(|(block, _)| *block).chain(hinted)));

            let prove = |blocks| self.prove(blocks, &known.proved, &missing, tip);
            for events in try_join_all(wave.chunks(BLOCKS_PER_BATCH).map(prove)).await?.concat() {
                self.take_in(&events);
            }
            if let Some((block, contract)) = missing.iter().find(|link| !self.found.contains_key(link)) {
                return Err(Fault::Unproved(format!(
                    "the storage or an event of {contract} names block {block}, which has no such event"
                )));
            }
            if wave.iter().any(|&block| !self.has_any_in(block)) {
                hints.clear();
            }
            waves += 1;
        }
    }

    fn follow_links(&self, changed: &[u64], tip: Block) -> Result<Followed<'_>, Fault> {
        let (mut history, mut missing) = (Vec::new(), Vec::new());
        for (&contract, &newest) in self.chain.contracts.iter().zip(changed) {
            let (mut next, mut above) = (newest, tip.number + 1);
            while next > 0 {
                if next >= above {
                    return Err(Fault::Unproved(format!("a link of {contract} leads forward, to block {next}")));
                }
                let Some(events) = self.found.get(&(next, contract)) else {
                    missing.push((next, contract));
                    break;
                };
                history.extend(events);
                (above, next) = (next, events.first().map_or(0, |event| event.previous_change));
            }
        }
        let bytes = history.iter().map(|event| event.value_bytes()).sum();
        self.chain.limits.check(history.len(), bytes).map_err(Fault::HistoryTooLarge)?;
        history.sort_by_key(|event| event.position());
        missing.sort();
        Ok(Followed { history, missing })
    }

    /// Events of the chain's blocks at `numbers`. Receipts are fetched only where no earlier proof will do.
    async fn prove(
        &self,
        numbers: &[u64],
        earlier: &[Event],
        missing: &[(u64, Address)],
        tip: Block,
    ) -> Result<Vec<History>, Fault> {
        let (chain, node) = (self.chain, self.node);
        let Some(prover) = &chain.prover else { return Ok(Vec::new()) };
        // Read first: a block that is the chain's after it has become final stays so.
        let finalized = chain.finalized();
        let unseen = Vec::from_iter(
            numbers.iter().copied().filter(|&number| earlier.iter().all(|event| event.block.number != number)),
        );
        let (canonical, mut headers) = match chain.quorum {
            Some(_) => tokio::try_join!(chain.ancestors(node, numbers, tip), chain.rehashed_headers(node, &unseen))?,
            None => {
                let mut headers = chain.rehashed_headers(node, &[numbers, &[tip.number]].concat()).await?;
                headers.pop().map(|header| chain.require_same(&header, tip)).transpose()?;
                (headers.iter().map(|header| header.block).collect(), headers)
            }
        };

        let (mut proved, mut unproved) = (Vec::new(), Vec::new());
        for block in canonical {
            match recall(prover, block.hash, earlier, missing) {
                Some(events) => proved.push(events),
                None => unproved.push(block),
            }
        }
        let lacking = Vec::from_iter(
            unproved
                .iter()
                .map(|block| block.number)
                .filter(|&number| headers.iter().all(|header| header.block.number != number)),
        );
        headers.extend(chain.rehashed_headers(node, &lacking).await?);
        let header = |block: Block| {
            let header = headers
                .iter()
                .find(|header| header.block.number == block.number)
                .ok_or_else(|| Fault::reorged(block.number))?;
            chain.require_same(header, block).map(|()| header.clone())
        };
        let fetched =
            chain.prove_receipts(prover, node, unproved.into_iter().map(header).collect::<Result<_, _>>()?).await?;

        let own = |events: &History| {
            History::from_iter(events.iter().filter(|event| event.identity == self.identity).cloned())
        };
        let own_earlier = Vec::from_iter(proved.iter().map(own));
        let all_own = own_earlier.iter().cloned().chain(fetched.iter().map(own)).collect();
        let mut unstored = prover.unstored.lock();
        if chain.network.index && unstored.len() < MAX_UNSTORED_BLOCKS {
            let is_final = |events: &History| events.first().is_some_and(|event| event.block.number <= finalized);
            unstored.extend(
                own_earlier
                    .into_iter()
                    .chain(fetched)
                    .map(|events| ProvedEvents { is_final: is_final(&events), events }),
            );
        }
        Ok(all_own)
    }

    fn take_in(&mut self, events: &[Event]) {
        let mut groups = BTreeMap::<_, Vec<Event>>::new();
        events
            .iter()
            .for_each(|event| groups.entry((event.block.number, event.contract)).or_default().push(event.clone()));
        self.found.extend(groups);
    }

    fn has_any_in(&self, block: u64) -> bool {
        self.chain.contracts.iter().any(|&contract| self.found.contains_key(&(block, contract)))
    }
}

/// What was proved before about the block with this hash, unless it lacks a contract that a link names there.
fn recall(prover: &Prover, hash: B256, earlier: &[Event], missing: &[(u64, Address)]) -> Option<History> {
    prover.blocks.lock().get(&hash).cloned().or_else(|| {
        let events = History::from_iter(earlier.iter().filter(|event| event.block.hash == hash).cloned());
        let number = events.first()?.block.number;
        let mut named = missing.iter().filter(|(block, _)| *block == number);
        named.all(|(_, contract)| events.iter().any(|event| event.contract == *contract)).then_some(events)
    })
}
