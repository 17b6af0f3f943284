//! A long history that nobody has asked for yet, from a node that is not next door.

use std::{
    fmt,
    time::{Duration, Instant},
};

use alloy_primitives::Address;

use crate::{
    generated::{self, Generated, REGISTRY, address},
    measure::*,
    support::*,
};

const ROUND_TRIP: Duration = Duration::from_millis(20);
const RANGE_CAP: u64 = 500;

pub(crate) async fn run() {
    let (anvil, subjects) = (Anvil::start().await, [address(1), address(2)]);
    publish(&anvil, &subjects, 100).await;
    let workspace = |url: &str| Workspace::new(&anvil.config(url));
    let [first, _, theirs] = resolve_cold(&anvil.url, anvil.registry, workspace, ROUND_TRIP, u64::MAX).await;
    ratio_row(
        "Cold, 100 changes, ranges allowed",
        first,
        theirs,
        theirs.millis / first.millis,
        "20 times faster",
        20.0..,
    );
    let [first, later, theirs] = resolve_cold(
        &Generated::history(100, 10_000).start().await,
        REGISTRY,
        |url| generated::workspace(url, ""),
        ROUND_TRIP,
        RANGE_CAP,
    )
    .await;
    for (when, ours) in [("first request after start", first), ("later requests", later)] {
        let work = format!("Cold, ranges capped at 500, changes far apart, no old state: {when}");
        let met = ours.millis <= theirs.millis && ours.calls <= theirs.calls;
        row(&work, ours, theirs, &format!("{:.2}", theirs.millis / ours.millis), "Never slower, no more calls", met);
    }
    let node = Generated::bursty_history_with_old_state(80).start().await;
    let workspace = |url: &str| generated::workspace(url, "");
    let [ours, _, theirs] = resolve_cold(&node, REGISTRY, workspace, 2 * ROUND_TRIP, RANGE_CAP).await;
    let (work, ratio) =
        ("Cold, 80 changes far apart, capped, node 40 ms away with old state", theirs.millis / ours.millis);
    row(work, ours, theirs, &format!("{ratio:.2}"), "4 times, at most 135 calls", ratio >= 4.0 && ours.calls <= 135);
}

#[derive(Clone, Copy)]
struct Cost {
    millis: f64,
    round_trips: usize,
    calls: usize,
}

impl fmt::Display for Cost {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:.0} ms, {} round trips, {} calls", self.millis, self.round_trips, self.calls)
    }
}

/// The medians of a new process's first request, of its next for another identity, and of the reference.
async fn resolve_cold(
    node: &str,
    registry: Address,
    workspace: impl Fn(&str) -> Workspace,
    round_trip: Duration,
    range_cap: u64,
) -> [Cost; 3] {
    let (proxy, subjects) = (Proxy::start(node).await, [address(1), address(2)]);
    act_as_provider(&proxy, round_trip, range_cap);
    let timed = async |server: &Server, subject| {
        proxy.take_round_trips();
        let started = Instant::now();
        let reply = server.resolve(&did(subject)).await;
        let (millis, round_trips) = (started.elapsed().as_secs_f64() * 1e3, proxy.take_round_trips());
        (reply, Cost { millis, round_trips: round_trips.len(), calls: round_trips.concat().len() })
    };
    let (workspace, theirs) = (workspace(&proxy.url), reference(&proxy.url, registry, -1).await);
    // Lets Node.js compile its hot paths.
    timed(&theirs, subjects[1]).await;
    let mut runs = [const { Vec::new() }; 3];
    for _ in 0..5 {
        let ours = workspace.serve().await;
        let results =
            [timed(&ours, subjects[0]).await, timed(&ours, subjects[1]).await, timed(&theirs, subjects[0]).await];
        assert_equivalent(&results[0].0, &results[2].0);
        assert!(results[1].0.document()["service"][49].is_object());
        runs.iter_mut().zip(results).for_each(|(runs, (_, cost))| runs.push(cost));
    }
    runs.map(|runs| median(runs, |cost| cost.millis))
}
