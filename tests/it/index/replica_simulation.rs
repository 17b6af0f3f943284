//! Three replicas, through random changes, reorgs, `kill -9` and `SIGSTOP` of the follower, and database crashes.

use std::time::Duration;

use fastrand::Rng;
use futures::future::join_all;

use super::world::World;
use crate::support::*;

const MAX_STALENESS: Duration = Duration::from_secs(1);
const ROUNDS_IN_CI: u32 = 8;

/// Logs each change of an entry with its connection and the lease's holder, as the database itself sees them.
const WITNESS: &str = "CREATE TABLE writes (place serial, connection text, holder bigint);
    CREATE FUNCTION witness() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO writes (connection, holder) SELECT current_setting('application_name'), holder FROM ethr_8453_index;
        RETURN NULL;
    END $$;
    CREATE CONSTRAINT TRIGGER witness AFTER INSERT OR DELETE ON ethr_8453_entries INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION witness()";

async fn follower(servers: &[Server]) -> usize {
    let mut found = None;
    eventually("one follows", async || {
        let roles = join_all(servers.iter().map(Server::index)).await;
        found = roles.iter().position(|index| index["role"] == "follower");
        roles.iter().filter(|index| index["role"] == "follower").count() == 1
    })
    .await;
    found.unwrap()
}

#[tokio::test]
async fn no_answer_is_wrong_or_stale_and_one_replica_writes_at_a_time() {
    let variable = |name, usual: u32| std::env::var(name).map_or(usual, |number| number.parse().unwrap());
    let (seed, rounds) = (variable("REPLICA_SEED", 17), variable("REPLICA_ROUNDS", ROUNDS_IN_CI));
    let ((mut world, _balancer), database, mut random) =
        (World::start().await, Postgres::start(), Rng::with_seed(seed.into()));
    let settings =
        world.chain.rig.settings(&format!("max_staleness = '1s'\ncontrollers = ['{}']", world.chain.controller));
    let workspaces = [0, 1, 2].map(|name| {
        Workspace::new(&format!("index_url = '{}?application_name=replica{name}'\n{settings}", database.url()))
    });
    let mut servers = join_all(workspaces.iter().map(Workspace::serve)).await;
    world.await_recovery(&servers[0], "at first").await;
    database.sql(WITNESS);

    let (mut documents, mut faults) = (0, [0, 1, 2, 3]);
    for round in 0..rounds {
        if round % 4 == 0 {
            random.shuffle(&mut faults);
        }
        let (fault, leader) = (faults[round as usize % 4], follower(&servers).await);
        let (case, point) = (format!("seed {seed}, round {round}, fault {fault}"), world.chain.rig.fork_point().await);
        let is_managed = random.u8(..3) == 0;
        world.mine_random_block(&mut random, is_managed).await;
        tokio::time::sleep(Duration::from_millis(random.u64(..150))).await;
        match fault {
            0 => servers[leader].process.kill().await.unwrap(),
            1 => servers[leader].signal("STOP").await,
            2 => database.stop(),
            _ => {}
        }
        let alive = Vec::from_iter((0..3).filter(|&replica| fault > 1 || replica != leader));
        if random.bool() {
            world.chain.rig.rewind(point).await;
        }
        for _ in 0..random.u8(1..4) {
            world.mine_random_block(&mut random, is_managed).await;
            documents += world.ask_for_all([&servers[alive[0]], &servers[alive[1]]], &mut random, &case).await;
        }

        // By now, any answer that does not reflect the head is older than allowed.
        tokio::time::sleep(MAX_STALENESS).await;
        let head =
            world.chain.rig.anvil.rpc("eth_getBlockByNumber", serde_json::json!(["latest", false])).await["hash"]
                .take();
        let assert_fresh = async |server: &Server| {
            for who in 0..4 {
                assert_eq!(world.ask(server, who, "", &case).await, Some(head.clone()), "{case}");
            }
        };
        join_all(alive.iter().map(|&replica| assert_fresh(&servers[replica]))).await;
        if fault == 2 {
            database.resume();
        }
        world.await_recovery(&servers[alive[0]], &case).await;
        match fault {
            0 => servers[leader] = workspaces[leader].serve().await,
            1 => servers[leader].signal("CONT").await,
            _ => {}
        }
        assert_fresh(&servers[leader]).await;
        join_all(servers.iter().map(|server| world.await_recovery(server, &case))).await;
    }

    // Each term of the lease has one writer, and is not interrupted by another's writes.
    let terms = database.sql("SELECT count(DISTINCT connection),
        (SELECT count(*) FROM writes other WHERE other.holder IS DISTINCT FROM term.holder AND other.place BETWEEN min(term.place) AND max(term.place))
        FROM writes term GROUP BY holder");
    assert!(terms.lines().count() > 2 && terms.lines().all(|term| term == "1|0"), "{terms}");
    println!("seed {seed}: {rounds} rounds, {} terms, {documents} documents under faults", terms.lines().count());
    assert!(documents > 4 * rounds as usize, "errors alone would pass every comparison");
}
