//! One endpoint, and what we have learned about it.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use tokio::sync::Semaphore;

use super::{
    Call,
    call::Reply,
    jittered,
    limits::{BatchLimit, Capabilities, Expiring, RangeLimit},
    transport::Transport,
};
use crate::{
    config::{Network, Rpc},
    error::Error,
    events::Fault,
    metrics::{Metrics, series},
};

/// A URL can be pointed at another chain, so its chain id is asked again after this long, and after any failure.
const CHAIN_ID_LIFETIME: Duration = Duration::from_secs(60);
/// The longest that a failing endpoint stays at the back of the queue.
const MAX_DEMOTION: Duration = Duration::from_secs(30);
/// The longest `Retry-After` that is honoured.
const MAX_PAUSE: Duration = Duration::from_secs(600);

pub(super) struct Endpoint {
    pub(super) host: String,
    pub(super) chain_id: u64,
    pub(super) call_timeout: Duration,
    pub(super) transport: Transport,
    pub(super) range_limit: RangeLimit,
    pub(super) batch_limit: BatchLimit,
    pub(super) capabilities: Capabilities,
    /// A block from which on it was seen to have logs.
    pub(super) keeps_logs_from: Expiring<u64>,
    /// Its own, so that an endpoint that hangs cannot use up those of the next.
    pub(super) permits: Semaphore,
    health: Mutex<Health>,
    calls: Counter,
    errors: Counter,
    failed_proofs: Counter,
}

#[derive(Default)]
struct Health {
    failures: u32,
    has_failed_a_proof: bool,
    demoted_until: Option<Instant>,
    paused_until: Option<Instant>,
    timed_out_at: Option<Instant>,
    chain_id_checked: Option<Instant>,
}

impl Endpoint {
    pub(super) fn new(rpc: &Rpc, network: &Network, call_timeout: Duration, metrics: &Metrics) -> Result<Self, Error> {
        let (host, chain_id) = (rpc.host(), network.chain_id);
        Ok(Self {
            chain_id,
            call_timeout,
            transport: Transport::new(rpc)?,
            range_limit: RangeLimit::default(),
            batch_limit: BatchLimit::default(),
            capabilities: Capabilities::default(),
            keeps_logs_from: Expiring::default(),
            permits: Semaphore::new(network.max_concurrent_calls),
            health: Mutex::default(),
            calls: series(&metrics.rpc_calls, chain_id, "host", &host),
            errors: series(&metrics.rpc_errors, chain_id, "host", &host),
            failed_proofs: series(&metrics.failed_proofs, chain_id, "host", &host),
            host,
        })
    }

    pub(super) async fn round_trip(&self, calls: &[&Call], max_bytes: usize) -> Reply {
        self.calls.inc_by(calls.len() as u64);
        let sent = tokio::time::timeout(self.call_timeout, self.transport.send(calls, max_bytes)).await;
        let mut reply = sent.unwrap_or_else(|_| {
            if let Transport::Alloy(alloy) = &self.transport {
                alloy.disconnect();
            }
            self.health.lock().timed_out_at = Some(Instant::now());
            Err(Fault::TimedOut(self.call_timeout)).into()
        });
        // A revert ends failover, so it is believed only where one can happen.
        let doubt = |fault: &mut Fault| {
            if let Fault::Reverted { message, .. } = fault {
                *fault = Fault::Refused(std::mem::take(message));
            }
        };
        match &mut reply.answers {
            Ok(answers) => answers
                .iter_mut()
                .zip(calls)
                .filter(|(_, call)| !call.runs_code())
                .filter_map(|(answer, _)| answer.0.as_mut().err())
                .for_each(doubt),
            Err(fault) if !calls.iter().any(|call| call.runs_code()) => doubt(fault),
            Err(_) => {}
        }
        let failed = match &reply.answers {
            Ok(answers) => answers.iter().filter(|answer| answer.0.is_err()).count(),
            Err(_) => calls.len(),
        };
        self.errors.inc_by(failed as u64);
        reply
    }

    pub(super) fn succeeded(&self) {
        let mut health = self.health.lock();
        if health.failures > 0 {
            tracing::info!(chain_id = self.chain_id, host = self.host, "the endpoint works again");
        }
        (health.failures, health.demoted_until) = (0, None);
    }

    pub(super) fn failed(&self, fault: &Fault) {
        // A pruned node is still the right one to ask for everything recent.
        if matches!(fault, Fault::Pruned(_)) {
            return;
        }
        let mut health = self.health.lock();
        let is_unproved = matches!(fault, Fault::Unproved(_));
        self.failed_proofs.inc_by(is_unproved.into());
        let was_unproved = std::mem::replace(&mut health.has_failed_a_proof, is_unproved);
        if health.failures == 0 || (is_unproved && !was_unproved) {
            tracing::warn!(chain_id = self.chain_id, "{} {fault}", self.host);
        }
        health.demoted_until =
            Some(Instant::now() + Duration::from_secs(1 << health.failures.min(8)).min(MAX_DEMOTION));
        health.failures = health.failures.saturating_add(1);
        // Another node may stand behind the URL when it is back.
        if !matches!(fault, Fault::RateLimited(_) | Fault::Lagging(_)) {
            health.chain_id_checked = None;
            self.keeps_logs_from.clear();
        }
    }

    /// Whether to try this endpoint in its own place rather than last. After a failure one caller at a time gets
    /// that turn, so that an endpoint that still hangs does not hold up the others.
    pub(super) fn claim_turn(&self) -> bool {
        let (mut health, now) = (self.health.lock(), Instant::now());
        let is_due = health.demoted_until.max(health.paused_until).is_none_or(|until| until <= now);
        if is_due && health.failures > 0 {
            health.demoted_until = Some(now + self.call_timeout.min(MAX_DEMOTION));
        }
        is_due
    }

    pub(super) fn has_timed_out_since(&self, moment: Instant) -> bool {
        self.health.lock().timed_out_at.is_some_and(|timed_out| timed_out > moment)
    }

    /// Holds back every caller after a rate limit; `streak` counts the refusals in a row.
    pub(super) fn pause(&self, retry_after: Option<Duration>, streak: u32) {
        let backoff = jittered(Duration::from_millis(100 << streak.min(4)));
        let until = Instant::now() + retry_after.unwrap_or_default().min(MAX_PAUSE).max(backoff);
        let mut health = self.health.lock();
        health.paused_until = health.paused_until.max(Some(until));
    }

    pub(super) fn was_paused_since(&self, moment: Instant) -> bool {
        self.health.lock().paused_until.is_some_and(|until| until > moment)
    }

    pub(super) fn pause_left(&self) -> Option<Duration> {
        self.health.lock().paused_until?.checked_duration_since(Instant::now())
    }

    pub(super) fn needs_chain_id_check(&self) -> bool {
        self.health.lock().chain_id_checked.is_none_or(|checked| checked.elapsed() > CHAIN_ID_LIFETIME)
    }

    pub(super) fn check_chain_id(&self, found: u64) -> Result<(), Fault> {
        let matches = found == self.chain_id;
        self.health.lock().chain_id_checked = matches.then(Instant::now);
        matches.then_some(()).ok_or(Fault::WrongChain { expected: self.chain_id, found })
    }
}
