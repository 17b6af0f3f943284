//! A node that changes random fields of random replies. `LIE_ROUNDS` sets how many new resolvers meet it.

use std::cell::Cell;

use fastrand::Rng;
use futures::StreamExt;
use serde_json::{Value, json};

use super::{settled, verified};
use crate::{
    faults::{controlled::Controlled, rig::*},
    support::*,
};

const ROUNDS_IN_CI: u64 = 200;

/// Goes down into `value` at random, and changes what it finds.
fn mutate(value: &mut Value, dice: &mut Rng) {
    match value {
        Value::Array(items) if !items.is_empty() => {
            let (one, other) = (dice.usize(..items.len()), dice.usize(..items.len()));
            match dice.u8(..12) {
                0 => drop(items.remove(one)),
                1 => items.truncate(one),
                2 => items.swap(one, other),
                3 => items.push(items[one].clone()),
                _ => mutate(&mut items[one], dice),
            }
        }
        Value::Object(members) if !members.is_empty() => {
            // Those that hold more are worth more tries.
            let weighted = members
                .iter()
                .flat_map(|(name, value)| std::iter::repeat_n(name, if value.is_array() { 6 } else { 1 }));
            let name = dice.choice(Vec::from_iter(weighted)).unwrap().clone();
            if dice.u8(..12) == 0 { drop(members.remove(&name)) } else { mutate(&mut members[&name], dice) }
        }
        Value::String(hex) if hex.len() > 2 && dice.u8(..6) > 0 => {
            let place = dice.usize(2..hex.len());
            hex.replace_range(place..=place, &dice.digit(16).to_string());
        }
        _ => {
            *value = dice
                .choice([json!("0x0"), json!("0x"), json!(true), json!([]), json!("0xffffffffffffffff"), Value::Null])
                .unwrap()
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn random_changes_to_replies_never_give_a_wrong_document() {
    let chain = Controlled::start().await;
    let (rig, managed) = (&chain.rig, chain.bootstrap(1).await);
    chain.execute(&managed, 1, &["AddAudience|a".to_owned(), "RemoveAudience|a".to_owned()]).await;
    let head = rig
        .anvil
        .mine([attribute(alice(), SERVICE, "urn:a", FOREVER), revoke_attribute(alice(), SERVICE, "urn:a")])
        .await;
    let honest =
        ethr_resolver::Resolver::new(rig.anvil.network(&rig.anvil.url).with_controller(chain.controller)).unwrap();
    let mut truths = Vec::new();
    for did in [did(alice()), managed] {
        truths.push((content(&honest.resolve(&did).await.unwrap()), did));
    }

    let rounds = std::env::var("LIE_ROUNDS").map_or(ROUNDS_IN_CI, |rounds| rounds.parse().unwrap());
    let (documents, lies) = (Cell::new(0), std::sync::Arc::new(std::sync::atomic::AtomicU64::new(0)));
    let round = async |seed: u64| {
        let (proxy, mut dice, lies) = (Proxy::start(&rig.anvil.url).await, Rng::with_seed(seed), lies.clone());
        let (mode, (truth, did), rarity) =
            (MODES[usize::from(seed.is_multiple_of(5))], &truths[dice.usize(..2)], dice.u8(2..16));
        proxy.edit_answers(move |_, answer| {
            if dice.u8(..rarity) == 0 {
                mutate(&mut answer["result"], &mut dice);
                lies.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
            }
        });
        let resolver = rig.resolver_with(mode, |network| {
            verified(rig)(network);
            (network.rpc, network.controllers) = (vec![ethr_resolver::Rpc::url(&proxy.url)], vec![chain.controller]);
            network.poll_interval = Some(std::time::Duration::from_millis(300));
        });
        let resolver = settled(resolver).await;
        for _ in 0..2 {
            if let Ok(resolution) = resolver.resolve(did).await {
                assert_eq!((&content(&resolution), resolution.block().number), (truth, head), "seed {seed}");
                documents.set(documents.get() + 1);
            }
        }
    };
    futures::stream::iter(0..rounds).for_each_concurrent(16, round).await;
    println!("{rounds} rounds, {lies:?} changed replies: {} of {} answers were documents", documents.get(), 2 * rounds);
    assert!((rounds / 2..2 * rounds).contains(&documents.get()), "errors alone, or harmless lies, would prove nothing");
}
