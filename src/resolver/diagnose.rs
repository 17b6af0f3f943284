//! Testing a configuration against its nodes.

use std::{fmt, sync::Arc};

use alloy_primitives::Bytes;
use futures::future::join_all;
use serde_json::json;

use super::{Resolver, governance};
use crate::{
    cache::Store,
    events::{
        Chain, Fault, Scanner,
        pruning::require_logs,
        rpc::{BlockTag, Call, Capability, Node},
    },
};

/// One thing that [`Resolver::diagnose`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// The chain that it is about.
    pub chain_id: u64,
    /// How much it matters.
    pub severity: Severity,
    /// What was found and, unless all is well, what to mend.
    pub message: String,
}

/// How much a [`Finding`] matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Severity {
    /// All is well.
    Fine,
    /// It works, with a drawback.
    Warning,
    /// Some or all resolutions will fail.
    Problem,
}

impl fmt::Display for Finding {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let label = match self.severity {
            Severity::Fine => "ok",
            Severity::Warning => "warning",
            Severity::Problem => "problem",
        };
        write!(formatter, "{label:<8} chain {}: {}", self.chain_id, self.message)
    }
}

pub(super) type Note = (Severity, String);

impl Resolver {
    /// Tests each endpoint by itself (its chain, its head, the contracts, its oldest logs, its proofs), the hash sources and each index, and says
    /// who can upgrade each controller.
    pub async fn diagnose(&self) -> Vec<Finding> {
        join_all(self.inner.stores.iter().map(|store| diagnose_network(store))).await.concat()
    }
}

async fn diagnose_network(store: &Store) -> Vec<Finding> {
    let chain = &store.chain;
    let index = store.index_status();
    let cursor = index.as_ref().and_then(|index| index.cursor);
    let probe = |node: Node| async move {
        let notes = probe(chain, &node, cursor).await;
        let notes = notes.unwrap_or_else(|fault| vec![(Severity::Problem, format!("{fault}. {}", advice(&fault)))]);
        Vec::from_iter(notes.into_iter().map(|(severity, text)| (severity, format!("{} {text}", node.host()))))
    };
    let mut notes = join_all(chain.connection.nodes().map(probe)).await.concat();
    if notes.iter().any(|(severity, _)| *severity == Severity::Fine) {
        notes.extend(governance_notes(chain).await);
    }
    notes.extend(super::diagnose_proofs::notes(chain).await);
    notes.extend(index.map(|index| match (index.error, index.cursor) {
        (Some(error), _) => (Severity::Problem, error.to_string()),
        (None, Some(cursor)) => (Severity::Fine, format!("the index reaches block {cursor}")),
        (None, None) => (Severity::Fine, "the index is empty; `sync` or `serve` fills it".to_owned()),
    }));
    notes
        .into_iter()
        .map(|(severity, message)| Finding { chain_id: chain.network.chain_id, severity, message })
        .collect()
}

async fn governance_notes(chain: &Chain) -> Vec<Note> {
    let mut notes = Vec::new();
    for &controller in &chain.network.controllers {
        let found = governance::read::governance(chain, controller).await.map_or_else(
            |error| vec![(Severity::Warning, format!("who can upgrade the controller is unknown: {error}"))],
            |governance| governance.notes(),
        );
        notes.extend(found.into_iter().map(|(severity, text)| (severity, format!("controller {controller}: {text}"))));
    }
    notes
}

async fn probe(chain: &Arc<Chain>, node: &Node, cursor: Option<u64>) -> Result<Vec<Note>, Fault> {
    let network = &chain.network;
    let tip = chain.tip(node).await?.block;
    chain.require_contracts(node, tip).await?;
    let tip = tip.number;
    let mut notes = vec![(Severity::Fine, format!("is at block {tip} and has the configured contracts"))];
    if !node.capabilities().has(Capability::DeploylessCall) {
        let text = "refuses an eth_call without `to`, so each identity costs calls of its own and a second round trip";
        notes.push((Severity::Warning, text.to_owned()));
    }
    let from_block = network.from_block;
    if from_block > tip {
        notes.push((Severity::Problem, format!("has not reached from_block, {from_block}. Lower from_block.")));
        return Ok(notes);
    }
    match oldest_logs(chain, node, from_block, tip).await {
        Ok(()) if node.range_limit().get() <= tip - from_block && !network.index => notes.push((
            Severity::Warning,
            format!(
                "allows {} blocks a query, so long histories are slow. Set index = true.",
                node.range_limit().get()
            ),
        )),
        Ok(()) => notes.push((Severity::Fine, format!("serves logs from block {from_block} on"))),
        Err(fault @ Fault::Pruned(_)) if cursor.is_some() => {
            // The index must be able to go on from where it is.
            if let Some(next) = cursor.map(|cursor| cursor + 1).filter(|&next| next <= tip) {
                oldest_logs(chain, node, next, tip).await?;
            }
            notes.push((Severity::Warning, format!("{fault}. The index may hold the only copy: back it up.")));
        }
        Err(fault) => notes.push((Severity::Problem, format!("{fault}. {}", advice(&fault)))),
    }
    if let Some(earlier) = from_block.checked_sub(1).filter(|_| network.index) {
        // Only an archive node can tell.
        let code = node.call(Call::new("eth_getCode", json!([chain.registry(), BlockTag::Number(earlier)]))).await;
        if code.and_then(|code| code.parse::<Bytes>()).is_ok_and(|code| !code.is_empty()) {
            let text = "has the registry before from_block, so the index may miss identities. \
                        Set from_block to the block in which the registry was created.";
            notes.push((Severity::Problem, text.to_owned()));
        }
    }
    Ok(notes)
}

async fn oldest_logs(chain: &Arc<Chain>, node: &Node, first: u64, tip: u64) -> Result<(), Fault> {
    /// Wide enough to meet the usual caps, and no backfill.
    const BLOCKS: u64 = 20_000;
    require_logs(node, first, tip).await?;
    let scanner = Scanner::new(chain.clone(), chain.contracts.clone());
    scanner.scan(node, first, tip.min(first.saturating_add(BLOCKS))).await.map(drop)
}

fn advice(fault: &Fault) -> &'static str {
    match fault {
        Fault::WrongChain { .. } => "Mend chain_id, or use an endpoint of this chain.",
        Fault::NoCode(_) => "Mend registry or controllers, or deploy the contracts.",
        Fault::StaleHead { .. } | Fault::Lagging(_) => "Let the node catch up, or raise max_head_age on a quiet chain.",
        Fault::Pruned(_) => {
            "Add such a node to rpc, restore an index from a backup, or set from_block if the registry is newer."
        }
        Fault::RateLimited(_) => "Use an endpoint with a higher limit, or add another to rpc.",
        _ => "Check the URL in rpc, its key, and that the node is running.",
    }
}
