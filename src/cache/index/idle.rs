//! Sparing the node while nobody asks. An idle index still trails the chain, since the node may prune what it misses.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{Index, live::Live};
use crate::{
    error::Error,
    events::{Follower, Update},
};

/// How often an idle index catches up, unless `idle_after` is shorter.
const IDLE_PERIOD: Duration = Duration::from_secs(60);

impl Index {
    /// The next update: at the usual pace, or after a long wait while idle.
    pub(super) async fn next_update(&self, follower: &mut Follower) -> Result<Update, Error> {
        if follower.is_resting() && self.fall_idle() {
            follower.pause();
            let period = IDLE_PERIOD.min(self.chain.network.idle_after);
            if tokio::time::timeout(period, self.wake_up.notified()).await.is_err() {
                return follower.trail().await;
            }
        }
        if std::mem::take(&mut self.live.lock().is_idle) {
            tracing::debug!(chain_id = self.chain.network.chain_id, "the index is no longer idle");
        }
        follower.next().await
    }

    /// Stops answering and returns true, unless there is a reason to stay awake.
    fn fall_idle(&self) -> bool {
        let (network, mut live) = (&self.chain.network, self.live.lock());
        let has_caught_up = live.is_idle || live.views.newest().is_some();
        let is_wanted = !has_caught_up || self.is_kept_awake() || live.last_request.elapsed() < network.idle_after;
        if !is_wanted {
            live.is_idle = true;
            live.withdraw();
        }
        !is_wanted
    }

    pub(super) fn is_kept_awake(&self) -> bool {
        self.chain.network.poll_interval.is_some() || Arc::strong_count(&self.kept_awake) > 1
    }

    pub(super) fn note_demand(&self, live: &mut Live, now: Instant) {
        live.last_request = now;
        if live.is_idle {
            self.wake_up.notify_one();
        }
    }

    /// The index does not idle while the result is held.
    pub(crate) fn keep_awake(&self) -> Arc<()> {
        let guard = self.kept_awake.clone();
        self.note_demand(&mut self.live.lock(), Instant::now());
        guard
    }
}
