//! A deployed controller, and identities managed through the binary.

use std::sync::atomic::{AtomicUsize, Ordering};

use alloy_primitives::{Address, Bytes, U64, address};
use alloy_sol_types::{SolCall, SolValue, sol};
use ethr_resolver::Config;
use serde_json::{Value, json};
use tokio::process::Command;

use super::{Anvil, Server, Workspace, binary::Output, read_json};

sol! {
    function initialize(address registry, address owner);
}

/// The second of anvil's funded accounts; the first creates the registry.
pub(crate) const PAYER: Address = address!("0x70997970C51812dc3A010C7d01b50e0d17dc79C8");
pub(crate) const PAYER_KEY: &str = "0x59c6995e998f97a5a0044966f0945389dc9e86dae88c7a8412f4603b6b78690d";
pub(crate) const AUDIENCE: &str = "x509_san_dns:portal.example";

/// An anvil that mines each transaction at once, and a workspace whose `config.toml` is the one `deploy` wrote.
pub(crate) struct Managed {
    pub(crate) anvil: Anvil,
    pub(crate) workspace: Workspace,
    files: AtomicUsize,
}

impl Managed {
    pub(crate) async fn start() -> Self {
        let managed = Self::undeployed(Anvil::start().await).await;
        let (url, registry) = (&managed.anvil.url, managed.anvil.registry.to_string());
        managed.run(&["deploy", "--rpc", url, "--registry", &registry, "--out", "config.toml", "--force"]).await.ok();
        managed
    }

    /// The proxy as the first release deployed it.
    pub(crate) async fn released() -> Self {
        let managed = Self::undeployed(Anvil::start().await).await;
        let code = |path: &str| read_json(path)["bytecode"].as_str().unwrap().parse::<Bytes>().unwrap();
        let initialize = Bytes::from(initializeCall::new((managed.anvil.registry, PAYER)).abi_encode());
        let arguments = (PAYER.create(0), initialize).abi_encode_params();
        let proxy = Bytes::from([&code("contracts/artifacts/ERC1967Proxy.json")[..], &arguments].concat());
        for creation in [code("tests/fixtures/released/IdentityController.json"), proxy] {
            managed.anvil.transact([json!({ "from": PAYER, "data": creation })]).await;
        }
        let config = format!("{}controllers = ['{}']\n", managed.read("config.toml"), PAYER.create(1));
        managed.workspace.write("config.toml", config);
        managed
    }

    pub(crate) async fn undeployed(anvil: Anvil) -> Self {
        anvil.rpc("evm_setAutomine", json!([true])).await;
        Self { workspace: Workspace::new(&anvil.config(&anvil.url)), anvil, files: AtomicUsize::new(0) }
    }

    pub(crate) fn config(&self) -> Config {
        Config::from_file(&self.workspace.path("config.toml")).unwrap()
    }

    pub(crate) fn controller(&self) -> Address {
        self.config().networks[0].controllers[0]
    }

    /// The binary, with the paying key in its environment.
    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.workspace.command(arguments);
        command.env("ETHR_RESOLVER_PRIVATE_KEY", PAYER_KEY);
        command
    }

    pub(crate) async fn run(&self, arguments: &[&str]) -> Output {
        let output = Workspace::finish(&mut self.command(arguments)).await;
        assert!(!output.stdout.contains(&PAYER_KEY[2..]) && !output.stderr.contains(&PAYER_KEY[2..]));
        output
    }

    /// Writes a private JWK to the file `name`, and returns it.
    pub(crate) async fn new_key(&self, name: &str) -> Value {
        self.run(&["key", "new", "--out", name]).await.ok();
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// The DID of a new identity that the key in the file `key` controls, for [`AUDIENCE`].
    pub(crate) async fn create(&self, key: &str) -> String {
        self.run(&["identity", "create", "--key", key, "--audience", AUDIENCE]).await.ok().to_owned()
    }

    /// The files of a new instruction and of each key's token, as `submit` takes them.
    pub(crate) async fn approve(&self, did: &str, flags: &[&str], keys: &[&str]) -> Vec<String> {
        let instruction = self.save(&self.run(&[&["propose", did], flags].concat()).await);
        let mut files = vec![instruction.clone()];
        for key in keys {
            files.push(self.save(&self.run(&["sign", &instruction, "--key", key, "--audience", AUDIENCE]).await));
        }
        files
    }

    pub(crate) async fn submit(&self, files: &[String], flags: &[&str]) -> Output {
        self.run(&[&["submit"], &Vec::from_iter(files.iter().map(String::as_str))[..], flags].concat()).await
    }

    /// Proposes with `flags`, signs with `keys` and submits. Returns the block.
    pub(crate) async fn apply(&self, did: &str, flags: &[&str], keys: &[&str]) -> u64 {
        let output = self.submit(&self.approve(did, flags, keys).await, &[]).await;
        serde_json::from_str::<Value>(output.ok()).unwrap()["blockNumber"].as_u64().unwrap()
    }

    pub(crate) async fn relay(&self, flags: &[&str]) -> Server {
        Server::start(&mut self.command(&[&["relay", "--listen", "127.0.0.1:0"], flags].concat())).await
    }

    /// How many transactions the payer has sent, those that wait for a block included.
    pub(crate) async fn sent(&self) -> u64 {
        let count = self.anvil.rpc("eth_getTransactionCount", json!([PAYER, "pending"])).await;
        serde_json::from_value::<U64>(count).unwrap().to()
    }

    pub(crate) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.workspace.path(name)).unwrap()
    }

    fn save(&self, output: &Output) -> String {
        let name = format!("output-{}", self.files.fetch_add(1, Ordering::Relaxed));
        self.workspace.write(&name, format!("{}\n", output.ok()));
        name
    }
}
