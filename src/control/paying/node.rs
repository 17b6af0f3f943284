//! The questions that writing asks of a chain, each with failover.

use alloy_primitives::{Address, Bytes, U64, U256};
use alloy_sol_types::SolCall;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::{
    control::{
        abi::{explain_revert, revisionCall},
        error::{Error, refused},
    },
    events::{
        Chain, Fault,
        rpc::{Answer, BlockTag, Call, Node, Priority},
    },
};

/// The most gas that Base and Ethereum allow one transaction (EIP-7825).
const TRANSACTION_GAS_CAP: u64 = 1 << 24;

/// A transaction that has passed its simulation, with a price.
#[derive(Clone, Debug)]
pub(crate) struct Simulated {
    /// `None` creates a contract.
    pub(crate) to: Option<Address>,
    pub(crate) data: Bytes,
    pub(crate) gas_needed: u64,
    pub(crate) gas_limit: u64,
    pub(crate) fees: Fees,
}

/// In wei for each unit of gas.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Fees {
    pub(crate) max: u128,
    pub(crate) tip: u128,
}

impl Simulated {
    /// In wei, without a rollup's fee for L1 data.
    pub(crate) fn max_cost(&self) -> u128 {
        self.fees.max.saturating_mul(self.gas_limit.into())
    }
}

pub(crate) async fn ask<T: DeserializeOwned>(chain: &Chain, method: &'static str, params: Value) -> Result<T, Error> {
    let call = &Call::new(method, params);
    Ok(chain
        .connection
        .run(Priority::Request, |node: Node| async move { node.call(call.clone()).await?.parse() })
        .await?)
}

/// At `latest`, a balancer may give the call to a node that lacks our last transaction. Naming a block at or after it
/// makes such a node refuse.
async fn at_tip(chain: &Chain, node: &Node, call: impl Fn(BlockTag) -> Call) -> Result<Answer, Fault> {
    let tip = chain.tip(node).await?.block;
    node.call(call(BlockTag::Number(tip.number))).await
}

pub(crate) async fn view<F: SolCall + Sync>(
    chain: &Chain,
    contract: Address,
    function: &F,
) -> Result<F::Return, Error> {
    let call = |at| Call::view(contract, function, at);
    let read = |node: Node| async move { at_tip(chain, &node, call).await?.returned::<F>(contract) };
    Ok(chain.connection.run(Priority::Request, read).await?)
}

/// What the controller can do; the first has no such function.
pub(crate) async fn revision(chain: &Chain, controller: Address) -> Result<u64, Error> {
    let call = |at| Call::view(controller, &revisionCall, at);
    let read = |node: Node| async move {
        match at_tip(chain, &node, call).await?.returned::<revisionCall>(controller) {
            Err(Fault::Reverted { .. }) => Ok(1),
            revision => Ok(revision?.saturating_to()),
        }
    };
    Ok(chain.connection.run(Priority::Request, read).await?)
}

/// How many of the account's transactions are mined, the last that we saw included.
pub(crate) async fn mined_count(chain: &Chain, account: Address) -> Result<u64, Error> {
    let call = |at| Call::new("eth_getTransactionCount", json!([account, at]));
    let count = |node: Node| async move { at_tip(chain, &node, call).await?.parse::<U64>() };
    Ok(chain.connection.run(Priority::Request, count).await?.to())
}

pub(crate) async fn balance(chain: &Chain, account: Address) -> Result<u128, Error> {
    Ok(ask::<U256>(chain, "eth_getBalance", json!([account, "latest"])).await?.saturating_to())
}

/// Wei as ETH, without trailing zeros.
pub(crate) fn ether(wei: u128) -> String {
    let exact = alloy_primitives::utils::format_ether(U256::from(wei));
    format!("{} ETH", exact.trim_end_matches('0').trim_end_matches('.'))
}

pub(crate) async fn simulate(
    chain: &Chain,
    from: Address,
    to: Option<Address>,
    data: Bytes,
) -> Result<Simulated, Error> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Head {
        base_fee_per_gas: U64,
    }
    let mut transaction = json!({ "from": from, "data": data });
    if let Some(to) = to {
        transaction["to"] = json!(to);
    }
    let estimate = |at| Call::new("eth_estimateGas", json!([transaction, at]));
    let simulate = |node: Node| async move {
        let gas_needed = match at_tip(chain, &node, estimate).await?.parse::<U64>() {
            Err(Fault::Reverted { data, .. }) => return Ok(Err(data)),
            gas => gas?.to::<u64>(),
        };
        let prices = vec![Call::header(BlockTag::Latest), Call::new("eth_maxPriorityFeePerGas", json!([]))];
        let mut answers = node.batch(prices).await?;
        let base_fee = answers.take()?.parse::<Head>()?.base_fee_per_gas.to::<u128>();
        let tip = answers.take()?.parse::<U64>()?.to::<u128>();
        Ok(Ok((gas_needed, Fees { max: 2 * base_fee + tip, tip })))
    };
    let outcome = chain.connection.run(Priority::Request, simulate).await?;
    let (gas_needed, fees) =
        outcome.map_err(|revert| refused(format!("the contract refuses: {}", explain_revert(&revert))))?;
    // The margin covers state that changes before the block, and is not paid for unless used.
    let gas_limit = gas_needed.saturating_add(gas_needed / 5).min(TRANSACTION_GAS_CAP.max(gas_needed));
    Ok(Simulated { to, data, gas_needed, gas_limit, fees })
}
