//! Making calls through a timelock, and handing a proxy to a new one.

use std::time::Duration;

use alloy_primitives::{Address, B256, Bytes, U256, keccak256};
use alloy_sol_types::SolCall;

use super::{Progress, Run, Step};
use crate::{
    control::{
        artifacts,
        deploy::create,
        error::{Error, refused},
        paying::node,
    },
    events::{
        Block,
        rpc::{Node, Priority},
        timelock::{
            DONE, acceptOwnershipCall, executeBatchCall, getMinDelayCall, getTimestampCall, hasRoleCall,
            scheduleBatchCall, transferOwnershipCall, updateDelayCall,
        },
    },
    resolver::{Governance, ScheduledOperation, governance::read},
};

/// How often the very same calls can go through one timelock.
const MAX_REPEATS: u8 = 64;

impl Run {
    /// Schedules `calls` unless they are scheduled, and executes them if their time has come.
    pub(super) async fn through_timelock(
        &mut self,
        purpose: &str,
        timelock: Address,
        calls: &[(Address, Vec<u8>)],
    ) -> Result<(), Error> {
        let chain = self.sender.chain.clone();
        let batch = self.unspent_batch(timelock, calls).await?;
        let get_time = getTimestampCall { id: operation_id(&batch) };
        if node::view(&chain, timelock, &get_time).await?.is_zero() {
            if let Some(earlier) = self.scheduled.iter().find(|operation| makes(operation, calls)) {
                return Err(refused(format!(
                    "the operation {} was scheduled by other means to {purpose}; execute or cancel that one",
                    earlier.id
                )));
            }
            let executeBatchCall { targets, values, payloads, predecessor, salt } = batch.clone();
            let delay = node::view(&chain, timelock, &getMinDelayCall).await?;
            let schedule = scheduleBatchCall { targets, values, payloads, predecessor, salt, delay };
            let may_schedule = self.has_role(timelock, "PROPOSER_ROLE").await?;
            self.call(&format!("schedule: {purpose}"), may_schedule, timelock, schedule.abi_encode()).await?;
        }
        let ready_at: u64 = node::view(&chain, timelock, &get_time).await?.saturating_to();
        if ready_at > self.head().await?.timestamp {
            self.steps.push(Step { purpose: purpose.to_owned(), progress: Progress::Waiting(ready_at) });
            return Ok(());
        }
        let may_execute = self.has_role(timelock, "EXECUTOR_ROLE").await?;
        self.call(&format!("execute: {purpose}"), may_execute, timelock, batch.abi_encode()).await
    }

    /// A timelock accepts ownership only after its own delay. So it starts with none, and sets it in the same operation.
    pub(super) async fn hand_over(
        &mut self,
        governance: &Governance,
        named: Option<Address>,
        proposer: Address,
        delay: Duration,
    ) -> Result<Address, Error> {
        let controller = governance.controller;
        let set_delay = updateDelayCall { delay: U256::from(delay.as_secs()) }.abi_encode();
        let calls = |timelock| [(controller, acceptOwnershipCall.abi_encode()), (timelock, set_delay.clone())];
        let earlier = match named.or(governance.pending_owner) {
            Some(address) => {
                self.unused_timelock(controller, address, proposer).await?.map(|scheduled| (address, scheduled))
            }
            None => None,
        };
        let timelock = match (earlier, named) {
            (Some((timelock, scheduled)), _) => {
                // While it has no delay, whatever is scheduled in it is ready at once, and stays so.
                if let Some(other) = scheduled.iter().find(|operation| !makes(operation, &calls(timelock))) {
                    return Err(refused(format!(
                        "the timelock {timelock} holds the operation {}, which would run without the delay; cancel it first",
                        other.id
                    )));
                }
                timelock
            }
            (None, Some(named)) => {
                return Err(refused(format!("{named} is no unused timelock of ours whose one proposer is {proposer}")));
            }
            (None, None) => {
                let creation = self.sender.simulate(None, artifacts::timelock(Duration::ZERO, proposer)?).await?;
                create(&self.sender, "timelock", &creation).await?.created
            }
        };
        if governance.pending_owner != Some(timelock) {
            let is_owner = governance.owner == Some(self.sender.address());
            let offer = transferOwnershipCall { newOwner: timelock }.abi_encode();
            self.call("offer the controller to the timelock", is_owner, controller, offer).await?;
        }
        self.through_timelock("accept the controller and set the delay", timelock, &calls(timelock)).await?;
        Ok(timelock)
    }

    /// What is scheduled in `address`, if that is a timelock as an earlier run would have left it.
    async fn unused_timelock(
        &self,
        controller: Address,
        address: Address,
        proposer: Address,
    ) -> Result<Option<Vec<ScheduledOperation>>, Error> {
        let timelock = read::timelock(&self.sender.chain, controller, address, self.head().await?).await?;
        let schedule = timelock
            .filter(|timelock| timelock.has_known_code && timelock.delay.is_zero())
            .and_then(|timelock| timelock.schedule.ok());
        Ok(schedule.filter(|schedule| schedule.proposers == [proposer]).map(|schedule| schedule.operations))
    }

    /// An operation runs once, so salts count up from 0. A later run then finds the same one without reading logs.
    async fn unspent_batch(&self, timelock: Address, calls: &[(Address, Vec<u8>)]) -> Result<executeBatchCall, Error> {
        for repeat in 0..MAX_REPEATS {
            let batch = executeBatchCall {
                targets: calls.iter().map(|(target, _)| *target).collect(),
                values: vec![U256::ZERO; calls.len()],
                payloads: calls.iter().map(|(_, data)| Bytes::from(data.clone())).collect(),
                predecessor: B256::ZERO,
                salt: B256::with_last_byte(repeat),
            };
            let get_time = getTimestampCall { id: operation_id(&batch) };
            if node::view(&self.sender.chain, timelock, &get_time).await? != U256::from(DONE) {
                return Ok(batch);
            }
        }
        Err(refused(format!("the timelock has run these very calls {MAX_REPEATS} times, which is the limit")))
    }

    async fn has_role(&self, timelock: Address, role: &str) -> Result<bool, Error> {
        let call = hasRoleCall { role: keccak256(role), account: self.sender.address() };
        node::view(&self.sender.chain, timelock, &call).await
    }

    async fn head(&self) -> Result<Block, Error> {
        let chain = &self.sender.chain;
        let read = |node: Node| async move { Ok(chain.head(&node).await?.block) };
        Ok(chain.connection.run(Priority::Request, read).await?)
    }
}

/// The timelock hashes the arguments of `executeBatch`.
fn operation_id(batch: &executeBatchCall) -> B256 {
    let mut arguments = Vec::new();
    batch.abi_encode_raw(&mut arguments);
    keccak256(arguments)
}

fn makes(operation: &ScheduledOperation, calls: &[(Address, Vec<u8>)]) -> bool {
    operation
        .calls
        .iter()
        .map(|call| (call.target, &call.data[..]))
        .eq(calls.iter().map(|(target, data)| (*target, &data[..])))
}
