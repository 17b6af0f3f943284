//! Paying for others, once and within limits. The relay and the portal both do.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
};

use alloy_primitives::Address;
use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;

use super::{
    client::Client,
    error::{Error, refused},
    evidence::{Submission, submission::check_scope},
    paying::{
        budget::{Allowance, Denial, Ledger},
        node::{self, Simulated},
        nonces::Attempt,
        sender::{PATIENCE, Sender},
    },
    receipt::Receipt,
    relay::Limits,
};
use crate::{clock::unix_now, did::Did};

type Queue = tokio::sync::Mutex<()>;

/// The right to send an identity's next transaction.
struct Turn {
    _place: OwnedMutexGuard<()>,
    /// Its last one, if that may still be mined. Whatever is read from the chain after this knows of any other.
    unsettled: Option<Attempt>,
}

pub(crate) struct Sponsor {
    pub(crate) client: Client,
    pub(crate) limits: Limits,
    ledger: Ledger,
    /// An identity has one transaction under way at most, since only one can use its nonce.
    queues: Mutex<HashMap<(u64, Address), Weak<Queue>>>,
}

impl Sponsor {
    pub(crate) fn new(client: Client, limits: Limits, ledger: Ledger) -> Self {
        Self { client, limits, ledger, queues: Mutex::default() }
    }

    /// An instruction that has run already gets the receipt of that time, which the chain remembers for us.
    pub(crate) async fn land(&self, submission: &Submission) -> Result<Receipt, Denial> {
        match self.execute(submission).await {
            Err(Denial::Failed(Error::AlreadyRun { receipt, .. })) => Ok(receipt),
            outcome => outcome,
        }
    }

    /// Creates the identity, unless it exists.
    #[cfg(feature = "portal")]
    pub(crate) async fn create(&self, creation: super::client::Creation) -> Result<(), Denial> {
        let sender = self.client.sender(creation.chain_id)?;
        let turn = self.await_turn(sender, &creation.did).await?;
        let history = self.client.resolver.history(creation.did.as_str()).await.map_err(Error::from)?;
        if history.is_empty() {
            let transaction = sender.simulate(Some(creation.controller), creation.calldata).await?;
            self.pay(sender, &creation.did, transaction, turn).await?;
        }
        Ok(())
    }

    async fn execute(&self, submission: &Submission) -> Result<Receipt, Denial> {
        let instruction = submission.instruction();
        let (sender, did) = (self.client.sender(instruction.chain_id())?, instruction.did());
        // Checked before queueing, so that a stranger's requests cannot hold up the identity's own.
        let calldata = self.client.calldata(submission).await?;
        let turn = self.await_turn(sender, &did).await?;
        check_scope(instruction, &self.client.state_before(instruction).await?)?;
        let transaction = sender.simulate(Some(instruction.controller()), calldata).await?;
        self.pay(sender, &did, transaction, turn).await
    }

    async fn pay(&self, sender: &Sender, did: &Did, mut transaction: Simulated, turn: Turn) -> Result<Receipt, Denial> {
        let (gas, cap) = (transaction.gas_needed, self.limits.max_gas);
        if gas > cap {
            return Err(refused(format!("the instruction needs {gas} gas, and the gas cap is {cap}")).into());
        }
        transaction.gas_limit = transaction.gas_limit.min(cap);
        let (chain_id, identity) = (sender.chain.network.chain_id, did.address());
        let allowance = Allowance { daily_budget: self.limits.daily_budget, hourly_rate: self.limits.rate_limit };
        let reservation = self.ledger.reserve(allowance, chain_id, identity, transaction.max_cost(), unix_now())?;

        let record = |attempt| self.ledger.record(chain_id, identity, attempt);
        let sent = sender.send_recorded(&transaction, turn.unsettled, record).await;
        match &sent {
            Ok(mined) => {
                self.ledger.settle(reservation, mined.cost);
                self.ledger.note_mined(chain_id, mined.account_nonce);
                tracing::info!(%did, wei = %mined.cost, "paid for {}", mined.receipt);
            }
            Err(Error::Unconfirmed { account_nonce, .. }) => self.ledger.hold(reservation, *account_nonce),
            Err(Error::Reverted(_)) => {}
            Err(_) => self.ledger.settle(reservation, 0),
        }
        Ok(sent?.receipt)
    }

    async fn await_turn(&self, sender: &Sender, did: &Did) -> Result<Turn, Error> {
        let chain_id = sender.chain.network.chain_id;
        let queued = tokio::time::timeout(PATIENCE, self.queue(chain_id, did.address()).lock_owned()).await;
        let place = queued.map_err(|_| Error::NotSent("an earlier one for this identity is unconfirmed".to_owned()))?;
        let mut unsettled = self.ledger.attempt(chain_id, did.address()).filter(|last| last.payer == sender.address());
        if let Some(last) = unsettled
            && node::mined_count(&sender.chain, last.payer).await? > last.nonce
        {
            unsettled = None;
        }
        Ok(Turn { _place: place, unsettled })
    }

    fn queue(&self, chain_id: u64, identity: Address) -> Arc<Queue> {
        let mut queues = self.queues.lock();
        queues.retain(|_, queue| queue.strong_count() > 0);
        let slot = queues.entry((chain_id, identity)).or_default();
        let queue = slot.upgrade().unwrap_or_default();
        *slot = Arc::downgrade(&queue);
        queue
    }
}
