//! Sending one payer's transactions on one chain, and waiting for their blocks.

use std::{sync::Arc, time::Duration};

use alloy_consensus::TxEip1559;
use alloy_primitives::{Address, B256, Bytes, U64, U128, keccak256};
use serde::{Deserialize, de::IgnoredAny};
use serde_json::json;
use tokio::time::{Instant, sleep};

use super::{
    Payer,
    node::{self, Simulated, ask},
    nonces::{Attempt, Lease, Nonces},
};
use crate::{
    control::{error::Error, receipt::Receipt},
    events::{
        Chain, Fault,
        rpc::{Call, Node, Priority},
    },
};

/// How long a transaction is waited for.
pub(crate) const PATIENCE: Duration = Duration::from_secs(120);
/// A node may drop a transaction from its pool, which would hold up all later ones.
const RESEND_INTERVAL: Duration = Duration::from_secs(4);
const FIRST_POLL: Duration = Duration::from_millis(25);
const SLOWEST_POLL: Duration = Duration::from_secs(1);
/// How many nonces are tried while another process spends from the same account.
const MAX_NONCE_TRIES: usize = 32;

pub(crate) struct Mined {
    pub(crate) receipt: Receipt,
    #[cfg_attr(not(feature = "driver"), expect(dead_code, reason = "only the relay reads it"))]
    pub(crate) account_nonce: u64,
    /// The contract, if the transaction created one.
    pub(crate) created: Address,
    /// In wei.
    #[cfg_attr(not(feature = "driver"), expect(dead_code, reason = "only the relay reads it"))]
    pub(crate) cost: u128,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RawReceipt {
    block_number: Option<U64>,
    block_hash: Option<B256>,
    status: U64,
    gas_used: U128,
    effective_gas_price: U128,
    l1_fee: Option<U128>,
}

struct Included {
    block_number: u64,
    raw: RawReceipt,
}

/// What a node made of a transaction.
enum Verdict {
    Accepted,
    NonceTaken,
    Unaffordable,
    /// It asks for more gas than any one transaction may have.
    OverGasCap,
}

pub(crate) struct Sender {
    pub(crate) chain: Arc<Chain>,
    payer: Payer,
    nonces: Nonces,
    /// Held from choosing a nonce until a node has the transaction, so that a failure leaves none after it.
    turn: tokio::sync::Mutex<()>,
}

impl Sender {
    pub(crate) fn new(chain: Arc<Chain>, payer: Payer) -> Self {
        Self { chain, payer, nonces: Nonces::default(), turn: tokio::sync::Mutex::default() }
    }

    pub(crate) fn address(&self) -> Address {
        self.payer.address()
    }

    pub(crate) async fn simulate(&self, to: Option<Address>, data: impl Into<Bytes>) -> Result<Simulated, Error> {
        node::simulate(&self.chain, self.address(), to, data.into()).await
    }

    pub(crate) async fn send(&self, transaction: &Simulated) -> Result<Mined, Error> {
        self.send_recorded(transaction, None, |_| Ok(())).await
    }

    /// Has `record` note the transaction before a node sees it. It takes the nonce of `earlier` or none, so that only
    /// one of the two can be mined.
    pub(crate) async fn send_recorded(
        &self,
        transaction: &Simulated,
        earlier: Option<Attempt>,
        record: impl Fn(Attempt) -> Result<(), Error>,
    ) -> Result<Mined, Error> {
        let (lease, signed) = self.hand_over(transaction, earlier, record).await?;
        let account_nonce = lease.nonce;
        let Included { block_number, raw } = self.await_block(&signed, account_nonce).await?;
        let created = self.address().create(account_nonce);
        lease.release();
        let receipt = Receipt { transaction_hash: keccak256(&signed), block_number };
        let cost = raw.gas_used.saturating_mul(raw.effective_gas_price).saturating_add(raw.l1_fee.unwrap_or_default());
        if raw.status.is_zero() {
            Err(Error::Reverted(receipt))
        } else {
            Ok(Mined { receipt, account_nonce, created, cost: cost.to() })
        }
    }

    pub(crate) fn lacks_funds(&self, needed: u128) -> Error {
        let (payer, needed) = (self.address(), node::ether(needed));
        Error::NotSent(format!("the paying account {payer} has insufficient funds; it needs up to {needed}"))
    }

    async fn hand_over(
        &self,
        transaction: &Simulated,
        earlier: Option<Attempt>,
        record: impl Fn(Attempt) -> Result<(), Error>,
    ) -> Result<(Lease<'_>, Bytes), Error> {
        let queued = tokio::time::timeout(PATIENCE, self.turn.lock()).await;
        let _turn = queued.map_err(|_| Error::NotSent("too many others are ahead of it".to_owned()))?;
        let (mut untried, call) = (0, keccak256(&transaction.data));
        for _ in 0..MAX_NONCE_TRIES {
            let pending = ask::<U64>(&self.chain, "eth_getTransactionCount", json!([self.address(), "pending"]));
            let (mined, pending) = tokio::try_join!(node::mined_count(&self.chain, self.address()), pending)?;
            let lease = match earlier {
                None => Some(self.nonces.lease(mined, pending.to::<u64>().max(untried), transaction.fees, call)),
                Some(earlier) if earlier.nonce < mined.max(untried) => None,
                Some(earlier) => self.nonces.lease_again(earlier, transaction.fees, call),
            };
            let lease = lease.ok_or_else(|| Error::NotSent("an earlier attempt is being settled".to_owned()))?;
            if let Err(error) = record(Attempt { payer: self.address(), nonce: lease.nonce, fees: lease.fees }) {
                lease.release();
                return Err(error);
            }
            let signed = self.payer.sign(TxEip1559 {
                chain_id: self.chain.network.chain_id,
                nonce: lease.nonce,
                gas_limit: transaction.gas_limit,
                max_fee_per_gas: lease.fees.max,
                max_priority_fee_per_gas: lease.fees.tip,
                to: transaction.to.into(),
                input: transaction.data.clone(),
                ..TxEip1559::default()
            })?;
            let verdict = self.broadcast(&signed).await;
            // An attempt whose answer was lost may have got through, and be the reason for this refusal.
            if matches!(verdict, Ok(Verdict::Accepted)) || self.is_known(keccak256(&signed)).await {
                return Ok((lease, signed));
            }
            match verdict {
                Err(error) => {
                    return Err(Error::Unconfirmed {
                        transaction_hash: keccak256(&signed),
                        account_nonce: lease.nonce,
                        reason: error.to_string(),
                    });
                }
                Ok(Verdict::Unaffordable) => {
                    lease.release();
                    return Err(self.lacks_funds(transaction.max_cost()));
                }
                Ok(Verdict::OverGasCap) => {
                    lease.release();
                    let gas = transaction.gas_limit;
                    return Err(Error::NotSent(format!("{gas} gas is over the chain's limit for one transaction")));
                }
                Ok(_) => {
                    untried = lease.nonce.saturating_add(1);
                    lease.release();
                }
            }
        }
        Err(Error::NotSent("the node finds every nonce taken or every fee too low".to_owned()))
    }

    async fn broadcast(&self, signed: &Bytes) -> Result<Verdict, crate::error::Error> {
        let send = |node: Node| async move {
            let answer = node.call(Call::new("eth_sendRawTransaction", json!([signed]))).await;
            match answer.and_then(|answer| answer.parse::<B256>()) {
                Ok(_) => Ok(Verdict::Accepted),
                Err(Fault::Refused(message)) => judge(&message).ok_or(Fault::Refused(message)),
                Err(fault) => Err(fault),
            }
        };
        self.chain.connection.run(Priority::Request, send).await
    }

    async fn is_known(&self, hash: B256) -> bool {
        matches!(ask::<Option<IgnoredAny>>(&self.chain, "eth_getTransactionByHash", json!([hash])).await, Ok(Some(_)))
    }

    async fn await_block(&self, signed: &Bytes, account_nonce: u64) -> Result<Included, Error> {
        let transaction_hash = keccak256(signed);
        let (started, mut resent, mut pause) = (Instant::now(), Instant::now(), FIRST_POLL);
        loop {
            sleep(pause).await;
            pause = (pause * 2).min(SLOWEST_POLL);
            let reason = match self.receipt(transaction_hash).await {
                Ok(Some(receipt)) => return Ok(receipt),
                Ok(None) => format!("no block took it within {} s", PATIENCE.as_secs()),
                Err(error) => error.to_string(),
            };
            if started.elapsed() > PATIENCE {
                return Err(Error::Unconfirmed { transaction_hash, account_nonce, reason });
            }
            if resent.elapsed() > RESEND_INTERVAL {
                // Whatever the node answers, only a receipt settles it.
                let _ = self.broadcast(signed).await;
                resent = Instant::now();
            }
        }
    }

    /// Base gives a receipt before its block is sealed, with a zero hash, and may still drop the transaction. So a
    /// receipt counts only once the chain has the very block that it names.
    async fn receipt(&self, hash: B256) -> Result<Option<Included>, Error> {
        let raw: Option<RawReceipt> = ask(&self.chain, "eth_getTransactionReceipt", json!([hash])).await?;
        let Some(raw) = raw.filter(|raw| raw.block_hash.is_some_and(|hash| !hash.is_zero())) else { return Ok(None) };
        let Some(number) = raw.block_number else { return Ok(None) };
        let block = self.chain.block(number.to()).await?;
        // From here on, a node without that block is lagging.
        self.chain.note_reached(block);
        Ok((raw.block_hash == Some(block.hash)).then_some(Included { block_number: block.number, raw }))
    }
}

/// `None` for a refusal that may be this node's alone.
fn judge(refusal: &str) -> Option<Verdict> {
    let text = refusal.to_ascii_lowercase().replace([' ', '_'], "");
    let mentions = |phrases: &[&str]| phrases.iter().any(|phrase| text.contains(phrase));
    if mentions(&["alreadyknown", "alreadyimported"]) {
        Some(Verdict::Accepted)
    } else if mentions(&["noncetoolow", "oldnonce", "replacement"]) {
        Some(Verdict::NonceTaken)
    } else if mentions(&["exceedsmaxtransactiongaslimit", "gaslimittoohigh", "exceedsblockgaslimit"]) {
        Some(Verdict::OverGasCap)
    } else {
        mentions(&["insufficientfunds"]).then_some(Verdict::Unaffordable)
    }
}
