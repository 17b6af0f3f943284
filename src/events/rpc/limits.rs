//! What an endpoint has shown that it will not do. Providers change, so all of it is forgotten in time.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

const STATED_LIMIT_LIFETIME: Duration = Duration::from_secs(600);
/// A guessed limit may stem from a passing error.
const GUESSED_LIMIT_LIFETIME: Duration = Duration::from_secs(30);
/// So may a refusal of something that not every node offers.
const LACK_LIFETIME: Duration = Duration::from_secs(60);

/// A value that is forgotten after a while.
pub(super) struct Expiring<T>(Mutex<Option<(T, Instant)>>);

impl<T> Default for Expiring<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T: Copy> Expiring<T> {
    pub(super) fn get(&self) -> Option<T> {
        self.0.lock().filter(|(_, expires)| Instant::now() < *expires).map(|(value, _)| value)
    }

    pub(super) fn set(&self, value: T, lifetime: Duration) {
        *self.0.lock() = Some((value, Instant::now() + lifetime));
    }

    pub(super) fn clear(&self) {
        *self.0.lock() = None;
    }
}

/// The calls in one batch.
#[derive(Default)]
pub(super) struct BatchLimit(Expiring<u64>);

impl BatchLimit {
    /// Before an endpoint has refused a batch.
    const DEFAULT: u64 = 50;

    pub(super) fn get(&self) -> u64 {
        self.0.get().unwrap_or(Self::DEFAULT)
    }

    /// Always ends below `refused` (down to 1), since a hint can equal the size that was refused.
    pub(super) fn shrink(&self, refused: u64, hint: Option<u64>) {
        let (limit, lifetime) = match hint {
            Some(hint) if hint < refused => (hint, STATED_LIMIT_LIFETIME),
            _ => (refused / 2, GUESSED_LIMIT_LIFETIME),
        };
        self.0.set(limit.min(self.get()).max(1), lifetime);
    }
}

/// The blocks in one `eth_getLogs`: as stated, or bisected between what was served and what was refused.
#[derive(Default)]
pub(crate) struct RangeLimit {
    stated: Expiring<u64>,
    smallest_refused: Expiring<u64>,
    largest_served: Mutex<u64>,
}

impl RangeLimit {
    /// The most blocks worth asking for.
    pub(crate) fn get(&self) -> u64 {
        let served = *self.largest_served.lock();
        let guessed = self.smallest_refused.get().map(|refused| match refused.saturating_sub(served) {
            // Close enough that another refusal would cost more than it could gain.
            gap if gap <= served / 16 => served.min(refused - 1),
            _ => served.midpoint(refused),
        });
        guessed.unwrap_or(u64::MAX).min(self.stated.get().unwrap_or(u64::MAX)).max(1)
    }

    /// Whether a range of `span` blocks may well be refused, so that it is best asked for by itself.
    pub(crate) fn is_in_doubt(&self, span: u64) -> bool {
        let served = *self.largest_served.lock();
        span > served && (served == 0 || self.get() < u64::MAX)
    }

    pub(crate) fn note_served(&self, span: u64) {
        let mut served = self.largest_served.lock();
        *served = span.max(*served);
    }

    /// For a refusal that names the range. A hint can be as large as the range that was refused.
    pub(crate) fn note_refused(&self, span: u64, hint: Option<u64>) {
        let mut served = self.largest_served.lock();
        if *served >= span {
            *served = 0;
        }
        match hint {
            Some(hint) if hint < span => self.stated.set(hint, STATED_LIMIT_LIFETIME),
            _ => {
                let smallest = self.smallest_refused.get().map_or(span, |earlier| earlier.min(span));
                self.smallest_refused.set(smallest, GUESSED_LIMIT_LIFETIME);
            }
        }
    }

    /// For an error of no known kind, which says nothing about a size that has been served.
    pub(crate) fn note_failed(&self, span: u64) {
        let is_untried = span > *self.largest_served.lock();
        if is_untried {
            self.note_refused(span, None);
        }
    }
}

/// What some nodes offer and others refuse.
#[derive(Clone, Copy)]
pub(crate) enum Capability {
    /// An `eth_call` without `to`.
    DeploylessCall,
    /// A block's hash in place of its number (EIP-1898).
    CallByBlockHash,
    /// An `eth_call` at a block far behind the head.
    OldState,
    /// `eth_getProof` at a block before the head.
    EarlierProofs,
    /// `eth_getBlockReceipts`.
    BlockReceipts,
}

#[derive(Default)]
pub(crate) struct Capabilities([Expiring<()>; 5]);

impl Capabilities {
    /// True until it has been refused.
    pub(crate) fn has(&self, capability: Capability) -> bool {
        self.0[capability as usize].get().is_none()
    }

    pub(crate) fn note_lacking(&self, capability: Capability) {
        self.0[capability as usize].set((), LACK_LIFETIME);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unstated_cap_is_found_in_few_refusals_and_a_passing_error_does_not_lower_it() {
        for cap in [1, 10, 499, 10_000] {
            let (limit, mut refusals) = (RangeLimit::default(), 0);
            for _ in 0..40 {
                let span = limit.get().min(20_000);
                if span > cap {
                    limit.note_failed(span);
                    refusals += 1;
                } else {
                    limit.note_served(span);
                }
            }
            let found = limit.get();
            assert!(found <= cap && found >= cap - cap / 16 && refusals <= 16, "{cap}: {found} after {refusals}");
            limit.note_failed(found);
            assert_eq!(limit.get(), found);
        }
    }
}
