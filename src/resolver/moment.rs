//! Which events apply to a version, and what time it is there.

use super::replay::Moment;
use crate::events::{Change, Event, Snapshot};

/// The current document. A chain's clock may run ahead of ours.
pub(super) fn current(history: &[Event], clock: u64) -> Moment {
    let newest = history.iter().rfind(|event| event.change.is_from_registry());
    Moment { events: history.len(), now: newest.map_or(clock, |event| event.block.timestamp.max(clock)) }
}

pub(super) fn at_time(history: &[Event], time: u64) -> Moment {
    Moment { events: history.partition_point(|event| event.block.timestamp <= time), now: time }
}

pub(super) enum AtBlock {
    Known(Moment),
    /// An entry expires near the block, so its own timestamp is needed. This many events apply.
    NeedsTimestamp {
        events: usize,
    },
}

/// The blocks that are known around `number` bracket its time, which mostly settles every expiry.
pub(super) fn at_block(snapshot: &Snapshot, number: u64) -> AtBlock {
    let events = snapshot.history.partition_point(|event| event.block.number <= number);
    let (applied, later) = snapshot.history.split_at(events);
    let after = later.first().map_or(snapshot.block, |event| event.block);
    let before =
        if after.number == number { after } else { applied.last().map(|event| event.block).unwrap_or_default() };
    let expires_between = |event: &Event| match &event.change {
        Change::Delegate { valid_to, .. } | Change::Attribute { valid_to, .. } => {
            let valid_to: u64 = valid_to.saturating_to();
            valid_to > event.block.timestamp && (before.timestamp..after.timestamp).contains(&valid_to)
        }
        _ => false,
    };
    if before.number != number && applied.iter().any(expires_between) {
        return AtBlock::NeedsTimestamp { events };
    }
    AtBlock::Known(Moment { events, now: before.timestamp })
}
