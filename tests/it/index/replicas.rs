//! Several processes on one index in PostgreSQL.

use std::{io::Write, process::Stdio};

use futures::future::join_all;

use crate::{
    faults::{misdeeds::PRUNED, rig::*},
    support::*,
};

/// Replicas that each reach the node through a proxy of their own.
struct Cluster {
    rig: Rig,
    database: Postgres,
}

struct Replica {
    server: Server,
    proxy: Proxy,
    workspace: Workspace,
}

impl Cluster {
    async fn start() -> Self {
        Self { rig: Rig::start().await, database: Postgres::start() }
    }

    fn settings(&self, rpc: &str, keys: &str) -> String {
        format!(
            "index_url = '{}'\ntimeout = '60s'\n{}index = true\n{keys}",
            self.database.url(),
            self.rig.anvil.config(rpc)
        )
    }

    async fn replica(&self, keys: &str) -> Replica {
        let proxy = Proxy::start(&self.rig.anvil.url).await;
        let workspace = Workspace::new(&self.settings(&proxy.url, keys));
        Replica { server: workspace.serve().await, proxy, workspace }
    }

    /// The follower, and then a reader.
    async fn pair(&self, keys: &str) -> [Replica; 2] {
        let follower = self.replica(keys).await;
        follower.server.indexed_through(95).await;
        let reader = self.replica(keys).await;
        reader.server.indexed_through(95).await;
        [follower, reader]
    }

    async fn assert_right(&self, replica: &Replica) {
        assert_eq!(content_of(&replica.server.resolve(&did(alice())).await.body), self.rig.truth(&did(alice())).await);
    }
}

const BRISK: &str = "poll_interval = '100ms'\nmax_staleness = '1h'";

async fn takes_over(replica: &Replica) {
    eventually("it takes over", async || replica.server.index().await["role"] == "follower").await;
}

#[tokio::test]
async fn of_replicas_that_start_together_one_follows_and_the_others_make_no_call() {
    let cluster = Cluster::start().await;
    let replicas = join_all((0..3).map(|_| cluster.replica(BRISK))).await;
    let mut followers = 0;
    for replica in &replicas {
        replica.server.indexed_through(95).await;
        assert!(!replica.server.log().contains("WARN"), "{}", replica.server.log());
    }
    replicas.iter().for_each(|replica| drop(replica.proxy.take_round_trips()));
    let block = cluster.rig.revoke(alice(), "newest").await;
    let mut synced = replicas[0].workspace.command(&["sync", "--rpc", &cluster.rig.anvil.url]);
    for replica in &replicas {
        replica.server.indexed_through(block).await;
        let is_follower = replica.server.index().await["role"] == "follower";
        let metric = format!("ethr_resolver_index_follower{{chain_id=\"8453\"}} {}", u8::from(is_follower));
        assert!(replica.server.get("/metrics").await.body.as_str().unwrap().contains(&metric));
        assert_eq!(replica.proxy.take_round_trips().is_empty(), !is_follower);
        followers += usize::from(is_follower);
        replica.proxy.prune(PRUNED, u64::MAX);
        cluster.assert_right(replica).await;
    }
    assert_eq!((followers, Workspace::finish(&mut synced).await.ok()), (1, "chain 8453: indexed through block 96"));
    assert!(!replicas[0].workspace.path("data").exists());
}

#[tokio::test]
async fn a_reader_s_cached_history_ends_with_a_change_a_rollback_or_commits_that_it_has_missed() {
    let cluster = Cluster::start().await;
    let ([follower, reader], rig) = (cluster.pair(BRISK).await, &cluster.rig);
    let point = rig.fork_point().await;
    cluster.assert_right(&reader).await;
    reader.server.indexed_through(rig.publish(alice(), "orphaned").await).await;
    cluster.assert_right(&reader).await;
    rig.rewind(point).await;
    rig.anvil.mine_empty(2).await;
    reader.server.indexed_through(97).await;
    cluster.assert_right(&reader).await;

    reader.server.signal("STOP").await;
    follower.server.indexed_through(rig.revoke(alice(), "newest").await).await;
    cluster.database.sql("DELETE FROM ethr_8453_commits");
    reader.server.signal("CONT").await;
    reader.server.indexed_through(98).await;
    cluster.assert_right(&reader).await;
}

#[tokio::test]
async fn a_follower_that_freezes_amid_a_transaction_is_replaced_and_commits_nothing_more() {
    let cluster = Cluster::start().await;
    let [follower, reader] = cluster.pair(BRISK).await;
    // Holds the follower's next insertion up, so that it is frozen with its transaction open.
    let mut blocker = cluster.database.psql().stdin(Stdio::piped()).spawn().unwrap();
    writeln!(blocker.stdin.as_mut().unwrap(), "BEGIN; LOCK ethr_8453_entries IN SHARE MODE;").unwrap();
    let locks = |condition: &str| {
        cluster.database.sql(&format!(
            "SELECT count(*) FROM pg_locks WHERE relation = 'ethr_8453_entries'::regclass AND {condition}"
        ))
    };
    eventually("the table is locked", async || locks("mode = 'ShareLock' AND granted") == "1").await;
    let point = cluster.rig.fork_point().await;
    cluster.rig.publish(alice(), "orphaned").await;
    eventually("the follower waits", async || locks("NOT granted") == "1").await;
    follower.server.signal("STOP").await;
    drop(blocker.stdin.take());
    blocker.wait().unwrap();

    cluster.rig.rewind(point).await;
    let block = cluster.rig.revoke(alice(), "newest").await;
    takes_over(&reader).await;
    reader.server.indexed_through(block).await;
    follower.server.signal("CONT").await;
    eventually("it steps down", async || follower.server.index().await["role"] == "reader").await;
    follower.server.indexed_through(block).await;
    for replica in [&follower, &reader] {
        cluster.assert_right(replica).await;
    }
    assert_eq!(
        cluster.database.sql("SELECT count(*) FROM ethr_8453_entries WHERE position('orphaned' IN value) > 0"),
        "0"
    );
}

#[tokio::test]
async fn a_follower_that_stops_or_loses_its_node_is_relieved() {
    let cluster = Cluster::start().await;
    let [mut first, second] = cluster.pair(BRISK).await;
    first.proxy.cut_off();
    takes_over(&second).await;
    first.proxy.behave();
    second.proxy.meddle(|_, _, response| response.delay = NEVER);
    takes_over(&first).await;
    second.proxy.behave();
    assert!(first.server.terminate().await.success());
    takes_over(&second).await;
    second.server.indexed_through(cluster.rig.revoke(alice(), "newest").await).await;
    cluster.assert_right(&second).await;
}

#[tokio::test]
async fn a_gap_that_a_reader_finds_is_repaired_for_all_and_its_proofs_are_kept() {
    let cluster = Cluster::start().await;
    let [follower, reader] = cluster.pair(BRISK).await;
    follower.proxy.omit_block(96);
    reader.server.indexed_through(cluster.rig.revoke(alice(), "newest").await).await;
    cluster.assert_right(&reader).await;
    eventually("the follower hears of it", async || follower.server.index().await["repairs"] == 1).await;
    follower.proxy.behave();
    for replica in [&follower, &reader] {
        eventually("it is repaired", async || replica.server.index().await["repairs"] == 0).await;
    }
    let proving = cluster.replica(&format!("{BRISK}\nverify = true")).await;
    proving.proxy.prune(PRUNED, u64::MAX);
    proving.server.indexed_through(96).await;
    cluster.assert_right(&proving).await;
    let rows = |kind| {
        cluster
            .database
            .sql(&format!("SELECT count(*) FROM ethr_8453_entries WHERE get_byte(key, 0) = ascii('{kind}')"))
    };
    eventually("the follower stores the proofs", async || rows('V') == "6").await;
    assert_eq!(rows('E'), "7");
}

#[tokio::test]
async fn a_request_to_a_reader_wakes_an_idle_follower() {
    let cluster = Cluster::start().await;
    let keys = "max_staleness = '2s'\nidle_after = '3s'";
    let follower = cluster.replica(keys).await;
    takes_over(&follower).await;
    let reader = cluster.replica(keys).await;
    eventually("the reader sees it idle", async || reader.server.index().await["idle"] == true).await;
    cluster.rig.revoke(alice(), "newest").await;
    eventually("it wakes", async || {
        cluster.assert_right(&reader).await;
        follower.server.index().await["idle"] == false && reader.server.index().await["serving"] == true
    })
    .await;
}

#[tokio::test]
async fn without_the_database_requests_go_to_the_chain_and_the_index_resumes() {
    let cluster = Cluster::start().await;
    let [follower, reader] = cluster.pair(BRISK).await;
    cluster.database.stop();
    let newcomer = cluster.replica(BRISK).await;
    let block = cluster.rig.revoke(alice(), "newest").await;
    for replica in [&follower, &reader, &newcomer] {
        eventually("it says so", async || replica.server.index().await["error"].is_string()).await;
        cluster.assert_right(replica).await;
    }
    reader.workspace.run(&["sync"]).await.assert_refused("error connecting to server");
    cluster.database.resume();
    for replica in [&follower, &reader, &newcomer] {
        replica.server.indexed_through(block).await;
        assert!(!replica.server.log().contains("s3cret"));
    }
}

#[tokio::test]
async fn replicas_whose_settings_differ_say_so_and_keep_to_their_own() {
    let cluster = Cluster::start().await;
    let follower = cluster.replica(BRISK).await;
    follower.server.indexed_through(95).await;
    let cautious = cluster.replica(&format!("{BRISK}\nconfirmations = 3")).await;
    let other =
        cluster.replica(&format!("max_staleness = '50ms'\nmax_head_age = '1h'\ncontrollers = ['{}']", bob())).await;
    for (replica, causes) in [
        (&cautious, &["confirmations = 0, not 3"][..]),
        (&other, &["does not follow the controller", "too seldom", "older than our max_head_age"]),
    ] {
        eventually("it says so", async || {
            let said = replica.server.index().await["disagreement"].to_string();
            causes.iter().all(|cause| said.contains(cause) && replica.server.log().contains(cause))
        })
        .await;
    }
    assert_eq!(cautious.server.resolve(&did(alice())).await.body["didResolutionMetadata"]["blockNumber"], 92);
    cautious.workspace.run(&["sync"]).await.assert_refused("settings differ");
}

#[tokio::test]
async fn tables_of_another_format_chain_or_registry_are_refused_untouched() {
    let cluster = Cluster::start().await;
    let (database, workspace) = (&cluster.database, Workspace::new(&cluster.settings(&cluster.rig.anvil.url, "")));
    workspace.run(&["sync"]).await.ok();
    let contents = || {
        database.sql("SELECT md5(string_agg(e::text, '' ORDER BY key)), min(i::text) FROM ethr_8453_entries e, ethr_8453_index i")
    };
    for (change, cause) in [
        (format!("registry = '{}'", bob()), "it belongs to the registry"),
        ("chain_id = '1'".to_owned(), "on chain 1, not"),
        ("format = 2".to_owned(), "its format version is 2"),
    ] {
        database.sql(&format!("UPDATE ethr_8453_index SET {change}"));
        let before = contents();
        for command in [&["sync"][..], &["serve", "--listen", "127.0.0.1:0"]] {
            workspace.run(command).await.assert_refused(cause);
        }
        workspace.run(&["resolve", &did(alice())]).await.ok();
        assert_eq!(contents(), before);
    }
}

#[tokio::test]
async fn a_locked_table_leaves_no_statement_waiting_and_a_restore_is_sat_out() {
    let cluster = Cluster::start().await;
    let ([_follower, reader], database) = (cluster.pair(BRISK).await, &cluster.database);
    let mut blocker = database.psql().stdin(Stdio::piped()).spawn().unwrap();
    writeln!(blocker.stdin.as_mut().unwrap(), "BEGIN; LOCK ethr_8453_entries;").unwrap();
    let locks = |condition: &str| {
        database.sql(&format!(
            "SELECT count(*) FROM pg_locks WHERE relation = 'ethr_8453_entries'::regclass AND {condition}"
        ))
    };
    eventually("the table is locked", async || locks("mode = 'AccessExclusiveLock' AND granted") == "1").await;
    cluster.assert_right(&reader).await;
    eventually("its reads are cancelled", async || locks("NOT granted") == "0").await;
    drop(blocker.stdin.take());
    blocker.wait().unwrap();

    database.sql("CREATE TABLE backup AS TABLE ethr_8453_index; DELETE FROM ethr_8453_index");
    eventually("it says so", async || reader.server.index().await["error"].to_string().contains("amid a restore"))
        .await;
    database.sql("INSERT INTO ethr_8453_index TABLE backup");
    reader.server.indexed_through(cluster.rig.revoke(alice(), "newest").await).await;
}
