//! What the index keeps of proofs, and how it renews them.

use std::time::Duration;

use ethr_resolver::Resolver;

use super::verified;
use crate::{
    faults::{misdeeds::PRUNED, rig::*},
    support::*,
};

in_both_stores!(
    each_block_is_proved_once_also_across_restarts,
    events_that_were_stored_without_verify_are_proved_when_first_asked_for,
);

async fn each_block_is_proved_once_also_across_restarts() {
    let rig = Rig::start().await;
    let config = rig.config(Mode::Indexed);
    let resolver = reopen(&config, verified(&rig));
    rig.caught_up(&resolver).await;
    resolver.resolve(&did(alice())).await.unwrap();
    assert_eq!(rig.take_calls("eth_getBlockReceipts").len(), 4);
    drop(resolver);

    // Bob shares a block with Alice. Her newest is not final, and is only confirmed by its hash.
    rig.proxy.refuse(PRUNED, |call| call["method"] == "eth_getBlockReceipts" || call["method"] == "eth_getLogs");
    rig.assert_right(&reopen(&config, verified(&rig)), "restarted").await;
    let mut one_shot = config.clone();
    verified(&rig)(&mut one_shot.networks[0]);
    rig.assert_right_now(&Resolver::one_shot(one_shot).unwrap(), "one-shot").await;
    assert_eq!(rig.take_calls("eth_getBlockReceipts").len(), 0);
}

async fn events_that_were_stored_without_verify_are_proved_when_first_asked_for() {
    let rig = Rig::start().await;
    let block =
        rig.anvil.mine([attribute(bob(), SERVICE, "urn:a", FOREVER), revoke_attribute(bob(), SERVICE, "urn:a")]).await;
    rig.anvil.mine_empty(FINAL_DEPTH).await;
    rig.proxy.omit_later_transactions(block);
    let config = rig.config(Mode::Indexed);
    let believing = reopen(&config, |_| {});
    rig.caught_up(&believing).await;
    assert_ne!(content(&believing.resolve(&did(bob())).await.unwrap()), rig.truth(&did(bob())).await);
    drop(believing);

    let resolver = reopen(&config, verified(&rig));
    rig.assert_right(&resolver, "proved").await;
    eventually("the repair is done", async || index_of(&resolver).repairs == 0).await;
    drop(resolver);
    rig.assert_right(&reopen(&config, |_| {}), "repaired for good").await;
}

#[tokio::test]
async fn what_was_final_only_on_a_node_s_word_is_put_to_the_hash_sources() {
    let (mut rig, fork) = (Rig::start().await, Rig::start().await);
    rig.revoke(alice(), "newest").await;
    fork.publish(alice(), "forged").await;
    for chain in [&rig, &fork] {
        chain.anvil.mine_empty(FINAL_DEPTH).await;
    }
    rig.proxy = Proxy::start(&fork.anvil.url).await;
    let config = rig.config(Mode::Indexed);
    let deceived = reopen(&config, |network| network.verify = true);
    fork.assert_right(&deceived, "deceived").await;
    drop(deceived);

    // The liar still vouches for the stored blocks, and the next endpoint has the true state.
    let resolver = reopen(&config, |network| {
        verified(&rig)(network);
        network.rpc.push(ethr_resolver::Rpc::url(&rig.anvil.url));
    });
    rig.assert_right_now(&resolver, "with hash sources").await;
}

#[tokio::test]
async fn one_account_proof_renews_everyone_until_the_storage_changes() {
    let rig = Rig::start().await;
    let resolver = rig.resolver_with(Mode::Indexed, |network| {
        verified(&rig)(network);
        network.max_staleness = Some(Duration::from_secs(4));
    });
    rig.caught_up(&resolver).await;
    let everyone = Vec::from_iter((1..=150).map(identity).map(did));
    futures::future::try_join_all(everyone.iter().map(|did| resolver.resolve(did))).await.unwrap();
    rig.proxy.take_round_trips();
    eventually("they are renewed", async || {
        let proofs = rig.take_calls("eth_getProof");
        assert!(proofs.iter().all(|params| params[1] == serde_json::json!([])), "{proofs:?}");
        !proofs.is_empty()
    })
    .await;

    // The stream misses this, so only a renewal can notice.
    rig.proxy.edit_logs(Vec::clear);
    rig.revoke(alice(), "newest").await;
    eventually("the new root is noticed", async || {
        rig.take_calls("eth_getProof").iter().any(|params| params[1][99].is_string())
    })
    .await;
    let truth = rig.truth(&did(alice())).await;
    eventually("the revocation shows", async || content(&resolver.resolve(&did(alice())).await.unwrap()) == truth)
        .await;
}
