//! A private chain with the real ERC-1056 registry, on which any account can be acted as.

use std::{fmt::Display, process::Stdio};

use alloy_primitives::{Address, B256, Bytes, U64, U256};
use alloy_sol_types::{SolCall, sol};
use ethr_resolver::Network;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

use super::{http, read_json, repository};

pub(crate) const CHAIN_ID: u64 = 8453;
/// A hundred years, in seconds.
pub(crate) const FOREVER: u64 = 3_155_760_000;
pub(crate) const REGISTRY_ARTIFACT: &str =
    "node_modules/ethr-did-registry/artifacts/contracts/EthereumDIDRegistry.sol/EthereumDIDRegistry.json";

sol! {
    function changeOwner(address identity, address newOwner);
    function addDelegate(address identity, bytes32 delegateType, address delegate, uint256 validity);
    function revokeDelegate(address identity, bytes32 delegateType, address delegate);
    function setAttribute(address identity, bytes32 name, bytes value, uint256 validity);
    function revokeAttribute(address identity, bytes32 name, bytes value);
}

/// A call of the registry. The identity itself sends it, unless [`Self::by`] names another owner.
#[derive(Clone)]
pub(crate) struct RegistryCall {
    from: Address,
    data: Bytes,
}

impl RegistryCall {
    fn new(from: Address, call: &impl SolCall) -> Self {
        Self { from, data: call.abi_encode().into() }
    }

    pub(crate) fn by(self, from: Address) -> Self {
        Self { from, ..self }
    }
}

fn word(text: impl AsRef<[u8]>) -> B256 {
    B256::right_padding_from(text.as_ref())
}

/// Takes text too, for a validity beyond 64 bits.
fn seconds(validity: impl Display) -> U256 {
    validity.to_string().parse().unwrap()
}

pub(crate) fn owner(identity: Address, owner: Address) -> RegistryCall {
    RegistryCall::new(identity, &changeOwnerCall::new((identity, owner)))
}

pub(crate) fn delegate(
    identity: Address,
    kind: impl AsRef<[u8]>,
    delegate: Address,
    validity: impl Display,
) -> RegistryCall {
    RegistryCall::new(identity, &addDelegateCall::new((identity, word(kind), delegate, seconds(validity))))
}

pub(crate) fn revoke_delegate(identity: Address, kind: impl AsRef<[u8]>, delegate: Address) -> RegistryCall {
    RegistryCall::new(identity, &revokeDelegateCall::new((identity, word(kind), delegate)))
}

pub(crate) fn attribute(
    identity: Address,
    name: impl AsRef<[u8]>,
    value: impl AsRef<[u8]>,
    validity: impl Display,
) -> RegistryCall {
    let value = value.as_ref().to_vec().into();
    RegistryCall::new(identity, &setAttributeCall::new((identity, word(name), value, seconds(validity))))
}

pub(crate) fn revoke_attribute(identity: Address, name: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> RegistryCall {
    RegistryCall::new(identity, &revokeAttributeCall::new((identity, word(name), value.as_ref().to_vec().into())))
}

/// It mines only when told to; `evm_setAutomine` changes that. Blocks are final at a depth of 64.
pub(crate) struct Anvil {
    pub(crate) url: String,
    pub(crate) registry: Address,
    client: reqwest::Client,
    _process: Child,
}

impl Anvil {
    pub(crate) async fn start() -> Self {
        Self::start_with(&[]).await
    }

    /// The registry is created in block 1.
    pub(crate) async fn start_with(flags: &[&str]) -> Self {
        Self::without_registry(flags).await.with_registry().await
    }

    /// Hardhat in anvil's place. It acts only as the given `accounts`.
    pub(crate) async fn start_hardhat(accounts: &[Address]) -> Self {
        let mut command = Command::new("node");
        command.arg(repository("node_modules/hardhat/internal/cli/cli.js")).current_dir(repository(""));
        command.args(["node", "--config", "tests/js/hardhat.config.cjs", "--hostname", "127.0.0.1", "--port", "0"]);
        // Outside CI it would fetch news and offer to send telemetry.
        let node = Self::spawn(command.env("CI", "true"), "JSON-RPC server at http://").await;
        for account in accounts {
            node.rpc("hardhat_impersonateAccount", json!([account])).await;
        }
        node.with_registry().await
    }

    pub(crate) async fn without_registry(flags: &[&str]) -> Self {
        let defaults = [("--chain-id", "8453"), ("--hardfork", "osaka"), ("--gas-price", "0"), ("--base-fee", "0")];
        let mut command = Command::new(repository("node_modules/.native/anvil"));
        command
            .args(["--host", "127.0.0.1", "--port", "0", "--no-mining", "--order", "fifo", "--auto-impersonate"])
            .args(defaults.into_iter().filter(|(flag, _)| !flags.contains(flag)).flat_map(<[&str; 2]>::from))
            .args(flags);
        Self::spawn(&mut command, "Listening on ").await
    }

    /// The node prints its address after `announcement`.
    async fn spawn(command: &mut Command, announcement: &str) -> Self {
        let spawned = command.stdout(Stdio::piped()).kill_on_drop(true).spawn();
        let mut process = spawned.expect("the node is missing; run scripts/setup");
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
        let url = loop {
            let line = lines.next_line().await.unwrap().expect("the node exited");
            if let Some((_, address)) = line.split_once(announcement) {
                break format!("http://{}", address.split('/').next().unwrap());
            }
        };
        tokio::spawn(async move { while let Ok(Some(_)) = lines.next_line().await {} });
        Self { url, registry: Address::ZERO, client: http(), _process: process }
    }

    async fn with_registry(mut self) -> Self {
        let deployer: Address = serde_json::from_value(self.rpc("eth_accounts", json!([])).await[0].take()).unwrap();
        self.transact([json!({ "from": deployer, "data": read_json(REGISTRY_ARTIFACT)["bytecode"] })]).await;
        self.registry = deployer.create(0);
        self
    }

    pub(crate) async fn rpc(&self, method: &str, params: Value) -> Value {
        let request = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
        let mut answer: Value = self.client.post(&self.url).json(&request).send().await.unwrap().json().await.unwrap();
        assert!(answer["error"].is_null(), "{method}: {answer}");
        answer["result"].take()
    }

    /// Mines one block with these calls, all of which must succeed, and returns its number.
    pub(crate) async fn mine(&self, calls: impl IntoIterator<Item = RegistryCall>) -> u64 {
        let transaction = |call: RegistryCall| {
            let gas = U64::from(200_000 + 50 * call.data.len());
            json!({ "from": call.from, "to": self.registry, "data": call.data, "gas": gas, "gasPrice": "0x0" })
        };
        self.transact(Vec::from_iter(calls.into_iter().map(transaction))).await
    }

    /// [`Self::mine`] for any transactions.
    pub(crate) async fn transact(&self, transactions: impl IntoIterator<Item = Value>) -> u64 {
        let mut hashes = Vec::new();
        for transaction in transactions {
            hashes.push(self.rpc("eth_sendTransaction", json!([transaction])).await);
        }
        self.rpc("evm_mine", json!([])).await;
        for hash in hashes {
            assert_eq!(self.rpc("eth_getTransactionReceipt", json!([hash])).await["status"], "0x1");
        }
        self.head().await
    }

    pub(crate) async fn mine_empty(&self, blocks: u64) {
        self.rpc("anvil_mine", json!([U64::from(blocks)])).await;
    }

    pub(crate) async fn head(&self) -> u64 {
        serde_json::from_value::<U64>(self.rpc("eth_blockNumber", json!([])).await).unwrap().to()
    }

    /// This chain for the library, read through `url`.
    pub(crate) fn network(&self, url: &str) -> Network {
        Network::new(CHAIN_ID).with_rpc(url).with_registry(self.registry)
    }

    /// The same as a section of a configuration file, to which more keys can be appended.
    pub(crate) fn config(&self, url: &str) -> String {
        format!("[[network]]\nchain_id = {CHAIN_ID}\nrpc = ['{url}']\nregistry = '{}'\n", self.registry)
    }
}
