//! One of several replicas that share an index: it reads until the lease is free, and then follows until it is lost.

mod leading;
mod reading;

use std::{sync::Arc, time::Duration};

use super::{Index, postgres::Postgres, storage::StorageError};

/// The pause after the database has failed.
const RETRY: Duration = Duration::from_millis(500);

impl Index {
    pub(super) async fn take_part(self: Arc<Self>, database: Arc<Postgres>) {
        let mut election = reading::Election::default();
        while self.live.lock().damage.is_none() {
            let turn = async {
                self.read_until_elected(&database, &mut election).await?;
                self.lead_until_deposed(&database).await
            };
            if let Err(error) = turn.await {
                self.note_connection(Some(&error));
                tokio::time::sleep(RETRY).await;
            }
        }
    }

    /// How often a reader looks for commits, and the follower's heart beats. A view loses up to two of these in age.
    fn tick(&self) -> Duration {
        (self.chain.network.polling() / 2).clamp(Duration::from_millis(25), Duration::from_millis(250))
    }

    /// Without the database, changes go unseen, so nothing that is held may answer.
    fn note_connection(&self, failure: Option<&StorageError>) {
        let error = failure.map(|cause| self.report(cause));
        let mut live = self.live.lock();
        if error.is_some() {
            live.withdraw();
        }
        live.connecting.record("use its database", self.chain.network.chain_id, error);
    }

    async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, StorageError> + Send + 'static,
    ) -> Result<T, StorageError> {
        let index = self.clone();
        tokio::task::spawn_blocking(move || work(&index))
            .await
            .map_err(|error| StorageError::Failed(error.to_string()))?
    }
}
