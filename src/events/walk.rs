//! Planning a walk along one history's links, from many places at once. No I/O.
//!
//! Where ranges are capped, each link costs a round trip. But `changed()` at an old block names an event too, and so
//! another place to start from. The plan only saves time: the link check decides whether the result is complete.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    ops::RangeInclusive,
};

use super::event::Event;

/// Calls of each kind in one round; few enough to stay under a provider's burst limit.
const MAX_AT_ONCE: usize = 12;
/// A shorter history is walked without probes, which would only add calls.
const READS_BEFORE_PROBING: usize = 3;
/// The links to leave between two starting places.
const LINKS_PER_STRETCH: u64 = 5;

#[derive(Default)]
pub(super) struct Walk {
    /// Blocks that have an event and are yet to be read.
    wanted: BTreeSet<u64>,
    /// The first block of each range that was read, by its last.
    read: BTreeMap<u64, u64>,
    /// Where a stretch of links ends, because another begins: blocks that are wanted, read or probed.
    boundaries: BTreeSet<u64>,
    /// How far back each event's link reaches, by the event's block.
    link_lengths: BTreeMap<u64, u64>,
    probes: usize,
    /// How often the width of a round has been quartered.
    slowdowns: u32,
}

impl Walk {
    /// Nothing before `floor` is expected.
    pub(super) fn new(floor: u64) -> Self {
        Self { boundaries: BTreeSet::from([floor.saturating_sub(1)]), ..Self::default() }
    }

    /// Takes a block that a link or `changed()` names; 0 is none.
    pub(super) fn want(&mut self, block: u64) {
        let is_read = self.read.range(block..).next().is_some_and(|(_, &first)| first <= block);
        if block > 0 && !is_read {
            self.wanted.insert(block);
            self.boundaries.insert(block);
        }
    }

    pub(super) fn note_read(&mut self, blocks: &RangeInclusive<u64>) {
        self.wanted.retain(|block| !blocks.contains(block));
        self.read.insert(*blocks.end(), *blocks.start());
    }

    pub(super) fn note_event(&mut self, event: &Event) {
        let (block, previous) = (event.block.number, event.previous_change);
        if (1..block).contains(&previous) {
            self.link_lengths.insert(block, block - previous);
        }
    }

    /// The next ranges to read, each of at most `span` blocks and ending in a wanted one.
    pub(super) fn ranges(&self, span: u64) -> Vec<RangeInclusive<u64>> {
        let range = |&last: &u64| last.saturating_sub(span - 1).max(self.floor_of(last) + 1).min(last)..=last;
        self.wanted.iter().rev().take(self.width()).map(range).collect()
    }

    /// The blocks at which to ask `changed()` next. The first goes alone, to learn whether the node has old state, and
    /// in all there is about one for every two reads at most.
    pub(super) fn probes(&mut self) -> Vec<u64> {
        let allowance = match self.probes {
            _ if self.read.len() < READS_BEFORE_PROBING => 0,
            0 => 1,
            spent => (4 + self.read.len() / 2).saturating_sub(spent),
        };
        let count = allowance.min(self.width().saturating_sub(self.wanted.len()));
        let mut places: Vec<(u64, u64)> = Vec::new();
        for &top in &self.wanted {
            let (floor, stride) = (self.floor_of(top), self.link_length_near(top).saturating_mul(LINKS_PER_STRETCH));
            let below = (1..=count as u64).map_while(|step| top.checked_sub(stride.checked_mul(step)?));
            let worthwhile = below.take_while(|&block| block > floor.saturating_add(stride / 2));
            places.extend(worthwhile.map(|block| ((block - floor) / stride, block)));
        }
        // Those with the most links below them come first.
        places.sort_by_key(|&(stretches_below, _)| Reverse(stretches_below));
        let blocks = Vec::from_iter(places.into_iter().take(count).map(|(_, block)| block));
        self.probes += blocks.len();
        self.boundaries.extend(&blocks);
        blocks
    }

    /// For when the node has limited the rate.
    pub(super) fn slow_down(&mut self) {
        self.slowdowns += u32::from(self.width() > 1);
    }

    fn width(&self) -> usize {
        (MAX_AT_ONCE >> (2 * self.slowdowns)).max(1)
    }

    fn floor_of(&self, block: u64) -> u64 {
        self.boundaries.range(..block).next_back().copied().unwrap_or(0)
    }

    /// The mean of the nearest links above `block`, since changes come in bursts.
    fn link_length_near(&self, block: u64) -> u64 {
        let lengths = Vec::from_iter(self.link_lengths.range(block..).take(3).map(|(_, length)| *length));
        lengths.iter().sum::<u64>().checked_div(lengths.len() as u64).unwrap_or(u64::MAX)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{attribute, linked, seeded};

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn every_event_is_reached_with_few_extra_calls(start in 1..50_000_000_u64, gaps in prop::collection::vec(1..40_000_u64, 1..120)) {
            let blocks = gaps.iter().scan(start, |block, gap| { *block += gap; Some(*block) });
            let events = linked(blocks.map(|block| (block, attribute("a", b"", 1))));
            let changed_at = |at: u64| events.iter().map(|event| event.block.number).rfind(|&block| block <= at).unwrap_or(0);
            let (mut walk, mut found, mut calls, mut rounds) = (Walk::new(0), 0, 0, 0);
            walk.want(changed_at(u64::MAX));
            while !walk.ranges(500).is_empty() {
                let (ranges, probes) = (walk.ranges(500), walk.probes());
                (calls, rounds) = (calls + ranges.len() + probes.len(), rounds + 1);
                ranges.iter().for_each(|range| walk.note_read(range));
                for event in events.iter().filter(|event| ranges.iter().any(|range| range.contains(&event.block.number))) {
                    walk.note_event(event);
                    walk.want(event.previous_change);
                    found += 1;
                }
                probes.into_iter().for_each(|block| walk.want(changed_at(block)));
            }
            prop_assert_eq!(found, events.len());
            prop_assert!(calls <= 4 + events.len() * 3 / 2 && rounds <= 16 + events.len() / 6, "{calls} calls, {rounds} rounds");
        }
    }
}
