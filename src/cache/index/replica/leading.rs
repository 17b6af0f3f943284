//! A replica's turn as the follower.

use std::{sync::Arc, time::Instant};

use crate::cache::index::{
    Index,
    live::FailureStreak,
    postgres::{LEASE, Message, Postgres, Report, Terms},
    storage::StorageError,
};

impl Index {
    pub(super) async fn lead_until_deposed(self: &Arc<Self>, database: &Postgres) -> Result<(), StorageError> {
        let chain_id = self.chain.network.chain_id;
        {
            let mut live = self.live.lock();
            (live.following, live.disagreement, live.is_idle) = (FailureStreak::default(), None, false);
        }
        // If opening takes longer than the lease, another replica may take that, and our commit then fails.
        let mut outcome = self.blocking(Self::become_follower).await;
        if outcome.is_ok() {
            tracing::info!(chain_id, "this replica now follows the chain");
            // A task of its own, so that parsing a large answer delays no heartbeat. Dropping the set ends it.
            let mut work = tokio::task::JoinSet::new();
            work.spawn(self.clone().lead());
            outcome = self.keep_lease(database).await;
            work.shutdown().await;
            tracing::info!(chain_id, "this replica no longer follows the chain");
        }
        let resigned = database.resign().await;
        // This waits for a write that is under way.
        self.blocking(|index| {
            *index.writer.lock() = None;
            let mut live = index.live.lock();
            (live.is_follower, live.filling, live.repairing) = Default::default();
            Ok(())
        })
        .await?;
        outcome.and(resigned)
    }

    /// Ends when the lease is lost, or may be.
    async fn keep_lease(self: &Arc<Self>, database: &Postgres) -> Result<(), StorageError> {
        let mut kept_at = Instant::now();
        while self.live.lock().damage.is_none() {
            match database.beat(&self.own_report()).await {
                Ok(None) => break,
                Ok(Some(messages)) => {
                    kept_at = Instant::now();
                    self.note_connection(None);
                    messages.into_iter().for_each(|message| self.receive(message));
                }
                Err(error) if kept_at.elapsed() > LEASE => return Err(error),
                Err(error) => self.note_connection(Some(&error)),
            }
            tokio::time::sleep(self.tick()).await;
        }
        Ok(())
    }

    fn own_report(&self) -> Report {
        let (network, live) = (&self.chain.network, self.live.lock());
        let is_overdue = live.views.newest().is_some_and(|view| view.checked_at.elapsed() > network.polling() + LEASE);
        Report {
            is_idle: live.is_idle,
            is_stuck: is_overdue || live.following.failures > 0,
            error: [&live.following, &live.filling, &live.repairing]
                .into_iter()
                .find_map(|streak| Some(streak.error.as_ref()?.to_string())),
            terms: Terms::of(network),
            polling: network.polling(),
        }
    }

    fn receive(self: &Arc<Self>, message: Message) {
        match message {
            Message::Demand => self.note_demand(&mut self.live.lock(), Instant::now()),
            Message::Suspects(identities) => identities.into_iter().for_each(|identity| self.suspect(identity)),
            Message::Proofs(records) => drop(tokio::spawn(self.clone().keep_proofs(records))),
        }
    }
}
