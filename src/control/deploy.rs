//! Deploying the controller, and the registry where a chain has none.

use std::{sync::Arc, time::Duration};

use alloy_primitives::{Address, B256, Bytes, U64};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{
    artifacts,
    error::{Error, invalid, refused},
    evidence::PrivateKey,
    paying::{
        Payer,
        node::{self, Simulated, ask},
        sender::{Mined, Sender},
    },
};
use crate::{
    config::{Config, Network},
    events::{Chain, abi::identityOwnerCall},
    metrics::Metrics,
};

/// The proxy cannot be simulated before its implementation exists; it takes less than this.
const PROXY_GAS: u128 = 400_000;
/// A mistyped unit must not end upgrades for good.
const MAX_UPGRADE_DELAY: Duration = Duration::from_secs(365 * 24 * 3600);

/// The choices of a deployment.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DeployOptions {
    /// The JSON of a Hardhat or Foundry artifact of the ERC-1056 registry, to deploy in place of the network's.
    pub registry_artifact: Option<String>,
    /// Who may upgrade the controller; the payer unless set.
    pub owner: Option<Address>,
    /// A block no later than the one that created an existing registry; looked for unless set.
    pub from_block: Option<u64>,
    /// Makes upgrades wait this long in a timelock, in which `owner` schedules and executes them.
    pub upgrade_delay: Option<Duration>,
}

/// The contracts of a deployment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Deployment {
    /// The ERC-1056 registry.
    pub registry: Address,
    /// The proxy, which owns the identities and is the address to configure.
    pub controller: Address,
    /// The code behind the proxy.
    pub implementation: Address,
    /// Who may upgrade it.
    pub owner: Address,
    /// The timelock through which `owner` must go, if upgrades are delayed.
    pub timelock: Option<Address>,
    /// No event of the registry is older. `None` if the node keeps too little history to tell.
    pub from_block: Option<u64>,
}

/// Deploys IdentityController behind a proxy, which the transaction that creates it also initialises.
///
/// The chain's P-256 precompile, the registry and the payer's balance are checked before anything is spent.
pub async fn deploy(network: &Network, payer: Payer, options: &DeployOptions) -> Result<Deployment, Error> {
    let owner = options.owner.unwrap_or(payer.address());
    if owner.is_zero() {
        return Err(invalid("the owner cannot be the zero address"));
    }
    options.upgrade_delay.map(check_delay).transpose()?;
    let registry_code = options.registry_artifact.as_deref().map(artifacts::registry).transpose()?;
    let sender = Sender::new(connect(network, registry_code.is_some())?, payer);
    let chain = &sender.chain;
    require_precompile(chain).await?;
    let implementation = sender.simulate(None, artifacts::implementation()?).await?;
    let timelock = match options.upgrade_delay {
        Some(delay) => Some(sender.simulate(None, artifacts::timelock(delay, owner)?).await?),
        None => None,
    };
    let cost = implementation.max_cost().saturating_add(PROXY_GAS * implementation.fees.max);
    let cost = cost.saturating_add(timelock.as_ref().map_or(0, Simulated::max_cost));

    let (registry, from_block) = if let Some(code) = registry_code {
        let creation = sender.simulate(None, code).await?;
        require_funds(&sender, cost.saturating_add(creation.max_cost())).await?;
        let mined = create(&sender, "registry", &creation).await?;
        (mined.created, Some(mined.receipt.block_number))
    } else {
        require_registry(chain).await?;
        require_funds(&sender, cost).await?;
        (chain.registry(), first_block(chain, options.from_block).await?)
    };
    let implementation = create(&sender, "implementation", &implementation).await?.created;
    let timelock = match timelock {
        Some(creation) => Some(create(&sender, "timelock", &creation).await?.created),
        None => None,
    };
    let proxy = artifacts::proxy(implementation, registry, timelock.unwrap_or(owner))?;
    let proxy = simulate_next(&sender, sender.address(), None, proxy).await?;
    let controller = create(&sender, "controller", &proxy).await?.created;
    Ok(Deployment { registry, controller, implementation, owner, timelock, from_block })
}

pub(super) fn check_delay(delay: Duration) -> Result<(), Error> {
    if delay.as_secs() == 0 || delay > MAX_UPGRADE_DELAY {
        return Err(invalid("the upgrade delay must be from a second to a year"));
    }
    Ok(())
}

pub(super) fn connect(network: &Network, deploys_registry: bool) -> Result<Arc<Chain>, Error> {
    // A chain wants a registry's address, and nothing reads this one.
    let registry = if deploys_registry { Some(Address::ZERO) } else { network.registry };
    let network = Network { rpc: network.rpc.clone(), registry, ..Network::new(network.chain_id) };
    let config = Config::from(network.clone());
    config.validate()?;
    Ok(Arc::new(Chain::new(network, &config, &Metrics::default())?))
}

/// For a transaction that needs the one just mined. Some nodes estimate at their own head whatever block is named, so a
/// revert is believed only once a node that lags has had time to catch up.
pub(super) async fn simulate_next(
    sender: &Sender,
    from: Address,
    to: Option<Address>,
    data: Vec<u8>,
) -> Result<Simulated, Error> {
    const RETRIES: u32 = 8;
    const PAUSE: Duration = Duration::from_millis(500);
    for _ in 0..RETRIES {
        match node::simulate(&sender.chain, from, to, data.clone().into()).await {
            Err(Error::Refused(_)) => tokio::time::sleep(PAUSE).await,
            outcome => return outcome,
        }
    }
    node::simulate(&sender.chain, from, to, data.into()).await
}

/// Each address is logged at once, so that it is not lost if a later step fails.
pub(super) async fn create(sender: &Sender, name: &str, creation: &Simulated) -> Result<Mined, Error> {
    let mined = sender.send(creation).await?;
    tracing::info!("deployed the {name} at {}: {}", mined.created, mined.receipt);
    Ok(mined)
}

/// A missing precompile answers as it does to a bad signature, so it is asked about a good one.
async fn require_precompile(chain: &Chain) -> Result<(), Error> {
    let key = PrivateKey::generate();
    let input = [&Sha256::digest([])[..], &key.sign(&[]).to_bytes(), key.public_key().point().as_slice()].concat();
    let call = json!({ "to": Address::left_padding_from(&[1, 0]), "data": Bytes::from(input) });
    if ask::<Bytes>(chain, "eth_call", json!([call, "latest"])).await?[..] == B256::with_last_byte(1) {
        return Ok(());
    }
    let chain_id = chain.network.chain_id;
    Err(refused(format!("chain {chain_id} has no P-256 precompile at 0x100 (RIP-7212), which the controller needs")))
}

async fn require_registry(chain: &Chain) -> Result<(), Error> {
    let registry = chain.registry();
    if !has_code(chain, json!("latest")).await? {
        return Err(refused(format!("there is no code at {registry}, the address given for the registry")));
    }
    // In ERC-1056 an address that nobody has used owns itself.
    let identity = Address::repeat_byte(0x56).create(1056);
    match node::view(chain, registry, &identityOwnerCall { identity }).await {
        Ok(owner) if owner == identity => Ok(()),
        Ok(_) => Err(refused(format!("{registry} is not an ERC-1056 registry"))),
        Err(error) => Err(refused(format!("{registry} does not answer as an ERC-1056 registry: {error}"))),
    }
}

async fn require_funds(sender: &Sender, needed: u128) -> Result<(), Error> {
    if node::balance(&sender.chain, sender.address()).await? < needed {
        Err(sender.lacks_funds(needed))
    } else {
        Ok(())
    }
}

async fn has_code(chain: &Chain, block: Value) -> Result<bool, Error> {
    Ok(!ask::<Bytes>(chain, "eth_getCode", json!([chain.registry(), block])).await?.is_empty())
}

/// The block that created the registry, by bisection. An index that started later would miss identities.
async fn first_block(chain: &Chain, given: Option<u64>) -> Result<Option<u64>, Error> {
    let exists_at = |block: u64| has_code(chain, json!(U64::from(block)));
    let (mut low, mut high) = (0, ask::<U64>(chain, "eth_blockNumber", json!([])).await?.to::<u64>());
    if let Some(block) = given {
        if block > high || (block > 0 && exists_at(block - 1).await.unwrap_or(false)) {
            return Err(invalid(format!("from_block {block} is later than the block that created the registry")));
        }
        return Ok(given);
    }
    while low < high {
        let middle = low.midpoint(high);
        match exists_at(middle).await {
            Ok(true) => high = middle,
            Ok(false) => low = middle + 1,
            Err(_) => return Ok(None),
        }
    }
    Ok(Some(low))
}
