//! Following a chain: a backfill, then each new block, with rollbacks when blocks are replaced.
//!
//! alloy's canonical log stream fetches every block on its own and cannot resume from stored hashes, so it can neither
//! backfill a long chain nor notice a reorg that happened while the process was down.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_primitives::Address;
use futures::{FutureExt, Stream, StreamExt, stream::BoxStream};

use super::{
    chain::Chain,
    event::Block,
    position::{Position, SeenTip},
    rpc::{Node, Priority},
    update::Update,
};
use crate::error::Error;

/// How often a lost subscription to new blocks is tried again.
const RESUBSCRIBE_AFTER: Duration = Duration::from_secs(10);

pub(crate) struct Follower {
    position: Position,
    /// Whether to wait before the next step, because the last one reached the tip or failed.
    resting: bool,
    new_heads: Option<BoxStream<'static, ()>>,
    subscribed_at: Option<Instant>,
    /// The tip that the last step saw, if it succeeded. It descends from the cursor.
    last_tip: Option<SeenTip>,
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
        let position = Position::new(chain, contracts, from_block, checkpoints, final_through);
        Self { position, resting: false, new_heads: None, subscribed_at: None, last_tip: None }
    }

    /// Follows the configured contracts from `from_block` or, with `None`, from the block after the tip.
    pub(crate) async fn starting_at(chain: Arc<Chain>, from_block: Option<u64>) -> Result<Self, Error> {
        let contracts = chain.contracts.clone();
        if let Some(from_block) = from_block {
            return Ok(Self::new(chain, contracts, from_block, Vec::new(), 0));
        }
        let reader = &*chain;
        let tip = reader
            .connection
            .run(Priority::Background, |node| async move { reader.trusted_tip(&node).await })
            .await?
            .block;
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
        self.take_in(result)
    }

    /// Whether the last step reached the tip or failed.
    #[cfg(feature = "index")]
    pub(crate) fn is_resting(&self) -> bool {
        self.resting
    }

    /// Ends the subscription, whose pushes a provider bills, and the wait before the next step.
    #[cfg(feature = "index")]
    pub(crate) fn pause(&mut self) {
        (self.new_heads, self.subscribed_at, self.resting) = (None, None, false);
    }

    /// The cheapest step, for calling about once a minute: it reads up to the tip that the step before saw.
    #[cfg(feature = "index")]
    pub(crate) async fn trail(&mut self) -> Result<Update, Error> {
        let Some(target) = self.last_tip else { return self.next().await };
        let position = &self.position;
        let step = |node: Node| async move { position.step_to(&node, target).await };
        match position.chain.connection.run(Priority::Background, step).await.transpose() {
            None => self.next().await,
            Some(result) => {
                let result = self.take_in(result);
                self.resting = true;
                result
            }
        }
    }

    fn take_in(&mut self, result: Result<Update, Error>) -> Result<Update, Error> {
        self.last_tip = match &result {
            Ok(Update::Advance(advance)) => Some(SeenTip { block: advance.tip, at: advance.asked_at }),
            _ => None,
        };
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
