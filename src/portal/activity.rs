//! A value that changes whenever a page might. Open pages poll it, which costs no call to the chain.

use alloy_primitives::B64;
use parking_lot::Mutex;

use crate::control::random::random;

#[derive(Default)]
pub(super) struct Activity(Mutex<B64>);

impl Activity {
    /// Random, so that it counts nothing for an onlooker.
    pub(super) fn note(&self) {
        *self.0.lock() = random();
    }

    pub(super) fn mark(&self) -> String {
        self.0.lock().to_string()
    }
}
