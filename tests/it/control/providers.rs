//! Sending transactions through providers that give early receipts, or whose nodes lag.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use alloy_primitives::B256;
use serde_json::{Value, json};

use super::{post, with_identity, words};
use crate::{
    faults::{balancer::Balancer, misdeeds::error},
    support::*,
};

/// Runs `work`, whose first transaction gets a receipt in no sealed block and is then dropped. Returns what `work`
/// does, and how many transactions had been mined when it ended.
async fn with_a_dropped_transaction<T>(
    managed: &Managed,
    proxy: &Proxy,
    hash: B256,
    work: impl Future<Output = T>,
) -> (T, u64) {
    let (anvil, before) = (&managed.anvil, managed.sent().await);
    anvil.rpc("evm_setAutomine", json!([false])).await;
    let (next, receipts) = (anvil.head().await + 1, Arc::new(AtomicUsize::new(0)));
    let given = receipts.clone();
    proxy.edit_answers(move |call, answer| {
        if call["method"] == "eth_getTransactionReceipt" && answer["result"].is_null() {
            given.fetch_add(1, Relaxed);
            answer["result"] = json!({
                "blockNumber": format!("{next:#x}"), "blockHash": hash,
                "status": "0x1", "gasUsed": "0x1", "effectiveGasPrice": "0x1",
            });
        }
    });
    let seal_without_it = async {
        eventually("the early receipt is given", async || receipts.load(Relaxed) > 0).await;
        anvil.rpc("anvil_dropAllTransactions", json!([])).await;
        anvil.mine_empty(1).await;
        anvil.rpc("evm_setAutomine", json!([true])).await;
    };
    let outcome = tokio::join!(work, seal_without_it).0;
    (outcome, managed.sent().await - before)
}

#[tokio::test]
async fn a_receipt_counts_only_in_a_sealed_block() {
    let (managed, did, _) = with_identity().await;
    let proxy = Proxy::start(&managed.anvil.url).await;
    let rpc = ["--rpc", proxy.url.as_str()];

    let files = managed.approve(&did, &words("--add-service A=urn:a"), &["a.jwk"]).await;
    let (output, mined) = with_a_dropped_transaction(&managed, &proxy, B256::ZERO, managed.submit(&files, &rpc)).await;
    let receipt: Value = serde_json::from_str(output.ok()).unwrap();
    assert_eq!((mined, receipt["blockNumber"].as_u64()), (1, Some(managed.anvil.head().await)));

    let files = managed.approve(&did, &words("--add-service B=urn:b"), &["a.jwk"]).await;
    let body = json!({ "instruction": managed.read(&files[0]), "tokens": [managed.read(&files[1])] });
    let relay = managed.relay(&rpc).await;
    let (reply, mined) = with_a_dropped_transaction(&managed, &proxy, B256::repeat_byte(7), post(&relay, &body)).await;
    assert_eq!((reply.status, mined), (200, 1));

    for (line, transactions) in [("identity create --key a.jwk --any-audience", 1), ("deploy --out new.toml", 2)] {
        let arguments = [&words(line)[..], &rpc].concat();
        let (output, mined) = with_a_dropped_transaction(&managed, &proxy, B256::ZERO, managed.run(&arguments)).await;
        assert_eq!((output.success, mined), (true, transactions), "{line}: {}", output.stderr);
    }
}

#[tokio::test]
async fn deploy_succeeds_when_the_estimate_after_a_receipt_reaches_a_node_that_lags() {
    let managed = Managed::undeployed(Anvil::start().await).await;
    let balancer = Balancer::start(&managed.anvil.url).await;
    let mut has_receipt = false;
    balancer.route(move |call| {
        has_receipt |= call["method"] == "eth_getTransactionReceipt";
        u64::from(call["method"] == "eth_estimateGas" && std::mem::take(&mut has_receipt))
    });
    managed.run(&["deploy", "--rpc", &balancer.url, "--out", "first.toml"]).await.ok();

    // This node ignores the block that an estimate names.
    let (proxy, mut estimates) = (Proxy::start(&managed.anvil.url).await, 0);
    proxy.edit_answers(move |call, answer| {
        estimates += u32::from(call["method"] == "eth_estimateGas");
        if call["method"] == "eth_estimateGas" && estimates == 2 {
            *answer = error(&call["id"], (200, 3, "execution reverted"));
        }
    });
    managed.run(&["deploy", "--rpc", &proxy.url, "--out", "second.toml"]).await.ok();
    assert_eq!(managed.sent().await, 4);
}

#[tokio::test]
async fn a_transaction_over_the_chain_s_gas_cap_is_reported_as_not_sent() {
    let (managed, ..) = with_identity().await;
    let proxy = Proxy::start(&managed.anvil.url).await;
    managed.anvil.rpc("evm_setAutomine", json!([false])).await;
    proxy.edit_answers(|call, answer| match call["method"].as_str() {
        Some("eth_sendRawTransaction") => {
            *answer = error(&call["id"], (200, -32000, "exceeds max transaction gas limit"))
        }
        Some("eth_getTransactionByHash") => answer["result"] = Value::Null,
        _ => {}
    });
    let line = format!("identity create --key a.jwk --any-audience --rpc {}", proxy.url);
    managed.run(&words(&line)).await.assert_refused("was not sent");
}
