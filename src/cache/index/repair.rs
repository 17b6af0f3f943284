//! Mending stored histories from the chain.

use std::{ops::Bound, sync::Arc, time::Duration};

use alloy_primitives::Address;

use super::Index;
use crate::{
    error::Error,
    events::{
        Fault, Known,
        rpc::{Node, Priority},
    },
};

const MAX_REPAIR_PAUSE: Duration = Duration::from_secs(30);

impl Index {
    pub(super) fn suspect(&self, identity: Address) {
        if self.live.lock().suspects.insert(identity) {
            self.repair_wanted.notify_one();
        }
    }

    /// Takes the suspects in turn, so that one beyond repair does not hold up the rest.
    pub(super) async fn repair_suspects(self: Arc<Self>) {
        let network = &self.chain.network;
        let mut after = Bound::Unbounded;
        while self.live.lock().damage.is_none() {
            let next = self.live.lock().suspects.range((after, Bound::Unbounded)).next().copied();
            if let Some(identity) = next {
                let outcome = self.repair(identity).await;
                self.live.lock().repairing.record("repair a history", network.chain_id, outcome.err());
            } else if self.live.lock().suspects.is_empty() {
                self.repair_wanted.notified().await;
            }
            after = next.map_or(Bound::Unbounded, Bound::Excluded);
            let failures = self.live.lock().repairing.failures;
            // A fresh suspect does not wait out the pause that a hopeless one earned.
            let pause = (network.polling() * failures).min(MAX_REPAIR_PAUSE);
            let _ = tokio::time::timeout(pause, self.repair_wanted.notified()).await;
        }
    }

    async fn repair(self: &Arc<Self>, identity: Address) -> Result<(), Error> {
        let chain = &self.chain;
        self.write(move |_, writer| writer.suspect(identity).map(Some)).await?;
        let (state, rewrites) = self.state_and_rewrites();
        let through = state.cursor().map_or(0, |cursor| cursor.number);
        let known = self.reusable(identity).await.unwrap_or_default();
        let snapshot = match chain.refresh(Priority::Background, identity, &known).await {
            // What is stored may itself be at fault.
            Err(Error::Chain { failures, .. })
                if failures.iter().any(|failure| matches!(failure.fault, Fault::Inconsistent(_))) =>
            {
                chain.refresh(Priority::Background, identity, &Known::default()).await?
            }
            // The doubt may be about a later log of a block, which no check reveals. Only all the logs can settle it.
            Ok(unchanged) if Arc::ptr_eq(&unchanged.history, &known.history) => {
                match chain.refresh(Priority::Background, identity, &Known::default()).await {
                    Ok(fetched) if fetched.history.len() > unchanged.history.len() => fetched,
                    _ => unchanged,
                }
            }
            result => result?,
        };
        let through = through.min(snapshot.block.number);
        let checked = Vec::from_iter(snapshot.history.iter().filter(|event| event.block.number <= through).cloned());
        // The checked history and the index must be of one fork.
        let newest = checked.last().map(|event| event.block).filter(|block| block.number > state.final_through);
        let witnesses = &Vec::from_iter(newest.into_iter().chain(state.cursor()));
        chain
            .connection
            .run(Priority::Background, |node: Node| async move { node.confirm_blocks(witnesses).await })
            .await?;
        self.write(move |index, writer| {
            if index.live.lock().rewrites != rewrites {
                return Ok(None);
            }
            let commit = writer.mend(identity, &index.chain.contracts, &checked, through)?;
            tracing::info!(
                chain_id = writer.state.chain_id,
                "the index has repaired the history of {identity} from the chain"
            );
            Ok(Some(commit))
        })
        .await
    }
}
