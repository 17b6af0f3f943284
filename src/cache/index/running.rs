//! Starting an index on the configured storage, and stopping it.

use std::{ops::Deref, sync::Arc};

use parking_lot::Mutex;
use tokio::{runtime::Handle, sync::Notify, task::JoinSet};

use super::{
    Index,
    live::Live,
    sqlite::{self, Sqlite},
    state::State,
    storage::Storage,
};
#[cfg(feature = "postgres")]
use super::{postgres::Postgres, storage::StorageError};
use crate::{cache::Mode, config::Config, error::Error, events::Chain};

/// An index with its tasks. Dropping it stops them, and makes way for another writer.
pub(crate) struct Running {
    index: Arc<Index>,
    tasks: JoinSet<()>,
}

impl Running {
    pub(crate) fn start(chain: &Arc<Chain>, config: &Config, mode: Mode) -> Result<Option<Self>, Error> {
        if !chain.network.index {
            return Ok(None);
        }
        let no_runtime = |_| Error::Config("a network with an index must be set up within a tokio runtime".to_owned());
        let runtime = (mode == Mode::Serve).then(Handle::try_current).transpose().map_err(no_runtime)?;
        #[cfg(feature = "postgres")]
        if let Some(url) = &config.index_url {
            return Self::on_postgres(Arc::new(Postgres::new(url, chain.clone())?), chain, config, runtime).map(Some);
        }
        let file = Arc::new(Sqlite::new(sqlite::path(&config.data_dir, chain.network.chain_id)));
        let mut running = Self::new(Index::new(chain, config, file.clone(), runtime.is_none()));
        let Some(runtime) = runtime else { return Ok(Some(running)) };
        let open = file.hold().and_then(|()| State::inspect(&*file, chain)).and_then(|_| running.become_follower());
        open.map_err(|error| error.at(file.name()))?;
        running.tasks.spawn_on(running.index.clone().lead(), &runtime);
        running.tasks.spawn_on(running.index.clone().audit(), &runtime);
        Ok(Some(running))
    }

    /// A database that is down does not stop start-up; one that is another's does.
    #[cfg(feature = "postgres")]
    fn on_postgres(
        database: Arc<Postgres>,
        chain: &Arc<Chain>,
        config: &Config,
        runtime: Option<Handle>,
    ) -> Result<Self, Error> {
        let index = Index {
            database: Some(database.clone()),
            ..Index::new(chain, config, database.clone(), runtime.is_none())
        };
        let mut running = Self::new(index);
        let Some(runtime) = runtime else { return Ok(running) };
        if let Err(error @ StorageError::Foreign(_)) = database.inspect(&mut |_| Ok(())) {
            return Err(error.at(database.name()));
        }
        running.tasks.spawn_on(running.index.clone().take_part(database), &runtime);
        running.tasks.spawn_on(running.index.clone().audit(), &runtime);
        Ok(running)
    }

    /// For one that only reads, storage that cannot be used is reported and left aside: the chain is asked in any case.
    fn new(index: Index) -> Self {
        if index.is_read_only {
            match State::inspect(&*index.storage, &index.chain) {
                Ok(state) => {
                    state.cursor().into_iter().for_each(|cursor| index.chain.note_reached(cursor));
                    index.live.lock().state = Arc::new(state);
                }
                Err(error) => {
                    let error = error.at(index.storage.name());
                    tracing::warn!("{error}");
                    index.live.lock().damage = Some(error);
                }
            }
        }
        Self { index: Arc::new(index), tasks: JoinSet::new() }
    }
}

impl Index {
    fn new(chain: &Arc<Chain>, config: &Config, storage: Arc<dyn Storage>, is_read_only: bool) -> Self {
        let empty = State::new(chain.network.chain_id, chain.registry());
        Self {
            chain: chain.clone(),
            is_read_only,
            storage,
            #[cfg(feature = "postgres")]
            database: None,
            writer: Mutex::default(),
            live: Mutex::new(Live::new(Arc::new(empty), config.cache_bytes)),
            repair_wanted: Notify::new(),
            new_view: Notify::new(),
            wake_up: Notify::new(),
            kept_awake: Arc::default(),
        }
    }
}

impl Deref for Running {
    type Target = Arc<Index>;

    fn deref(&self) -> &Arc<Index> {
        &self.index
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.tasks.abort_all();
        *self.index.writer.lock() = None;
        self.index.storage.close();
    }
}
