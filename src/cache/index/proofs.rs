//! With `verify`: remembering which stored events are proved, and renewing the proved histories that are being served.
//!
//! What the stream stores is only the node's word. A record holds the hash of what the receipts showed, so stored
//! events count as proved just while they match it, whoever has written them since.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Duration,
};

use alloy_primitives::{Address, B256, keccak256};
use serde::{Deserialize, Serialize};

use super::{
    Index, codec, reader,
    state::State,
    storage::{Edit, only},
};
use crate::{
    error::Error,
    events::{Event, Known, Renewal, Snapshot, proving::ProvedEvents, weigh},
};

/// A request waits this long for its proofs to be stored, which goes on without it.
const PATIENCE: Duration = Duration::from_secs(1);
/// A served history is renewed at this age, or at half of `max_staleness` if that is less.
const RENEW_AFTER: Duration = Duration::from_secs(5);

/// That these were all of an identity's events in one block and contract.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct ProofRecord {
    identity: Address,
    contract: Address,
    block: u64,
    digest: B256,
    finality: Finality,
}

/// Who had called the block final by then. The numbers are stored.
#[derive(Clone, Copy, Serialize, Deserialize)]
enum Finality {
    Nobody = 0,
    Node = 1,
    HashSources = 2,
}

impl ProofRecord {
    pub(super) fn edit(&self, state: &State) -> Option<Edit> {
        let key = codec::proof_key(self.identity, state.slot(self.contract)?, self.block);
        Some(Edit::set(key, [self.digest.as_slice(), &[self.finality as u8]].concat()))
    }
}

impl Index {
    /// Takes a history that has just been proved, as the answer for now, and stores what was proved for it.
    pub(super) async fn note_proved(self: &Arc<Self>, identity: Address, snapshot: &Snapshot) {
        self.live.lock().proved.insert(identity, snapshot.clone(), weigh(&snapshot.history));
        let unstored = self.chain.prover.iter().flat_map(|prover| prover.take_unstored());
        let records = Vec::from_iter(unstored.flat_map(|proved| self.records(&proved)));
        if !records.is_empty() && !self.is_read_only {
            let _ = tokio::time::timeout(PATIENCE, tokio::spawn(self.clone().keep_proofs(records))).await;
        }
    }

    /// If this fails, the blocks are only proved again after a restart.
    pub(super) async fn keep_proofs(self: Arc<Self>, records: Vec<ProofRecord>) {
        #[cfg(feature = "postgres")]
        if let Some(database) = self.database.as_ref().filter(|_| !self.live.lock().is_follower) {
            return database
                .send(&[super::postgres::Message::Proofs(records)])
                .await
                .unwrap_or_else(|error| tracing::debug!("cannot pass on proofs: {error}"));
        }
        if let Err(error) = self.write(move |_, writer| writer.keep_proofs(&records).map(Some)).await {
            tracing::debug!("cannot store proofs: {error}");
        }
    }

    fn records(&self, ProvedEvents { events, is_final }: &ProvedEvents) -> Vec<ProofRecord> {
        let finality = if *is_final { self.own_finality() } else { Finality::Nobody };
        let record =
            |((identity, block, contract), digest)| ProofRecord { identity, contract, block, digest, finality };
        digests(events).into_iter().map(record).collect()
    }

    fn own_finality(&self) -> Finality {
        if self.chain.quorum.is_some() { Finality::HashSources } else { Finality::Node }
    }

    /// Sorts stored events into those that are proved and final, those that are only proved, and mere hints.
    pub(super) async fn sort_by_proof(
        &self,
        state: &State,
        identity: Address,
        stored: &[Event],
        is_anchored: bool,
    ) -> Known {
        let records = self.read_rows(only(codec::proofs_key(identity)), reader::max_rows(self.chain.limits)).await;
        let records: HashMap<_, _> = records.map(|found| found.rows).unwrap_or_default().into_iter().collect();
        let digests = digests(stored);
        let finality = |event: &Event| {
            let record = records.get(&codec::proof_key(identity, state.slot(event.contract)?, event.block.number))?;
            record
                .strip_prefix(digests.get(&(identity, event.block.number, event.contract))?.as_slice())?
                .first()
                .copied()
        };
        let (mut known, mut settled) = (Known::default(), Vec::new());
        for event in stored {
            match finality(event) {
                Some(finality) if is_anchored && finality >= self.own_finality() as u8 => settled.push(event.clone()),
                Some(_) => known.proved.push(event.clone()),
                None => known.hints.push(event.block.number),
            }
        }
        Known { final_through: settled.last().map_or(0, |event| event.block.number), history: settled.into(), ..known }
    }

    /// The audit's round: each check costs one from `allowance`.
    pub(super) async fn renew_proved(&self, allowance: &mut f64) -> Result<(), Error> {
        let age = RENEW_AFTER.min(self.chain.network.staleness() / 2);
        let mut due: Vec<(Address, Known)> = {
            let mut live = self.live.lock();
            let served = live.served.due(u64::MAX);
            let aged = |identity| {
                Some((identity, live.proved.get(&identity).filter(|it| it.checked_at.elapsed() > age)?.clone().into()))
            };
            served.into_iter().filter_map(aged).collect()
        };
        while !due.is_empty() && *allowance >= 1.0 {
            *allowance -= 1.0;
            let renewals = self.chain.renew(&due).await?;
            let mut live = self.live.lock();
            for ((identity, known), renewal) in std::mem::take(&mut due).into_iter().zip(renewals) {
                // Meanwhile the stream may have brought a change, or a request a newer history.
                let is_held = live.proved.get(&identity).is_some_and(|held| Arc::ptr_eq(&held.history, &known.history));
                match renewal {
                    _ if !is_held => {}
                    Renewal::Current(snapshot) => {
                        live.proved.insert(identity, snapshot, weigh(&known.history));
                        live.served.note_compared(identity, 0);
                    }
                    Renewal::Changed => live.proved.remove(&identity),
                    Renewal::Postponed => due.push((identity, known)),
                }
            }
        }
        Ok(())
    }
}

/// By identity, block and contract. Each covers the block's hash.
fn digests(events: &[Event]) -> BTreeMap<(Address, u64, Address), B256> {
    let mut packed = BTreeMap::<_, Vec<u8>>::new();
    for event in events {
        codec::pack(packed.entry((event.identity, event.block.number, event.contract)).or_default(), event, 0);
    }
    packed.into_iter().map(|(group, bytes)| (group, keccak256(bytes))).collect()
}
