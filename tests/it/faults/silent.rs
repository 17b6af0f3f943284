//! Wrong answers that come with no error.

use serde_json::{Value, json};

use super::{misdeeds::*, rig::*};
use crate::support::*;

#[tokio::test]
async fn an_empty_answer_from_one_node_of_a_pool_is_made_up_for() {
    let rig = Rig::start().await;
    for mode in MODES {
        let mut is_first = true;
        rig.proxy.edit_logs(move |logs| {
            if std::mem::take(&mut is_first) {
                logs.clear();
            }
        });
        let resolver = rig.resolver(mode);
        rig.caught_up(&resolver).await;
        // The link in her newest event leads into the blocks that came back empty.
        assert_eq!(content(&resolver.resolve(&did(alice())).await.unwrap()), rig.truth(&did(alice())).await);
    }
}

#[tokio::test]
async fn a_log_that_never_comes_is_an_error() {
    let rig = Rig::start().await;
    for block in [3, 24] {
        rig.proxy.omit_block(block);
        let [on_demand, indexed] = MODES.map(|mode| rig.resolver(mode));
        eventually("the broken link is seen", async || index_of(&indexed).repairs >= 1).await;
        let cause = format!("a log of block {block} is missing");
        tokio::join!(assert_fails(&on_demand, &cause), assert_fails(&indexed, &cause));
        rig.proxy.behave();
        rig.assert_right(&indexed, "repaired").await;
    }
}

#[tokio::test]
async fn an_omitted_newest_event_is_an_error_on_demand() {
    let rig = Rig::start().await;
    let [cold, warm] = [(); 2].map(|()| rig.resolver(Mode::OnDemand));
    rig.assert_right(&warm, "honest").await;
    rig.proxy.omit_block(rig.revoke(alice(), "newest").await);
    tokio::join!(assert_fails(&cold, "block 96 is missing"), assert_fails(&warm, "block 96 is missing"));
}

#[tokio::test]
async fn an_omitted_transfer_after_another_log_of_its_block_is_noticed() {
    let rig = Rig::start().await;
    rig.anvil.mine([attribute(alice(), SERVICE, "https://last.example", FOREVER), owner(alice(), bob())]).await;
    rig.proxy.edit_logs(|logs| logs.retain(|log| log["blockNumber"] != "0x60" || log["logIndex"] == "0x0"));
    assert_fails(&rig.resolver(Mode::OnDemand), "block 96 is missing").await;
}

#[tokio::test]
async fn a_node_that_lacks_the_newest_block_cannot_pass_it_off_as_empty() {
    let rig = Rig::start().await;
    let resolver = rig.resolver(Mode::Indexed);
    for message in ["unknown block", "Block 0x1234 could not be found"] {
        rig.caught_up(&resolver).await;
        rig.proxy.cut_off();
        let block = rig.publish(alice(), &message.len().to_string()).await;
        let hash = rig.anvil.rpc("eth_getBlockByNumber", json!(["latest", false])).await["hash"].take();
        rig.proxy.edit_answers(move |call, answer| {
            if call["params"][0]["blockHash"] == hash {
                *answer = error(&call["id"], (200, -32000, message));
            } else if range_of(call).is_some() {
                answer["result"] = json!([]);
            }
        });
        let has_tried = async || {
            let index = index_of(&resolver);
            assert!(index.cursor < Some(block), "{message}: the block was taken for empty");
            index.error.is_some_and(|error| error.to_string().contains(message))
        };
        eventually("the index reports the refusal", has_tried).await;
        rig.proxy.behave();
    }
    rig.assert_right(&resolver, "caught up").await;
}

#[tokio::test]
async fn a_node_that_cannot_filter_by_block_hash_is_asked_by_range() {
    let rig = Rig::start().await;
    rig.proxy.refuse((200, -32602, "invalid params"), |call| call["params"][0].get("blockHash").is_some());
    rig.assert_right_in_both_modes("no blockHash").await;
}

#[tokio::test]
async fn untidy_logs_are_cleaned() {
    fn with_removed_twins(logs: &mut Vec<Value>) {
        for mut log in logs.clone() {
            (log["removed"], log["logIndex"]) = (json!(true), json!("0x63"));
            logs.push(log);
        }
    }
    type Edit = fn(&mut Vec<Value>);
    let edits: [(&str, Edit); 5] = [
        ("twice", |logs| logs.extend(logs.clone())),
        ("out of order", |logs| logs.reverse()),
        ("removed", with_removed_twins),
        ("no time", |logs| logs.iter_mut().for_each(|log| drop(log.as_object_mut().unwrap().remove("blockTimestamp")))),
        ("time 0", |logs| logs.iter_mut().for_each(|log| log["blockTimestamp"] = json!("0x0"))),
    ];
    let rig = Rig::start().await;
    for (case, edit) in edits {
        rig.proxy.edit_logs(edit);
        rig.assert_right_in_both_modes(case).await;
    }
}

#[tokio::test]
async fn another_chain_is_refused() {
    let rig = Rig::start().await;
    rig.proxy.answer_with("eth_chainId", json!("0x1"));
    rig.assert_fails_in_both_modes("its chain id is 1, not 8453").await;
}

#[tokio::test]
async fn a_registry_without_code_is_refused() {
    let rig = Rig::start().await;
    rig.anvil.rpc("anvil_setCode", json!([rig.anvil.registry, "0x"])).await;
    rig.assert_fails_in_both_modes(&format!("has no code at {}", rig.anvil.registry)).await;
}

#[tokio::test]
async fn malformed_logs_are_an_error() {
    let rig = Rig::start().await;
    for (field, value) in [("data", json!("0x00")), ("blockNumber", json!(null))] {
        rig.proxy.edit_logs(move |logs| logs.iter_mut().for_each(|log| log[field] = value.clone()));
        rig.assert_fails_in_both_modes("malformed").await;
    }
}
