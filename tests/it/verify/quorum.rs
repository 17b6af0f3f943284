//! Hash sources that are forked, behind, down or stopped, and what `check` says of them.

use std::time::Duration;

use ethr_resolver::{Network, Resolver, Rpc};
use serde_json::json;

use super::{header, settled, verified};
use crate::{faults::rig::*, support::*};

fn with_sources<const N: usize>(urls: [&str; N]) -> impl Fn(&mut Network) {
    move |network| {
        (network.verify, network.max_head_age, network.hash_sources) = (true, Some(NEVER), urls.map(Rpc::url).into());
    }
}

#[tokio::test]
async fn one_source_that_is_forked_behind_down_or_hanging_changes_nothing() {
    let (rig, fork) = (Rig::start().await, Rig::start().await);
    rig.revoke(alice(), "newest").await;
    fork.publish(alice(), "forged").await;
    let (honest, odd) = (Proxy::start(&rig.anvil.url).await, Proxy::start(&rig.anvil.url).await);
    // The odd one always answers before this one.
    honest.meddle(|_, _, response| response.delay = Duration::from_millis(30));
    let assert_unchanged = async |odd: &str, case: &str| {
        for mode in MODES {
            let resolver = settled(rig.resolver_with(mode, with_sources([odd, &rig.anvil.url, &honest.url]))).await;
            rig.assert_right_now(&resolver, case).await;
            let resolution = resolver.resolve(&did(alice())).await.unwrap();
            assert_eq!((resolution.block().number, resolution.verification().unwrap().hash_sources), (96, 2), "{case}");
        }
    };
    assert_unchanged(&fork.anvil.url, "forked").await;
    fork.anvil.mine_empty(9).await;
    assert_unchanged(&fork.anvil.url, "forked and ahead").await;
    for height in [95, 20] {
        odd.stay_at(header(&rig.anvil, height).await);
        assert_unchanged(&odd.url, "behind").await;
    }
    odd.cut_off();
    assert_unchanged(&odd.url, "down").await;
    odd.meddle(|_, _, response| response.delay = NEVER);
    assert_unchanged(&odd.url, "hanging").await;
}

#[tokio::test]
async fn a_quorum_that_is_split_down_or_stopped_is_an_error() {
    let (rig, down) = (Rig::start().await, Proxy::start("").await);
    let other = Anvil::start_with(&["--timestamp", "1700000000"]).await;
    for mode in MODES {
        assert_fails(&rig.resolver_with(mode, with_sources([&rig.anvil.url, &other.url])), "fewer than 2 agree").await;
        assert_fails(
            &rig.resolver_with(mode, with_sources([&rig.anvil.url, &down.url])),
            "1 of the 2 needed have answered",
        )
        .await;
        let stopped = rig.resolver_with(mode, |network| {
            with_sources([&other.url])(network);
            network.max_head_age = None;
        });
        assert_fails(&stopped, "the quorum has stopped advancing").await;
    }
}

#[tokio::test]
async fn a_node_ahead_of_the_sources_is_asked_at_their_head_or_waited_for_if_it_proves_only_its_own() {
    let (rig, delay) = (Rig::start().await, Duration::from_millis(300));
    let source = Proxy::start(&rig.anvil.url).await;
    source.stay_at(header(&rig.anvil, 95).await);
    let as_of_95 = rig.truth(&did(alice())).await;
    rig.revoke(alice(), "newest").await;
    let resolver = rig.resolver_with(Mode::OnDemand, with_sources([&source.url]));
    assert_eq!(content(&resolver.resolve(&did(alice())).await.unwrap()), as_of_95);

    let window = (200, -32602, "distance to target block exceeds maximum proof window");
    rig.proxy.refuse(window, |call| call["method"] == "eth_getProof" && call["params"][2] != "latest");
    let catch_up = async {
        tokio::time::sleep(delay).await;
        source.behave();
    };
    tokio::join!(rig.assert_right_now(&resolver, "only its head"), catch_up);
}

#[tokio::test]
async fn settings_that_cannot_work_are_refused() {
    let rig = Rig::start().await;
    type Edit = fn(&mut Network);
    let edits: [(Edit, &str); 5] = [
        (|network| network.verify = false, "does nothing without"),
        (|network| network.hash_quorum = Some(4), "from 1 to the number of hash_sources"),
        (|network| network.hash_sources[1] = network.hash_sources[0].clone(), "one URL twice"),
        (|network| network.trust_logs = true, "contradicts"),
        (|network| network.chain_id = 30, "RSK has another kind of trie"),
    ];
    for (edit, cause) in edits {
        let mut network = rig.anvil.network(&rig.proxy.url);
        verified(&rig)(&mut network);
        edit(&mut network);
        assert!(Resolver::new(network).unwrap_err().to_string().contains(cause), "{cause}");
    }
}

#[tokio::test]
async fn the_binary_says_what_was_verified_and_check_says_what_is_amiss() {
    let (rig, other) = (Rig::start().await, Anvil::start().await);
    let workspace = Workspace::new(&rig.anvil.config(&rig.proxy.url));
    let about = async |flags: &[&str]| {
        let output = workspace.run(&[&["resolve", &did(alice())], flags].concat()).await;
        serde_json::from_str::<serde_json::Value>(output.ok()).unwrap()["didResolutionMetadata"]
            .get("verification")
            .cloned()
    };
    assert_eq!([about(&[]).await, about(&["--verify"]).await], [None, Some(json!({ "hashSources": 0 }))]);
    assert!(workspace.run(&["check", "--verify"]).await.ok().contains("but not a liar"));

    let sources = format!("{0}/?a, {0}/?b, {1}", rig.anvil.url, other.url);
    let command = |arguments| {
        let mut command = workspace.command(arguments);
        let variables = [("VERIFY", "true"), ("HASH_SOURCES", &sources), ("HASH_QUORUM", "2"), ("MAX_HEAD_AGE", "1h")];
        command.envs(variables.map(|(key, value)| (format!("ETHR_RESOLVER_8453_{key}"), value)));
        command
    };
    let server = Server::start(&mut command(&["serve", "--listen", "127.0.0.1:0"])).await;
    assert_eq!(
        server.resolve(&did(alice())).await.body["didResolutionMetadata"]["verification"],
        json!({ "hashSources": 2 })
    );
    assert!(
        server.get(&format!("/identity/{}", did(alice()))).await.body.to_string().contains("on which 2 sources agree")
    );
    let report = Workspace::finish(&mut command(&["check"])).await;
    for finding in
        ["agrees on block 95", "proves the contracts' state", "with rpc", "3 hash sources share the host", "is lagging"]
    {
        assert!(report.ok().contains(finding), "{finding}: {}", report.stdout);
    }
    rig.proxy.refuse((200, -32601, "method not found"), |call| call["method"] == "eth_getProof");
    let report = Workspace::finish(&mut command(&["check"])).await;
    assert!(!report.success && report.stdout.contains("eth_getProof, which verify needs"), "{}", report.stdout);
    server.resolve(&did(alice())).await.assert_failed("eth_getProof");
}

#[tokio::test]
async fn when_a_source_that_was_ahead_goes_down_the_others_get_time_to_catch_up() {
    let rig = Rig::start().await;
    let (ahead, behind) = (Proxy::start(&rig.anvil.url).await, Proxy::start(&rig.anvil.url).await);
    behind.stay_at(header(&rig.anvil, 94).await);
    let resolver = rig.resolver_with(Mode::OnDemand, with_sources([&rig.anvil.url, &ahead.url, &behind.url]));
    rig.assert_right_now(&resolver, "all up").await;
    ahead.cut_off();
    let catch_up = async {
        tokio::time::sleep(Duration::from_secs(1)).await;
        behind.behave();
    };
    tokio::join!(rig.assert_right_now(&resolver, "one down"), catch_up);
}
