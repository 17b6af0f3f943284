//! Five minutes of load while blocks arrive and are replaced; and more load than the node can take.

use std::time::{Duration, Instant};

use serde_json::json;

use crate::{generated::address, measure::*, support::*};

const SECONDS: u64 = 300;
const IDENTITIES: u64 = 1000;

pub(crate) async fn run() {
    let anvil = Anvil::start().await;
    let workspace = Workspace::new(&format!("{}index = true", anvil.config(&anvil.url)));
    let server = workspace.serve().await;
    server.indexed_through(1).await;
    let churn = async {
        let (started, mut rng) = (Instant::now(), fastrand::Rng::with_seed(1056));
        let (mut resident, mut reorgs) = (Vec::new(), 0);
        while started.elapsed().as_secs() < SECONDS {
            let is_doomed = rng.u8(..10) == 0;
            let fork = if is_doomed { Some(anvil.rpc("evm_snapshot", json!([])).await) } else { None };
            let mut change = || delegate(address(rng.u64(..IDENTITIES)), "sigAuth", identity(rng.u8(..4)), FOREVER);
            anvil.mine([change(), change()]).await;
            if let Some(fork) = fork {
                // Long enough for the index to take the block in.
                tokio::time::sleep(Duration::from_millis(2500)).await;
                anvil.rpc("evm_revert", json!([fork])).await;
                anvil.mine([change()]).await;
                reorgs += 1;
            }
            tokio::time::sleep(Duration::from_millis(500)).await;
            resident.push(memory(&server, "VmRSS"));
        }
        (resident, reorgs)
    };
    let (load, (resident, reorgs)) = tokio::join!(Load::apply(&server.url, 32, SECONDS, Some(IDENTITIES)), churn);
    let (blocks, errors) = (anvil.head().await, load.refused + load.broken);
    let work = format!("Indexed, 5 minutes, {blocks} blocks, {reorgs} reorgs");
    row(&work, format!("{load}, {errors} errors"), "", "", "No errors", errors == 0);
    let (early, late) = (resident[resident.len() / 5], resident[resident.len() - 1]);
    let other = format!("After a minute: {early:.1} MiB");
    ratio_row("Its memory at the end", format!("{late:.1} MiB"), other, late / early, "Flat (under 1.2 times)", ..1.2);

    let honest = Workspace::new(&anvil.config(&anvil.url));
    let honest = honest.serve().await;
    server.indexed_through(blocks).await;
    tokio::time::sleep(Duration::from_secs(3)).await;
    for did in (0..IDENTITIES).map(address).map(did) {
        assert_equivalent(&server.resolve(&did).await, &honest.resolve(&did).await);
    }
}

pub(crate) async fn overload() {
    let anvil = Anvil::start().await;
    let proxy = Proxy::start(&anvil.url).await;
    proxy.meddle(|_, _, response| response.delay = Duration::from_millis(100));
    let workspace = Workspace::new(&anvil.config(&proxy.url));
    let server = workspace.serve().await;
    let load = Load::apply(&server.url, 2000, 15, Some(1_000_000)).await;
    let page = server.get("/metrics").await.body;
    let (served, peak) = (load.requests - load.refused, memory(&server, "VmHWM"));
    let counted = page.as_str().unwrap().lines().find(|line| line.contains("internalError"));
    let errors = load.broken + counted.map_or(0, |line| line.rsplit(' ').next().unwrap().parse().unwrap());
    let outcome = format!("{served} served, {} refused, {errors} errors, peak {peak:.0} MiB", load.refused);
    let is_only_shed = load.refused > 0 && errors == 0;
    row("On demand, 2,000 connections, node 100 ms away", outcome, "", "", "Shed with 503", is_only_shed);
}
