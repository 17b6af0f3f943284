//! Creating and changing identities on the configured chains.

use std::{fmt, sync::Arc, time::Duration};

use alloy_primitives::{Address, B256, U256, keccak256};
use alloy_sol_types::{SolCall, SolValue};

use super::{
    abi::{bootstrapIdentityFull_0Call, bootstrapIdentityFull_1Call, predictIdentityCall, registryCall},
    error::{Error, invalid, refused},
    evidence::{PublicKey, Submission, member_key},
    instruction::{Changes, Instruction, Operation, state::State, text::check_new_audience},
    paying::{Payer, node, sender::Sender},
    random::random,
    receipt::Receipt,
};
use crate::{
    config::{Config, KeyFormat, Network},
    did::{Did, DidUrl, NetworkId},
    events::{Chain, Change},
    resolver::{HistoryEntry, Resolver},
};

/// With the controller and the paying account, this decides a new identity's address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Salt {
    /// The payer's own numbering: `keccak256(abi.encode(payer, index))`.
    Index(u64),
    /// These very bytes.
    Bytes(B256),
}

impl Salt {
    /// A salt that nobody can predict.
    pub fn random() -> Self {
        Self::Bytes(random())
    }

    fn bytes(self, sender: Address) -> B256 {
        match self {
            Self::Index(index) => keccak256((sender, U256::from(index)).abi_encode()),
            Self::Bytes(bytes) => bytes,
        }
    }
}

/// Who may collect a new identity's approvals.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Audience {
    /// The verifier with this `aud`.
    Only(String),
    /// Anyone. Any site that the key logs in to can then take the identity over.
    Any,
}

/// The call that creates an identity.
pub(crate) struct Creation {
    pub(crate) did: Did,
    pub(super) chain_id: u64,
    pub(super) controller: Address,
    pub(super) calldata: Vec<u8>,
}

/// Manages identities through the configured controllers. Clones share their connections and the payer's nonces.
#[derive(Clone)]
pub struct Client {
    pub(crate) resolver: Resolver,
    /// One for each chain, once there is a payer.
    senders: Arc<[Sender]>,
}

impl Client {
    /// Takes a [`Config`], or a single [`Network`]. It always reads the newest block, whatever
    /// `confirmations` and `max_staleness` say.
    pub fn new(config: impl Into<Config>) -> Result<Self, Error> {
        let mut config = config.into();
        if config.networks.iter().all(|network| network.controllers.is_empty()) {
            return Err(invalid("no controller is configured; use the configuration that `deploy` wrote"));
        }
        for network in &mut config.networks {
            (network.confirmations, network.max_staleness) = (0, Some(Duration::ZERO));
        }
        // In the legacy format a key's curve cannot be told.
        config.key_format = KeyFormat::Current;
        Ok(Self { resolver: Resolver::one_shot(config)?, senders: Arc::new([]) })
    }

    /// Sets the account that pays, which [`create`](Self::create) and [`submit`](Self::submit) need.
    #[must_use]
    pub fn with_payer(mut self, payer: Payer) -> Self {
        self.senders = self.resolver.chains().map(|chain| Sender::new(chain.clone(), payer.clone())).collect();
        self
    }

    /// The identity that the account `sender` creates with `salt`, whatever its key.
    pub async fn predict(&self, chain_id: u64, sender: Address, salt: Salt) -> Result<Did, Error> {
        let chain = self.chain(chain_id)?;
        let call = predictIdentityCall { sender, salt: salt.bytes(sender) };
        Ok(Did::new(chain_id, node::view(chain, only_controller(&chain.network)?, &call).await?))
    }

    /// Creates an identity that `key` controls and that publishes it. The chain must have exactly one controller.
    pub async fn create(
        &self,
        chain_id: u64,
        key: &PublicKey,
        audience: Audience,
        salt: Salt,
    ) -> Result<(Did, Receipt), Error> {
        let creation = self.prepare_creation(chain_id, key, audience, salt).await?;
        let sender = self.sender(creation.chain_id)?;
        let mined = sender.send(&sender.simulate(Some(creation.controller), creation.calldata).await?).await?;
        Ok((creation.did, mined.receipt))
    }

    pub(crate) async fn prepare_creation(
        &self,
        chain_id: u64,
        key: &PublicKey,
        audience: Audience,
        salt: Salt,
    ) -> Result<Creation, Error> {
        let sender = self.sender(chain_id)?;
        let (chain, bytes, (x, y)) = (&sender.chain, salt.bytes(sender.address()), key.coordinates());
        let calldata = match audience {
            Audience::Any => bootstrapIdentityFull_0Call::new((bytes, x, y)).abi_encode(),
            Audience::Only(audience) => {
                check_new_audience(&audience)?;
                bootstrapIdentityFull_1Call::new((bytes, x, y, audience)).abi_encode()
            }
        };
        let controller = only_controller(&chain.network)?;
        let registry = node::view(chain, controller, &registryCall).await?;
        if registry != chain.registry() {
            return Err(invalid(format!("the controller writes to the registry {registry}, not the configured one")));
        }
        let did = self.predict(chain_id, sender.address(), salt).await?;
        Ok(Creation { did, chain_id, controller, calldata })
    }

    /// The P-256 key that a `did:ethr` signs with or, if it has several, the one that a DID URL's fragment names.
    pub async fn key_of(&self, did_url: &str) -> Result<PublicKey, Error> {
        let url = DidUrl::parse(did_url)?;
        let resolution = self.resolver.resolve_did(&url.did, url.options).await?;
        member_key(&resolution, url.fragment.as_deref())
    }

    /// Writes the identity's next instruction, unless the contract would refuse it.
    pub async fn propose(&self, did: &Did, changes: &Changes) -> Result<Instruction, Error> {
        let chain_id = self.resolver.chain(did.network())?.network.chain_id;
        let state = self.state(did).await?;
        if let Some(heir) = changes.change_owner.or(heir_in(&changes.operations)) {
            self.require_upgraded(chain_id, state.controller, "ChangeOwner").await?;
            state.clone().apply(&Operation::ChangeOwner(heir))?;
            self.require_able_to_act(chain_id, heir).await?;
        }
        changes.instruction(chain_id, did.address(), &state, &self.resolver.history(did.as_str()).await?)
    }

    /// Checks and simulates a submission without sending it, and gives the gas that it takes. It needs no payer.
    pub async fn simulate(&self, submission: &Submission) -> Result<u64, Error> {
        let (instruction, calldata) = (submission.instruction(), self.calldata(submission).await?);
        let chain = self.chain(instruction.chain_id())?;
        Ok(node::simulate(chain, Address::ZERO, Some(instruction.controller()), calldata.into()).await?.gas_needed)
    }

    /// Checks, simulates and sends a submission, and waits up to two minutes for its block.
    pub async fn submit(&self, submission: &Submission) -> Result<Receipt, Error> {
        let instruction = submission.instruction();
        let sender = self.sender(instruction.chain_id())?;
        let transaction = sender.simulate(Some(instruction.controller()), self.calldata(submission).await?).await?;
        Ok(sender.send(&transaction).await?.receipt)
    }

    pub(super) async fn calldata(&self, submission: &Submission) -> Result<Vec<u8>, Error> {
        let (state, submission) = (self.state_before(submission.instruction()).await?, submission.clone());
        if let Some(feature) = submission.newer_feature() {
            self.require_upgraded(submission.instruction().chain_id(), state.controller, feature).await?;
        }
        if let Some(heir) = heir_in(submission.instruction().operations()) {
            self.require_able_to_act(submission.instruction().chain_id(), heir).await?;
        }
        // Up to 32 tokens are each tried against 32 keys.
        tokio::task::spawn_blocking(move || submission.calldata(state)).await.map_err(crate::error::Error::from)?
    }

    /// Our own contracts and keyless identities can never call the registry, so leaving to one would freeze the DID.
    async fn require_able_to_act(&self, chain_id: u64, heir: Address) -> Result<(), Error> {
        let is_keyless = |entry: &HistoryEntry| matches!(entry.event.change, Change::Bootstrapped { .. });
        if self.chain(chain_id)?.contracts.contains(&heir)
            || self.resolver.history(Did::new(chain_id, heir).as_str()).await?.iter().any(is_keyless)
        {
            return Err(refused(format!(
                "the new owner {heir} is a keyless identity, a controller or the registry, which could never change the DID"
            )));
        }
        Ok(())
    }

    pub(crate) async fn require_upgraded(
        &self,
        chain_id: u64,
        controller: Address,
        feature: &str,
    ) -> Result<(), Error> {
        if node::revision(self.chain(chain_id)?, controller).await? > 1 {
            return Ok(());
        }
        Err(refused(format!(
            "the controller {controller} is too old for {feature}; its owner must run `ethr-resolver upgrade` first"
        )))
    }

    /// The state of an instruction's identity, unless that very instruction has run.
    pub(super) async fn state_before(&self, instruction: &Instruction) -> Result<State, Error> {
        let (did, given) = (instruction.did(), instruction.nonce());
        let state = self.state(&did).await;
        let has_moved_on =
            state.as_ref().map_or_else(|error| matches!(error, Error::Refused(_)), |it| it.nonce > given);
        if !has_moved_on {
            return state;
        }
        let (hash, mut receipt, mut expected) = (instruction.hash(), None, 0);
        for event in self.resolver.history(did.as_str()).await?.into_iter().map(|entry| entry.event) {
            if let Change::Executed { nonce, instruction_hash, .. } = event.change {
                expected = nonce.saturating_add(1);
                let here = Receipt { transaction_hash: event.transaction_hash, block_number: event.block.number };
                receipt = receipt.or((instruction_hash == hash).then_some(here));
            }
        }
        receipt.map_or(state, |receipt| Err(Error::AlreadyRun { given, expected, receipt }))
    }

    async fn state(&self, did: &Did) -> Result<State, Error> {
        State::of(did.address(), &self.resolver.resolve(did.as_str()).await?)
    }

    fn chain(&self, chain_id: u64) -> Result<&Arc<Chain>, Error> {
        Ok(self.resolver.chain(&NetworkId::ChainId(chain_id))?)
    }

    pub(super) fn sender(&self, chain_id: u64) -> Result<&Sender, Error> {
        self.chain(chain_id)?;
        let found = self.senders.iter().find(|sender| sender.chain.network.chain_id == chain_id);
        found.ok_or_else(|| invalid("sending a transaction needs a payer"))
    }
}

fn heir_in(operations: &[Operation]) -> Option<Address> {
    operations
        .iter()
        .find_map(|operation| if let Operation::ChangeOwner(heir) = operation { Some(*heir) } else { None })
}

pub(crate) fn only_controller(network: &Network) -> Result<Address, Error> {
    match network.controllers[..] {
        [only] => Ok(only),
        ref all => Err(invalid(format!(
            "network {} has {} controllers, and this needs exactly one; name it",
            network.chain_id,
            all.len()
        ))),
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let payer = self.senders.first().map(Sender::address);
        formatter.debug_struct("Client").field("resolver", &self.resolver).field("payer", &payer).finish()
    }
}
