//! Getting proofs under the state root of a block that is the chain's, and at least as new as the trusted head.

use std::time::Instant;

use alloy_primitives::{Address, B256};
use serde_json::json;

use super::{
    headers::rehash,
    quorum::{Agreed, CATCH_UP_POLL},
};
use crate::events::{
    chain::Chain,
    fault::Fault,
    rpc::{BlockTag, Call, Capability, Node},
    verify::{Account, ProvedHeader, RawProof},
};

/// An account, and its slots to prove.
pub(super) type Wanted = (Address, Vec<B256>);

pub(super) struct ProvedAccounts {
    pub(super) head: Agreed,
    /// In the order in which they were wanted.
    pub(super) accounts: Vec<Account>,
}

struct Unchecked {
    header: ProvedHeader,
    proofs: Vec<RawProof>,
}

impl Unchecked {
    /// False if a block arrived between the calls, or a balancer gave them to different nodes.
    fn is_of_one_block(&self) -> bool {
        self.proofs.iter().all(|proof| proof.state_root() == Some(self.header.state_root))
    }
}

impl Chain {
    /// One round trip while the node and the hash sources have the same head.
    pub(super) async fn prove_accounts(&self, node: &Node, wanted: &[Wanted]) -> Result<ProvedAccounts, Fault> {
        // Some nodes prove nothing but their head.
        let (head, latest) = tokio::try_join!(self.trusted_head(node), ask(node, BlockTag::Latest, wanted))?;
        let (head, Unchecked { header, proofs }) = if latest.header.block == head.block && latest.is_of_one_block() {
            (head, latest)
        } else {
            self.settle(node, wanted, head, latest).await?
        };
        self.require_same(&header, head.block)?;
        self.note_reached(head.block);
        let verify = |(proof, (address, slots)): (RawProof, &Wanted)| proof.verify(header.state_root, *address, slots);
        Ok(ProvedAccounts { head, accounts: proofs.into_iter().zip(wanted).map(verify).collect::<Result<_, _>>()? })
    }

    async fn trusted_head(&self, node: &Node) -> Result<Agreed, Fault> {
        match &self.quorum {
            Some(quorum) => quorum.head().await,
            None => Ok(Agreed { block: self.head(node).await?.block, sources: 0 }),
        }
    }

    /// Finds a block that suits both, when `latest` is not for `head`. A true proof of an older one hides revocations.
    async fn settle(
        &self,
        node: &Node,
        wanted: &[Wanted],
        head: Agreed,
        latest: Unchecked,
    ) -> Result<(Agreed, Unchecked), Fault> {
        let is_ahead = latest.header.block.number > head.block.number && latest.is_of_one_block();
        if !is_ahead || node.capabilities().has(Capability::EarlierProofs) {
            match ask(node, BlockTag::Number(head.block.number), wanted).await {
                Ok(at_head) => return Ok((head, at_head)),
                Err(_) if is_ahead => node.capabilities().note_lacking(Capability::EarlierProofs),
                Err(Fault::Refused(reason) | Fault::Pruned(reason)) => return Err(Fault::Inconsistent(reason)),
                Err(fault) => return Err(fault),
            }
        }
        Ok((self.await_block(node, &latest.header).await?, latest))
    }

    async fn await_block(&self, node: &Node, header: &ProvedHeader) -> Result<Agreed, Fault> {
        let (number, began) = (header.block.number, Instant::now());
        let Some(quorum) = &self.quorum else { return Ok(Agreed { block: header.block, sources: 0 }) };
        loop {
            match quorum.block(number).await {
                Ok(agreed) => {
                    quorum.heads.note_reached(agreed.block);
                    return Ok(agreed);
                }
                Err(_) if began.elapsed() < node.call_timeout() => tokio::time::sleep(CATCH_UP_POLL).await,
                Err(_) => {
                    return Err(Fault::Unproved(format!(
                        "it proves only its head, block {number}, which the hash sources do not confirm"
                    )));
                }
            }
        }
    }
}

async fn ask(node: &Node, at: BlockTag, wanted: &[Wanted]) -> Result<Unchecked, Fault> {
    let proofs = wanted.iter().map(|(address, slots)| Call::new("eth_getProof", json!([address, slots, at])));
    let mut answers = node.batch([Call::header(at)].into_iter().chain(proofs).collect()).await?;
    let header = rehash(answers.take()?, at)?;
    let proofs =
        wanted.iter().map(|_| answers.take()?.parse()).collect::<Result<_, _>>().map_err(|fault| match fault {
            Fault::Refused(reason) => Fault::Refused(format!("{reason} (to eth_getProof, which verify needs)")),
            other => other,
        })?;
    Ok(Unchecked { header, proofs })
}
