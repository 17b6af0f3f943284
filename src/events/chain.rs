//! One configured chain: its contracts, its endpoints and its head.

use alloy_primitives::Address;

use super::{
    Block, Fault, Limits,
    check_queue::CheckQueue,
    heads::{HeadQuery, Heads},
    proving::{Prover, Quorum},
    rpc::{Answer, BlockTag, Connection, Header, Node, Priority},
    state::StateReader,
};
use crate::{
    config::{Config, Network},
    error::Error,
    metrics::Metrics,
};

pub(crate) struct Chain {
    pub(crate) network: Network,
    pub(crate) connection: Connection,
    /// The registry, then the controllers.
    pub(crate) contracts: Vec<Address>,
    pub(crate) limits: Limits,
    pub(crate) states: StateReader,
    /// Present with `verify`.
    pub(crate) prover: Option<Prover>,
    /// Present with `hash_sources`.
    pub(crate) quorum: Option<Quorum>,
    pub(super) checks: CheckQueue,
    /// As the endpoints in `rpc` have shown them.
    pub(super) heads: Heads,
}

impl Chain {
    pub(crate) fn new(network: Network, config: &Config, metrics: &Metrics) -> Result<Self, Error> {
        Ok(Self {
            connection: Connection::new(&network, &network.rpc, config.timeout, metrics)?,
            contracts: [network.registry_address()?].into_iter().chain(network.controllers.iter().copied()).collect(),
            limits: Limits { max_events: config.max_events, max_bytes: config.max_history_bytes },
            states: StateReader::new(network.registry_address()?, &network.controllers),
            prover: network.verify.then(|| Prover::new(config)),
            quorum: Quorum::new(&network, config.timeout, metrics)?,
            checks: CheckQueue::default(),
            heads: Heads::new(network.head_age_limit()),
            network,
        })
    }

    pub(crate) fn registry(&self) -> Address {
        self.contracts[0]
    }

    /// The newest block that any endpoint has shown us.
    pub(crate) fn newest_seen(&self) -> Option<Block> {
        self.heads.newest()
    }

    /// Remembers that the chain has reached `block`, so that a node that has not is known to lag.
    pub(crate) fn note_reached(&self, block: Block) {
        self.heads.note_reached(block);
    }

    /// With hash sources, only they say what is final.
    pub(crate) fn finalized(&self) -> u64 {
        self.quorum.as_ref().map_or(&self.heads, |quorum| &quorum.heads).finalized()
    }

    /// `confirmations` behind the node's head.
    pub(crate) async fn tip(&self, node: &Node) -> Result<Header, Fault> {
        self.tip_below(node, self.head(node).await?).await
    }

    /// The block that a stream heads for. With hash sources it is theirs, and the node must have it.
    pub(super) async fn trusted_tip(&self, node: &Node) -> Result<Header, Fault> {
        let Some(quorum) = &self.quorum else { return self.tip(node).await };
        let head = quorum.head().await?.block;
        let tip = match self.network.confirmations {
            0 => head,
            depth => quorum.block(head.number.saturating_sub(depth)).await?.block,
        };
        let header = self.header_of(node, tip).await?;
        self.note_reached(head);
        Ok(header.summary)
    }

    pub(crate) async fn head(&self, node: &Node) -> Result<Header, Fault> {
        let query = self.heads.query();
        let mut answers = node.batch(query.calls()).await?;
        self.accept_head(&query, || answers.take())
    }

    pub(super) async fn tip_below(&self, node: &Node, head: Header) -> Result<Header, Fault> {
        match self.network.confirmations {
            0 => Ok(head),
            depth => node.header(BlockTag::Number(head.block.number.saturating_sub(depth))).await,
        }
    }

    pub(super) fn accept_head(
        &self,
        query: &HeadQuery,
        next: impl FnMut() -> Result<Answer, Fault>,
    ) -> Result<Header, Fault> {
        let (head, finalized) = query.read(next)?;
        self.heads.accept(query, head.block, finalized).map(|()| head)
    }

    /// A wrong address would pass for a contract without events.
    pub(crate) async fn require_contracts(&self, node: &Node, tip: Block) -> Result<(), Fault> {
        self.states.read(node, &[Address::ZERO], tip).await.map(drop)
    }

    /// On the node's word.
    pub(crate) async fn block(&self, number: u64) -> Result<Block, Error> {
        let ask = |node: Node| async move { Ok(node.header(BlockTag::Number(number)).await?.block) };
        self.connection.run(Priority::Request, ask).await
    }

    /// [`Self::block`] for one whose time goes into a document.
    pub(crate) async fn trusted_block(&self, number: u64) -> Result<Block, Error> {
        if self.prover.is_none() {
            return self.block(number).await;
        }
        self.connection
            .run(Priority::Request, |node: Node| async move { self.canonical_block(&node, number).await })
            .await
    }
}
