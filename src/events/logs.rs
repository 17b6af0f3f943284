//! Asking for logs, and cleaning what comes back.

use std::collections::{BTreeSet, HashMap};

use alloy_primitives::{Address, B256, Bytes, U32, U64};
use serde::Deserialize;
use serde_json::json;

use super::{
    Block, Event, Fault, abi,
    rpc::{Answer, BlockTag, Call, Node},
};
use crate::clock::MAX_TIMESTAMP;

#[derive(Clone, Copy, Debug)]
pub(super) enum Blocks {
    /// First and last, inclusive.
    Range(u64, u64),
    /// By hash, which a node that lacks the block refuses, where it might answer a range with `[]`.
    Exactly(Block),
}

#[derive(Clone, Copy)]
pub(super) struct LogQuery<'a> {
    pub(super) contracts: &'a [Address],
    pub(super) registry: Address,
    pub(super) identity: Option<Address>,
    pub(super) max_bytes: usize,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RawLog {
    address: Address,
    topics: Vec<B256>,
    data: Bytes,
    block_number: U64,
    block_hash: B256,
    block_timestamp: Option<U64>,
    log_index: U32,
    transaction_hash: B256,
    removed: Option<bool>,
}

impl LogQuery<'_> {
    /// Sorted, without duplicates or removed logs. A timestamp that the node left out is 0.
    pub(super) async fn fetch(&self, node: &Node, blocks: Blocks) -> Result<Vec<Event>, Fault> {
        let mut filter = match blocks {
            Blocks::Range(first, last) => {
                json!({ "fromBlock": BlockTag::Number(first), "toBlock": BlockTag::Number(last) })
            }
            Blocks::Exactly(block) => json!({ "blockHash": block.hash }),
        };
        filter["address"] = match self.contracts {
            [only] => json!(only),
            several => json!(several),
        };
        if let Some(identity) = self.identity {
            filter["topics"] = json!([null, identity.into_word()]);
        }
        let answer = node.call_within(Call::new("eth_getLogs", json!([filter])), self.max_bytes).await;
        let logs: Result<Vec<RawLog>, Fault> = answer.and_then(Answer::parse);
        if let Blocks::Range(first, last) = blocks {
            learn_range_limit(node, last - first + 1, logs.as_ref().err());
        }
        let logs = logs?;
        let mut events = Vec::with_capacity(logs.len());
        for log in logs {
            events.extend(self.decode(&log, blocks)?);
        }
        events.sort_by_key(Event::position);
        events.dedup();
        let clash = |pair: &&[Event]| {
            pair[0].block.number == pair[1].block.number
                && (pair[0].block.hash != pair[1].block.hash || pair[0].log_index == pair[1].log_index)
        };
        match events.windows(2).find(clash) {
            Some(pair) => Err(Fault::reorged(pair[0].block.number)),
            None => Ok(events),
        }
    }

    /// `None` for a log that is none of our business.
    fn decode(&self, log: &RawLog, blocks: Blocks) -> Result<Option<Event>, Fault> {
        let [signature, identity] = log.topics[..] else { return Ok(None) };
        let identity = Address::from_word(identity);
        let is_wanted = self.contracts.contains(&log.address) && self.identity.is_none_or(|wanted| wanted == identity);
        if log.removed == Some(true) || !is_wanted {
            return Ok(None);
        }
        let timestamp = log.block_timestamp.map(|time| time.to()).filter(|&time| time <= MAX_TIMESTAMP).unwrap_or(0);
        let block = Block { number: log.block_number.to(), hash: log.block_hash, timestamp };
        let block = match blocks {
            Blocks::Range(first, last) if (first..=last).contains(&block.number) => block,
            Blocks::Exactly(asked) if asked.hash == block.hash => asked,
            _ => {
                return Err(Fault::Inconsistent(format!(
                    "it sent a log of block {}, which was not asked for",
                    block.number
                )));
            }
        };
        let undecodable = |_| Fault::Malformed(format!("a log of block {} cannot be decoded", block.number));
        let decoded = abi::decode(signature, &log.data).map_err(undecodable)?;
        // A controller has no say over documents, whatever it emits.
        let decoded = decoded.filter(|(change, _)| change.is_from_registry() == (log.address == self.registry));
        Ok(decoded.map(|(change, previous_change)| Event {
            identity,
            contract: log.address,
            block,
            log_index: log.log_index.to(),
            transaction_hash: log.transaction_hash,
            previous_change,
            change,
        }))
    }
}

/// Fetches the header of each block whose logs came without a timestamp.
pub(super) async fn fill_timestamps(node: &Node, events: &mut [Event]) -> Result<(), Fault> {
    /// Bounds the headers held at once.
    const CHUNK: usize = 200;
    let untimed: BTreeSet<u64> =
        events.iter().filter(|event| event.block.timestamp == 0).map(|event| event.block.number).collect();
    let mut blocks = HashMap::new();
    for numbers in Vec::from_iter(untimed).chunks(CHUNK) {
        blocks.extend(node.headers(numbers).await?.into_iter().map(|header| (header.block.number, header.block)));
    }
    for event in events {
        match blocks.get(&event.block.number) {
            Some(block) if block.hash == event.block.hash => event.block = *block,
            Some(block) => return Err(Fault::reorged(block.number)),
            None => {}
        }
    }
    Ok(())
}

/// Whether a smaller range might get past `fault`. Some providers say no more than "invalid params", and some take
/// too long over a wide range.
pub(super) fn calls_for_smaller_range(fault: &Fault, span: u64) -> bool {
    let is_too_much =
        matches!(fault, Fault::RangeTooLarge { .. } | Fault::TooManyResults(_) | Fault::ResponseTooLarge(_));
    span > 1 && (is_too_much || matches!(fault, Fault::Refused(_) | Fault::TimedOut(_)))
}

/// Remembers for the endpoint what the answer to a range of `span` blocks says about its limit.
pub(super) fn learn_range_limit(node: &Node, span: u64, fault: Option<&Fault>) {
    match fault {
        None => node.range_limit().note_served(span),
        Some(_) if span == 1 => {}
        Some(Fault::RangeTooLarge { hint, .. }) => node.range_limit().note_refused(span, *hint),
        Some(Fault::Refused(_)) => node.range_limit().note_failed(span),
        Some(_) => {}
    }
}
