//! One configured chain: its contracts, its head, and how much of it is final.

use std::time::{Duration, Instant};

use alloy_primitives::Address;
use parking_lot::Mutex;

use super::{
    Block, Fault, Limits,
    check_queue::CheckQueue,
    rpc::{Answer, BlockTag, Call, Connection, Header, Node, Priority},
    state::StateReader,
};
use crate::{
    clock::unix_now,
    config::{Config, Network},
    error::Error,
    metrics::Metrics,
};

/// Finality moves slowly, and an old figure only means that a few more blocks are checked by hash.
const FINALITY_LIFETIME: Duration = Duration::from_secs(150);

/// The depth taken as final where a node does not know the `finalized` tag; hours on the fastest chains we know.
const ASSUMED_FINAL_DEPTH: u64 = 10_000;

/// Deeper blocks are taken as final whatever the node says, which bounds the hashes kept on a chain that never is.
const MAX_UNSETTLED_DEPTH: u64 = 100_000;

pub(crate) struct Chain {
    pub(crate) network: Network,
    pub(crate) connection: Connection,
    /// The registry, then the controllers.
    pub(crate) contracts: Vec<Address>,
    pub(crate) limits: Limits,
    pub(crate) states: StateReader,
    pub(super) checks: CheckQueue,
    seen: Mutex<Seen>,
}

#[derive(Clone, Copy, Default)]
struct Seen {
    head: Option<Block>,
    finalized: u64,
    finalized_asked: Option<Instant>,
}

/// A request for the head, which may share a batch with other calls.
pub(super) struct HeadQuery {
    before: Seen,
    asks_finality: bool,
}

impl Chain {
    pub(crate) fn new(network: Network, config: &Config, metrics: &Metrics) -> Result<Self, Error> {
        Ok(Self {
            connection: Connection::new(&network, config.timeout, metrics)?,
            contracts: [network.registry_address()?].into_iter().chain(network.controllers.iter().copied()).collect(),
            limits: Limits { max_events: config.max_events, max_bytes: config.max_history_bytes },
            states: StateReader::new(network.registry_address()?, &network.controllers),
            checks: CheckQueue::default(),
            seen: Mutex::default(),
            network,
        })
    }

    pub(crate) fn registry(&self) -> Address {
        self.contracts[0]
    }

    /// The newest block that any endpoint has shown us.
    pub(crate) fn newest_seen(&self) -> Option<Block> {
        self.seen.lock().head
    }

    /// Remembers that the chain has reached `block`, so that a node that has not is known to lag.
    pub(crate) fn note_reached(&self, block: Block) {
        let mut seen = self.seen.lock();
        if seen.head.is_none_or(|newest| !is_behind(block, newest)) {
            seen.head = Some(block);
        }
    }

    pub(crate) fn finalized(&self) -> u64 {
        self.seen.lock().finalized
    }

    /// The block that answers reflect: `confirmations` behind the head.
    pub(crate) async fn tip(&self, node: &Node) -> Result<Header, Fault> {
        self.tip_below(node, self.head(node).await?).await
    }

    pub(crate) async fn head(&self, node: &Node) -> Result<Header, Fault> {
        let (query, calls) = self.head_query();
        let mut answers = node.batch(calls).await?;
        self.accept_head(&query, || answers.take())
    }

    pub(super) async fn tip_below(&self, node: &Node, head: Header) -> Result<Header, Fault> {
        match self.network.confirmations {
            0 => Ok(head),
            depth => node.header(BlockTag::Number(head.block.number.saturating_sub(depth))).await,
        }
    }

    pub(super) fn head_query(&self) -> (HeadQuery, Vec<Call>) {
        let before = *self.seen.lock();
        let asks_finality = before.finalized_asked.is_none_or(|asked| asked.elapsed() > FINALITY_LIFETIME);
        let tags = asks_finality.then_some(BlockTag::Finalized).into_iter().chain([BlockTag::Latest]);
        (HeadQuery { before, asks_finality }, tags.map(Call::header).collect())
    }

    /// Reads the answers to [`Self::head_query`], and refuses a head that is too old.
    pub(super) fn accept_head(
        &self,
        query: &HeadQuery,
        mut next: impl FnMut() -> Result<Answer, Fault>,
    ) -> Result<Header, Fault> {
        let finalized = query.asks_finality.then(&mut next).transpose()?;
        let head = next()?.header(BlockTag::Latest)?;
        let Block { number, timestamp, .. } = head.block;
        let age = unix_now().saturating_sub(timestamp);
        if self.network.max_head_age.is_some_and(|limit| Duration::from_secs(age) > limit) {
            return Err(Fault::StaleHead { block: number, age });
        }
        if let Some(newest) = query.before.head.filter(|newest| is_behind(head.block, *newest)) {
            return Err(Fault::Lagging(format!(
                "its head is block {number}, and we have seen block {}",
                newest.number
            )));
        }
        self.note_reached(head.block);
        let mut seen = self.seen.lock();
        if let Some(answer) = finalized {
            let stated = answer.header(BlockTag::Finalized).map(|header| header.block.number);
            let finalized = stated.unwrap_or(number.saturating_sub(ASSUMED_FINAL_DEPTH));
            seen.finalized = finalized.clamp(number.saturating_sub(MAX_UNSETTLED_DEPTH), number);
            seen.finalized_asked = Some(Instant::now());
        }
        Ok(head)
    }

    /// A wrong address would pass for a contract without events.
    pub(crate) async fn require_contracts(&self, node: &Node, tip: Block) -> Result<(), Fault> {
        self.states.read(node, &[Address::ZERO], tip).await.map(drop)
    }

    pub(crate) async fn block(&self, number: u64) -> Result<Block, Error> {
        let ask = |node: Node| async move { Ok(node.header(BlockTag::Number(number)).await?.block) };
        self.connection.run(Priority::Request, ask).await
    }
}

/// A lower block with a later time is no ancestor: it heads a new fork.
fn is_behind(block: Block, newest: Block) -> bool {
    block.number < newest.number && block.timestamp <= newest.timestamp
}
