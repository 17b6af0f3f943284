//! The JSON-RPC connection: several endpoints, each with its own learned limits, behind one retry policy.
//!
//! alloy's retry and fallback layers work call by call, and cannot see that a successful answer is incomplete. Here a
//! whole operation, link check included, runs against one endpoint and moves to the next if anything in it fails.

mod call;
mod endpoint;
mod envelope;
mod http;
mod limits;
mod node;
mod provider;
mod redact;
mod refusal;
mod transport;

use std::{sync::Arc, time::Duration};

pub(crate) use call::{Answer, BlockTag, Call, Header};
use endpoint::Endpoint;
#[cfg(feature = "postgres")]
pub(crate) use http::ROOTS;
#[cfg(feature = "control")]
pub(crate) use http::build_client;
pub(crate) use limits::Capability;
use node::WhenBusy;
pub(crate) use node::{Answers, Node};

use super::{EndpointFailure, Fault};
use crate::{
    config::{Network, Rpc},
    error::Error,
    metrics::Metrics,
};

/// The pauses between passes over the endpoints. A load balancer's slower nodes catch up in about a second.
const PAUSES: [Duration; 3] = [Duration::from_millis(40), Duration::from_millis(250), Duration::from_millis(900)];

/// On whose behalf a call is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Priority {
    /// Anyone can cause these, so they share each endpoint's `max_concurrent_calls` permits.
    Request,
    /// The stream and the audit bound themselves, and never queue behind requests.
    Background,
}

pub(crate) struct Connection {
    chain_id: u64,
    endpoints: Vec<Arc<Endpoint>>,
}

impl Connection {
    /// Contacts nobody. `timeout` is the deadline of a whole resolution.
    pub(crate) fn new(network: &Network, urls: &[Rpc], timeout: Duration, metrics: &Metrics) -> Result<Self, Error> {
        // Two endpoints can hang, and a third still has time to answer.
        let call_timeout = timeout * 2 / 5;
        let endpoints = urls.iter().map(|rpc| Endpoint::new(rpc, network, call_timeout, metrics));
        Ok(Self {
            chain_id: network.chain_id,
            endpoints: endpoints.map(|endpoint| endpoint.map(Arc::new)).collect::<Result<_, _>>()?,
        })
    }

    /// Runs `operation` against one endpoint after another until it succeeds or trying again is pointless.
    pub(crate) async fn run<T, Attempt>(
        &self,
        priority: Priority,
        operation: impl Fn(Node) -> Attempt,
    ) -> Result<T, Error>
    where
        Attempt: Future<Output = Result<T, Fault>>,
    {
        let mut candidates: Vec<(&Arc<Endpoint>, Option<Fault>)> =
            self.endpoints.iter().map(|endpoint| (endpoint, None)).collect();
        candidates.sort_by_cached_key(|(endpoint, _)| !endpoint.claim_turn());
        let count = candidates.len();
        'passes: for pass in 0..=PAUSES.len() {
            if !candidates.iter().any(|(_, fault)| is_worth_trying(fault.as_ref(), pass, count)) {
                break;
            }
            if pass > 0 {
                tokio::time::sleep(jittered(PAUSES[pass - 1])).await;
            }
            for (endpoint, last_fault) in &mut candidates {
                if !is_worth_trying(last_fault.as_ref(), pass, count) {
                    continue;
                }
                // Waiting out a rate limit is the last resort: first every endpoint gets its turn.
                let when_busy = if pass > 0 || count == 1 { WhenBusy::Wait } else { WhenBusy::FailOver };
                match operation(Node::new(endpoint.clone(), priority, when_busy)).await {
                    Ok(value) => {
                        endpoint.succeeded();
                        return Ok(value);
                    }
                    Err(Fault::Congested) => return Err(Error::Overloaded),
                    Err(Fault::HistoryTooLarge(reason)) => return Err(Error::TooLarge(reason)),
                    Err(fault @ Fault::Reverted { .. }) => {
                        *last_fault = Some(fault);
                        break 'passes;
                    }
                    // No other endpoint would fare better, and this one is not to blame.
                    Err(fault @ Fault::NoQuorum(_)) => {
                        *last_fault = Some(fault);
                        if pass == 0 {
                            continue 'passes;
                        }
                        break 'passes;
                    }
                    Err(fault) => {
                        endpoint.failed(&fault);
                        *last_fault = Some(fault);
                    }
                }
            }
        }
        let failure = |(endpoint, fault): (&Arc<Endpoint>, Option<Fault>)| {
            Some(EndpointFailure { host: endpoint.host.clone(), fault: fault? })
        };
        Err(Error::Chain { chain_id: self.chain_id, failures: candidates.into_iter().filter_map(failure).collect() })
    }

    /// Every endpoint by itself, without failover.
    pub(crate) fn nodes(&self) -> impl Iterator<Item = Node> {
        self.endpoints.iter().map(|endpoint| Node::new(endpoint.clone(), Priority::Background, WhenBusy::Wait))
    }
}

/// Asks an endpoint which chain it serves.
#[cfg(feature = "cli")]
pub(crate) async fn discover_chain_id(rpc: &Rpc, timeout: Duration) -> Result<u64, Error> {
    // No chain has the id 0, so the check that precedes every first call reports the real one.
    let connection = Connection::new(&Network::new(0), std::slice::from_ref(rpc), timeout, &Metrics::default())?;
    let ask = |node: Node| async move {
        match node.batch(Vec::new()).await {
            Err(Fault::WrongChain { found, .. }) => Ok(found),
            other => other.map(|_| 0),
        }
    };
    connection.run(Priority::Request, ask).await.map_err(|error| match error {
        Error::Chain { failures, .. } if !failures.is_empty() => Error::Config(format!("the node at {}", failures[0])),
        other => other,
    })
}

fn is_worth_trying(last_fault: Option<&Fault>, pass: usize, endpoints: usize) -> bool {
    match last_fault {
        None | Some(Fault::Lagging(_) | Fault::Incomplete(_) | Fault::Inconsistent(_)) => true,
        Some(Fault::Unreachable(_) | Fault::Unavailable(_) | Fault::Refused(_) | Fault::Malformed(_)) => pass <= 2,
        // A reorg between two calls makes an honest node fail a proof, once.
        Some(Fault::TimedOut(_) | Fault::Unproved(_) | Fault::NoQuorum(_)) => pass <= 1,
        Some(Fault::RateLimited(_)) => pass == 1 && endpoints > 1,
        Some(_) => false,
    }
}

/// Between one and one and a half times `pause`, so that callers who failed together do not return together.
fn jittered(pause: Duration) -> Duration {
    pause.mul_f64(1.0 + fastrand::f64() / 2.0)
}
