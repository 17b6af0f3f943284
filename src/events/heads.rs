//! The newest head that has been shown, and how much below it is final.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::{
    event::Block,
    fault::Fault,
    rpc::{Answer, BlockTag, Call, Header},
};
use crate::clock::unix_now;

/// Finality moves slowly, and an old figure only means that a few more blocks are checked by hash.
const FINALITY_LIFETIME: Duration = Duration::from_secs(150);
/// The depth taken as final where a node does not know the `finalized` tag; hours on the fastest chains we know.
const ASSUMED_FINAL_DEPTH: u64 = 10_000;
/// Deeper blocks are taken as final whatever the node says, which bounds the hashes kept on a chain that never is.
const MAX_UNSETTLED_DEPTH: u64 = 100_000;

pub(super) struct Heads {
    max_age: Option<Duration>,
    seen: Mutex<Seen>,
}

#[derive(Default)]
struct Seen {
    head: Option<Block>,
    finalized: u64,
    finalized_asked: Option<Instant>,
}

/// A request for the head.
pub(super) struct HeadQuery {
    /// The newest that was known when it began.
    before: Option<Block>,
    pub(super) asks_finality: bool,
}

impl Heads {
    pub(super) fn new(max_age: Option<Duration>) -> Self {
        Self { max_age, seen: Mutex::default() }
    }

    pub(super) fn newest(&self) -> Option<Block> {
        self.seen.lock().head
    }

    pub(super) fn finalized(&self) -> u64 {
        self.seen.lock().finalized
    }

    pub(super) fn note_reached(&self, block: Block) {
        let mut seen = self.seen.lock();
        if seen.head.is_none_or(|newest| !is_behind(block, newest)) {
            seen.head = Some(block);
        }
    }

    pub(super) fn query(&self) -> HeadQuery {
        let seen = self.seen.lock();
        HeadQuery {
            before: seen.head,
            asks_finality: seen.finalized_asked.is_none_or(|asked| asked.elapsed() > FINALITY_LIFETIME),
        }
    }

    /// Refuses a head that is too old, or behind an earlier one. `finalized` is what was said to be, if anything was.
    pub(super) fn accept(&self, query: &HeadQuery, head: Block, finalized: Option<u64>) -> Result<(), Fault> {
        let (number, age) = (head.number, unix_now().saturating_sub(head.timestamp));
        if self.max_age.is_some_and(|limit| Duration::from_secs(age) > limit) {
            return Err(Fault::StaleHead { block: number, age });
        }
        if let Some(newest) = query.before.filter(|newest| is_behind(head, *newest)) {
            return Err(Fault::Lagging(format!(
                "its head is block {number}, and we have seen block {}",
                newest.number
            )));
        }
        self.note_reached(head);
        if query.asks_finality {
            let (mut seen, finalized) =
                (self.seen.lock(), finalized.unwrap_or(number.saturating_sub(ASSUMED_FINAL_DEPTH)));
            seen.finalized = finalized.clamp(number.saturating_sub(MAX_UNSETTLED_DEPTH), number);
            seen.finalized_asked = Some(Instant::now());
        }
        Ok(())
    }
}

impl HeadQuery {
    pub(super) fn calls(&self) -> Vec<Call> {
        self.asks_finality
            .then_some(BlockTag::Finalized)
            .into_iter()
            .chain([BlockTag::Latest])
            .map(Call::header)
            .collect()
    }

    /// Reads the answers to [`Self::calls`]: the head, and the final block's number.
    pub(super) fn read(&self, mut next: impl FnMut() -> Result<Answer, Fault>) -> Result<(Header, Option<u64>), Fault> {
        let finalized = self.asks_finality.then(&mut next).transpose()?;
        let finalized = finalized.and_then(|answer| answer.header(BlockTag::Finalized).ok());
        Ok((next()?.header(BlockTag::Latest)?, finalized.map(|header| header.block.number)))
    }
}

/// A lower block with a later time is no ancestor: it heads a new fork.
fn is_behind(block: Block, newest: Block) -> bool {
    block.number < newest.number && block.timestamp <= newest.timestamp
}
