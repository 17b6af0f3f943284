//! The proxy's ownership and OpenZeppelin's `TimelockController`: their ABI, and reading a timelock's logs.

use alloy_primitives::{Address, B256, Bytes, U64};
use alloy_sol_types::{SolEvent, sol};
use serde::Deserialize;
use serde_json::json;

use super::{
    Fault,
    builds::creates_our_timelock,
    logs::{calls_for_smaller_range, learn_range_limit},
    rpc::{Answer, BlockTag, Call, Node},
};

/// Listing gives up after this many calls, as it must on a node that allows only a few blocks a query.
const MAX_CALLS: usize = 1000;

sol! {
    function owner() returns (address);
    function pendingOwner() returns (address);
    function transferOwnership(address newOwner);
    function acceptOwnership();
    function renounceOwnership();
    function upgradeToAndCall(address implementation, bytes data);

    function getMinDelay() returns (uint256);
    function getTimestamp(bytes32 id) returns (uint256);
    function hasRole(bytes32 role, address account) returns (bool);
    function updateDelay(uint256 delay);
    function grantRole(bytes32 role, address account);
    function revokeRole(bytes32 role, address account);
    function scheduleBatch(address[] targets, uint256[] values, bytes[] payloads, bytes32 predecessor, bytes32 salt, uint256 delay);
    function executeBatch(address[] targets, uint256[] values, bytes[] payloads, bytes32 predecessor, bytes32 salt);

    event CallScheduled(bytes32 indexed id, uint256 indexed index, address target, uint256 value, bytes data, bytes32 predecessor, uint256 delay);
    event RoleGranted(bytes32 indexed role, address indexed account, address indexed sender);
}

/// What `getTimestamp` gives for an operation that has run; 0 is for one that is not scheduled.
pub(crate) const DONE: u64 = 1;
pub(crate) const ADMIN_ROLE: B256 = B256::ZERO;

/// Every call that was ever scheduled and every role that was ever granted, in no particular order.
#[derive(Default)]
pub(crate) struct TimelockLogs {
    pub(crate) calls: Vec<CallScheduled>,
    pub(crate) grants: Vec<RoleGranted>,
    /// Whether it was seen to be created by our constructor, and so has no state that its logs do not show.
    pub(crate) has_known_origin: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RawLog {
    topics: Vec<B256>,
    data: Bytes,
    block_number: U64,
    transaction_hash: B256,
}

/// Reads backwards from `tip`. A timelock's first log makes it its own admin; without that log the node has left some out.
pub(crate) async fn read_logs(node: &Node, timelock: Address, tip: u64) -> Result<TimelockLogs, Fault> {
    let mut logs = TimelockLogs::default();
    let (mut last, mut span, mut has_first_log) = (tip, u64::MAX, false);
    for _ in 0..MAX_CALLS {
        span = span.min(node.range_limit().get()).min(last + 1);
        let first = last + 1 - span;
        let found = match ask(node, timelock, first, last).await {
            Err(fault) if calls_for_smaller_range(&fault, span) || (span > 1 && matches!(fault, Fault::Pruned(_))) => {
                span = if node.range_limit().get() < span { span } else { span / 2 };
                continue;
            }
            found => found?,
        };
        let mut is_created_here = false;
        for log in found {
            if let Ok(grant) = RoleGranted::decode_raw_log(&log.topics, &log.data) {
                if grant.role == ADMIN_ROLE && grant.account == timelock {
                    has_first_log = true;
                    // The role can be granted anew, so this log alone does not end the search.
                    if created_by(node, log.transaction_hash).await == Some(timelock) {
                        is_created_here = true;
                        logs.has_known_origin = input_of(node, log.transaction_hash)
                            .await
                            .is_some_and(|input| creates_our_timelock(&input));
                    }
                }
                logs.grants.push(grant);
            } else {
                let call = CallScheduled::decode_raw_log(&log.topics, &log.data);
                logs.calls.push(call.map_err(|_| Fault::Incomplete(log.block_number.to()))?);
            }
        }
        if first == 0 && !has_first_log {
            return Err(Fault::Pruned("it lacks the timelock's first logs".to_owned()));
        }
        if first == 0 || is_created_here {
            return Ok(logs);
        }
        last = first - 1;
    }
    let message = format!("the timelock's logs would take more than {MAX_CALLS} queries");
    Err(Fault::RangeTooLarge { message, hint: None })
}

async fn ask(node: &Node, timelock: Address, first: u64, last: u64) -> Result<Vec<RawLog>, Fault> {
    let filter = json!({
        "address": timelock,
        "topics": [[CallScheduled::SIGNATURE_HASH, RoleGranted::SIGNATURE_HASH]],
        "fromBlock": BlockTag::Number(first),
        "toBlock": BlockTag::Number(last),
    });
    let logs = node.call(Call::new("eth_getLogs", json!([filter]))).await.and_then(Answer::parse);
    learn_range_limit(node, last - first + 1, logs.as_ref().err());
    logs
}

async fn created_by(node: &Node, transaction: B256) -> Option<Address> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Receipt {
        contract_address: Option<Address>,
    }
    let answer = node.call(Call::new("eth_getTransactionReceipt", json!([transaction]))).await;
    answer.and_then(Answer::parse::<Receipt>).ok()?.contract_address
}

async fn input_of(node: &Node, transaction: B256) -> Option<Bytes> {
    #[derive(Deserialize)]
    struct Transaction {
        input: Bytes,
    }
    let answer = node.call(Call::new("eth_getTransactionByHash", json!([transaction]))).await;
    Some(answer.and_then(Answer::parse::<Transaction>).ok()?.input)
}
