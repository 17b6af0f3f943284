//! The index in PostgreSQL, beside SQLite. The server has its default settings, and shares the cores.

use std::time::{Duration, Instant};

use futures::future::join_all;

use crate::{
    generated::{self, Generated, address},
    measure::*,
    support::*,
};

const IDENTITIES: u64 = 1_000_000;

pub(crate) async fn run() {
    let database = Postgres::start_with("", &[]);
    following(&database).await;
    at_scale(&database).await;
}

async fn serve(workspace: &Workspace, variables: &[(&str, &str)]) -> Server {
    let server =
        Server::start(workspace.command(&["serve", "--listen", "127.0.0.1:0"]).envs(variables.iter().copied())).await;
    server.indexed_through(1).await;
    server
}

/// One cached DID at a reader, and the calls of 15 blocks at Base's pace.
async fn following(database: &Postgres) {
    let (anvil, did) = (Anvil::start().await, did(address(1)));
    publish(&anvil, &[address(1)], 10).await;
    let (alone, together) = (Proxy::start(&anvil.url).await, Proxy::start(&anvil.url).await);
    let [local, shared] =
        [&alone, &together].map(|proxy| Workspace::new(&format!("{}index = true", anvil.config(&proxy.url))));
    let (url, sqlite) = (database.new_schema(), serve(&local, &[]).await);
    let variables = [("ETHR_RESOLVER_INDEX_URL", url.as_str())];
    let _follower = serve(&shared, &variables).await;
    let readers = join_all([0, 1].map(|_| serve(&shared, &variables))).await;

    drop([alone.take_round_trips(), together.take_round_trips()]);
    for _ in 0..15 {
        anvil.mine([delegate(address(2), "sigAuth", identity(1), FOREVER)]).await;
        tokio::time::sleep(Duration::from_secs(2)).await;
    }
    let [one, three] = [&alone, &together].map(|proxy| proxy.take_round_trips().concat().len() as f64);
    ratio_row(
        "Following 15 blocks with three replicas",
        format!("{three} calls"),
        format!("One, on SQLite: {one} calls"),
        three / one,
        "The same, within a poll",
        ..=1.1,
    );

    let target = |server| Target::one_did(server, &did);
    let [postgres, sqlite] = Load::compare(32, [&readers[0], &sqlite].map(target)).await;
    ratio_row(
        "PostgreSQL, one cached DID at a reader",
        postgres,
        format!("SQLite: {sqlite}"),
        postgres.rate() / sqlite.rate(),
        "0.9 times",
        0.9..,
    );
}

async fn at_scale(database: &Postgres) {
    let (workspace, url) =
        (generated::workspace(&Generated::identities(IDENTITIES, 1).start().await, "index = true"), database.url());
    let in_postgres = ("ETHR_RESOLVER_INDEX_URL", url.as_str());
    let backfill = async |variables: &[(&str, &str)]| {
        let started = Instant::now();
        Workspace::finish(workspace.command(&["sync"]).envs(variables.iter().copied())).await.ok();
        IDENTITIES as f64 / started.elapsed().as_secs_f64()
    };
    let (sqlite, postgres) = (backfill(&[]).await, backfill(&[in_postgres]).await);
    let size = |function| database.sql(&format!("SELECT {function}('public.ethr_8453_entries') >> 20"));
    let work = format!(
        "PostgreSQL, backfill of 1,000,000 events ({} MiB, of which the key {} MiB)",
        size("pg_total_relation_size"),
        size("pg_indexes_size")
    );
    row(
        &work,
        format!("{postgres:.0} events/s"),
        format!("SQLite: {sqlite:.0} events/s"),
        &format!("{:.2}", postgres / sqlite),
        "20,000 a second",
        postgres >= 20_000.0,
    );

    // As autovacuum would have, a minute later.
    database.sql("VACUUM ANALYZE");
    for trust_logs in ["false", "true"] {
        let trust = ("ETHR_RESOLVER_8453_TRUST_LOGS", trust_logs);
        let mut servers = [serve(&workspace, &[trust, in_postgres]).await, serve(&workspace, &[trust]).await];
        let [postgres, sqlite] =
            Load::compare(32, servers.each_ref().map(|server| Target::ours(server, IDENTITIES))).await;
        let work = format!("PostgreSQL, uniform over 1,000,000 identities, `trust_logs = {trust_logs}`");
        ratio_row(&work, postgres, format!("SQLite: {sqlite}"), postgres.rate() / sqlite.rate(), "", 0.0..);
        for server in &mut servers {
            server.terminate().await;
        }
    }
}
