//! A chain with a history behind a proxy, and the truth to compare answers with.

use std::time::Duration;

use alloy_primitives::Address;
use ethr_resolver::{Config, IndexStatus, Network, Resolution, Resolver};
use serde_json::{Value, json};

use super::balancer::Balancer;
use crate::support::*;

/// For a setting that must not come into play, however slow the machine is.
pub(crate) const NEVER: Duration = Duration::from_secs(3600);
/// More than the depth at which anvil's blocks are final.
pub(crate) const FINAL_DEPTH: u64 = 70;
pub(crate) const SERVICE: &str = "did/svc/Test";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Mode {
    OnDemand,
    Indexed,
}

pub(crate) const MODES: [Mode; 2] = [Mode::OnDemand, Mode::Indexed];

pub(crate) fn alice() -> Address {
    identity(1)
}

pub(crate) fn bob() -> Address {
    identity(2)
}

tokio::task_local! {
    /// Set while a test runs with its indexes in PostgreSQL.
    pub(crate) static IN_POSTGRES: ();
}

/// Makes two tests of each function: one with SQLite, and one in which every [`Rig`] has a PostgreSQL server.
macro_rules! in_both_stores {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            #[tokio::test]
            async fn sqlite() {
                super::$test().await;
            }

            #[tokio::test]
            async fn postgres() {
                crate::faults::rig::IN_POSTGRES.scope((), super::$test()).await;
            }
        }
    )+};
}
pub(crate) use in_both_stores;

pub(crate) struct Rig {
    pub(crate) anvil: Anvil,
    pub(crate) proxy: Proxy,
    pub(crate) database: Option<Postgres>,
    folder: tempfile::TempDir,
}

impl Rig {
    /// Alice has events in blocks 2, 3 and 24, which are final, and in 95, the head. Bob has one in block 3.
    pub(crate) async fn start() -> Self {
        let anvil = Anvil::start().await;
        let database = IN_POSTGRES.try_with(|()| Postgres::start()).ok();
        let rig = Self { database, proxy: Proxy::start(&anvil.url).await, anvil, folder: tempfile::tempdir().unwrap() };
        rig.publish(alice(), "stolen").await;
        rig.anvil.mine([alice(), alice(), bob()].map(|who| delegate(who, "sigAuth", identity(9), FOREVER))).await;
        rig.anvil.mine_empty(20).await;
        rig.revoke(alice(), "stolen").await;
        rig.anvil.mine_empty(FINAL_DEPTH).await;
        assert_eq!(rig.publish(alice(), "newest").await, 95);
        rig
    }

    /// Puts a balancer between the proxy and the node.
    pub(crate) async fn balance(&mut self) -> Balancer {
        let balancer = Balancer::start(&self.anvil.url).await;
        self.proxy = Proxy::start(&balancer.url).await;
        balancer
    }

    /// Mines a block that adds a service, and returns its number.
    pub(crate) async fn publish(&self, who: Address, name: &str) -> u64 {
        self.anvil.mine([attribute(who, SERVICE, format!("https://{name}.example"), FOREVER)]).await
    }

    pub(crate) async fn revoke(&self, who: Address, name: &str) -> u64 {
        self.anvil.mine([revoke_attribute(who, SERVICE, format!("https://{name}.example"))]).await
    }

    /// Remembers the head, for [`Self::rewind`].
    pub(crate) async fn fork_point(&self) -> Value {
        self.anvil.rpc("evm_snapshot", json!([])).await
    }

    /// Drops the blocks after `point`. Those that replace them are later in time, as on a real chain.
    pub(crate) async fn rewind(&self, point: Value) {
        let head = self.anvil.rpc("eth_getBlockByNumber", json!(["latest", false])).await;
        assert_eq!(self.anvil.rpc("evm_revert", json!([point])).await, true);
        self.anvil.rpc("evm_setNextBlockTimestamp", json!([quantity(&head["timestamp"]) + 1])).await;
    }

    /// An index of its own, which never goes stale.
    pub(crate) fn config(&self, mode: Mode) -> Config {
        let mut network = self.anvil.network(&self.proxy.url);
        if mode == Mode::Indexed {
            (network.index, network.max_staleness) = (true, Some(NEVER));
            network.poll_interval = Some(Duration::from_millis(30));
        }
        let mut config = Config::from(network);
        config.data_dir = self.folder.path().join(fastrand::u64(..).to_string());
        config.index_url =
            self.database.as_ref().filter(|_| mode == Mode::Indexed).map(|it| it.new_schema().parse().unwrap());
        config.timeout = Duration::from_secs(60);
        config
    }

    pub(crate) fn resolver(&self, mode: Mode) -> Resolver {
        self.resolver_with(mode, |_| {})
    }

    pub(crate) fn resolver_with(&self, mode: Mode, adjust: impl FnOnce(&mut Network)) -> Resolver {
        reopen(&self.config(mode), adjust)
    }

    /// The binary with an index. `keys` go into the network's section.
    pub(crate) fn workspace(&self, keys: &str) -> Workspace {
        Workspace::new(&self.settings(keys))
    }

    pub(crate) fn settings(&self, keys: &str) -> String {
        let index_url =
            self.database.as_ref().map(|it| format!("index_url = '{}'\n", it.new_schema())).unwrap_or_default();
        format!(
            "{index_url}timeout = '60s'\n{}index = true\npoll_interval = '30ms'\n{keys}",
            self.anvil.config(&self.proxy.url)
        )
    }

    /// What a fresh resolver on the honest node says.
    pub(crate) async fn truth(&self, did_url: &str) -> Value {
        let mut config = self.config(Mode::OnDemand);
        config.networks = vec![self.anvil.network(&self.anvil.url)];
        content(&Resolver::new(config).unwrap().resolve(did_url).await.unwrap())
    }

    /// Waits until the index, if there is one, answers by itself as of the head.
    pub(crate) async fn caught_up(&self, resolver: &Resolver) {
        if resolver.indexes().is_empty() {
            return;
        }
        let head = self.anvil.rpc("eth_getBlockByNumber", json!(["latest", false])).await;
        eventually("the index catches up", async || {
            let index = index_of(resolver);
            let is_there = index.serving && index.complete && index.cursor == Some(quantity(&head["number"]));
            // After a reorg the number alone says nothing.
            is_there && resolver.resolve(&did(identity(0))).await.is_ok_and(|it| json!(it.block().hash) == head["hash"])
        })
        .await;
    }

    /// The first answers once it has caught up must be right, which leaves the audit no time to mend them.
    pub(crate) async fn assert_right(&self, resolver: &Resolver, case: &str) {
        self.caught_up(resolver).await;
        self.assert_right_now(resolver, case).await;
    }

    pub(crate) async fn assert_right_now(&self, resolver: &Resolver, case: &str) {
        for who in [alice(), bob()] {
            let resolution = resolver.resolve(&did(who)).await.unwrap_or_else(|error| panic!("{case}: {error}"));
            assert_eq!(content(&resolution), self.truth(&did(who)).await, "{case}");
        }
    }

    /// Checks a new resolver in each mode, before and after a new block.
    pub(crate) async fn assert_right_in_both_modes(&self, case: &str) {
        let resolvers = MODES.map(|mode| (format!("{case}, {mode:?}"), self.resolver(mode)));
        for changed in [false, true] {
            if changed {
                self.publish(alice(), &self.anvil.head().await.to_string()).await;
            }
            for (case, resolver) in &resolvers {
                self.assert_right(resolver, case).await;
            }
        }
    }

    /// Checks that a new resolver in each mode names `cause`, and that `sync` does.
    pub(crate) async fn assert_fails_in_both_modes(&self, cause: &str) {
        let [on_demand, indexed] = MODES.map(|mode| self.resolver(mode));
        let (_, _, synced) =
            tokio::join!(assert_fails(&on_demand, cause), assert_fails(&indexed, cause), indexed.sync(|_| {}));
        let error = synced.unwrap_err().to_string();
        assert!(error.contains(cause), "expected {cause:?}: {error}");
    }

    /// The parameters of the calls of `method` since the round trips were last taken.
    pub(crate) fn take_calls(&self, method: &str) -> Vec<Value> {
        let calls = self.proxy.take_round_trips().into_iter().flatten();
        calls.filter(|call| call["method"] == method).map(|mut call| call["params"].take()).collect()
    }
}

/// A resolver on the index of `config`, as after a restart with other settings.
pub(crate) fn reopen(config: &Config, adjust: impl FnOnce(&mut Network)) -> Resolver {
    let mut config = config.clone();
    adjust(&mut config.networks[0]);
    Resolver::new(config).unwrap()
}

pub(crate) fn index_of(resolver: &Resolver) -> IndexStatus {
    resolver.indexes().remove(0)
}

pub(crate) fn content(resolution: &Resolution) -> Value {
    json!([resolution.document(), resolution.metadata()])
}

/// [`content`] of what the binary gives.
pub(crate) fn content_of(result: &Value) -> Value {
    json!([result["didDocument"], result["didDocumentMetadata"]])
}

pub(crate) fn quantity(hex: &Value) -> u64 {
    u64::from_str_radix(hex.as_str().unwrap().trim_start_matches("0x"), 16).unwrap()
}

/// Resolving Alice must fail, and name `cause`.
pub(crate) async fn assert_fails(resolver: &Resolver, cause: &str) {
    let error = resolver.resolve(&did(alice())).await.expect_err(cause).to_string();
    assert!(error.contains(cause), "expected {cause:?}: {error}");
}

pub(crate) async fn index_reports(resolver: &Resolver, cause: &str) {
    let reports = async || index_of(resolver).error.is_some_and(|error| error.to_string().contains(cause));
    eventually(&format!("the index reports {cause:?}"), reports).await;
}
