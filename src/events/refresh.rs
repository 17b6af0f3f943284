//! Bringing one identity's history up to date: a check of the chain, and a fetch if that shows something new.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use alloy_primitives::Address;
use parking_lot::Mutex;

use super::{
    chain::Chain,
    check::{Check, Subject},
    event::Event,
    fault::Fault,
    fetch::Fetch,
    history::{History, Known, Snapshot},
    rpc::{Node, Priority},
};
use crate::error::Error;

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
        let mut snapshot = self.snapshot(known.history.clone(), known, &check);
        if !self.is_current(identity, known, &check) {
            let fetch = Fetch::new(self, node, identity, still_valid(known, &check));
            snapshot.history = fetch.run(&check.state, check.tip, snapshot.final_through).await?;
        }
        Ok(snapshot)
    }

    fn is_current(&self, identity: Address, known: &Known, check: &Check) -> bool {
        still_valid(known, check).len() == known.history.len()
            && check.state.check(identity, known.history.iter(), &self.contracts).is_ok()
    }

    fn snapshot(&self, history: History, known: &Known, check: &Check) -> Snapshot {
        let final_through = self.finalized().max(known.final_through).min(check.tip.number);
        Snapshot { history, block: check.tip, final_through, checked_at: check.began }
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
