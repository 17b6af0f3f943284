//! Fetching blocks' receipts, within limits, and keeping the events that they prove.

use futures::future::try_join_all;
use serde_json::json;

use super::Prover;
use crate::events::{
    chain::Chain,
    fault::Fault,
    history::{History, weigh},
    rpc::{Answer, BlockTag, Call, Capability, Node},
    state::may_be_about_one_call,
    verify::{ProvedHeader, RawReceipt, events_in},
};

/// One answer, unpacked. A block's receipts take up to 1 MB on Ethereum, and 8 MB or more in Base's bursts.
pub(super) const MAX_RECEIPT_BYTES: usize = 64 << 20;
/// Blocks share a round trip up to this much gas: about one of Ethereum's, or many of a quiet chain's.
const GAS_PER_ROUND_TRIP: u64 = 30_000_000;
/// Where each transaction's receipt takes a call of its own.
const MAX_TRANSACTIONS: usize = 20_000;
const RECEIPTS_PER_BATCH: usize = 50;
const CALL_TIMEOUTS_ONE_BY_ONE: u32 = 4;
/// Far less than any transaction takes, but for a few of the system's own.
const MIN_TRANSACTION_GAS: u64 = 4000;
const MAX_SYSTEM_TRANSACTIONS: u64 = 32;

impl Chain {
    /// Every identity's events in each of these blocks.
    pub(super) async fn prove_receipts(
        &self,
        prover: &Prover,
        node: &Node,
        headers: Vec<ProvedHeader>,
    ) -> Result<Vec<History>, Fault> {
        let (mut groups, mut gas) = (Vec::<Vec<ProvedHeader>>::new(), 0_u64);
        for header in headers {
            gas = gas.saturating_add(header.gas_used);
            match groups.last_mut() {
                Some(group) if gas <= GAS_PER_ROUND_TRIP => group.push(header),
                _ => {
                    gas = header.gas_used;
                    groups.push(vec![header]);
                }
            }
        }
        Ok(try_join_all(groups.into_iter().map(|group| self.prove_group(prover, node, group))).await?.concat())
    }

    async fn prove_group(
        &self,
        prover: &Prover,
        node: &Node,
        headers: Vec<ProvedHeader>,
    ) -> Result<Vec<History>, Fault> {
        let permit = prover.receipt_permits.clone().acquire_owned().await;
        let receipts = receipts(node, &headers).await?;
        let contracts = self.contracts.clone();
        // Hashing a large block takes tens of milliseconds.
        let verify = move || {
            let _held_until_the_receipts_are_gone = permit;
            let prove = |(header, receipts): (&ProvedHeader, Vec<RawReceipt>)| {
                Ok((header.block.hash, events_in(header, &receipts, &contracts)?.into()))
            };
            headers.iter().zip(receipts).map(prove).collect::<Result<Vec<(_, History)>, Fault>>()
        };
        let proved = tokio::task::spawn_blocking(verify).await.unwrap_or(Err(Fault::Congested))?;
        let mut blocks = prover.blocks.lock();
        proved.iter().for_each(|(hash, events)| blocks.insert(*hash, events.clone(), weigh(events)));
        Ok(proved.into_iter().map(|(_, events)| events).collect())
    }
}

async fn receipts(node: &Node, headers: &[ProvedHeader]) -> Result<Vec<Vec<RawReceipt>>, Fault> {
    if node.capabilities().has(Capability::BlockReceipts) {
        match whole_blocks(node, headers).await {
            Err(fault) if may_be_about_one_call(&fault) => node.capabilities().note_lacking(Capability::BlockReceipts),
            outcome => return outcome,
        }
    }
    // Each batch has its own deadline, and a node could make up many.
    let deadline = node.call_timeout() * CALL_TIMEOUTS_ONE_BY_ONE;
    tokio::time::timeout(deadline, one_by_one(node, headers)).await.unwrap_or(Err(Fault::TimedOut(deadline)))
}

async fn whole_blocks(node: &Node, headers: &[ProvedHeader]) -> Result<Vec<Vec<RawReceipt>>, Fault> {
    let call =
        |header: &ProvedHeader| Call::new("eth_getBlockReceipts", json!([BlockTag::Number(header.block.number)]));
    let mut answers = node.batch_within(headers.iter().map(call).collect(), MAX_RECEIPT_BYTES).await?;
    let read = |header: &ProvedHeader| {
        let receipts: Vec<RawReceipt> = present(answers.take()?, header)?;
        if receipts.is_empty() && header.gas_used > 0 { Err(pruned(header)) } else { Ok(receipts) }
    };
    headers.iter().map(read).collect()
}

async fn one_by_one(node: &Node, headers: &[ProvedHeader]) -> Result<Vec<Vec<RawReceipt>>, Fault> {
    let is_padded = |header: &&ProvedHeader| {
        header.transactions.len() as u64 > header.gas_used / MIN_TRANSACTION_GAS + MAX_SYSTEM_TRANSACTIONS
    };
    if let Some(header) = headers.iter().find(is_padded) {
        return Err(Fault::Unproved(format!(
            "it lists more transactions than the gas of block {} allows",
            header.block.number
        )));
    }
    let wanted = Vec::from_iter(
        headers
            .iter()
            .enumerate()
            .flat_map(|(block, header)| header.transactions.iter().map(move |hash| (block, *hash))),
    );
    if wanted.len() > MAX_TRANSACTIONS {
        return Err(Fault::Refused(format!(
            "it lacks eth_getBlockReceipts, and a block has over {MAX_TRANSACTIONS} transactions"
        )));
    }
    let (mut receipts, mut bytes) = (Vec::from_iter(headers.iter().map(|_| Vec::new())), 0);
    for batch in wanted.chunks(RECEIPTS_PER_BATCH) {
        let calls = batch.iter().map(|(_, hash)| Call::new("eth_getTransactionReceipt", json!([hash])));
        let mut answers = node.batch_within(calls.collect(), MAX_RECEIPT_BYTES).await?;
        for &(block, _) in batch {
            let receipt: RawReceipt = present(answers.take()?, &headers[block])?;
            bytes += receipt.weight();
            receipts[block].push(receipt);
        }
        if bytes > MAX_RECEIPT_BYTES {
            return Err(Fault::ResponseTooLarge(MAX_RECEIPT_BYTES));
        }
    }
    Ok(receipts)
}

fn present<T: serde::de::DeserializeOwned>(answer: Answer, header: &ProvedHeader) -> Result<T, Fault> {
    answer.parse::<Option<T>>()?.ok_or_else(|| pruned(header))
}

/// A balancer's slower node lacks the receipts of a young block too, and is worth asking again.
fn pruned(header: &ProvedHeader) -> Fault {
    const YOUNG_SECONDS: u64 = 60;
    let reason = format!("it has no receipts for block {}", header.block.number);
    if crate::clock::unix_now().saturating_sub(header.block.timestamp) < YOUNG_SECONDS {
        Fault::Lagging(reason)
    } else {
        Fault::Pruned(reason)
    }
}
