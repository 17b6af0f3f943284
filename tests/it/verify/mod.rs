//! `verify = true` behind nodes that lie. Every test ends in the right document or a clear error.

mod chains;
mod lies;
mod quorum;
mod simulation;
mod stored;

use ethr_resolver::{Network, Resolver, Rpc};
use serde_json::{Value, json};

use crate::{faults::rig::*, support::*};

/// Three hash sources, which are honest because they are the node itself.
fn verified(rig: &Rig) -> impl Fn(&mut Network) + use<> {
    let url = rig.anvil.url.clone();
    move |network| {
        (network.verify, network.max_head_age) = (true, Some(NEVER));
        network.hash_sources = ["a", "b", "c"].map(|name| Rpc::url(format!("{url}/?{name}"))).into();
    }
}

/// Lets an index take in whatever it will.
async fn settled(resolver: Resolver) -> Resolver {
    eventually("the index has read what it can", async || {
        resolver.indexes().iter().all(|index| index.serving || index.error.is_some())
    })
    .await;
    resolver
}

async fn header(anvil: &Anvil, number: u64) -> Value {
    anvil.rpc("eth_getBlockByNumber", json!([format!("{number:#x}"), false])).await
}

impl Proxy {
    fn edit_results(&self, method: &'static str, mut edit: impl FnMut(&mut Value) + Send + 'static) {
        self.edit_answers(move |call, answer| {
            if call["method"] == method && !answer["result"].is_null() {
                edit(&mut answer["result"]);
            }
        });
    }

    /// Shows `head` as the newest block.
    fn stay_at(&self, head: Value) {
        self.edit_answers(move |call, answer| {
            let is_later = |block: &Value| !block.is_null() && quantity(&block["number"]) > quantity(&head["number"]);
            if call["method"] == "eth_getBlockByNumber" && is_later(&answer["result"]) {
                answer["result"] = if call["params"][0] == "latest" { head.clone() } else { Value::Null };
            }
        });
    }
}

fn items(list: &mut Value) -> &mut Vec<Value> {
    list.as_array_mut().unwrap()
}
