//! What `verify` costs, with three hash sources.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use crate::{generated::address, measure::*, support::*};

const ROUND_TRIP: Duration = Duration::from_millis(20);

pub(crate) async fn run() {
    cold().await;
    warm().await;
}

fn verifying(source: &str) -> String {
    format!("verify = true\nmax_head_age = '1h'\nhash_sources = ['{source}/?a', '{source}/?b', '{source}/?c']\n")
}

/// A provider that counts the bytes of its answers, before any compression.
struct Metered {
    proxy: Proxy,
    bytes: Arc<AtomicUsize>,
}

impl Metered {
    async fn start(anvil: &Anvil) -> Self {
        let (proxy, bytes) = (Proxy::start(&anvil.url).await, Arc::new(AtomicUsize::new(0)));
        let counter = bytes.clone();
        proxy.meddle(move |_, _, response| {
            response.delay = ROUND_TRIP;
            counter.fetch_add(response.body.to_string().len(), Relaxed);
        });
        Self { proxy, bytes }
    }

    /// Since the last time.
    fn take(&self) -> String {
        format!(
            "{} calls and {:.1} KiB",
            self.proxy.take_round_trips().concat().len(),
            self.bytes.swap(0, Relaxed) as f64 / 1024.0
        )
    }
}

async fn cold() {
    let (anvil, did) = (Anvil::start().await, did(address(1)));
    publish(&anvil, &[address(1)], 100).await;
    let (node, sources) = (Metered::start(&anvil).await, Metered::start(&anvil).await);
    let timed = async |server: &Server| {
        let started = Instant::now();
        let reply = server.resolve(&did).await;
        let millis = started.elapsed().as_secs_f64() * 1e3;
        // The slowest source is still answering.
        tokio::time::sleep(5 * ROUND_TRIP).await;
        (reply, (millis, format!("{millis:.0} ms; node: {}; sources: {}", node.take(), sources.take())))
    };
    let workspace = Workspace::new(&(anvil.config(&node.proxy.url) + &verifying(&sources.proxy.url)));
    let theirs = reference(&node.proxy.url, anvil.registry, -1).await;
    timed(&theirs).await;
    let mut runs = [const { Vec::new() }; 3];
    for _ in 0..5 {
        let ours = workspace.serve().await;
        let results = [timed(&ours).await, timed(&ours).await, timed(&theirs).await];
        assert_equivalent(&results[0].0, &results[2].0);
        runs.iter_mut().zip(results).for_each(|(runs, (_, cost))| runs.push(cost));
    }
    let [cold, again, theirs] = runs.map(|runs| median(runs, |(millis, _)| *millis));
    ratio_row(
        "Verified, cold, 100 changes, node 20 ms away",
        cold.1,
        theirs.1,
        theirs.0 / cold.0,
        "10 times faster",
        10.0..,
    );
    row("The same DID again, on demand", again.1, "", "", "", true);
}

async fn warm() {
    let (anvil, did) = (Anvil::start().await, did(address(1)));
    publish(&anvil, &[address(1)], 10).await;
    let proving = verifying(&anvil.url);
    let keys = [proving.clone(), String::new(), format!("{proving}index = true"), "index = true".to_owned()];
    let workspaces = keys.map(|keys| Workspace::new(&(anvil.config(&anvil.url) + &keys)));
    let servers = futures::future::join_all(workspaces.iter().map(Workspace::serve)).await;
    for server in &servers[2..] {
        server.indexed_through(anvil.head().await).await;
    }
    let target = |number: usize| Target::one_did(&servers[number], &did);
    let [on_demand, plain_on_demand, indexed, plain_indexed] = Load::compare(32, [0, 1, 2, 3].map(target)).await;
    ratio_row(
        "Verified, warm, on demand",
        on_demand,
        format!("Unverified: {plain_on_demand}"),
        on_demand.rate() / plain_on_demand.rate(),
        "",
        0.0..,
    );
    ratio_row(
        "Verified, indexed",
        indexed,
        format!("Unverified: {plain_indexed}"),
        indexed.rate() / plain_indexed.rate(),
        "0.8 times",
        0.8..,
    );
}
