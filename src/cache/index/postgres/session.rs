//! One connection from a pool, with a deadline on everything that it does.

use std::{error::Error, sync::Arc, time::Duration};

use deadpool_postgres::{Object, Pool, PoolError};
use tokio_postgres::{
    Row,
    types::{FromSql, ToSql},
};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::{cache::index::storage::StorageError, text::excerpt};

/// Getting a connection, which may mean trying several hosts.
const CONNECT_PATIENCE: Duration = Duration::from_secs(5);

pub(super) type Values<'a> = &'a [&'a (dyn ToSql + Sync)];

#[derive(Clone)]
pub(super) struct Connections {
    pub(super) pool: Pool,
    pub(super) tables: Arc<str>,
    pub(super) tls: MakeRustlsConnect,
}

/// Unless it is [released](Self::release), dropping it closes the connection, which rolls back whatever was open.
pub(super) struct Session {
    client: Option<Object>,
    /// What stands for `{t}` in SQL. It is made from the chain id alone.
    tables: Arc<str>,
    patience: Duration,
    tls: MakeRustlsConnect,
}

impl Session {
    pub(super) async fn open(
        Connections { pool, tables, tls }: Connections,
        patience: Duration,
    ) -> Result<Self, StorageError> {
        let client = within(CONNECT_PATIENCE, pool.get()).await?.map_err(|error| match error {
            PoolError::Backend(error) => error.into(),
            other => StorageError::Failed(other.to_string()),
        })?;
        Ok(Self { client: Some(client), tables, patience, tls })
    }

    pub(super) async fn query(&self, sql: &str, values: Values<'_>) -> Result<Vec<Row>, StorageError> {
        let (client, sql) = (self.client()?, sql.replace("{t}", &self.tables));
        self.in_time(async { client.query(&client.prepare_cached(&sql).await?, values).await }).await
    }

    pub(super) async fn query_one(&self, sql: &str, values: Values<'_>) -> Result<Row, StorageError> {
        self.query(sql, values).await?.pop().ok_or_else(missing_row)
    }

    /// Several statements without values.
    pub(super) async fn run(&self, sql: &str) -> Result<(), StorageError> {
        self.in_time(self.client()?.batch_execute(&sql.replace("{t}", &self.tables))).await
    }

    pub(super) fn release(mut self) {
        self.client = None;
    }

    /// Closing the socket would leave a statement waiting for its lock, and use up the server's connections.
    async fn in_time<T>(
        &self,
        work: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T, StorageError> {
        let outcome = within(self.patience, work).await;
        if outcome.is_err() {
            let (statement, tls) = (self.client()?.cancel_token(), self.tls.clone());
            tokio::spawn(async move { within(CONNECT_PATIENCE, statement.cancel_query(tls)).await });
        }
        Ok(outcome??)
    }

    fn client(&self) -> Result<&Object, StorageError> {
        self.client.as_ref().ok_or_else(|| StorageError::Failed("the connection is closed".to_owned()))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        drop(self.client.take().map(Object::take));
    }
}

/// It is no damage: a restore fills the tables after it has created them.
pub(super) fn missing_row() -> StorageError {
    StorageError::Failed("the row that describes it is missing, as it is amid a restore".to_owned())
}

pub(super) fn column<'a, T: FromSql<'a>>(row: &'a Row, name: &str) -> Result<T, StorageError> {
    row.try_get(name).map_err(|_| {
        StorageError::Foreign(format!("its tables are not ours: the column `{name}` is missing or of another type"))
    })
}

async fn within<T>(patience: Duration, work: impl Future<Output = T>) -> Result<T, StorageError> {
    let outcome = tokio::time::timeout(patience, work).await;
    outcome.map_err(|_| StorageError::Failed(format!("the database did not answer within {} s", patience.as_secs())))
}

impl From<tokio_postgres::Error> for StorageError {
    fn from(error: tokio_postgres::Error) -> Self {
        let causes = std::iter::successors(Some(&error as &dyn Error), |cause| (*cause).source());
        let chain = || Vec::from_iter(causes.map(ToString::to_string)).join(": ");
        Self::Failed(excerpt(&error.as_db_error().map_or_else(chain, |refusal| refusal.message().to_owned())))
    }
}
