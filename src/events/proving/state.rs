//! Proving `changed` for the identities of a check.

use std::{collections::BTreeSet, time::Instant};

use alloy_primitives::{Address, B256, Bytes};
use serde_json::json;

use super::{
    Prover, code,
    quorum::Agreed,
    state_root::{ProvedAccounts, Wanted},
};
use crate::{
    byte_lru::Lru,
    events::{
        builds::IMPLEMENTATION_SLOT,
        chain::Chain,
        check::{Check, State, Subject},
        event::Block,
        fault::Fault,
        history::Verification,
        rpc::{BlockTag, Call, Node},
        verify::{Account, changed_in, changed_slot},
    },
};

/// The identities in one `eth_getProof`. Each takes a few kilobytes.
pub(in crate::events) const MAX_SLOTS: usize = 100;
/// A round may show that the storage has changed, and another that the code has.
const MAX_ROUNDS: usize = 3;

#[derive(Clone)]
pub(in crate::events) struct ProvedState {
    /// In the registry, then in each controller.
    pub(in crate::events) changed: Vec<u64>,
    /// `confirmations` below the block of the proof.
    pub(in crate::events) confirmed: Block,
    pub(in crate::events) verification: Verification,
}

/// An identity's first event in a block changes its contract's storage root. So while the roots stand still, proving
/// the accounts proves again everything that was proved under them.
pub(super) struct StateCache {
    roots: Vec<B256>,
    changed: Lru<Address, Vec<u64>>,
}

impl StateCache {
    pub(super) fn new(max_bytes: usize) -> Self {
        Self { roots: Vec::new(), changed: Lru::new(max_bytes) }
    }
}

impl Chain {
    /// `None` for the subjects that would take more than [`MAX_SLOTS`] new proofs.
    pub(in crate::events) async fn prove_checks(
        &self,
        prover: &Prover,
        node: &Node,
        subjects: &[Subject],
    ) -> Result<Vec<Option<Check>>, Fault> {
        let began = Instant::now();
        let identities = Vec::from_iter(subjects.iter().map(|subject| subject.identity));
        let (head, changed) = self.prove_changed(prover, node, &identities).await?;
        let (tip, verification) = (head.block, Verification { hash_sources: head.sources });

        // A reorg can put other events at the same height under the same root, so the root does not vouch for these.
        let witnesses =
            subjects.iter().filter_map(|subject| Some(subject.witness?.number)).filter(|&number| number <= tip.number);
        let confirmed_at = tip.number.saturating_sub(self.network.confirmations);
        let heights = Vec::from_iter(BTreeSet::from_iter(witnesses.chain([confirmed_at])));
        let canonical = self.ancestors(node, &heights, tip).await?;
        let confirmed = canonical.iter().find(|block| block.number == confirmed_at).copied().unwrap_or(tip);

        let check = |(subject, changed): (&Subject, Option<Vec<u64>>)| {
            Some(Check {
                began,
                tip,
                state: State::Proved(ProvedState { changed: changed?, confirmed, verification }),
                witness_holds: subject.witness.is_none_or(|witness| canonical.contains(&witness)),
            })
        };
        Ok(subjects.iter().zip(changed).map(check).collect())
    }

    async fn prove_changed(
        &self,
        prover: &Prover,
        node: &Node,
        identities: &[Address],
    ) -> Result<(Agreed, Vec<Option<Vec<u64>>>), Fault> {
        let (assumed_roots, mut changed): (Vec<B256>, Vec<Option<Vec<u64>>>) = {
            let mut cache = prover.states.lock();
            (cache.roots.clone(), identities.iter().map(|identity| cache.changed.get(identity).cloned()).collect())
        };
        let mut unknown_code: Vec<Address> = Vec::new();
        for _ in 0..MAX_ROUNDS {
            let asked = Vec::from_iter(
                identities
                    .iter()
                    .zip(&changed)
                    .filter_map(|(identity, it)| it.is_none().then_some(*identity))
                    .take(MAX_SLOTS),
            );
            let ProvedAccounts { head, mut accounts } =
                self.prove_accounts(node, &self.wanted(&asked, &unknown_code)).await?;
            let implementations = accounts.split_off(self.contracts.len());
            self.accept_implementations(prover, node, &unknown_code, &implementations).await?;
            unknown_code = self.unknown_implementations(prover, &accounts)?;

            let roots = Vec::from_iter(accounts.iter().map(|account| account.storage_root));
            let is_outdated = roots != assumed_roots && changed.iter().any(Option::is_some);
            if is_outdated {
                changed.fill(None);
            }
            if is_outdated || !unknown_code.is_empty() {
                continue;
            }
            let mut cache = prover.states.lock();
            if cache.roots != roots {
                cache.roots = roots;
                cache.changed.clear();
            }
            for (position, (identity, unproved)) in
                asked.iter().zip(changed.iter_mut().filter(|it| it.is_none())).enumerate()
            {
                let values = accounts
                    .iter()
                    .enumerate()
                    .map(|(contract, account)| changed_in(contract == 0, account.values[position]));
                cache.changed.insert(*identity, unproved.insert(values.collect()).clone(), 0);
            }
            return Ok((head, changed));
        }
        Err(Fault::Inconsistent("a controller was upgraded while we read it".to_owned()))
    }

    /// A controller's last slot is that of its implementation.
    fn wanted(&self, identities: &[Address], implementations: &[Address]) -> Vec<Wanted> {
        let slots = |is_registry: bool| {
            let changed = identities.iter().map(|identity| changed_slot(is_registry, *identity));
            changed.chain((!is_registry).then_some(IMPLEMENTATION_SLOT)).collect()
        };
        let contracts = self.contracts.iter().map(|&contract| (contract, slots(contract == self.registry())));
        contracts.chain(implementations.iter().map(|&implementation| (implementation, Vec::new()))).collect()
    }

    /// Refuses a contract whose own code is unknown, and gives the implementations that are yet to be looked at.
    fn unknown_implementations(&self, prover: &Prover, accounts: &[Account]) -> Result<Vec<Address>, Fault> {
        let (trusted, mut implementations) = (&self.network.trusted_code, Vec::new());
        for (&contract, account) in self.contracts.iter().zip(accounts) {
            if contract == self.registry() {
                code::require_registry(contract, account.code_hash, trusted)?;
            } else {
                code::require_proxy(contract, account.code_hash, trusted)?;
                implementations.extend(account.values.last().map(|word| Address::from_word((*word).into())));
            }
        }
        // A trusted controller need not be a proxy.
        implementations.retain(|address| !address.is_zero() && !prover.implementations.lock().contains(address));
        Ok(implementations)
    }

    async fn accept_implementations(
        &self,
        prover: &Prover,
        node: &Node,
        addresses: &[Address],
        accounts: &[Account],
    ) -> Result<(), Fault> {
        for (&address, account) in addresses.iter().zip(accounts) {
            let code: Bytes = node.call(Call::new("eth_getCode", json!([address, BlockTag::Latest]))).await?.parse()?;
            code::require_implementation(address, account.code_hash, &code, &self.network.trusted_code)?;
            prover.implementations.lock().insert(address);
        }
        Ok(())
    }

    /// Whether `node` serves what `verify` needs. Gives the block that it proved.
    pub(crate) async fn try_proving(&self, prover: &Prover, node: &Node) -> Result<Block, Fault> {
        let (head, _) = self.prove_changed(prover, node, &[Address::ZERO]).await?;
        let header = self.header_of(node, head.block).await?;
        self.prove_receipts(prover, node, vec![header]).await.map(|_| head.block)
    }
}
