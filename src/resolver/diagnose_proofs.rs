//! Testing what `verify` needs: proofs and receipts from each endpoint, and hash sources that agree and are independent.

use futures::future::join_all;

use super::{Severity, diagnose::Note};
use crate::{
    config::{Network, Rpc},
    events::{
        Block, Chain, Fault,
        proving::Quorum,
        rpc::{BlockTag, Capability, Node},
    },
};

pub(super) async fn notes(chain: &Chain) -> Vec<Note> {
    let Some(prover) = &chain.prover else { return Vec::new() };
    let mut notes = shared_hosts(&chain.network);
    match &chain.quorum {
        Some(quorum) => notes.extend(quorum_notes(quorum).await),
        None => notes.push((
            Severity::Warning,
            "without hash_sources, verify takes the node's own hashes: it catches accidents, but not a liar".to_owned(),
        )),
    }
    let probe = |node: Node| async move {
        let (host, proved) = (node.host(), chain.try_proving(prover, &node).await);
        Some(match proved {
            Err(Fault::NoQuorum(_)) => return None,
            Err(fault) => (Severity::Problem, format!("{host} {fault}. With verify, it can answer nothing.")),
            Ok(block) if node.capabilities().has(Capability::BlockReceipts) => (
                Severity::Fine,
                format!("{host} proves the contracts' state and the receipts of block {}", block.number),
            ),
            Ok(_) => (
                Severity::Warning,
                format!(
                    "{host} serves proofs but refuses eth_getBlockReceipts, so each transaction of a block costs a call"
                ),
            ),
        })
    };
    notes.extend(join_all(chain.connection.nodes().map(probe)).await.into_iter().flatten());
    notes
}

async fn quorum_notes(quorum: &Quorum) -> Vec<Note> {
    match quorum.head().await {
        Ok(agreed) => {
            let mut notes =
                vec![(Severity::Fine, format!("a quorum of hash sources agrees on block {}", agreed.block.number))];
            notes.extend(join_all(quorum.nodes().map(|node| source_note(node, agreed.block))).await);
            notes
        }
        Err(fault) => vec![(Severity::Problem, format!("the chain {fault}"))],
    }
}

async fn source_note(node: &Node, agreed: Block) -> Note {
    let (severity, text) = match node.header(BlockTag::Number(agreed.number)).await {
        Ok(header) if header.block == agreed => (Severity::Fine, "agrees".to_owned()),
        Ok(_) => (Severity::Warning, format!("has another block {} than the quorum", agreed.number)),
        Err(fault) => (Severity::Warning, fault.to_string()),
    };
    (severity, format!("the hash source {} {text}", node.host()))
}

fn shared_hosts(network: &Network) -> Vec<Note> {
    let names = |endpoints: &[Rpc]| Vec::from_iter(endpoints.iter().filter_map(Rpc::host_name));
    let (rpc, mut sources) = (names(&network.rpc), names(&network.hash_sources));
    sources.sort();
    let mut warnings = Vec::new();
    for same in sources.chunk_by(PartialEq::eq) {
        let host = &same[0];
        if rpc.contains(host) {
            warnings.push(format!("a hash source shares the host {host} with rpc, so it vouches for its own data"));
        }
        if same.len() > 1 {
            warnings.push(format!("{} hash sources share the host {host}, so they are not independent", same.len()));
        }
    }
    if !sources.is_empty() && network.quorum() * 2 <= network.hash_sources.len() {
        warnings.push("hash_quorum is no majority, so a few sources can outvote the rest".to_owned());
    }
    warnings.into_iter().map(|warning| (Severity::Warning, warning)).collect()
}
