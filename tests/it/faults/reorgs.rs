//! Blocks that are replaced.

use super::rig::*;
use crate::support::*;

in_both_stores!(
    a_reorg_is_followed_whatever_replaces_the_event,
    a_reorg_to_a_shorter_chain_is_followed,
    a_reorg_while_the_process_is_down_is_rolled_back,
    a_chain_without_our_final_blocks_does_not_overwrite_them,
);

async fn a_reorg_is_followed_whatever_replaces_the_event() {
    let rig = Rig::start().await;
    let resolvers = MODES.map(|mode| rig.resolver(mode));
    // The empty blocks before and after the new event, and whose it is. The old fork is one block with Alice's.
    for (before, who, after) in
        [(0, alice(), 0), (0, bob(), 0), (1, alice(), 0), (0, alice(), 30), (0, alice(), FINAL_DEPTH)]
    {
        let point = rig.fork_point().await;
        rig.publish(alice(), "orphaned").await;
        for resolver in &resolvers {
            rig.assert_right(resolver, "the old fork").await;
        }
        rig.proxy.cut_off();
        rig.rewind(point).await;
        rig.anvil.mine_empty(before).await;
        rig.publish(who, &format!("kept-{after}")).await;
        rig.anvil.mine_empty(after).await;
        rig.proxy.behave();
        for resolver in &resolvers {
            rig.assert_right(resolver, &format!("{before} {who} {after}")).await;
        }
    }
}

async fn a_reorg_to_a_shorter_chain_is_followed() {
    let rig = Rig::start().await;
    for mode in MODES {
        let (resolver, point) = (rig.resolver(mode), rig.fork_point().await);
        rig.anvil.mine_empty(5).await;
        rig.publish(alice(), "orphaned").await;
        rig.assert_right(&resolver, "the old fork").await;
        rig.rewind(point).await;
        rig.publish(bob(), "kept").await;
        rig.assert_right(&resolver, "the new fork").await;
    }
}

async fn a_reorg_while_the_process_is_down_is_rolled_back() {
    let rig = Rig::start().await;
    let config = rig.config(Mode::Indexed);
    for blocks_since in [0, FINAL_DEPTH] {
        let point = rig.fork_point().await;
        rig.publish(alice(), "orphaned").await;
        rig.assert_right(&reopen(&config, |_| {}), "the old fork").await;
        rig.rewind(point).await;
        rig.publish(alice(), &format!("kept-{blocks_since}")).await;
        rig.anvil.mine_empty(blocks_since).await;
        let truth = rig.truth(&did(alice())).await;

        let one_shot = ethr_resolver::Resolver::one_shot(config.clone()).unwrap();
        assert_eq!(content(&one_shot.resolve(&did(alice())).await.unwrap()), truth);
        let resolver = reopen(&config, |_| {});
        assert_eq!(content(&resolver.resolve(&did(alice())).await.unwrap()), truth, "before it has caught up");
        rig.assert_right(&resolver, "the new fork").await;
    }
}

async fn a_chain_without_our_final_blocks_does_not_overwrite_them() {
    let rig = Rig::start().await;
    let (config, point) = (rig.config(Mode::Indexed), rig.fork_point().await);
    rig.publish(alice(), "final").await;
    rig.anvil.mine_empty(FINAL_DEPTH).await;
    rig.caught_up(&reopen(&config, |_| {})).await;
    rig.rewind(point).await;
    rig.publish(alice(), "other").await;
    rig.anvil.mine_empty(FINAL_DEPTH).await;

    let resolver = reopen(&config, |_| {});
    index_reports(&resolver, "does not have our final block").await;
    assert_eq!(content(&resolver.resolve(&did(alice())).await.unwrap()), rig.truth(&did(alice())).await);
    assert!(!index_of(&resolver).serving);
}
