//! `portal.sqlite`: opening it, refusing one that is not ours, and its settings. It grants nothing.

mod candidates;
mod identities;
mod invitations;
mod proposals;
mod sessions;

use std::{
    fmt::Display,
    fs::{self, File, TryLockError},
    path::{Path, PathBuf},
    str::FromStr,
    sync::Arc,
    time::Duration,
};

pub(super) use candidates::Candidate;
pub(super) use identities::{Holder, NewIdentity};
pub(super) use invitations::StoredInvitation;
use parking_lot::Mutex;
pub(super) use proposals::{Approval, Evidence, Proposal};
use rusqlite::{Connection, OptionalExtension, Params, Row, TransactionBehavior, types::Type};
pub(super) use sessions::SESSION_LIFETIME;

use super::error::Error;
use crate::{clock::unix_now, control::paying::budget::LedgerStore};

const FORMAT: i32 = 1;
/// `ethp`, in the field that SQLite keeps for telling applications' files apart.
const APPLICATION_ID: i32 = 0x6574_6870;
/// `portal invite` writes beside the server.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);
const DAY: i64 = 24 * 3600;

#[derive(Clone)]
pub(super) struct Store {
    path: PathBuf,
    db: Arc<Mutex<Connection>>,
}

#[derive(Clone, Copy)]
pub(super) enum Setting {
    /// The chain and the controller.
    Deployment,
    PublicUrl,
    /// The portal's own, with its key, as PEM.
    Certificate,
    Ledger,
}

impl Setting {
    fn name(self) -> &'static str {
        match self {
            Self::Deployment => "deployment",
            Self::PublicUrl => "public_url",
            Self::Certificate => "certificate",
            Self::Ledger => "ledger",
        }
    }
}

impl Store {
    pub(super) fn open(data_dir: &Path) -> Result<Self, Error> {
        let path = data_dir.join("portal.sqlite");
        match connect(&path) {
            Ok(db) => Ok(Self { path, db: Arc::new(Mutex::new(db)) }),
            Err(reason) => Err(Error::Database { path, reason: reason.to_string() }),
        }
    }

    /// Two servers on one database would both pay.
    pub(super) fn lock(&self) -> Result<File, Error> {
        let file = File::options().create(true).append(true).open(self.path.with_extension("lock"));
        let file = file.map_err(|error| self.failure(error))?;
        match file.try_lock() {
            Ok(()) => Ok(file),
            Err(TryLockError::WouldBlock) => Err(self.failure("another portal is using it")),
            Err(TryLockError::Error(error)) => Err(self.failure(error)),
        }
    }

    /// Names and proposals mean something only for one controller.
    pub(super) fn bind_to(&self, deployment: &str) -> Result<(), Error> {
        match self.setting(Setting::Deployment)? {
            None => self.set(Setting::Deployment, deployment),
            Some(bound) if bound == deployment => Ok(()),
            Some(bound) => {
                Err(self.failure(format!("it is for the {bound}, not the {deployment}; choose another data_dir")))
            }
        }
    }

    pub(super) fn setting(&self, setting: Setting) -> Result<Option<String>, Error> {
        self.row("SELECT value FROM settings WHERE name = ?", [setting.name()], |row| row.get(0))
    }

    pub(super) fn set(&self, setting: Setting, value: &str) -> Result<(), Error> {
        self.execute("INSERT OR REPLACE INTO settings VALUES (?, ?)", [setting.name(), value]).map(drop)
    }

    /// Deletes what has expired.
    pub(super) fn sweep(&self) -> Result<(), Error> {
        self.write(|db| {
            db.execute("DELETE FROM sessions WHERE expires_at < ?", [now()])?;
            db.execute("DELETE FROM candidates WHERE created_at < ?", [now() - 7 * DAY])?;
            db.execute("DELETE FROM proposals WHERE created_at < ?", [now() - 37 * DAY]).map(drop)
        })
    }

    pub(super) fn failure(&self, reason: impl Display) -> Error {
        Error::Database { path: self.path.clone(), reason: reason.to_string() }
    }

    fn execute(&self, sql: &str, values: impl Params) -> Result<usize, Error> {
        self.db.lock().execute(sql, values).map_err(|error| self.failure(error))
    }

    fn row<T>(
        &self,
        sql: &str,
        values: impl Params,
        read: impl FnOnce(&Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Option<T>, Error> {
        self.db.lock().query_row(sql, values, read).optional().map_err(|error| self.failure(error))
    }

    fn rows<T>(
        &self,
        sql: &str,
        values: impl Params,
        read: impl FnMut(&Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>, Error> {
        let db = self.db.lock();
        let rows = db.prepare(sql).and_then(|mut query| query.query_map(values, read)?.collect());
        rows.map_err(|error| self.failure(error))
    }

    /// All of `work`, or none.
    fn write<T>(&self, work: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T, Error> {
        let mut db = self.db.lock();
        let transaction = db.transaction_with_behavior(TransactionBehavior::Immediate);
        let done = transaction.and_then(|transaction| {
            let outcome = work(&transaction)?;
            transaction.commit().map(|()| outcome)
        });
        done.map_err(|error| self.failure(error))
    }
}

impl LedgerStore for Store {
    fn load(&self) -> Result<Option<String>, String> {
        self.setting(Setting::Ledger).map_err(|error| error.to_string())
    }

    fn save(&self, json: &str) -> Result<(), String> {
        self.set(Setting::Ledger, json).map_err(|error| error.to_string())
    }
}

fn connect(path: &Path) -> Result<Connection, Box<dyn std::error::Error>> {
    path.parent().map(fs::create_dir_all).transpose()?;
    // It holds the certificate's key and members' names. SQLite gives its other files the same permissions.
    if !path.try_exists()? {
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        options.create(true).append(true).open(path)?;
    }
    // Absolute, so that a directory called `file:…` is not read as a URI.
    let mut db = Connection::open(std::path::absolute(path)?)?;
    db.busy_timeout(BUSY_TIMEOUT)?;
    let transaction = db.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let pragma = |name| transaction.pragma_query_value(None, name, |row| row.get::<_, i32>(0));
    match (pragma("application_id")?, pragma("user_version")?) {
        (APPLICATION_ID, FORMAT) => {}
        (APPLICATION_ID, other) => {
            return Err(format!("its format version is {other}, and this release reads version {FORMAT}").into());
        }
        (0, 0) if pragma("schema_version")? == 0 => {
            transaction.execute_batch(include_str!("schema.sql"))?;
            transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
            transaction.pragma_update(None, "user_version", FORMAT)?;
        }
        _ => return Err("it is not a portal's; move it away or choose another data_dir".into()),
    }
    transaction.commit()?;
    // A confirmed approval and a payment's record must outlast a power cut.
    db.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON")?;
    Ok(db)
}

fn now() -> i64 {
    unix_now().cast_signed()
}

fn parsed<T: FromStr>(row: &Row<'_>, column: &str) -> rusqlite::Result<T> {
    parsed_or_null(row, column)?.ok_or_else(|| rusqlite::Error::InvalidColumnType(0, column.to_owned(), Type::Null))
}

fn parsed_or_null<T: FromStr>(row: &Row<'_>, column: &str) -> rusqlite::Result<Option<T>> {
    let damaged = |_| rusqlite::Error::InvalidColumnType(0, column.to_owned(), Type::Text);
    row.get::<_, Option<String>>(column)?.map(|text| text.parse().map_err(damaged)).transpose()
}
