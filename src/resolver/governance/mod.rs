//! Who can replace a controller's code, after what delay, and what they have scheduled.

mod describe;
pub(crate) mod read;

use std::time::Duration;

use alloy_primitives::{Address, B256, Bytes};
use futures::future::try_join_all;

use super::Resolver;
use crate::{did::NetworkId, error::Error};

/// The power over one controller, and so over every identity that it owns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Governance {
    /// The controller's proxy.
    pub controller: Address,
    /// The code behind it.
    pub implementation: Address,
    /// Who can upgrade it; `None` if ownership was renounced.
    pub owner: Option<Address>,
    /// Who can become the owner at any moment.
    pub pending_owner: Option<Address>,
    /// Present if the owner answers as an OpenZeppelin timelock.
    pub timelock: Option<Timelock>,
}

/// An owner that announces what it will do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Timelock {
    /// The least time between scheduling and running.
    pub delay: Duration,
    /// Whether it was seen to be created with the code that `deploy` uses. If not, its delay and its schedule are only
    /// its own word.
    pub has_known_code: bool,
    /// An error if no endpoint gives all of its logs.
    pub schedule: Result<Schedule, Error>,
}

/// What a timelock may be about to do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Schedule {
    /// The accounts that can schedule, or can let others.
    pub proposers: Vec<Address>,
    /// Those that are pending or ready, soonest first. A ready one never expires.
    pub operations: Vec<ScheduledOperation>,
}

/// Calls that run together.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ScheduledOperation {
    /// The timelock's name for it.
    pub id: B256,
    /// The first Unix second at which it can run.
    pub ready_at: u64,
    /// Whether that time has come.
    pub is_ready: bool,
    /// In order.
    pub calls: Vec<ScheduledCall>,
}

/// One call that a timelock will make.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ScheduledCall {
    /// The contract called.
    pub target: Address,
    /// The calldata.
    pub data: Bytes,
    /// What it does, in words where the call is known.
    pub description: String,
}

impl Resolver {
    /// Who can upgrade each configured controller of a chain, as of its newest block and on the node's word.
    pub async fn governance(&self, chain_id: u64) -> Result<Vec<Governance>, Error> {
        let chain = &self.store(&NetworkId::ChainId(chain_id))?.chain;
        try_join_all(chain.network.controllers.iter().map(|&controller| read::governance(chain, controller))).await
    }
}
