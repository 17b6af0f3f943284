//! Deciding whether to pay for a submission, and paying once.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
};

use alloy_primitives::Address;
use parking_lot::Mutex;

use super::limits::Limits;
use crate::{
    clock::unix_now,
    control::{
        client::Client,
        error::{Error, refused},
        evidence::{Submission, submission::check_scope},
        paying::{
            budget::{Exhausted, Ledger},
            sender::PATIENCE,
        },
        receipt::Receipt,
    },
};

/// Why the relay did not land an instruction.
pub(super) enum Denial {
    Failed(Error),
    Exhausted(Exhausted),
}

impl From<Error> for Denial {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

type Turn = tokio::sync::Mutex<()>;

pub(super) struct Relay {
    client: Client,
    pub(super) limits: Limits,
    ledger: Ledger,
    /// An identity has one transaction under way at most, since only one can use its nonce.
    turns: Mutex<HashMap<(u64, Address), Weak<Turn>>>,
}

impl Relay {
    pub(super) fn new(client: Client, limits: Limits) -> Self {
        Self { client, ledger: Ledger::new(limits.daily_budget, limits.rate_limit), limits, turns: Mutex::default() }
    }

    /// An instruction that has run already gets the receipt of that time, which the chain remembers for us.
    pub(super) async fn land(&self, submission: &Submission) -> Result<Receipt, Denial> {
        match self.pay(submission).await {
            Err(Denial::Failed(Error::AlreadyRun { receipt, .. })) => Ok(receipt),
            outcome => outcome,
        }
    }

    async fn pay(&self, submission: &Submission) -> Result<Receipt, Denial> {
        let instruction = submission.instruction();
        let (chain_id, did) = (instruction.chain_id(), instruction.did());
        let sender = self.client.sender(chain_id)?;
        // Checked before queueing, so that a stranger's requests cannot hold up the identity's own.
        let calldata = self.client.calldata(submission).await?;
        let turn = self.turn(chain_id, did.address());
        let queued = tokio::time::timeout(PATIENCE, turn.lock()).await;
        let _turn = queued.map_err(|_| Error::NotSent("an earlier one for this identity is unconfirmed".to_owned()))?;
        check_scope(instruction, &self.client.state_before(instruction).await?)?;

        let mut transaction = sender.simulate(Some(instruction.controller()), calldata).await?;
        let (gas, cap) = (transaction.gas_needed, self.limits.max_gas);
        if gas > cap {
            return Err(refused(format!("the instruction needs {gas} gas, and the relay's gas cap is {cap}")).into());
        }
        transaction.gas_limit = transaction.gas_limit.min(cap);
        let reservation = self.ledger.reserve(chain_id, did.address(), transaction.max_cost(), unix_now());
        let reservation = reservation.map_err(Denial::Exhausted)?;
        let sent = sender.send(&transaction).await;
        match &sent {
            Ok(mined) => {
                self.ledger.settle(reservation, mined.cost);
                self.ledger.note_mined(chain_id, mined.account_nonce);
                tracing::info!(%did, nonce = instruction.nonce(), wei = %mined.cost, "paid for {}", mined.receipt);
            }
            Err(Error::Unconfirmed { account_nonce, .. }) => self.ledger.hold(reservation, *account_nonce),
            Err(Error::Reverted(_)) => {}
            Err(_) => self.ledger.settle(reservation, 0),
        }
        Ok(sent?.receipt)
    }

    fn turn(&self, chain_id: u64, identity: Address) -> Arc<Turn> {
        let mut turns = self.turns.lock();
        turns.retain(|_, turn| turn.strong_count() > 0);
        let slot = turns.entry((chain_id, identity)).or_default();
        let turn = slot.upgrade().unwrap_or_default();
        *slot = Arc::downgrade(&turn);
        turn
    }
}
