//! The link check: whether the events of a history agree with each other and with the contracts' state. Plain functions, no I/O.

use alloy_primitives::Address;

use super::{Change, Event};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LinkError {
    /// A log of this block is missing.
    Missing(u64),
    /// A change of owner is missing, from this block or a later one that has events.
    MissingTransfer { since: u64 },
    /// This block has a log that the links do not lead to, or logs from two forks.
    Stray(u64),
}

/// What the contracts say about one identity, as of one block.
#[derive(Clone, Debug)]
pub(crate) struct IdentityState {
    /// The block of its newest event: in the registry, then in each controller.
    pub(crate) changed: Vec<u64>,
    pub(crate) owner: Address,
    /// In each controller.
    pub(crate) nonces: Vec<u64>,
}

impl IdentityState {
    /// The link check, and then what links cannot reveal: a dropped transfer, or a dropped whole instruction, that
    /// followed another event in its block.
    pub(crate) fn check<'a>(
        &self,
        identity: Address,
        events: impl DoubleEndedIterator<Item = &'a Event> + Clone,
        contracts: &[Address],
    ) -> Result<(), LinkError> {
        check_links(events.clone(), contracts, &self.changed)?;
        for ((controller, nonce), changed) in
            contracts.iter().skip(1).zip(&self.nonces).zip(self.changed.iter().skip(1))
        {
            let has_run =
                |event: &&Event| event.contract == *controller && matches!(event.change, Change::Executed { .. });
            if events.clone().filter(has_run).count() as u64 != *nonce {
                return Err(LinkError::Missing(*changed));
            }
        }
        let transfer = events.rev().find_map(|event| match event.change {
            Change::Owner { owner } => Some((owner, event.block.number)),
            _ => None,
        });
        let (owner, since) = transfer.unwrap_or_default();
        // To the registry, the zero address means the identity itself.
        let owner = if owner.is_zero() { identity } else { owner };
        if owner == self.owner { Ok(()) } else { Err(LinkError::MissingTransfer { since }) }
    }
}

/// Checks a whole history. `changed` holds each contract's `changed()`, in the order of `contracts`.
pub(crate) fn check_links<'a>(
    events: impl DoubleEndedIterator<Item = &'a Event> + Clone,
    contracts: &[Address],
    changed: &[u64],
) -> Result<(), LinkError> {
    follow_links(events.clone().rev(), contracts, changed.to_vec())?;
    count_controller_calls(events, contracts.get(1..).unwrap_or_default())
}

/// What `changed()` would give for each contract if `events` were all there is.
pub(crate) fn newest_blocks(events: &[Event], contracts: &[Address]) -> Vec<u64> {
    let newest = |contract: &Address| events.iter().rfind(|event| event.contract == *contract);
    contracts.iter().map(|contract| newest(contract).map_or(0, |event| event.block.number)).collect()
}

/// Each contract's links must run unbroken from its `changed()` to 0.
fn follow_links<'a>(
    newest_first: impl Iterator<Item = &'a Event>,
    contracts: &[Address],
    mut expected: Vec<u64>,
) -> Result<(), LinkError> {
    let mut later: Option<&Event> = None;
    for event in newest_first {
        let block = event.block.number;
        let stray = LinkError::Stray(block);
        if let Some(&missing) = expected.iter().max().filter(|&&wanted| wanted > block) {
            return Err(LinkError::Missing(missing));
        }
        let slot = contracts.iter().position(|contract| *contract == event.contract);
        let wanted = slot.and_then(|slot| expected.get_mut(slot)).ok_or(stray)?;
        let mixes_forks = later.is_some_and(|later| later.block.number == block && later.block != event.block);
        if *wanted != block || block == 0 || event.previous_change > block || mixes_forks {
            return Err(stray);
        }
        *wanted = event.previous_change;
        later = Some(event);
    }
    expected.into_iter().max().filter(|&wanted| wanted > 0).map_or(Ok(()), |missing| Err(LinkError::Missing(missing)))
}

/// Links cannot reveal a log left out after the first of its block. For managed identities this can: each call of a
/// controller ends with an event that counts those before it, and nonces leave no gaps.
fn count_controller_calls<'a>(
    events: impl Iterator<Item = &'a Event>,
    controllers: &[Address],
) -> Result<(), LinkError> {
    let mut managed = false;
    let mut next_nonce = 0;
    let mut last_call_block = 0;
    // The events of the current transaction that no closing event has counted yet.
    let mut uncounted = 0;
    let mut transaction = None;
    // The block of an event that a closing event still has to count.
    let mut open = None;
    for event in events {
        let block = event.block.number;
        if transaction.replace((block, event.transaction_hash)) != Some((block, event.transaction_hash)) {
            open.map_or(Ok(()), |block| Err(LinkError::Missing(block)))?;
            uncounted = 0;
        }
        if let Change::Executed { nonce, .. } = event.change {
            if nonce != next_nonce {
                return Err(LinkError::Missing(last_call_block));
            }
            next_nonce += 1;
        }
        match event.change {
            Change::Bootstrapped { event_count, .. } | Change::Executed { event_count, .. } => {
                if event_count != uncounted {
                    return Err(LinkError::Missing(block));
                }
                (uncounted, open, last_call_block) = (0, None, block);
            }
            _ => {
                uncounted += 1;
                if managed || !event.change.is_from_registry() {
                    open = Some(block);
                }
            }
        }
        if let Change::Owner { owner } = event.change {
            managed = controllers.contains(&owner);
        }
    }
    open.map_or(Ok(()), |block| Err(LinkError::Missing(block)))
}

#[cfg(test)]
mod tests {
    use alloy_primitives::{B256, B512};
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{CONTROLLER, IDENTITY, REGISTRY, attribute, linked, seeded};

    const CONTRACTS: [Address; 2] = [REGISTRY, CONTROLLER];

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn losing_the_first_log_of_any_block_is_noticed(steps in prop::collection::vec(0..3u64, 1..30), pick: prop::sample::Index) {
            let mut block = 1;
            let mut events = linked(steps.iter().map(|step| { block += step; (block, attribute("a", b"", 1)) }));
            let changed = newest_blocks(&events, &CONTRACTS);
            prop_assert_eq!(check_links(events.iter(), &CONTRACTS, &changed), Ok(()));

            let lost = pick.get(&events).block.number;
            events.remove(events.iter().position(|event| event.block.number == lost).unwrap());
            prop_assert_eq!(check_links(events.iter(), &CONTRACTS, &changed), Err(LinkError::Missing(lost)));
        }
    }

    #[test]
    fn losing_any_log_of_a_managed_identity_is_noticed() {
        let executed = |nonce, event_count| Change::Executed { nonce, instruction_hash: B256::ZERO, event_count };
        let events = linked([
            (1, Change::Owner { owner: CONTROLLER }),
            (1, Change::KeyAdded { key: B512::ZERO }),
            (1, attribute("key", b"1", 9)),
            (1, Change::Bootstrapped { sender: Address::ZERO, salt: B256::ZERO, event_count: 3 }),
            (2, attribute("key", b"2", 9)),
            (2, attribute("key", b"1", 0)),
            (2, executed(0, 2)),
            (2, attribute("key", b"2", 0)),
            (2, executed(1, 1)),
        ]);
        assert_eq!(check_links(events.iter(), &CONTRACTS, &[2, 2]), Ok(()));
        for lost in 0..events.len() {
            let mut rest = events.clone();
            let block = rest.remove(lost).block.number;
            assert!(
                matches!(check_links(rest.iter(), &CONTRACTS, &[2, 2]), Err(LinkError::Missing(at)) if at <= block),
                "{lost}"
            );
        }
    }

    #[test]
    fn losing_a_block_s_last_instruction_or_transfer_is_noticed_by_the_state() {
        let executed = |nonce| Change::Executed { nonce, instruction_hash: B256::ZERO, event_count: 1 };
        let removal = Change::KeyRemoved { key_hash: B256::ZERO };
        let events = linked([(2, attribute("a", b"", 9)), (2, executed(0)), (2, removal), (2, executed(1))]);
        let state = IdentityState { changed: vec![2, 2], owner: IDENTITY, nonces: vec![2] };
        assert_eq!(state.check(IDENTITY, events.iter(), &CONTRACTS), Ok(()));
        assert_eq!(state.check(IDENTITY, events[..2].iter(), &CONTRACTS), Err(LinkError::Missing(2)));
        let transferred = IdentityState { owner: CONTROLLER, ..state };
        assert_eq!(
            transferred.check(IDENTITY, events.iter(), &CONTRACTS),
            Err(LinkError::MissingTransfer { since: 0 })
        );
    }

    #[test]
    fn a_log_newer_than_changed_is_a_stray() {
        let events = linked([(1, attribute("a", b"", 1)), (2, attribute("a", b"", 0))]);
        assert_eq!(check_links(events.iter(), &CONTRACTS, &[1, 0]), Err(LinkError::Stray(2)));
    }
}
