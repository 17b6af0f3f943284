//! Throughput on one identity with 10 changes, and memory at rest.

use std::time::Duration;

use axum::{Router, body::Bytes, routing::get, serve::ListenerExt};
use tokio::net::TcpListener;

use crate::{measure::*, support::*};

pub(crate) async fn run() {
    let anvil = Anvil::start().await;
    publish(&anvil, &[identity(201)], 10).await;
    let did = did(identity(201));
    let workspaces = [false, true].map(|index| Workspace::new(&format!("{}index = {index}", anvil.config(&anvil.url))));
    let (on_demand, indexed) = (workspaces[0].serve().await, workspaces[1].serve().await);
    indexed.indexed_through(anvil.head().await).await;
    let (theirs, caching) =
        (reference(&anvil.url, anvil.registry, -1).await, reference(&anvil.url, anvil.registry, 250).await);
    let expected = theirs.resolve(&did).await;
    for server in [&on_demand, &indexed, &caching] {
        assert_equivalent(&server.resolve(&did).await, &expected);
    }
    tokio::time::sleep(Duration::from_secs(3)).await;
    let (idle, their_idle) = (memory(&indexed, "VmRSS"), memory(&theirs, "VmRSS"));

    let fixed = fixed_bytes_route(indexed.resolve(&did).await.body.to_string().into()).await;
    let targets = [
        (&on_demand.url, Calls::CountedBy(&on_demand)),
        (&indexed.url, Calls::CountedBy(&indexed)),
        (&fixed, Calls::Unknown),
        (&theirs.url, reference_calls(&anvil, &did).await),
        (&caching.url, Calls::Unknown),
    ];
    let target = |(url, calls)| Target { url: format!("{url}/1.0/identifiers/{did}"), identities: None, calls };
    let [on_demand, indexed, fixed, theirs, caching] = Load::compare(32, targets.map(target)).await;
    let compare = |work, ours: Load, name: &str, other: Load, target, least: f64| {
        ratio_row(work, ours, format!("{name}{other}"), ours.rate() / other.rate(), target, least..);
    };
    compare("Warm, on demand, 32 connections", on_demand, "", theirs, "20 times", 20.0);
    compare("Indexed, 32 connections", indexed, "", theirs, "100 times", 100.0);
    compare("The same", indexed, "Fixed bytes: ", fixed, "0.8 times", 0.8);
    compare("The same", indexed, "With ethers' 250 ms cache: ", caching, "", 0.0);
    let ratio = format!("{:.2}", idle / their_idle);
    row(
        "Idle, with an index",
        format!("{idle:.1} MiB"),
        format!("{their_idle:.1} MiB"),
        &ratio,
        "Under 20 MiB",
        idle < 20.0,
    );
}

/// The least that an axum server can do for a request.
async fn fixed_bytes_route(body: Bytes) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let reply = async move || ([("content-type", "application/json")], body);
    let router = Router::new().route("/1.0/identifiers/{did}", get(reply));
    tokio::spawn(axum::serve(listener.tap_io(|stream| stream.set_nodelay(true).unwrap()), router).into_future());
    url
}
