//! What real traffic costs at a provider that caps ranges and bills each call.

use std::{collections::BTreeMap, time::Duration};

use futures::{StreamExt, stream};
use serde_json::Value;

use crate::{
    generated::{self, Generated, address},
    measure::*,
    support::*,
};

pub(crate) async fn run() {
    many_dids().await;
    capped_backfill().await;
    audit().await;
}

async fn many_dids() {
    const DIDS: u64 = 256;
    let (anvil, subjects) = (Anvil::start().await, Vec::from_iter((0..DIDS).map(address)));
    publish(&anvil, &subjects, 10).await;
    let proxy = Proxy::start(&anvil.url).await;
    act_as_provider(&proxy, Duration::from_millis(20), u64::MAX);
    let workspace = Workspace::new(&anvil.config(&proxy.url));
    let (ours, theirs) = (workspace.serve().await, reference(&proxy.url, anvil.registry, -1).await);
    ask_for(&ours, DIDS).await;
    let sample = did(subjects[0]);
    assert_equivalent(&ours.resolve(&sample).await, &theirs.resolve(&sample).await);
    let theirs =
        Target { url: theirs.url.clone(), identities: Some(DIDS), calls: reference_calls(&anvil, &sample).await };
    let [ours, theirs] = Load::compare(128, [Target::ours(&ours, DIDS), theirs]).await;
    let ratio = ours.rate() / theirs.rate();
    let met = ratio >= 20.0 && ours.calls_an_answer <= Some(0.25);
    let work = "Warm, on demand, 128 connections over 256 DIDs, node 20 ms away";
    row(work, ours, theirs, &format!("{ratio:.2}"), "20 times, at most 0.25 calls an answer", met);
}

async fn ask_for(server: &Server, identities: u64) {
    let ask = async |number| assert_eq!(server.resolve(&did(address(number))).await.status, 200);
    stream::iter(0..identities).for_each_concurrent(1000, ask).await;
}

async fn capped_backfill() {
    const CAP: u64 = 500;
    let chain = Generated::identities(10_000, 1000);
    let proxy = Proxy::start(&chain.start().await).await;
    act_as_provider(&proxy, Duration::ZERO, CAP);
    generated::workspace(&proxy.url, "index = true").run(&["sync"]).await.ok();
    let (calls, ranges) = (proxy.take_round_trips().concat().len(), chain.head() / CAP);
    let (work, cost) = ("Backfill of 1,000,000 blocks, ranges capped at 500", format!("{calls} calls"));
    ratio_row(work, cost, format!("{ranges} ranges"), calls as f64 / ranges as f64, "At most 1.3", ..=1.3);
}

async fn audit() {
    const IDENTITIES: u64 = 3000;
    let anvil = Anvil::start().await;
    let proxy = Proxy::start(&anvil.url).await;
    act_as_provider(&proxy, Duration::from_millis(100), u64::MAX);
    let workspace = Workspace::new(&format!("{}index = true", anvil.config(&proxy.url)));
    let server = workspace.serve().await;
    server.indexed_through(1).await;
    let report = |work: &str| {
        let calls = proxy.take_round_trips().concat().iter().filter(|call| call["method"] == "eth_call").count();
        let cost = format!("{calls} `eth_call`s");
        ratio_row(work, cost, "", IDENTITIES as f64 / calls as f64, "Hundreds a call", 200.0..);
    };
    proxy.take_round_trips();
    ask_for(&server, IDENTITIES).await;
    report("First answers for 3,000 identities, 1,000 at once, node 100 ms away");
    anvil.mine_empty(1).await;
    tokio::time::sleep(Duration::from_secs(8)).await;
    report("Their audit at the next block");
}

/// Counts an hour's calls at Base's pace from six minutes: for an index that nobody asks, and for one that is asked
/// for a DID every 30 s. It takes next to no processor time, so it may run beside the other parts.
pub(crate) async fn hourly() {
    const WINDOW_SECONDS: u64 = 360;
    let anvil = Anvil::start().await;
    let (idle, quiet) = (Proxy::start(&anvil.url).await, Proxy::start(&anvil.url).await);
    let workspaces = [&idle, &quiet]
        .map(|proxy| Workspace::new(&format!("{}index = true\nidle_after = '60s'", anvil.config(&proxy.url))));
    let servers = [workspaces[0].serve().await, workspaces[1].serve().await];
    let mut ticks = tokio::time::interval(Duration::from_secs(2));
    let mut pass = async |seconds: u64| {
        for tick in 0..seconds / 2 {
            ticks.tick().await;
            anvil.mine_empty(1).await;
            assert_eq!(servers[0].get("/ready").await.status, 200);
            if tick % 15 == 0 {
                servers[1].resolve(&did(address(0))).await.document();
            }
        }
    };
    pass(90).await;
    drop([idle.take_round_trips(), quiet.take_round_trips()]);
    pass(WINDOW_SECONDS).await;
    let an_hour = |calls: Vec<Value>| {
        let mut by_method = BTreeMap::<String, u64>::new();
        for call in calls {
            *by_method.entry(call["method"].as_str().unwrap().to_owned()).or_default() += 3600 / WINDOW_SECONDS;
        }
        let total: u64 = by_method.values().sum();
        (total, format!("{total} calls an hour: {by_method:?}"))
    };
    let (total, cost) = an_hour(idle.take_round_trips().concat());
    row("An index that nobody asks, at Base's pace", cost, "", "", "At most 300", total <= 300);
    row("One that is asked every 30 s", an_hour(quiet.take_round_trips().concat()).1, "", "", "", true);
}
