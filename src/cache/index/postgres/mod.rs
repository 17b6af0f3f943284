//! The index in PostgreSQL, which replicas share.

mod connect;
mod lease;
mod map;
mod note;
mod session;

use std::{
    ops::Range,
    path::{Path, PathBuf},
    sync::{Arc, mpsc},
    time::Duration,
};

use deadpool_postgres::{Manager, Pool};
use futures::{FutureExt, future::BoxFuture};
pub(super) use lease::{LEASE, Message, Poll, Report};
use map::Transaction;
pub(super) use note::{Note, Terms};
use parking_lot::Mutex;
use session::{Connections, Session, column};
use tokio::runtime::{Handle, Runtime};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{
    commit::Commit,
    state::check_belongs_to,
    storage::{Found, Key, Storage, StorageError, Work},
};
use crate::{config::IndexUrl, error::Error, events::Chain};

const FORMAT: i32 = 1;
/// `ethr`: the first half of our advisory locks' keys. The second is the table's id, or 0 for creating tables.
const LOCK_CLASS: i32 = 0x6574_6872;
const READERS: usize = 8;
/// Apart from those, so that requests cannot hold up the writer or its heartbeat.
const CONTROL_CONNECTIONS: usize = 3;
const READ_PATIENCE: Duration = Duration::from_secs(2);
const WRITE_PATIENCE: Duration = Duration::from_secs(60);
/// The planner cannot know that our ranges are narrow. The timeouts free the locks of a writer that has frozen.
const SETTINGS: &str = "SET LOCAL enable_seqscan = off; SET LOCAL jit = off; SET LOCAL lock_timeout = '15s';
                        SET LOCAL idle_in_transaction_session_timeout = '10s'";

pub(super) struct Postgres {
    name: PathBuf,
    chain: Arc<Chain>,
    readers: Connections,
    control: Connections,
    holding: Mutex<Option<lease::Holding>>,
    /// The connections have a thread of their own, so that a caller can block on them whatever its runtime.
    io: Handle,
    runtime: Option<Runtime>,
}

impl Postgres {
    /// Contacts nobody.
    pub(super) fn new(url: &IndexUrl, chain: Arc<Chain>) -> Result<Self, Error> {
        let unusable = |reason: String| Error::Config(format!("`index_url` {reason}"));
        let (config, tls) = connect::settings(url).map_err(unusable)?;
        let pool = |size| {
            let tls = MakeRustlsConnect::new(tls.clone());
            let pool = Pool::builder(Manager::new(config.clone(), tls.clone())).max_size(size).build();
            let tables = format!("ethr_{}", chain.network.chain_id).into();
            pool.map(|pool| Connections { pool, tables, tls }).map_err(|error| unusable(error.to_string()))
        };
        let (readers, control) = (pool(READERS)?, pool(CONTROL_CONNECTIONS)?);
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).thread_name("postgres").enable_all().build();
        let runtime = runtime.map_err(|error| unusable(format!("needs a thread: {error}")))?;
        Ok(Self {
            name: url.to_string().into(),

            chain,
            readers,
            control,
            holding: Mutex::default(),
            io: runtime.handle().clone(),
            runtime: Some(runtime),
        })
    }

    /// Creates the tables unless they are there. Of replicas that start together, one does.
    pub(super) async fn prepare(&self) -> Result<(), StorageError> {
        let chain = self.chain.clone();
        self.call(&self.control, async move |session| {
            if !holds_an_index(&session, &chain).await? {
                session.run(&format!("BEGIN ISOLATION LEVEL READ COMMITTED; {SETTINGS}; SELECT pg_advisory_xact_lock({LOCK_CLASS}, 0)")).await?;
                if !holds_an_index(&session, &chain).await? {
                    session.run(include_str!("schema.sql")).await?;
                    let (chain_id, registry) = (chain.network.chain_id.to_string(), chain.registry().to_string());
                    session.query("INSERT INTO {t}_index (format, chain_id, registry) VALUES ($1, $2, $3)", &[&FORMAT, &chain_id, &registry]).await?;
                }
                session.run("COMMIT").await?;
            }
            Ok(())
        }).await
    }

    /// Runs quick statements on the connections' thread.
    fn call<T: Send + 'static, Outcome>(
        &self,
        connections: &Connections,
        work: impl FnOnce(Arc<Session>) -> Outcome + Send + 'static,
    ) -> BoxFuture<'static, Result<T, StorageError>>
    where
        Outcome: Future<Output = Result<T, StorageError>> + Send,
    {
        let connections = connections.clone();
        let task = self.io.spawn(async move {
            let session = Arc::new(Session::open(connections, READ_PATIENCE).await?);
            let outcome = work(session.clone()).await?;
            Arc::into_inner(session).into_iter().for_each(Session::release);
            Ok(outcome)
        });
        task.map(|joined| joined.map_err(|error| StorageError::Failed(error.to_string()))?).boxed()
    }

    /// Blocks until `work` is done. Unlike `block_on`, it may be called from within another runtime.
    fn wait<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T, StorageError>> + Send + 'static,
    ) -> Result<T, StorageError> {
        let (sender, outcome) = mpsc::channel();
        self.io.spawn(async move { sender.send(work.await) });
        outcome.recv().map_err(|_| StorageError::Failed("its thread has stopped".to_owned()))?
    }

    fn begin(&self, sql: String) -> Result<Transaction<'_>, StorageError> {
        let connections = self.control.clone();
        let session = self.wait(async move {
            let session = Session::open(connections, WRITE_PATIENCE).await?;
            // A connection that has gone silent shows here, before any long wait.
            tokio::time::timeout(READ_PATIENCE, session.run(&sql))
                .await
                .map_err(|_| StorageError::Failed("the database does not answer".to_owned()))??;
            Ok(session)
        })?;
        Ok(Transaction { database: self, session: Arc::new(session) })
    }
}

impl Storage for Postgres {
    fn name(&self) -> &Path {
        &self.name
    }

    fn read(self: Arc<Self>, keys: Range<Key>, max_rows: usize) -> BoxFuture<'static, Result<Found, StorageError>> {
        self.call(&self.readers, async move |session| map::read(&session, &keys, max_rows).await)
    }

    fn inspect(&self, work: Work<'_, ()>) -> Result<(), StorageError> {
        let mut transaction = self.begin(format!("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; {SETTINGS}"))?;
        let chain = self.chain.clone();
        if transaction.wait(async move |session| holds_an_index(&session, &chain).await)? {
            work(&mut transaction)?;
        }
        // All has been read, so it does not matter if the server has tired of waiting for `work`.
        transaction.commit().or(Ok(()))
    }

    fn transact(&self, work: Work<'_, Commit>) -> Result<Commit, StorageError> {
        let held = self.held()?;
        let mut transaction = self.begin(format!("BEGIN ISOLATION LEVEL READ COMMITTED; {SETTINGS}"))?;
        let token = held.token;
        transaction.wait(async move |session| lease::lock_for_writing(&session, token).await)?;
        let commit = work(&mut transaction)?;
        let outcome =
            self.announce(&transaction, held, &commit).and_then(|position| transaction.commit().map(|()| position));
        self.note_committed(held, outcome).map(|()| commit)
    }

    fn close(&self) {
        if let Err(error) = self.wait(self.resign()) {
            tracing::debug!("the lease is left to run out: {error}");
        }
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        // Waiting for it would panic within another runtime.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

/// False if the tables are not there. Those of another format, chain or registry are refused.
async fn holds_an_index(session: &Session, chain: &Chain) -> Result<bool, StorageError> {
    // Unlike `to_regclass`, the catalogue shows a table that was created while we waited for a lock.
    let sql = "SELECT FROM pg_tables WHERE tablename = '{t}_index' AND schemaname = ANY (current_schemas(false))";
    if session.query(sql, &[]).await?.is_empty() {
        return Ok(false);
    }
    let row = session.query_one("SELECT * FROM {t}_index", &[]).await?;
    match column(&row, "format")? {
        FORMAT => {}
        other => return Err(StorageError::other_format(other, FORMAT)),
    }
    let (chain_id, registry) = (column::<&str>(&row, "chain_id")?.parse(), column::<&str>(&row, "registry")?.parse());
    check_belongs_to(chain, chain_id.unwrap_or_default(), registry.unwrap_or_default()).map(|()| true)
}
