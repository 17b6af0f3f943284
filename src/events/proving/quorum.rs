//! Asking the hash sources which blocks are the chain's. A minority that is ahead, behind, forked or down changes nothing.

use std::{
    cmp::Reverse,
    time::{Duration, Instant},
};

use futures::{StreamExt, stream::FuturesUnordered};
use parking_lot::Mutex;

use crate::{
    config::Network,
    error::Error,
    events::{
        event::Block,
        fault::Fault,
        heads::{HeadQuery, Heads},
        rpc::{Connection, Node},
    },
    metrics::Metrics,
};

/// How long the last sources are waited for, when they could raise the head by no more than [`NEAR`] blocks.
const GRACE: Duration = Duration::from_secs(1);
const NEAR: u64 = 2;
/// A source that has missed its grace gets a shorter one, until it answers or for this long.
const LATENESS_LIFETIME: Duration = Duration::from_secs(30);
const SHORT_GRACE: Duration = Duration::from_millis(250);
/// How often the sources are asked while they have yet to get a block.
pub(super) const CATCH_UP_POLL: Duration = Duration::from_millis(200);
/// How far below the lowest head an agreed block is looked for, while the sources are amid a reorg.
const MAX_FORK_DEPTH: u64 = 2;

pub(crate) struct Quorum {
    sources: Vec<Source>,
    needed: usize,
    /// Apart from the endpoints' own, since those are often a block ahead, and may lie.
    pub(in crate::events) heads: Heads,
}

struct Source {
    node: Node,
    late_at: Mutex<Option<Instant>>,
}

#[derive(Clone, Copy)]
pub(crate) struct Agreed {
    pub(crate) block: Block,
    /// How many sources had named it when that was enough.
    pub(crate) sources: usize,
}

/// What one source says of the head.
struct Claim {
    head: Block,
    finalized: Option<u64>,
}

impl Quorum {
    pub(in crate::events) fn new(
        network: &Network,
        timeout: Duration,
        metrics: &Metrics,
    ) -> Result<Option<Self>, Error> {
        let connection = Connection::new(network, &network.hash_sources, timeout, metrics)?;
        let sources = Vec::from_iter(connection.nodes().map(|node| Source { node, late_at: Mutex::default() }));
        Ok((!sources.is_empty()).then(|| Self {
            sources,
            needed: network.quorum(),
            heads: Heads::new(network.head_age_limit()),
        }))
    }

    pub(crate) fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.sources.iter().map(|source| &source.node)
    }

    /// The newest block on which enough agree, unless it is too old.
    pub(crate) async fn head(&self) -> Result<Agreed, Fault> {
        let (query, began) = (self.heads.query(), Instant::now());
        loop {
            let claims = self.claims(&query).await?;
            let agreed = self.newest_agreed(&claims).await?;
            let mut finalized = Vec::from_iter(claims.iter().map(|claim| claim.finalized));
            finalized.sort_by_key(|number| Reverse(*number));
            match self.heads.accept(&query, agreed.block, finalized.get(self.needed - 1).copied().flatten()) {
                Ok(()) => return Ok(agreed),
                // One that was ahead has gone, and we never go back: the others get time to catch up.
                Err(Fault::Lagging(_)) if self.nodes().all(|node| began.elapsed() < node.call_timeout()) => {
                    tokio::time::sleep(CATCH_UP_POLL).await
                }
                Err(fault) => return Err(Fault::NoQuorum(format!("the quorum {fault}"))),
            }
        }
    }

    pub(crate) async fn block(&self, number: u64) -> Result<Agreed, Fault> {
        self.blocks(&[number]).await?.pop().ok_or_else(|| self.no_agreement(number, &[]))
    }

    /// Ends as soon as enough sources have given the same blocks at all of these heights.
    pub(crate) async fn blocks(&self, numbers: &[u64]) -> Result<Vec<Agreed>, Fault> {
        let mut asking = FuturesUnordered::from_iter(self.sources.iter().map(|Source { node, .. }| async move {
            let headers = node.headers(numbers).await;
            (node, headers.map(|headers| Vec::from_iter(headers.iter().map(|header| header.block))))
        }));
        let (mut answers, mut failures) = (Vec::new(), Vec::new());
        while let Some((node, answer)) = asking.next().await {
            let blocks = match answer {
                Ok(blocks) => blocks,
                Err(fault) => {
                    failures.push(format!("{} {fault}", node.host()));
                    continue;
                }
            };
            let sources = 1 + answers.iter().filter(|earlier| **earlier == blocks).count();
            if sources >= self.needed {
                return Ok(blocks.into_iter().map(|block| Agreed { block, sources }).collect());
            }
            answers.push(blocks);
        }
        Err(self.no_agreement(numbers.iter().copied().max().unwrap_or(0), &failures))
    }

    async fn newest_agreed(&self, claims: &[Claim]) -> Result<Agreed, Fault> {
        // Only a height that enough have reached can be agreed on.
        let mut heights = Vec::from_iter(claims.iter().skip(self.needed - 1).map(|claim| claim.head.number));
        let lowest = heights.last().copied().unwrap_or(0);
        heights.extend((1..=MAX_FORK_DEPTH).map(|depth| lowest.saturating_sub(depth)));
        heights.dedup();
        let mut failure = self.no_agreement(lowest, &[]);
        for height in heights {
            let count = |block: Block| claims.iter().filter(|claim| claim.head == block).count();
            let heads = claims.iter().filter(|claim| claim.head.number == height);
            let outright = heads
                .map(|claim| Agreed { block: claim.head, sources: count(claim.head) })
                .find(|it| it.sources >= self.needed);
            match if let Some(agreed) = outright { Ok(agreed) } else { self.block(height).await } {
                Ok(agreed) => return Ok(agreed),
                Err(fault) => failure = fault,
            }
        }
        Err(failure)
    }

    /// Enough of them, highest first.
    async fn claims(&self, query: &HeadQuery) -> Result<Vec<Claim>, Fault> {
        let mut asking = FuturesUnordered::from_iter(self.sources.iter().enumerate().map(
            |(source, Source { node, .. })| async move {
                let claim = node.batch(query.calls()).await.and_then(|mut answers| query.read(|| answers.take()));
                node.note_outcome(&claim);
                (source, claim.map(|(head, finalized)| Claim { head: head.block, finalized }))
            },
        ));
        let (mut claims, mut failures) = (Vec::<Claim>::new(), Vec::new());
        let mut silent = Vec::from_iter(0..self.sources.len());
        loop {
            let wait = self.time_to_wait(&claims, &silent);
            let Ok(next) = tokio::time::timeout(wait.unwrap_or(Duration::MAX), asking.next()).await else {
                if wait == Some(GRACE) {
                    silent.iter().for_each(|&source| *self.sources[source].late_at.lock() = Some(Instant::now()));
                }
                break;
            };
            let Some((source, claim)) = next else { break };
            silent.retain(|other| *other != source);
            *self.sources[source].late_at.lock() = None;
            match claim {
                Ok(claim) => claims.push(claim),
                Err(fault) => failures.push(format!("{} {fault}", self.sources[source].node.host())),
            }
            claims.sort_by_key(|claim| Reverse(claim.head.number));
        }
        if claims.len() < self.needed {
            let (answered, needed) = (claims.len(), self.needed);
            return Err(Fault::NoQuorum(format!(
                "{answered} of the {needed} needed have answered; {}",
                failures.join("; ")
            )));
        }
        Ok(claims)
    }

    /// `None` while the silent sources' answers could matter much.
    fn time_to_wait(&self, claims: &[Claim], silent: &[usize]) -> Option<Duration> {
        let reached = claims.get(self.needed - 1)?.head;
        // If all the silent ones were higher than anyone so far, this would be the height that enough have reached.
        let at_best = claims.get((self.needed - 1).saturating_sub(silent.len()))?.head;
        let is_late = |source: &usize| {
            self.sources[*source].late_at.lock().is_some_and(|time| time.elapsed() < LATENESS_LIFETIME)
        };
        match at_best.number - reached.number {
            0 if at_best == reached && silent.len() < self.needed => Some(Duration::ZERO),
            ..=NEAR => Some(if silent.iter().all(is_late) { SHORT_GRACE } else { GRACE }),
            _ => None,
        }
    }

    fn no_agreement(&self, number: u64, failures: &[String]) -> Fault {
        let causes = String::from_iter(failures.iter().map(|failure| format!("; {failure}")));
        Fault::NoQuorum(format!("fewer than {} agree on block {number}{causes}", self.needed))
    }
}
