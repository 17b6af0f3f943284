//! The Prometheus page.

use std::time::Duration;

use axum::http::StatusCode;
use prometheus_client::{
    encoding::text::encode,
    metrics::{counter::Counter, family::Family, gauge::Gauge, histogram::Histogram},
    registry::Registry,
};

use super::{answer::Answer, wording::Wording};
use crate::{cache::Role, metrics::Labels, resolver::Resolver};

const LATENCY_BUCKETS: [f64; 11] = [0.0001, 0.0005, 0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0];

pub(super) struct RequestMetrics {
    outcomes: Family<[(&'static str, &'static str); 1], Counter>,
    /// The commonest outcome, kept at hand.
    resolved: Counter,
    latency: Histogram,
}

impl RequestMetrics {
    pub(super) fn new() -> Self {
        let outcomes = Family::<_, Counter>::default();
        let resolved = outcomes.get_or_create(&[("outcome", "ok")]).clone();
        Self { outcomes, resolved, latency: Histogram::new(LATENCY_BUCKETS) }
    }

    pub(super) fn record(&self, answer: &Answer, took: Duration) {
        self.latency.observe(took.as_secs_f64());
        let outcome = match (answer.status, &answer.error) {
            (StatusCode::GONE, _) => "deactivated",
            (StatusCode::SERVICE_UNAVAILABLE, _) => "overloaded",
            (_, Some(error)) => Wording::of(error).name,
            (_, None) => {
                self.resolved.inc();
                return;
            }
        };
        self.outcomes.get_or_create(&[("outcome", outcome)]).inc();
    }

    pub(super) fn page(&self, resolver: &Resolver) -> Result<String, std::fmt::Error> {
        let mut registry = Registry::with_prefix("ethr_resolver");
        let counted = resolver.metrics();
        registry.register("requests", "Resolution requests by outcome", self.outcomes.clone());
        registry.register("request_duration_seconds", "Time taken to answer them", self.latency.clone());
        registry.register("cache_lookups", "Histories by where they came from", counted.lookups.clone());
        registry.register("rpc_calls", "JSON-RPC calls by endpoint host", counted.rpc_calls.clone());
        registry.register("proof_failures", "Failed proofs by endpoint host", counted.failed_proofs.clone());
        registry.register("rpc_errors", "Failures by endpoint host", counted.rpc_errors.clone());
        let [lag, serving, idle, follower] = [(); 4].map(|()| Family::<Labels, Gauge>::default());
        for index in resolver.indexes() {
            let labels = vec![("chain_id", index.chain_id.to_string())];
            serving.get_or_create(&labels).set(index.serving.into());
            idle.get_or_create(&labels).set(index.idle.into());
            follower.get_or_create(&labels).set((index.role == Some(Role::Follower)).into());
            if let Some(blocks) = index.blocks_left {
                lag.get_or_create(&labels).set(blocks.try_into().unwrap_or(i64::MAX));
            }
        }
        registry.register("index_lag_blocks", "Blocks that the index has yet to read", lag);
        registry.register("index_serving", "1 while the index is fresh enough to answer", serving);
        registry.register("index_idle", "1 while the index only trails the chain, because nobody asks", idle);
        registry.register("index_follower", "1 on the replica that follows the chain, 0 on those that read", follower);
        let mut page = String::new();
        encode(&mut page, &registry).map(|()| page)
    }
}
