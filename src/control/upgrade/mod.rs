//! Bringing a live proxy to this release's code, and putting it behind a timelock.

mod timelock;

use std::time::Duration;

use alloy_primitives::{Address, Bytes, U256};
use alloy_sol_types::SolCall;
use humantime::format_duration;
use serde_json::json;

use super::{
    artifacts,
    client::only_controller,
    deploy::{check_delay, connect, create, simulate_next},
    error::{Error, invalid, refused},
    paying::{Payer, node, sender::Sender},
    receipt::Receipt,
};
use crate::{
    config::Network,
    events::{
        Chain,
        builds::{hash_without_address, is_our_build},
        timelock::{updateDelayCall, upgradeToAndCallCall},
    },
    resolver::{Governance, ScheduledOperation, governance::read},
};

/// What `revision()` gives in this release's implementation.
const REVISION: u64 = 2;

/// The choices of an upgrade.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct UpgradeOptions {
    /// Code that is deployed already, to use in place of a new copy of this release's.
    pub implementation: Option<Address>,
    /// Upgrade also a proxy that has this release's code, or a later one's.
    pub force: bool,
    /// Hands the proxy to a new timelock with this delay or, if it has one, changes the delay.
    pub upgrade_delay: Option<Duration>,
    /// Who schedules and executes in a new timelock; the present owner unless set.
    pub owner: Option<Address>,
    /// The timelock that an earlier, unfinished hand-over deployed, to use in place of a new one.
    pub timelock: Option<Address>,
}

/// What an upgrade did, and what it left to do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Upgrade {
    /// The proxy.
    pub controller: Address,
    /// The code that it has once every step is done.
    pub implementation: Address,
    /// Its timelock by then.
    pub timelock: Option<Address>,
    /// In order; none if all was as asked already.
    pub steps: Vec<Step>,
}

/// One call that an upgrade takes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// What it is for, such as "upgrade the controller".
    pub purpose: String,
    /// How far it has come.
    pub progress: Progress,
}

/// How far a [`Step`] has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Progress {
    /// The payer has sent it.
    Sent(Receipt),
    /// The timelock lets it run from this Unix second on.
    Waiting(u64),
    /// The payer may not send it, or not yet; the owner or the timelock's proposer must.
    #[non_exhaustive]
    ForOwner {
        /// The contract to call.
        to: Address,
        /// The calldata.
        data: Bytes,
    },
}

/// Takes the network's one controller as far towards `options` as the payer may, and says what is left.
///
/// Behind a timelock, call it once to schedule and again after the delay to execute.
pub async fn upgrade(network: &Network, payer: Payer, options: &UpgradeOptions) -> Result<Upgrade, Error> {
    options.upgrade_delay.map(check_delay).transpose()?;
    let controller = only_controller(network)?;
    let sender = Sender::new(connect(network, false)?, payer);
    let governance = read::governance(&sender.chain, controller).await?;
    let owner = governance.owner.ok_or_else(|| refused("nobody can upgrade this controller: it has no owner"))?;
    if options.owner.is_some_and(|owner| owner.is_zero()) {
        return Err(invalid("the owner cannot be the zero address"));
    }
    if options.owner.is_some() && (governance.timelock.is_some() || options.upgrade_delay.is_none()) {
        return Err(invalid("an owner can be named only for a new timelock"));
    }

    let implementation = choose_implementation(&sender, &governance, options).await?;
    let scheduled = governance
        .timelock
        .iter()
        .flat_map(|timelock| &timelock.schedule)
        .flat_map(|schedule| schedule.operations.clone())
        .collect();
    let mut run = Run { sender, scheduled, steps: Vec::new() };
    if implementation != governance.implementation {
        let (purpose, call) = ("upgrade the controller", upgradeToAndCallCall { implementation, data: Bytes::new() });
        // Whoever sends it, and whenever, it must be a call that the proxy takes.
        simulate_next(&run.sender, owner, Some(controller), call.abi_encode()).await?;
        let chain = &run.sender.chain;
        if !options.force && node::revision(chain, implementation).await? < node::revision(chain, controller).await? {
            return Err(refused("that implementation is older than the controller's; only `force` takes it back"));
        }
        match &governance.timelock {
            Some(_) => run.through_timelock(purpose, owner, &[(controller, call.abi_encode())]).await?,
            None => run.call(purpose, owner == run.sender.address(), controller, call.abi_encode()).await?,
        }
    }
    let timelock = match (&governance.timelock, options.upgrade_delay) {
        (None, None) => None,
        (None, Some(delay)) => {
            Some(run.hand_over(&governance, options.timelock, options.owner.unwrap_or(owner), delay).await?)
        }
        (Some(timelock), Some(delay)) if delay.as_secs() != timelock.delay.as_secs() => {
            let call = updateDelayCall { delay: U256::from(delay.as_secs()) }.abi_encode();
            run.through_timelock(&format!("set the delay to {}", format_duration(delay)), owner, &[(owner, call)])
                .await?;
            Some(owner)
        }
        (Some(_), _) => Some(owner),
    };
    Ok(Upgrade { controller, implementation, timelock, steps: run.steps })
}

/// The one that was named, one that is scheduled, the present one if it is current, or else a new one.
async fn choose_implementation(
    sender: &Sender,
    governance: &Governance,
    options: &UpgradeOptions,
) -> Result<Address, Error> {
    let chain = &sender.chain;
    if let Some(named) = options.implementation {
        return Ok(named);
    }
    for scheduled in scheduled_implementations(governance) {
        if is_this_release(chain, scheduled).await? {
            return Ok(scheduled);
        }
    }
    if !options.force {
        if is_this_release(chain, governance.implementation).await? {
            return Ok(governance.implementation);
        }
        if node::revision(chain, governance.controller).await? > REVISION {
            return Err(refused("the controller is newer than this release; only `force` takes it back"));
        }
    }
    let creation = sender.simulate(None, artifacts::implementation()?).await?;
    Ok(create(sender, "implementation", &creation).await?.created)
}

fn scheduled_implementations(governance: &Governance) -> Vec<Address> {
    let schedules = governance.timelock.iter().flat_map(|timelock| &timelock.schedule);
    let calls = schedules.flat_map(|schedule| &schedule.operations).flat_map(|operation| &operation.calls);
    let upgrades = calls.filter(|call| call.target == governance.controller);
    upgrades.filter_map(|call| Some(upgradeToAndCallCall::abi_decode(&call.data).ok()?.implementation)).collect()
}

async fn is_this_release(chain: &Chain, implementation: Address) -> Result<bool, Error> {
    let code: Bytes = node::ask(chain, "eth_getCode", json!([implementation, "latest"])).await?;
    Ok(is_our_build("IdentityController", hash_without_address(&code, implementation)))
}

/// The steps so far.
struct Run {
    sender: Sender,
    /// What the timelock held when we began.
    scheduled: Vec<ScheduledOperation>,
    steps: Vec<Step>,
}

impl Run {
    /// Sends the call if the payer may and no earlier step is left to someone else.
    async fn call(&mut self, purpose: &str, payer_may: bool, to: Address, data: Vec<u8>) -> Result<(), Error> {
        let progress = if payer_may && !self.waits_for_owner() {
            let transaction = simulate_next(&self.sender, self.sender.address(), Some(to), data).await?;
            let receipt = self.sender.send(&transaction).await?.receipt;
            tracing::info!("{purpose}: {receipt}");
            Progress::Sent(receipt)
        } else {
            Progress::ForOwner { to, data: data.into() }
        };
        self.steps.push(Step { purpose: purpose.to_owned(), progress });
        Ok(())
    }

    fn waits_for_owner(&self) -> bool {
        self.steps.iter().any(|step| matches!(step.progress, Progress::ForOwner { .. }))
    }
}
