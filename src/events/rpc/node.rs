//! Calls to one endpoint within its batch and rate limits.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_primitives::U64;
use futures::stream::BoxStream;
use serde_json::json;
use tokio::sync::SemaphorePermit;

use super::{
    Answer, BlockTag, Call, Header, Priority,
    endpoint::Endpoint,
    jittered,
    limits::{Capabilities, RangeLimit},
    refusal::leading_number,
};
use crate::events::{Block, Fault};

/// Holds a full batch of headers from a busy chain, each with its list of transaction hashes.
const MAX_RESPONSE_BYTES: usize = 16 << 20;
/// After this many rate limits in a row, about three seconds' worth, the endpoint counts as failed.
const MAX_RATE_LIMITS: u32 = 5;

/// The same for a provider's outages, with a pause that doubles from the first.
const MAX_OUTAGES: u32 = 3;
const OUTAGE_PAUSE: Duration = Duration::from_millis(25);
/// Pruning moves on with the chain, so a node is tested again after this long.
const KEPT_LOGS_LIFETIME: Duration = Duration::from_secs(60);

/// The endpoint that one attempt at an operation runs against.
#[derive(Clone)]
pub(crate) struct Node {
    endpoint: Arc<Endpoint>,
    priority: Priority,
    when_busy: WhenBusy,
}

/// What to do about a rate limit, an outage, or a queue that is stuck.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WhenBusy {
    Wait,
    FailOver,
}

impl Node {
    pub(super) fn new(endpoint: Arc<Endpoint>, priority: Priority, when_busy: WhenBusy) -> Self {
        Self { endpoint, priority, when_busy }
    }

    pub(crate) fn host(&self) -> &str {
        &self.endpoint.host
    }

    pub(crate) fn range_limit(&self) -> &RangeLimit {
        &self.endpoint.range_limit
    }

    pub(crate) fn capabilities(&self) -> &Capabilities {
        &self.endpoint.capabilities
    }

    pub(crate) fn has_limited_the_rate_since(&self, moment: Instant) -> bool {
        self.endpoint.was_paused_since(moment)
    }

    pub(crate) fn is_known_to_keep_logs_from(&self, block: u64) -> bool {
        self.endpoint.keeps_logs_from.get().is_some_and(|oldest| oldest <= block)
    }

    pub(crate) fn note_keeps_logs_from(&self, block: u64) {
        self.endpoint.keeps_logs_from.set(block, KEPT_LOGS_LIFETIME);
    }

    pub(crate) async fn call(&self, call: Call) -> Result<Answer, Fault> {
        self.call_within(call, MAX_RESPONSE_BYTES).await
    }

    pub(crate) async fn call_within(&self, call: Call, max_bytes: usize) -> Result<Answer, Fault> {
        self.checked_batch(vec![call], max_bytes).await?.take()
    }

    /// As few round trips as the endpoint allows. A balancer may give each call to another node.
    pub(crate) async fn batch(&self, calls: Vec<Call>) -> Result<Answers, Fault> {
        self.checked_batch(calls, MAX_RESPONSE_BYTES).await
    }

    pub(crate) async fn batch_within(&self, calls: Vec<Call>, max_bytes: usize) -> Result<Answers, Fault> {
        self.checked_batch(calls, max_bytes).await
    }

    /// For a node that is used without failover, so that its failures and recovery are logged too.
    pub(crate) fn note_outcome<T>(&self, outcome: &Result<T, Fault>) {
        match outcome {
            Ok(_) => self.endpoint.succeeded(),
            Err(fault) => self.endpoint.failed(fault),
        }
    }

    pub(crate) fn call_timeout(&self) -> Duration {
        self.endpoint.call_timeout
    }

    pub(crate) async fn header(&self, tag: BlockTag) -> Result<Header, Fault> {
        self.call(Call::header(tag)).await?.header(tag)
    }

    pub(crate) async fn headers(&self, numbers: &[u64]) -> Result<Vec<Header>, Fault> {
        let tags = || numbers.iter().copied().map(BlockTag::Number);
        let mut answers = self.batch(tags().map(Call::header).collect()).await?;
        tags().map(|tag| answers.take()?.header(tag)).collect()
    }

    /// Fails unless each of `blocks` is on this node's chain.
    pub(crate) async fn confirm_blocks(&self, blocks: &[Block]) -> Result<(), Fault> {
        let mut blocks = blocks.to_vec();
        blocks.dedup();
        let headers = self.headers(&Vec::from_iter(blocks.iter().map(|block| block.number))).await?;
        let replaced = blocks.iter().zip(headers).find(|(block, header)| block.hash != header.block.hash);
        replaced.map_or(Ok(()), |(block, _)| Err(Fault::reorged(block.number)))
    }

    /// Ticks at each new block, if this endpoint can push them.
    pub(crate) async fn new_heads(&self) -> Option<BoxStream<'static, ()>> {
        #[cfg(feature = "ws")]
        if let super::transport::Transport::Alloy(alloy) = &self.endpoint.transport {
            return tokio::time::timeout(self.endpoint.call_timeout, alloy.new_heads()).await.ok().flatten();
        }
        None
    }

    /// The chain id rides along when it is due, so that checking it costs no round trip.
    async fn checked_batch(&self, mut calls: Vec<Call>, max_bytes: usize) -> Result<Answers, Fault> {
        let check = self.endpoint.needs_chain_id_check();
        if check {
            calls.insert(0, Call::new("eth_chainId", json!([])));
        }
        let mut answers = Answers(self.send_all(&calls, max_bytes).await?.into_iter());
        if check {
            self.endpoint.check_chain_id(answers.take()?.parse::<U64>()?.to())?;
        }
        Ok(answers)
    }

    /// Calls that are turned away for the moment are sent again.
    async fn send_all(&self, calls: &[Call], max_bytes: usize) -> Result<Vec<Answer>, Fault> {
        let mut answers: Vec<Option<Answer>> = calls.iter().map(|_| None).collect();
        // Both count round trips in a row that answered nothing.
        let (mut rate_limits, mut outages) = (0, 0);
        loop {
            // One call that a balancer cannot place may fail its whole batch, so an outage halves the next one.
            let limit = usize::try_from(self.endpoint.batch_limit.get()).unwrap_or(usize::MAX);
            let size = (limit >> outages).max(1);
            let open: Vec<usize> = (0..calls.len()).filter(|&call| answers[call].is_none()).take(size).collect();
            if open.is_empty() {
                return Ok(answers.into_iter().flatten().collect());
            }
            let reply = {
                let _permit = self.queue().await?;
                self.wait_out_pause().await?;
                self.endpoint.round_trip(&Vec::from_iter(open.iter().map(|&call| &calls[call])), max_bytes).await
            };
            let mut refusal = reply.answers.as_ref().err().cloned();
            for (&call, answer) in open.iter().zip(reply.answers.unwrap_or_default()) {
                match answer.0 {
                    Err(fault @ (Fault::RateLimited(_) | Fault::BatchTooLarge(_) | Fault::Unavailable(_))) => {
                        refusal.get_or_insert(fault);
                    }
                    _ => {
                        answers[call] = Some(answer);
                        (rate_limits, outages) = (0, 0);
                    }
                }
            }
            match refusal {
                None => {}
                Some(fault @ Fault::RateLimited(_)) => {
                    self.endpoint.pause(reply.retry_after, rate_limits);
                    rate_limits += 1;
                    if self.when_busy == WhenBusy::FailOver || rate_limits > MAX_RATE_LIMITS {
                        return Err(fault);
                    }
                }
                Some(Fault::Unavailable(_)) if self.when_busy == WhenBusy::Wait && outages < MAX_OUTAGES => {
                    tokio::time::sleep(jittered(OUTAGE_PAUSE * (1 << outages))).await;
                    outages += 1;
                }
                // A node without batches answers one with a single error of no particular kind.
                Some(Fault::BatchTooLarge(message) | Fault::Refused(message)) if open.len() > 1 => {
                    let hint = message.split(' ').find_map(leading_number).filter(|&calls| calls > 0);
                    self.endpoint.batch_limit.shrink(open.len() as u64, hint);
                }
                Some(fault) => return Err(fault),
            }
        }
    }

    async fn queue(&self) -> Result<Option<SemaphorePermit<'_>>, Fault> {
        if self.priority == Priority::Background {
            return Ok(None);
        }
        let joined = Instant::now();
        let permit = tokio::time::timeout(self.endpoint.call_timeout, self.endpoint.permits.acquire()).await;
        if (self.when_busy == WhenBusy::FailOver || permit.is_err()) && self.endpoint.has_timed_out_since(joined) {
            return Err(Fault::TimedOut(self.endpoint.call_timeout));
        }
        permit.map(Result::ok).map_err(|_| Fault::Congested)
    }

    async fn wait_out_pause(&self) -> Result<(), Fault> {
        let Some(left) = self.endpoint.pause_left() else { return Ok(()) };
        if self.when_busy == WhenBusy::FailOver || left > self.endpoint.call_timeout * 2 {
            return Err(Fault::RateLimited(format!("it asked us to wait another {} s", left.as_secs() + 1)));
        }
        // Requests come back later than the stream, so that a flood of them cannot use up its share.
        let courtesy =
            if self.priority == Priority::Request { jittered(Duration::from_millis(50)) } else { Duration::ZERO };
        tokio::time::sleep(left + courtesy).await;
        Ok(())
    }
}

/// The answers of a batch, to be taken in the order of its calls.
pub(crate) struct Answers(std::vec::IntoIter<Answer>);

impl Answers {
    /// Whether a call that is yet to be taken failed with an error of no known kind.
    pub(crate) fn has_refusal(&self) -> bool {
        self.0.as_slice().iter().any(|answer| matches!(answer.0, Err(Fault::Refused(_))))
    }

    pub(crate) fn take(&mut self) -> Result<Answer, Fault> {
        self.0.next().ok_or_else(|| Fault::Malformed("a call was left unanswered".to_owned()))
    }
}
