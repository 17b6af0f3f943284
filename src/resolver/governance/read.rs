//! Reading a controller's owner and timelock from the chain.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use alloy_primitives::{Address, B256, Bytes, U256, keccak256};
use alloy_sol_types::SolCall;
use serde_json::json;

use super::{Governance, Schedule, ScheduledCall, ScheduledOperation, Timelock, describe::describe_call};
use crate::{
    clock::unix_now,
    error::Error,
    events::{
        Block, Chain, Fault,
        builds::{IMPLEMENTATION_SLOT, is_our_build},
        rpc::{BlockTag, Call, Node, Priority},
        timelock::{
            ADMIN_ROLE, DONE, TimelockLogs, getMinDelayCall, getTimestampCall, hasRoleCall, ownerCall,
            pendingOwnerCall, read_logs,
        },
    },
};

pub(crate) async fn governance(chain: &Chain, controller: Address) -> Result<Governance, Error> {
    let read_owners = |node: Node| async move {
        let head = chain.head(&node).await?.block;
        let at = BlockTag::Number(head.number);
        let calls = vec![
            Call::view(controller, &ownerCall, at),
            Call::view(controller, &pendingOwnerCall, at),
            Call::new("eth_getStorageAt", json!([controller, IMPLEMENTATION_SLOT, at])),
        ];
        let mut answers = node.batch(calls).await?;
        let someone = |address: Address| (!address.is_zero()).then_some(address);
        let owner = someone(answers.take()?.returned::<ownerCall>(controller)?);
        let pending_owner = someone(answers.take()?.returned::<pendingOwnerCall>(controller)?);
        let implementation = Address::from_word(answers.take()?.parse::<U256>()?.into());
        Ok((head, Governance { controller, implementation, owner, pending_owner, timelock: None }))
    };
    let (head, mut governance) = chain.connection.run(Priority::Background, read_owners).await?;
    if let Some(owner) = governance.owner {
        governance.timelock = timelock(chain, controller, owner, head).await?;
    }
    Ok(governance)
}

/// `None` if `address` is no timelock.
pub(crate) async fn timelock(
    chain: &Chain,
    controller: Address,
    address: Address,
    head: Block,
) -> Result<Option<Timelock>, Error> {
    let read_delay = |node: Node| async move {
        let at = BlockTag::Number(head.number);
        let calls = vec![Call::new("eth_getCode", json!([address, at])), Call::view(address, &getMinDelayCall, at)];
        let mut answers = node.batch(calls).await?;
        let code: Bytes = answers.take()?.parse()?;
        match answers.take()?.parse::<Bytes>() {
            Err(Fault::Reverted { .. }) => Ok(None),
            returned => Ok(getMinDelayCall::abi_decode_returns(&returned?).ok().map(|delay| (delay, keccak256(code)))),
        }
    };
    let Some((delay, code_hash)) = chain.connection.run(Priority::Background, read_delay).await? else {
        return Ok(None);
    };
    let read_schedule = |node: Node| async move {
        let logs = read_logs(&node, address, head.number).await?;
        Ok((logs.has_known_origin, schedule(&node, logs, controller, address, head).await?))
    };
    let read = chain.connection.run(Priority::Background, read_schedule).await;
    Ok(Some(Timelock {
        delay: Duration::from_secs(delay.saturating_to()),
        has_known_code: is_our_build("TimelockController", code_hash) && matches!(read, Ok((true, _))),
        schedule: read.map(|(_, schedule)| schedule),
    }))
}

/// The logs name what may be in force, and the timelock's state says what is.
async fn schedule(
    node: &Node,
    logs: TimelockLogs,
    controller: Address,
    timelock: Address,
    head: Block,
) -> Result<Schedule, Fault> {
    let mut calls: BTreeMap<B256, BTreeMap<U256, ScheduledCall>> = BTreeMap::new();
    for call in logs.calls {
        let description = describe_call(controller, timelock, call.target, &call.data);
        let scheduled = ScheduledCall { target: call.target, data: call.data, description };
        calls.entry(call.id).or_default().insert(call.index, scheduled);
    }
    let powerful_roles = [ADMIN_ROLE, keccak256("PROPOSER_ROLE")];
    let grants = logs.grants.iter().filter(|grant| powerful_roles.contains(&grant.role) && grant.account != timelock);
    let grants = BTreeSet::from_iter(grants.map(|grant| (grant.role, grant.account)));

    let at = BlockTag::Number(head.number);
    let times = calls.keys().map(|&id| Call::view(timelock, &getTimestampCall { id }, at));
    let roles = grants.iter().map(|&(role, account)| Call::view(timelock, &hasRoleCall { role, account }, at));
    let mut answers = node.batch(times.chain(roles).collect()).await?;

    let (mut operations, now) = (Vec::new(), head.timestamp.max(unix_now()));
    for (id, calls) in calls {
        let ready_at: u64 = answers.take()?.returned::<getTimestampCall>(timelock)?.saturating_to();
        if ready_at > DONE {
            let calls = calls.into_values().collect();
            operations.push(ScheduledOperation { id, ready_at, is_ready: ready_at <= now, calls });
        }
    }
    operations.sort_by_key(|operation| operation.ready_at);
    let mut proposers = BTreeSet::new();
    for (_, account) in grants {
        proposers.extend(answers.take()?.returned::<hasRoleCall>(timelock)?.then_some(account));
    }
    Ok(Schedule { proposers: proposers.into_iter().collect(), operations })
}
