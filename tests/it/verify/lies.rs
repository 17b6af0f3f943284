//! A node that drops, alters or forges what it sends.

use alloy_primitives::{B256, hex, keccak256};
use alloy_sol_types::SolValue;
use ethr_resolver::{Resolver, Rpc};
use serde_json::{Value, json};

use super::{header, items, settled, verified};
use crate::{
    faults::{misdeeds::PRUNED, rig::*},
    support::*,
};

/// Alice's last two events share a block, so that no link shows the loss of the revocation.
async fn rig() -> Rig {
    let rig = Rig::start().await;
    rig.anvil
        .mine([attribute(alice(), SERVICE, "urn:stolen", FOREVER), revoke_attribute(alice(), SERVICE, "urn:stolen")])
        .await;
    rig
}

async fn assert_mended(rig: &Rig, case: &str) {
    for mode in MODES {
        let resolver = settled(rig.resolver_with(mode, verified(rig))).await;
        for _ in 0..2 {
            rig.assert_right_now(&resolver, &format!("{case}, {mode:?}")).await;
        }
        let history = Resolver::new(rig.anvil.network(&rig.anvil.url)).unwrap().history(&did(alice())).await.unwrap();
        assert_eq!(json!(resolver.history(&did(alice())).await.unwrap()), json!(history), "{case}, {mode:?}");
    }
}

/// Alone, the node causes an error that names it. With another endpoint, that one answers.
async fn assert_caught(rig: &Rig, cause: &str) {
    for mode in MODES {
        let alone = settled(rig.resolver_with(mode, verified(rig))).await;
        let error = alone.resolve(&did(alice())).await.expect_err(cause).to_string();
        assert!(
            error.contains(&format!("{} failed a proof", &rig.proxy.url[7..])) && error.contains(cause),
            "expected {cause:?}: {error}"
        );
        let with_another = rig.resolver_with(mode, |network| {
            verified(rig)(network);
            network.rpc.push(Rpc::url(&rig.anvil.url));
        });
        rig.assert_right_now(&settled(with_another).await, cause).await;
    }
}

fn alices_slot() -> B256 {
    keccak256((alice(), 2).abi_encode())
}

#[tokio::test]
async fn whatever_is_wrong_with_logs_alone_is_mended_from_the_receipts() {
    let rig = rig().await;
    rig.proxy.omit_later_transactions(96);
    let believing = rig.resolver(Mode::OnDemand).resolve(&did(alice())).await.unwrap();
    assert_ne!(content(&believing), rig.truth(&did(alice())).await, "without verify, this goes unnoticed");
    assert_mended(&rig, "a dropped later log").await;
    rig.proxy.edit_logs(Vec::clear);
    assert_mended(&rig, "no logs").await;
    rig.proxy.refuse(PRUNED, |call| call["method"] == "eth_getLogs");
    assert_mended(&rig, "refused").await;
    rig.proxy.edit_logs(|logs| {
        for log in logs {
            log["data"] = json!(log["data"].as_str().unwrap().replace(&hex::encode("newest"), &hex::encode("forged")));
            log["logIndex"] = json!(format!("{:#x}", 9 - quantity(&log["logIndex"])));
            log["blockTimestamp"] = json!("0x1");
        }
    });
    assert_mended(&rig, "altered values, swapped indexes and false times").await;
}

#[tokio::test]
async fn what_the_root_does_not_cover_is_taken_from_the_receipt_s_place_and_the_header() {
    let rig = rig().await;
    rig.proxy.edit_results("eth_getBlockReceipts", |receipts| {
        for log in items(receipts).iter_mut().flat_map(|receipt| items(&mut receipt["logs"])) {
            log["logIndex"] = json!(format!("{:#x}", 9 - quantity(&log["logIndex"])));
            (log["blockTimestamp"], log["blockNumber"], log["removed"]) = (json!("0x1"), json!("0x1"), json!(true));
        }
    });
    assert_mended(&rig, "swapped indexes and false times").await;
}

#[tokio::test]
async fn dropped_altered_or_reordered_receipts_fail_the_proof() {
    let rig = rig().await;
    let edits: [fn(&mut Vec<Value>); 4] = [
        |receipts| receipts.truncate(1),
        |receipts| receipts.reverse(),
        |receipts| receipts.last_mut().unwrap()["logs"] = json!([]),
        |receipts| receipts[0]["logs"][0]["topics"][1] = json!(B256::ZERO),
    ];
    for edit in edits {
        rig.proxy.edit_results("eth_getBlockReceipts", move |receipts| edit(items(receipts)));
        assert_caught(&rig, "do not give its receipts root").await;
    }
}

#[tokio::test]
async fn a_false_time_in_a_header_fails_the_proof() {
    let rig = rig().await;
    rig.proxy.edit_results("eth_getBlockByNumber", |block| {
        if block["number"] == "0x18" {
            block["timestamp"] = json!("0x1");
        }
    });
    assert_caught(&rig, "the header of block 24 does not give its hash").await;
}

#[tokio::test]
async fn a_proof_that_is_cut_short_or_of_another_slot_or_account_fails() {
    let rig = rig().await;
    let proof_of = async |address, slot| rig.anvil.rpc("eth_getProof", json!([address, [slot], "latest"])).await;
    let whole = proof_of(rig.anvil.registry, alices_slot()).await;
    let (mut cut, mut empty_slot) = (whole.clone(), proof_of(rig.anvil.registry, B256::ZERO).await);
    assert!(items(&mut cut["storageProof"][0]["proof"]).pop().is_some());
    cut["storageProof"][0]["value"] = json!("0x0");
    empty_slot["storageProof"][0]["key"] = json!(alices_slot());
    let mut no_slots = whole.clone();
    no_slots["storageProof"] = json!([]);
    let mut another_account = proof_of(alice(), alices_slot()).await;
    another_account["address"] = json!(rig.anvil.registry);
    for (forged, cause) in [
        (cut, "a storage slot"),
        (empty_slot, "a storage slot"),
        (no_slots, "a storage slot"),
        (another_account, "of the account"),
    ] {
        rig.proxy.answer_with("eth_getProof", forged);
        assert_caught(&rig, cause).await;
    }
}

#[tokio::test]
async fn old_state_does_not_pass_for_new() {
    let rig = Rig::start().await;
    let old_proof = rig.anvil.rpc("eth_getProof", json!([rig.anvil.registry, [alices_slot()], "latest"])).await;
    let old_head = header(&rig.anvil, 95).await;
    rig.revoke(alice(), "newest").await;
    rig.proxy.answer_with("eth_getProof", old_proof.clone());
    assert_caught(&rig, "does not lead to the state root").await;

    // A true proof, with the true header of its block.
    rig.proxy.edit_answers(move |call, answer| match call["method"].as_str() {
        Some("eth_getProof") => answer["result"] = old_proof.clone(),
        Some("eth_getBlockByNumber") if answer["result"]["number"] == "0x60" => answer["result"] = old_head.clone(),
        _ => {}
    });
    assert_caught(&rig, "another block for 96").await;
}

#[tokio::test]
async fn a_whole_consistent_fork_is_named_in_the_error_the_log_and_a_metric() {
    let (mut rig, fork) = (rig().await, Rig::start().await);
    fork.publish(alice(), "forged").await;
    rig.proxy = Proxy::start(&fork.anvil.url).await;
    assert_caught(&rig, "is not the one that the hash sources agree on").await;
    fork.anvil.mine_empty(5).await;
    assert_caught(&rig, "is not the one that the hash sources agree on").await;

    let workspace = Workspace::new(&rig.anvil.config(&rig.proxy.url));
    let server =
        Server::start(&mut workspace.command(&["serve", "--listen", "127.0.0.1:0", "--hash-source", &rig.anvil.url]))
            .await;
    rig.anvil.mine_empty(1).await;
    server.resolve(&did(alice())).await.assert_failed("failed a proof");
    let host = &rig.proxy.url[7..];
    let metrics = server.get("/metrics").await.body;
    let counted = format!("ethr_resolver_proof_failures_total{{chain_id=\"8453\",host=\"{host}\"}} 2");
    assert!(metrics.as_str().unwrap().contains(&counted), "{metrics}");
    eventually("it is logged", async || server.log().contains(&format!("{host} failed a proof"))).await;
}

#[tokio::test]
async fn a_reorg_under_the_same_storage_root_is_noticed() {
    let rig = Rig::start().await;
    let resolvers = MODES.map(|mode| rig.resolver_with(mode, verified(&rig)));
    let point = rig.fork_point().await;
    rig.publish(alice(), "orphaned").await;
    let root =
        async || rig.anvil.rpc("eth_getProof", json!([rig.anvil.registry, [], "latest"])).await["storageHash"].take();
    let before = root().await;
    for resolver in &resolvers {
        rig.assert_right(resolver, "before").await;
    }
    rig.rewind(point).await;
    rig.revoke(alice(), "newest").await;
    rig.anvil.mine_empty(1).await;
    assert_eq!(root().await, before);
    for resolver in &resolvers {
        rig.assert_right(resolver, "after").await;
    }
}

#[tokio::test]
async fn the_node_has_no_say_in_what_is_final() {
    let rig = Rig::start().await;
    let point = rig.fork_point().await;
    rig.publish(alice(), "orphaned").await;
    rig.proxy.answer_if(|call| call["params"][0] == "finalized", header(&rig.anvil, 96).await);
    let resolvers = MODES.map(|mode| rig.resolver_with(mode, verified(&rig)));
    for resolver in &resolvers {
        rig.assert_right(resolver, "before").await;
    }
    rig.rewind(point).await;
    rig.revoke(alice(), "newest").await;
    for resolver in &resolvers {
        rig.assert_right(resolver, "after").await;
    }
}

#[tokio::test]
async fn neither_a_false_revert_nor_a_padded_block_holds_up_failover() {
    let rig = rig().await;
    rig.proxy.refuse((200, 3, "execution reverted"), |call| call["method"] == "eth_getProof");
    let resolver = rig.resolver_with(Mode::OnDemand, |network| {
        verified(&rig)(network);
        network.rpc.push(Rpc::url(&rig.anvil.url));
    });
    rig.assert_right_now(&resolver, "a false revert").await;
    rig.proxy.edit_answers(|call, answer| match call["method"].as_str() {
        Some("eth_getBlockReceipts") => {
            *answer = json!({ "id": call["id"], "error": { "code": -32601, "message": "no" } })
        }
        Some("eth_getBlockByNumber") if answer["result"]["number"] == "0x18" => {
            answer["result"]["transactions"] = json!(vec![B256::ZERO; 500])
        }
        _ => {}
    });
    assert_caught(&rig, "more transactions than the gas of block 24 allows").await;
}
