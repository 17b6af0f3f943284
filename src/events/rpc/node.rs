//! Calls to one endpoint within its batch and rate limits.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_primitives::U64;
use futures::stream::BoxStream;
use serde_json::json;
use tokio::sync::SemaphorePermit;

use super::{Answer, BlockTag, Call, Header, Priority, endpoint::Endpoint, jittered, refusal::leading_number};
use crate::events::{Block, Fault};

/// Holds a full batch of headers from a busy chain, each with its list of transaction hashes.
const MAX_RESPONSE_BYTES: usize = 16 << 20;
/// After this many rate limits in a row, about three seconds' worth, the endpoint counts as failed.
const MAX_RATE_LIMITS: u32 = 5;

/// The endpoint that one attempt at an operation runs against.
#[derive(Clone)]
pub(crate) struct Node {
    endpoint: Arc<Endpoint>,
    priority: Priority,
    when_busy: WhenBusy,
}

/// What to do about a rate limit, or a queue that is stuck.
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

    /// The most blocks that one `eth_getLogs` is known to be allowed.
    pub(crate) fn range_limit(&self) -> u64 {
        self.endpoint.range_limit.get()
    }

    pub(crate) fn learn_range_limit(&self, refused: u64, hint: Option<u64>) {
        self.endpoint.range_limit.shrink(refused, hint);
    }

    pub(crate) async fn call(&self, call: Call) -> Result<Answer, Fault> {
        self.call_within(call, MAX_RESPONSE_BYTES).await
    }

    pub(crate) async fn call_within(&self, call: Call, max_bytes: usize) -> Result<Answer, Fault> {
        self.checked_batch(vec![call], max_bytes).await?.take()
    }

    /// Runs the calls in order, in as few round trips as the endpoint allows.
    pub(crate) async fn batch(&self, calls: Vec<Call>) -> Result<Answers, Fault> {
        self.checked_batch(calls, MAX_RESPONSE_BYTES).await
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

    async fn send_all(&self, calls: &[Call], max_bytes: usize) -> Result<Vec<Answer>, Fault> {
        let mut answers: Vec<Answer> = Vec::with_capacity(calls.len());
        let mut rate_limits = 0;
        while answers.len() < calls.len() {
            let limit = usize::try_from(self.endpoint.batch_limit.get()).unwrap_or(usize::MAX);
            let chunk: Vec<&Call> = calls[answers.len()..].iter().take(limit).collect();
            let reply = {
                let _permit = self.queue().await?;
                self.wait_out_pause().await?;
                self.endpoint.round_trip(&chunk, max_bytes).await
            };
            // Everything from the first refused call on is sent again, which keeps the calls in order.
            let before = answers.len();
            let refusal = reply.answers.and_then(|received| {
                received.into_iter().try_for_each(|answer| match answer.0 {
                    Err(fault @ (Fault::RateLimited(_) | Fault::BatchTooLarge(_))) => Err(fault),
                    _ => {
                        answers.push(answer);
                        Ok(())
                    }
                })
            });
            if answers.len() > before {
                rate_limits = 0;
            }
            match refusal {
                Ok(()) => {}
                Err(fault @ Fault::RateLimited(_)) => {
                    self.endpoint.pause(reply.retry_after, rate_limits);
                    rate_limits += 1;
                    if self.when_busy == WhenBusy::FailOver || rate_limits > MAX_RATE_LIMITS {
                        return Err(fault);
                    }
                }
                // A node without batches answers one with a single error of no particular kind.
                Err(Fault::BatchTooLarge(message) | Fault::Refused(message)) if chunk.len() > 1 => {
                    let hint = message.split(' ').find_map(leading_number).filter(|&calls| calls > 0);
                    self.endpoint.batch_limit.shrink(chunk.len() as u64, hint);
                }
                Err(fault) => return Err(fault),
            }
        }
        Ok(answers)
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
    pub(crate) fn take(&mut self) -> Result<Answer, Fault> {
        self.0.next().ok_or_else(|| Fault::Malformed("a call was left unanswered".to_owned()))
    }
}
