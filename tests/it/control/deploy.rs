//! `deploy`, the paying key, and creating identities.

use alloy_primitives::{Address, U256, keccak256};
use alloy_sol_types::SolValue;
use serde_json::json;

use super::{resolve, words};
use crate::support::{
    Anvil, Managed, PAYER, PAYER_KEY, Proxy, REGISTRY_ARTIFACT, Workspace, identity, node_script, repository,
};

#[tokio::test]
async fn a_deployment_with_its_own_registry_is_served_as_written() {
    let managed = Managed::undeployed(Anvil::start_with(&["--base-fee", "1000000000"]).await).await;
    std::fs::copy(repository(REGISTRY_ARTIFACT), managed.workspace.path("registry.json")).unwrap();
    let (url, owner) = (&managed.anvil.url, identity(9));
    let line = format!("deploy --rpc {url} --registry-artifact registry.json --owner {owner} --out new.toml");
    Workspace::finish(managed.command(&words(&line)).env_remove("ETHR_RESOLVER_CONFIG")).await.ok();
    std::fs::rename(managed.workspace.path("new.toml"), managed.workspace.path("config.toml")).unwrap();

    let network = &managed.config().networks[0];
    assert_eq!((network.registry, network.from_block, network.index), (Some(PAYER.create(0)), 2, true));
    assert_eq!(managed.sent().await, 3);
    let call = json!([{ "to": managed.controller(), "data": "0x8da5cb5b" }, "latest"]);
    assert_eq!(managed.anvil.rpc("eth_call", call).await, json!(owner.into_word()), "owner()");

    let jwk = managed.new_key("a.jwk").await;
    let did = managed.create("a.jwk").await;
    let server = managed.workspace.serve().await;
    server.indexed_through(managed.anvil.head().await).await;
    assert_eq!(server.resolve(&did).await.document()["verificationMethod"][1]["publicKeyJwk"]["x"], jwk["x"]);
}

#[tokio::test]
async fn from_block_is_never_later_than_an_existing_registry() {
    let managed = Managed::undeployed(Anvil::start().await).await;
    managed.anvil.mine_empty(20).await;
    let proxy = Proxy::start(&managed.anvil.url).await;
    let line = format!("deploy --rpc {} --out config.toml --force", proxy.url);
    managed.run(&words(&line)).await.ok();
    assert_eq!(managed.config().networks[0].from_block, 1);
    managed.run(&words(&format!("{line} --from-block 2"))).await.assert_refused("later than the block that created");

    proxy.edit_answers(|call, answer| {
        if call["method"] == "eth_getCode" && call["params"][1] != "latest" {
            *answer = json!({ "id": call["id"], "error": { "code": -32000, "message": "missing trie node" } });
        }
    });
    assert!(managed.run(&words(&line)).await.stderr.contains("from_block is 0"));
    assert_eq!(managed.config().networks[0].from_block, 0);
    managed.run(&words(&format!("{line} --from-block 1"))).await.ok();
    assert_eq!(managed.config().networks[0].from_block, 1);
}

#[tokio::test]
async fn a_deployment_that_cannot_work_spends_nothing() {
    let old = Managed::undeployed(Anvil::start_with(&["--hardfork", "prague"]).await).await;
    old.run(&words("deploy --out new.toml")).await.assert_refused("no P-256 precompile");
    assert_eq!(old.sent().await, 0);

    let managed = Managed::undeployed(Anvil::start().await).await;
    let config = managed.read("config.toml");
    std::fs::copy(repository("contracts/artifacts/ERC1967Proxy.json"), managed.workspace.path("other.json")).unwrap();
    let cases = [
        ("--out config.toml".to_owned(), "exists already"),
        ("--out missing/new.toml".to_owned(), "cannot write"),
        (format!("--out new.toml --registry {}", identity(1)), "no code at"),
        (format!("--out new.toml --owner {}", Address::ZERO), "zero address"),
        ("--out new.toml --registry-artifact other.json".to_owned(), "not an ERC-1056 registry"),
    ];
    for (flags, cause) in cases {
        managed.run(&words(&format!("deploy {flags}"))).await.assert_refused(cause);
    }
    managed.workspace.run(&words("deploy --out new.toml")).await.assert_refused("set ETHR_RESOLVER_PRIVATE_KEY");
    managed.anvil.rpc("anvil_setBalance", json!([PAYER, "0x1"])).await;
    managed.run(&words("deploy --out new.toml")).await.assert_refused("insufficient funds");
    assert_eq!((managed.sent().await, managed.read("config.toml")), (0, config));
    assert!(!managed.workspace.path("new.toml").exists());
}

#[tokio::test]
async fn a_keystore_pays_and_no_secret_is_ever_shown() {
    let managed = Managed::undeployed(Anvil::start().await).await;
    let mut keystore = node_script("keystore", &json!({ "privateKey": PAYER_KEY, "password": "open sesame m²" })).await;
    managed.workspace.write("payer.json", format!("\u{feff}{keystore}\r\n"));
    managed.workspace.write("password", "open sesame m²\r\n");
    let deploy = async |flags: &str| {
        let mut command =
            managed.workspace.command(&words(&format!("deploy --force --out new.toml --keystore {flags}")));
        Workspace::finish(command.env("ETHR_RESOLVER_KEYSTORE_PASSWORD", "guess")).await
    };
    deploy("payer.json").await.assert_refused("password is wrong");
    assert!(deploy("payer.json --password-file password").await.ok().ends_with(&PAYER.to_string()));

    keystore["Crypto"]["kdfparams"]["n"] = json!(1 << 30);
    managed.workspace.write("payer.json", keystore.to_string());
    deploy("payer.json").await.assert_refused("cost more than the limit");
    assert!(!deploy(PAYER_KEY).await.stderr.contains(&PAYER_KEY[2..20]));
    let mut mistyped = managed.command(&words("deploy --out other.toml"));
    let output = Workspace::finish(mistyped.env("ETHR_RESOLVER_PRIVATE_KEY", &PAYER_KEY[..65])).await;
    output.assert_refused("64 hex digits");
    assert!(!output.stderr.contains(&PAYER_KEY[2..20]));
}

#[tokio::test]
async fn an_identity_lands_where_it_was_predicted_and_only_once() {
    let managed = Managed::start().await;
    let key = managed.run(&words("key new --out a.jwk --config config.toml")).await.ok().to_owned();
    managed.run(&words("key new --out a.jwk")).await.assert_refused("cannot create a.jwk");
    #[cfg(unix)]
    assert_eq!(
        std::os::unix::fs::MetadataExt::mode(&managed.workspace.path("a.jwk").metadata().unwrap()) & 0o777,
        0o600
    );

    let salt = keccak256((PAYER, U256::from(7)).abi_encode());
    let predicted = managed.run(&words("identity predict --index 7")).await.stdout;
    let keyless = managed.workspace.run(&words(&format!("identity predict --sender {PAYER} --salt {salt}"))).await;
    assert_eq!((&keyless.stdout, managed.sent().await), (&predicted, 2));

    let create = format!("identity create --key {key} --index 7");
    managed.run(&words(&create)).await.assert_refused("--audience");
    managed.run(&words(&format!("{create} --audience a|b"))).await.assert_refused("without `|`");
    assert_eq!(managed.run(&words(&format!("{create} --any-audience"))).await.stdout, predicted);
    managed.run(&words(&format!("{create} --any-audience"))).await.assert_refused("exists already");
    assert_eq!(managed.sent().await, 3);
    let metadata = &resolve(&managed, predicted.trim()).await["didDocumentMetadata"]["identityController"];
    assert_eq!((&metadata["threshold"], &metadata["audiences"]), (&json!(1), &json!([])));
}
