//! Bringing one identity's history up to date: a check of the chain, and a fetch if that shows something new.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use alloy_primitives::Address;
use parking_lot::Mutex;

use super::{
    chain::Chain,
    check::{Check, State, Subject},
    event::{Block, Event},
    fault::Fault,
    fetch::Fetch,
    history::{History, Known, Snapshot},
    links::check_links,
    proving::ProvedFetch,
    rpc::{Node, Priority},
};
use crate::error::Error;

#[cfg(feature = "index")]
pub(crate) enum Renewal {
    Current(Snapshot),
    Changed,
    /// The check had no room for it.
    Postponed,
}

impl Chain {
    pub(crate) async fn refresh(
        self: &Arc<Self>,
        priority: Priority,
        identity: Address,
        known: &Known,
    ) -> Result<Snapshot, Error> {
        let shared = match priority {
            Priority::Request => self.check_with_others(subject(identity, known)).await?,
            Priority::Background => None,
        };
        if let Some(check) = shared.as_ref().filter(|check| self.is_current(identity, known, check)) {
            return Ok(self.snapshot(known.history.clone(), known, check));
        }
        // The first attempt goes on from the shared check; later ones make their own.
        let shared = &Mutex::new(shared);
        // After answers that do not fit together, nothing known is taken as final.
        let (saw_inconsistency, doubted) = (&AtomicBool::new(false), &Known { final_through: 0, ..known.clone() });
        let attempt = |node: Node| async move {
            let known = if saw_inconsistency.load(Relaxed) { doubted } else { known };
            let shared = shared.lock().take();
            let result = self.refresh_on(&node, identity, known, shared).await;
            saw_inconsistency.fetch_or(matches!(result, Err(Fault::Inconsistent(_))), Relaxed);
            result
        };
        // Boxed, so that the common case above does not carry the size of this one.
        Box::pin(self.connection.run(priority, attempt)).await
    }

    async fn refresh_on(
        &self,
        node: &Node,
        identity: Address,
        known: &Known,
        shared: Option<Check>,
    ) -> Result<Snapshot, Fault> {
        let check = match shared {
            Some(check) => check,
            None => self.check_one(node, subject(identity, known)).await?,
        };
        if self.is_current(identity, known, &check) {
            return Ok(self.snapshot(known.history.clone(), known, &check));
        }
        let kept = still_valid(known, &check);
        let history = match &check.state {
            State::Told(state) => {
                let final_through = self.final_through(known, check.tip);
                Fetch::new(self, node, identity, kept).run(state, check.tip, final_through).await?
            }
            State::Proved(state) => ProvedFetch::new(self, node, identity, kept).run(known, state, check.tip).await?,
        };
        Ok(self.snapshot(history, known, &check))
    }

    /// One check for many proved histories. While the storage roots stand still, it renews any number of them.
    #[cfg(feature = "index")]
    pub(crate) async fn renew(&self, histories: &[(Address, Known)]) -> Result<Vec<Renewal>, Error> {
        let subjects = &Vec::from_iter(histories.iter().map(|(identity, known)| subject(*identity, known)));
        let checks = self
            .connection
            .run(Priority::Background, |node: Node| async move { self.check(&node, subjects).await })
            .await?;
        let renewed = |((identity, known), check): (&(Address, Known), Result<Check, Fault>)| match check {
            Ok(check) if self.is_current(*identity, known, &check) => {
                Renewal::Current(self.snapshot(known.history.clone(), known, &check))
            }
            Ok(_) => Renewal::Changed,
            Err(_) => Renewal::Postponed,
        };
        Ok(histories.iter().zip(checks).map(renewed).collect())
    }

    fn is_current(&self, identity: Address, known: &Known, check: &Check) -> bool {
        let events = known.history.iter();
        still_valid(known, check).len() == known.history.len()
            && match &check.state {
                State::Told(state) => state.check(identity, events, &self.contracts).is_ok(),
                State::Proved(state) => check_links(events, &self.contracts, &state.changed).is_ok(),
            }
    }

    fn snapshot(&self, mut history: History, known: &Known, check: &Check) -> Snapshot {
        let (block, verification) = match &check.state {
            State::Told(_) => (check.tip, None),
            State::Proved(state) => (state.confirmed, Some(state.verification)),
        };
        // Many nodes prove only their head, so `confirmations` is applied afterwards.
        if history.last().is_some_and(|event| event.block.number > block.number) {
            history = history.iter().take_while(|event| event.block.number <= block.number).cloned().collect();
        }
        Snapshot {
            history,
            block,
            final_through: self.final_through(known, block),
            checked_at: check.began,
            verification,
        }
    }

    fn final_through(&self, known: &Known, tip: Block) -> u64 {
        self.finalized().max(known.final_through).min(tip.number)
    }
}

fn subject(identity: Address, known: &Known) -> Subject {
    let unsettled = known.history.last().map(|event| event.block).filter(|block| block.number > known.final_through);
    Subject { identity, witness: unsettled.map(|newest| known.as_of.unwrap_or(newest)) }
}

/// The known events that the check shows to be still on the chain.
fn still_valid<'a>(known: &'a Known, check: &Check) -> &'a [Event] {
    let through = if check.witness_holds { check.tip.number } else { known.final_through.min(check.tip.number) };
    &known.history[..known.history.partition_point(|event| event.block.number <= through)]
}
