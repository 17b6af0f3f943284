//! One look at the chain for any number of identities: its tip, and their state as of that very block.

use std::{collections::BTreeSet, time::Instant};

use alloy_primitives::Address;

use super::{
    chain::Chain,
    event::Block,
    fault::Fault,
    links::IdentityState,
    proving::ProvedState,
    rpc::{Answers, BlockTag, Call, Capability, Node},
    state::{States, may_be_about_one_call},
};

/// What to check for one identity.
#[derive(Clone, Copy)]
pub(super) struct Subject {
    pub(super) identity: Address,
    /// A block that is not final. If it is still on the chain, so are all the identity's known events.
    pub(super) witness: Option<Block>,
}

/// What the chain says about one identity.
#[derive(Clone)]
pub(super) struct Check {
    pub(super) began: Instant,
    pub(super) tip: Block,
    pub(super) state: State,
    pub(super) witness_holds: bool,
}

#[derive(Clone)]
pub(super) enum State {
    /// On the node's word.
    Told(IdentityState),
    Proved(ProvedState),
}

impl Chain {
    /// The most identities that share one check.
    pub(crate) fn check_capacity(&self) -> usize {
        if self.prover.is_some() { super::proving::MAX_SLOTS } else { self.states.capacity() }
    }

    pub(super) async fn check(&self, node: &Node, subjects: &[Subject]) -> Result<Vec<Result<Check, Fault>>, Fault> {
        if let Some(prover) = &self.prover {
            return Ok(Box::pin(self.prove_checks(prover, node, subjects))
                .await?
                .into_iter()
                .map(|check| check.ok_or(Fault::Congested))
                .collect());
        }
        self.read_checks(node, subjects).await.map_err(|fault| match fault {
            // No node prunes the state of its head, but one may announce a block before it has that.
            Fault::Pruned(message) if self.network.confirmations == 0 => Fault::Lagging(message),
            other => other,
        })
    }

    /// One round trip, unless the reads have to be pinned to a block that must be learned first.
    async fn read_checks(&self, node: &Node, subjects: &[Subject]) -> Result<Vec<Result<Check, Fault>>, Fault> {
        let began = Instant::now();
        let identities = Vec::from_iter(subjects.iter().map(|subject| subject.identity));
        let heights = BTreeSet::from_iter(subjects.iter().filter_map(|subject| Some(subject.witness?.number)));
        let head_query = self.heads.query();
        let mut calls = head_query.calls();
        let is_at_once = self.network.confirmations == 0 && node.capabilities().has(Capability::DeploylessCall);
        calls.extend(is_at_once.then(|| self.states.shared_call(&identities, BlockTag::Latest)));
        calls.extend(heights.iter().map(|&number| Call::header(BlockTag::Number(number))));
        let mut answers = node.batch(calls).await.inspect_err(|fault| {
            // The next attempt then goes without it.
            if is_at_once && may_be_about_one_call(fault) {
                node.capabilities().note_lacking(Capability::DeploylessCall);
            }
        })?;
        let head = self.accept_head(&head_query, || answers.take())?;
        let output = if is_at_once { self.states.shared_output(&identities, answers.take()?)? } else { None };
        let tip = self.tip_below(node, head).await?.block;
        let canonical = blocks_up_to(tip, heights, answers)?;
        // A block may have arrived between the calls, or a balancer may have given them to different nodes.
        let output =
            output.filter(|output| output.has_height_and_time_of(tip) && output.parent_hash == head.parent_hash);
        let states: States = match output {
            Some(output) => self.states.states(&output),
            None => self.states.read(node, &identities, tip).await?,
        };
        let check = |(subject, state): (&Subject, Result<IdentityState, Fault>)| {
            let state = state?;
            if let Some(block) = state.changed.iter().find(|&&block| block > tip.number) {
                return Err(Fault::Inconsistent(format!("changed() names block {block}, which is past its head")));
            }
            let witness_holds = subject.witness.is_none_or(|witness| canonical.contains(&witness));
            Ok(Check { began, tip, state: State::Told(state), witness_holds })
        };
        Ok(subjects.iter().zip(states).map(check).collect())
    }

    pub(super) async fn check_one(&self, node: &Node, subject: Subject) -> Result<Check, Fault> {
        let unanswered = || Fault::Malformed("a call was left unanswered".to_owned());
        self.check(node, &[subject]).await?.pop().ok_or_else(unanswered)?
    }
}

/// Reads the headers that were asked for at `heights`.
fn blocks_up_to(tip: Block, heights: BTreeSet<u64>, mut answers: Answers) -> Result<Vec<Block>, Fault> {
    let mut blocks = vec![tip];
    for number in heights.into_iter().take_while(|&number| number < tip.number) {
        blocks.push(answers.take()?.header(BlockTag::Number(number))?.block);
    }
    Ok(blocks)
}
