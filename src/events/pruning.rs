//! Finding out whether a node has pruned logs that it would answer for with `[]`, as reth and Erigon have done.
//!
//! Pruning drops the oldest blocks first, so the first block to be read that has any log decides for the rest.

use alloy_primitives::{B256, Bytes, U64};
use serde::{Deserialize, de::IgnoredAny};
use serde_json::json;

use super::{
    fault::Fault,
    rpc::{Answer, BlockTag, Call, Node},
};

/// On a chain of mostly empty blocks, this many are looked at one by one, and later ones at doubling distances.
const CONSECUTIVE_BLOCKS: u64 = 256;
const MAX_HEADERS_AT_ONCE: usize = 50;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Candidate {
    number: U64,
    hash: B256,
    #[serde(default)]
    logs_bloom: Bytes,
    #[serde(default)]
    transactions: Vec<B256>,
}

#[derive(Deserialize)]
struct Receipt {
    logs: Vec<IgnoredAny>,
}

enum Evidence {
    Kept,
    Pruned,
    Nothing,
}

/// Fails if the node has dropped the logs of the first block from `first` to `last` that is found to have any.
pub(crate) async fn require_logs(node: &Node, first: u64, last: u64) -> Result<(), Fault> {
    if node.is_known_to_keep_logs_from(first) {
        return Ok(());
    }
    let farther = std::iter::successors(Some(CONSECUTIVE_BLOCKS), |offset| offset.checked_mul(2));
    let offsets = (0..CONSECUTIVE_BLOCKS).chain(farther);
    let mut numbers = offsets.map_while(|offset| first.checked_add(offset).filter(|&number| number <= last));
    let mut count = 1;
    loop {
        let tags = Vec::from_iter(numbers.by_ref().take(count).map(BlockTag::Number));
        if tags.is_empty() {
            break;
        }
        let mut answers = node.batch(tags.iter().copied().map(Call::header).collect()).await?;
        for tag in tags {
            let lacking = || {
                let is_old = matches!(tag, BlockTag::Number(number) if last - number > CONSECUTIVE_BLOCKS);
                (if is_old { Fault::Pruned } else { Fault::Lagging })(format!("it does not have block {}", json!(tag)))
            };
            let block = answers.take()?.parse::<Option<Candidate>>()?.ok_or_else(lacking)?;
            match examine(node, &block).await? {
                Evidence::Nothing => {}
                Evidence::Kept => {
                    node.note_keeps_logs_from(first);
                    return Ok(());
                }
                Evidence::Pruned => {
                    let number = block.number;
                    return Err(Fault::Pruned(format!(
                        "block {number} has logs by its header, and the node shows none"
                    )));
                }
            }
        }
        count = (count * 4).min(MAX_HEADERS_AT_ONCE);
    }
    // Blocks after `last` may have logs, so this is remembered only once a whole search has found none.
    if last.saturating_sub(first) >= CONSECUTIVE_BLOCKS {
        node.note_keeps_logs_from(first);
    }
    Ok(())
}

/// Neither sign is enough alone: geth finds no old receipt by its hash although it has the logs, and some chains set
/// every bit of every bloom.
async fn examine(node: &Node, block: &Candidate) -> Result<Evidence, Fault> {
    let has_logs = block.logs_bloom.iter().any(|&byte| byte != 0);
    let Some(transaction) = block.transactions.last().filter(|_| has_logs) else { return Ok(Evidence::Nothing) };
    let logs = node.call(Call::new("eth_getLogs", json!([{ "blockHash": block.hash }]))).await;
    let shows_none = match logs.and_then(Answer::parse::<Vec<IgnoredAny>>) {
        Ok(logs) if logs.is_empty() => true,
        Ok(_) | Err(Fault::TooManyResults(_) | Fault::ResponseTooLarge(_)) => return Ok(Evidence::Kept),
        // Some providers want an address in every filter.
        Err(Fault::Refused(_) | Fault::RangeTooLarge { .. }) => false,
        Err(fault) => return Err(fault),
    };
    let receipt = node.call(Call::new("eth_getTransactionReceipt", json!([transaction]))).await?;
    Ok(match receipt.parse::<Option<Receipt>>() {
        Ok(None) if shows_none => Evidence::Pruned,
        Ok(None) => {
            let receipts = node.call(Call::new("eth_getBlockReceipts", json!([block.number]))).await?;
            let are_gone = |receipts: Option<Vec<IgnoredAny>>| receipts.is_none_or(|all| all.is_empty());
            if receipts.parse().is_ok_and(are_gone) { Evidence::Pruned } else { Evidence::Kept }
        }
        Ok(Some(receipt)) if shows_none && !receipt.logs.is_empty() => Evidence::Pruned,
        Err(Fault::Refused(_)) if shows_none => Evidence::Pruned,
        // Asking about further blocks would teach no more.
        Ok(Some(_)) | Err(Fault::Refused(_)) => Evidence::Kept,
        Err(fault) => return Err(fault),
    })
}
