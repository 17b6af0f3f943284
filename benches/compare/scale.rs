//! Large indexes and long histories, from a generated chain.

use std::time::{Duration, Instant};

use ethr_resolver::{Config, Options, Resolver, Version};

use crate::{
    generated::{Generated, address, workspace},
    measure::*,
    support::*,
};

const SMALL: u64 = 100_000;
const LARGE: u64 = 1_000_000;

pub(crate) async fn run() {
    let (small, large) = (backfill(SMALL).await, backfill(LARGE).await);
    serve(&small, &large, false).await;
    serve(&small, &large, true).await;

    let file = std::fs::metadata(large.workspace.path("data/8453.sqlite")).unwrap().len() >> 20;
    let [few, many] = [&small, &large].map(|run| format!("{:.0} events/s", run.rate));
    let work = format!("Backfill of 1,000,000 events ({file} MiB on disk)");
    row(&work, many, format!("100,000 events: {few}"), "", "50,000 a second", large.rate >= 50_000.0);
    let [few, many] = [&small, &large].map(|run| format!("{:.0} MiB", run.peak_mib));
    ratio_row(
        "Its peak memory",
        many,
        format!("100,000 events: {few}"),
        large.peak_mib / small.peak_mib,
        "Flat (under 1.5 times)",
        ..1.5,
    );

    let (short, long) = (replay_millis(1000).await, replay_millis(10_000).await);
    let other = format!("1,000 events: {short:.2} ms");
    ratio_row(
        "Replay of 10,000 events",
        format!("{long:.2} ms"),
        other,
        long / short,
        "Linear (under 15 times)",
        ..15.0,
    );
}

async fn serve(small: &Backfill, large: &Backfill, trust_logs: bool) {
    let first_answers = if trust_logs { "first answers not checked (`trust_logs`)" } else { "first answers checked" };
    let start = async |run: &Backfill| {
        let mut command = run.workspace.command(&["serve", "--listen", "127.0.0.1:0"]);
        Server::start(command.env("ETHR_RESOLVER_8453_TRUST_LOGS", trust_logs.to_string())).await
    };
    let started = Instant::now();
    let large_server = start(large).await;
    large_server.indexed_through(1).await;
    let ready = started.elapsed().as_secs_f64();
    let small_server = start(small).await;
    small_server.indexed_through(1).await;
    for (server, identities) in [(&small_server, SMALL), (&large_server, LARGE)] {
        let reply = server.resolve(&did(address(identities - 1))).await;
        assert_eq!(reply.document()["verificationMethod"][1]["publicKeyJwk"]["crv"], "P-256");
    }
    let [few, many] = Load::compare(32, [Target::ours(&small_server, SMALL), Target::ours(&large_server, LARGE)]).await;
    let work = format!("Indexed, uniform over 1,000,000 identities, {first_answers}");
    ratio_row(&work, many, format!("100,000 identities: {few}"), many.rate() / few.rate(), "0.5 times", 0.5..);
    let peak = memory(&large_server, "VmHWM");
    row("Its peak memory", format!("{peak:.0} MiB"), "", "", "Under 256 MiB", peak < 256.0);
    row("Its start, until the index answers", format!("{:.0} ms", ready * 1e3), "", "", "Within 1 s", ready < 1.0);
    for mut server in [small_server, large_server] {
        server.terminate().await;
    }
}

struct Backfill {
    workspace: Workspace,
    rate: f64,
    peak_mib: f64,
}

async fn backfill(events: u64) -> Backfill {
    median(vec![sync(events).await, sync(events).await, sync(events).await], |run| run.rate)
}

async fn sync(events: u64) -> Backfill {
    let workspace = workspace(&Generated::identities(events, 1).start().await, "index = true");
    let started = Instant::now();
    let mut sync = workspace
        .command(&["sync"])
        .env("ETHR_RESOLVER_LOG", "warn")
        .stdout(std::process::Stdio::null())
        .spawn()
        .unwrap();
    let (process, mut peak_mib) = (sync.id().unwrap(), 0.0);
    while let Some(peak) = resident_mib(process, "VmHWM") {
        peak_mib = peak;
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    assert!(sync.wait().await.unwrap().success());
    Backfill { workspace, rate: events as f64 / started.elapsed().as_secs_f64(), peak_mib }
}

/// A past version is replayed for every request, from a history that is in memory.
async fn replay_millis(events: u64) -> f64 {
    let chain = Generated::history(events, 1);
    let workspace = workspace(&chain.start().await, "index = true");
    let resolver = Resolver::new(Config::from_file(&workspace.path("config.toml")).unwrap()).unwrap();
    resolver.sync(|_| {}).await.unwrap();
    let mut runs = Vec::new();
    for _ in 0..51 {
        let (did, started) = (did(address(0)), Instant::now());
        let resolution =
            resolver.resolve_with(&did, Options::default().with_version(Version::Block(chain.head()))).await;
        runs.push(started.elapsed().as_secs_f64() * 1e3);
        assert_eq!(resolution.unwrap().document().service.len() as u64, events);
    }
    median(runs, |millis| *millis)
}
