//! Honest nodes of several kinds, and the contracts whose storage can be read.

use std::io::Write;

use alloy_primitives::{B256, Bytes, keccak256};
use axum::{Json, Router, http::HeaderMap};
use ethr_resolver::{Network, Resolver};
use serde_json::{Value, json};

use super::{header, items, settled, verified};
use crate::{
    faults::{controlled::Controlled, rig::*},
    support::*,
};

/// Resolves Alice with and without `verify`.
async fn assert_proved(network: Network, services: usize) {
    let plain = Resolver::new(network.clone()).unwrap();
    let mut network = network;
    network.verify = true;
    let proving = Resolver::new(network).unwrap();
    assert_eq!(
        json!(proving.history(&did(alice())).await.unwrap()),
        json!(plain.history(&did(alice())).await.unwrap())
    );
    assert_eq!(proving.resolve(&did(alice())).await.unwrap().document().service.len(), services);
    assert!(proving.resolve(&did(bob())).await.unwrap().document().service.is_empty());
}

fn two_services() -> [crate::support::RegistryCall; 2] {
    ["urn:a", "urn:b"].map(|endpoint| attribute(alice(), SERVICE, endpoint, FOREVER))
}

#[tokio::test]
async fn managed_identities_past_versions_and_confirmations_are_proved() {
    let chain = Controlled::start().await;
    let (rig, managed) = (&chain.rig, chain.bootstrap(1).await);
    chain.execute(&managed, 1, &["AddAudience|a".to_owned(), "AddAudience|b".to_owned()]).await;
    rig.anvil.mine([attribute(alice(), SERVICE, "urn:brief", 50)]).await;
    for _ in 0..3 {
        rig.anvil.rpc("evm_increaseTime", json!([40])).await;
        rig.anvil.mine_empty(1).await;
    }
    let (head, time) = (rig.revoke(alice(), "newest").await, quantity(&header(&rig.anvil, 101).await["timestamp"]));
    for mode in MODES {
        let start = |confirmations| {
            settled(rig.resolver_with(mode, move |network| {
                verified(rig)(network);
                (network.controllers, network.confirmations) = (vec![chain.controller], confirmations);
            }))
        };
        let resolver = start(0).await;
        chain.assert_right(&resolver, &managed).await;
        for query in ["versionId=3", "versionId=101", "versionId=102", &format!("versionTime={time}")] {
            let url = format!("{}?{query}", did(alice()));
            assert_eq!(content(&resolver.resolve(&url).await.unwrap()), rig.truth(&url).await, "{query}");
        }
        let behind = start(1).await.resolve(&did(alice())).await.unwrap();
        assert_eq!((behind.block().number, behind.metadata().version_id.as_deref()), (head - 1, Some("100")));
    }
    // Whether the brief service had expired depends on this block's time.
    rig.proxy.edit_results("eth_getBlockByNumber", |block| {
        if block["number"] == "0x66" {
            block["timestamp"] = json!("0x1");
        }
    });
    let url = format!("{}?versionId=102", did(alice()));
    assert_eq!(
        content(&rig.resolver_with(Mode::OnDemand, verified(rig)).resolve(&url).await.unwrap()),
        rig.truth(&url).await
    );
    assert!(rig.resolver_with(Mode::OnDemand, |network| network.verify = true).resolve(&url).await.is_err());
}

#[tokio::test]
async fn an_op_chain_s_deposits_and_each_of_ethereum_s_older_types_are_proved() {
    let anvil = Anvil::start_with(&["--network", "optimism", "--hardfork", "isthmus"]).await;
    let deposit = json!({ "type": "0x7e", "from": bob(), "to": bob(), "sourceHash": B256::repeat_byte(1), "mint": "0x0", "isSystemTx": false, "gas": "0x10000" });
    let others = [
        json!({ "type": "0x1", "gasPrice": "0x0", "accessList": [] }),
        json!({ "maxFeePerGas": "0x0", "maxPriorityFeePerGas": "0x0" }),
    ];
    anvil.rpc("eth_sendTransaction", json!([deposit])).await;
    for mut transaction in others {
        (transaction["from"], transaction["to"]) = (json!(identity(3)), json!(bob()));
        anvil.rpc("eth_sendTransaction", json!([transaction])).await;
    }
    anvil.mine(two_services()).await;
    let mut receipts = anvil.rpc("eth_getBlockReceipts", json!(["latest"])).await;
    let mut types = Vec::from_iter(items(&mut receipts).iter().map(|receipt| quantity(&receipt["type"])));
    types.sort();
    assert_eq!(types, [0, 0, 1, 2, 0x7e]);
    assert_proved(anvil.network(&anvil.url), 2).await;
}

#[tokio::test]
async fn hardhat_is_proved_receipt_by_receipt() {
    let hardhat = Anvil::start_hardhat(&[alice()]).await;
    hardhat.mine(two_services()).await;
    assert_proved(hardhat.network(&hardhat.url), 2).await;
}

#[tokio::test]
async fn a_403_for_block_receipts_leads_to_single_ones_and_gzip_is_taken_within_the_limit() {
    let rig = Rig::start().await;
    rig.proxy.meddle(|_, request, response| {
        if request.to_string().contains("eth_getBlockReceipts") {
            (response.status, response.body) = (403, json!("Forbidden"));
        }
    });
    assert_proved(rig.anvil.network(&rig.proxy.url), 1).await;

    let (upstream, listener) = (rig.anvil.url.clone(), tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap());
    let url = format!("http://{}", listener.local_addr().unwrap());
    let compress = async move |uri: axum::http::Uri, headers: HeaderMap, Json(request): Json<Value>| {
        let body = http().post(&upstream).json(&request).send().await.unwrap().bytes().await.unwrap().to_vec();
        if !request.to_string().contains("Receipt") {
            return ([("content-encoding", "identity")], body);
        }
        assert_eq!(headers["accept-encoding"], "gzip");
        let gzip = |bytes: &[u8]| {
            let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
            encoder.write_all(bytes).unwrap();
            encoder.finish().unwrap()
        };
        let padding = gzip(&[b' '; 1 << 20]).repeat(if uri.path() == "/bomb" { 65 } else { 9 });
        ([("content-encoding", "gzip")], [gzip(&body), padding].concat())
    };
    tokio::spawn(axum::serve(listener, Router::new().fallback(compress)).into_future());
    assert_proved(rig.anvil.network(&url), 1).await;
    let bombed = rig.resolver_with(Mode::OnDemand, |network| {
        (network.verify, network.rpc) = (true, vec![ethr_resolver::Rpc::url(format!("{url}/bomb"))])
    });
    assert_fails(&bombed, "more than 67108864 bytes").await;
}

#[tokio::test]
async fn the_registry_of_2018_and_the_released_controller_are_known() {
    let mut anvil = Anvil::without_registry(&[]).await;
    let artifact = read_json("node_modules/ethr-did-registry-2018/build/contracts/EthereumDIDRegistry.json");
    anvil.transact([json!({ "from": identity(7), "data": artifact["bytecode"], "gasPrice": "0x0" })]).await;
    anvil.registry = identity(7).create(0);
    anvil.mine(two_services()).await;
    assert_proved(anvil.network(&anvil.url), 2).await;

    let managed = Managed::released().await;
    managed.new_key("a.jwk").await;
    let did = managed.create("a.jwk").await;
    let server = Server::start(&mut managed.command(&["serve", "--verify", "--listen", "127.0.0.1:0"])).await;
    for nonce in 0..2 {
        assert_eq!(server.resolve(&did).await.body["didDocumentMetadata"]["identityController"]["nonce"], nonce);
        managed.run(&["upgrade"]).await.ok();
        managed.apply(&did, &["--add-audience", &nonce.to_string()], &["a.jwk"]).await;
    }
}

#[tokio::test]
async fn unknown_code_needs_the_operator_s_word_and_a_missing_account_is_an_error() {
    let chain = Controlled::start().await;
    let (rig, implementation) = (&chain.rig, identity(7).create(0));
    let start = |trusted: &[B256]| {
        rig.resolver_with(Mode::OnDemand, |network| {
            verified(rig)(network);
            (network.controllers, network.trusted_code) = (vec![chain.controller], trusted.to_vec());
        })
    };
    let code_of = async |address| {
        serde_json::from_value::<Bytes>(rig.anvil.rpc("eth_getCode", json!([address, "latest"])).await).unwrap()
    };
    let (genuine, mut trusted) = (code_of(implementation).await, Vec::new());
    for address in [implementation, chain.controller, rig.anvil.registry] {
        let other = Bytes::from([&code_of(address).await[..], &[0]].concat());
        rig.anvil.rpc("anvil_setCode", json!([address, other])).await;
        rig.anvil.mine_empty(1).await;
        assert_fails(&start(&trusted), &format!("unknown code at {address}, with the hash {}", keccak256(&other)))
            .await;
        trusted.push(keccak256(other));
        rig.assert_right_now(&start(&trusted), "trusted").await;
    }
    rig.proxy.answer_with("eth_getCode", json!(genuine));
    assert_fails(&start(&trusted[1..]), "does not have the proved hash").await;
    let nowhere =
        rig.resolver_with(Mode::OnDemand, |network| (network.verify, network.registry) = (true, Some(identity(99))));
    assert_fails(&nowhere, "has no code at").await;
}
