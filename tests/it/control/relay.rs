//! The relay under load, at its limits, and with a node that fails.

use std::collections::HashSet;

use ethr_resolver::{
    Did,
    control::{Client, PrivateKey},
};
use futures::future::join_all;
use serde_json::{Value, json};

use super::{assert_denied, client, create, post, resolve, service_request, words};
use crate::support::{Managed, PAYER, Proxy, Reply, Server, eventually};

/// A deployment with identities that one key controls.
struct Members {
    managed: Managed,
    client: Client,
    key: PrivateKey,
    dids: Vec<Did>,
}

impl Members {
    async fn start(count: usize) -> Self {
        let (managed, key) = (Managed::start().await, PrivateKey::generate());
        // A slow machine must not turn a burst into timeouts.
        managed.workspace.write("config.toml", format!("timeout = '90s'\n{}", managed.read("config.toml")));
        let client = client(&managed);
        let dids = join_all((0..count).map(|_| create(&client, &key))).await;
        Self { managed, client, key, dids }
    }

    async fn request(&self, member: usize) -> Value {
        service_request(&self.client, &self.dids[member], &self.key, "https://a.example").await
    }

    /// Posts all at once, and mines one block only when `expected` transactions wait for it.
    async fn post_together(&self, relay: &Server, bodies: &[Value], expected: u64) -> Vec<Reply> {
        let (managed, before) = (&self.managed, self.managed.sent().await);
        managed.anvil.rpc("evm_setAutomine", json!([false])).await;
        let mine = async {
            eventually("the transactions are sent", async || managed.sent().await >= before + expected).await;
            managed.anvil.mine_empty(1).await;
            managed.anvil.rpc("evm_setAutomine", json!([true])).await;
        };
        let (replies, ()) = tokio::join!(join_all(bodies.iter().map(|body| post(relay, body))), mine);
        assert_eq!(managed.sent().await, before + expected);
        replies
    }
}

fn hashes(replies: &[Reply]) -> HashSet<&str> {
    replies.iter().map(|reply| reply.body["transactionHash"].as_str().unwrap_or_else(|| panic!("{reply:?}"))).collect()
}

#[tokio::test]
async fn fifty_identities_at_once_all_land() {
    let members = Members::start(50).await;
    let bodies = join_all((0..50).map(|member| members.request(member))).await;
    let replies = members.post_together(&members.managed.relay(&[]).await, &bodies, 50).await;
    assert_eq!(hashes(&replies).len(), 50);
    let resolver = ethr_resolver::Resolver::one_shot(members.managed.config()).unwrap();
    for (did, reply) in members.dids.iter().zip(&replies) {
        let resolution = resolver.resolve(did.as_str()).await.unwrap();
        assert_eq!((reply.status, resolution.document().service.len()), (200, 1));
        assert_eq!(resolution.metadata().version_id, Some(reply.body["blockNumber"].to_string()));
    }
}

#[tokio::test]
async fn fifty_requests_for_one_instruction_pay_once_and_so_does_a_later_one() {
    let members = Members::start(1).await;
    let (relay, body) = (members.managed.relay(&words("--rate-limit 1")).await, members.request(0).await);
    let mut replies = members.post_together(&relay, &vec![body.clone(); 50], 1).await;
    let sent = members.managed.sent().await;
    replies.push(post(&members.managed.relay(&[]).await, &body).await);
    assert_eq!((hashes(&replies).len(), members.managed.sent().await), (1, sent));
}

#[tokio::test]
async fn of_two_instructions_with_one_nonce_only_one_is_paid_for() {
    let members = Members::start(1).await;
    let bodies = [members.request(0).await, members.request(0).await];
    let mut replies = members.post_together(&members.managed.relay(&[]).await, &bodies, 1).await;
    replies.sort_by_key(|reply| reply.status);
    assert_eq!(replies[0].status, 200);
    assert_denied(&replies[1], 409, "expected 1");
}

#[tokio::test]
async fn each_limit_refuses_before_anything_is_spent() {
    let members = Members::start(2).await;
    let (managed, body) = (&members.managed, members.request(0).await);
    let sent = managed.sent().await;
    for (flags, status, cause) in [
        ("--max-gas 50000", 422, "gas cap is 50000"),
        ("--max-body 100", 413, "limit of 100 bytes"),
        ("--daily-budget 0.000000001", 429, "daily budget of 0.000000001 ETH"),
    ] {
        assert_denied(&post(&managed.relay(&words(flags)).await, &body).await, status, cause);
    }

    let mut relay = managed.relay(&words("--rate-limit 1")).await;
    for malformed in
        [json!([]), json!({ "instruction": 1, "tokens": [] }), json!({ "instruction": body["instruction"] })]
    {
        assert_denied(&post(&relay, &malformed).await, 400, "must be JSON of the form");
    }
    assert_denied(
        &post(&relay, &json!({ "instruction": body["instruction"], "tokens": [] })).await,
        400,
        "1 to 32 tokens",
    );
    let forged = service_request(&members.client, &members.dids[0], &PrivateKey::generate(), "urn:a").await;
    assert_denied(&post(&relay, &forged).await, 422, "does not control");
    assert_eq!(managed.sent().await, sent);

    assert_eq!(post(&relay, &body).await.status, 200, "refusals use up no rate");
    let limited = post(&relay, &members.request(0).await).await;
    assert_denied(&limited, 429, "rate limit of 1 an hour");
    assert!(limited.header("retry-after").parse::<u64>().is_ok());
    assert_eq!(post(&relay, &members.request(1).await).await.status, 200);
    assert!(relay.terminate().await.success());
}

#[tokio::test]
async fn no_failure_of_a_send_holds_up_later_ones() {
    let members = Members::start(2).await;
    let (managed, anvil) = (&members.managed, &members.managed.anvil);
    let proxy = Proxy::start(&anvil.url).await;
    let relay = managed.relay(&["--rpc", &proxy.url]).await;
    let lands = async |body: Value| {
        let sent = managed.sent().await;
        let reply = post(&relay, &body).await;
        assert_eq!((reply.status, managed.sent().await), (200, sent + 1), "{}", reply.body);
    };

    // The node refuses it.
    anvil.rpc("anvil_setBalance", json!([PAYER, "0x1"])).await;
    assert_denied(&post(&relay, &members.request(0).await).await, 503, "insufficient funds");
    anvil.rpc("anvil_setBalance", json!([PAYER, "0xffffffffffffffff"])).await;
    lands(members.request(1).await).await;

    // The node refuses it in words that leave open whether another node has it.
    proxy.edit_answers(|call, answer| {
        if call["method"] == "eth_estimateGas" {
            answer["result"] = json!("0x1");
        }
    });
    assert_denied(&post(&relay, &members.request(0).await).await, 504, "unconfirmed");
    proxy.behave();
    lands(members.request(1).await).await;

    // The node takes it, and its answer is lost.
    proxy.meddle(|_, request, response| {
        if request.to_string().contains("eth_sendRawTransaction") {
            (response.status, response.body) = (502, Value::Null);
        }
    });
    lands(members.request(0).await).await;

    // Another process has spent from the account, and the node's count lags.
    create(&members.client, &members.key).await;
    let stale = format!("{:#x}", managed.sent().await - 2);
    proxy.edit_answers(move |call, answer| {
        if call["method"] == "eth_getTransactionCount" {
            answer["result"] = json!(stale);
        }
    });
    lands(members.request(0).await).await;
    proxy.behave();

    // The node takes it, and then drops it from its pool.
    let sent = managed.sent().await;
    anvil.rpc("evm_setAutomine", json!([false])).await;
    let drop_it = async {
        eventually("it is in the pool", async || managed.sent().await > sent).await;
        anvil.rpc("anvil_dropAllTransactions", json!([])).await;
        anvil.rpc("evm_setAutomine", json!([true])).await;
    };
    let body = members.request(0).await;
    assert_eq!(tokio::join!(post(&relay, &body), drop_it).0.status, 200);
    let metadata = resolve(managed, members.dids[0].as_str()).await["didDocumentMetadata"].take();
    assert_eq!(metadata["identityController"]["nonce"], 3);
}

#[tokio::test]
async fn a_member_needs_neither_a_node_nor_a_paying_key() {
    let members = Members::start(1).await;
    let (workspace, relay, body) =
        (&members.managed.workspace, members.managed.relay(&[]).await, members.request(0).await);
    let forged = service_request(&members.client, &members.dids[0], &PrivateKey::generate(), "urn:a").await;
    let submit = async |body: &Value| {
        workspace.write("change.hi1", body["instruction"].as_str().unwrap());
        workspace.write("tokens.json", body["tokens"].to_string());
        let mut command = workspace.command(&["submit", "change.hi1", "tokens.json", "--relay", &relay.url]);
        crate::support::Workspace::finish(command.env_clear()).await
    };
    submit(&forged).await.assert_refused("answered 422 Unprocessable Entity: token 1 is signed by a key that does not");
    assert!(submit(&body).await.ok().contains("transactionHash"));
}

#[tokio::test]
async fn with_a_ledger_limits_and_the_transaction_under_way_survive_a_crash() {
    let members = Members::start(2).await;
    let (managed, body) = (&members.managed, members.request(0).await);
    let files = || std::fs::read_dir(managed.workspace.path("")).unwrap().count();
    let before = files();
    assert_eq!(post(&managed.relay(&[]).await, &members.request(1).await).await.status, 200);
    assert_eq!(files(), before);

    let flags = words("--ledger ledger.json --rate-limit 2");
    let (mut relay, sent) = (managed.relay(&flags).await, managed.sent().await);
    managed.run(&words("relay --ledger ledger.json")).await.assert_refused("in use by another process");
    managed.anvil.rpc("evm_setAutomine", json!([false])).await;
    tokio::select! {
        reply = post(&relay, &body) => panic!("{reply:?}"),
        () = eventually("it is in the pool", async || managed.sent().await > sent) => {}
    }
    relay.process.kill().await.unwrap();
    let pool = async || managed.anvil.rpc("txpool_content", json!([])).await;
    let (mut relay, first) = (managed.relay(&flags).await, pool().await);
    let mine = async {
        eventually("it is sent again", async || pool().await != first).await;
        managed.anvil.mine_empty(1).await;
    };
    assert_eq!(tokio::join!(post(&relay, &body), mine).0.status, 200);
    assert_eq!(managed.sent().await, sent + 1);
    relay.process.kill().await.unwrap();
    assert_denied(&post(&managed.relay(&flags).await, &members.request(0).await).await, 429, "rate limit of 2");

    let ledger: Value = serde_json::from_str(&managed.read("ledger.json")).unwrap();
    let spent = alloy_primitives::utils::format_ether(ledger["chains"]["8453"]["spent"].as_u64().unwrap());
    managed.workspace.write("copy.json", ledger.to_string());
    let relay = managed.relay(&["--ledger", "copy.json", "--daily-budget", &spent]).await;
    assert_denied(&post(&relay, &members.request(1).await).await, 429, "daily budget");
    managed.workspace.write("other.json", "[]");
    managed.run(&words("relay --ledger other.json")).await.assert_refused("damaged or no ledger");
    assert_eq!(managed.read("other.json"), "[]");
}
