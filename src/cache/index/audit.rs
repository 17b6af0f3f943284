//! Comparing the identities being served with the contracts' state, at each new view.
//!
//! A later event's link reveals a missing one. Nothing reveals a missing newest event but the contracts themselves.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_primitives::Address;

use super::{Index, views::View};
use crate::{
    error::Error,
    events::{
        States,
        rpc::{Node, Priority},
    },
};

/// A round follows each new view, and comes at least this often. It may spend what `audit_rate` allows in this time,
/// which keeps it within a public node's burst.
const ROUND: Duration = Duration::from_secs(2);

/// One step of a round.
struct Audited {
    /// For the first of the identities that were asked for.
    states: States,
    calls: usize,
}

impl Index {
    pub(super) async fn audit(self: Arc<Self>) {
        let network = &self.chain.network;
        let rate = network.audit_rate as f64;
        // A token bucket of calls.
        let (mut allowance, mut filled_at) = (rate, Instant::now());
        loop {
            let _ = tokio::time::timeout(ROUND, self.new_view.notified()).await;
            allowance = (allowance + rate * filled_at.elapsed().as_secs_f64()).min(rate * ROUND.as_secs_f64());
            filled_at = Instant::now();
            let view = self.live.lock().fresh_view(network.staleness());
            if let Some(view) = view.filter(|_| allowance >= 1.0) {
                let outcome = if network.verify {
                    self.renew_proved(&mut allowance).await
                } else {
                    self.audit_round(view, &mut allowance).await
                };
                self.live.lock().auditing.record("compare histories with the chain", network.chain_id, outcome.err());
            }
        }
    }

    async fn audit_round(self: &Arc<Self>, view: View, allowance: &mut f64) -> Result<(), Error> {
        let due = self.live.lock().served.due(view.serial);
        let mut rest = &due[..];
        while !rest.is_empty() && *allowance >= 1.0 {
            let calls = *allowance as usize;
            *allowance -= 1.0;
            let audited = self.read_states(rest, view, calls).await?;
            *allowance -= (audited.calls - 1) as f64;
            let (identities, later) = rest.split_at(audited.states.len());
            for (&identity, state) in identities.iter().zip(audited.states) {
                if let (Ok(state), Some(stored)) = (state, self.comparable(identity, view).await) {
                    let matches = state.check(identity, stored.iter(), &self.chain.contracts).is_ok();
                    self.note_comparison(identity, view, matches);
                }
            }
            rest = later;
        }
        Ok(())
    }

    /// As many identities as one shared call takes or, where the node refuses that, as `max_calls` plain ones do.
    async fn read_states(&self, identities: &[Address], view: View, max_calls: usize) -> Result<Audited, Error> {
        let reader = &self.chain.states;
        let identities = &identities[..identities.len().min(reader.capacity())];
        let read = |node: Node| async move {
            // At the head, a change that the stream has yet to bring would hide one that it has missed.
            if let Some(states) = reader.read_shared(&node, identities, view.block).await? {
                return Ok(Audited { states, calls: 1 });
            }
            let count = (max_calls / reader.plain_calls_per_identity()).clamp(1, identities.len());
            let states = reader.read_plain(&node, &identities[..count], view.block).await?;
            Ok(Audited { states, calls: count * reader.plain_calls_per_identity() })
        };
        self.chain.connection.run(Priority::Background, read).await
    }

    pub(super) fn note_comparison(&self, identity: Address, view: View, matches: bool) {
        if matches {
            self.live.lock().served.note_compared(identity, view.serial);
        } else if self.live.lock().views.by_serial(view.serial).is_some() {
            self.suspect(identity);
        }
    }
}
