//! Reading what the contracts say about identities, all as of one block.

use alloy_primitives::{Address, B256, Bytes, U256};
use alloy_sol_types::SolCall;
use serde_json::json;

use super::{
    abi::{changedCall, identityOwnerCall, noncesCall},
    deployless::{self, Output, Read},
    event::Block,
    fault::Fault,
    links::IdentityState,
    rpc::{Answer, Answers, BlockTag, Call, Capability, Node},
};

/// One identity's calls can fail while the others' succeed.
pub(crate) type States = Vec<Result<IdentityState, Fault>>;

pub(crate) struct StateReader {
    contracts: usize,
    /// Each contract's `changed()`, the registry's `identityOwner()`, then each controller's `nonces()`.
    reads: Vec<Read>,
}

impl StateReader {
    pub(super) fn new(registry: Address, controllers: &[Address]) -> Self {
        let number = |selector| move |&contract: &Address| Read { contract, selector, width: 8 };
        let mut reads = Vec::from_iter([registry].iter().chain(controllers).map(number(changedCall::SELECTOR)));
        reads.push(Read { contract: registry, selector: identityOwnerCall::SELECTOR, width: 20 });
        reads.extend(controllers.iter().map(number(noncesCall::SELECTOR)));
        Self { contracts: 1 + controllers.len(), reads }
    }

    /// The most identities that one shared call takes.
    pub(crate) fn capacity(&self) -> usize {
        deployless::capacity(&self.reads)
    }

    /// What an identity costs on a node that refuses the shared call.
    #[cfg(feature = "index")]
    pub(crate) fn plain_calls_per_identity(&self) -> usize {
        self.reads.len()
    }

    /// In one call if the node allows it, and otherwise in plain ones.
    pub(super) async fn read(&self, node: &Node, identities: &[Address], block: Block) -> Result<States, Fault> {
        match self.read_shared(node, identities, block).await? {
            Some(states) => Ok(states),
            None => self.read_plain(node, identities, block).await,
        }
    }

    /// `None` if the node does not run the shared call.
    pub(crate) async fn read_shared(
        &self,
        node: &Node,
        identities: &[Address],
        block: Block,
    ) -> Result<Option<States>, Fault> {
        if !node.capabilities().has(Capability::DeploylessCall) {
            return Ok(None);
        }
        let output = match pinned(node, block, |at| vec![self.shared_call(identities, at)]).await {
            Ok(mut answers) => self.shared_output(identities, answers.take()?)?,
            Err(fault) if may_be_about_one_call(&fault) => None,
            Err(fault) => return Err(fault),
        };
        // Some rollups show a contract the block number of the chain beneath them.
        let output = output.filter(|output| output.has_height_and_time_of(block));
        if output.is_none() {
            node.capabilities().note_lacking(Capability::DeploylessCall);
        }
        Ok(output.map(|output| self.states(&output)))
    }

    pub(crate) async fn read_plain(&self, node: &Node, identities: &[Address], block: Block) -> Result<States, Fault> {
        let calls = |at: BlockTag| {
            let call = move |read: &Read, identity: &Address| {
                let data = Bytes::from([&read.selector[..], identity.into_word().as_slice()].concat());
                Call::new("eth_call", json!([{ "to": read.contract, "data": data }, at]))
            };
            identities.iter().flat_map(|identity| self.reads.iter().map(move |read| call(read, identity))).collect()
        };
        let mut answers = pinned(node, block, calls).await?;
        let state = |_| {
            let words = Vec::from_iter(self.reads.iter().map(|read| word(read.contract, answers.take()?)));
            Ok(self.state(&words.into_iter().collect::<Result<Vec<_>, _>>()?))
        };
        let states: States = identities.iter().map(state).collect();
        match states.first() {
            Some(Err(fault)) if states.iter().all(Result::is_err) => Err(fault.clone()),
            _ => Ok(states),
        }
    }

    pub(super) fn shared_call(&self, identities: &[Address], at: BlockTag) -> Call {
        Call::new("eth_call", json!([{ "data": deployless::program(&self.reads, identities) }, at]))
    }

    /// `None` if the call was refused. If a contract is at fault, plain calls will say which.
    pub(super) fn shared_output(&self, identities: &[Address], answer: Answer) -> Result<Option<Output>, Fault> {
        match answer.parse::<Bytes>() {
            Ok(bytes) => Ok(deployless::decode(&self.reads, identities.len(), &bytes)),
            Err(fault @ (Fault::Lagging(_) | Fault::Pruned(_) | Fault::Unreachable(_))) => Err(fault),
            Err(_) => Ok(None),
        }
    }

    pub(super) fn states(&self, output: &Output) -> States {
        output.values.iter().map(|words| Ok(self.state(words))).collect()
    }

    fn state(&self, words: &[B256]) -> IdentityState {
        let numbers = |words: &[B256]| words.iter().map(|word| U256::from_be_bytes(word.0).saturating_to()).collect();
        IdentityState {
            changed: numbers(&words[..self.contracts]),
            owner: Address::from_word(words[self.contracts]),
            nonces: numbers(&words[self.contracts + 1..]),
        }
    }
}

/// Some gateways turn a whole request away for one call that they do not like.
pub(super) fn may_be_about_one_call(fault: &Fault) -> bool {
    matches!(fault, Fault::Refused(_)) || matches!(fault, Fault::Unreachable(reason) if reason.starts_with("HTTP 4"))
}

fn word(contract: Address, answer: Answer) -> Result<B256, Fault> {
    let is_neither = || Fault::Malformed(format!("{contract} does not answer as a registry or controller does"));
    match answer.parse::<Bytes>() {
        Ok(data) if data.is_empty() => Err(Fault::NoCode(contract)),
        Ok(data) => B256::try_from(&data[..]).map_err(|_| is_neither()),
        Err(Fault::Reverted { .. }) => Err(is_neither()),
        Err(fault) => Err(fault),
    }
}

/// Runs calls at `block`: by its hash, which no other fork can answer, or by its number where that is refused.
async fn pinned(node: &Node, block: Block, calls: impl Fn(BlockTag) -> Vec<Call>) -> Result<Answers, Fault> {
    let tries_hash = node.capabilities().has(Capability::CallByBlockHash);
    if tries_hash {
        let answers = node.batch(calls(BlockTag::Hash(block.hash))).await?;
        if !answers.has_refusal() {
            return Ok(answers);
        }
    }
    let answers = node.batch(calls(BlockTag::Number(block.number))).await?;
    if tries_hash && !answers.has_refusal() {
        node.capabilities().note_lacking(Capability::CallByBlockHash);
    }
    node.confirm_blocks(&[block]).await?;
    Ok(answers)
}
